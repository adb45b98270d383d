//! The dimensions that occur in some rows, numbered from the rarest.

use rustc_hash::FxHashMap;

use super::query::Rows;

/// What a term takes while the terms are being numbered.
const TERM_BYTES: usize = 32;

pub struct Terms {
    numbers: FxHashMap<u32, u32>,
    /// The rows that have each.
    pub counts: Vec<u32>,
}

impl Terms {
    /// `None` if they are too many for `memory`, or the non-zeros too many to go through.
    pub fn new(rows: &Rows, memory: usize) -> Option<Self> {
        let most = memory / TERM_BYTES;
        let mut numbers = FxHashMap::<u32, u32>::default();
        if rows.nonzeros() / 8 > memory {
            return None;
        }
        rows.each_nonzero(|_, dimension| {
            if numbers.len() <= most {
                *numbers.entry(dimension).or_default() += 1;
            }
        });
        if numbers.len() > most {
            return None;
        }
        let mut sorted: Vec<(u32, u32)> = numbers.iter().map(|(&at, &count)| (count, at)).collect();
        crate::runtime::sort_by_key(&mut sorted, |&term| term);
        numbers.extend(sorted.iter().zip(0..).map(|(term, number)| (term.1, number)));
        Some(Self { numbers, counts: sorted.iter().map(|term| term.0).collect() })
    }

    pub fn len(&self) -> usize {
        self.counts.len()
    }

    /// How many terms two of the `rows` have in common, on average.
    pub fn shared_by_two(&self, rows: usize) -> f64 {
        self.counts.iter().map(|&count| (f64::from(count) / rows as f64).powi(2)).sum()
    }

    pub fn bytes(&self) -> usize {
        9 * self.numbers.capacity() + 4 * self.len()
    }

    #[inline]
    pub fn number(&self, dimension: u32) -> Option<usize> {
        self.numbers.get(&dimension).map(|&number| number as usize)
    }
}
