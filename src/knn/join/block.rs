//! A block: rows with consecutive keys. Rows whose vectors have the same bytes share an *entry*, so that
//! copies are compared once.

use std::borrow::Cow;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::spill::{Shelf, Shelved};
use crate::error::Result;
use crate::kernel::{Metric, Size};
use crate::knn::segment::batch;
use crate::knn::segment::class::Class;
use crate::knn::segment::inverted::MAX_ROWS;
use crate::vector::View;

/// What a target takes for an entry and for each of its non-zeros, if it has tiles.
const ENTRY_WEIGHT: usize = 384;
const NONZERO_WEIGHT: usize = 24;
/// What a row takes while its block is being made.
const MEMBER_WEIGHT: usize = 64;
/// Offsets in a block then fit in 32 bits.
const MAX_WEIGHT: usize = 1 << 30;

/// A row of a block.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Member {
    pub key: i64,
    /// Its place among all rows of its set, which are in the order of their keys.
    pub number: u32,
    entry: u32,
}

/// A distinct vector of a block.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Entry {
    size: f64,
    value: [u32; 2],
    members: [u32; 2],
    pub nonzeros: u32,
    /// Its place among the entries in the order of their least keys.
    pub rank: u16,
    is_exact: u8,
    is_whole: u8,
}

impl Entry {
    #[inline]
    pub fn size(&self) -> Size {
        Size { value: self.size, is_exact: self.is_exact != 0, is_whole: self.is_whole != 0 }
    }
}

fn range([start, end]: [u32; 2]) -> Range<usize> {
    start as usize..end as usize
}

/// Whether a value is worth reading non-zero by non-zero: it is mostly zeros, and not a few long runs.
pub fn is_sparse(v: &View, nonzeros: u32) -> bool {
    nonzeros <= v.dims() / 4 && nonzeros as usize <= 2 * v.as_bytes().len()
}

pub struct Block<'a> {
    /// By class, and within each by size.
    pub entries: Cow<'a, [Entry]>,
    /// Each class, and its entries.
    pub classes: &'a [(Class, Range<usize>)],
    /// By entry, and within each by key.
    pub members: Cow<'a, [Member]>,
    values: Cow<'a, [u8]>,
}

impl Block<'_> {
    #[inline]
    pub fn view(&self, entry: usize) -> View<'_> {
        View::new(&self.values[range(self.entries[entry].value)]).expect("it was read before")
    }

    /// Where an entry's rows are among [`Self::members`].
    #[inline]
    pub fn member_range(&self, entry: usize) -> Range<usize> {
        range(self.entries[entry].members)
    }

    #[inline]
    pub fn members_of(&self, entry: usize) -> &[Member] {
        &self.members[self.member_range(entry)]
    }

    /// The entries, in the order of their least keys.
    pub fn by_rank(&self) -> Vec<u16> {
        let mut entries = vec![0; self.entries.len()];
        (0..).zip(&*self.entries).for_each(|(number, e)| entries[usize::from(e.rank)] = number);
        entries
    }

    pub fn bytes(&self) -> usize {
        self.values.len() + size_of_val(&*self.entries) + size_of_val(&*self.members)
    }
}

pub struct ShelvedBlock {
    pub entry_count: usize,
    entries: Shelved<Entry>,
    classes: Vec<(Class, Range<usize>)>,
    members: Shelved<Member>,
    values: Shelved<u8>,
}

impl ShelvedBlock {
    pub fn load(&self, shelf: &Shelf) -> Block<'_> {
        Block {
            entries: shelf.get(&self.entries),
            classes: &self.classes,
            members: shelf.get(&self.members),
            values: shelf.get(&self.values),
        }
    }
}

#[derive(Default)]
pub struct BlockBuilder {
    entries: Vec<(Class, Entry)>,
    members: Vec<Member>,
    values: Vec<u8>,
    /// An entry for each hash of a value.
    seen: FxHashMap<u64, u32>,
    weight: usize,
}

impl BlockBuilder {
    /// Keys rise. A copy shares its original's entry if `may_share` agrees. True if the row got a new one.
    pub fn push(
        &mut self,
        metric: Metric,
        (key, number): (i64, u32),
        v: &View,
        may_share: impl FnOnce() -> bool,
    ) -> Result<bool> {
        let bytes = v.as_bytes();
        let next = self.entries.len() as u32;
        let seen = *self.seen.entry(xxh3_64(bytes)).or_insert(next);
        let is_copy = seen != next
            && self.values[range(self.entries[seen as usize].1.value)] == *bytes
            && may_share();
        self.members.push(Member { key, number, entry: if is_copy { seen } else { next } });
        self.weight += MEMBER_WEIGHT;
        if is_copy {
            return Ok(false);
        }
        let start = self.values.len() as u32;
        self.values.try_reserve(bytes.len())?;
        self.values.extend_from_slice(bytes);
        let size = metric.size(v);
        let entry = Entry {
            size: size.value,
            value: [start, self.values.len() as u32],
            members: [0; 2],
            nonzeros: v.nnz(),
            rank: next as u16,
            is_exact: size.is_exact.into(),
            is_whole: size.is_whole.into(),
        };
        self.weight += bytes.len()
            + match is_sparse(v, entry.nonzeros) {
                true => ENTRY_WEIGHT + NONZERO_WEIGHT * entry.nonzeros as usize,
                // A segment is built in twice its weight, and then copied to its pages.
                false => 3 * batch::weight(bytes),
            };
        self.entries.push((Class::of(v), entry));
        Ok(true)
    }

    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    /// Whether a target of these rows would take all of `memory`.
    pub fn is_full(&self, memory: usize) -> bool {
        self.entries.len() == MAX_ROWS || self.weight >= memory.min(MAX_WEIGHT)
    }

    pub fn finish(self, shelf: &Shelf) -> ShelvedBlock {
        let Self { mut entries, mut members, values, .. } = self;
        // Sizes are not negative, so their bits sort as they do.
        entries.sort_unstable_by_key(|(class, entry)| (*class, entry.size.to_bits(), entry.rank));
        let mut classes = Vec::<(Class, Range<usize>)>::new();
        for alike in entries.chunk_by(|a, b| a.0 == b.0) {
            let start = classes.last().map_or(0, |last| last.1.end);
            classes.push((alike[0].0, start..start + alike.len()));
        }
        let mut entries: Vec<Entry> = entries.into_iter().map(|(_, entry)| entry).collect();
        let mut places = vec![0; entries.len()];
        (0..).zip(&entries).for_each(|(place, entry)| places[usize::from(entry.rank)] = place);
        members.iter_mut().for_each(|member| member.entry = places[member.entry as usize]);
        crate::runtime::sort_by_key(&mut members, |member| (member.entry, member.number));
        let mut start = 0;
        for (entry, own) in entries.iter_mut().zip(members.chunk_by(|a, b| a.entry == b.entry)) {
            entry.members = [start, start + own.len() as u32];
            start += own.len() as u32;
        }
        ShelvedBlock {
            entry_count: entries.len(),
            entries: shelf.put(entries),
            classes,
            members: shelf.put(members),
            values: shelf.put(values),
        }
    }
}
