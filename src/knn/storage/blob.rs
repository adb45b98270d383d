//! Byte strings laid over pages.

use std::ops::Range;

use bytemuck::Pod;
use serde::{Deserialize, Serialize};

use super::meta::Meta;
use super::prefetch::{LINE, prefetch_bytes};
use super::store::{
    PAYLOAD, Stamp, Store, change_page, damaged, new_page, payload_address, read_page,
};
use crate::error::Result;
use crate::runtime;

/// The most pages that a reader holds at once. A server may have as few as 16 buffers.
pub const HELD_PAGES: usize = 10;
/// More would push each other out of the cache.
const PREFETCHED_BYTES: usize = 256 << 10;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Blob {
    pub id: u64,
    pub len: usize,
    /// Stretches of blocks, each with the index of its first page.
    extents: Vec<(u32, Range<u32>)>,
}

/// Where a blob has its bitmaps, which are of one size.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Bitmaps {
    start: usize,
    stride: usize,
}

impl Bitmaps {
    /// For bitmaps of `bytes` each, past the place `end`. One that nearly fills a page gets a page to itself,
    /// which halves the pages to read.
    pub fn after(end: usize, bytes: usize) -> Self {
        match 8 * bytes > 7 * PAYLOAD {
            true => Self { start: end.next_multiple_of(PAYLOAD), stride: PAYLOAD },
            false => Self { start: end, stride: bytes },
        }
    }

    #[inline]
    pub fn at(self, number: usize) -> usize {
        self.start + number * self.stride
    }

    pub fn have_own_pages(self) -> bool {
        self.stride == PAYLOAD
    }
}

/// The byte ranges of these items of an array at `start`, joined where they touch.
fn ranges(start: usize, width: usize, items: impl Iterator<Item = usize>) -> Vec<Range<usize>> {
    let mut ranges = Vec::<Range<usize>>::new();
    for at in items.map(|item| start + item * width) {
        match ranges.last_mut() {
            Some(last) if last.end == at => last.end += width,
            _ => ranges.push(at..at + width),
        }
    }
    ranges
}

impl Blob {
    /// Writes `parts`, which have `len` bytes in all.
    pub fn write<'a>(
        store: &impl Store,
        len: usize,
        parts: impl IntoIterator<Item = &'a [u8]>,
    ) -> Result<Self> {
        let mut blob = Self { id: Meta::next_id(store)?, ..Self::default() };
        let (mut page, mut held) = (Vec::with_capacity(PAYLOAD), 0..0);
        for mut part in parts {
            while !part.is_empty() {
                let (now, later) = part.split_at(part.len().min(PAYLOAD - page.len()));
                page.extend_from_slice(now);
                part = later;
                if page.len() == PAYLOAD || blob.len + page.len() == len {
                    if Range::is_empty(&held) {
                        held = Meta::take_blocks(store, (len - blob.len).div_ceil(PAYLOAD))?;
                    }
                    blob.add_page(store, held.start, &mut page);
                    held.start += 1;
                }
            }
        }
        Ok(blob)
    }

    fn add_page(&mut self, store: &impl Store, block: u32, content: &mut Vec<u8>) {
        runtime::poll();
        store.pause();
        let index = self.len / PAYLOAD;
        new_page(store, block, Stamp::blob(self.id, index), 0, content);
        match self.extents.last_mut() {
            Some((_, blocks)) if blocks.end == block => blocks.end += 1,
            _ => self.extents.push((index as u32, block..block + 1)),
        }
        self.len += content.len();
        content.clear();
    }

    pub fn blocks(&self) -> impl Iterator<Item = Range<u32>> {
        self.extents.iter().map(|(_, blocks)| blocks.clone())
    }

    fn block(&self, index: usize) -> u32 {
        let after = self.extents.partition_point(|extent| extent.0 as usize <= index);
        let (first, blocks) = &self.extents[after - 1];
        blocks.start + (index as u32 - first)
    }

    fn check_range(&self, offset: usize, len: usize) -> Result<()> {
        if offset.saturating_add(len) > self.len {
            return Err(damaged(format!("segment {} is shorter than it should be", self.id)));
        }
        Ok(())
    }

    /// Where the payload of page `index` probably is, for prefetching.
    #[inline]
    pub fn payload_address(&self, store: &impl Store, index: usize) -> *const u8 {
        if index * PAYLOAD < self.len {
            payload_address(store, self.block(index))
        } else {
            std::ptr::null()
        }
    }

    /// Hands `visit` where each page's share of these bytes probably is, and its length.
    #[inline]
    pub fn each_address(
        &self,
        store: &impl Store,
        ranges: &[Range<usize>],
        mut visit: impl FnMut(*const u8, usize),
    ) {
        let (mut known, mut budget) = ((usize::MAX, std::ptr::null()), PREFETCHED_BYTES);
        for Range { mut start, end } in ranges.iter().cloned() {
            while start < end && budget > 0 {
                let (index, at) = (start / PAYLOAD, start % PAYLOAD);
                let len = (end - start).min(PAYLOAD - at);
                if known.0 != index {
                    known = (index, self.payload_address(store, index));
                }
                visit(known.1.wrapping_add(at), len);
                (start, budget) = (start + len, budget.saturating_sub(len + LINE));
            }
        }
    }

    /// Asks memory for these bytes. Many requests at once take little longer than one.
    #[inline]
    pub fn prefetch(&self, store: &impl Store, ranges: &[Range<usize>]) {
        self.each_address(store, ranges, prefetch_bytes);
    }

    /// Hands `read` the payload of page `index`. It does not use the store.
    #[inline]
    pub fn with_page<R>(
        &self,
        store: &impl Store,
        index: usize,
        read: impl FnOnce(&[u8]) -> R,
    ) -> Result<R> {
        runtime::poll();
        store.pause();
        self.check_range(index.saturating_mul(PAYLOAD), 1)?;
        read_page(store, self.block(index), Stamp::blob(self.id, index), |payload, _| read(payload))
    }

    /// Hands `read` the payloads of up to [`HELD_PAGES`] pages. Reading them side by side keeps far more
    /// requests to memory under way than reading one after another does.
    pub fn with_pages(
        &self,
        store: &impl Store,
        indexes: &[usize],
        mut read: impl FnMut(&[&[u8]]),
    ) -> Result<()> {
        runtime::poll();
        store.pause();
        for &index in indexes {
            self.check_range(index.saturating_mul(PAYLOAD), 1)?;
            self.payload_address(store, index);
        }
        self.hold(store, indexes, Vec::with_capacity(indexes.len()), &mut read)
    }

    fn hold(
        &self,
        store: &impl Store,
        indexes: &[usize],
        held: Vec<&[u8]>,
        read: &mut impl FnMut(&[&[u8]]),
    ) -> Result<()> {
        let Some(&index) = indexes.get(held.len()) else {
            read(&held);
            return Ok(());
        };
        read_page(store, self.block(index), Stamp::blob(self.id, index), |payload, _| {
            let mut held: Vec<&[u8]> = held;
            held.push(payload);
            self.hold(store, indexes, held, read)
        })?
    }

    /// Hands `read` each page's share of these bytes.
    #[inline]
    pub fn each_part(
        &self,
        store: &impl Store,
        mut range: Range<usize>,
        mut read: impl FnMut(&[u8]),
    ) -> Result<()> {
        while !range.is_empty() {
            let at = range.start % PAYLOAD;
            let len = range.len().min(PAYLOAD - at);
            self.with_page(store, range.start / PAYLOAD, |payload| read(&payload[at..at + len]))?;
            range.start += len;
        }
        Ok(())
    }

    /// Hands `read` these bytes, without copying them if they lie on one page.
    #[inline]
    pub fn with_range<R>(
        &self,
        store: &impl Store,
        range: Range<usize>,
        read: impl FnOnce(&[u8]) -> R,
    ) -> Result<R> {
        let at = range.start % PAYLOAD;
        if at + range.len() > PAYLOAD {
            return Ok(read(&self.read_vec(store, range.start, range.len())?));
        }
        self.with_page(store, range.start / PAYLOAD, |payload| read(&payload[at..at + range.len()]))
    }

    /// Hands `read` up to [`HELD_PAGES`] byte ranges, without copying them if each lies on a page of its own.
    pub fn with_ranges(
        &self,
        store: &impl Store,
        ranges: &[Range<usize>],
        scratch: &mut Vec<u8>,
        mut read: impl FnMut(&[&[u8]]),
    ) -> Result<()> {
        let pages: Vec<usize> = ranges.iter().map(|range| range.start / PAYLOAD).collect();
        let has_own_page =
            |k: usize| ranges[k].end <= (pages[k] + 1) * PAYLOAD && !pages[..k].contains(&pages[k]);
        let mut parts: [&[u8]; HELD_PAGES] = [&[]; _];
        if !(0..ranges.len()).all(has_own_page) {
            let mut bytes = self.gather(store, ranges, scratch)?;
            for (part, range) in parts.iter_mut().zip(ranges) {
                *part = bytes.split_off(..range.len()).unwrap_or_default();
            }
            read(&parts[..ranges.len()]);
            return Ok(());
        }
        self.with_pages(store, &pages, |pages| {
            let mut parts = parts;
            for ((part, page), range) in parts.iter_mut().zip(pages).zip(ranges) {
                *part = &page[range.start % PAYLOAD..][..range.len()];
            }
            read(&parts[..ranges.len()]);
        })
    }

    /// Reads these byte ranges, one after another, into `scratch`, which only ever grows. Ranges
    /// that follow each other on a page share one visit to it.
    pub fn gather<'a, T: Pod>(
        &self,
        store: &impl Store,
        ranges: &[Range<usize>],
        scratch: &'a mut Vec<T>,
    ) -> Result<&'a [T]> {
        ranges.iter().try_for_each(|range| self.check_range(range.start, range.len()))?;
        self.prefetch(store, ranges);
        let count = ranges.iter().map(Range::len).sum::<usize>() / size_of::<T>();
        if scratch.len() < count {
            scratch.try_reserve(count - scratch.len())?;
            scratch.resize(count, T::zeroed());
        }
        let mut out: &mut [u8] = bytemuck::cast_slice_mut(&mut scratch[..count]);
        let mut ranges = ranges.iter().filter(|range| !range.is_empty()).cloned();
        let mut next = ranges.next();
        while let Some(index) = next.as_ref().map(|range| range.start / PAYLOAD) {
            let page = index * PAYLOAD..(index + 1) * PAYLOAD;
            self.with_page(store, index, |payload| {
                while let Some(range) = next.as_mut().filter(|range| page.contains(&range.start)) {
                    let part =
                        &payload[range.start - page.start..range.end.min(page.end) - page.start];
                    out.split_off_mut(..part.len()).expect("sized above").copy_from_slice(part);
                    range.start += part.len();
                    if range.start == range.end {
                        next = ranges.next();
                    }
                }
            })?;
        }
        Ok(&scratch[..count])
    }

    /// These items, in rising order, of an array at `start`.
    pub fn pick<T: Pod>(
        &self,
        store: &impl Store,
        start: usize,
        items: impl Iterator<Item = usize>,
    ) -> Result<Vec<T>> {
        let mut picked = Vec::new();
        self.gather(store, &ranges(start, size_of::<T>(), items), &mut picked)?;
        Ok(picked)
    }

    /// Reads `count` items into `scratch`, which only ever grows.
    pub fn read_into<'a, T: Pod>(
        &self,
        store: &impl Store,
        offset: usize,
        count: usize,
        scratch: &'a mut Vec<T>,
    ) -> Result<&'a [T]> {
        let end = offset.saturating_add(count.saturating_mul(size_of::<T>()));
        self.gather(store, std::slice::from_ref(&(offset..end)), scratch)
    }

    pub fn read_vec<T: Pod>(
        &self,
        store: &impl Store,
        offset: usize,
        count: usize,
    ) -> Result<Vec<T>> {
        let mut items = Vec::new();
        self.read_into(store, offset, count, &mut items)?;
        Ok(items)
    }

    /// Changes the payload of page `index` in place, unless the page has been put to another use.
    pub fn change(&self, store: &impl Store, index: usize, change: impl FnOnce(&mut [u8])) {
        change_page(store, self.block(index), Stamp::blob(self.id, index), change);
    }
}
