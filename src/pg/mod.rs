//! Everything that touches PostgreSQL.
//!
//! The SQL objects are declared by hand in `sql/install/`; each C function there names a symbol
//! that an `export!` line here defines.

mod aggregate;
mod call;
mod catalog;
mod datum;
mod decoded_cache;
mod dump;
mod ffi;
mod guard;
mod host;
mod index;
mod json;
mod legacy_dump;
mod model;
mod opaque_types;
mod pack;
// In a test harness, these tests need the runner that `pg_test` brings.
#[cfg(all(feature = "backend_tests", any(not(test), feature = "pg_test")))]
#[path = "../../pg_test/mod.rs"]
pub mod pg_test;
mod procedure;
mod publication;
mod relation;
mod report;
mod roles;
mod rule;
mod schema;
mod scratch;
mod session;
mod spaces;
mod sql;
mod table;
mod vector;

use pgrx::pg_guard;

#[pg_guard]
pub extern "C-unwind" fn _PG_init() {
    host::init();
    index::cutoff::install();
    rule::bypass::install();
}
