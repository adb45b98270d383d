//! Best-first search: one queue holds bounds on groups and distances of rows, and a row is handed
//! out when nothing ahead of it is left. There is no `k`: the search goes on as long as it is asked.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use rustc_hash::FxHashSet;

use super::RowId;
use super::directory::Directory;
use super::segment::Segment;
use super::source::Source;
use super::store::{Store, damaged};
use crate::error::Result;
use crate::kernel::Metric;
use crate::runtime;
use crate::space::{Probe, Spaces};
use crate::vector::{Vector, View};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Distance {
    /// The operator raises an error for this row. Such rows come first, so that the query fails
    /// exactly if one of them passes its filters, as it would without the index.
    Unmeasurable,
    /// NaN comes after every number.
    Value(f64),
    Null,
}

impl Distance {
    fn rank(self) -> i64 {
        match self {
            Self::Unmeasurable => i64::MIN,
            Self::Value(value) if value.is_nan() => i64::MAX - 1,
            Self::Value(value) if value < 0.0 => -((-value).to_bits() as i64),
            Self::Value(value) => value.abs().to_bits() as i64,
            Self::Null => i64::MAX,
        }
    }

    fn of_rank(rank: i64) -> Self {
        match rank {
            i64::MIN => Self::Unmeasurable,
            i64::MAX => Self::Null,
            _ if rank == i64::MAX - 1 => Self::Value(f64::NAN),
            _ => Self::Value(f64::from_bits(rank.unsigned_abs()).copysign(rank as f64)),
        }
    }

    pub(super) fn of_bound(bound: f32) -> Self {
        if bound > f32::NEG_INFINITY { Self::Value(bound.into()) } else { Self::Unmeasurable }
    }

    /// The greatest float4 bound that does not come after this distance.
    pub(super) fn as_bound(self) -> f32 {
        match self {
            Self::Unmeasurable => f32::NEG_INFINITY,
            Self::Value(value) if f64::from(value as f32) <= value => value as f32,
            Self::Value(value) if !value.is_nan() => (value as f32).next_down(),
            _ => f32::INFINITY,
        }
    }
}

pub(super) struct Question<P> {
    pub metric: Metric,
    /// `None` for a NULL query.
    pub probe: Option<Probe>,
    pub spaces: P,
    scratch: Vec<u8>,
}

impl<P: Spaces> Question<P> {
    /// An empty value is NULL.
    #[inline]
    fn measure(&mut self, value: &[u8]) -> Result<Distance> {
        let Some(probe) = self.probe.as_mut().filter(|_| !value.is_empty()) else {
            return Ok(Distance::Null);
        };
        let row = View::new(value).map_err(damaged)?;
        let measured =
            (row.dims() == probe.dims()).then(|| probe.measure(self.metric, &row, &self.spaces));
        Ok(measured.and_then(Result::ok).map_or(Distance::Unmeasurable, Distance::Value))
    }

    /// Measures the segment's values between consecutive `offsets`.
    pub fn measure_stored(
        &mut self,
        store: &impl Store,
        segment: &Segment,
        offsets: &[u32],
        mut report: impl FnMut(usize, Distance),
    ) -> Result<()> {
        let mut scratch = std::mem::take(&mut self.scratch);
        let outcome = segment.values(store, offsets, &mut scratch, |k, value| {
            self.measure(value).map(|distance| report(k, distance))
        });
        self.scratch = scratch;
        outcome
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Entry {
    Pending(RowId),
    Row { source: u32, row: u32 },
    Group { source: u32, group: u32 },
}

#[derive(PartialEq, Eq)]
struct Queued(i64, Entry);

impl Ord for Queued {
    /// The queue gives the greatest first. On a tie, a row need not wait for a group.
    fn cmp(&self, other: &Self) -> Ordering {
        let key = |queued: &Self| (queued.0, matches!(queued.1, Entry::Group { .. }));
        key(other).cmp(&key(self))
    }
}

impl PartialOrd for Queued {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

pub struct Search<P> {
    question: Question<P>,
    /// `None` where a segment has left the index.
    sources: Vec<Option<Source>>,
    queue: BinaryHeap<Queued>,
    /// A merge can bring a row that was handed out back in another segment.
    returned: FxHashSet<RowId>,
}

impl<P: Spaces> Search<P> {
    pub fn start(
        store: &impl Store,
        metric: Metric,
        query: Option<Vector>,
        spaces: P,
    ) -> Result<Self> {
        let question =
            Question { metric, probe: query.map(Probe::new), spaces, scratch: Vec::new() };
        let mut search = Self {
            question,
            sources: Vec::new(),
            queue: BinaryHeap::new(),
            returned: FxHashSet::default(),
        };
        search.catch_up(store)?;
        Ok(search)
    }

    /// Brings the sources in line with the index as it is now, keeping those that are still in it.
    fn catch_up(&mut self, store: &impl Store) -> Result<()> {
        Directory::with(store, |Directory { meta, mut segments, .. }| {
            let current: FxHashSet<u64> = segments.iter().map(|segment| segment.blob.id).collect();
            for source in &mut self.sources {
                source.take_if(|source| !current.contains(&source.segment.blob.id));
            }
            self.queue.retain(|Queued(_, entry)| match *entry {
                Entry::Pending(_) => false,
                Entry::Row { source, .. } | Entry::Group { source, .. } => {
                    self.sources[source as usize].is_some()
                }
            });
            // What is likeliest to be merged away is read first.
            let mut tail = meta.tail.reader();
            while let Some((id, value)) = tail.next(store)? {
                self.queue.try_reserve(1)?;
                self.queue.push(Queued(self.question.measure(value)?.rank(), Entry::Pending(id)));
            }
            let open: FxHashSet<u64> =
                self.sources.iter().flatten().map(|s| s.segment.blob.id).collect();
            segments.retain(|segment| !open.contains(&segment.blob.id));
            segments.sort_unstable_by_key(|segment| Reverse(segment.blob.id));
            for segment in segments {
                let (opened, bounds) = Source::open(store, segment, &mut self.question)?;
                let source = self.sources.len() as u32;
                self.sources.push(Some(opened));
                self.queue.try_reserve(bounds.len())?;
                self.queue.extend(
                    (0..)
                        .zip(bounds)
                        .map(|(group, bound)| Queued(bound.rank(), Entry::Group { source, group })),
                );
            }
            Ok(())
        })
    }

    /// The next nearest row.
    pub fn next(&mut self, store: &impl Store) -> Result<Option<(RowId, Distance)>> {
        while let Some(Queued(rank, entry)) = self.queue.pop() {
            runtime::poll();
            let (source, outcome) = match entry {
                Entry::Pending(id) => (0, Ok(Some(id))),
                Entry::Row { source, row } => {
                    (source, self.source(source).segment.id(store, row as usize))
                }
                Entry::Group { source, group } => {
                    (source, self.step(store, source, group).map(|()| None))
                }
            };
            match outcome {
                Ok(None) => {}
                Ok(Some(id)) => {
                    self.returned.try_reserve(1)?;
                    if self.returned.insert(id) {
                        return Ok(Some((id, Distance::of_rank(rank))));
                    }
                }
                // Reading a segment may fail because it was merged away and its pages reused.
                Err(error) => {
                    self.catch_up(store)?;
                    if self.sources[source as usize].is_some() {
                        return Err(error);
                    }
                }
            }
        }
        Ok(None)
    }

    fn source(&self, source: u32) -> &Source {
        self.sources[source as usize].as_ref().expect("the queue names only open sources")
    }

    fn step(&mut self, store: &impl Store, source: u32, group: u32) -> Result<()> {
        let opened =
            self.sources[source as usize].as_mut().expect("the queue names only open sources");
        let step = opened.step(store, group as usize, &mut self.question)?;
        self.queue.try_reserve(2)?;
        self.queue.extend(step.row.map(|(row, distance)| {
            Queued(distance.rank(), Entry::Row { source, row: row as u32 })
        }));
        self.queue
            .extend(step.bound.map(|bound| Queued(bound.rank(), Entry::Group { source, group })));
        Ok(())
    }
}
