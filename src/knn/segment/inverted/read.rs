//! Reading terms, and the values that they hold for chosen rows.

use std::ops::Range;

use bytemuck::cast_slice;

use super::layout::{BLOCK, LANES, MAX_LEVELS, RowStats, Shape, Term, fence, place};
use crate::error::Result;
use crate::knn::RowId;
use crate::knn::storage::blob::Blob;
use crate::knn::storage::store::{Store, damaged};
use crate::runtime;
use crate::vector::{SpaceName, Vector, View};

/// Terms that are read at once, when all are.
const PORTION: usize = 1024;

/// The terms of one segment.
pub struct InvertedIndex<'a> {
    pub blob: &'a Blob,
    pub shape: Shape,
    pub rows: usize,
    pub dims: u32,
    pub space: Option<SpaceName>,
}

/// A term with its data in hand.
pub(super) struct Loaded<'a> {
    pub term: Term,
    further_levels: &'a [f32],
    pub rows: &'a [u16],
    pub values: Listed<'a>,
}

#[derive(Clone, Copy)]
pub(super) enum Listed<'a> {
    Same(f32),
    Bytes(&'a [u8]),
    Floats(&'a [f32]),
}

impl Listed<'_> {
    #[inline(always)]
    fn get(self, k: usize) -> f32 {
        match self {
            Self::Same(value) => value,
            Self::Bytes(values) => values[k].into(),
            Self::Floats(values) => values[k],
        }
    }
}

impl Loaded<'_> {
    pub fn levels(&self) -> impl Iterator<Item = f32> {
        let all = [self.term.first].into_iter().chain(self.further_levels.iter().copied());
        all.take(self.term.levels.into())
    }

    /// Calls `visit` with the index and the value of each of `rows` that is listed.
    #[inline(always)]
    fn each_listed(&self, rows: &[u16], are_all: bool, mut visit: impl FnMut(usize, f32)) {
        let (mut k, mut at) = (0, 0);
        if are_all {
            let listed = self.rows.iter().map(|&row| usize::from(row)).enumerate();
            listed
                .filter(|(_, row)| *row < rows.len())
                .for_each(|(at, row)| visit(row, self.values.get(at)));
        } else if rows.len() < self.rows.len() {
            for (k, row) in rows.iter().enumerate() {
                at += gallop(&self.rows[at..], *row);
                if self.rows.get(at) == Some(row) {
                    visit(k, self.values.get(at));
                }
            }
        } else {
            for (at, row) in self.rows.iter().enumerate() {
                k += gallop(&rows[k..], *row);
                if rows.get(k) == Some(row) {
                    visit(k, self.values.get(at));
                }
            }
        }
    }
}

/// How many of `sorted` are below `row`. Fast if those are few.
#[inline(always)]
fn gallop(sorted: &[u16], row: u16) -> usize {
    let mut reach = 8;
    while reach < sorted.len() && sorted[reach] < row {
        reach *= 4;
    }
    sorted[..reach.min(sorted.len())].partition_point(|&other| other < row)
}

impl InvertedIndex<'_> {
    pub(super) fn blocks(&self) -> usize {
        self.rows.div_ceil(BLOCK)
    }

    fn sizes_at(&self) -> usize {
        (size_of::<RowId>() + size_of::<RowStats>()) * self.rows
    }

    fn fences_at(&self) -> usize {
        self.sizes_at() + size_of::<[f64; 2]>() * self.blocks()
    }

    fn terms_at(&self) -> usize {
        self.fences_at() + 4 * self.shape.terms.div_ceil(fence(self.shape.terms))
    }

    pub(super) fn data_at(&self, term: &Term) -> usize {
        self.terms_at() + size_of::<Term>() * self.shape.terms + term.offset as usize
    }

    pub(super) fn bitmap_at(&self, number: usize) -> usize {
        self.shape.bitmaps.at(number)
    }

    /// Asks memory for what every search reads first.
    pub fn prefetch(&self, store: &impl Store) {
        self.blob.prefetch(store, std::slice::from_ref(&(self.sizes_at()..self.terms_at())));
    }

    pub(super) fn stats(
        &self,
        store: &impl Store,
        rows: impl Iterator<Item = u16>,
    ) -> Result<Vec<RowStats>> {
        self.blob.pick(store, size_of::<RowId>() * self.rows, rows.map(usize::from))
    }

    /// Each block's least and greatest size.
    pub(super) fn sizes(&self, store: &impl Store) -> Result<Vec<[f64; 2]>> {
        self.blob.read_vec(store, self.sizes_at(), self.blocks())
    }

    /// How many rows are all zeros. They come first, since rows are sorted by size.
    pub fn zero_rows(&self, store: &impl Store) -> Result<usize> {
        let blocks = self.sizes(store)?.iter().take_while(|[least, _]| *least == 0.0).count();
        let stats = self.stats(store, (0..self.rows.min(blocks * BLOCK)).map(|row| row as u16))?;
        Ok(stats.iter().take_while(|row| row.size().value == 0.0).count())
    }

    /// The terms in which the query is not zero, and the query's value in each. `runs` are its
    /// stretches of one such value.
    pub(super) fn matching(
        &self,
        store: &impl Store,
        runs: &[(Range<u32>, f32)],
    ) -> Result<Vec<(Term, f32)>> {
        let (count, step, terms_at) = (self.shape.terms, fence(self.shape.terms), self.terms_at());
        let fences = self.blob.read_vec::<u32>(store, self.fences_at(), count.div_ceil(step))?;
        let (mut wanted, width) =
            (Vec::<Range<usize>>::with_capacity(runs.len()), size_of::<Term>());
        for (run, _) in runs {
            let first = fences.partition_point(|&fence| fence <= run.start).saturating_sub(1);
            let end = first + fences[first..].iter().take_while(|&&fence| fence < run.end).count();
            let [start, end] = [first, end].map(|k| terms_at + width * count.min(step * k));
            match wanted.last_mut() {
                Some(last) if last.end >= start => last.end = end,
                _ => wanted.push(start..end),
            }
        }
        let (mut scratch, mut found) = (Vec::new(), Vec::with_capacity(runs.len()));
        let mut rest: &[Term] = self.blob.gather(store, &wanted, &mut scratch)?;
        for (run, value) in runs {
            rest = &rest[rest.partition_point(|term| term.dimension < run.start)..];
            let within = rest.iter().take_while(|term| term.dimension < run.end);
            found.extend(within.map(|&term| (term, *value)));
        }
        Ok(found)
    }

    /// Reads the levels and lists of `terms`, which are in order.
    pub(super) fn load<'a>(
        &self,
        store: &impl Store,
        terms: &[Term],
        scratch: &'a mut Vec<u32>,
    ) -> Result<Vec<Loaded<'a>>> {
        let range = |term: &Term| {
            let start = self.data_at(term);
            start..start + 4 * term.words().iter().sum::<usize>()
        };
        let ranges: Vec<_> = terms.iter().map(range).collect();
        let mut rest = self.blob.gather(store, &ranges, scratch)?;
        let load = |&term: &Term| {
            let [levels, rows, values] =
                term.words().map(|len| rest.split_off(..len).unwrap_or_default());
            let values = match term.value_bytes() {
                0 => Listed::Same(term.first),
                1 => Listed::Bytes(cast_slice(values)),
                4 if usize::from(term.levels) <= MAX_LEVELS => Listed::Floats(cast_slice(values)),
                _ => {
                    return Err(damaged(format!(
                        "segment {} has a term of no known kind",
                        self.blob.id
                    )));
                }
            };
            let rows = &cast_slice(rows)[..term.listed.into()];
            Ok(Loaded { term, further_levels: cast_slice(levels), rows, values })
        };
        terms.iter().map(load).collect()
    }

    /// The values of a term that has levels, for rising `rows`.
    fn marked_values(&self, store: &impl Store, loaded: &Loaded, rows: &[u16]) -> Result<Vec<f32>> {
        let (term, mut values, mut scratch) =
            (&loaded.term, vec![0.0; rows.len()], Vec::<u64>::new());
        let levels = if term.has_bounds() { 1 } else { term.levels.into() };
        for (number, level) in loaded.levels().enumerate().take(levels) {
            let at = self.bitmap_at(usize::from(term.first_bitmap) + number);
            let bytes: &[u8] = cast_slice(self.blob.read_into(
                store,
                at,
                self.blocks() * LANES / 8,
                &mut scratch,
            )?);
            for (value, (byte, bit)) in values.iter_mut().zip(rows.iter().map(|&row| place(row))) {
                *value = if bytes[byte] >> bit & 1 == 1 { level } else { *value };
            }
        }
        if !term.has_bounds() {
            loaded.each_listed(rows, rows.len() == self.rows, |k, value| values[k] = value);
            return Ok(values);
        }
        // A row's value is found by the number of bits before its own.
        let mut before = vec![0u32; scratch.len() + 1];
        crate::simd::vectorized(
            #[inline(always)]
            || {
                (0..scratch.len())
                    .for_each(|word| before[word + 1] = before[word] + scratch[word].count_ones())
            },
        );
        let rank = |k: usize| {
            let (byte, bit) = place(rows[k]);
            let lower =
                u64::from_le(scratch[byte / 8]) & ((1 << (8 * (byte % 8) as u32 + bit)) - 1);
            ((before[byte / 8] + lower.count_ones()) as usize, k)
        };
        let mut ranks: Vec<(usize, usize)> =
            (0..rows.len()).filter(|&k| values[k] != 0.0).map(rank).collect();
        let at = self.data_at(term) + 4 * term.words().iter().sum::<usize>();
        if 16 * ranks.len() > term.marked.into() {
            let all = self.blob.read_vec::<f32>(store, at, before[scratch.len()] as usize)?;
            ranks.into_iter().for_each(|(rank, k)| values[k] = all[rank]);
        } else {
            ranks.sort_unstable();
            let exact = self.blob.pick::<f32>(store, at, ranks.iter().map(|found| found.0))?;
            ranks.into_iter().zip(exact).for_each(|((_, k), value)| values[k] = value);
        }
        Ok(values)
    }

    /// Calls `visit` with the index and the value of each of `rows`, which rise, that is not zero
    /// in this term.
    #[inline]
    pub(super) fn each_value(
        &self,
        store: &impl Store,
        loaded: &Loaded,
        rows: &[u16],
        mut visit: impl FnMut(usize, f32),
    ) -> Result<()> {
        runtime::poll();
        if loaded.term.levels == 0 {
            loaded.each_listed(rows, rows.len() == self.rows, visit);
        } else {
            let values = self.marked_values(store, loaded, rows)?.into_iter().enumerate();
            values.filter(|(_, value)| *value != 0.0).for_each(|(k, value)| visit(k, value));
        }
        Ok(())
    }

    /// Adds what `terms` hold of each of `rows` to its `(dimension, value)` pairs.
    pub(super) fn add_pairs(
        &self,
        store: &impl Store,
        terms: &[Loaded],
        rows: &[u16],
        pairs: &mut [Vec<(u32, f32)>],
    ) -> Result<()> {
        terms.iter().try_for_each(|loaded| {
            self.each_value(store, loaded, rows, |k, value| {
                pairs[k].push((loaded.term.dimension, value))
            })
        })
    }

    pub(super) fn vector(&self, pairs: Vec<(u32, f32)>) -> Result<Vector> {
        Vector::from_sorted_pairs(pairs, 0.0, self.dims, self.space).map_err(damaged)
    }

    /// Puts `rows`, which rise, together again. That reads every term, however few they are.
    pub fn rebuild(
        &self,
        store: &impl Store,
        rows: &[u16],
        mut visit: impl FnMut(u16, &View) -> Result<()>,
    ) -> Result<()> {
        let stats = self.stats(store, rows.iter().copied())?;
        let mut pairs: Vec<_> =
            stats.iter().map(|row| Vec::with_capacity(row.nonzeros().unwrap_or(0))).collect();
        let mut scratch = Vec::new();
        for first in (0..self.shape.terms).step_by(PORTION) {
            let (at, count) =
                (self.terms_at() + size_of::<Term>() * first, self.shape.terms - first);
            let terms = self.blob.read_vec(store, at, PORTION.min(count))?;
            self.add_pairs(store, &self.load(store, &terms, &mut scratch)?, rows, &mut pairs)?;
        }
        rows.iter().zip(pairs).try_for_each(|(&row, pairs)| {
            runtime::poll();
            visit(row, &self.vector(pairs)?.view())
        })
    }
}
