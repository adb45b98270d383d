//! Where the search of a target leaves what it finds.

/// Collects for a batch of queries. A query is an entry of its block, and a row is an entry of the target's.
pub trait Sink {
    /// No row that is further from the query is of use. It may fall as rows are offered.
    fn limit(&self, query: usize) -> f64;

    /// Only so many of the nearest rows are of use, with ties going to the lesser key.
    fn depth(&self) -> usize;

    /// False for a row that is of no use, however near.
    fn wants(&self, query: usize, row: usize) -> bool;

    /// The distance may be beyond the limit, or NaN.
    fn offer(&mut self, query: usize, row: usize, distance: f64);
}
