//! The table functions, and the trigger that makes later rows follow them.

mod ffi;
mod follow;
mod functions;
mod reader;
mod reference;
mod relation;
mod rewrite;
mod rules;
