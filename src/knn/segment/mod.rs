//! A segment: rows written once, with the structure that bounds their distances.
//!
//! Its bytes are the row ids (8 each, and the only part that ever changes), the offsets of the
//! values (4 each, and one more), the structure, and the values. With an inverted index or bit planes, which
//! hold the values themselves, it is the row ids and the structure alone. Any filter columns come last.

mod assemble;
pub mod batch;
pub mod class;
pub mod codes;
pub mod inverted;
pub mod mask;
pub mod planes;
pub mod pools;
pub mod postings_v1;
mod search;
pub mod sketch;

use std::ops::Range;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use crate::error::{Error, Result};
use crate::kernel::Domain;
use crate::knn::filter::column::FilterColumn;
use crate::knn::filter::entry::entry;
use crate::knn::storage::blob::Blob;
use crate::knn::storage::store::{PAYLOAD, Store, damaged};
use crate::knn::{DEAD, GROUP, RowId};
use crate::vector::SpaceName;
use batch::ROW_WEIGHT;
use class::Class;
use inverted::InvertedIndex;
use mask::RowMask;
use planes::Planes;

/// How a [`sketch`] is laid out.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct SketchShape {
    pub levels: usize,
    pub has_basis: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Structure {
    None,
    /// Written by version 1 only.
    PostingsV1 {
        columns: usize,
    },
    Sketch(SketchShape),
    Inverted(inverted::Shape),
    Codes(codes::Width),
    Planes(planes::Shape),
    Pools(pools::Shape),
}

impl Structure {
    /// Whether the segment has a copy of each value beside it.
    pub fn stores_values(self) -> bool {
        match self {
            Self::None
            | Self::PostingsV1 { .. }
            | Self::Sketch(_)
            | Self::Codes(_)
            | Self::Pools(_) => true,
            Self::Inverted(_) | Self::Planes(_) => false,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Segment {
    pub blob: Blob,
    pub class: Class,
    pub structure: Structure,
    pub rows: usize,
    pub removed: usize,
    pub values_at: usize,
    /// XXH3 of all but the row ids.
    pub checksum: u64,
    pub filters: Filters,
    /// False if it is known that no row is all zeros.
    pub may_have_zero_rows: bool,
    /// It holds every row.
    pub domain: Domain,
}

/// A segment's filter columns.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Filters {
    pub columns: Vec<FilterColumn>,
    /// What they take at the segment's end.
    pub bytes: usize,
    /// What the rows' keys weigh in a batch.
    pub weight: usize,
}

/// A segment as the directories of versions 1 and 2 list it.
#[derive(Deserialize)]
pub struct SegmentV2 {
    blob: Blob,
    class: Class,
    structure: Structure,
    rows: usize,
    removed: usize,
    values_at: usize,
    checksum: u64,
}

impl From<SegmentV2> for Segment {
    fn from(old: SegmentV2) -> Self {
        let SegmentV2 { blob, class, structure, rows, removed, values_at, checksum } = old;
        let filters = Filters::default();
        Self {
            blob,
            class,
            structure,
            rows,
            removed,
            values_at,
            checksum,
            filters,
            may_have_zero_rows: true,
            domain: Domain::Any,
        }
    }
}

impl Segment {
    pub fn is_old(&self) -> bool {
        match self.structure {
            Structure::PostingsV1 { .. } => true,
            Structure::Sketch(shape) => !shape.has_basis,
            _ => false,
        }
    }

    pub fn live(&self) -> usize {
        self.rows - self.removed
    }

    /// About what its rows would weigh in a batch.
    pub fn live_weight(&self) -> usize {
        let all = match self.structure {
            Structure::Inverted(shape) => shape.weight,
            Structure::Planes(shape) => shape.weight,
            _ => self.blob.len - self.filters.bytes - self.values_at + ROW_WEIGHT * self.rows,
        };
        (all + self.filters.weight) / self.rows * self.live()
    }

    /// About what its rows would take in a new segment.
    pub fn live_bytes(&self) -> usize {
        self.blob.len / self.rows * self.live()
    }

    /// Of a segment that has a structure, whose class is uniform.
    fn dims_and_space(&self) -> (u32, Option<SpaceName>) {
        match self.class {
            Class::Uniform { dims, space } => (dims, space),
            Class::Null | Class::Mixed => (0, None),
        }
    }

    pub fn inverted(&self, shape: inverted::Shape) -> InvertedIndex<'_> {
        let (dims, space) = self.dims_and_space();
        InvertedIndex { blob: &self.blob, shape, rows: self.rows, dims, space }
    }

    pub fn planes<'a>(&'a self, shape: &'a planes::Shape) -> Planes<'a> {
        let (dims, space) = self.dims_and_space();
        Planes { blob: &self.blob, shape, rows: self.rows, dims, space }
    }

    pub fn prefetch(&self, store: &impl Store) {
        if let Structure::Inverted(shape) = self.structure {
            self.inverted(shape).prefetch(store);
        }
    }

    pub fn groups(&self) -> usize {
        self.rows.div_ceil(GROUP)
    }

    pub fn rows_in(&self, group: usize) -> usize {
        GROUP.min(self.rows - group * GROUP)
    }

    pub fn structure_at(&self) -> usize {
        12 * self.rows + 4
    }

    /// A row that has been removed has 0, and one may be marked as [`DEAD`].
    pub fn ids(&self, store: &impl Store) -> Result<Vec<RowId>> {
        self.blob.read_vec(store, 0, self.rows)
    }

    /// Where the values of a group's rows start, and where the last one ends.
    pub fn offsets(&self, store: &impl Store, group: usize) -> Result<[u32; GROUP + 1]> {
        let mut offsets = [0; GROUP + 1];
        let (used, at) = (&mut offsets[..=self.rows_in(group)], 8 * self.rows + 4 * GROUP * group);
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(used);
        self.blob
            .with_range(store, at..at + bytes.len(), |stored| bytes.copy_from_slice(stored))?;
        if !used.is_sorted() {
            return Err(self.out_of_order());
        }
        Ok(offsets)
    }

    /// Where the values of these rows are.
    pub fn places(&self, store: &impl Store, rows: &[usize]) -> Result<Vec<Range<usize>>> {
        let pair = |row: &usize| 8 * self.rows + 4 * row..8 * self.rows + 4 * row + 8;
        let (pairs, mut scratch): (Vec<_>, _) = (rows.iter().map(pair).collect(), Vec::new());
        let place = |offsets: &[u32; 2]| {
            let [start, end] = offsets.map(|offset| self.values_at + offset as usize);
            (start <= end).then_some(start..end).ok_or_else(|| self.out_of_order())
        };
        self.blob.gather(store, &pairs, &mut scratch)?.iter().map(place).collect()
    }

    fn out_of_order(&self) -> Error {
        damaged(format!("segment {} has offsets out of order", self.blob.id))
    }

    /// Calls `visit` with the index and the bytes of each value between consecutive `offsets`.
    pub fn values(
        &self,
        store: &impl Store,
        offsets: &[u32],
        scratch: &mut Vec<u8>,
        mut visit: impl FnMut(usize, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let from_first = |k: usize| (offsets[k] - offsets[0]) as usize;
        let (start, len) = (self.values_at + offsets[0] as usize, from_first(offsets.len() - 1));
        let bytes = self.blob.read_into(store, start, len, scratch)?;
        (0..offsets.len() - 1).try_for_each(|k| visit(k, &bytes[from_first(k)..from_first(k + 1)]))
    }

    /// Calls `visit` on each row of `mask` that has not been removed, with its number and its stored id.
    pub fn each_row(
        &self,
        store: &impl Store,
        mask: &RowMask,
        mut visit: impl FnMut(usize, RowId, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let ids = self.ids(store)?;
        let live = || mask.iter().filter(|&row| ids[row] != 0);
        if let Structure::Inverted(shape) = self.structure {
            let live: Vec<u16> = live().map(|row| row as u16).collect();
            return self.inverted(shape).rebuild(store, &live, |row, v| {
                visit(row.into(), ids[usize::from(row)], v.as_bytes())
            });
        }
        if let Structure::Planes(shape) = &self.structure {
            let live: Vec<usize> = live().collect();
            return self
                .planes(shape)
                .rebuild(store, &live, |row, v| visit(row, ids[row], v.as_bytes()));
        }
        let mut scratch = Vec::new();
        for (group, ids) in
            ids.chunks(GROUP).enumerate().filter(|(group, _)| mask.word(*group) != 0)
        {
            let offsets = &self.offsets(store, group)?[..=ids.len()];
            let wanted = mask.word(group);
            self.values(store, offsets, &mut scratch, |k, value| {
                match ids[k] != 0 && wanted >> k & 1 == 1 {
                    true => visit(group * GROUP + k, ids[k], value),
                    false => Ok(()),
                }
            })?;
        }
        Ok(())
    }

    /// Calls `visit` with the stored id and the entry of each row that has not been removed.
    pub fn each_entry(
        &self,
        store: &impl Store,
        mut visit: impl FnMut(RowId, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let columns = self.filters.columns.iter().map(|column| column.read_all(store, self));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let mut keys = Vec::new();
        self.each_row(store, &RowMask::all(self.rows), |row, id, value| {
            keys.clear();
            keys.extend(columns.iter().map(|column| column.of(row)));
            visit(id, &entry(&keys, value)?)
        })
    }

    /// Gives these rows, which rise, what `change` makes of the ids that they have at that moment.
    fn change_ids(&self, store: &impl Store, rows: &[usize], change: impl Fn(RowId) -> RowId) {
        const PER_PAGE: usize = PAYLOAD / size_of::<RowId>();
        for rows in rows.chunk_by(|a, b| a / PER_PAGE == b / PER_PAGE) {
            store.pause();
            self.blob.change(store, rows[0] / PER_PAGE, |payload| {
                for row in rows {
                    let id = &mut payload.as_chunks_mut().0[row % PER_PAGE];
                    *id = change(RowId::from_ne_bytes(*id)).to_ne_bytes();
                }
            });
        }
    }

    /// Zeroes the ids that `is_dead` accepts, and returns how many those were.
    pub fn remove(
        &mut self,
        store: &impl Store,
        is_dead: &mut impl FnMut(RowId) -> bool,
    ) -> Result<usize> {
        let ids = self.ids(store)?;
        let dead: Vec<usize> =
            (0..self.rows).filter(|&row| ids[row] != 0 && is_dead(ids[row] & !DEAD)).collect();
        self.change_ids(store, &dead, |_| 0);
        self.removed = dead.len() + ids.iter().filter(|&&id| id == 0).count();
        Ok(dead.len())
    }

    /// Marks those of `found` that are its own: each is a row number, in rising order, and the id there.
    pub fn mark_dead(&self, store: &impl Store, found: &[(usize, RowId)]) -> Result<()> {
        let found = &found[..found.partition_point(|&(row, _)| row < self.rows)];
        let (ranges, mut scratch): (Vec<_>, _) =
            (found.iter().map(|(row, _)| 8 * row..8 * row + 8).collect(), Vec::new());
        let stored: &[RowId] = self.blob.gather(store, &ranges, &mut scratch)?;
        let own: Vec<usize> = found
            .iter()
            .zip(stored)
            .filter(|((_, id), stored)| id == *stored)
            .map(|(found, _)| found.0)
            .collect();
        self.change_ids(store, &own, |id| if id == 0 { 0 } else { id | DEAD });
        Ok(())
    }

    pub fn verify_checksum(&self, store: &impl Store) -> Result<()> {
        let (mut checksum, mut scratch) = (Xxh3::new(), Vec::new());
        for at in (8 * self.rows..self.blob.len).step_by(PAYLOAD) {
            checksum.update(self.blob.read_into(
                store,
                at,
                PAYLOAD.min(self.blob.len - at),
                &mut scratch,
            )?);
        }
        if checksum.digest() != self.checksum {
            return Err(damaged(format!("segment {} fails its checksum", self.blob.id)));
        }
        Ok(())
    }
}
