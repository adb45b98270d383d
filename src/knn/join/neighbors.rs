//! The k nearest rows of each row. Ties go to the lesser key.
//!
//! As many queries as have room for their neighbours meet all targets, in the order of the keys. If not even
//! one has room for k, it finds them in rounds, as a scan of the index does.

use std::collections::BinaryHeap;
use std::ops::Range;

use rayon::prelude::*;

use super::block::Block;
use super::plan::{Plan, Progress};
use super::rows::{Join, RowSet};
use super::sink::Sink;
use super::target::{Target, batches};
use crate::error::Result;
use crate::knn::search::collector::Distance;
use crate::runtime;
use crate::space::Probe;

/// The [rank](Distance::rank) of a distance, and a key.
type Neighbor = (i64, i64);

fn distance_of(neighbor: Neighbor) -> f64 {
    match Distance::of_rank(neighbor.0) {
        Distance::Value(distance) => distance,
        Distance::Unmeasurable | Distance::Null => unreachable!("a neighbour has been measured"),
    }
}

/// One query's round.
#[derive(Default)]
struct Nearest {
    best: BinaryHeap<Neighbor>,
    /// The last neighbour of the round before.
    after: Option<Neighbor>,
    /// The target's entries of a rank below this were measured to fill `best`.
    seeded: usize,
    limit: f64,
}

#[derive(Clone, Copy)]
struct Round {
    /// The neighbours that earlier rounds have found.
    earlier: usize,
    wanted: usize,
}

/// A batch of queries, while they search one target.
struct Batch<'a> {
    round: Round,
    block: &'a Block<'a>,
    by_rank: &'a [u16],
    first_query: usize,
    queries: &'a mut [Nearest],
}

impl Batch<'_> {
    /// A row at the same distance as the last neighbour needs a lesser key. Where no row that is left has one,
    /// the limit shuts ties out, and with them the many sparse rows that share nothing with the query.
    fn set_limit(&mut self, query: usize) {
        let nearest = &mut self.queries[query - self.first_query];
        let next = self.by_rank.get(nearest.seeded);
        let least_key = next.map_or(i64::MAX, |&entry| self.block.members_of(entry.into())[0].key);
        nearest.limit =
            match nearest.best.peek().filter(|_| nearest.best.len() == self.round.wanted) {
                None => f64::INFINITY,
                Some(&last) if last.1 < least_key => distance_of(last).next_down(),
                Some(&last) => distance_of(last),
            };
    }

    /// Fills each query's places with the rows of the least keys. The limit is then finite, and ties lose.
    fn seed(&mut self, plan: &Plan, queries: &Block) -> Result<()> {
        let mut unfilled = Vec::from_iter(0..self.queries.len());
        self.queries.iter_mut().for_each(|nearest| nearest.seeded = 0);
        for &row in self.by_rank {
            unfilled.retain(|&place| self.queries[place].best.len() < self.round.wanted);
            if unfilled.is_empty() {
                break;
            }
            // Distances are symmetric, and it is the row that repeats.
            let mut probe = Probe::new(self.block.view(row.into()).to_vector());
            for &place in &unfilled {
                runtime::poll();
                let query = self.first_query + place;
                let distance =
                    probe.measure(plan.metric.kernel(), &queries.view(query), &plan.spaces)?;
                self.offer(query, row.into(), distance);
                self.queries[place].seeded += 1;
            }
        }
        (0..self.queries.len()).for_each(|place| self.set_limit(self.first_query + place));
        Ok(())
    }
}

impl Sink for Batch<'_> {
    #[inline]
    fn limit(&self, query: usize) -> f64 {
        self.queries[query - self.first_query].limit
    }

    fn depth(&self) -> usize {
        self.round.earlier + self.round.wanted
    }

    #[inline]
    fn wants(&self, query: usize, row: usize) -> bool {
        usize::from(self.block.entries[row].rank) >= self.queries[query - self.first_query].seeded
    }

    fn offer(&mut self, query: usize, row: usize, distance: f64) {
        let Nearest { best, after, .. } = &mut self.queries[query - self.first_query];
        let rank = Distance::Value(distance).rank();
        let is_full = best.len() == self.round.wanted;
        if distance.is_nan() || is_full && best.peek().is_some_and(|last| last.0 < rank) {
            return;
        }
        let members = self.block.members_of(row);
        let earlier = members.partition_point(|member| Some((rank, member.key)) <= *after);
        for found in members[earlier..].iter().map(|member| (rank, member.key)) {
            if best.len() < self.round.wanted {
                best.push(found);
            } else if let Some(mut last) = best.peek_mut().filter(|last| found < **last) {
                *last = found;
            } else {
                break;
            }
        }
        self.set_limit(query);
    }
}

/// Lets these entries of `queries`, whose rounds are in `nearest`, search a target.
fn meet(
    plan: &Plan,
    target: &Target,
    (queries, entries): (&Block, Range<usize>),
    round: Round,
    mut nearest: &mut [Nearest],
    progress: &Progress,
) -> Result<()> {
    let by_rank = &target.block.by_rank();
    runtime::parallel(|| {
        let with_state = |batch: Range<usize>| {
            (nearest.split_off_mut(..batch.len()).expect("there is one for each entry"), batch)
        };
        let batches: Vec<_> = batches(plan, queries, entries).into_iter().map(with_state).collect();
        batches.into_par_iter().with_max_len(1).try_for_each(|(own, entries)| {
            let block = target.block;
            let mut batch =
                Batch { round, block, by_rank, first_query: entries.start, queries: own };
            batch.seed(plan, queries)?;
            target.search(queries, entries.clone(), false, &mut batch)?;
            progress.add((entries.len() * by_rank.len()) as u64);
            Ok(())
        })
    })
}

/// Calls `emit` with each row's key, and the key and distance of each of its `k` nearest rows in `against`, or
/// without that of its `k` nearest others.
pub fn neighbors(
    join: &Join,
    rows: &RowSet,
    against: Option<&RowSet>,
    k: usize,
    emit: &mut dyn FnMut(i64, i64, f64),
) -> Result<()> {
    let plan = &join.plan;
    let targets = against.unwrap_or(rows);
    // A row may find itself. Copies share their search, so each leaves itself out only afterwards.
    let depth = (k + usize::from(against.is_none())).min(targets.len as usize);
    if k == 0 || depth == 0 {
        return Ok(());
    }
    let per_round = depth.min(plan.budget.state / size_of::<Neighbor>() / 2);
    let at_once = plan.budget.state / (size_of::<Nearest>() + per_round * size_of::<Neighbor>());
    let rounds = depth.div_ceil(per_round) as u64;
    let progress = Progress::new((rows.entries() * targets.entries()).saturating_mul(rounds));
    // A lone target is built once. Several are built again for each group of queries.
    let lone_block = (targets.blocks.len() == 1).then(|| join.load(&targets.blocks[0]));
    let lone = lone_block.as_ref().map(|block| Target::new(plan, block)).transpose()?;

    for queries in &rows.blocks {
        let queries = join.load(queries);
        let mut emitted = vec![0u32; queries.members.len()];
        for first in (0..queries.entries.len()).step_by(at_once) {
            let entries = first..queries.entries.len().min(first + at_once);
            let mut nearest: Vec<Nearest> = entries.clone().map(|_| Nearest::default()).collect();
            for earlier in (0..depth).step_by(per_round) {
                let round = Round { earlier, wanted: per_round.min(depth - earlier) };
                nearest.iter_mut().try_for_each(|own| own.best.try_reserve_exact(round.wanted))?;
                let mut meet = |target: &Target| {
                    meet(plan, target, (&queries, entries.clone()), round, &mut nearest, &progress)
                };
                match &lone {
                    Some(target) => meet(target)?,
                    None => (targets.blocks.iter())
                        .try_for_each(|block| meet(&Target::new(plan, &join.load(block))?))?,
                }
                for (entry, own) in entries.clone().zip(&mut nearest) {
                    let mut found = std::mem::take(&mut own.best).into_vec();
                    runtime::sort_by_key(&mut found, |&neighbor| neighbor);
                    own.after = found.last().copied().or(own.after);
                    let counts = &mut emitted[queries.member_range(entry)];
                    for (row, count) in queries.members_of(entry).iter().zip(counts) {
                        let others = found.iter().filter(|b| against.is_some() || b.1 != row.key);
                        for &neighbor in others.take(k - *count as usize) {
                            runtime::poll();
                            emit(row.key, neighbor.1, distance_of(neighbor));
                            *count += 1;
                        }
                    }
                }
            }
        }
    }
    Ok(())
}
