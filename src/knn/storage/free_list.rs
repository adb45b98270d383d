//! The free blocks, as ranges on the meta page: their count, then each one's start and end, the lowest
//! last. Inserts and merges all take from here before they extend the file.

use std::ops::Range;

use crate::knn::ranges::joined;

const ENTRY: usize = 8;

pub struct FreeList<'a>(&'a mut [u8]);

pub fn single(block: u32) -> Range<u32> {
    block..block + 1
}

fn word(bytes: &[u8], at: usize) -> u32 {
    bytemuck::pod_read_unaligned(&bytes[at..at + 4])
}

fn capacity(bytes: &[u8]) -> usize {
    bytes.len() / ENTRY - 1
}

fn count(bytes: &[u8]) -> usize {
    (word(bytes, 0) as usize).min(capacity(bytes))
}

fn range(bytes: &[u8], number: usize) -> Range<u32> {
    word(bytes, ENTRY * (number + 1))..word(bytes, ENTRY * (number + 1) + 4)
}

pub fn is_empty(bytes: &[u8]) -> bool {
    count(bytes) == 0
}

pub fn ranges(bytes: &[u8]) -> Vec<Range<u32>> {
    (0..count(bytes)).map(|number| range(bytes, number)).collect()
}

impl<'a> FreeList<'a> {
    pub fn new(bytes: &'a mut [u8]) -> Self {
        Self(bytes)
    }

    fn set(&mut self, entry: usize, words: [u32; 2]) {
        self.0[ENTRY * entry..][..ENTRY].copy_from_slice(bytemuck::bytes_of(&words));
    }

    /// Up to `most` of the lowest blocks, side by side.
    pub fn take(&mut self, most: usize) -> Option<Range<u32>> {
        let count = count(self.0);
        let lowest = range(self.0, count.checked_sub(1)?);
        let end = lowest.start + lowest.len().min(most) as u32;
        if end < lowest.end {
            self.set(count, [end, lowest.end]);
        } else {
            self.set(count, [0, 0]);
            self.set(0, [count as u32 - 1, 0]);
        }
        Some(lowest.start..end)
    }

    /// If the ranges are too many, the shortest are left out, to be found again later.
    pub fn give(&mut self, freed: impl Iterator<Item = Range<u32>>) {
        let mut all = joined(ranges(self.0).into_iter().chain(freed).collect());
        if all.len() > capacity(self.0) {
            all.sort_by_key(|range| std::cmp::Reverse(range.len()));
            all.truncate(capacity(self.0));
            all.sort_unstable_by_key(|range| range.start);
        }
        self.0.fill(0);
        self.set(0, [all.len() as u32, 0]);
        (1..)
            .zip(all.into_iter().rev())
            .for_each(|(entry, range)| self.set(entry, [range.start, range.end]));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_joins_neighbours_keeps_the_longest_and_hands_out_the_lowest() {
        let mut bytes = [0; 3 * ENTRY];
        let mut free_list = FreeList::new(&mut bytes);
        free_list.give([20..24, 9..10, 5..7, 3..5].into_iter());
        assert_eq!([3, 3, 9].map(|most| free_list.take(most).unwrap()), [3..6, 6..7, 20..24]);
        assert_eq!(free_list.take(1), None);
    }
}
