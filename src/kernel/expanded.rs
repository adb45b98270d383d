//! A query written out in the forms that the SIMD loops read. Each is made on first use.

use std::cell::OnceCell;

use super::estimate::{Compensated, UNIT};
use crate::vector::View;

/// The largest element that the integer loops take.
pub const MAX_SHORT: u16 = 4095;
/// Zeros after the last element, so that loops can read whole blocks.
const PADDING: usize = 16;

/// Each is within `4 * UNIT` of the sum of its terms' magnitudes.
pub struct Totals {
    pub sum: f64,
    pub magnitudes: f64,
    pub squares: f64,
}

pub struct Prefix {
    /// `sums[k]` adds the first `k` elements.
    pub sums: Vec<f64>,
    /// The error of any of them, as a share of the query's norm.
    pub error: f64,
}

pub struct Expanded {
    /// One zero, then the elements: `floats[k]` is the element that ends at position `k`.
    pub floats: Vec<f32>,
    totals: OnceCell<Totals>,
    doubles: OnceCell<Vec<f64>>,
    shorts: OnceCell<Option<Vec<i16>>>,
    prefix: OnceCell<Prefix>,
}

impl Expanded {
    pub fn new(query: &View) -> Self {
        let mut floats = vec![0.0; 1 + query.dims() as usize];
        query.write_dense(&mut floats[1..]);
        let (totals, doubles, shorts, prefix) = Default::default();
        Self { floats, totals, doubles, shorts, prefix }
    }

    fn elements(&self) -> &[f32] {
        &self.floats[1..]
    }

    #[inline]
    pub fn totals(&self) -> &Totals {
        self.totals.get_or_init(|| {
            let mut sums = [Compensated::default(); 3];
            for value in self.elements().iter().filter(|&&v| v != 0.0).map(|&v| f64::from(v)) {
                sums[0].add(value);
                sums[1].add(value.abs());
                sums[2].add(value * value);
            }
            let [sum, magnitudes, squares] = sums.map(|sum| sum.value());
            Totals { sum, magnitudes, squares }
        })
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
