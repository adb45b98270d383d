//! Information-theoretic co-clustering of items and features, with sorting inside clusters.
//!
//! The matrix is read as a joint distribution. A feature with negative values is first shifted so
//! that its least is zero.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::matrix::Matrix;
use super::sorted::sorted;
use crate::runtime;

const CLUSTERS: usize = 4;
const STARTS: u64 = 6;
const MAX_ROUNDS: usize = 20;

pub struct Clusters {
    pub item_order: Vec<u32>,
    /// The rows or dimensions behind the features that are not constant, in their new order.
    pub feature_order: Vec<u32>,
}

type Masses = [f64; CLUSTERS];

struct Problem<'a> {
    matrix: &'a Matrix,
    /// Each feature's commonest value, after the shift.
    floors: Vec<f64>,
}

struct Assignment {
    items: Vec<u8>,
    features: Vec<u8>,
    information: f64,
}

impl Problem<'_> {
    /// Calls `visit(item, feature, mass above the floor)`.
    fn each_cell(&self, mut visit: impl FnMut(usize, usize, f64)) {
        for item in 0..self.matrix.items() {
            runtime::poll_at(item << 8 | 0xff);
            for cell in self.matrix.cells(item as u32) {
                let value = |code| f64::from(self.matrix.value(cell.feature, code));
                visit(item, cell.feature as usize, value(cell.code) - value(0));
            }
        }
    }

    /// Each item's mass in each cluster of features.
    fn item_masses(&self, features: &[u8]) -> Vec<Masses> {
        let mut floor = [0.0; CLUSTERS];
        features
            .iter()
            .zip(&self.floors)
            .for_each(|(&cluster, mass)| floor[usize::from(cluster)] += mass);
        let mut masses = vec![floor; self.matrix.items()];
        self.each_cell(|item, feature, mass| masses[item][usize::from(features[feature])] += mass);
        masses
    }

    /// Each feature's mass in each cluster of items.
    fn feature_masses(&self, items: &[u8]) -> Vec<Masses> {
        let mut sizes = [0.0; CLUSTERS];
        items.iter().for_each(|&cluster| sizes[usize::from(cluster)] += 1.0);
        let mut masses: Vec<Masses> =
            self.floors.iter().map(|floor| sizes.map(|size| size * floor)).collect();
        self.each_cell(|item, feature, mass| masses[feature][usize::from(items[item])] += mass);
        masses
    }

    fn solve(&self, seed: u64) -> Assignment {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut random =
            |count: usize| (0..count).map(|_| rng.random_range(0..CLUSTERS as u8)).collect();
        let (items, features) = (random(self.matrix.items()), random(self.floors.len()));
        let mut found = Assignment { items, features, information: 0.0 };
        for _ in 0..MAX_ROUNDS {
            reassign(&self.item_masses(&found.features), &mut found.items);
            let information = reassign(&self.feature_masses(&found.items), &mut found.features);
            if information <= std::mem::replace(&mut found.information, information) * 1.0001 {
                break;
            }
        }
        found
    }
}

fn blocks(masses: &[Masses], clusters: &[u8]) -> [Masses; CLUSTERS] {
    let mut blocks = [[f64::MIN_POSITIVE.sqrt(); CLUSTERS]; CLUSTERS];
    for (masses, &cluster) in masses.iter().zip(clusters) {
        blocks[usize::from(cluster)]
            .iter_mut()
            .zip(masses)
            .for_each(|(sum, mass)| *sum += mass.max(0.0));
    }
    blocks
}

/// Moves each member to the cluster whose prototype is nearest in Kullback-Leibler divergence.
/// Returns the mutual information of the two clusterings.
fn reassign(masses: &[Masses], clusters: &mut [u8]) -> f64 {
    let prototypes =
        blocks(masses, clusters).map(|row| row.map(|mass| (mass / row.iter().sum::<f64>()).ln()));
    for (masses, cluster) in masses.iter().zip(&mut *clusters) {
        let fits = prototypes
            .map(|logs| logs.iter().zip(masses).map(|(log, mass)| log * mass).sum::<f64>());
        *cluster = (0..CLUSTERS).max_by(|&a, &b| fits[a].total_cmp(&fits[b])).unwrap_or(0) as u8;
    }
    let blocks = blocks(masses, clusters);
    let total: f64 = blocks.as_flattened().iter().sum();
    let term = |row: usize, column: usize| {
        let (across, down) =
            (blocks[row].iter().sum::<f64>(), blocks.iter().map(|r| r[column]).sum::<f64>());
        blocks[row][column] / total * (blocks[row][column] / across * (total / down)).ln()
    };
    (0..CLUSTERS * CLUSTERS).map(|k| term(k / CLUSTERS, k % CLUSTERS)).sum()
}

/// Features are sorted by cluster and mean. Items are sorted by cluster and by the features that
/// vary least.
pub fn cocluster(matrix: &Matrix) -> Clusters {
    let n = matrix.items() as f64;
    let mut floors = Vec::new();
    let mut moments = Vec::new();
    for feature in &matrix.features {
        let values =
            || feature.values.iter().map(|&(value, count)| (f64::from(value), f64::from(count)));
        floors.push(f64::from(feature.values[0].0) - values().map(|v| v.0).fold(0.0, f64::min));
        let mean = values().map(|(value, count)| value * count).sum::<f64>() / n;
        moments.push((
            mean,
            values().map(|(value, count)| (value - mean).powi(2) * count).sum::<f64>(),
        ));
    }
    let problem = Problem { matrix, floors };
    let tries = (0..STARTS).into_par_iter().map(|seed| problem.solve(seed));
    let best =
        tries.max_by(|a, b| a.information.total_cmp(&b.information)).expect("there are starts");

    let item_order = sorted((0..matrix.items() as u32).collect(), |a, b| {
        best.items[a as usize].cmp(&best.items[b as usize]).then_with(|| {
            let differing = super::matrix::differences(matrix.cells(a), matrix.cells(b));
            let calmest = differing
                .min_by(|x, y| moments[x.0 as usize].1.total_cmp(&moments[y.0 as usize].1));
            calmest.map_or(std::cmp::Ordering::Equal, |(f, x, y)| {
                matrix.value(f, x).total_cmp(&matrix.value(f, y))
            })
        })
    });
    let mut features: Vec<usize> = (0..moments.len()).collect();
    features.sort_by(|&a, &b| {
        best.features[a].cmp(&best.features[b]).then(moments[a].0.total_cmp(&moments[b].0))
    });
    Clusters {
        item_order,
        feature_order: features.into_iter().map(|f| matrix.features[f].source).collect(),
    }
}
