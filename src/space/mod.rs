//! Spaces: the order and the units in which a value is stored.

mod definition;
mod known;
mod probe;
mod total;
mod translate;

pub use definition::{MAX_SPACE_DIMS, Space, Standardization};
pub use known::Known;
pub use probe::Probe;
pub use total::Total;
pub use translate::{Frame, Spaces, Translated};
