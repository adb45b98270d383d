//! The server process: its settings, threads, messages and session.

pub mod ffi;
pub mod host;
pub mod report;
pub mod session;
pub mod sort;
