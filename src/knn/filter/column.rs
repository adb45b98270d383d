//! One filter column of one segment, and the masks that conditions on it give.
//!
//! The column lists the segment's rows in the order of their keys, with NULLs last. A row's place in that
//! list is its *rank*, so a range of keys is a range of ranks, which the [dictionary](super::dictionary)
//! finds. A short range is read from the list. For long ones, the list is cut into [`BINS`] equal parts,
//! and each cut has a bitmap of all rows before it. The rows between two ranks are then the exclusive or
//! of the two nearest bitmaps, and of the few rows between each rank and its cut. This is a binned bitmap
//! index with range encoding (Chan and Ioannidis, "Bitmap index design and evaluation", 1998).
//!
//! Layout: the rows by rank (u16); the dictionary; each cut's bitmap (u64 for each group).

use std::ops::Range;

use bytemuck::cast_slice;
use serde::{Deserialize, Serialize};

use super::condition::{Condition, KeyRange};
use super::dictionary::{self, Dictionary};
use crate::error::Result;
use crate::knn::GROUP;
use crate::knn::ranges::{intersection, joined};
use crate::knn::segment::Segment;
use crate::knn::segment::mask::RowMask;
use crate::knn::storage::store::{Store, damaged};
use crate::runtime;

/// Their bitmaps take under a byte for each row, and leave at most an eighth of the rows to read.
const BINS: usize = 8;
const MIN_BIN_ROWS: usize = 1024;
/// The directory holds this many bytes of a column's least and greatest key.
const BOUND_BYTES: usize = 40;
/// Room for any row number, so that none needs a bounds check.
const WORDS: usize = (1 << 16) / GROUP;

/// What the directory holds of a column. It tells, without a page being read, that a segment has no
/// row for a condition.
#[derive(Clone, Serialize, Deserialize)]
pub struct FilterColumn {
    rows_at: usize,
    bitmaps_at: usize,
    pub(super) not_null: usize,
    /// The start of the least key, and of the greatest.
    least: Vec<u8>,
    greatest: Vec<u8>,
    pub(super) dictionary: dictionary::Shape,
}

fn start_of(key: &[u8]) -> &[u8] {
    &key[..key.len().min(BOUND_BYTES)]
}

fn bin_rows(rows: usize) -> usize {
    rows.div_ceil(BINS).max(MIN_BIN_ROWS)
}

#[inline(always)]
fn toggle(words: &mut [u64; WORDS], rows: &[u16]) {
    for row in rows.iter().map(|&row| usize::from(row)) {
        words[row / GROUP] ^= 1 << (row % GROUP);
    }
}

/// With NULLs last, and equal keys in the order of their rows. As in PostgreSQL's abbreviated keys, the start of
/// each key is sorted as a number, which decides all but ties between longer keys.
fn rows_by_key(keys: &[Option<&[u8]>]) -> Vec<u16> {
    const START: usize = size_of::<u64>();
    let abbreviated = |key: Option<&[u8]>| {
        let Some(key) = key else { return (true, 0, 0) };
        let start = std::array::from_fn(|k| key.get(k).copied().unwrap_or(0));
        (false, u64::from_be_bytes(start), key.len().min(START + 1) as u8)
    };
    let mut rows: Vec<_> = keys.iter().map(|&key| abbreviated(key)).zip(0u16..).collect();
    rows.sort_unstable();
    for ties in rows.chunk_by_mut(|a, b| a.0 == b.0) {
        let ((_, _, len), _) = ties[0];
        if usize::from(len) > START {
            ties.sort_by_key(|&(_, row)| {
                runtime::poll();
                keys[usize::from(row)]
            });
        }
    }
    rows.into_iter().map(|(_, row)| row).collect()
}

impl FilterColumn {
    /// Appends a column with each row's key to `bytes`, which start at `at` in their segment.
    pub fn write(keys: &[Option<&[u8]>], at: usize, bytes: &mut Vec<u8>) -> Result<Self> {
        let by_rank = rows_by_key(keys);
        let sorted: Vec<&[u8]> = by_rank.iter().map_while(|&row| keys[usize::from(row)]).collect();
        let [least, greatest] = [sorted.first(), sorted.last()]
            .map(|key| start_of(key.copied().unwrap_or_default()).to_vec());

        let rows_at = at + bytes.len();
        bytes.extend_from_slice(cast_slice(&by_rank));
        let dictionary =
            dictionary::write(&sorted, shared_start(&least, &greatest).len(), at, bytes)?;
        let bitmaps_at = at + bytes.len();
        let mut words = [0; WORDS];
        for bin in by_rank[..keys.len() - 1].chunks_exact(bin_rows(keys.len())) {
            toggle(&mut words, bin);
            bytes.extend_from_slice(cast_slice(&words[..keys.len().div_ceil(GROUP)]));
        }
        Ok(Self { rows_at, bitmaps_at, not_null: sorted.len(), least, greatest, dictionary })
    }

    /// What all keys start with.
    pub(super) fn prefix(&self) -> &[u8] {
        shared_start(&self.least, &self.greatest)
    }

    /// If true, no key is below `key`.
    pub(super) fn starts_from(&self, key: &[u8]) -> bool {
        *key <= *self.least
    }

    /// If true, every key is below `key`.
    pub(super) fn ends_before(&self, key: &[u8]) -> bool {
        self.not_null == 0 || *start_of(key) > *self.greatest
    }

    /// Those of the sorted `ranges` that may have a key of this column.
    fn touching<'a>(&self, ranges: &'a [KeyRange]) -> &'a [KeyRange] {
        let ranges = &ranges[ranges.partition_point(|range| range.ends_by(&self.least))..];
        &ranges[..ranges.partition_point(|range| !self.ends_before(&range.start))]
    }

    fn may_pass(&self, rows: usize, condition: &Condition) -> bool {
        condition.takes_null && self.not_null < rows
            || !self.touching(&condition.certain).is_empty()
            || condition.doubtful.iter().any(|(ranges, _)| !self.touching(ranges).is_empty())
    }

    /// The ranks of the rows that pass, [`joined`].
    fn ranks(
        &self,
        store: &impl Store,
        segment: &Segment,
        condition: &Condition,
    ) -> Result<Vec<Range<usize>>> {
        let mut dictionary = Dictionary::new(store, &segment.blob, self);
        let mut ranks = Vec::from_iter(condition.takes_null.then_some(self.not_null..segment.rows));
        for range in self.touching(&condition.certain) {
            runtime::poll();
            let [start, end] = dictionary.locate(range)?;
            ranks.push(start.rank..end.rank);
        }
        if let Some((ranges, test)) = &condition.doubtful {
            for range in self.touching(ranges) {
                let [start, end] = dictionary.locate(range)?;
                dictionary.each_key(start.key..end.key, |key, own| {
                    ranks.extend(test(key).then_some(own))
                })?;
            }
        }
        Ok(joined(ranks))
    }

    /// A bit for each row with one of these ranks, which do not overlap. Bits past the last row are undefined.
    fn bitmap(
        &self,
        store: &impl Store,
        segment: &Segment,
        ranks: &[Range<usize>],
    ) -> Result<[u64; WORDS]> {
        let bin = bin_rows(segment.rows);
        let nearest_cut = |rank: usize| {
            let below = rank / bin * bin;
            let above = (below + bin).min(segment.rows);
            if rank - below < above.saturating_sub(rank) { below } else { above }
        };
        let mut words = [0; WORDS];
        let mut listed = Vec::new();
        let mut scratch = Vec::<u64>::new();
        for range in ranks {
            let ends = [range.start, range.end].map(|rank| (rank, nearest_cut(rank)));
            let corrections = ends.map(|(rank, cut)| rank.min(cut)..rank.max(cut));
            // A bitmap takes about as long as a listed row for each of its words.
            if range.len() <= corrections[0].len() + corrections[1].len() + 2 * segment.groups() {
                listed.push(range.clone());
                continue;
            }
            listed.extend(corrections);
            for (_, cut) in ends {
                if cut == segment.rows {
                    words.iter_mut().for_each(|word| *word = !*word);
                } else if cut > 0 {
                    let at = self.bitmaps_at + (cut / bin - 1) * 8 * segment.groups();
                    let before =
                        segment.blob.read_into(store, at, segment.groups(), &mut scratch)?;
                    words.iter_mut().zip(before).for_each(|(word, before)| *word ^= before);
                }
            }
        }
        let bytes =
            |ranks: Range<usize>| self.rows_at + 2 * ranks.start..self.rows_at + 2 * ranks.end;
        let listed: Vec<_> = listed.into_iter().map(bytes).collect();
        toggle(&mut words, segment.blob.gather(store, &listed, &mut Vec::new())?);
        Ok(words)
    }

    /// Every key of the column, for a merge or a check.
    pub fn read_all(&self, store: &impl Store, segment: &Segment) -> Result<RowKeys> {
        let by_rank: Vec<u16> = segment.blob.read_vec(store, self.rows_at, segment.rows)?;
        let mut all = RowKeys { bytes: Vec::new(), places: vec![None; segment.rows] };
        let dictionary = Dictionary::new(store, &segment.blob, self);
        dictionary.each_key(0..self.dictionary.keys, |key, ranks| {
            let place = all.bytes.len()..all.bytes.len() + key.len();
            all.bytes.extend_from_slice(key);
            for &row in by_rank.get(ranks).unwrap_or_default() {
                if let Some(slot) = all.places.get_mut(usize::from(row)) {
                    *slot = Some(place.clone());
                }
            }
        })?;
        if all.places.iter().flatten().count() != self.not_null {
            return Err(damaged(format!(
                "segment {} has a filter column that lacks rows",
                segment.blob.id
            )));
        }
        Ok(all)
    }
}

fn shared_start<'a>(a: &'a [u8], b: &[u8]) -> &'a [u8] {
    &a[..a.iter().zip(b).take_while(|(a, b)| a == b).count()]
}

/// A column's keys by row.
pub struct RowKeys {
    bytes: Vec<u8>,
    places: Vec<Option<Range<usize>>>,
}

impl RowKeys {
    pub fn of(&self, row: usize) -> Option<&[u8]> {
        self.places[row].clone().map(|place| &self.bytes[place])
    }
}

impl Segment {
    /// False if the directory alone shows that no row passes.
    pub fn may_pass(&self, conditions: &[Condition]) -> bool {
        conditions.iter().all(|condition| {
            let column = self.filters.columns.get(condition.column);
            column.is_none_or(|column| column.may_pass(self.rows, condition))
        })
    }

    /// The rows that pass every condition.
    pub fn mask(&self, store: &impl Store, conditions: &[Condition]) -> Result<RowMask> {
        // Conditions on one column, such as the two ends of a BETWEEN, meet before any row is read.
        let mut narrowed = Vec::<(usize, Vec<Range<usize>>)>::new();
        for condition in conditions {
            let Some(column) = self.filters.columns.get(condition.column) else {
                return Err(damaged(format!("segment {} lacks a filter column", self.blob.id)));
            };
            let ranks = column.ranks(store, self, condition)?;
            if ranks.is_empty() {
                return Ok(RowMask::none(self.rows));
            }
            match narrowed.iter_mut().find(|(number, _)| *number == condition.column) {
                Some((_, earlier)) => *earlier = intersection(earlier, &ranks),
                None => narrowed.push((condition.column, ranks)),
            }
        }
        let mut mask = RowMask::all(self.rows);
        for (number, ranks) in narrowed {
            if mask.count() > 0 && ranks.first() != Some(&(0..self.rows)) {
                let words = self.filters.columns[number].bitmap(store, self, &ranks)?;
                mask = mask.and(|group| words[group]);
            }
        }
        Ok(mask)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn keys_sort_as_their_bytes_whatever_their_length() {
        let keys = ["12345678b", "a\0", "12345678a", "a", "", "12345678", "a"]
            .map(|key| Some(key.as_bytes()));
        assert_eq!(super::rows_by_key(&[&[None], &keys[..]].concat()), [5, 6, 3, 1, 4, 7, 2, 0]);
    }
}
