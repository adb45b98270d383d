//! What each level of a row adds where it meets each value of a query.
//!
//! A discretized column has up to 16 levels, and most queries against it have up to 256 values: they are
//! bytes, or levels too. So a small table holds every term that any metric can add up.

use super::OverlapKind;

pub const MAX_LEVELS: usize = 16;
pub const MAX_VALUES: usize = 256;
/// What a loop may read or write past the last element.
pub const PADDING: usize = 32;

pub struct PairTable {
    kind: OverlapKind,
    /// The query's distinct values, and for each element the number of its own.
    values: Vec<f32>,
    pub codes: Vec<u8>,
    /// Those that rows have had so far, and then NaN.
    levels: [f32; MAX_LEVELS],
    /// By level and value: the share of the overlap, and of the row's size.
    pub terms: Box<[[[f64; 2]; MAX_VALUES]; MAX_LEVELS]>,
    /// Room for a byte for each dimension, twice.
    pub scratch: [Vec<u8>; 2],
}

impl PairTable {
    /// `None` if the query has too many values.
    pub fn new(query: &[f32]) -> Option<Self> {
        let mut values = Vec::new();
        for &element in query {
            if let Err(place) = values.binary_search_by(|value: &f32| value.total_cmp(&element)) {
                if values.len() == MAX_VALUES {
                    return None;
                }
                values.insert(place, element);
            }
        }
        let code = |element: &f32| values.partition_point(|value| value < element) as u8;
        Some(Self {
            kind: OverlapKind::Products,
            codes: query.iter().map(code).chain([0; PADDING]).collect(),
            values,
            levels: [f32::NAN; MAX_LEVELS],
            terms: vec![[[0.0; 2]; MAX_VALUES]; MAX_LEVELS].try_into().ok()?,
            scratch: [(); 2].map(|()| vec![0; query.len() + PADDING]),
        })
    }

    /// The number of each of a row's `levels` in [`Self::terms`]. `None` if there is no room for a new one.
    #[inline(always)]
    pub fn numbers(
        &mut self,
        kind: OverlapKind,
        levels: impl Iterator<Item = f32>,
    ) -> Option<[u8; MAX_LEVELS]> {
        if kind != self.kind {
            self.kind = kind;
            self.levels.fill(f32::NAN);
        }
        let mut numbers = [0; MAX_LEVELS];
        for (number, level) in numbers.iter_mut().zip(levels) {
            // With no branch on each level, which could not be predicted.
            let mut found = 0u32;
            for k in 0..MAX_LEVELS {
                found += if self.levels[k] == level { k as u32 + 1 } else { 0 };
            }
            *number = found.checked_sub(1).or_else(|| self.add(level))? as u8;
        }
        Some(numbers)
    }

    #[cold]
    fn add(&mut self, level: f32) -> Option<u32> {
        let number = self.levels.iter().position(|known| known.is_nan())?;
        self.levels[number] = level;
        for (terms, &value) in self.terms[number].iter_mut().zip(&self.values) {
            *terms = [self.kind.overlap(level, value), self.kind.size(level)];
        }
        Some(number as u32)
    }
}
