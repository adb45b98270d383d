//! How many rows lie within a radius, for the planner. It asks the largest segment.

use super::collector::{Collector, Distance};
use super::query::{Comparison, PreparedQuery};
use crate::error::Result;
use crate::kernel::Metric;
use crate::knn::segment::Structure;
use crate::knn::segment::class::Class;
use crate::knn::segment::mask::RowMask;
use crate::knn::segment::{inverted, planes};
use crate::knn::storage::directory::Directory;
use crate::knn::storage::store::Store;
use crate::knn::{GROUP, IndexMetric};
use crate::space::Spaces;
use crate::vector::Vector;

/// The most rows that an estimate measures.
const SAMPLE_ROWS: usize = 200;
/// Bit planes rule most rows out without measuring them.
const PLANES_SAMPLE_ROWS: usize = 2000;

/// The share of the rows at most `radius` from `query`. `None` if the index cannot tell cheaply.
pub fn share_within(
    store: &impl Store,
    metric: Metric,
    query: Vector,
    radius: f64,
    spaces: impl Spaces,
) -> Result<Option<f64>> {
    let Some(metric) = IndexMetric::of(metric) else { return Ok(None) };
    let mut prepared = PreparedQuery::new(metric, Some(query), spaces);
    let is_within = |distance: Distance| distance.rank() <= Distance::Value(radius).rank();
    Directory::with(store, |Directory { segments, .. }| {
        let with_values = || segments.iter().filter(|segment| segment.class != Class::Null);
        let Some(segment) = with_values().max_by_key(|segment| segment.rows) else {
            return Ok(None);
        };
        let (hits, among) = match (prepared.compare_with(segment), segment.structure) {
            (Comparison::Bounded(query), Structure::Inverted(shape)) => {
                let index = segment.inverted(shape);
                (
                    inverted::estimate(store, &index, metric, &query.view(), radius, SAMPLE_ROWS)?,
                    segment.rows,
                )
            }
            (Comparison::Bounded(query), Structure::Planes(shape)) => {
                let step = segment.rows.div_ceil(PLANES_SAMPLE_ROWS);
                let mask = RowMask::all(segment.rows).such_that(|row| row % step == 0);
                let mut collector = Collector::within(radius, segment.rows);
                planes::search(
                    store,
                    &segment.planes(&shape),
                    metric,
                    query,
                    &mask,
                    &mut collector,
                )?;
                (collector.into_rows().len() as f64, mask.count())
            }
            (_, Structure::Inverted(_) | Structure::Planes(_)) => return Ok(None),
            _ => {
                let (count, mut hits, mut scratch) =
                    (SAMPLE_ROWS.min(segment.rows), 0.0, Vec::new());
                for row in (0..count).map(|k| k * segment.rows / count) {
                    let offsets = segment.offsets(store, row / GROUP)?;
                    segment.values(
                        store,
                        &offsets[row % GROUP..][..2],
                        &mut scratch,
                        |_, value| {
                            hits += f64::from(is_within(prepared.measure(value)?));
                            Ok(())
                        },
                    )?;
                }
                (hits, count)
            }
        };
        let not_null: usize = with_values().map(|segment| segment.rows).sum();
        let all: usize = segments.iter().map(|segment| segment.rows).sum();
        // Finding none only says that there are fewer than one in that many.
        let share = hits.max(0.25) / among as f64;
        Ok(Some(share * not_null as f64 / all as f64))
    })
}
