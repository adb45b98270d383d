//! Operations that make a vector from vectors, run by run.

use super::{Builder, Pairs, Vector, View, checked_dims, element, same_dims};
use crate::bail;
use crate::error::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
}

impl Operation {
    /// Computes in float8, which for float4 operands rounds as float4 arithmetic does.
    fn apply(self, a: f64, b: f64) -> Result<f32> {
        let result = match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide if b == 0.0 => bail!(DivisionByZero, "division by zero"),
            Self::Divide => a / b,
        };
        if result.is_infinite() {
            bail!(OutOfRange, "value out of range: overflow");
        }
        element(result)
    }
}

/// Element by element. Both operands are in one space, which the result keeps.
pub fn combine(a: &View, operation: Operation, b: &View) -> Result<Vector> {
    same_dims(a.dims(), b.dims())?;
    let mut builder = Builder::new();
    for (len, x, y) in Pairs::new(a, b) {
        builder.push(len, operation.apply(x.into(), y.into())?)?;
    }
    builder.finish(a.space())
}

fn map(v: &View, number: f64, change: impl Fn(f64) -> Result<f32>) -> Result<Vector> {
    if !number.is_finite() {
        element(number)?;
    }
    let mut builder = Builder::new();
    v.runs().try_for_each(|run| builder.push(run.len, change(run.value.into())?))?;
    builder.finish(v.space())
}

pub fn with_number(v: &View, operation: Operation, number: f64) -> Result<Vector> {
    map(v, number, |value| operation.apply(value, number))
}

pub fn number_with(number: f64, operation: Operation, v: &View) -> Result<Vector> {
    map(v, number, |value| operation.apply(number, value))
}

/// The result is in no space.
pub fn concatenate(a: &View, b: &View) -> Result<Vector> {
    checked_dims(i64::from(a.dims()) + i64::from(b.dims()))?;
    Vector::from_runs(a.runs().chain(b.runs()), None)
}

/// `count` elements from position `start` (from 1), clipped to the vector as `substring` clips.
/// The result is in no space.
pub fn subvector(v: &View, start: i32, count: i32) -> Result<Vector> {
    let from = (i64::from(start) - 1).max(0);
    let to = (i64::from(start) - 1 + i64::from(count)).min(v.dims().into());
    if to <= from {
        bail!(
            Data,
            "subvector of {count} elements from position {start} of {} is empty: \
             rlevec must have at least 1 dimension",
            v.dims()
        );
    }
    let (from, to) = (from as u32, to as u32);
    let mut builder = Builder::new();
    for (first, run) in v.placed_runs().take_while(|(first, _)| *first < to) {
        builder.push((first + run.len).min(to).saturating_sub(first.max(from)), run.value)?;
    }
    builder.finish(None)
}
