//! A query as tables of small whole losses.
//!
//! Let `r` be the query's *reference* value: its commonest one if there are two levels, and otherwise zero.
//! A row's overlap with the query is its overlap with a vector of `r` alone, plus a *gain* in each dimension
//! where the query is not `r`. The first depends only on how often the row has each level, and vanishes if `r`
//! is zero. A dimension's gain depends on the row's level there, and its *loss* is by how much that falls
//! short of the best level's. So
//!
//! `overlap = overlap with r + Σ best gain − Σ loss`.
//!
//! No loss is negative, and each is rounded down. A sum over only some of the dimensions therefore gives an
//! upper bound on the overlap.

use std::ops::Range;

use super::{BlockStats, Levels, MAX_LEVELS};
use crate::kernel::{Metric, OverlapKind};
use crate::vector::{Run, View};

/// The entries of two tables add up in a byte.
const MAX_ENTRY: f64 = 127.0;
/// A row's loss is at most this. One more marks a row that is out of the race.
pub const MAX_LOSS: u16 = u16::MAX - 1;
/// Covers the rounding of sums of up to 2¹⁶ terms in float8, as a share of their magnitudes.
const SLACK: f64 = 1e-10;

/// The loss in one to four dimensions, by the bits of their codes.
pub struct Table {
    /// `None` stands for zeros.
    pub bitmaps: [Option<usize>; 4],
    pub entries: [u8; 16],
}

/// A query of two values, against rows of two levels.
pub struct TwoValued {
    reference: f32,
    other: f32,
    /// Whether the loss counts the row's first level where the query has `other`, or else its second.
    pub counts_first: bool,
}

/// What a row's loss is the sum of.
pub enum Terms {
    /// The greatest entries first, so that rows fall out of the race early.
    Tables(Vec<Table>),
    /// Every dimension that is read has the same loss, so they only have to be counted.
    Count { bitmaps: Vec<usize>, query: TwoValued },
}

pub struct Losses<'a> {
    levels: &'a [f32],
    dims: u32,
    pub terms: Terms,
    /// The overlap that a loss of 1 stands for.
    unit: f64,
    /// The overlap of a row with no loss and only the first level, and what each of the second adds.
    best: f64,
    per_one: f64,
}

/// The gain of each level in one dimension.
type Gains = [f64; MAX_LEVELS];

fn range_of(gains: &[f64]) -> Range<f64> {
    let fold = |pick: fn(f64, f64) -> f64| gains.iter().copied().fold(gains[0], pick);
    fold(f64::min)..fold(f64::max)
}

/// The tables for dimensions with these greatest losses, and the loss that an entry of 1 stands for.
fn tables(
    mut read: Vec<(usize, f64)>,
    levels: &Levels,
    gains_in: impl Fn(usize) -> Gains,
) -> (Vec<Table>, f64) {
    read.retain(|own| own.1 > 0.0);
    read.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
    let by_table = read.chunks(4 / levels.bits());
    let total = |dimensions: &[(usize, f64)]| dimensions.iter().map(|own| own.1).sum::<f64>();
    let greatest = by_table.clone().next().map_or(0.0, total);
    let unit = (greatest / MAX_ENTRY).max(total(&read) / f64::from(MAX_LOSS));
    let in_units = |&(dimension, _): &(usize, f64)| {
        let gains = gains_in(dimension);
        let best = range_of(&gains[..levels.values().len()]).end;
        (dimension, gains.map(|gain| (best - gain) * unit.recip()))
    };
    let table =
        |dimensions: &[(usize, f64)]| Table::new(dimensions.iter().map(in_units), levels.bits());
    (by_table.map(table).collect(), unit)
}

impl<'a> Losses<'a> {
    pub fn new(query: &View, of_rows: &'a Levels, kind: OverlapKind) -> Self {
        let levels = of_rows.values();
        let elements = query.to_dense();
        let singles = elements.iter().map(|&value| Run { len: 1, value });
        let reference = if levels.len() == 2 { Run::majority(singles) } else { 0.0 };
        let with_reference = [levels[0], levels[1]].map(|level| kind.overlap(level, reference));
        let gains_of = |element: f32| {
            let mut gains: Gains = [0.0; MAX_LEVELS];
            for (gain, &level) in gains.iter_mut().zip(levels) {
                *gain = kind.overlap(level, element) - kind.overlap(level, reference);
            }
            gains
        };

        let dims = elements.len() as f64;
        let mut best = dims * with_reference[0];
        let mut magnitude = dims * (with_reference[0].abs() + with_reference[1].abs());
        // Each dimension that is read, and its greatest loss.
        let mut read = Vec::with_capacity(elements.len());
        for (dimension, &element) in elements.iter().enumerate().filter(|(_, e)| **e != reference) {
            let gains = range_of(&gains_of(element)[..levels.len()]);
            best += gains.end;
            magnitude += gains.start.abs() + gains.end.abs();
            read.push((dimension, gains.end - gains.start));
        }
        let other = read.first().map_or(reference, |first| elements[first.0]);
        let (terms, unit) = if levels.len() == 2 && read.iter().all(|own| elements[own.0] == other)
        {
            let gains = gains_of(other);
            let query = TwoValued { reference, other, counts_first: gains[0] < gains[1] };
            let bitmaps = read.iter().map(|own| own.0).collect();
            (Terms::Count { bitmaps, query }, (gains[1] - gains[0]).abs())
        } else {
            let (tables, unit) = tables(read, of_rows, |dimension| gains_of(elements[dimension]));
            (Terms::Tables(tables), unit)
        };
        Self {
            levels,
            dims: query.dims(),
            terms,
            unit: unit.max(f64::MIN_POSITIVE),
            best: best + SLACK * magnitude,
            per_one: with_reference[1] - with_reference[0],
        }
    }

    /// No row of a block with these stats has more overlap, before its loss.
    fn most(&self, stats: &BlockStats) -> f64 {
        let [fewest, most] = stats.ones.map(|ones| self.per_one * f64::from(ones));
        self.best + fewest.max(most)
    }

    /// The greatest loss with which a row of the block can still have `overlap`. Negative if there is none.
    pub fn allowance(&self, stats: &BlockStats, overlap: f64) -> i32 {
        ((self.most(stats) - overlap) / self.unit).floor().clamp(-1.0, MAX_LOSS.into()) as i32
    }

    /// About the overlap of a row of the block with this loss.
    pub fn likely_overlap(&self, stats: &BlockStats, loss: u16) -> f64 {
        let rounded_off = match &self.terms {
            Terms::Tables(tables) => 0.5 * tables.len() as f64,
            Terms::Count { .. } => 0.0,
        };
        self.most(stats) - self.unit * (f64::from(loss) + rounded_off)
    }

    /// Whether [`Self::distance`] has an answer.
    pub fn is_exact(&self) -> bool {
        matches!(self.terms, Terms::Count { .. })
    }

    /// The exact distance of a row with this whole loss, and so many elements of the second level. `None`
    /// if the query is not exact, or no row can have both.
    pub fn distance(&self, metric: Metric, loss: u16, ones: u16) -> Option<f64> {
        let Terms::Count { bitmaps, query } = &self.terms else { return None };
        let TwoValued { reference, other, counts_first } = *query;
        let others = bitmaps.len() as u32;
        let rest = others.checked_sub(loss.into())?;
        let ones_at_other = if counts_first { rest } else { loss.into() };
        let ones_at_reference = u32::from(ones).checked_sub(ones_at_other)?;
        Some(metric.of_table(&[
            ((self.dims - others).checked_sub(ones_at_reference)?, self.levels[0], reference),
            (ones_at_reference, self.levels[1], reference),
            (others - ones_at_other, self.levels[0], other),
            (ones_at_other, self.levels[1], other),
        ]))
    }
}

impl Table {
    /// For dimensions whose codes have `bits` bits, each with the loss of every code.
    fn new(dimensions: impl Iterator<Item = (usize, Gains)>, bits: usize) -> Self {
        let mut bitmaps = [None; 4];
        let mut sums = [0.0; 16];
        for (first, (dimension, losses)) in (0..).step_by(bits).zip(dimensions) {
            for (index, sum) in sums.iter_mut().enumerate() {
                *sum += losses[index >> first & ((1 << bits) - 1)];
            }
            for bit in 0..bits {
                bitmaps[first + bit] = Some(dimension * bits + bit);
            }
        }
        // The cast rounds down. Only a code that no level has can be out of range.
        Self { bitmaps, entries: sums.map(|sum| sum.min(MAX_ENTRY) as u8) }
    }
}
