use std::cmp::{Ordering, Reverse};

use rand::Rng;
use rand::seq::SliceRandom;
use rlevec::order::{Matrix, Method, cocluster};
use rlevec::vector::Vector;

use crate::random::{plain, seeded};

pub const METHODS: [Method; 8] = [
    Method::None,
    Method::Lexicographic,
    Method::FrequentComponent,
    Method::Vortex,
    Method::MultipleLists,
    Method::NearestNeighbor,
    Method::Cocluster,
    Method::Greedy,
];

type Table = Vec<Vec<f32>>;

fn matrix(table: &Table, of: fn(&[rlevec::vector::View], u32) -> Matrix) -> Matrix {
    let rows: Vec<Vector> = table.iter().map(|row| plain(row)).collect();
    of(&rows.iter().map(Vector::view).collect::<Vec<_>>(), table[0].len() as u32)
}

fn transposed(table: &Table) -> Table {
    (0..table[0].len()).map(|j| table.iter().map(|row| row[j]).collect()).collect()
}

fn arranged(table: &Table, order: &[u32]) -> Table {
    order.iter().map(|&row| table[row as usize].clone()).collect()
}

fn runs(table: &Table) -> u64 {
    transposed(table).iter().map(|column| column.chunk_by(|a, b| a == b).count() as u64).sum()
}

fn random_table(seed: u64, most_rows: usize) -> Table {
    let rng = &mut seeded(seed);
    let (rows, columns, density) =
        (rng.random_range(1..=most_rows), rng.random_range(1..12), rng.random());
    let mut cell =
        |j: i32| if rng.random_bool(density) { rng.random_range(-1..=j % 4) as f32 } else { 0.0 };
    (0..rows).map(|_| (0..columns).map(&mut cell).collect()).collect()
}

#[test]
fn every_method_permutes_rows_and_dimensions_alike() {
    for seed in 0..150 {
        let table = random_table(seed, 120);
        let (of_rows, of_dimensions) =
            (matrix(&table, Matrix::of_rows), matrix(&transposed(&table), Matrix::of_dimensions));
        for method in METHODS {
            let mut order = method.order(&of_rows).unwrap();
            assert_eq!(order, method.order(&of_dimensions).unwrap());
            order.sort_unstable();
            assert!(order.into_iter().eq(0..table.len() as u32), "{seed} {method}");
        }
        let [walked, improved] = [Method::NearestNeighbor, Method::Greedy]
            .map(|m| runs(&arranged(&table, &m.order(&of_rows).unwrap())));
        assert!(improved <= walked + table[0].len() as u64, "{seed}");
    }
}

/// Each row as `(frequency, rank by frequency, value)`, in columns by rising cardinality.
fn components(table: &Table) -> Vec<Vec<(usize, usize, i32)>> {
    let mut columns: Vec<Vec<(usize, usize, i32)>> = Vec::new();
    for column in transposed(table) {
        let count = |value: i32| column.iter().filter(|&&other| other as i32 == value).count();
        let mut ranked: Vec<i32> = column.iter().map(|&value| value as i32).collect();
        ranked.sort_by_key(|&value| (Reverse(count(value)), value));
        ranked.dedup();
        let describe =
            |value: i32| (count(value), ranked.iter().position(|&v| v == value).unwrap(), value);
        columns.extend(
            (ranked.len() > 1)
                .then(|| column.iter().map(|&value| describe(value as i32)).collect()),
        );
    }
    columns.sort_by_key(|column| column.iter().map(|cell| cell.1).max());
    (0..table.len()).map(|row| columns.iter().map(|column| column[row]).collect()).collect()
}

#[test]
fn sorting_orders_match_their_definitions() {
    fn listed<K: Ord>(
        row: &[(usize, usize, i32)],
        key: impl Fn(usize, (usize, usize, i32)) -> K,
    ) -> Vec<K> {
        let mut keys: Vec<K> =
            row.iter().enumerate().map(|(column, &cell)| key(column, cell)).collect();
        keys.sort();
        keys
    }
    for seed in 0..150 {
        let table = random_table(seed, 80);
        let rows = components(&table);
        let check = |method: Method, compare: &dyn Fn(usize, usize) -> Ordering| {
            let mut expected: Vec<u32> = (0..table.len() as u32).collect();
            expected.sort_by(|&a, &b| compare(a as usize, b as usize));
            assert_eq!(
                method.order(&matrix(&table, Matrix::of_rows)).unwrap(),
                expected,
                "{seed} {method}"
            );
        };
        let by_value = |row: usize| listed(&rows[row], |column, cell| (column, cell.2));
        check(Method::Lexicographic, &|a, b| by_value(a).cmp(&by_value(b)));
        let by_frequency =
            |row: usize| listed(&rows[row], |column, cell| (Reverse(cell.0), column, cell.1));
        check(Method::FrequentComponent, &|a, b| by_frequency(a).cmp(&by_frequency(b)));
        let by_rank = |row: usize| listed(&rows[row], |column, cell| (cell.1, column));
        check(Method::Vortex, &|a, b| {
            let places = by_rank(a).into_iter().zip(by_rank(b)).enumerate();
            let mut orders =
                places.map(|(k, (x, y))| if k % 2 == 0 { x.cmp(&y) } else { y.cmp(&x) });
            orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
        });
    }
}

#[test]
fn exhaustive_finds_the_fewest_runs() {
    fn fewest(table: &mut Table, fixed: usize) -> u64 {
        let with_next = (fixed..table.len()).map(|next| {
            table.swap(fixed, next);
            let best = fewest(table, fixed + 1);
            table.swap(fixed, next);
            best
        });
        with_next.min().unwrap_or_else(|| runs(table))
    }
    for seed in 0..40 {
        let mut table = random_table(seed, 6);
        let order = Method::Exhaustive.order(&matrix(&table, Matrix::of_rows)).unwrap();
        assert_eq!(runs(&arranged(&table, &order)), fewest(&mut table, 0));
    }
}

#[test]
fn scored_lex_sorts_the_cvs_papers_example() {
    let rows = [
        [3, 4, 7, 3, 0, 4],
        [2, 4, 2, 2, 0, 0],
        [3, 4, 2, 5, 8, 4],
        [1, 3, 7, 3, 8, 4],
        [5, 7, 7, 5, 8, 4],
    ];
    let table = rows.map(|row| row.map(|value: u8| f32::from(value)).to_vec()).to_vec();
    assert_eq!(Method::ScoredLex.order(&matrix(&table, Matrix::of_rows)).unwrap(), [1, 2, 0, 3, 4]);
}

#[test]
fn cocluster_recovers_planted_blocks_even_below_zero() {
    for shift in [0.0, -5.0] {
        let rng = &mut seeded(1);
        let mut kinds: Vec<usize> = (0..30).map(|column| column % 3).collect();
        kinds.shuffle(rng);
        let sides: Vec<usize> = (0..1000).map(|_| rng.random_range(0..2)).collect();
        let mut cell =
            |side: usize, kind: usize| shift + if side == kind { 1.0 } else { rng.random::<f32>() };
        let table = sides
            .iter()
            .map(|&side| kinds.iter().map(|&kind| cell(side, kind)).collect())
            .collect();
        let found = cocluster(&matrix(&table, Matrix::of_rows));
        let stretches = |order: &[u32], of: &[usize]| {
            order.chunk_by(|&a, &b| of[a as usize] == of[b as usize]).count()
        };
        assert!(
            stretches(&found.item_order, &sides) <= 10,
            "{}",
            stretches(&found.item_order, &sides)
        );
        assert!(stretches(&found.feature_order, &kinds) <= 4);
    }
}
