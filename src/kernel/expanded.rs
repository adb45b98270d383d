//! A query written out in the forms that the SIMD loops read. Each is made on first use.

use std::array::from_fn;
use std::cell::{Cell, OnceCell, RefCell};

use super::estimate::{Compensated, UNIT};
use super::level_sums::LevelSums;
use super::pair_table::PairTable;
use crate::simd::dense::bit_mask;
use crate::vector::View;

/// The largest element that the integer loops take.
pub const MAX_SHORT: u16 = 4095;
/// Zeros after the last element, so that loops can read whole blocks.
const PADDING: usize = 16;

/// Each is within `4 * UNIT` of the sum of its terms' magnitudes.
#[derive(Default)]
pub struct Totals {
    pub sum: f64,
    pub magnitudes: f64,
    pub squares: f64,
    pub nonzeros: f64,
}

impl Totals {
    fn of(query: &View) -> Self {
        let mut sums = [Compensated::default(); 4];
        query.each_piece(|_, run| {
            let value = f64::from(run.value);
            for (sum, term) in
                sums.iter_mut().zip([value, value.abs(), value * value, f64::from(value != 0.0)])
            {
                sum.add(f64::from(run.len) * term);
            }
        });
        let [sum, magnitudes, squares, nonzeros] = sums.map(|sum| sum.value());
        Self { sum, magnitudes, squares, nonzeros }
    }
}

pub struct Prefix {
    /// `sums[k]` adds the first `k` elements.
    pub sums: Vec<f64>,
    /// The error of any of them, as a share of the query's norm.
    pub error: f64,
}

/// The query in the form that meets a row's bit planes, 64 dimensions to a word.
pub enum Planes {
    /// At most three values. The planes mark the second and the third, `totals` times each.
    Levels { values: [f64; 3], totals: [u32; 2], words: Vec<[u64; 2]> },
    /// Whole numbers below 256, which add up to `total`, in the order that `add_marked` takes.
    Bytes { total: u32, words: Vec<[[u8; 8]; 8]> },
}

/// A query of zeros and ones, 64 dimensions to a word.
pub struct Bits {
    pub words: Vec<u64>,
    pub ones: u32,
}

fn words<W>(elements: &[f32], code: impl Fn(f32) -> u8, word: impl Fn([u8; 64]) -> W) -> Vec<W> {
    let word = |elements: &[f32]| {
        let mut codes = [0; 64];
        codes.iter_mut().zip(elements).for_each(|(slot, &value)| *slot = code(value));
        word(codes)
    };
    elements.chunks(64).map(word).collect()
}

#[derive(Default)]
pub struct Expanded {
    /// One zero, then the elements: `floats[k]` is the element that ends at position `k`.
    pub floats: Vec<f32>,
    totals: Totals,
    doubles: OnceCell<Vec<f64>>,
    shorts: OnceCell<Option<Vec<i16>>>,
    prefix: OnceCell<Prefix>,
    planes: OnceCell<Option<Planes>>,
    bits: OnceCell<Option<Bits>>,
    pair_table: OnceCell<Option<RefCell<PairTable>>>,
    /// The rows that asked for that table before it was made.
    rows_without_table: Cell<u8>,
    pub level_sums: RefCell<LevelSums>,
}

impl Expanded {
    pub fn new(query: &View) -> Self {
        let mut floats = vec![0.0; 1 + query.dims() as usize + PADDING];
        query.write_dense(&mut floats[1..=query.dims() as usize]);
        Self { floats, totals: Totals::of(query), ..Self::default() }
    }

    pub fn elements(&self) -> &[f32] {
        &self.floats[1..self.floats.len() - PADDING]
    }

    #[inline]
    pub fn totals(&self) -> &Totals {
        &self.totals
    }

    #[inline]
    pub fn doubles(&self) -> &[f64] {
        self.doubles.get_or_init(|| {
            self.elements().iter().map(|&v| f64::from(v)).chain([0.0; PADDING]).collect()
        })
    }

    /// The elements, if all are whole numbers from 0 to [`MAX_SHORT`].
    #[inline]
    pub fn shorts(&self) -> Option<&[i16]> {
        let convert = || {
            let short = |value: f32| ((value + 8_388_608.0).to_bits() as u16 & MAX_SHORT) as i16;
            let elements = self.elements().iter();
            let fit = elements.clone().fold(true, |fit, &v| fit & (f32::from(short(v)) == v));
            fit.then(|| elements.map(|&v| short(v)).chain([0; PADDING]).collect())
        };
        self.shorts.get_or_init(convert).as_deref()
    }

    #[inline]
    pub fn bits(&self) -> Option<&Bits> {
        let make = || {
            let elements = self.elements();
            let is_binary = elements.iter().fold(true, |all, &v| all & ((v == 0.0) | (v == 1.0)));
            let words = is_binary.then(|| words(elements, |v| v as u8, bit_mask))?;
            Some(Bits { ones: words.iter().map(|word| word.count_ones()).sum(), words })
        };
        self.bits.get_or_init(make).as_ref()
    }

    #[inline]
    pub fn planes(&self) -> Option<&Planes> {
        let make = || {
            let elements = self.elements();
            let first = elements[0];
            let second = elements.iter().copied().find(|&v| v != first).unwrap_or(first);
            let third =
                elements.iter().copied().find(|&v| v != first && v != second).unwrap_or(first);
            if elements
                .iter()
                .fold(true, |known, &v| known & ((v == first) | (v == second) | (v == third)))
            {
                let code = |v| u8::from(v != first) + u8::from((v != first) & (v != second));
                let planes =
                    |codes: [u8; 64]| [0, 1].map(|k| bit_mask(codes.map(|code| code >> k & 1)));
                let words = words(elements, code, planes);
                let totals =
                    [0, 1].map(|plane| words.iter().map(|word| word[plane].count_ones()).sum());
                return Some(Planes::Levels {
                    values: [first, second, third].map(f64::from),
                    totals,
                    words,
                });
            }
            let shorts = self.shorts().filter(|shorts| shorts.iter().all(|&short| short < 256))?;
            let total = shorts.iter().map(|&short| short as u32).sum();
            let by_bit = |codes: [u8; 64]| from_fn(|bit| from_fn(|byte| codes[8 * byte + bit]));
            Some(Planes::Bytes { total, words: words(elements, |v| v as u8, by_bit) })
        };
        self.planes.get_or_init(make).as_ref()
    }

    /// `None` for the first few rows too: making it takes as long as it saves on those, and they may be all.
    #[inline]
    pub fn pair_table(&self) -> Option<&RefCell<PairTable>> {
        if self.rows_without_table.get() < 16 {
            self.rows_without_table.update(|rows| rows + 1);
            return None;
        }
        self.pair_table.get_or_init(|| PairTable::new(self.elements()).map(RefCell::new)).as_ref()
    }

    #[inline]
    pub fn prefix(&self) -> &Prefix {
        self.prefix.get_or_init(|| {
            let mut sum = Compensated::default();
            let running = self.floats.iter().map(|&value| {
                sum.add(value.into());
                sum.value()
            });
            let Totals { magnitudes, squares, .. } = *self.totals();
            let error = 2.0 * UNIT * magnitudes / squares.sqrt().max(f64::MIN_POSITIVE);
            Prefix { sums: running.collect(), error }
        })
    }
}
