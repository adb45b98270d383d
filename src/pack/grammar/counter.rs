//! Finding the frequent pairs of a stream in bounded memory.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::runtime;

const BYTES_PER_PAIR: usize = 32;
/// The share of a full table that frequency counting empties.
const VACANCY: f64 = 0.3;

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Counter {
    /// Cuts the stream into intervals, and keeps a pair for as many as it has occurrences.
    Lossy,
    /// Holds a fixed number of pairs, and lowers every count when it is full.
    Frequency,
}

impl Counter {
    /// Pairs with their counts. A count may be too low, never too high.
    pub fn count(
        self,
        pairs: impl Iterator<Item = [u32; 2]>,
        memory: usize,
    ) -> Vec<([u32; 2], u32)> {
        let capacity = (memory / BYTES_PER_PAIR).max(1024);
        let interval = capacity / 2;
        // Each pair's count, and for lossy counting the interval in which it was entered.
        let mut table = FxHashMap::<[u32; 2], (u32, u32)>::default();
        for (seen, pair) in pairs.enumerate() {
            runtime::poll_at(seen);
            let now = (seen / interval) as u32;
            match self {
                Self::Lossy if seen % interval == 0 => {
                    table.retain(|_, (count, since)| *count + *since > now)
                }
                Self::Frequency if table.len() >= capacity => {
                    while table.len() as f64 > capacity as f64 * (1.0 - VACANCY) {
                        table.retain(|_, (count, _)| std::mem::replace(count, *count - 1) > 1);
                    }
                }
                _ => {}
            }
            table.entry(pair).or_insert((0, now)).0 += 1;
        }
        table.into_iter().map(|(pair, (count, _))| (pair, count)).collect()
    }
}
