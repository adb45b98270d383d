//! A query, and how it meets the rows of a segment.

use super::collector::Distance;
use crate::error::Result;
use crate::kernel::{Domain, Query};
use crate::knn::IndexMetric;
use crate::knn::segment::Segment;
use crate::knn::segment::class::{Class, is_moderate};
use crate::knn::storage::store::damaged;
use crate::space::{Probe, Spaces};
use crate::vector::{Vector, View};

pub struct PreparedQuery<P> {
    pub metric: IndexMetric,
    /// Rows outside it are unmeasurable, as are those outside the metric's own.
    domain: Domain,
    /// `None` for a NULL query.
    probe: Option<Probe>,
    spaces: P,
}

pub enum Comparison<'a> {
    /// All rows have this distance.
    Same(Distance),
    /// Each row has to be measured.
    RowByRow,
    /// A structure can answer this query, which is in the rows' space.
    Bounded(&'a mut Query),
}

impl<P: Spaces> PreparedQuery<P> {
    pub fn new(metric: IndexMetric, query: Option<Vector>, spaces: P) -> Self {
        Self { metric, domain: Domain::Any, probe: query.map(Probe::new), spaces }
    }

    pub fn within(self, domain: Domain) -> Self {
        Self { domain, ..self }
    }

    /// An empty value is NULL.
    #[inline]
    pub fn measure(&mut self, value: &[u8]) -> Result<Distance> {
        let Some(probe) = self.probe.as_mut().filter(|_| !value.is_empty()) else {
            return Ok(Distance::Null);
        };
        let row = View::new(value).map_err(damaged)?;
        let measured = (row.dims() == probe.dims() && self.domain.holds(&row))
            .then(|| probe.measure(self.metric.kernel(), &row, &self.spaces));
        Ok(measured.and_then(Result::ok).map_or(Distance::Unmeasurable, Distance::Value))
    }

    pub fn compare_with(&mut self, segment: &Segment) -> Comparison<'_> {
        let of_metric = self.metric.kernel().domain();
        let is_in_domain = segment.domain <= self.domain.min(of_metric);
        let (probe, dims, space) = match (&mut self.probe, segment.class) {
            (None, _) | (_, Class::Null) => return Comparison::Same(Distance::Null),
            (_, Class::Mixed) => return Comparison::RowByRow,
            (Some(probe), Class::Uniform { dims, space }) => (probe, dims, space),
        };
        match (probe.dims() == dims).then(|| probe.in_space(space, &self.spaces)) {
            None | Some(Err(_)) => Comparison::Same(Distance::Unmeasurable),
            Some(Ok(Some(query))) if !query.is_within(of_metric) => {
                Comparison::Same(Distance::Unmeasurable)
            }
            Some(Ok(Some(query))) if is_in_domain && is_moderate(&query.view()) => {
                Comparison::Bounded(query)
            }
            Some(Ok(_)) => Comparison::RowByRow,
        }
    }
}
