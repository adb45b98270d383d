//! Running SQL as the current user. Statements are bytes in the database's encoding.

use std::ffi::{CStr, CString};
use std::ptr::{null, null_mut};

use pgrx::pg_sys::{self, Oid};

use crate::error::Result;
use crate::pg::catalog::Row;
use crate::pg::fmgr::scratch::Scratch;

/// The most rows in a batch, and about the most bytes. A computed value is in the batch whole, however wide.
const FETCH_ROWS: usize = 128;
const FETCH_BYTES: usize = 1 << 20;

/// `sql!["SELECT ", column, " FROM ", table]` joins text and quoted names.
macro_rules! sql {
    ($($part:expr),+ $(,)?) => {
        std::ffi::CString::new([$(AsRef::<[u8]>::as_ref(&$part)),+].concat()).expect("no part has a NUL")
    };
}
pub(in crate::pg) use sql;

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
pub fn connected<R>(work: impl FnOnce() -> Result<R>) -> Result<R> {
    // SAFETY: the two calls pair up.
    unsafe {
        pg_sys::SPI_connect();
        let result = work()?;
        pg_sys::SPI_finish();
        Ok(result)
    }
}

/// Returns the number of rows that the statement changed.
pub fn execute(statement: CString) -> Result<u64> {
    // SAFETY: connected, with a C string.
    connected(|| unsafe {
        pg_sys::SPI_execute(statement.as_ptr(), false, 0);
        Ok(pg_sys::SPI_processed)
    })
}

/// Runs `work` with a setting changed. After an error, aborting the transaction restores it.
pub fn with_setting<R>(name: &CStr, value: &CStr, work: impl FnOnce() -> R) -> R {
    // SAFETY: the level is opened, used and closed in order, with C strings.
    unsafe {
        let level = pg_sys::NewGUCNestLevel();
        pg_sys::set_config_option(
            name.as_ptr(),
            value.as_ptr(),
            pg_sys::GucContext::PGC_USERSET,
            pg_sys::GucSource::PGC_S_SESSION,
            pg_sys::GucAction::GUC_ACTION_SAVE,
            true,
            0,
            false,
        );
        let result = work();
        pg_sys::AtEOXact_GUC(true, level);
        result
    }
}

/// What `read` makes of each row of a query on the system catalogs as they are now, whatever the
/// transaction's snapshot and the user's `search_path`.
pub fn from_catalogs<R>(query: &str, mut read: impl FnMut(&Row) -> Result<R>) -> Result<Vec<R>> {
    let mut found = Vec::new();
    // SAFETY: the two calls pair up.
    with_setting(c"search_path", c"pg_catalog, pg_temp", || unsafe {
        pg_sys::PushActiveSnapshot(pg_sys::GetLatestSnapshot());
        let outcome =
            fetch(sql![query], true, |row| read(row).map(|made| found.push(made)).map(|()| true));
        pg_sys::PopActiveSnapshot();
        outcome
    })?;
    Ok(found)
}

/// [`from_catalogs`], for a query whose first column is cast to `oid`.
pub fn oids_from_catalogs(query: &str) -> Result<Vec<Oid>> {
    // SAFETY: the cast gives the column its type.
    from_catalogs(&format!("SELECT found::oid FROM ({query}) q (found)"), |row| unsafe {
        row.column(1)
    })
}

/// Calls `visit` on each row of a query. What it allocates in PostgreSQL does not last.
pub fn each_row(query: CString, mut visit: impl FnMut(&Row) -> Result<()>) -> Result<()> {
    rows_while(query, |row| visit(row).map(|()| true))
}

/// [`each_row`], until `visit` returns false.
pub fn rows_while(query: CString, visit: impl FnMut(&Row) -> Result<bool>) -> Result<()> {
    fetch(query, false, visit)
}

/// [`each_row`] in the calling statement's snapshot. Neither the query nor a function that it calls may write.
pub fn each_row_read_only(query: CString, mut visit: impl FnMut(&Row) -> Result<()>) -> Result<()> {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            // SAFETY: settings are read and written by this thread only.
            unsafe { pg_sys::XactReadOnly = self.0 };
        }
    }
    // SAFETY: as above. Any transaction may become read-only, and aborting one restores the variable too.
    let _restore = Restore(unsafe { std::ptr::replace(&raw mut pg_sys::XactReadOnly, true) });
    fetch(query, true, |row| visit(row).map(|()| true))
}

fn fetch(
    query: CString,
    in_active_snapshot: bool,
    mut visit: impl FnMut(&Row) -> Result<bool>,
) -> Result<()> {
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
            in_active_snapshot,
            options,
        );
        let scratch = Scratch::new();
        let mut goes_on = true;
        let mut rows = 1;
        while goes_on {
            pg_sys::SPI_cursor_fetch(cursor, true, rows as _);
            let batch = pg_sys::SPI_tuptable;
            let tuples = std::slice::from_raw_parts((*batch).vals, (*batch).numvals as usize);
            goes_on = !tuples.is_empty();
            for &tuple in tuples {
                goes_on =
                    goes_on && scratch.during(|| visit(&Row::new(tuple, (*batch).tupdesc)))?;
            }
            let widest = tuples.iter().map(|&tuple| (*tuple).t_len as usize).max().unwrap_or(1);
            rows = (FETCH_BYTES / widest).clamp(1, FETCH_ROWS.min(2 * rows));
            pg_sys::SPI_freetuptable(batch);
        }
        pg_sys::SPI_cursor_close(cursor);
        Ok(())
    })
}
