//! Every structure of the index against measuring every row.

use std::ops::Range;

use rand::Rng;
use rlevec::knn::{
    self, Builder, Census, Condition, Distance, IndexMetric, KeyRange, Request, RowId, Search,
    Settings,
};
use rlevec::space::SpaceCache;
use rlevec::vector::Vector;

use crate::index::{Memory, request};
use crate::random::{plain, seeded};

const KINDS: usize = 22;

/// Kinds 0 to 8 are sparse, with a few common dimensions and many rare ones. The rest are dense, and 14
/// to 21 have few levels.
fn row(rng: &mut impl Rng, kind: usize, dims: usize) -> Vec<f32> {
    let (fullness, scale) = (rng.random_range(0.0..2.0), 10f32.powi(rng.random_range(-3..4)));
    let signals: [f32; 5] = rng.random();
    let element = |k: usize| match kind {
        ..9 if rng.random_range(0.0..k as f32 + 1.5) > fullness && (kind, k) != (8, 0) => 0.0,
        0 => 1.0,
        1 => (1.0 / rng.random_range(0.01..1.0f32)).sqrt().floor(),
        2 => rng.random_range(1..400) as f32,
        3 => [0.3, 1.7, 1.7, 9.1][rng.random_range(0..4)],
        4 => rng.random_range(0.0..1.0),
        5 => rng.random_range(-1.0..1.0) * scale,
        6 => rng.random_range(-2..4) as f32,
        7 => rng.random_range(1..2048) as f32 / 1024.0,
        8 => rng.random_range(0.0..1.0) + if k == 0 { 1e7 } else { 0.0 },
        9 => rng.random_range(-1.0..1.0),
        10 => rng.random_range(-1.0..1.0) * scale + 100.0,
        11 => rng.random_range(0..256) as f32,
        12 => [-0.7, 0.7][rng.random_range(0..2)] + rng.random_range(0.0..0.01),
        13 => rng.random_range(-1.0..1.0) / rng.random_range(0.001..1.0f32).sqrt(),
        14 => rng.random_bool(0.5).into(),
        15 => rng.random_bool(0.45 + 0.25 * f64::from(fullness)).into(),
        16 => [-0.7, 0.7][rng.random_range(0..2)],
        17 => [-2.5, 0.0][usize::from(rng.random_bool(0.3))],
        18 => rng.random_range(-1..2) as f32,
        19 => [0.0, 71.3, 140.0, 201.9][rng.random_range(0..4)],
        20 => (rng.random_range(0..7) as f32).sqrt() - 1.0,
        21 => rng.random_range(0..16) as f32,
        _ => signals[k % 5] + rng.random_range(0.0..0.1),
    };
    (0..dims).map(element).collect()
}

/// The one filter column. Its keys are scattered over the rows, with a few NULLs.
fn key(id: RowId) -> Option<u16> {
    (!id.is_multiple_of(50)).then_some((id * 40_503 % 4096) as u16)
}

fn entry(id: RowId, row: &Vector) -> Vec<u8> {
    knn::entry(&[key(id).map(u16::to_be_bytes)], row.as_bytes()).unwrap().into()
}

/// Two ranges of keys, which keep anything from no row to nearly all.
fn some_ranges(rng: &mut impl Rng) -> Vec<Range<u16>> {
    let range = |_| {
        let len = [1, 10, 100, 1000, 3900][rng.random_range(0..5)];
        let start = rng.random_range(0..4200 - len);
        start..start + len
    };
    (0..2).map(range).collect()
}

fn within(ranges: &[Range<u16>]) -> Condition {
    let of_keys = |range: &Range<u16>| KeyRange {
        start: range.start.to_be_bytes().into(),
        end: Some(range.end.to_be_bytes().into()),
    };
    Condition::within(0, ranges.iter().map(of_keys).collect())
}

fn found(store: &Memory, request: Request, limit: usize) -> Vec<(RowId, i64)> {
    let mut search = Search::new(request, SpaceCache::default());
    let rows = std::iter::from_fn(|| search.next(store).unwrap());
    rows.take(limit).map(|(id, distance)| (id, distance.rank())).collect()
}

fn check(seed: usize, metric: IndexMetric, kind: usize, dims: usize, count: usize) {
    let rng = &mut seeded(seed as u64);
    let row = |rng: &mut _, kind, dims| {
        let mut elements = row(rng, kind, dims);
        if metric == IndexMetric::MinMax {
            elements.iter_mut().for_each(|element| *element = element.abs());
        }
        elements
    };
    let mut rows: Vec<Vector> = (0..count).map(|_| plain(&row(rng, kind, dims))).collect();
    rows.extend_from_within(..80);
    rows.extend(std::iter::repeat_n(rows[0].clone(), 80));
    rows.extend(std::iter::repeat_n(
        plain(&vec![0.0; dims]),
        2 * usize::from(metric == IndexMetric::Cosine),
    ));

    let (store, settings) =
        (Memory::new(vec![knn::empty_meta_page()]), Settings { metric, memory: 64 << 20 });
    let mut builder = Builder::new(&store, settings);
    for (id, row) in (1..).zip(&rows) {
        builder.push(id, &entry(id, row)).unwrap();
        if id == 600 {
            builder.write_segments().unwrap();
        }
    }
    builder.finish().unwrap();
    knn::remove(&store, settings, |id| id % 13 == 0).unwrap();
    let (summary, census) = (knn::summary(&store).unwrap(), Census::take(&store).unwrap());
    let structured = if kind < 9 { summary.posting_rows } else { summary.sketched_rows };
    // Nothing bounds the Hamming distance of dense rows with many values. One value is too few for bit planes.
    let has_no_bound = (9..14).contains(&kind) && metric == IndexMetric::Hamming
        || (kind, metric) == (16, IndexMetric::MinMax);
    assert!(structured == summary.rows() || has_no_bound, "{seed} {metric:?} {kind} {summary:?}");
    let live = || (1..).zip(&rows).filter(|(id, _)| id % 13 != 0);
    live().for_each(|(id, row)| census.expect(id, &entry(id, row)).unwrap());

    let mut nearly = rows[5].view().to_dense();
    nearly[1] = nearly[1].abs().next_up();
    let others = [
        row(rng, kind, dims),
        row(rng, (kind + 1) % KINDS, dims),
        row(rng, 9, dims),
        nearly,
        vec![0.0; dims],
    ];
    for query in others.iter().map(|values| plain(values)).chain([rows[0].clone(), rows[7].clone()])
    {
        let distance = |row: &Vector| metric.kernel().between(&row.view(), &query.view());
        let mut all: Vec<(RowId, i64)> =
            live().map(|(id, row)| (id, Distance::Value(distance(row)).rank())).collect();
        all.sort_unstable_by_key(|&(id, rank)| (rank, id));
        let ranges = some_ranges(rng);
        let passes = |row: &(RowId, i64)| {
            key(row.0).is_some_and(|key| ranges.iter().any(|range| range.contains(&key)))
        };
        let filtered = |request| Request { conditions: vec![within(&ranges)], ..request };
        let asked = |radius, is_ordered| Request {
            radius,
            is_ordered,
            memory: 16 << 10,
            ..request(metric, &query)
        };
        let limit = [10, 200, usize::MAX][rng.random_range(0..3)].min(all.len());
        assert_eq!(found(&store, asked(None, true), limit), all[..limit], "{seed}");
        let passing: Vec<_> = all.iter().copied().filter(passes).take(limit).collect();
        assert_eq!(found(&store, filtered(asked(None, true)), limit), passing, "{seed}");

        let (edge, rank) = all[[0, 20, 900][rng.random_range(0..3)]];
        let radius = Some(distance(&rows[edge as usize - 1]));
        if metric == IndexMetric::Cosine {
            let nan = Distance::Value(f64::NAN).rank();
            let wanted: Vec<_> =
                all.iter().copied().filter(|row| row.1 <= rank || row.1 == nan).collect();
            let request = Request { with_nan: true, ..asked(radius, true) };
            assert_eq!(found(&store, request, usize::MAX), wanted, "{seed}");
        }
        all.retain(|row| row.1 <= rank);
        assert_eq!(found(&store, asked(radius, true), usize::MAX), all, "{seed}");
        all.sort_unstable();
        let unordered = found(&store, asked(radius, false), usize::MAX);
        assert!(unordered.iter().map(|row| row.0).eq(all.iter().map(|row| row.0)), "{seed}");
        all.retain(passes);
        let unordered = found(&store, filtered(asked(radius, false)), usize::MAX);
        assert!(unordered.iter().map(|row| row.0).eq(all.iter().map(|row| row.0)), "{seed}");
    }
}

#[test]
fn each_kind_of_row_is_found_in_order_and_within_a_radius() {
    for (seed, metric) in
        (0..KINDS * IndexMetric::ALL.len()).zip(IndexMetric::ALL.iter().copied().cycle())
    {
        let kind = seed % KINDS;
        check(seed, metric, kind, if kind < 9 { 300 } else { 41 }, 1000 + 3 * seed);
    }
}

/// Their bitmaps have a page each.
#[test]
fn rows_are_found_in_segments_of_the_largest_size() {
    for (kind, metric) in [
        (0, IndexMetric::Tanimoto),
        (1, IndexMetric::Cosine),
        (4, IndexMetric::L2),
        (14, IndexMetric::Hamming),
    ] {
        check(kind, metric, kind, if kind < 9 { 100 } else { 33 }, 62_000);
    }
}

/// They fill several stripes, and with more dimensions than are read side by side.
#[test]
fn dense_rows_are_found_by_codes_of_either_width() {
    let shapes = [(9, 3), (12, 128), (9, 130), (13, 64), (9, 300)];
    for (seed, (kind, dims)) in shapes.into_iter().cycle().take(10).enumerate() {
        let metric =
            [IndexMetric::L2, IndexMetric::NegativeDot, IndexMetric::Cosine, IndexMetric::Tanimoto]
                [seed % 4];
        check(seed, metric, kind, dims, 4700 + 390 * seed);
    }
}

/// Their dimensions share pools, and there are more of those than add up in 16 bits.
#[test]
fn wide_rows_are_found_by_pooled_sums() {
    check(0, IndexMetric::L1, 11, 300, 1000);
    check(1, IndexMetric::MinMax, 22, 200, 1000);
    check(2, IndexMetric::L1, 22, 200, 1000);
}

#[test]
fn many_rows_are_found_wherever_the_nearest_lie() {
    let settings = Settings { metric: IndexMetric::L2, memory: 64 << 20 };
    let store = Memory::new(vec![knn::empty_meta_page()]);
    let mut builder = Builder::new(&store, settings);
    for id in 1..=4000 {
        builder.push(id, plain(&[id as f32]).as_bytes()).unwrap();
        // The first segment is the largest, so the limit is guessed from it.
        if id > 500 && id % 300 == 0 {
            builder.write_segments().unwrap();
        }
    }
    builder.finish().unwrap();
    for (query, expected) in [(0.0, Vec::from_iter(1..=4000)), (5000.0, (1..=4000).rev().collect())]
    {
        let request = Request { expected_rows: 200, ..request(settings.metric, &plain(&[query])) };
        assert!(found(&store, request, usize::MAX).iter().map(|row| row.0).eq(expected));
    }
}

/// The first 400 rows get codes of four bits. The next 400 lie far from zero, and get bytes.
fn coded_row(id: RowId) -> Vector {
    let noise = |k: u64| (xxhash_rust::xxh3::xxh3_64(&(100 * id + k).to_le_bytes()) % 201) as f32;
    plain(&(0..48).map(|k| noise(k) + if id <= 400 { -100.0 } else { 5000.0 }).collect::<Vec<_>>())
}

#[test]
fn released_codes_give_the_nearest_rows() {
    let store = Memory::of_fixture("v2/codes.pages");
    assert_eq!(knn::summary(&store).unwrap().sketched_rows, 800);
    for query in (1..900).step_by(37).map(coded_row) {
        let distance = |id| {
            Distance::Value(
                IndexMetric::Cosine.kernel().between(&coded_row(id).view(), &query.view()),
            )
        };
        let mut all: Vec<_> = (1..=800).map(|id| (id, distance(id).rank())).collect();
        all.sort_unstable_by_key(|&(id, rank)| (rank, id));
        assert_eq!(found(&store, request(IndexMetric::Cosine, &query), 10), all[..10]);
    }
}

#[test]
#[ignore = "writes a fixture, for a release that changes the page layout"]
fn record_codes() {
    let store = Memory::new(vec![knn::empty_meta_page()]);
    let mut builder =
        Builder::new(&store, Settings { metric: IndexMetric::Cosine, memory: 64 << 20 });
    for id in 1..=800 {
        builder.push(id, coded_row(id).as_bytes()).unwrap();
        if id == 400 {
            builder.write_segments().unwrap();
        }
    }
    builder.finish().unwrap();
    store.record();
}
