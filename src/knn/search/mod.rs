//! A search, in rounds. Each round reads the index as it is then, and finds the next rows after the
//! last one that was handed out, carrying the distance to beat from one segment to the next.
//!
//! Nothing but that last row lasts between rounds, so merges cannot disturb a search, and one that
//! goes on to the end needs no more memory than its largest round.

pub mod candidates;
pub mod collector;
pub mod estimate;
pub mod query;

use std::collections::VecDeque;

use crate::error::Result;
use crate::kernel::Domain;
use crate::knn::IndexMetric;
use crate::knn::filter::condition::{Condition, passes};
use crate::knn::filter::entry::Entry;
use crate::knn::segment::mask::RowMask;
use crate::knn::{DEAD, RowId};

use crate::knn::segment::Segment;

use crate::knn::storage::directory::Directory;
use crate::knn::storage::store::Store;
use crate::space::Spaces;
use crate::vector::Vector;

use collector::{Collector, Distance, Key, NO_ROW, Round, id_of, row_of};
use query::PreparedQuery;

/// Each round is for this many times the rows of all those before.
pub const GROWTH: usize = 8;
/// A round may always be for this share of the index, so that their number is bounded.
const MAX_ROUNDS: usize = 4;
/// A round for this share of the index measures most of it anyway, so it takes as many as it may.
const LARGE_SHARE: usize = 32;
/// What a round takes for each row that it is for, with the room to collect them.
const BYTES_PER_ROW: usize = size_of::<Key>() * 5 / 4;

/// Segments whose last few rows wait for a lower limit.
const MAX_WAITING: usize = 16;

/// Dead rows that a search keeps before it marks them.
const MAX_DEAD: usize = 16_384;

/// False for a row that the caller would reject.
pub type RowTest = Box<dyn Fn(RowId) -> bool>;

pub struct Request {
    pub metric: IndexMetric,
    /// `None` is NULL.
    pub query: Option<Vector>,
    /// Only rows at most this far away.
    pub radius: Option<f64>,
    /// And also those whose distance is NaN.
    pub with_nan: bool,
    /// Rows outside it come as unmeasurable, however far away they are.
    pub domain: Domain,
    /// Only rows that pass all of these.
    pub conditions: Vec<Condition>,
    /// Otherwise rows come in the order of their ids.
    pub is_ordered: bool,
    /// How many rows the caller will probably take.
    pub expected_rows: usize,
    /// The bytes that one round may use.
    pub memory: usize,
    /// Rows that other scans have found dead may be left out. A standby's snapshots may still see them.
    pub trusts_marks: bool,
}

pub struct Search<P> {
    prepared: PreparedQuery<P>,
    conditions: Vec<Condition>,
    row_test: Option<RowTest>,
    round: Round,
    /// The rows of all rounds so far.
    found: usize,
    /// The radius and `with_nan` that were asked for, while a smaller radius is being tried.
    full_radius: Option<(Distance, bool)>,
    memory: usize,
    /// The last row first.
    waiting: Vec<Key>,
    is_done: bool,
    /// The segments that the waiting rows came from.
    segments: Vec<Segment>,
    /// The row that was handed out last, and those of this round that turned out dead.
    current: Option<Key>,
    dead: Vec<(usize, RowId)>,
}

impl<P: Spaces> Search<P> {
    pub fn new(request: Request, spaces: P) -> Self {
        let Request {
            metric,
            query,
            radius,
            with_nan,
            domain,
            conditions,
            is_ordered,
            expected_rows,
            memory,
            trusts_marks,
        } = request;
        let full = radius.map_or(Distance::Null, Distance::Value);
        let smaller = metric
            .short_of_disjoint()
            .map(Distance::Value)
            .filter(|near| is_ordered && near.rank() < full.rank());
        let wanted = if is_ordered { expected_rows.max(1) } else { usize::MAX };
        Self {
            prepared: PreparedQuery::new(metric, query, spaces).within(domain),
            conditions,
            row_test: None,
            found: 0,
            round: Round {
                after: None,
                earlier: 0,
                wanted,
                radius: smaller.unwrap_or(full),
                with_nan: with_nan && smaller.is_none(),
                is_ordered,
                trusts_marks,
            },
            full_radius: smaller.map(|_| (full, with_nan)),
            memory,
            waiting: Vec::new(),
            is_done: false,
            segments: Vec::new(),
            current: None,
            dead: Vec::new(),
        }
    }

    fn mask_of(&self, store: &impl Store, segment: &Segment) -> Result<RowMask> {
        let mask = segment.mask(store, &self.conditions)?;
        let Some(test) = self.row_test.as_ref().filter(|_| mask.count() > 0) else {
            return Ok(mask);
        };
        let ids = segment.ids(store)?;
        Ok(mask.such_that(|row| ids[row] != 0 && test(ids[row] & !DEAD)))
    }

    /// If the next row takes another round, how many rows have been handed out.
    pub fn due_round(&self) -> Option<usize> {
        (self.waiting.is_empty() && !self.is_done).then_some(self.found)
    }

    pub fn is_restricted(&self) -> bool {
        self.row_test.is_some()
    }

    /// Leaves the rows that fail `test` out of later rounds, and makes the next one for `wanted` rows.
    pub fn restrict(&mut self, test: RowTest, wanted: usize) {
        self.row_test = Some(test);
        if self.round.is_ordered {
            self.round.wanted = wanted.max(1);
            // Most of the earlier rows fail the test, and will not be found again.
            self.round.earlier = self.round.earlier.min(wanted);
        }
    }

    /// The next rows, and the segments that were searched for them.
    fn collect(
        &mut self,
        store: &impl Store,
        Directory { meta, mut segments, .. }: Directory,
        is_undisturbed: bool,
    ) -> Result<(Collector, Vec<Segment>)> {
        segments.retain(|segment| segment.may_pass(&self.conditions));
        let rows = segments.iter().map(Segment::live).sum::<usize>() + meta.pending.rows as usize;
        let most = (self.memory / BYTES_PER_ROW).max(rows / MAX_ROUNDS + 1);
        let is_large = self.round.earlier > 0 && self.round.wanted > rows / LARGE_SHARE + 1024;
        self.round.wanted = if is_large { most } else { self.round.wanted.min(most) };
        let mut collector = Collector::new(self.round, rows);
        let mut pending = meta.pending.reader();
        while let Some((id, entry)) = pending.next(store)? {
            let entry = Entry::parse(entry)?;
            if self.row_test.as_ref().is_none_or(|test| test(id))
                && passes(&self.conditions, &entry)?
            {
                collector.offer(self.prepared.measure(entry.value)?, id, NO_ROW)?;
            }
        }
        // Large segments lower the limit soonest. But if a merge has spoilt an attempt, what is
        // likeliest to be merged away is read first.
        segments.sort_unstable_by_key(|segment| segment.rows);
        if is_undisturbed {
            segments.reverse();
        }
        let mut waiting = VecDeque::new();
        for (number, segment) in segments.iter().enumerate() {
            segments.get(number + 1).inspect(|next| next.prefetch(store));
            collector.trim();
            let mask = self.mask_of(store, segment)?;
            if number == 0 && self.conditions.is_empty() && self.row_test.is_none() {
                let share =
                    (segment.live() + meta.pending.rows as usize) as f64 / rows.max(1) as f64;
                collector.sampling(share, |collector| {
                    waiting.push_back(segment.search(
                        store,
                        &mut self.prepared,
                        &mask,
                        collector,
                    )?);
                    Ok(())
                })?;
            } else if mask.count() > 0 {
                waiting.push_back(segment.search(
                    store,
                    &mut self.prepared,
                    &mask,
                    &mut collector,
                )?);
            }
            let goes_on = is_undisturbed && number + 1 < segments.len();
            let due = waiting.len().saturating_sub(if goes_on { MAX_WAITING } else { 0 });
            for candidates in waiting.drain(..due) {
                candidates.finish(store, &mut self.prepared, &mut collector)?;
            }
        }
        drop(waiting);
        Ok((collector, segments))
    }

    /// Runs a round that is [due](Self::due_round). [`Self::next`] does so by itself.
    pub fn run_round(&mut self, store: &impl Store) -> Result<()> {
        self.mark_dead(store);
        self.waiting = Vec::new();
        let mut is_first_attempt = true;
        let collector;
        (collector, self.segments) = Directory::with(store, |directory| {
            self.collect(store, directory, std::mem::take(&mut is_first_attempt))
        })?;
        let has_guessed = collector.has_guessed();
        self.waiting = collector.into_rows();
        let round = &mut self.round;
        round.after = self.waiting.first().copied().or(round.after);
        round.earlier += self.waiting.len();
        self.found += self.waiting.len();
        if self.waiting.len() < round.wanted {
            if has_guessed {
                round.wanted -= self.waiting.len();
                return Ok(());
            }
            self.is_done = self.full_radius.is_none();
            if let Some(full) = self.full_radius.take() {
                (round.radius, round.with_nan) = full;
            }
        }
        round.wanted = round.wanted.max(GROWTH * round.earlier);
        Ok(())
    }

    /// The row that comes this many after the next, if that is known.
    pub fn upcoming(&self, later: usize) -> Option<RowId> {
        self.waiting.iter().nth_back(later).copied().map(id_of)
    }

    /// The next row. In an unordered search, its distance means nothing.
    pub fn next(&mut self, store: &impl Store) -> Result<Option<(RowId, Distance)>> {
        while self.waiting.is_empty() && !self.is_done {
            self.run_round(store)?;
        }
        self.current = self.waiting.pop();
        Ok(self.current.map(|key| (id_of(key), Distance::of_rank(key.0))))
    }

    /// Notes that no snapshot can see the row that was handed out last.
    pub fn note_dead(&mut self, store: &impl Store) {
        self.dead.extend(self.current.take().map(|key| (row_of(key), id_of(key))));
        if self.dead.len() == MAX_DEAD {
            self.mark_dead(store);
        }
    }

    /// Marks the rows that were noted. Their segments are older than the finding, and a place in a
    /// segment never passes to another row, so no pin is needed.
    pub fn mark_dead(&mut self, store: &impl Store) {
        let mut dead = std::mem::take(&mut self.dead);
        dead.sort_unstable();
        for segment in self.segments.iter().filter(|_| !dead.is_empty()) {
            // A segment that has been merged away since cannot be read, and needs no marks.
            segment.mark_dead(store, &dead).ok();
        }
    }
}
