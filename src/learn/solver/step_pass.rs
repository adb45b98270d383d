//! A [pass](super::pass) over rows that are held as [steps](crate::learn::input::steps).
//!
//! Forwards, each step adds its rise times a suffix sum of the weights to the row's scores. Backwards, it
//! adds its rise times the row's coefficients to a table of differences, whose prefix sums are the
//! product with the transpose. Both tables hold `N` outputs side by side, so a step is one vector operation.

use super::pass::Answer;
use crate::error::Result;
use crate::learn::input::steps::{BLOCK, Step, rises};
use crate::learn::input::{Lane, LevelSet, Row};
use crate::learn::real::Real;
use crate::runtime;
use crate::simd::vectorized;

/// Rows go forwards together and then backwards together, so that only one table is in the cache at a time.
const BATCH: usize = 256;
const CACHE_LINE: usize = 64;

/// A cell of `N` numbers for each group of `N` outputs, and in the group for each feature.
struct Table<T, const N: usize> {
    numbers: Vec<T>,
    /// The first number that starts a cache line. A cell that lay across two would cost twice as much.
    first: usize,
    features: usize,
}

impl<T: Real, const N: usize> Table<T, N> {
    fn new(features: usize, outputs: usize) -> Self {
        let spare = CACHE_LINE / size_of::<T>();
        let numbers: Vec<T> = bytemuck::zeroed_vec(features * outputs.next_multiple_of(N) + spare);
        Self { first: numbers.as_ptr().align_offset(CACHE_LINE).min(spare), numbers, features }
    }

    fn group(&self, group: usize) -> &[[T; N]] {
        &self.numbers[self.first..].as_chunks().0[group * self.features..][..self.features]
    }

    fn group_mut(&mut self, group: usize) -> &mut [[T; N]] {
        &mut self.numbers[self.first..].as_chunks_mut().0[group * self.features..][..self.features]
    }
}

#[inline(always)]
fn plus_times<T: Real, const N: usize>(mut sums: [T; N], times: T, values: &[T; N]) -> [T; N] {
    for k in 0..N {
        sums[k] += times * values[k];
    }
    sums
}

/// Four steps, the first lowest. One load fetches them, ahead of the stores that they lead to: a load that
/// follows a store whose address is not yet known may have to wait for it.
type Four = u64;

/// The advance and the codes of one of them.
#[inline(always)]
fn step(four: Four, index: usize) -> (usize, usize) {
    let step: Step = bytemuck::cast(((four >> (16 * index)) as u16).to_le_bytes());
    (step.advance.into(), step.codes.into())
}

#[inline(always)]
fn forwards<T: Real, const N: usize>(steps: &[Four], rises: &[T; 256], table: &[[T; N]]) -> [T; N] {
    let mut sums = [[T::zero(); N]; 2];
    let mut feature = 0;
    for &four in steps {
        for index in 0..4 {
            let (advance, codes) = step(four, index);
            feature += advance;
            sums[index % 2] = plus_times(sums[index % 2], rises[codes], &table[feature]);
        }
    }
    plus_times(sums[0], T::one(), &sums[1])
}

#[inline(always)]
fn backwards<T: Real, const N: usize>(
    steps: &[Four],
    rises: &[T; 256],
    coefficients: [T; N],
    table: &mut [[T; N]],
) {
    let mut feature = 0;
    for &four in steps {
        for index in 0..4 {
            let (advance, codes) = step(four, index);
            feature += advance;
            table[feature] = plus_times(table[feature], rises[codes], &coefficients);
        }
    }
}

pub struct StepPass<T, const N: usize> {
    outputs: usize,
    rises: [T; 256],
    suffix_sums: Table<T, N>,
}

/// The rows that wait for their turn.
#[derive(Default)]
struct Batch {
    /// A row ends in steps that neither advance nor rise.
    steps: Vec<Four>,
    /// Each row's number, and where its steps start and end.
    rows: Vec<(usize, usize, usize)>,
}

impl<T: Real, const N: usize> StepPass<T, N> {
    /// `weights` are by feature and then by output, with no padding.
    pub fn new(weights: &[T], outputs: usize, levels: &LevelSet) -> Self {
        let mut suffix_sums = Table::new(weights.len() / outputs, outputs);
        for group in 0..outputs.div_ceil(N) {
            runtime::poll();
            let blocks = suffix_sums.group_mut(group).chunks_mut(BLOCK);
            for (cells, weights) in blocks.zip(weights.chunks(BLOCK * outputs)) {
                let mut sums = [0.0; N];
                for (cell, weights) in cells.iter_mut().zip(weights.chunks_exact(outputs)).rev() {
                    sums.iter_mut().zip(&weights[group * N..]).for_each(|(sum, w)| *sum += w.get());
                    *cell = sums.map(T::of);
                }
            }
        }
        Self { outputs, rises: rises(levels), suffix_sums }
    }

    pub fn run(&self, read: Lane, answer: Answer, sums: &mut [T]) -> Result<()> {
        let features = if sums.is_empty() { 0 } else { self.suffix_sums.features };
        let mut differences = Table::<T, N>::new(features, self.outputs);
        let mut batch = Batch::default();
        // With thousands of outputs, a batch would be long work.
        let most = (BATCH * 64 / self.outputs).clamp(1, BATCH);
        read(&mut |number, row| {
            let Row::Steps(row) = row else { unreachable!("all rows have one form") };
            let start = batch.steps.len();
            let (fours, rest) = bytemuck::cast_slice::<_, u8>(row.steps).as_chunks();
            batch.steps.extend(fours.iter().map(|&bytes| Four::from_le_bytes(bytes)));
            batch.steps.extend(rest.first_chunk().map(|&two| Four::from(u32::from_le_bytes(two))));
            batch.rows.push((number, start, batch.steps.len()));
            if batch.rows.len() == most {
                self.run_batch(&mut batch, answer, &mut differences);
            }
        })?;
        self.run_batch(&mut batch, answer, &mut differences);

        for group in 0..self.outputs.div_ceil(N) {
            let blocks = differences.group(group).chunks(BLOCK);
            for (cells, sums) in blocks.zip(sums.chunks_mut(BLOCK * self.outputs)) {
                let mut running = [0.0; N];
                for (cell, sums) in cells.iter().zip(sums.chunks_exact_mut(self.outputs)) {
                    running = plus_times(running, 1.0, &cell.map(T::get));
                    sums[group * N..].iter_mut().zip(running).for_each(|(sum, x)| *sum = T::of(x));
                }
            }
        }
        Ok(())
    }

    fn run_batch(&self, batch: &mut Batch, answer: Answer, differences: &mut Table<T, N>) {
        runtime::poll();
        let groups = self.outputs.div_ceil(N);
        // By row and then by group: the scores, and then the coefficients.
        let mut cells = vec![[T::zero(); N]; batch.rows.len() * groups];
        for group in 0..groups {
            let table = self.suffix_sums.group(group);
            vectorized(
                #[inline(always)]
                || {
                    for (cells, &(_, start, end)) in cells.chunks_mut(groups).zip(&batch.rows) {
                        cells[group] = forwards(&batch.steps[start..end], &self.rises, table);
                    }
                },
            );
        }
        let mut scores = vec![0.0; self.outputs];
        for (cells, (number, start, end)) in cells.chunks_mut(groups).zip(&mut batch.rows) {
            let cells = &mut cells.as_flattened_mut()[..self.outputs];
            scores.iter_mut().zip(&*cells).for_each(|(score, cell)| *score = cell.get());
            if !answer(*number, &mut scores) {
                *end = *start;
            }
            // Numbers near float4's underflow are slow to multiply, and add nothing.
            let flushed = |x: f64| if T::IS_FLOAT4 && x.abs() < 1e-20 { 0.0 } else { x };
            cells.iter_mut().zip(&scores).for_each(|(cell, &score)| *cell = T::of(flushed(score)));
        }
        for group in 0..groups {
            let table = differences.group_mut(group);
            vectorized(
                #[inline(always)]
                || {
                    for (cells, &(_, start, end)) in cells.chunks(groups).zip(&batch.rows) {
                        backwards(&batch.steps[start..end], &self.rises, cells[group], table);
                    }
                },
            );
        }
        batch.rows.clear();
        batch.steps.clear();
    }
}
