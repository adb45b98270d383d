//! Searching one segment's terms: counting, then the exact distances of the rows that pass.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use super::accumulate::{CELLS, Count};
use super::layout::{LANES, RowStats, Term, groups_of};
use super::max_score::{Accumulator, Buffers, Candidate, OUT_OF_REACH, Units};

use super::read::{InvertedIndex, Loaded};
use crate::error::Result;
use crate::kernel::{Overlap, OverlapKind, Query, Size};
use crate::knn::IndexMetric;
use crate::knn::metric::overlap::OverlapBounds;
use crate::knn::search::collector::{Collector, Distance};
use crate::knn::segment::mask::RowMask;
use crate::knn::storage::store::Store;
use crate::vector::{View, is_whole};

/// Up to this size of a query, few exact counts overflow one byte; up to the second, two.
const SMALL_QUERY: [f64; 2] = [160.0, 30_000.0];
/// With more rows that the sums cannot settle, the segment is put together again for them.
const FEW_UNSETTLED: usize = 64;
/// The buffers that a backend keeps between searches.
const KEPT_BYTES: usize = 2 << 20;

#[derive(Default)]
struct Scratch {
    counts: Vec<u16>,
    buffers: Buffers,
    margin: f32,
}

thread_local!(static SCRATCH: RefCell<Scratch> = RefCell::default());

/// One query in one segment.
struct Lookup<'a, S> {
    store: &'a S,
    index: &'a InvertedIndex<'a>,
    query: &'a View<'a>,
    mask: &'a RowMask,
    size: Size,
    bounds: OverlapBounds,
    /// The query's terms, and its value in each.
    matching: Vec<(Term, f32)>,
    /// Each block's least and greatest size.
    sizes: Vec<[f64; 2]>,
    units: Units,
    /// A count that is this large may stand for a larger one.
    most: u32,
}

impl<S: Store> Lookup<'_, S> {
    /// The count that each block needs.
    fn thresholds(&self, limit: f64) -> Vec<u32> {
        let least = self.bounds.least_size(limit);
        let threshold = |&[low, high]: &[f64; 2]| match self
            .bounds
            .min_overlap(limit, [low.max(least), high])
        {
            threshold if high < least || threshold > self.bounds.most(high) => OUT_OF_REACH,
            threshold => {
                let count = threshold * f64::from(self.units.per_overlap);
                (count as u32)
                    .saturating_add(u32::from(f64::from(count as u32) < count))
                    .clamp(u32::from(threshold > 0.0), self.most)
            }
        };
        let mut thresholds = Vec::with_capacity(self.sizes.len());
        for alike in self.sizes.chunk_by(|a, b| a == b) {
            thresholds.resize(thresholds.len() + alike.len(), threshold(&alike[0]));
        }
        if !self.mask.is_all() {
            for (block, threshold) in thresholds.iter_mut().enumerate() {
                if !self.mask.has_any(groups_of(block)) {
                    *threshold = OUT_OF_REACH;
                }
            }
        }
        thresholds
    }

    /// For each block, a count that only rows nearer than `floor` reach.
    fn handed_out(&self, floor: Option<f64>) -> Vec<u32> {
        let floor = floor.filter(|_| self.units.is_exact).map(|floor| floor - 1e-6 * floor.abs());
        let count =
            |floor, size| (self.bounds.min_overlap(floor, [size; 2]) as u32).saturating_add(2);
        self.sizes
            .iter()
            .map(|sizes| floor.map_or(OUT_OF_REACH, |floor| count(floor, sizes[1])))
            .collect()
    }

    /// Runs `work` on the query's terms, with their lists.
    fn with_loaded(&self, work: impl FnOnce(&[Loaded]) -> Result<()>) -> Result<()> {
        thread_local!(static LISTS: Cell<Vec<u32>> = const { Cell::new(Vec::new()) });
        let (mut lists, terms) =
            (LISTS.take(), self.matching.iter().map(|found| found.0).collect::<Vec<_>>());
        work(&self.index.load(self.store, &terms, &mut lists)?)?;
        LISTS.set(if 4 * lists.len() <= KEPT_BYTES { lists } else { Vec::new() });
        Ok(())
    }

    /// Rows whose sums lie too near a rounding boundary, such as copies of the query.
    fn settle(&self, rows: &[(u16, RowStats)], found: &mut Vec<(u16, Distance)>) -> Result<()> {
        let metric = self.bounds.metric.kernel();
        let mut left: Vec<u16> = rows.iter().map(|row| row.0).collect();
        if rows.len() <= FEW_UNSETTLED {
            let mut pairs = vec![Vec::new(); rows.len()];
            let numbers = std::mem::take(&mut left);
            self.with_loaded(|loaded| {
                self.index.add_pairs(self.store, loaded, &numbers, &mut pairs)
            })?;
            for (&(row, stats), pairs) in rows.iter().zip(pairs) {
                let is_all = stats.nonzeros() == Some(pairs.len());
                let part = self.index.vector(pairs)?;
                let whole = is_all.then(|| metric.between(&part.view(), self.query));
                match whole.or_else(|| metric.from_part(&part.view(), stats.size(), self.query)) {
                    Some(distance) => found.push((row, Distance::Value(distance))),
                    None => left.push(row),
                }
            }
        }
        if !left.is_empty() {
            let mut query = Query::new(self.query.to_vector());
            self.index.rebuild(self.store, &left, |row, v| {
                found.push((row, Distance::Value(query.measure(metric, v))));
                Ok(())
            })?;
        }
        found.sort_unstable_by_key(|found| found.0);
        Ok(())
    }

    /// Measures rising `candidates`.
    fn offer(&self, candidates: &[Candidate], collector: &mut Collector) -> Result<()> {
        let store = self.store;
        let metric = self.bounds.metric.kernel();
        let limit = collector.limit();
        let reaches = |overlap: f64, stats: RowStats| {
            overlap >= self.bounds.min_overlap(limit, [stats.size().value; 2])
        };
        let stats = self.index.stats(store, candidates.iter().map(|row| row.0))?;
        let (mut rows, mut uncounted, mut places) =
            (Vec::with_capacity(stats.len()), Vec::new(), Vec::new());
        for (&(row, count), stats) in candidates.iter().zip(stats) {
            let is_known = count < self.most;
            if !is_known || reaches(f64::from(count) / f64::from(self.units.per_overlap), stats) {
                let is_exact = is_known && self.units.is_exact;
                if !is_exact {
                    uncounted.push(row);
                    places.push(rows.len());
                }
                rows.push((row, stats, Overlap::whole(if is_exact { count } else { 0 })));
            }
        }
        if !uncounted.is_empty() {
            self.with_loaded(|loaded| {
                loaded.iter().zip(&self.matching).try_for_each(|(loaded, &(_, q))| {
                    let add = |k: usize, value| rows[places[k]].2.add(metric.overlap(value, q));
                    self.index.each_value(store, loaded, &uncounted, add)
                })
            })?;
        }
        let (mut found, mut unsettled) = (Vec::with_capacity(rows.len()), Vec::new());
        for (row, stats, overlap) in rows.into_iter().filter(|row| reaches(row.2.at_most(), row.1))
        {
            match metric.from_sums(overlap, stats.size(), self.size).map(Distance::Value) {
                Some(distance) => {
                    found.extend(collector.admits(distance).then_some((row, distance)))
                }
                None => unsettled.push((row, stats)),
            }
        }
        if !unsettled.is_empty() {
            self.settle(&unsettled, &mut found)?;
        }
        collector.offer_rows(store, self.index.blob, &found)
    }

    /// A distance that about `depth` rows seem to be within, judging by their counts.
    fn trial_limit(
        &self,
        accumulator: &Accumulator<impl Count>,
        thresholds: &[u32],
        depth: usize,
    ) -> Option<f64> {
        let len = (self.mask.count() / depth.saturating_mul(4))
            .min(LANES)
            .checked_ilog2()
            .map(|log| 1 << log)?;
        let mut guesses = Vec::new();
        for (block, sizes) in
            self.sizes.iter().enumerate().filter(|(block, _)| thresholds[*block] != OUT_OF_REACH)
        {
            accumulator.peaks(self.mask, block, len, |count| {
                let overlap = f64::from(count) / f64::from(self.units.per_overlap);
                guesses.push(self.bounds.distance(overlap, sizes[1]));
            });
        }
        (guesses.len() > depth).then(|| *guesses.select_nth_unstable_by(depth, f64::total_cmp).1)
    }

    /// Hands `measure` the candidates, the most promising first if they are many.
    fn count<C: Count>(
        &self,
        Scratch { counts, buffers, margin }: &mut Scratch,
        collector: &mut Collector,
        mut measure: impl FnMut(&[Candidate], &mut Collector) -> Result<()>,
    ) -> Result<()> {
        let thresholds = self.thresholds(collector.limit());
        if thresholds.iter().all(|&threshold| threshold == OUT_OF_REACH) {
            return Ok(());
        }
        counts.resize(CELLS, 0);
        let counts = bytemuck::cast_slice_mut(counts).first_chunk_mut().expect("made at this size");
        let (metric, units) = (self.bounds.metric, self.units);
        let mut accumulator = Accumulator::<C>::new(
            self.store,
            self.index,
            &self.matching,
            metric,
            units,
            counts,
            buffers,
        )?;
        if let Some(few) = accumulator.max_score(self.store, self.mask, &thresholds, margin)? {
            return measure(&few, collector);
        }
        let (mut done, mut depth) = (self.handed_out(collector.floor()), collector.depth());
        loop {
            let trial = self.trial_limit(&accumulator, &thresholds, depth).unwrap_or(f64::INFINITY);
            let thresholds = self.thresholds(trial.min(collector.limit()));
            let rows = accumulator.rows_with(
                self.mask,
                |block| thresholds[block]..done[block],
                usize::MAX,
            );
            measure(&rows.unwrap_or_default(), collector)?;
            if collector.limit() <= trial {
                break;
            }
            done.iter_mut()
                .zip(thresholds)
                .for_each(|(done, threshold)| *done = threshold.min(*done));
            depth = depth.saturating_mul(8);
        }
        Ok(())
    }
}

fn run<S: Store>(
    store: &S,
    index: &InvertedIndex,
    metric: IndexMetric,
    query: &View,
    mask: &RowMask,
    collector: &mut Collector,
    mut measure: impl FnMut(&Lookup<S>, &[Candidate], &mut Collector) -> Result<()>,
) -> Result<()> {
    let mut runs = Vec::<(Range<u32>, f32)>::new();
    query.each_piece(|start, run| {
        runs.extend((run.value != 0.0).then_some((start..start + run.len, run.value)))
    });
    let matching = index.matching(store, &runs)?;
    let size = metric.kernel().size(query);
    let sizes = index.sizes(store)?;
    let largest = runs.iter().fold(f32::MIN_POSITIVE, |largest, run| run.1.max(largest));
    let bounds = OverlapBounds::new(metric, size.value, index.shape.is_natural.then_some(largest));
    let own_overlap = bounds.own_overlap();
    let is_counted_exactly = |&(term, q): &(Term, f32)| match metric.overlap_kind() {
        OverlapKind::Products | OverlapKind::Magnitudes => {
            index.shape.is_natural && q > 0.0 && is_whole(q) && !term.has_bounds()
        }
        // A row is in the bitmaps of the levels below its own, so it would count as matching those.
        OverlapKind::Matches => {
            term.levels == 0 || term.levels == 1 && term.listed == 0 && !term.has_bounds()
        }
    };
    let is_exact = own_overlap <= SMALL_QUERY[1] && matching.iter().all(is_counted_exactly);
    let greatest = bounds.most(sizes[sizes.len() - 1][1]);
    let per_overlap = if is_exact || greatest == 0.0 { 1.0 } else { (60_000.0 / greatest) as f32 };
    let is_small = is_exact && own_overlap <= SMALL_QUERY[0];

    SCRATCH.with_borrow_mut(|scratch| {
        let (units, most) =
            (Units { per_overlap, is_exact }, if is_small { u8::MOST } else { u16::MOST });
        let lookup =
            Lookup { store, index, query, mask, size, bounds, matching, sizes, units, most };
        let outcome = if is_small {
            lookup.count::<u8>(scratch, collector, |rows, collector| {
                measure(&lookup, rows, collector)
            })
        } else {
            lookup.count::<u16>(scratch, collector, |rows, collector| {
                measure(&lookup, rows, collector)
            })
        };
        if scratch.buffers.bytes() > KEPT_BYTES {
            scratch.buffers = Buffers::default();
        }
        outcome
    })
}

/// Offers every row of `mask` that could be among the nearest. `query` is in the rows' space.
pub fn search(
    store: &impl Store,
    index: &InvertedIndex,
    metric: IndexMetric,
    query: &View,
    mask: &RowMask,
    collector: &mut Collector,
) -> Result<()> {
    // A few at a time, so that the limit can fall between them, and the memory stays small.
    const AT_ONCE: usize = 8192;
    run(store, index, metric, query, mask, collector, |lookup, rows, collector| {
        // Where measuring takes no second look at the terms, a first few give a limit for the rest.
        let few = collector.depth().saturating_mul(4);
        let is_worth_it = lookup.units.is_exact && few < rows.len() / 4;
        let (first, rest) = rows.split_at(if is_worth_it { few } else { 0 });
        first
            .chunks(AT_ONCE)
            .chain(rest.chunks(AT_ONCE))
            .try_for_each(|rows| lookup.offer(rows, collector))
    })
}

/// About how many rows are within `radius`, from measuring up to `sample` of them.
pub fn estimate(
    store: &impl Store,
    index: &InvertedIndex,
    metric: IndexMetric,
    query: &View,
    radius: f64,
    sample: usize,
) -> Result<f64> {
    let mut collector = Collector::within(radius, index.rows);
    let mut step = 1;
    run(
        store,
        index,
        metric,
        query,
        &RowMask::all(index.rows),
        &mut collector,
        |lookup, rows, collector| {
            step = rows.len().div_ceil(sample).max(1);
            lookup.offer(&rows.iter().copied().step_by(step).collect::<Vec<_>>(), collector)
        },
    )?;
    Ok((step * collector.into_rows().len()) as f64)
}
