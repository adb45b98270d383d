use std::iter::repeat;

use rand::Rng;
use rlevec::kernel::{Metric, Overlap, Query, lp_norm, squared_norm};
use rlevec::knn::IndexMetric;
use rlevec::simd::Simd;

use crate::random::{dims, elements, parse, plain, seeded};

const METRICS: [Metric; 9] = [
    Metric::L2,
    Metric::Dot,
    Metric::Cosine,
    Metric::L1,
    Metric::Tanimoto,
    Metric::Similarity,
    Metric::Dice,
    Metric::Hamming,
    Metric::MinMax,
];

/// The float64 answer, and how far its own rounding may have taken it.
pub fn naive(metric: Metric, a: &[f32], b: &[f32]) -> (f64, f64) {
    let sum = |term: fn(f64, f64) -> f64| -> f64 {
        a.iter().zip(b).map(|(&x, &y)| term(x.into(), y.into())).sum()
    };
    let (ab, aa, bb) = (sum(|x, y| x * y), sum(|x, _| x * x), sum(|_, y| y * y));
    let squares = sum(|x, y| (x - y) * (x - y));
    match metric {
        Metric::L2 => (squares.sqrt(), 0.0),
        Metric::SquaredL2 => (squares, 0.0),
        Metric::L1 => (sum(|x, y| (x - y).abs()), 0.0),
        Metric::Dot => (ab, 1e-12 * sum(|x, y| (x * y).abs())),
        Metric::NegativeDot => (-ab, 1e-12 * sum(|x, y| (x * y).abs())),
        Metric::Cosine => (1.0 - ab / (aa * bb).sqrt(), 1e-12),
        Metric::Tanimoto | Metric::WholeTanimoto if aa + bb == 0.0 => (0.0, 0.0),
        Metric::Tanimoto | Metric::WholeTanimoto => (squares / (aa + bb - ab), 0.0),
        Metric::Similarity | Metric::WholeSimilarity if aa + bb == 0.0 => (1.0, 0.0),
        Metric::Similarity | Metric::WholeSimilarity => (ab / (aa + bb - ab), 1e-12),
        Metric::Dice | Metric::WholeDice if aa + bb == 0.0 => (1.0, 0.0),
        Metric::Dice | Metric::WholeDice => (2.0 * ab / (aa + bb), 1e-12),
        Metric::Hamming => (sum(|x, y| f64::from(x != y)), 0.0),
        Metric::MinMax | Metric::WholeMinMax if aa + bb == 0.0 => (0.0, 0.0),
        // The last term is zero for the elements that MinMax is defined for.
        Metric::MinMax | Metric::WholeMinMax => {
            (sum(|x, y| (x - y).abs()) / sum(|x, y| x.max(y).max(0.0) - x.min(y).min(0.0)), 0.0)
        }
    }
}

#[test]
fn every_path_and_pair_of_encodings_gives_the_same_bits_near_the_reference() {
    let (mut asked, mut answered_by_simd) = (0, 0);
    for seed in 0..800 {
        let rng = &mut seeded(seed);
        let dims = dims(rng);
        let a = elements(rng, dims);
        let mut b = elements(rng, dims);
        if seed % 8 == 0 {
            b.clone_from(&a);
            let at = rng.random_range(0..dims);
            b[at] = b[at].next_down().max(f32::MIN);
        }
        let [rows, queries] = [&a, &b].map(|v| plain(v).every_encoding().unwrap());
        let own = Metric::Dot.between(&rows[0].view(), &rows[0].view());
        assert!(rows.iter().all(|row| squared_norm(&row.view()) == own), "{seed}");
        for metric in METRICS {
            let expected = metric.between(&rows[0].view(), &queries[0].view());
            let (reference, noise) = naive(metric, &a, &b);
            let close = (expected - reference).abs() <= 1e-9 * reference.abs() + noise;
            assert!(close || expected.is_nan() && reference.is_nan(), "{seed} {metric:?}");
            let check =
                |got: f64| assert_eq!(got.to_bits(), expected.to_bits(), "{seed} {metric:?}");
            for (k, query) in queries.iter().enumerate() {
                let other = &rows[(k + seed as usize) % rows.len()];
                check(metric.between(&query.view(), &other.view()));
                for &simd in Simd::available() {
                    let prepared = Query::expanded(query.clone(), simd);
                    for row in &rows {
                        asked += 1;
                        if let Some(got) = prepared.measure_fast(metric, &row.view()) {
                            answered_by_simd += 1;
                            check(got);
                        }
                    }
                }
            }
        }
    }
    assert!(2 * answered_by_simd > asked, "{answered_by_simd} of {asked}");
}

#[test]
fn rows_of_few_levels_meet_bytes_and_levels_at_any_density() {
    for seed in 0..300 {
        let rng = &mut seeded(seed);
        let (dims, density) = (rng.random_range(1..400), [0.1, 0.5, 0.97][seed as usize % 3]);
        let levels = [0.0, 71.3, 201.9].map(|level| level - (seed % 2) as f32 * 9.7);
        let mut of_levels = |count: usize| -> Vec<f32> {
            let mut level =
                || if rng.random_bool(density) { rng.random_range(1..count) } else { 0 };
            (0..dims).map(|_| levels[level()]).collect()
        };
        let (a, like_a) = (of_levels(2 + seed as usize / 6 % 2), of_levels(3));
        let bytes: Vec<f32> = (0..dims).map(|_| rng.random::<u8>().into()).collect();
        let rows = plain(&a).every_encoding().unwrap();
        for (b, &simd) in [like_a, bytes].iter().flat_map(|b| repeat(b).zip(Simd::available())) {
            let mut query = Query::expanded(plain(b), simd);
            let (reference, noise) = naive(Metric::SquaredL2, &a, b);
            for row in &rows {
                let got = query.measure(Metric::SquaredL2, &row.view());
                assert!((got - reference).abs() <= 1e-9 * reference + noise, "{seed}");
                assert_eq!(row.view().to_dense(), a, "{seed}");
            }
        }
    }
}

/// One query meets many rows, so its tables fill with their levels.
#[test]
fn a_discretized_column_meets_bytes_and_levels_under_every_metric() {
    for seed in 0..60 {
        let rng = &mut seeded(seed);
        let dims = rng.random_range(1..300);
        let count = [2, 3, 4, 9, 16, 20][seed as usize % 6];
        let levels: Vec<f32> =
            (0..count).map(|k| k as f32 * rng.random_range(-5.0..40.0)).collect();
        let mut row = || {
            let density = rng.random_range(0.2..1.0);
            let level =
                |_| levels[usize::from(rng.random_bool(density)) * rng.random_range(0..count)];
            plain(&(0..dims).map(level).collect::<Vec<_>>())
        };
        let rows: Vec<_> = (0..6).flat_map(|_| row().every_encoding().unwrap()).collect();
        let queries = [row(), plain(&(0..dims).map(|k| (k * 37 % 256) as f32).collect::<Vec<_>>())];
        for (query, &simd) in queries.iter().flat_map(|query| repeat(query).zip(Simd::available()))
        {
            let mut prepared = Query::expanded(query.clone(), simd);
            for (metric, row) in METRICS.into_iter().flat_map(|metric| repeat(metric).zip(&rows)) {
                let expected = metric.between(&row.view(), &query.view());
                let got = prepared.measure(metric, &row.view());
                assert_eq!(got.to_bits(), expected.to_bits(), "{seed} {metric:?} {simd:?}");
            }
        }
    }
}

#[test]
fn integer_sums_do_not_overflow_their_lanes() {
    let row: Vec<f32> = (0..50_001).map(|k| (4095 - k % 300) as f32).collect();
    for query in [vec![0.0; row.len()], vec![4095.0; row.len()]] {
        for metric in METRICS.into_iter().filter(|&metric| metric != Metric::Cosine) {
            let expected = metric.between(&plain(&row).view(), &plain(&query).view());
            for &simd in Simd::available() {
                let got = Query::expanded(plain(&query), simd).measure(metric, &plain(&row).view());
                assert_eq!(got, expected);
            }
        }
    }
}

#[test]
fn a_value_is_at_distance_zero_from_itself() {
    for seed in 0..300 {
        let rng = &mut seeded(seed);
        let dims = dims(rng);
        let v = plain(&elements(rng, dims));
        let mut query = Query::expanded(v.clone(), Simd::current());
        for metric in [Metric::L2, Metric::L1, Metric::Tanimoto, Metric::Cosine] {
            let distance = query.measure(metric, &v.view());
            assert!(distance == 0.0 || metric == Metric::Cosine && v.view().nnz() == 0);
        }
    }
}

#[test]
fn cancellation_loses_nothing() {
    let between = |metric: Metric, a, b| metric.between(&parse(a).view(), &parse(b).view());
    assert_eq!(between(Metric::Dot, "[1e30,3,-1e30]", "[1e30,0.5,1e30]"), 1.5);
    let tiny = between(Metric::Cosine, "[1,0]", "[1,9.313226e-10]");
    assert!((tiny / 2f64.powi(-61) - 1.0).abs() < 1e-9);
}

#[test]
fn norms_match_the_reference() {
    for seed in 0..300 {
        let rng = &mut seeded(seed);
        let dims = dims(rng);
        let values = elements(rng, dims);
        let magnitudes = || values.iter().map(|&v| f64::from(v.abs()));
        for p in [0.5, 1.0, 2.0, 3.0, 6.5, f64::INFINITY] {
            let reference = match p {
                f64::INFINITY => magnitudes().fold(0.0, f64::max),
                _ => magnitudes().map(|v| v.powf(p)).sum::<f64>().powf(1.0 / p),
            };
            let got = lp_norm(&plain(&values).view(), p).unwrap();
            assert!((got - reference).abs() <= 1e-9 * reference, "{seed} {p}");
        }
    }
}

#[test]
fn worked_examples_of_the_cvs_paper() {
    assert_eq!(lp_norm(&parse("[1,4*2]").view(), 2.0).unwrap(), 17f64.sqrt());
    let (a, b) = (parse("[5*4,6*8]"), parse("[3*1,5*3,3*2]"));
    assert_eq!(Metric::Dot.between(&a.view(), &b.view()), 156.0);
    for (row, runs) in
        [("[1,1,2,2,2]", 2), ("[2,2,1,2,2]", 3), ("[2,3,3,3,3]", 2), ("[2,3,1,2,2]", 4)]
    {
        assert_eq!(parse(row).view().runs().count(), runs);
    }
}

#[test]
fn between_whole_numbers_a_fraction_is_one_division() {
    for seed in 0..300 {
        let rng = &mut seeded(seed);
        let (dims, most) = (dims(rng), [1, 3, 255, 5000][seed as usize % 4]);
        let mut whole = || (0..dims).map(|_| rng.random_range(-most / 9..=most) as f32).collect();
        let (a, b): (Vec<f32>, Vec<f32>) = (whole(), whole());
        // Scaling both by a power of two keeps the fraction, and takes it to the exact tier.
        for scale in [1.0, 2f32.powi(60)] {
            let [x, y] = [&a, &b].map(|v| plain(&v.iter().map(|e| e * scale).collect::<Vec<_>>()));
            for metric in [Metric::Tanimoto, Metric::Similarity, Metric::Dice, Metric::MinMax] {
                let expected = naive(metric, &a, &b).0;
                assert_eq!(metric.between(&x.view(), &y.view()), expected, "{seed}");
                let mut query = Query::expanded(y.clone(), Simd::current());
                assert_eq!(query.measure(metric, &x.view()), expected, "{seed}");
            }
        }
    }
}

#[test]
fn sizes_and_an_overlap_give_the_same_bits() {
    let mut answered = [0; 2];
    for seed in 0..1500 {
        let rng = &mut seeded(seed);
        let dims = dims(rng);
        let (a, q) = (elements(rng, dims), elements(rng, dims));
        let part: Vec<f32> =
            a.iter().zip(&q).map(|(&a, &q)| if q == 0.0 { 0.0 } else { a }).collect();
        let [row, query, part] = [&a, &q, &part].map(|values| plain(values));
        for metric in IndexMetric::ALL.map(IndexMetric::kernel) {
            let mut overlap = Overlap::default();
            a.iter().zip(&q).for_each(|(&a, &q)| overlap.add(metric.overlap(a, q)));
            let size = metric.size(&row.view());
            let ways = [
                metric.from_sums(overlap, size, metric.size(&query.view())),
                metric.from_part(&part.view(), size, &query.view()),
            ];
            let expected = metric.between(&row.view(), &query.view());
            for (count, got) in answered.iter_mut().zip(ways) {
                *count += usize::from(got.is_some());
                assert!(
                    got.is_none_or(|got| got.to_bits() == expected.to_bits()),
                    "{seed} {metric:?}"
                );
            }
        }
    }
    assert!(answered.iter().all(|&count| count > 4000), "{answered:?}");
}

#[cfg(target_arch = "aarch64")]
#[test]
fn neon_is_the_path_under_test() {
    assert_eq!(Simd::current().name(), "neon");
}
