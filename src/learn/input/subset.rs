//! Some of the prepared rows, under their own numbers.

use super::{Features, LevelSet, Prepared, Row, RowSource};
use crate::error::Result;

pub struct Subset<'a, F> {
    pub rows: &'a Prepared,
    pub is_wanted: F,
}

impl<F: Fn(usize) -> bool + Sync> RowSource for Subset<'_, F> {
    fn features(&self) -> &Features {
        self.rows.features()
    }

    fn parts(&self) -> usize {
        self.rows.parts()
    }

    fn read(&self, part: usize, visit: &mut dyn FnMut(usize, Row)) -> Result<()> {
        self.rows.read_some(part, &self.is_wanted, visit)
    }

    fn has_spans(&self) -> bool {
        self.rows.has_spans()
    }

    fn is_dense(&self) -> bool {
        self.rows.is_dense()
    }

    fn step_levels(&self) -> Option<&LevelSet> {
        self.rows.step_levels()
    }
}
