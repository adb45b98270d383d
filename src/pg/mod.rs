//! Everything that touches PostgreSQL.
//!
//! The SQL objects are declared by hand in `sql/install/`; each C function there names a symbol
//! that an `export!` line here defines.

mod call;
mod catalog;
mod datum;
mod host;
mod index;
mod json;
mod report;
mod roles;
mod schema;
mod spaces;
mod vector;

use pgrx::pg_guard;

#[pg_guard]
pub extern "C-unwind" fn _PG_init() {
    host::init();
}
