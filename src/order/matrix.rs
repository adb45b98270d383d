//! Items by features, holding only the cells that differ from their feature's commonest value.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::runtime;
use crate::vector::{View, columns};

/// The memory that building and ordering a matrix needs for each non-zero.
pub const BYTES_PER_CELL: usize = 32;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Cell {
    pub feature: u32,
    /// The value's rank in its feature by frequency. Code 0, the commonest, is left out.
    pub code: u32,
}

pub(super) struct Feature {
    /// Its row or dimension in the input.
    pub source: u32,
    /// By code: the value, and how many items have it.
    pub values: Vec<(f32, u32)>,
}

pub struct Matrix {
    starts: Vec<usize>,
    cells: Vec<Cell>,
    /// By rising cardinality. Features with one value cannot affect an order and are left out.
    pub(super) features: Vec<Feature>,
    constant_features: usize,
}

/// A feature, and `(item, code)` where it does not have its commonest value.
type Coded = (Feature, Vec<(u32, u32)>);

/// `nonzeros` lists `(item, value)` by rising item.
fn code(source: u32, nonzeros: &[(u32, f32)], items: usize) -> Coded {
    runtime::poll();
    let mut values = vec![(0.0f32, (items - nonzeros.len()) as u32)];
    let mut slots = FxHashMap::<u32, u32>::default();
    let mut cells: Vec<(u32, u32)> = Vec::with_capacity(nonzeros.len());
    for &(item, value) in nonzeros {
        let slot = *slots.entry(value.to_bits()).or_insert_with(|| {
            values.push((value, 0));
            values.len() as u32 - 1
        });
        values[slot as usize].1 += 1;
        cells.push((item, slot));
    }
    let mut ranked: Vec<usize> = (0..values.len()).filter(|&slot| values[slot].1 > 0).collect();
    ranked.sort_unstable_by(|&a, &b| {
        values[b].1.cmp(&values[a].1).then(values[a].0.total_cmp(&values[b].0))
    });
    let mut codes = vec![0; values.len()];
    (0..).zip(&ranked).for_each(|(code, &slot)| codes[slot] = code);
    if codes[0] != 0 {
        let mut slots = vec![0; items];
        cells.iter().for_each(|&(item, slot)| slots[item as usize] = slot);
        cells = (0..).zip(slots).collect();
    }
    cells.retain_mut(|(_, slot)| {
        *slot = codes[*slot as usize];
        *slot != 0
    });
    (Feature { source, values: ranked.into_iter().map(|slot| values[slot]).collect() }, cells)
}

impl Matrix {
    /// The items are the dimensions of `rows`, in stored order.
    pub fn of_dimensions(rows: &[View], dims: u32) -> Self {
        let coded = rows.par_iter().enumerate().map(|(row, v)| {
            let mut nonzeros = Vec::new();
            v.each_nonzero(|position, value| nonzeros.push((position, value)));
            code(row as u32, &nonzeros, dims as usize)
        });
        Self::new(coded.collect(), dims as usize, rows.len())
    }

    /// The items are `rows`.
    pub fn of_rows(rows: &[View], dims: u32) -> Self {
        let coded = columns(rows)
            .into_par_iter()
            .map(|(dimension, cells)| code(dimension, &cells, rows.len()));
        Self::new(coded.collect(), rows.len(), dims as usize)
    }

    fn new(mut coded: Vec<Coded>, items: usize, all_features: usize) -> Self {
        coded.retain(|(feature, _)| feature.values.len() > 1);
        coded.sort_by_key(|(feature, _)| feature.values.len());
        let mut starts = vec![0; items + 2];
        coded.iter().flat_map(|c| &c.1).for_each(|&(item, _)| starts[item as usize + 2] += 1);
        (2..starts.len()).for_each(|k| starts[k] += starts[k - 1]);
        let mut cells = vec![Cell::default(); starts[items + 1]];
        let mut features = Vec::new();
        for (feature, listed) in coded {
            runtime::poll();
            for (item, code) in listed {
                let next = &mut starts[item as usize + 1];
                cells[*next] = Cell { feature: features.len() as u32, code };
                *next += 1;
            }
            features.push(feature);
        }
        starts.pop();
        Self { starts, cells, constant_features: all_features - features.len(), features }
    }

    pub fn items(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub(super) fn cells(&self, item: u32) -> &[Cell] {
        &self.cells[self.starts[item as usize]..self.starts[item as usize + 1]]
    }

    #[inline]
    pub(super) fn value(&self, feature: u32, code: u32) -> f32 {
        self.features[feature as usize].values[code as usize].0
    }

    /// The Hamming distance.
    pub(super) fn distance(&self, a: u32, b: u32) -> u32 {
        let (a, b) = (self.cells(a), self.cells(b));
        let (a, b) = if a.len() <= b.len() { (a, b) } else { (b, a) };
        let (mut i, mut j, mut saved) = (0, 0, 0);
        if 16 * a.len() < b.len() {
            // Looking a few cells up beats walking through many.
            let found = a.iter().filter_map(|x| {
                Some((x, &b[b.binary_search_by_key(&x.feature, |y| y.feature).ok()?]))
            });
            return (a.len() + b.len()) as u32
                - found.map(|(x, y)| 1 + u32::from(x == y)).sum::<u32>();
        }
        while let (Some(x), Some(y)) = (a.get(i), b.get(j)) {
            saved += u32::from(x.feature == y.feature) + u32::from(x == y);
            i += usize::from(x.feature <= y.feature);
            j += usize::from(y.feature <= x.feature);
        }
        (a.len() + b.len()) as u32 - saved
    }

    /// The share of cells that hold their feature's commonest value: the row-reordering paper's p0.
    pub fn p0(&self) -> f64 {
        let all = self.items() as f64 * (self.features.len() + self.constant_features) as f64;
        1.0 - self.cells.len() as f64 / all
    }

    pub(super) fn constant_features(&self) -> usize {
        self.constant_features
    }
}

/// `(feature, code in a, code in b)` for each feature in which two items differ, in order.
#[inline]
pub(super) fn differences<'a>(
    mut a: &'a [Cell],
    mut b: &'a [Cell],
) -> impl Iterator<Item = (u32, u32, u32)> + 'a {
    std::iter::from_fn(move || {
        let same = a.iter().zip(b).take_while(|(x, y)| x == y).count();
        (a, b) = (&a[same..], &b[same..]);
        let feature = a.first().into_iter().chain(b.first()).map(|cell| cell.feature).min()?;
        let take = |cells: &mut &[Cell]| match cells.first() {
            Some(&cell) if cell.feature == feature => {
                *cells = &cells[1..];
                cell.code
            }
            _ => 0,
        };
        Some((feature, take(&mut a), take(&mut b)))
    })
}
