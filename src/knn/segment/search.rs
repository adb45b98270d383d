//! The one way into a segment for a search: a query and a mask go in, and rows go to a collector.

use super::mask::RowMask;
use super::sketch::Sketch;
use super::{Segment, Structure, codes, inverted, planes, pools, postings_v1, sketch};
use crate::error::Result;
use crate::knn::RowId;
use crate::knn::search::candidates::{Candidates, measure_rows};
use crate::knn::search::collector::{Collector, Distance};
use crate::knn::search::query::{Comparison, PreparedQuery};
use crate::knn::storage::store::Store;
use crate::space::Spaces;

/// If a mask has no more than one stored value in this many, measuring those is faster than any bound.
const MEASURED_SHARE: usize = 64;

impl Segment {
    /// Offers `collector` every row of `mask` that it could want, with its exact distance, except for
    /// the candidates that are returned. Those may wait until other segments have lowered the limit.
    pub fn search(
        &self,
        store: &impl Store,
        prepared: &mut PreparedQuery<impl Spaces>,
        mask: &RowMask,
        collector: &mut Collector,
    ) -> Result<Candidates<'_>> {
        let mut candidates = Candidates::new(self, collector);
        let metric = prepared.metric;
        let query = match prepared.compare_with(self) {
            Comparison::Same(distance) => {
                return self.offer_all(store, mask, distance, collector).map(|()| candidates);
            }
            Comparison::RowByRow => {
                return self.measure_all(store, prepared, mask, collector).map(|()| candidates);
            }
            Comparison::Bounded(query) => query,
        };
        let others;
        let mut mask = mask;
        // Bounds would rule out the rows at NaN, so those are taken out first.
        if metric.is_nan_at_zero() && collector.wants_nan_too() {
            let at_nan = match query.view().nnz() {
                0 => Some(mask.and(|_| u64::MAX)),
                _ => self.zero_rows(store, query.dims() as usize, mask)?,
            };
            let Some(at_nan) = at_nan else {
                return self.measure_all(store, prepared, mask, collector).map(|()| candidates);
            };
            if at_nan.count() > 0 {
                self.offer_all(store, &at_nan, Distance::Value(f64::NAN), collector)?;
                others = mask.and(|group| !at_nan.word(group));
                mask = &others;
            }
        }
        let bounds_pay = !collector.takes_most() && mask.count() > self.rows / MEASURED_SHARE;
        match (&self.structure, metric.euclidean(), metric.manhattan()) {
            (&Structure::Inverted(shape), ..) => {
                inverted::search(
                    store,
                    &self.inverted(shape),
                    metric,
                    &query.view(),
                    mask,
                    collector,
                )?;
            }
            (Structure::Planes(shape), ..) => {
                planes::search(store, &self.planes(shape), metric, query, mask, collector)?;
            }
            (&Structure::Sketch(shape), Some(metric), _) if bounds_pay => {
                let sketch = Sketch::new(store, self, shape, metric, &query.view())?;
                sketch::search(store, self, sketch, prepared, mask, collector)?;
            }
            (&Structure::Codes(width), Some(metric), _) if bounds_pay => {
                codes::bounds(store, self, width, metric, &query.view(), mask, &mut candidates)?;
            }
            (&Structure::Pools(shape), _, Some(metric)) if bounds_pay => {
                pools::bounds(store, self, shape, metric, &query.view(), mask, &mut candidates)?;
            }
            (&Structure::PostingsV1 { columns }, ..) if bounds_pay => {
                let bounds = postings_v1::bounds(store, self, columns, metric, &query.view())?;
                candidates.add_all(&bounds, mask);
            }
            (
                Structure::None
                | Structure::Sketch(_)
                | Structure::Codes(_)
                | Structure::Pools(_)
                | Structure::PostingsV1 { .. },
                ..,
            ) => self.measure_all(store, prepared, mask, collector)?,
        }
        candidates.narrow(store, prepared, collector).map(|()| candidates)
    }

    /// The rows of `mask` that are all zeros. `None` if only their values tell.
    fn zero_rows(
        &self,
        store: &impl Store,
        dims: usize,
        mask: &RowMask,
    ) -> Result<Option<RowMask>> {
        let norms_at = match self.structure {
            _ if !self.may_have_zero_rows => return Ok(Some(RowMask::none(self.rows))),
            Structure::Inverted(shape) => {
                return Ok(Some(match self.inverted(shape).zero_rows(store)? {
                    0 => RowMask::none(self.rows),
                    count => {
                        let first = RowMask::all(count);
                        mask.and(|group| first.word(group))
                    }
                }));
            }
            Structure::Planes(shape) => {
                return self.planes(&shape).zero_rows(store, mask).map(Some);
            }
            Structure::Sketch(shape) if shape.has_basis => sketch::norms_at(self),
            Structure::Codes(_) => codes::lengths_at(self, dims),
            Structure::None
            | Structure::Sketch(_)
            | Structure::Pools(_)
            | Structure::PostingsV1 { .. } => {
                return Ok(None);
            }
        };
        // A norm may have been rounded up, but that of a moderate row is far larger than this.
        let norms: Vec<f32> = self.blob.read_vec(store, norms_at, self.rows)?;
        Ok(Some(mask.such_that(|row| norms[row] < f32::MIN_POSITIVE)))
    }

    /// For rows that all have one distance.
    fn offer_all(
        &self,
        store: &impl Store,
        mask: &RowMask,
        distance: Distance,
        collector: &mut Collector,
    ) -> Result<()> {
        if !collector.admits(distance) {
            return Ok(());
        }
        let ids: Vec<RowId> =
            if mask.is_all() { self.ids(store)? } else { self.blob.pick(store, 0, mask.iter())? };
        mask.iter().zip(ids).try_for_each(|(row, id)| collector.offer(distance, id, row))
    }

    fn measure_all(
        &self,
        store: &impl Store,
        prepared: &mut PreparedQuery<impl Spaces>,
        mask: &RowMask,
        collector: &mut Collector,
    ) -> Result<()> {
        if self.structure.stores_values() && mask.count() <= self.rows / 2 {
            return measure_rows(store, self, mask, prepared, collector);
        }
        self.each_row(store, mask, |row, id, value| {
            collector.offer(prepared.measure(value)?, id, row)
        })
    }
}
