//! A query that can meet rows of any space.

use super::Spaces;
use crate::error::Result;
use crate::kernel::{Metric, Query};
use crate::vector::{SpaceName, Vector, View};

/// A column holds rows of one space, or of a few while it is being changed.
const MAX_TRANSLATIONS: usize = 8;

pub struct Probe {
    /// The query as given, then its translations. Never empty.
    forms: Vec<(Option<SpaceName>, Query)>,
}

impl Probe {
    pub fn new(query: Vector) -> Self {
        Self { forms: vec![(query.view().space(), Query::new(query))] }
    }

    #[inline]
    pub fn dims(&self) -> u32 {
        self.forms[0].1.dims()
    }

    /// `row` has this query's dimensions.
    #[inline(always)]
    pub fn measure(&mut self, metric: Metric, row: &View, spaces: &impl Spaces) -> Result<f64> {
        match self.forms.iter_mut().find(|form| form.0 == row.space()) {
            Some((_, query)) => Ok(query.measure(metric, row)),
            None => self.measure_across(metric, row, spaces),
        }
    }

    #[inline(never)]
    fn measure_across(&mut self, metric: Metric, row: &View, spaces: &impl Spaces) -> Result<f64> {
        let of_row = spaces.frame_of(row)?;
        if let Some(query) = self.in_space(row.space(), spaces)? {
            return Ok(query.measure(metric, row));
        }
        let query = &mut self.forms[0].1;
        let row = of_row.translate(row, &spaces.frame_of(&query.view())?)?;
        Ok(query.measure(metric, &row.view()))
    }

    /// The query as rows of `space` meet it. `None` if it is the rows that have to change: they
    /// are plain and the query is standardized.
    pub fn in_space(
        &mut self,
        space: Option<SpaceName>,
        spaces: &impl Spaces,
    ) -> Result<Option<&mut Query>> {
        if let Some(known) = self.forms.iter().position(|form| form.0 == space) {
            return Ok(Some(&mut self.forms[known].1));
        }
        let given = self.forms[0].1.view();
        let (from, to) = (spaces.frame_of(&given)?, spaces.frame(space)?);
        if !to.prevails_over(&from)? {
            return Ok(None);
        }
        let translated = from.translate(&given, &to)?.into_vector();
        self.forms.truncate(MAX_TRANSLATIONS);
        self.forms.push((space, Query::new(translated)));
        Ok(self.forms.last_mut().map(|form| &mut form.1))
    }
}
