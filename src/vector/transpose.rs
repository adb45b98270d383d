//! Rows as columns.

use rustc_hash::FxHashMap;

use super::View;
use crate::runtime;

/// A dimension, and `(row, value)` for each row that is not zero in it.
pub type Column = (u32, Vec<(u32, f32)>);

/// The columns that are not all zero, by rising dimension, in stored order.
pub fn columns(rows: &[View]) -> Vec<Column> {
    let mut columns = FxHashMap::<u32, Vec<(u32, f32)>>::default();
    for (row, v) in (0..).zip(rows) {
        runtime::poll();
        v.each_nonzero(|dimension, value| columns.entry(dimension).or_default().push((row, value)));
    }
    let mut columns: Vec<Column> = columns.into_iter().collect();
    columns.sort_unstable_by_key(|column| column.0);
    columns
}
