//! A user's query of keys and vectors.

use std::ffi::{CStr, CString};
use std::ptr::null_mut;

use pgrx::PgList;
use pgrx::pg_sys::{self, Datum, Oid};

use crate::error::Result;
use crate::knn::join::AddRow;
use crate::pg::catalog::column_types;
use crate::pg::catalog::relation::extension_type;
use crate::pg::catalog::sql::{connected, each_row_read_only, sql};
use crate::pg::fmgr::datum::from_server_text;
use crate::{bail, error};

const EXAMPLE: &str = "Give a query such as 'SELECT id, v FROM items'.";

pub struct Source {
    /// The argument that gave it.
    name: &'static str,
    query: CString,
    /// Of the columns, and of the key without any domain.
    types: Vec<Oid>,
    key_type: Oid,
}

/// The types of a query's columns. `None` unless it is one `SELECT` that neither writes nor locks rows.
fn result_types(query: &CStr) -> Result<Option<Vec<Oid>>> {
    // SAFETY: connected, with a C string. The plan, which is analyzed but not run, lasts until the
    // connection ends, and its lists hold the types that they are read as.
    connected(|| unsafe {
        let plan = pg_sys::SPI_prepare(query.as_ptr(), 0, null_mut());
        let sources =
            PgList::<pg_sys::CachedPlanSource>::from_pg(pg_sys::SPI_plan_get_plan_sources(plan));
        let Some(source) = sources.head().filter(|_| sources.len() == 1) else { return Ok(None) };
        let only_reads = |query: *mut pg_sys::Query| {
            (*query).commandType == pg_sys::CmdType::CMD_SELECT
                && !(*query).hasModifyingCTE
                && (*query).rowMarks.is_null()
        };
        let shape = (*source).resultDesc;
        if shape.is_null() || !PgList::from_pg((*source).query_list).iter_ptr().all(only_reads) {
            return Ok(None);
        }
        Ok(Some(column_types(shape)))
    })
}

fn type_name(type_oid: Oid) -> Result<String> {
    // SAFETY: the type is a column's, and its name is a C string.
    let name = unsafe { CStr::from_ptr(pg_sys::format_type_be(type_oid)) };
    from_server_text(name.to_bytes()).map(Into::into)
}

impl Source {
    /// Checks the query without running it.
    pub fn new(name: &'static str, query: &[u8]) -> Result<Self> {
        let query = sql![query];
        let types = result_types(&query)?.ok_or_else(|| {
            error!(
                InvalidParameter,
                "\"{name}\" must be one SELECT that neither writes nor locks rows"
            )
            .with_hint(EXAMPLE)
        })?;
        // SAFETY: each is a column's type.
        let bases: Vec<Oid> =
            types.iter().map(|&given| unsafe { pg_sys::getBaseType(given) }).collect();
        match bases[..] {
            [key_type @ (pg_sys::INT2OID | pg_sys::INT4OID | pg_sys::INT8OID), vector]
                if vector == extension_type(c"rlevec")? =>
            {
                Ok(Self { name, query, types, key_type })
            }
            _ => {
                let names =
                    types.into_iter().map(type_name).collect::<Result<Vec<_>>>()?.join(", ");
                Err(error!(
                    WrongType,
                    "\"{name}\" must return an integer key and an rlevec, not ({names})"
                )
                .with_hint(EXAMPLE))
            }
        }
    }

    /// Runs the query with the caller's rights.
    pub fn read(self, add: AddRow) -> Result<()> {
        let mut unchecked = Some(self.types);
        each_row_read_only(self.query, |row| {
            // Its names are looked up again, and the other query may have changed `search_path`.
            if unchecked.take().is_some_and(|types| types != row.types()) {
                bail!(WrongType, "the columns of \"{}\" changed before it ran", self.name);
            }
            // SAFETY: both types have been checked.
            let (key, vector) = unsafe { (row.column::<Option<Datum>>(1)?, row.column(2)?) };
            let key =
                key.ok_or_else(|| error!(NullValue, "\"{}\" returned a NULL key", self.name))?;
            let key = match self.key_type {
                pg_sys::INT2OID => i64::from(key.value() as i16),
                pg_sys::INT4OID => i64::from(key.value() as i32),
                _ => key.value() as i64,
            };
            add(key, vector)
        })
    }
}
