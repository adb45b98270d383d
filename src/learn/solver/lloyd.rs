//! Lloyd's iteration for k-means, from the greedy form of k-means++.
//!
//! The nearest centre is the one with the highest linear score, so each round is one pass. Only rows
//! that change their cluster are added to anything, and as in Hamerly's method, a row is not even read
//! until the centres have moved far enough to change it.

use std::sync::atomic::{AtomicU16, AtomicU32, Ordering::Relaxed};

use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::pass::{Pass, Sums};
use super::{Limits, Outcome, Stop};
use crate::error::Result;
use crate::learn::input::{PADDING, Prepared, RowSource, Subset};
use crate::learn::real::Real;
use crate::runtime;
use crate::simd::dense::prefix_sums;

const UNASSIGNED: u16 = u16::MAX;
/// What each row takes beside its weight.
pub const BYTES_PER_ROW: usize = 18;

pub struct Clustering<'a> {
    rows: &'a Prepared,
    weights: &'a [f64],
    /// What each feature's squared differences are multiplied by.
    metric: &'a [f64],
    squared_norms: Vec<f64>,
    nearest: Vec<AtomicU16>,
    /// Each row's squared distance to its centre, over `unit`, as a float4.
    distances: Vec<AtomicU32>,
    /// How far centres may have moved in all before each row could change, over the root of `unit`.
    leeways: Vec<AtomicU32>,
    /// The mean squared distance of the rows from their mean.
    unit: f64,
}

/// By feature and then by cluster.
pub struct Centres {
    pub cells: Vec<f64>,
    pub count: usize,
}

impl Centres {
    /// The weights of each centre's score, which is half of the row's squared norm less half of their
    /// squared distance; and its intercepts.
    pub fn scores<T: Real>(&self, metric: &[f64]) -> (Vec<T>, Vec<f64>) {
        let (mut weights, mut intercepts) =
            (Vec::with_capacity(self.cells.len() + PADDING), vec![0.0; self.count]);
        for (values, metric) in self.cells.chunks(self.count).zip(metric) {
            weights.extend(values.iter().map(|value| T::of(metric * value)));
            intercepts
                .iter_mut()
                .zip(values)
                .for_each(|(sum, value)| *sum -= 0.5 * metric * value * value);
        }
        weights.extend([T::zero(); PADDING]);
        (weights, intercepts)
    }
}

impl<'a> Clustering<'a> {
    /// `weights` is empty if all are 1.
    pub fn new(
        rows: &'a Prepared,
        weights: &'a [f64],
        metric: &'a [f64],
        spread: f64,
    ) -> Result<Self> {
        let (mut squared_norms, prefixes) =
            (Vec::with_capacity(rows.count()), prefix_sums(metric.iter().copied()));
        for part in 0..rows.parts() {
            rows.read(part, &mut |_, row| {
                let mut sum = 0.0;
                row.each_span(|at, v| sum += v * v * (prefixes[at.end] - prefixes[at.start]));
                row.each_single(|feature, value| sum += metric[feature] * f64::from(value).powi(2));
                squared_norms.push(sum);
            })?;
        }
        let nearest = (0..rows.count()).map(|_| AtomicU16::new(UNASSIGNED)).collect();
        let [distances, leeways] =
            [(); 2].map(|()| (0..rows.count()).map(|_| AtomicU32::new(0)).collect());
        Ok(Self {
            rows,
            weights,
            metric,
            squared_norms,
            nearest,
            distances,
            leeways,
            unit: spread.max(1e-300),
        })
    }

    fn weight(&self, row: usize) -> f64 {
        self.weights.get(row).copied().unwrap_or(1.0)
    }

    fn distance(&self, row: usize) -> f64 {
        f64::from(f32::from_bits(self.distances[row].load(Relaxed))) * self.unit
    }

    fn set_distance(&self, row: usize, distance: f64) {
        self.distances[row].store(((distance / self.unit) as f32).to_bits(), Relaxed);
    }

    fn place(&self, centres: &mut Centres, cluster: usize, row: usize) -> Result<()> {
        centres.cells.iter_mut().skip(cluster).step_by(centres.count).for_each(|cell| *cell = 0.0);
        self.rows.with_row(row, |row| {
            row.each(|at, value| {
                at.for_each(|feature| centres.cells[feature * centres.count + cluster] = value)
            })
        })
    }

    pub fn at_rows(&self, rows: &[usize]) -> Result<Centres> {
        let mut centres =
            Centres { cells: vec![0.0; self.metric.len() * rows.len()], count: rows.len() };
        rows.iter()
            .enumerate()
            .try_for_each(|(cluster, &row)| self.place(&mut centres, cluster, row))?;
        Ok(centres)
    }

    /// A pass in which `respond` gets each row's squared distances.
    fn measure<T: Real>(
        &self,
        rows: &[usize],
        respond: impl Fn(usize, &mut [f64]) + Sync,
    ) -> Result<Vec<f64>> {
        let (weights, intercepts) = self.at_rows(rows)?.scores::<T>(self.metric);
        let sums = Pass { source: self.rows, weights: &weights, outputs: rows.len() }.scan(
            &|row, scores| {
                for (score, intercept) in scores.iter_mut().zip(&intercepts) {
                    *score = (self.squared_norms[row] - 2.0 * (*score + intercept)).max(0.0);
                }
                respond(row, scores);
                0.0
            },
        )?;
        Ok(sums.coefficients)
    }

    /// So many rows, each drawn with a chance in proportion to `chance`.
    fn draw(
        &self,
        count: usize,
        chance: impl Fn(usize) -> f64,
        rng: &mut ChaCha8Rng,
    ) -> Vec<usize> {
        let total: f64 = (0..self.rows.count()).map(&chance).sum();
        let mut marks: Vec<f64> = (0..count).map(|_| total * rng.random::<f64>()).collect();
        marks.sort_by(f64::total_cmp);
        let (mut row, mut passed) = (0, chance(0));
        let reach = |mark: f64| {
            while passed <= mark && row + 1 < self.rows.count() {
                row += 1;
                passed += chance(row);
            }
            row
        };
        marks.into_iter().map(reach).collect()
    }

    /// Each next row is the best of a few that are drawn by their distance from the earlier ones.
    pub fn spread_rows<T: Real>(&self, count: usize, rng: &mut ChaCha8Rng) -> Result<Vec<usize>> {
        let (mut chosen, trials) =
            (self.draw(1, |row| self.weight(row), rng), 2 + (count as f64).ln() as usize);
        while chosen.len() < count {
            runtime::progress(format!("rlevec: centre {} of {count}", chosen.len() + 1));
            self.measure::<T>(&chosen[chosen.len() - 1..], |row, distance| {
                if chosen.len() == 1 || distance[0] < self.distance(row) {
                    self.set_distance(row, distance[0]);
                }
            })?;
            let drawn = self.draw(trials, |row| self.weight(row) * self.distance(row), rng);
            let left = self.measure::<T>(&drawn, |row, distances| {
                let (weight, known) = (self.weight(row), self.distance(row));
                distances.iter_mut().for_each(|distance| *distance = weight * distance.min(known));
            })?;
            chosen.extend(
                (0..trials).min_by(|&a, &b| left[a].total_cmp(&left[b])).map(|best| drawn[best]),
            );
        }
        Ok(chosen)
    }

    /// Moves to their nearest centres the rows whose leeway is used up, now that the centres have moved by
    /// `drift`. Returns their inertia, and what each cluster gains in weight and in sums.
    fn assign<T: Real>(&self, centres: &Centres, drift: f64) -> Result<Sums<T>> {
        let (weights, intercepts) = centres.scores::<T>(self.metric);
        let is_wanted =
            |row: usize| f32::from_bits(self.leeways[row].load(Relaxed)) <= drift as f32;
        let source = Subset { rows: self.rows, is_wanted };
        Pass { source: &source, weights: &weights, outputs: centres.count }.sweep(&|row, scores| {
            let (mut cluster, mut best, mut second) = (0, f64::NEG_INFINITY, f64::NEG_INFINITY);
            for (candidate, (score, intercept)) in scores.iter_mut().zip(&intercepts).enumerate() {
                let score = std::mem::take(score) + intercept;
                let lesser = if score < best { score } else { best };
                second = if lesser > second { lesser } else { second };
                (cluster, best) = if score > best { (candidate, score) } else { (cluster, best) };
            }
            let (weight, before) = (self.weight(row), self.nearest[row].load(Relaxed));
            self.nearest[row].store(cluster as u16, Relaxed);
            scores[cluster] = weight;
            scores.get_mut(usize::from(before)).into_iter().for_each(|score| *score -= weight);
            let distance = |score: f64| (self.squared_norms[row] - 2.0 * score).max(0.0);
            let leeway = (distance(second).sqrt() - distance(best).sqrt()) / self.unit.sqrt();
            self.leeways[row].store(((drift + leeway) as f32).to_bits(), Relaxed);
            self.set_distance(row, distance(best));
            weight * distance(best)
        })
    }

    fn forget_leeways(&self) {
        self.leeways.iter().for_each(|leeway| leeway.store(0, Relaxed));
    }

    /// Whether each cluster has a row.
    pub fn occupied(&self, count: usize) -> Vec<bool> {
        let mut occupied = vec![false; count];
        self.nearest.iter().for_each(|cluster| occupied[usize::from(cluster.load(Relaxed))] = true);
        occupied
    }

    /// An empty cluster takes the row that is served worst. Returns whether any did.
    fn refill(&self, centres: &mut Centres, totals: &[f64]) -> Result<bool> {
        let mut has_refilled = false;
        for cluster in (0..centres.count).filter(|&cluster| totals[cluster] == 0.0) {
            runtime::poll();
            let worst = (0..self.rows.count())
                .max_by_key(|&row| self.distances[row].load(Relaxed))
                .unwrap_or(0);
            if self.distance(worst) > 1e-6 * self.unit {
                self.place(centres, cluster, worst)?;
                self.set_distance(worst, 0.0);
                has_refilled = true;
            }
        }
        Ok(has_refilled)
    }

    /// Goes on until no row changes, or the centres' squared movement is within the tolerance, as a share
    /// of the dimensions' mean variance. The outcome has no objective.
    pub fn settle<T: Real>(
        &self,
        centres: &mut Centres,
        mut iterations: u64,
        limits: Limits,
    ) -> Result<Outcome> {
        self.nearest.iter().for_each(|cluster| cluster.store(UNASSIGNED, Relaxed));
        self.forget_leeways();
        let (count, mut totals, mut drift) = (centres.count, vec![0.0; centres.count], 0.0);
        loop {
            let (gains, before) = (self.assign::<T>(centres, drift)?, totals.clone());
            for (cluster, is_occupied) in self.occupied(count).into_iter().enumerate() {
                totals[cluster] =
                    if is_occupied { before[cluster] + gains.coefficients[cluster] } else { 0.0 };
            }
            let mut moves = vec![0.0; count];
            for ((cells, sums), metric) in
                centres.cells.chunks_mut(count).zip(gains.rows.chunks(count)).zip(self.metric)
            {
                for k in (0..count)
                    .filter(|&k| totals[k] > 0.0 && (before[k] != totals[k] || !sums[k].is_zero()))
                {
                    let new = (before[k] * cells[k] + sums[k].get()) / totals[k];
                    moves[k] +=
                        metric * (new - std::mem::replace(&mut cells[k], new)).powi(2) / self.unit;
                }
            }
            moves.sort_by(|a, b| b.total_cmp(a));
            drift += moves.iter().take(2).map(|squared| squared.sqrt()).sum::<f64>();
            let mut optimality = moves.iter().sum::<f64>() * f64::from(self.rows.features().dims);
            if self.refill(centres, &totals)? {
                self.forget_leeways();
                optimality = optimality.max(1.0);
            }
            iterations += 1;
            runtime::progress(format!("rlevec: iteration {iterations}, movement {optimality:.1e}"));
            if optimality <= limits.tolerance || iterations >= limits.iterations {
                let stop = if optimality <= limits.tolerance {
                    Stop::Converged
                } else {
                    Stop::OutOfIterations
                };
                return Ok(Outcome { stop, iterations, objective: 0.0, optimality });
            }
        }
    }

    pub fn inertia(&self, centres: &Centres) -> Result<f64> {
        self.forget_leeways();
        self.assign::<f64>(centres, 0.0).map(|sums| sums.loss)
    }
}
