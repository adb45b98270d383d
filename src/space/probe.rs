//! A query that can meet rows of any space.

use super::Spaces;
use crate::error;
use crate::error::Result;
use crate::kernel::{Domain, Metric, Query, Tversky, squared_norm};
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
        self.meet(
            row,
            spaces,
            #[inline(always)]
            |query, row| {
                query.check(metric.domain(), row)?;
                Ok(query.measure(metric, row))
            },
        )
    }

    /// The similarity with `row` as the first operand. It has this query's dimensions.
    pub fn tversky(&mut self, weights: Tversky, row: &View, spaces: &impl Spaces) -> Result<f64> {
        self.meet(row, spaces, |query, row| {
            if spaces.frame(row.space())?.units().is_some() {
                return Err(error!(Data, "tversky_similarity takes no standardized value")
                    .with_hint("rlevec_decode() brings it back to its original units."));
            }
            query.check(Domain::Binary, row)?;
            let shared = query.measure(Metric::Dot, row);
            Ok(weights.similarity(shared, [squared_norm(row), query.squared_norm()]))
        })
    }

    /// Runs `work` on the query and `row`, once they are in one space.
    #[inline(always)]
    fn meet(
        &mut self,
        row: &View,
        spaces: &impl Spaces,
        work: impl FnOnce(&mut Query, &View) -> Result<f64>,
    ) -> Result<f64> {
        match self.forms.iter_mut().find(|form| form.0 == row.space()) {
            Some((_, query)) => work(query, row),
            None => self.meet_across(row, spaces, work),
        }
    }

    #[inline(never)]
    fn meet_across(
        &mut self,
        row: &View,
        spaces: &impl Spaces,
        work: impl FnOnce(&mut Query, &View) -> Result<f64>,
    ) -> Result<f64> {
        let of_row = spaces.frame_of(row)?;
        if let Some(query) = self.in_space(row.space(), spaces)? {
            return work(query, row);
        }
        let query = &mut self.forms[0].1;
        let row = of_row.translate(row, &spaces.frame_of(&query.view())?)?;
        work(query, &row.view())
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
