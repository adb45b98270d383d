//! The exact element-wise sum of many vectors, so that the order of the rows cannot matter.
//!
//! The state is a difference array: a run adds its value where it starts and takes it away where
//! it ends. Adding a row therefore costs its runs, whatever the dimension count.

use num_bigint::BigInt;
use num_traits::ToPrimitive;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::builder::too_many_runs;
use super::{MAX_RUNS, View, same_dims};
use crate::error::Result;
use crate::kernel::exact::{LEAST_EXPONENT, split};
use crate::runtime;

/// A multiple of the least float4, in limbs 64 bits apart that have room for 2^38 additions.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Fixed([i128; 4]);

impl Fixed {
    fn add_float(&mut self, value: f32) {
        let (mantissa, shift) = split(value);
        self.0[shift as usize / 64] += i128::from(mantissa) << (shift % 64);
    }

    fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(limb, other)| *limb += other);
    }

    fn to_f64(self) -> f64 {
        let whole = self.0.iter().rev().fold(BigInt::ZERO, |whole, &limb| (whole << 64) + limb);
        whole.to_f64().unwrap_or(f64::INFINITY) * 2f64.powi(LEAST_EXPONENT)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Sum {
    dims: u32,
    rows: u64,
    changes: FxHashMap<u32, Fixed>,
}

impl Sum {
    pub fn new(dims: u32) -> Self {
        Self { dims, rows: 0, changes: FxHashMap::default() }
    }

    pub fn dims(&self) -> u32 {
        self.dims
    }

    pub fn rows(&self) -> u64 {
        self.rows
    }

    fn change_at(&mut self, position: u32) -> Result<&mut Fixed> {
        if self.changes.len() > MAX_RUNS {
            return Err(too_many_runs());
        }
        self.changes.try_reserve(1)?;
        Ok(self.changes.entry(position).or_default())
    }

    pub fn add(&mut self, v: &View) -> Result<()> {
        same_dims(self.dims, v.dims())?;
        let mut previous = 0.0;
        for (step, (start, run)) in v.placed_runs().enumerate() {
            runtime::poll_at(step);
            let change = self.change_at(start)?;
            change.add_float(run.value);
            change.add_float(-std::mem::replace(&mut previous, run.value));
        }
        self.rows += 1;
        Ok(())
    }

    pub fn merge(&mut self, other: &Self) -> Result<()> {
        same_dims(self.dims, other.dims)?;
        for (step, (&position, change)) in other.changes.iter().enumerate() {
            runtime::poll_at(step);
            self.change_at(position)?.add(change);
        }
        self.rows += other.rows;
        Ok(())
    }

    /// `(length, total)` of consecutive stretches that cover every dimension.
    pub fn totals(&self) -> impl Iterator<Item = (u32, f64)> {
        let mut starts: Vec<u32> = self.changes.keys().copied().collect();
        starts.sort_unstable();
        starts.push(self.dims);
        let mut total = Fixed::default();
        (1..starts.len()).map(move |k| {
            runtime::poll_at(k);
            total.add(&self.changes[&starts[k - 1]]);
            (starts[k] - starts[k - 1], total.to_f64())
        })
    }
}
