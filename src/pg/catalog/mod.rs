//! The system catalogs: tables, columns and privileges, read directly or through SQL.

pub mod citus;
pub mod relation;
pub mod roles;
mod scan;
pub mod sql;

pub use scan::{
    Key, Row, Table, collect, column_types, drop_object, extension, find, has_lost_files,
};
