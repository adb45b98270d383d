use std::collections::HashSet;

use rand::Rng;
use rlevec::error::Kind;
use rlevec::vector::arithmetic::{Operation, combine, concatenate, subvector};
use rlevec::vector::sum::Sum;
use rlevec::vector::{Builder, MAX_RUNS, Run, Vector, compare, text};

use crate::random::{dense, dims, elements, parse, plain, seeded};

#[test]
fn every_encoding_reads_back_and_the_smallest_is_chosen() {
    let mut kinds = HashSet::new();
    for seed in 0..3000 {
        let rng = &mut seeded(seed);
        let dims = dims(rng);
        let values = elements(rng, dims);
        let chosen = plain(&values);
        let by_runs = Vector::from_runs(values.iter().map(|&value| Run { len: 1, value }), None);
        assert_eq!(by_runs.unwrap().as_bytes(), chosen.as_bytes());
        assert!(chosen.as_bytes().len() <= 12 + 4 * dims);
        for vector in chosen.every_encoding().unwrap() {
            let view = vector.view();
            kinds.insert((view.layout() as u8, vector.as_bytes()[2]));
            assert!(vector.as_bytes().len() >= chosen.as_bytes().len());
            assert_eq!(dense(&vector), values, "seed {seed}");
            let mut written = vec![f32::NAN; dims];
            view.write_dense(&mut written);
            assert_eq!(written, values, "seed {seed}");
            let at = rng.random_range(0..dims);
            assert_eq!(view.get(at as u32), Some(values[at]));
            assert_eq!(view.runs().count(), values.chunk_by(|a, b| a == b).count());
            assert_eq!(compare::hash(&view, 7), compare::hash(&chosen.view(), 7));
            assert_eq!(dense(&Vector::receive(vector.as_bytes()).unwrap()), values);
        }
        assert_eq!(parse(&text::print(&chosen.view()).unwrap()).as_bytes(), chosen.as_bytes());
    }
    assert!(kinds.len() >= 42, "only {} pairs of layout and coding", kinds.len());
}

#[test]
fn arithmetic_and_order_match_the_dense_ones() {
    for seed in 0..500 {
        let rng = &mut seeded(seed);
        let dims = dims(rng);
        let (x, y) = (elements(rng, dims), elements(rng, dims));
        let (a, b) = (plain(&x), plain(&y));
        type Reference = fn(f32, f32) -> f32;
        let operations: [(Operation, Reference); 4] = [
            (Operation::Add, |a, b| a + b),
            (Operation::Subtract, |a, b| a - b),
            (Operation::Multiply, |a, b| a * b),
            (Operation::Divide, |a, b| a / b),
        ];
        for (operation, reference) in operations {
            let expected: Vec<f32> = x.iter().zip(&y).map(|(&a, &b)| reference(a, b)).collect();
            let expected = expected.iter().all(|v| v.is_finite()).then_some(expected);
            assert_eq!(combine(&a.view(), operation, &b.view()).ok().map(|v| dense(&v)), expected);
        }
        assert_eq!(dense(&concatenate(&a.view(), &b.view()).unwrap()), [&x[..], &y[..]].concat());
        let start = rng.random_range(0..dims);
        let part = subvector(&a.view(), start as i32 + 1, 9).unwrap();
        assert_eq!(dense(&part), x[start..dims.min(start + 9)]);
        assert_eq!(Some(compare::compare(&a.view(), &b.view())), x.partial_cmp(&y));
    }
}

#[test]
fn a_sum_is_exact_in_any_order() {
    let rows = ["[3e38,1e-45,2]", "[1,3e38,2]", "[-3e38,-3e38,2]"].map(parse);
    for first in 0..3 {
        let mut parts = [Sum::new(3), Sum::new(3)];
        (0..3).for_each(|k| parts[k % 2].add(&rows[(first + k) % 3].view()).unwrap());
        let [mut sum, other] = parts;
        sum.merge(&other).unwrap();
        assert_eq!(sum.totals().collect::<Vec<_>>(), [(1, 1.0), (1, 2f64.powi(-149)), (1, 6.0)]);
    }
}

#[test]
fn the_limit_on_runs_is_exact() {
    let mut builder = Builder::new();
    (0..MAX_RUNS).for_each(|k| builder.push(2, (k % 2) as f32).unwrap());
    assert_eq!(builder.push(1, 5.0).unwrap_err().kind(), Kind::Limit);
}
