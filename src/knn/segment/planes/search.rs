//! Searching one segment's bit planes: the losses, then the exact distances of the rows that pass.

use std::cell::Cell;

use super::loss::Losses;
use super::sum::{BlockLosses, Buffers, Contender, LEFT_OUT, add_up, least};
use super::{BLOCK, BlockStats, Planes};
use crate::error::Result;
use crate::kernel::Query;
use crate::knn::metric::overlap::OverlapBounds;
use crate::knn::search::collector::{Collector, Distance};
use crate::knn::segment::mask::RowMask;
use crate::knn::storage::store::{Store, damaged};
use crate::knn::{GROUP, IndexMetric};
use crate::simd::vectorized;

/// Rows are measured this many at a time, so that the limit can fall between.
const AT_ONCE: usize = 8192;
/// Up to this many rows for each that is wanted, all within the limit are measured at once.
const FEW_PER_WANTED: usize = 8;

/// A row, and its loss.
type Candidate = (usize, u16);

/// One query in one segment.
struct Lookup<'a> {
    planes: &'a Planes<'a>,
    bounds: OverlapBounds,
    losses: Losses<'a>,
    stats: Vec<BlockStats>,
}

impl Lookup<'_> {
    /// The greatest loss with which a row of `block` can be within `limit`. Negative if none can.
    fn allowance(&self, block: usize, limit: f64) -> i32 {
        let stats = &self.stats[block];
        match self.bounds.min_overlap(limit, stats.sizes) {
            overlap if overlap > self.bounds.most(stats.sizes[1]) => -1,
            overlap => self.losses.allowance(stats, overlap),
        }
    }

    /// The rows that could be within `limit` but not within `done`. `None` if there are more than `most`.
    fn candidates(
        &self,
        summed: &[(usize, &BlockLosses)],
        [done, limit]: [f64; 2],
        most: usize,
    ) -> Option<Vec<Candidate>> {
        let mut found = Vec::new();
        for &(block, losses) in summed {
            let wanted = self.allowance(block, done) + 1..=self.allowance(block, limit);
            vectorized(
                #[inline(always)]
                || {
                    for (first, run) in (block * BLOCK..).step_by(GROUP).zip(losses.0.chunks(GROUP))
                    {
                        if i32::from(least(run)) <= *wanted.end() {
                            let rows = (first..).zip(run.iter().copied());
                            found.extend(rows.filter(|row| wanted.contains(&row.1.into())));
                        }
                    }
                },
            );
            if found.len() > most {
                return None;
            }
        }
        Some(found)
    }

    /// A distance that about `depth` of the `rows` seem to be within, judging by the best of each run.
    fn trial_limit(
        &self,
        summed: &[(usize, &BlockLosses)],
        rows: usize,
        depth: usize,
    ) -> Option<f64> {
        let len = 1 << (rows / depth.saturating_mul(4)).min(GROUP).checked_ilog2()?;
        let mut guesses = Vec::new();
        for &(block, losses) in summed {
            let stats = &self.stats[block];
            let guess = |loss| {
                self.bounds.distance(self.losses.likely_overlap(stats, loss), stats.sizes[1])
            };
            vectorized(
                #[inline(always)]
                || {
                    guesses.extend(
                        losses.0.chunks(len).map(least).filter(|&loss| loss != LEFT_OUT).map(guess),
                    )
                },
            );
        }
        (guesses.len() > depth).then(|| *guesses.select_nth_unstable_by(depth, f64::total_cmp).1)
    }

    /// Measures rising `candidates`.
    fn offer(
        &self,
        store: &impl Store,
        candidates: &[Candidate],
        query: &mut Query,
        collector: &mut Collector,
    ) -> Result<()> {
        let metric = self.bounds.metric.kernel();
        let rows = candidates.iter().map(|candidate| candidate.0);
        let mut found = Vec::with_capacity(candidates.len());
        if self.losses.is_exact() {
            for (&(row, loss), ones) in candidates.iter().zip(self.planes.ones(store, rows)?) {
                let distance = self.losses.distance(metric, loss, ones).ok_or_else(|| {
                    damaged(format!("segment {} miscounts a row's bits", self.planes.blob.id))
                })?;
                found.push((row, Distance::Value(distance)));
            }
        } else {
            self.planes.rebuild(store, &rows.collect::<Vec<_>>(), |row, v| {
                found.push((row, Distance::Value(query.measure(metric, v))));
                Ok(())
            })?;
        }
        collector.offer_rows(store, self.planes.blob, &found)
    }
}

/// Offers every row of `mask` that could be among the nearest. `query` is in the rows' space.
pub fn search(
    store: &impl Store,
    planes: &Planes,
    metric: IndexMetric,
    query: &mut Query,
    mask: &RowMask,
    collector: &mut Collector,
) -> Result<()> {
    thread_local!(static BUFFERS: Cell<Buffers> = Cell::default());

    let lookup = Lookup {
        planes,
        bounds: OverlapBounds::new(metric, metric.kernel().size(&query.view()).value, None),
        losses: Losses::new(&query.view(), &planes.shape.levels, metric.overlap_kind()),
        stats: planes.block_stats(store)?,
    };
    let contender = |block: usize| {
        let allowance = lookup.allowance(block, collector.limit()).try_into().ok()?;
        let groups = block * BLOCK / GROUP..(block + 1) * BLOCK / GROUP;
        mask.has_any(groups).then_some(Contender { block, allowance })
    };
    let mut contenders: Vec<Contender> = (0..planes.blocks()).filter_map(contender).collect();
    let mut buffers = BUFFERS.take();
    add_up(store, planes, &lookup.losses.terms, mask, &mut contenders, &mut buffers)?;
    let summed: Vec<_> =
        contenders.iter().map(|own| (own.block, &buffers.losses[own.block])).collect();

    // If many rows pass, the most promising come first, and lower the limit for the others.
    let mut done = f64::NEG_INFINITY;
    let mut depth = collector.depth().saturating_mul(2);
    while done < collector.limit() {
        let mut trial = collector.limit();
        let few = lookup.candidates(&summed, [done, trial], depth.saturating_mul(FEW_PER_WANTED));
        let candidates = few.unwrap_or_else(|| {
            let guess = lookup.trial_limit(&summed, mask.count(), depth);
            trial = guess.map_or(trial, |guess| guess.min(trial).max(done));
            lookup.candidates(&summed, [done, trial], usize::MAX).unwrap_or_default()
        });
        for candidates in candidates.chunks(AT_ONCE) {
            lookup.offer(store, candidates, query, collector)?;
        }
        done = trial;
        depth = depth.saturating_mul(8);
    }
    BUFFERS.set(buffers);
    Ok(())
}
