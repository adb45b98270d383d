//! Adding up a bound on each row's overlap with the query, in small whole numbers.
//!
//! This is MaxScore, term at a time (Turtle and Flood, "Query evaluation: strategies and optimizations",
//! 1995). Lists of varied values come first. Then come the [`Postings`] whose rows all gain the same:
//! bitmaps, and lists of one value, from the rarest on. Once those that are left could lift only a few
//! rows to their threshold, they are not read whole, but probed for just these rows, while any remain.
//!
//! A count is never below the overlap that it stands for: [`Units`] rounds each term up, a negative
//! term counts as nothing, and a sum that overflows stays at the greatest count, which passes any threshold.

use std::ops::Range;

use super::accumulate::{CELLS, Count, add_bitmaps, add_listed, add_postings, greatest};
use super::layout::{BLOCK, Bits, LANES, MAX_ROWS, Term, groups_of, place};
use super::read::InvertedIndex;
use crate::error::Result;
use crate::kernel::OverlapKind;
use crate::knn::IndexMetric;
use crate::knn::segment::mask::{RowMask, bits};
use crate::knn::storage::blob::HELD_PAGES;
use crate::knn::storage::prefetch::{LINE, Prefetcher};
use crate::knn::storage::store::{PAYLOAD, Store};
use crate::runtime;
use crate::simd::dense::bit_mask;
use crate::simd::{prefetch_far, vectorized};

/// Probing a bitmap for more rows than this is no faster than adding it up.
pub const FEW_ROWS: usize = 384;
/// Postings that are added in one pass, at least, and at most in a segment of the largest size.
const PASS: Range<usize> = 3..32;
/// Postings that memory is asked for before their turn.
const LOOK_AHEAD: usize = 3;
/// The threshold of a block that cannot matter.
pub const OUT_OF_REACH: u32 = u32::MAX;

/// How an overlap becomes a count.
#[derive(Clone, Copy)]
pub struct Units {
    pub per_overlap: f32,
    /// The count is the overlap itself. Otherwise each term is rounded up.
    pub is_exact: bool,
}

impl Units {
    #[inline(always)]
    fn of(self, term: f32) -> u32 {
        let count = term * self.per_overlap * if self.is_exact { 1.0 } else { 1.00001 };
        let count = if count > 0.0 { count } else { 0.0 };
        let count = if count < 65_535.0 { count } else { 65_535.0 };
        // The sum's last bits are the nearest whole number, which a cast would give more slowly.
        ((count + 8_388_608.0).to_bits() & 0xffff) + u32::from(!self.is_exact)
    }
}

struct Postings {
    /// Where it starts in the segment.
    at: usize,
    is_bitmap: bool,
    weight: u32,
    /// For a bitmap, roughly.
    rows: u32,
}

impl Postings {
    /// A bitmap's bytes for these blocks, or the whole list.
    fn range(&self, blocks: &Range<usize>) -> Range<usize> {
        match self.is_bitmap {
            true => self.at + LANES * blocks.start..self.at + LANES * blocks.end,
            false => self.at..self.at + 2 * self.rows as usize,
        }
    }
}

/// Allocating these for each segment would cost more than using them.
#[derive(Default)]
pub struct Buffers {
    varied: Vec<u32>,
    bitmaps: Vec<Bits>,
}

impl Buffers {
    pub fn bytes(&self) -> usize {
        4 * self.varied.len() + LANES * self.bitmaps.len()
    }
}

/// A row, and its count.
pub type Candidate = (u16, u32);

pub struct Accumulator<'a, C> {
    index: &'a InvertedIndex<'a>,
    counts: &'a mut [C; CELLS],
    buffers: &'a mut Buffers,
    /// Not yet added; the last is next.
    remaining: Vec<Postings>,
    may_overflow: bool,
}

impl<'a, C: Count> Accumulator<'a, C> {
    /// Adds up the lists of varied values. `query` has the query's terms, and its value in each.
    pub fn new(
        store: &impl Store,
        index: &'a InvertedIndex<'a>,
        query: &[(Term, f32)],
        metric: IndexMetric,
        units: Units,
        counts: &'a mut [C; CELLS],
        buffers: &'a mut Buffers,
    ) -> Result<Self> {
        let mut remaining = Vec::with_capacity(query.len());
        let mut varied = Vec::with_capacity(query.len());
        let mut values = Vec::with_capacity(query.len());
        let kind = metric.overlap_kind();
        let weight = |value: f32, q: f32| units.of(kind.overlap(value, q) as f32);
        for &(term, q) in query {
            if term.levels == 0 && term.value_bytes() == 0 {
                let (at, weight) = (index.data_at(&term), weight(term.first, q));
                remaining.extend((weight > 0).then_some(Postings {
                    at,
                    is_bitmap: false,
                    weight,
                    rows: term.listed.into(),
                }));
            // A term with levels has no negative value, so it shares no product or magnitude with one.
            } else if q > 0.0 || term.levels == 0 || kind == OverlapKind::Matches {
                varied.push(term);
                values.push(q);
            }
        }
        let varied = index.load(store, &varied, &mut buffers.varied)?;
        let is_varied = varied.iter().any(|loaded| !loaded.rows.is_empty());
        counts[..index.blocks() * BLOCK].fill(C::zeroed());
        for (loaded, q) in varied.iter().zip(values) {
            runtime::poll();
            vectorized(
                #[inline(always)]
                || match kind {
                    OverlapKind::Magnitudes => add_listed(counts, loaded, |value| {
                        units.of(OverlapKind::Magnitudes.overlap(value, q) as f32)
                    }),
                    OverlapKind::Matches => add_listed(counts, loaded, |value| weight(value, q)),
                    OverlapKind::Products => {
                        add_listed(counts, loaded, |value| units.of(value * q))
                    }
                },
            );
            let mut below = 0;
            // Products and magnitudes rise with the value. But any value below a bound may be a match.
            let may_match = kind == OverlapKind::Matches && loaded.term.has_bounds();
            let weights = loaded.levels().map(|level| weight(if may_match { q } else { level }, q));
            for (depth, up_to) in weights.enumerate() {
                let at = index.bitmap_at(usize::from(loaded.term.first_bitmap) + depth);
                let (weight, rows) =
                    (up_to.saturating_sub(below), u32::from(loaded.term.marked) >> (2 * depth));
                remaining.extend((weight > 0).then_some(Postings {
                    at,
                    is_bitmap: true,
                    weight,
                    rows,
                }));
                below += weight;
            }
        }
        remaining.sort_by_cached_key(|postings| {
            std::cmp::Reverse((postings.rows << 16) / postings.weight)
        });
        let may_overflow = is_varied
            || remaining.iter().map(|postings| u64::from(postings.weight)).sum::<u64>()
                > C::MOST.into();
        Ok(Self { index, counts, buffers, remaining, may_overflow })
    }

    fn unread_weight(&self) -> u32 {
        self.remaining.iter().fold(0, |sum, postings| sum.saturating_add(postings.weight))
    }

    /// Adds the next `count` postings to these blocks.
    fn add_next(&mut self, store: &impl Store, count: usize, blocks: &Range<usize>) -> Result<()> {
        let mut next = self.remaining.split_off(self.remaining.len().saturating_sub(count));
        next.sort_unstable_by_key(|postings| postings.at);
        let (lists, bitmaps) = next.split_at(next.partition_point(|postings| !postings.is_bitmap));
        let (blob, mut stretches) = (self.index.blob, Vec::with_capacity(2 * next.len()));
        let ranges: Vec<_> = next.iter().map(|postings| postings.range(blocks)).collect();
        let (soon, later) = ranges.split_at(LOOK_AHEAD.min(lists.len()));
        blob.prefetch(store, soon);
        blob.each_address(store, later, |start, len| stretches.push((start, len)));
        // These may be probed for a few rows next.
        for postings in self.remaining.iter().rev().take(PASS.end) {
            prefetch_far(
                blob.payload_address(store, postings.at / PAYLOAD).wrapping_add(PAYLOAD - LINE),
            );
        }
        let mut prefetcher = Prefetcher::new(stretches);
        for (list, range) in lists.iter().zip(&ranges) {
            let (counts, weight) = (&mut *self.counts, C::of(list.weight));
            blob.each_part(store, range.clone(), |rows| match self.may_overflow {
                true => add_postings(counts, rows, &mut prefetcher, |count| count.plus(weight)),
                false => {
                    add_postings(counts, rows, &mut prefetcher, |count| count.plus_in_range(weight))
                }
            })?;
        }
        let counts = &mut self.counts.as_chunks_mut().0.as_chunks_mut().0[blocks.clone()];
        let mut add = |bitmaps: &[(&[Bits], C)]| {
            vectorized(
                #[inline(always)]
                || add_bitmaps(counts, bitmaps),
            )
        };
        if self.index.shape.bitmaps.have_own_pages() {
            for held in bitmaps.chunks(HELD_PAGES) {
                let pages: Vec<usize> = held.iter().map(|postings| postings.at / PAYLOAD).collect();
                blob.with_pages(store, &pages, |pages| {
                    let bitmap_bits = pages.iter().map(|page| &page.as_chunks().0[blocks.clone()]);
                    add(&bitmap_bits
                        .zip(held.iter().map(|postings| C::of(postings.weight)))
                        .collect::<Vec<_>>());
                })?;
            }
        } else if !bitmaps.is_empty() {
            let bitmap_bits = blob
                .gather(store, &ranges[lists.len()..], &mut self.buffers.bitmaps)?
                .chunks(blocks.len());
            add(&bitmap_bits
                .zip(bitmaps.iter().map(|postings| C::of(postings.weight)))
                .collect::<Vec<_>>());
        }
        Ok(())
    }

    /// The rows of `mask` whose counts are in the range that `wanted` gives for their block. `None` if
    /// there are more than `most`.
    pub fn rows_with(
        &self,
        mask: &RowMask,
        wanted: impl Fn(usize) -> Range<u32>,
        most: usize,
    ) -> Option<Vec<Candidate>> {
        let mut found = Vec::new();
        vectorized(
            #[inline(always)]
            || {
                for (block, counts) in
                    self.counts.as_chunks::<BLOCK>().0[..self.index.blocks()].iter().enumerate()
                {
                    let wanted = wanted(block);
                    if wanted.is_empty() || greatest(counts).into() < wanted.start {
                        continue;
                    }
                    let least = C::of(wanted.start);
                    for (group, counts) in groups_of(block).zip(counts.as_chunks::<LANES>().0) {
                        let mut flags = [0; LANES];
                        flags
                            .iter_mut()
                            .zip(counts)
                            .for_each(|(flag, &count)| *flag = u8::from(count >= least));
                        if flags == [0; LANES] {
                            continue;
                        }
                        for lane in bits(bit_mask(flags) & mask.word(group)) {
                            let count = counts[lane % LANES].into();
                            if count < wanted.end {
                                found.push(((group * LANES + lane) as u16, count));
                            }
                        }
                    }
                    if found.len() > most {
                        return None;
                    }
                }
                Some(found)
            },
        )
    }

    fn prefetch(&self, store: &impl Store, postings: &Postings, rows: &[Candidate]) {
        let (blob, all) = (self.index.blob, 0..self.index.blocks());
        if postings.is_bitmap && postings.at.is_multiple_of(PAYLOAD) && rows.len() < all.len() {
            let page = blob.payload_address(store, postings.at / PAYLOAD);
            rows.iter().for_each(|&(row, _)| prefetch_far(page.wrapping_add(place(row).0)));
        } else {
            blob.prefetch(store, &[postings.range(&all)]);
        }
    }

    /// Finishes the counts of a few rows, dropping each as soon as it cannot reach its threshold.
    fn probe(
        &mut self,
        store: &impl Store,
        mut rows: Vec<Candidate>,
        thresholds: &[u32],
    ) -> Result<Vec<Candidate>> {
        let mut unread = self.unread_weight();
        let soon = self.remaining.iter().rev().take(if rows.is_empty() { 0 } else { LOOK_AHEAD });
        soon.for_each(|postings| self.prefetch(store, postings, &rows));
        while let Some(postings) = self.remaining.pop().filter(|_| !rows.is_empty()) {
            self.remaining
                .iter()
                .nth_back(LOOK_AHEAD - 1)
                .inspect(|later| self.prefetch(store, later, &rows));
            unread -= postings.weight;
            let [first, last] =
                [rows[0].0, rows[rows.len() - 1].0].map(|row| usize::from(row) / BLOCK);
            self.index.blob.with_range(store, postings.range(&(first..last + 1)), |bytes| {
                for (row, count) in &mut rows {
                    let has_it = if postings.is_bitmap {
                        let (byte, bit) = place(*row);
                        bytes[byte - LANES * first] >> bit & 1 == 1
                    } else {
                        bytes
                            .as_chunks()
                            .0
                            .binary_search_by_key(row, |listed| u16::from_ne_bytes(*listed))
                            .is_ok()
                    };
                    *count += u32::from(has_it) * postings.weight;
                }
            })?;
            let mut kept = 0;
            for k in 0..rows.len() {
                rows[kept] = rows[k];
                kept +=
                    usize::from(rows[k].1 + unread >= thresholds[usize::from(rows[k].0) / BLOCK]);
            }
            rows.truncate(kept);
        }
        Ok(rows)
    }

    /// The rows that reach their block's threshold, if they are few. Otherwise `None`, and every count of a
    /// block within reach is complete.
    ///
    /// `margin` is the share of a typical threshold that the counts had to reach by themselves, when that
    /// last left few rows. The next segment is probably alike.
    pub fn max_score(
        &mut self,
        store: &impl Store,
        mask: &RowMask,
        thresholds: &[u32],
        margin: &mut f32,
    ) -> Result<Option<Vec<Candidate>>> {
        let in_reach = |threshold: &u32| *threshold != OUT_OF_REACH;
        let (Some(first), Some(last)) =
            (thresholds.iter().position(in_reach), thresholds.iter().rposition(in_reach))
        else {
            return Ok(Some(Vec::new()));
        };
        let middle = thresholds[first.midpoint(last)..].iter().copied().find(in_reach);
        let typical = middle.unwrap_or(thresholds[last]) as f32;
        loop {
            let (mut unread, mut count) = (self.unread_weight(), 0);
            let is_enough =
                |unread: u32| (unread as f32) < typical * (1.0 - *margin) && unread < 1 << 24;
            let wanted = |block: usize| match thresholds[block] {
                OUT_OF_REACH => 0..0,
                threshold => threshold.saturating_sub(unread)..u32::MAX,
            };
            // A list takes longer to probe than a bitmap.
            let is_list_next = self.remaining.last().is_some_and(|postings| !postings.is_bitmap);
            let few = if is_list_next { FEW_ROWS / 8 } else { FEW_ROWS };
            if mask.count() <= few && unread < 1 << 24 {
                let rows = self.rows_with(mask, wanted, usize::MAX).unwrap_or_default();
                return self.probe(store, rows, thresholds).map(Some);
            }
            if self.remaining.is_empty() || is_enough(unread) {
                match self.rows_with(mask, wanted, few) {
                    Some(rows) => {
                        *margin *= if rows.len() < few / 8 { 0.9 } else { 1.0 };
                        return self.probe(store, rows, thresholds).map(Some);
                    }
                    None if self.remaining.is_empty() => return Ok(None),
                    None => *margin = (1.0 - unread as f32 / typical + 0.05).min(0.95),
                }
            }
            let is_enough = |unread: u32| (unread as f32) < typical * (1.0 - *margin);
            for postings in self.remaining.iter().rev().take(PASS.end * MAX_ROWS / self.index.rows)
            {
                let can_probe = count > 0 && postings.is_bitmap && mask.count() <= FEW_ROWS;
                if can_probe || count >= PASS.start && is_enough(unread) {
                    break;
                }
                (unread, count) = (unread.saturating_sub(postings.weight), count + 1);
            }
            self.add_next(store, count, &(first..last + 1))?;
        }
    }

    /// The greatest count of a row of `mask` in each run of `len` rows of a block. `len` divides a group.
    pub fn peaks(&self, mask: &RowMask, block: usize, len: usize, mut visit: impl FnMut(u32)) {
        let counts = &self.counts[block * BLOCK..self.index.rows.min((block + 1) * BLOCK)];
        if mask.is_all() {
            return vectorized(
                #[inline(always)]
                || counts.chunks(len).for_each(|run| visit(greatest(run).into())),
            );
        }
        for (group, counts) in groups_of(block).zip(counts.chunks(LANES)) {
            let mut left = mask.word(group);
            while left != 0 {
                let start = left.trailing_zeros() as usize & !(len - 1);
                let run = left & u64::MAX >> (LANES - len) << start;
                visit(bits(run).map(|lane| counts[lane].into()).max().unwrap_or(0));
                left &= !run;
            }
        }
    }
}
