//! Running sums of how far a query's elements are from a given value.
//!
//! A run of one value meets a stretch of the query in a dot product through the query's prefix sums. The
//! differences of L1 and Hamming are not linear in that value, so each value needs prefix sums of its own.
//! The rows of a discretized column share a few levels, and so share those too.

use super::OverlapKind;
use super::estimate::Compensated;

/// A column has few levels. Rows with values of their own must not cost a pass over the query each.
const MAX_LEVELS: usize = 40;
const MAX_BYTES: usize = 16 << 20;

#[derive(Default)]
pub struct LevelSums {
    levels: Vec<(OverlapKind, f32)>,
    /// For each of those, a sum over no elements, then over the first, and so on to all. Each is within two
    /// roundings.
    sums: Vec<f64>,
}

impl LevelSums {
    /// Where the sums of `level` start in [`Self::sums`]. `None` if there is no room for more.
    #[inline]
    pub fn start_of(&mut self, kind: OverlapKind, level: f32, query: &[f32]) -> Option<usize> {
        match self.levels.iter().position(|&known| known == (kind, level)) {
            Some(number) => Some(number * (query.len() + 1)),
            None => self.add(kind, level, query),
        }
    }

    #[cold]
    fn add(&mut self, kind: OverlapKind, level: f32, query: &[f32]) -> Option<usize> {
        let start = self.sums.len();
        if self.levels.len() == MAX_LEVELS || size_of::<f64>() * (start + query.len()) > MAX_BYTES {
            return None;
        }
        let mut sum = Compensated::default();
        self.levels.push((kind, level));
        self.sums.push(0.0);
        self.sums.extend(query.iter().map(|&element| {
            sum.add(match kind {
                OverlapKind::Matches => f64::from(element != level),
                _ => (f64::from(element) - f64::from(level)).abs(),
            });
            sum.value()
        }));
        Some(start)
    }

    #[inline]
    pub fn sums(&self) -> &[f64] {
        &self.sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_level_is_summed_once() {
        let mut sums = LevelSums::default();
        let query = [1.0, 5.0, 2.0];
        assert_eq!(sums.start_of(OverlapKind::Magnitudes, 2.0, &query), Some(0));
        assert_eq!(sums.start_of(OverlapKind::Matches, 2.0, &query), Some(4));
        assert_eq!(sums.start_of(OverlapKind::Magnitudes, 2.0, &query), Some(0));
        assert_eq!(sums.sums(), [0.0, 1.0, 4.0, 4.0, 0.0, 1.0, 2.0, 2.0]);
    }
}
