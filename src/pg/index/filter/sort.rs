//! Sorting a build's rows by their filter columns, so that rows with one key end up in few segments and
//! a search can pass over the others. Only speed depends on the order.

use pgrx::pg_sys::{self, Datum, Oid, Relation};

use super::keys::{KeyType, number_of};
use super::{Keys, classes};
use crate::error::Result;
use crate::knn::{self, RowId};
use crate::pg::backend::sort::TupleSort;
use crate::pg::fmgr::datum::{Output, Varlena};
use crate::pg::fmgr::scratch::Scratch;

/// So much of a text decides its place.
const SORTED_BYTES: usize = 64;
/// A segment of the largest size is built in this much memory.
const SEGMENT_MEMORY: usize = 512 << 20;

/// Sorts tuples of the keys, the row's id and its entry.
pub struct Sorter {
    sort: TupleSort,
    /// For each filter column, whether it is sorted as an `int8` or else as a `bytea`.
    is_number: Vec<bool>,
    scratch: Scratch,
}

impl Sorter {
    /// Takes its share out of `memory`. `None` for an index without filter columns.
    ///
    /// # Safety
    /// The index is open, and the current memory context outlives the result.
    pub unsafe fn new(index: Relation, memory: &mut usize) -> Result<Option<Self>> {
        // SAFETY: by the caller's promise.
        let filters = unsafe { &classes(index).1[1..] };
        if filters.is_empty() {
            return Ok(None);
        }
        let is_number = filters.iter().map(|&input| Ok(KeyType::of(input)?.integers().is_some()));
        let is_number = is_number.collect::<Result<Vec<bool>>>()?;
        let own_memory = (*memory / 8).max(memory.saturating_sub(SEGMENT_MEMORY));
        *memory -= own_memory;
        let type_of =
            |&is_number: &bool| if is_number { pg_sys::INT8OID } else { pg_sys::BYTEAOID };
        let types: Vec<Oid> = is_number.iter().chain(&[true, false]).map(type_of).collect();
        // SAFETY: by the caller's promise.
        let sort = unsafe { TupleSort::new(&types, filters.len(), own_memory) };
        Ok(Some(Self { sort, is_number, scratch: Scratch::new() }))
    }

    pub fn add(&mut self, id: RowId, keys: &Keys, value: &[u8]) -> Result<()> {
        let sorted = |(key, &is_number): (&Option<Vec<u8>>, &bool)| match key {
            None => Ok(None),
            Some(key) if is_number => Ok(Some(Datum::from(number_of(key) ^ 1 << 63))),
            Some(key) => key[..key.len().min(SORTED_BYTES)].write(),
        };
        let entry = knn::entry(keys, value)?;
        // SAFETY: these are the sort's columns, and it copies the tuple.
        unsafe {
            self.scratch.during(|| {
                let row = [Ok(Some(Datum::from(id))), entry.write()];
                self.sort.add(keys.iter().zip(&self.is_number).map(sorted).chain(row))
            })
        }
    }

    /// Calls `visit` on each row's id and entry, in order.
    pub fn finish(self, mut visit: impl FnMut(RowId, &[u8]) -> Result<()>) -> Result<()> {
        let count = self.is_number.len();
        self.sort.finish(|tuple| {
            // SAFETY: each tuple ends in an id and an entry that are not NULL.
            let entry = unsafe { Varlena::new(tuple[count + 1]) };
            entry.with_bytes(|entry| visit(tuple[count].value() as RowId, entry))
        })
    }
}
