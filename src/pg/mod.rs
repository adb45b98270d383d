//! Everything that touches PostgreSQL.
//!
//! The SQL objects are declared by hand in `sql/install/`; each C function there names a symbol
//! that an `export!` line here defines.

mod backend;
mod catalog;
mod fmgr;
mod index;
mod join;
mod model;
// In a test harness, these tests need the runner that `pg_test` brings.
#[cfg(all(feature = "backend_tests", any(not(test), feature = "pg_test")))]
#[path = "../../pg_test/mod.rs"]
pub mod pg_test;
mod rule;
mod schema;
mod spaces;
mod table;
mod vector;

use pgrx::pg_guard;

#[pg_guard]
pub extern "C-unwind" fn _PG_init() {
    backend::report::set_panic_hook();
    backend::host::init();
    index::planner::install();
    rule::bypass::install();
}
