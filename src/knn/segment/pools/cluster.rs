//! Dividing dimensions into pools that rise and fall together, by bisecting spherical k-means.

use crate::runtime;
use crate::simd::dense::{add_scaled, dot, squared_length};

const ITERATIONS: usize = 4;

pub struct Clustering {
    /// For each dimension, its differences between pairs of rows.
    columns: Vec<Vec<f32>>,
    /// The dimensions of each pool, and how much of their L1 distance its sum loses.
    pools: Vec<(Vec<usize>, f64)>,
}

impl Clustering {
    /// One pool of all dimensions. `sample` has at least two rows.
    pub fn new(sample: &[Vec<f32>]) -> Self {
        let column = |k: usize| sample.windows(2).map(|pair| pair[0][k] - pair[1][k]).collect();
        let dims = sample[0].len();
        let mut clustering = Self { columns: (0..dims).map(column).collect(), pools: Vec::new() };
        clustering.add((0..dims).collect());
        clustering
    }

    fn sum(&self, dimensions: &[usize]) -> Vec<f64> {
        let mut sum = vec![0.0; self.columns[0].len()];
        dimensions.iter().for_each(|&k| add_scaled(&mut sum, 1.0, &self.columns[k]));
        sum
    }

    fn magnitude(&self, dimension: usize) -> f64 {
        self.columns[dimension].iter().map(|difference| difference.abs()).sum::<f32>().into()
    }

    fn add(&mut self, dimensions: Vec<usize>) {
        let all: f64 = dimensions.iter().map(|&k| self.magnitude(k)).sum();
        let kept: f64 = self.sum(&dimensions).iter().map(|sum| sum.abs()).sum();
        self.pools.push((dimensions, all - kept));
    }

    /// Two parts of at least two `dimensions`, neither of them empty.
    fn halves(&self, dimensions: &[usize]) -> [Vec<usize>; 2] {
        let along = |k: usize, direction: &[f64]| dot(&self.columns[k], direction);
        let least_along = |direction: &[f64]| {
            let scored = dimensions.iter().map(|&k| (along(k, direction), k));
            scored.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |least| least.1)
        };
        // It starts from the dimension that follows the pool most, and the one that follows that least.
        let opposite: Vec<f64> = self.sum(dimensions).iter().map(|sum| -sum).collect();
        let first = least_along(&opposite);
        let mut parts = [vec![first], vec![least_along(&self.sum(&[first]))]];
        for _ in 0..ITERATIONS {
            runtime::poll();
            // A dimension is nearer to the first part's direction if it points along this.
            let mut between = vec![0.0; opposite.len()];
            for (part, sign) in parts.iter().zip([1.0, -1.0]) {
                let sum = self.sum(part);
                add_scaled(&mut between, sign / squared_length(&sum).sqrt().max(1e-30), &sum);
            }
            parts = <(Vec<_>, Vec<_>)>::into(
                dimensions.iter().partition(|&&k| along(k, &between) > 0.0),
            );
        }
        // Peeling off a few at a time would take as many passes as there are dimensions.
        if parts.iter().any(|part| part.len() <= dimensions.len() / 16) {
            let mut sorted: Vec<_> = dimensions.iter().map(|&k| (along(k, &opposite), k)).collect();
            sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            let (low, high) = sorted.split_at(sorted.len() / 2);
            parts = [low, high].map(|half| half.iter().map(|own| own.1).collect());
        }
        parts
    }

    /// Splits the pool that loses most until there are `count`, which is at most the number of dimensions.
    /// Returns each dimension's pool.
    pub fn split_into(&mut self, count: usize) -> Vec<u16> {
        while self.pools.len() < count {
            let divisible = self.pools.iter().enumerate().filter(|(_, pool)| pool.0.len() > 1);
            let Some((worst, _)) = divisible.max_by(|a, b| a.1.1.total_cmp(&b.1.1)) else { break };
            let (dimensions, _) = self.pools.swap_remove(worst);
            self.halves(&dimensions).into_iter().for_each(|half| self.add(half));
        }
        let mut pools = vec![0; self.columns.len()];
        for (pool, (dimensions, _)) in (0..).zip(&self.pools) {
            dimensions.iter().for_each(|&k| pools[k] = pool);
        }
        pools
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::Clustering;

    #[test]
    fn copies_of_a_signal_share_a_pool() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        let row = |_| {
            let signals: [f32; 4] = rng.random();
            (0..20).map(|k| signals[k % 4] * (1 + k) as f32).collect()
        };
        let pools = Clustering::new(&(0..200).map(row).collect::<Vec<_>>()).split_into(4);
        for (a, b) in (0..20).flat_map(|a| (0..20).map(move |b| (a, b))) {
            assert_eq!(pools[a] == pools[b], a % 4 == b % 4, "{pools:?}");
        }
    }
}
