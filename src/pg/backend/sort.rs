//! PostgreSQL's sort, which spills to disk.

use std::ffi::c_int;
use std::ptr::{null, null_mut};

use pgrx::pg_sys::{self, Datum, Oid, TupleTableSlot};

use crate::error::Result;

/// It has no `Drop`: after an error, the transaction frees its memory and its files.
pub struct TupleSort {
    sort: *mut pg_sys::Tuplesortstate,
    shape: pg_sys::TupleDesc,
    input: *mut TupleTableSlot,
    columns: usize,
}

impl TupleSort {
    /// For tuples of these types, which are sorted by the first `keys`. Those need no collation.
    ///
    /// # Safety
    /// The current memory context outlives the result.
    pub unsafe fn new(types: &[Oid], keys: usize, memory: usize) -> Self {
        // SAFETY: the descriptor gets each of its columns, and each array has an element for each sort key.
        unsafe {
            let shape = pg_sys::CreateTemplateTupleDesc(types.len() as c_int);
            for (number, &type_oid) in (1..).zip(types) {
                pg_sys::TupleDescInitEntry(shape, number, null(), type_oid, -1, 0);
            }
            let less = |&type_oid: &Oid| {
                (*pg_sys::lookup_type_cache(type_oid, pg_sys::TYPECACHE_LT_OPR as c_int)).lt_opr
            };
            let sort = pg_sys::tuplesort_begin_heap(
                shape,
                keys as c_int,
                Vec::from_iter(1..=keys as i16).as_mut_ptr(),
                Vec::from_iter(types[..keys].iter().map(less)).as_mut_ptr(),
                vec![Oid::INVALID; keys].as_mut_ptr(),
                vec![false; keys].as_mut_ptr(),
                (memory / 1024) as c_int,
                null_mut(),
                0,
            );
            let input = pg_sys::MakeSingleTupleTableSlot(shape, &raw const pg_sys::TTSOpsVirtual);
            Self { sort, shape, input, columns: types.len() }
        }
    }

    /// Copies a tuple into the sort's own memory.
    ///
    /// # Safety
    /// `tuple` has a datum of each column's type, or NULL.
    pub unsafe fn add(
        &mut self,
        tuple: impl IntoIterator<Item = Result<Option<Datum>>>,
    ) -> Result<()> {
        // SAFETY: the slot has these columns, and is virtual, so clearing it frees nothing.
        unsafe {
            (*(*self.input).tts_ops).clear.expect("every slot has it")(self.input);
            for (column, datum) in (0..self.columns).zip(tuple) {
                let datum = datum?;
                *(*self.input).tts_values.add(column) = datum.unwrap_or(Datum::null());
                *(*self.input).tts_isnull.add(column) = datum.is_none();
            }
            pg_sys::tuplesort_puttupleslot(self.sort, pg_sys::ExecStoreVirtualTuple(self.input));
        }
        Ok(())
    }

    /// Calls `visit` on each tuple's datums, in order. They last until it returns.
    pub fn finish(self, mut visit: impl FnMut(&[Datum]) -> Result<()>) -> Result<()> {
        // SAFETY: the slot has the sort's columns, and all of them are read into it.
        unsafe {
            let output =
                pg_sys::MakeSingleTupleTableSlot(self.shape, &raw const pg_sys::TTSOpsMinimalTuple);
            pg_sys::tuplesort_performsort(self.sort);
            while pg_sys::tuplesort_gettupleslot(self.sort, true, false, output, null_mut()) {
                crate::runtime::poll();
                pg_sys::slot_getsomeattrs_int(output, self.columns as c_int);
                visit(std::slice::from_raw_parts((*output).tts_values, self.columns))?;
            }
            pg_sys::ExecDropSingleTupleTableSlot(output);
            pg_sys::ExecDropSingleTupleTableSlot(self.input);
            pg_sys::tuplesort_end(self.sort);
        }
        Ok(())
    }
}
