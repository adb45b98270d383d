//! Clusters of the graph that links the rows within a distance. Both methods build a forest over the rows'
//! numbers, and a cluster takes the key of its root.

use bytemuck::cast_slice;

use super::block::Member;
use super::links::{Wanted, each_link};
use super::rows::{Join, RowSet};
use super::spill::PagedArray;
use crate::error::Result;
use crate::{bail, runtime};

#[derive(Clone, Copy)]
pub enum Method {
    /// Connected components, or single linkage. The root is the least key.
    Components,
    /// D. Butina, "Unsupervised data base clustering based on Daylight's fingerprint and Tanimoto
    /// similarity", 1999. The root is the centre.
    Butina,
}

impl Method {
    pub fn named(name: &str) -> Result<Self> {
        match name.to_ascii_lowercase().as_str() {
            "components" => Ok(Self::Components),
            "butina" => Ok(Self::Butina),
            _ => bail!(
                InvalidParameter,
                "unknown method \"{name}\": the methods are components, butina"
            ),
        }
    }

    /// The row that stands for all of an entry's: the one that could be their root.
    fn leader(self, copies: &[Member]) -> u32 {
        match self {
            Self::Components => copies[0].number,
            Self::Butina => copies[copies.len() - 1].number,
        }
    }
}

/// Each row's parent, exclusive-ored with the row, so that all start as roots.
struct Parents<'a>(PagedArray<'a, u32>);

impl Parents<'_> {
    fn of(&mut self, row: u32) -> u32 {
        self.0.get(row) ^ row
    }

    fn set(&mut self, row: u32, parent: u32) {
        *self.0.at(row) = parent ^ row;
    }

    /// It halves the path on the way.
    fn root(&mut self, mut row: u32) -> u32 {
        loop {
            let parent = self.of(row);
            let above = self.of(parent);
            if above == parent {
                return parent;
            }
            self.set(row, above);
            row = above;
        }
    }
}

fn components(join: &Join, rows: &RowSet, within: f64, parents: &mut Parents) -> Result<()> {
    each_link(join, (rows, None), within, Wanted::Spanning, |a, b, _| {
        let [a, b] = [a, b].map(|copies| parents.root(Method::Components.leader(copies)));
        parents.set(a.max(b), a.min(b));
    })
}

/// Rows take turns, those with the most neighbours first, and among equals, as in RDKit, the last. A row that is
/// in no cluster at its turn becomes a centre, and takes its neighbours that are in none.
///
/// So a link matters only at the turn of its earlier row. The links wait on the shelf until the neighbours are
/// counted, and are then sorted by that turn.
fn butina(join: &Join, rows: &RowSet, within: f64, parents: &mut Parents) -> Result<()> {
    let budget = join.plan.budget;
    let leader = |copies: &[Member]| Method::Butina.leader(copies);
    // With the row itself.
    let mut counts = PagedArray::<u32>::new(&join.shelf, rows.len, budget.state / 3);
    each_entry(join, rows, |copies| *counts.at(leader(copies)) = copies.len() as u32);

    let chunk_len = budget.state / 3 / size_of::<(i64, u32)>();
    let mut chunks = Vec::new();
    let mut links = Vec::<[u32; 2]>::new();
    each_link(join, (rows, None), within, Wanted::All, |a, b, _| {
        *counts.at(leader(a)) += b.len() as u32;
        *counts.at(leader(b)) += a.len() as u32;
        links.push([leader(a), leader(b)]);
        if links.len() == chunk_len {
            chunks.push(join.shelf.put(std::mem::take(&mut links)));
        }
    })?;
    chunks.push(join.shelf.put(links));

    // The inverted count and number, as an `i64` that sorts as they do.
    let mut turn = |row: u32| (u64::from(counts.get(row)) << 32 | u64::from(row)) as i64 ^ i64::MAX;
    let row_of = |turn: i64| !turn as u32;
    let mut sort = join.shelf.temporary.sort(budget.sort);
    let chunk_count = chunks.len();
    for (number, chunk) in chunks.into_iter().enumerate() {
        runtime::progress(format!("rlevec: sorting pairs, {}% done", 100 * number / chunk_count));
        let by_turn = |(step, link): (usize, &[u32; 2])| {
            runtime::poll_at(step);
            let [a, b] = link.map(&mut turn);
            (a.min(b), row_of(a.max(b)))
        };
        let mut links: Vec<_> = join.shelf.get(&chunk).iter().enumerate().map(by_turn).collect();
        runtime::sort_by_key(&mut links, |&link| link);
        for own in links.chunk_by(|a, b| a.0 == b.0) {
            runtime::poll();
            sort.add(own[0].0, cast_slice(&Vec::from_iter(own.iter().map(|link| link.1))))?;
        }
    }
    sort.finish(&mut |turn, later| {
        let row = row_of(turn);
        if parents.of(row) == row {
            for other in later.as_chunks().0.iter().map(|other| u32::from_ne_bytes(*other)) {
                if parents.of(other) == other {
                    parents.set(other, row);
                }
            }
        }
        Ok(())
    })
}

fn each_entry(join: &Join, rows: &RowSet, mut visit: impl FnMut(&[Member])) {
    for block in &rows.blocks {
        let block = join.load(block);
        (0..block.entries.len()).for_each(|entry| visit(block.members_of(entry)));
    }
}

/// Calls `emit` with each row's key and its cluster's, in the order of the keys. `rows` were read with
/// `within` as their `linked_within`.
pub fn clusters(
    join: &Join,
    rows: &RowSet,
    within: f64,
    method: Method,
    emit: &mut dyn FnMut(i64, i64),
) -> Result<()> {
    let memory = join.plan.budget.state / 3;
    let mut parents = Parents(PagedArray::new(&join.shelf, rows.len, memory));
    match method {
        Method::Components => components(join, rows, within, &mut parents)?,
        Method::Butina => butina(join, rows, within, &mut parents)?,
    }
    let mut keys = PagedArray::<i64>::new(&join.shelf, rows.len, join.plan.budget.target);
    each_entry(join, rows, |copies| {
        let leader = method.leader(copies);
        for copy in copies {
            runtime::poll();
            *keys.at(copy.number) = copy.key;
            if copy.number != leader {
                parents.set(copy.number, leader);
            }
        }
    });
    for row in 0..rows.len {
        runtime::poll();
        emit(keys.get(row), keys.get(parents.root(row)));
    }
    Ok(())
}
