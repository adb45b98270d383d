//! A pass over dense rows in float4: two outputs and [`TILE`] rows at a time, which keeps eight sums
//! in registers.

use super::pass::Answer;
use crate::error::Result;
use crate::learn::input::Lane;
use crate::learn::real::Real;
use crate::simd::{Lanes, Simd, with_lanes};

const TILE: usize = 4;

pub struct Tiles {
    outputs: usize,
    features: usize,
    /// The weights by pair of outputs, then by eight features.
    paired: Vec<[[f32; 8]; 2]>,
}

impl Tiles {
    /// `weights` are by feature and then by output, with no padding.
    pub fn new(weights: &[f32], outputs: usize) -> Self {
        let features = weights.len() / outputs;
        let paired = vec![[[0.0; 8]; 2]; outputs.div_ceil(2) * features.div_ceil(8)];
        let mut tiles = Self { outputs, features, paired };
        for (k, &weight) in weights.iter().enumerate() {
            let (chunk, side, lane) = tiles.cell(k);
            tiles.paired[chunk][side][lane] = weight;
        }
        tiles
    }

    fn cell(&self, weight: usize) -> (usize, usize, usize) {
        let (feature, output) = (weight / self.outputs, weight % self.outputs);
        (output / 2 * self.features.div_ceil(8) + feature / 8, output % 2, feature % 8)
    }

    pub fn run<T: Real>(&self, read: Lane, answer: Answer, sums: &mut [T]) -> Result<()> {
        let (chunks, simd) = (self.features.div_ceil(8), Simd::current());
        let (mut tile, mut numbers) = (vec![[[0.0f32; 8]; TILE]; chunks], Vec::new());
        let mut scores = vec![vec![0.0; self.outputs.next_multiple_of(2)]; TILE];
        let mut paired_sums = vec![[[0.0f32; 8]; 2]; self.paired.len()];
        let mut finish_tile = |tile: &[[[f32; 8]; TILE]], numbers: &mut Vec<usize>| {
            for (pair, weights) in self.paired.chunks(chunks).enumerate() {
                let totals = with_lanes!(simd, simd => simd.vectorize(#[inline(always)] || score_tile(simd, tile, weights)));
                for (scores, totals) in scores.iter_mut().zip(totals) {
                    scores[2 * pair..][..2].copy_from_slice(&totals);
                }
            }
            let mut is_wanted = false;
            for (row, scores) in scores.iter_mut().enumerate() {
                match numbers.get(row) {
                    Some(&number) => is_wanted |= answer(number, &mut scores[..self.outputs]),
                    None => scores.fill(0.0),
                }
            }
            for (pair, sums) in paired_sums.chunks_mut(chunks).enumerate().filter(|_| is_wanted) {
                // Numbers near float4's underflow are slow to multiply, and add nothing.
                let flushed = |score: f64| if score.abs() < 1e-20 { 0.0 } else { score as f32 };
                let times =
                    std::array::from_fn(|row| [0, 1].map(|k| flushed(scores[row][2 * pair + k])));
                with_lanes!(simd, simd => simd.vectorize(#[inline(always)] || add_tile(simd, tile, times, sums)));
            }
            numbers.clear();
        };
        read(&mut |number, row| {
            row.write_eights(&mut tile.as_flattened_mut()[numbers.len()..], TILE);
            numbers.push(number);
            if numbers.len() == TILE {
                finish_tile(&tile, &mut numbers);
            }
        })?;
        finish_tile(&tile, &mut numbers);
        for (k, sum) in sums.iter_mut().take(self.features * self.outputs).enumerate() {
            let (chunk, side, lane) = self.cell(k);
            *sum = T::element(paired_sums[chunk][side][lane]);
        }
        Ok(())
    }
}

#[inline(always)]
fn score_tile<L: Lanes>(
    simd: L,
    tile: &[[[f32; 8]; TILE]],
    weights: &[[[f32; 8]; 2]],
) -> [[f64; 2]; TILE] {
    let mut totals = [[simd.floats([0.0; 8]); 2]; TILE];
    for (rows, weights) in tile.iter().zip(weights) {
        for (totals, row) in totals.iter_mut().zip(rows) {
            for (total, weights) in totals.iter_mut().zip(weights) {
                *total = simd.mul_add_floats(simd.floats(*row), simd.floats(*weights), *total);
            }
        }
    }
    let mut scores = [[0.0; 2]; TILE];
    for (score, &total) in scores.as_flattened_mut().iter_mut().zip(totals.as_flattened()) {
        *score = simd.sum(simd.widen(total));
    }
    scores
}

#[inline(always)]
fn add_tile<L: Lanes>(
    simd: L,
    tile: &[[[f32; 8]; TILE]],
    times: [[f32; 2]; TILE],
    sums: &mut [[[f32; 8]; 2]],
) {
    for (rows, sums) in tile.iter().zip(sums) {
        let mut totals = [simd.floats(sums[0]), simd.floats(sums[1])];
        for (row, times) in rows.iter().zip(times) {
            for (total, times) in totals.iter_mut().zip(times) {
                *total = simd.mul_add_floats(simd.floats(*row), simd.floats([times; 8]), *total);
            }
        }
        *sums = [simd.to_floats(totals[0]), simd.to_floats(totals[1])];
    }
}
