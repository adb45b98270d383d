//! Running SQL as the current user. Statements are bytes in the database's encoding.

use std::ffi::{CStr, CString};
use std::ptr::{null, null_mut};

use pgrx::pg_sys::{self, Oid};

use super::catalog::Row;
use super::scratch::Scratch;
use crate::error::Result;

/// Rows are fetched a few at a time, since each can fill a page.
const FETCH_ROWS: i64 = 128;

/// `sql!["SELECT ", column, " FROM ", table]` joins text and quoted names.
macro_rules! sql {
    ($($part:expr),+ $(,)?) => {
        std::ffi::CString::new([$(AsRef::<[u8]>::as_ref(&$part)),+].concat()).expect("no part has a NUL")
    };
}
pub(super) use sql;

pub fn quoted(name: &CStr) -> Vec<u8> {
    // SAFETY: takes and returns a C string.
    unsafe { CStr::from_ptr(pg_sys::quote_identifier(name.as_ptr())) }.to_bytes().to_vec()
}

/// `schema.name`, quoted.
pub fn qualified(schema: Oid, name: &CStr) -> Vec<u8> {
    // SAFETY: the schema exists, since something in it does; its name is a C string.
    let schema = unsafe { CStr::from_ptr(pg_sys::get_namespace_name(schema)) };
    [quoted(schema), quoted(name)].join(&b'.')
}

/// If an error unwinds, aborting the transaction disconnects.
fn connected<R>(work: impl FnOnce() -> Result<R>) -> Result<R> {
    // SAFETY: the two calls pair up.
    unsafe {
        pg_sys::SPI_connect();
        let result = work()?;
        pg_sys::SPI_finish();
        Ok(result)
    }
}

pub fn execute(statement: CString) -> Result<()> {
    // SAFETY: connected, with a C string.
    connected(|| Ok(unsafe { pg_sys::SPI_execute(statement.as_ptr(), false, 0) })).map(drop)
}

/// Calls `visit` on each row of a query. What it allocates in PostgreSQL does not last.
pub fn each_row(query: CString, mut visit: impl FnMut(&Row) -> Result<()>) -> Result<()> {
    // SAFETY: the cursor is open while it is fetched from, and each batch is freed after its rows
    // have been visited.
    connected(|| unsafe {
        let options = pg_sys::CURSOR_OPT_NO_SCROLL as i32;
        let cursor = pg_sys::SPI_cursor_open_with_args(
            null(),
            query.as_ptr(),
            0,
            null_mut(),
            null_mut(),
            null(),
            false,
            options,
        );
        let scratch = Scratch::new();
        loop {
            pg_sys::SPI_cursor_fetch(cursor, true, FETCH_ROWS);
            let batch = pg_sys::SPI_tuptable;
            let tuples = std::slice::from_raw_parts((*batch).vals, (*batch).numvals as usize);
            if tuples.is_empty() {
                break;
            }
            scratch.during(|| {
                tuples.iter().try_for_each(|&tuple| visit(&Row::new(tuple, (*batch).tupdesc)))
            })?;
            pg_sys::SPI_freetuptable(batch);
        }
        pg_sys::SPI_cursor_close(cursor);
        Ok(())
    })
}
