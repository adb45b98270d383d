//! A join's temporary storage. It is PostgreSQL's own, so all of it counts toward `temp_file_limit`, lies in
//! `temp_tablespaces`, and is removed after an error.

use std::cell::OnceCell;

use pgrx::pg_sys::{self, BufFile};

use crate::error::Result;
use crate::knn::join::{Sort, Temporary};
use crate::pg::backend::sort::TupleSort;
use crate::pg::fmgr::datum::{Output, Varlena};
use crate::pg::fmgr::scratch::Scratch;

/// It is used only in the memory context of the function's call, and has no `Drop`.
#[derive(Default)]
pub struct TemporaryFiles(OnceCell<*mut BufFile>);

impl TemporaryFiles {
    fn file_at(&self, at: u64) -> *mut BufFile {
        // SAFETY: the file is open until `close`. An offset past its first part goes on into the next.
        unsafe {
            let file = *self.0.get_or_init(|| pg_sys::BufFileCreateTemp(false));
            assert_eq!(pg_sys::BufFileSeek(file, 0, at as libc::off_t, libc::SEEK_SET), 0);
            file
        }
    }

    pub fn close(self) {
        if let Some(file) = self.0.into_inner() {
            // SAFETY: the file is open, and this was the only handle.
            unsafe { pg_sys::BufFileClose(file) };
        }
    }
}

impl Temporary for TemporaryFiles {
    fn write(&self, at: u64, bytes: &[u8]) {
        // SAFETY: it only reads these bytes.
        unsafe {
            pg_sys::BufFileWrite(self.file_at(at), bytes.as_ptr().cast_mut().cast(), bytes.len())
        };
    }

    fn read(&self, at: u64, bytes: &mut [u8]) {
        // SAFETY: it writes at most so many bytes.
        let read = unsafe {
            pg_sys::BufFileRead(self.file_at(at), bytes.as_mut_ptr().cast(), bytes.len())
        };
        assert_eq!(read, bytes.len(), "a temporary file has lost bytes");
    }

    fn sort(&self, memory: usize) -> Box<dyn Sort> {
        // SAFETY: a join ends its sorts within the function's call.
        let sort = unsafe { TupleSort::new(&[pg_sys::INT8OID, pg_sys::BYTEAOID], 1, memory) };
        Box::new(ByKey { sort, scratch: Scratch::new() })
    }
}

struct ByKey {
    sort: TupleSort,
    scratch: Scratch,
}

impl Sort for ByKey {
    fn add(&mut self, key: i64, bytes: &[u8]) -> Result<()> {
        // SAFETY: these are the sort's columns, and it copies the tuple.
        unsafe { self.scratch.during(|| self.sort.add([key.write(), bytes.write()])) }
    }

    fn finish(self: Box<Self>, visit: &mut dyn FnMut(i64, &[u8]) -> Result<()>) -> Result<()> {
        self.sort.finish(|tuple| {
            // SAFETY: the second column is a `bytea`, and never NULL.
            let bytes = unsafe { Varlena::new(tuple[1]) };
            bytes.with_bytes(|bytes| visit(tuple[0].value() as i64, bytes))
        })
    }
}
