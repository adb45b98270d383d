//! Choosing how many pools the rows get, and coding their sums.

use bytemuck::cast_slice;
use rayon::prelude::*;

use super::cluster::Clustering;
use super::{Grid, Shape, pooled};
use crate::knn::metric::manhattan::ManhattanMetric;
use crate::knn::{GROUP, Settings};
use crate::runtime;
use crate::vector::View;
use crate::vector::format::Layout;

/// A pool's number has 16 bits.
const MAX_DIMS: usize = 1 << 16;
const MIN_POOLS: usize = 32;
/// More would take longer to find than a segment does to build. A pool for each dimension needs no finding.
const MAX_CLUSTERED_POOLS: usize = 512;
const SAMPLE_ROWS: [usize; 2] = [32, 512];
/// The rows of the sample that are tried as queries.
const TRIALS: usize = 16;
/// In the time of reading one code: measuring a row, and each of its entries.
const MEASURED_ROW: f64 = 1000.0;
const MEASURED_ENTRY: f64 = 5.0;
/// A segment's nearest rows are nearer than a sample's, so they leave about this share as many in doubt.
const DOUBT_IN_SEGMENT: f64 = 0.3;

impl Grid {
    /// Covers the sums of `sample` but for the least and the greatest of each pool, so that an outlier does
    /// not coarsen every step.
    fn fit(pools: Vec<u16>, count: usize, sample: &[Vec<f32>]) -> Self {
        let sums: Vec<Vec<f64>> = sample.iter().map(|row| pooled(row, &pools, count)).collect();
        let range = |pool: usize| {
            let mut sums: Vec<f64> = sums.iter().map(|sums| sums[pool]).collect();
            sums.sort_unstable_by(f64::total_cmp);
            [sums[1], sums[sums.len() - 2]]
        };
        let ranges: Vec<[f64; 2]> = (0..count).map(range).collect();
        let widest = ranges.iter().map(|[low, high]| high - low).fold(0.0, f64::max);
        let lows = ranges.iter().map(|[low, high]| (low.midpoint(*high) - widest / 2.0) as f32);
        let step = (widest / f64::from(u8::MAX)) as f32;
        Self { pools, lows: lows.collect(), step: step.max(1e-20) }
    }

    /// The share of `sample` that its bounds leave as near as the nearest row, for queries among it.
    fn doubt(&self, sample: &[Vec<f32>], nearest: &[(usize, f32)]) -> f64 {
        let code = |row: &Vec<f32>| {
            let mut codes = Vec::with_capacity(self.lows.len());
            let error = self.code(row, |_, code| codes.push(code)).error;
            (codes, error)
        };
        let coded: Vec<(Vec<u8>, f64)> = sample.iter().map(code).collect();
        let doubtful = |&(query, distance): &(usize, f32)| {
            let (own, own_error) = &coded[query];
            let is_doubtful = |(codes, error): &&(Vec<u8>, f64)| {
                let apart: u32 =
                    codes.iter().zip(own).map(|(a, b)| u32::from(a.abs_diff(*b))).sum();
                f64::from(self.step) * (f64::from(apart) - error - own_error) <= distance.into()
            };
            // The query and its nearest row always are.
            coded.iter().filter(is_doubtful).count().saturating_sub(2)
        };
        nearest.iter().map(doubtful).sum::<usize>() as f64 / (nearest.len() * sample.len()) as f64
    }

    /// The number of pools with which a search takes least time. `None` if that is no less than a scan takes.
    fn choose(rows: &[View], memory: usize) -> Option<Self> {
        let dims = rows[0].dims() as usize;
        // The sample is in memory twice: by row and by dimension.
        let count = SAMPLE_ROWS[1].min(memory / 4 / (2 * size_of::<f32>() * dims)).min(rows.len());
        if dims > MAX_DIMS || count < SAMPLE_ROWS[0] {
            return None;
        }
        // An odd multiplier scatters the sample, so that neighbours in it are no more alike than others.
        let mut sampled: Vec<usize> = (0..count).map(|k| k * rows.len() / count).collect();
        sampled.sort_unstable_by_key(|&row| (row as u32).wrapping_mul(0x9e37_79b1));
        let sample: Vec<Vec<f32>> = sampled.iter().map(|&row| rows[row].to_dense()).collect();
        let nearest_to = |query: usize| {
            runtime::poll();
            let apart =
                |row: &Vec<f32>| row.iter().zip(&sample[query]).map(|(a, b)| (a - b).abs()).sum();
            let others = sample.iter().enumerate().filter(|(number, _)| *number != query);
            (query, others.map(|(_, row)| apart(row)).fold(f32::INFINITY, f32::min))
        };
        let nearest: Vec<(usize, f32)> = (0..TRIALS).into_par_iter().map(nearest_to).collect();

        let mean = |of: fn(&View) -> usize| {
            sampled.iter().map(|&row| of(&rows[row])).sum::<usize>() / count
        };
        let steps =
            mean(|v| if v.layout() == Layout::Mask { v.dims() as usize } else { v.entries });
        let measured = MEASURED_ROW + MEASURED_ENTRY * steps as f64;
        // The codes take no more than twice the room of the values.
        let most = MIN_POOLS.max(2 * mean(|v| v.as_bytes().len()));
        let counts = std::iter::successors(Some(MIN_POOLS), |count| Some(2 * count));
        let counts = counts.take_while(|&count| count < dims && count <= MAX_CLUSTERED_POOLS);

        let mut clustering = Clustering::new(&sample);
        let mut best = None;
        let mut least_cost = measured;
        for count in counts.chain([dims]).filter(|&count| count <= most) {
            if count as f64 >= least_cost {
                break;
            }
            let pools = match count == dims {
                true => (0..dims).map(|k| k as u16).collect(),
                false => clustering.split_into(count),
            };
            let grid = Self::fit(pools, count, &sample);
            let doubt = grid.doubt(&sample, &nearest);
            // Bounds that rule out little in the sample do no better among more rows.
            let cost = count as f64 + measured * doubt * (DOUBT_IN_SEGMENT + doubt);
            if cost < least_cost {
                least_cost = cost;
                best = Some(grid);
            }
        }
        best
    }
}

/// The shape and the structure's bytes. `None` if pools would not pay or not fit in memory.
pub fn build(
    rows: &[View],
    metric: ManhattanMetric,
    settings: &Settings,
) -> Option<(Shape, Vec<u8>)> {
    let grid = Grid::choose(rows, settings.memory)?;
    let shape = Shape { pools: grid.lows.len(), step: grid.step };
    let groups = rows.len().div_ceil(GROUP);
    let mut errors = vec![0.0f32; groups];
    let mut sizes = vec![[0.0f32; GROUP]; groups];
    let head = 2 * grid.pools.len() + 4 * (shape.pools + groups);
    let codes_at = head + if metric.needs_sizes() { size_of_val(&sizes[..]) } else { 0 };
    let mut bytes = vec![0; codes_at + groups * shape.pools * GROUP];
    let codes = bytes[codes_at..].par_chunks_mut(shape.pools * GROUP);
    (rows.par_chunks(GROUP), codes, &mut errors, &mut sizes).into_par_iter().for_each(
        |(rows, codes, error, sizes)| {
            runtime::poll();
            let mut elements = vec![0.0; grid.pools.len()];
            for (row, v) in rows.iter().enumerate() {
                v.write_dense(&mut elements);
                let coded = grid.code(&elements, |pool, code| codes[pool * GROUP + row] = code);
                *error = error.max((coded.error as f32).next_up());
                sizes[row] = (coded.size as f32).next_up();
            }
        },
    );
    let parts: [&[u8]; 4] =
        [cast_slice(&grid.pools), cast_slice(&grid.lows), cast_slice(&errors), cast_slice(&sizes)];
    bytes[..codes_at].copy_from_slice(&parts.concat()[..codes_at]);
    Some((shape, bytes))
}
