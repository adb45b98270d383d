//! Dot products of one row with many rows of few levels, computed on the levels' codes.
//!
//! This is the fast scan of product quantization (André, Kermarrec and Le Scouarnec, *Cache Locality is
//! not Enough*, VLDB 2015). The codes of a *group* of 1, 2 or 4 neighbouring dimensions fill four bits.
//! For each group, the one row has a table of what each of the 16 possible contents adds to the dot
//! product, and a byte shuffle looks that up for 32 rows at once.
//!
//! Tables hold 21-bit fixed-point numbers, so each term is off by at most 2⁻²² of the widest table's
//! range, about as in a float4 sum. Their sums are exact, so every CPU gives the same.
//!
//! Groups in which the one row has only the commonest level `b` are skipped, since
//! `x·y = (x - b)·y + b Σ y`. Where only distances matter, the origin moves to `b` instead, and
//! `(x - b)·(y - b) = (x - b)·y - b Σ (x - b)`. Rows far from zero then keep their digits in float4.

use crate::error::Result;
use crate::kernel::squared_norm;
use crate::learn::input::LevelSet;
use crate::runtime;
use crate::simd::dense::squared_length;
use crate::simd::{Lanes, NibbleTable, SCAN_ROWS, SCAN_TERMS, Simd, vectorized, with_lanes};
use crate::vector::{Run, View};

/// Beyond this, the rounding of products with the highest level would show in those with the least.
const MAX_DYNAMIC_RANGE: f64 = 128.0;
/// Codes may take this many times the rows' stored bytes. Sparser rows are faster as lists.
const MAX_GROWTH: usize = 4;

/// How rows become codes.
#[derive(Clone, Copy)]
pub struct Codebook {
    /// The commonest is first.
    levels: LevelSet,
    dims: usize,
    /// Whether products are of the rows less that level.
    is_centred: bool,
}

/// A row that is compared with many.
pub struct Tables {
    /// Each group that counts, and which of `tables` it has.
    terms: Vec<(u32, u32)>,
    tables: Vec<NibbleTable>,
    /// A dot product is `unit` times the sum of the entries, and `least`, and the part of `b`.
    unit: f64,
    least: f64,
}

/// The rows that it is compared with.
pub struct CodedRows {
    /// By [`SCAN_ROWS`] rows, then by group.
    codes: Vec<[u8; SCAN_ROWS / 2]>,
    /// Each row's `b Σ y`, or zero if the codebook is centred.
    offsets: Vec<f64>,
}

impl CodedRows {
    pub fn bytes(&self) -> usize {
        size_of_val(&self.codes[..]) + size_of_val(&self.offsets[..])
    }
}

impl Codebook {
    /// `None` unless scanning codes suits rows like those of `sample`. Only then is `all_levels` asked
    /// for the levels of all rows.
    pub fn suiting(
        sample: &[View],
        is_centred: bool,
        all_levels: impl FnOnce() -> Result<Option<LevelSet>>,
    ) -> Result<Option<Self>> {
        let stored: usize = sample.iter().map(|v| v.as_bytes().len()).sum();
        let suiting = |levels: Option<LevelSet>| {
            let levels = levels.filter(|levels| levels.dynamic_range() <= MAX_DYNAMIC_RANGE)?;
            let commonest = Run::majority(sample.iter().take(8).flat_map(View::runs));
            let dims = sample.first()?.dims() as usize;
            let codebook = Self { levels: levels.starting_with(commonest)?, dims, is_centred };
            let bytes = codebook.row_bytes() * sample.len();
            (bytes <= MAX_GROWTH * stored).then_some(codebook)
        };
        match suiting(LevelSet::of_rows(sample.iter().copied())) {
            Some(_) => Ok(suiting(all_levels()?)),
            None => Ok(None),
        }
    }

    fn group_dims(&self) -> usize {
        4 / self.levels.bits()
    }

    fn groups(&self) -> usize {
        self.dims.div_ceil(self.group_dims())
    }

    pub fn row_bytes(&self) -> usize {
        self.groups().div_ceil(2)
    }

    /// The row's product with itself.
    pub fn squared_norm(&self, v: &View) -> f64 {
        let base = f64::from(self.levels.table()[0]);
        if base == 0.0 || !self.is_centred {
            return squared_norm(v);
        }
        squared_length(&Vec::from_iter(v.to_dense().into_iter().map(|x| f64::from(x) - base)))
    }

    /// No less than [`Self::squared_norm`] of any coded row whose squared distance from zero is at most `plain`.
    pub fn squared_norm_bound(&self, plain: f64) -> f64 {
        if !self.is_centred {
            return plain;
        }
        let base = f64::from(self.levels.table()[0]);
        let distances = self.levels.values().iter().map(|&level| (f64::from(level) - base).abs());
        let root = (self.dims as f64).sqrt();
        // By the farthest level, and by the triangle inequality.
        (root * distances.fold(0.0, f64::max)).min(plain.sqrt() + root * base.abs()).powi(2)
    }

    /// The level of a group's dimension `place`, for one content of the group.
    fn level(&self, content: usize, place: usize) -> f32 {
        let bits = self.levels.bits();
        self.levels.table()[content >> (place * bits) & ((1 << bits) - 1)]
    }

    /// Every value of the rows is a level.
    pub fn encode(&self, rows: &[View]) -> CodedRows {
        let half = SCAN_ROWS / 2;
        let mut codes = vec![[0; SCAN_ROWS / 2]; rows.len().div_ceil(SCAN_ROWS) * self.groups()];
        let base = f64::from(self.levels.table()[0]);
        let (mut values, mut contents) = (vec![0.0; self.dims], Vec::new());
        let mut offsets = Vec::with_capacity(rows.len());
        for (rows, codes) in rows.chunks(SCAN_ROWS).zip(codes.chunks_mut(self.groups())) {
            runtime::poll();
            for (lane, v) in rows.iter().enumerate() {
                v.write_dense(&mut values);
                vectorized(
                    #[inline(always)]
                    || self.levels.pack(&values, 4, &mut contents),
                );
                for (cell, content) in codes.iter_mut().zip(&contents) {
                    cell[lane % half] |= content << (4 * (lane / half));
                }
                let sum = || values.iter().map(|&value| f64::from(value)).sum::<f64>();
                offsets.push(if base == 0.0 || self.is_centred { 0.0 } else { base * sum() });
            }
        }
        CodedRows { codes, offsets }
    }

    /// `v` may have any values. If all are levels, its groups share 16 tables.
    pub fn tables(&self, v: &View) -> Tables {
        let (width, base) = (self.group_dims(), self.levels.table()[0]);
        let mut values = vec![base; self.groups() * width];
        v.write_dense(&mut values[..self.dims]);
        let mut contents = Vec::new();
        let is_coded = vectorized(
            #[inline(always)]
            || {
                self.levels.pack(&values, 4, &mut contents);
                let count =
                    |&level: &f32| values.iter().map(|&x| u32::from(x == level)).sum::<u32>();
                self.levels.values().iter().map(count).sum::<u32>() as usize == values.len()
            },
        );
        let mut terms = Vec::with_capacity(self.groups());
        if is_coded {
            terms.extend((0..).zip(contents).map(|(group, content)| (group, content.into())));
            terms.retain(|&(_, content)| content != 0);
            values = (0..16 * width).map(|k| self.level(k / width, k % width)).collect();
        } else {
            let differs = |group: &(u32, &[f32])| group.1.iter().any(|&value| value != base);
            let groups: Vec<_> = (0..).zip(values.chunks(width)).filter(differs).collect();
            terms.extend(groups.iter().map(|group| group.0).zip(0..));
            values = groups.iter().flat_map(|group| group.1).copied().collect();
        }
        vectorized(
            #[inline(always)]
            || self.tabulate(&values, terms),
        )
    }

    /// One table for each group's worth of `values`.
    #[inline(always)]
    fn tabulate(&self, values: &[f32], terms: Vec<(u32, u32)>) -> Tables {
        let (width, levels) = (self.group_dims(), self.levels.values());
        let base = f64::from(levels[0]);
        let lowest = f64::from(levels.iter().copied().fold(f32::MAX, f32::min));
        let highest = f64::from(levels.iter().copied().fold(f32::MIN, f32::max));
        let by_place: [[f64; 16]; 4] = std::array::from_fn(|place| {
            std::array::from_fn(|content| self.level(content, place % width).into())
        });
        let size = |group: &[f32]| group.iter().map(|&x| (f64::from(x) - base).abs()).sum::<f64>();
        let range = (highest - lowest) * values.chunks(width).map(size).fold(0.0, f64::max);
        let unit = if range > 0.0 { range / f64::from(NibbleTable::MAX_ENTRY) } else { 1.0 };
        let centre = if self.is_centred { base } else { 0.0 };
        let (mut tables, mut leasts) = (Vec::new(), Vec::new());
        for group in values.chunks(width) {
            let (mut entries, mut least) = ([0.5; 16], 0.0);
            for (&value, levels) in group.iter().zip(&by_place) {
                let times = f64::from(value) - base;
                // Entries count from the least product, so that none is negative.
                let origin = if times < 0.0 { highest } else { lowest };
                least += times * (origin - centre);
                let per_level = times / unit;
                (0..16).for_each(|k| entries[k] += per_level * (levels[k] - origin));
            }
            tables.push(NibbleTable::new(entries.map(|entry| entry as u32)));
            leasts.push(least);
        }
        let least = terms.iter().map(|&(_, table)| leasts[table as usize]).sum();
        Tables { terms, tables, unit, least }
    }

    /// `out` has a place for each row.
    pub fn dots(&self, point: &Tables, rows: &CodedRows, out: &mut [f32]) {
        let blocks = rows.codes.chunks(self.groups()).zip(rows.offsets.chunks(SCAN_ROWS));
        with_lanes!(Simd::current(), lanes => lanes.vectorize(#[inline(always)] || {
            for (out, (codes, offsets)) in out.chunks_mut(SCAN_ROWS).zip(blocks) {
                let mut dots = [point.least; SCAN_ROWS];
                for terms in point.terms.chunks(SCAN_TERMS) {
                    let sums = lanes.fast_scan(codes, terms, &point.tables);
                    (0..SCAN_ROWS).for_each(|k| dots[k] += point.unit * f64::from(sums[k]));
                }
                for (out, (dot, offset)) in out.iter_mut().zip(dots.iter().zip(offsets)) {
                    *out = (dot + offset) as f32;
                }
            }
        }))
    }
}

#[cfg(test)]
mod tests {
    use rand::seq::IndexedRandom;
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::vector::Vector;

    #[test]
    fn dot_products_are_those_of_the_values() {
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        for (count, dims) in [(1, 9), (2, 2501), (3, 77), (4, 1200), (5, 600), (16, 1025)] {
            let levels: Vec<f32> = (0..count).map(|k| 1.37 * k as f32 - 2.1).collect();
            let mut coded = || Vec::from_iter((0..dims).map(|_| *levels.choose(&mut rng).unwrap()));
            let rows: Vec<Vec<f32>> = (0..45).map(|_| coded()).collect();
            let points = [coded(), (0..dims).map(|_| rng.random_range(-9.0..9.0)).collect()];
            let vectors = Vec::from_iter(rows.iter().map(|x| Vector::from_dense(x, None).unwrap()));
            let views = Vec::from_iter(vectors.iter().map(Vector::view));
            let found = || Ok(LevelSet::of_rows(views.iter().copied()));
            let codebook = Codebook::suiting(&views, false, found).unwrap().unwrap();
            for point in points {
                let tables = codebook.tables(&Vector::from_dense(&point, None).unwrap().view());
                let mut dots = vec![0.0; rows.len()];
                codebook.dots(&tables, &codebook.encode(&views), &mut dots);
                for (row, dot) in rows.iter().zip(dots) {
                    let terms =
                        || row.iter().zip(&point).map(|(&a, &b)| f64::from(a) * f64::from(b));
                    let error = (terms().sum::<f64>() - f64::from(dot)).abs();
                    assert!(error <= 2e-6 * terms().map(f64::abs).sum::<f64>(), "{count} levels");
                }
            }
        }
    }
}
