//! Training and using models.

mod label;
mod predict;
mod train;

pub use train::workspace;
