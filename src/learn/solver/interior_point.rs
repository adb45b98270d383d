//! The quadratic program of [`dual`](super::dual), by Mehrotra's predictor-corrector method (Nocedal and
//! Wright, *Numerical Optimization*, section 16.6).
//!
//! Each iteration factors one matrix, and their number hardly depends on its conditioning, which is what
//! defeats first-order methods here. Without bounds, as for ridge, the first step is the exact solution and
//! any others are iterative refinement.
//!
//! With `Z` for a column of ones and the explicit features, `u` for their weights and `Λ` for their
//! penalties, the optimum has `Zᵀa = Λu`, and `(K + D)a + Zu = t` wherever `a` is off its bounds.

use ndarray::Array2;

use super::Limits;
use super::symmetric::Cholesky;
use crate::learn::real::{add_scaled, inner};
use crate::runtime;

const MAX_ITERATIONS: u64 = 150;
/// Once the gap is below `NEAR`, so many iterations without a smaller one show that rounding has taken
/// over. Before that it can stay level for dozens, while the duals of rows on the wrong side grow.
const PATIENCE: u64 = 8;
const NEAR: f64 = 0.01;
/// A step goes this share of the way to the nearest bound.
const STEP_SHARE: f64 = 0.995;
/// A pivot below this share of its diagonal entry is rounding error.
const LEAST_PIVOT: f64 = 1e-14;
/// `Zᵀa = Λu` counts as met to this share of the sum's terms. The bound is then exact for data that
/// differ from these by so much, far less than their rounding to float4.
const BACKWARD_ERROR: f64 = 1e-10;

/// A row's loss at the score `s` is the greatest `a (target - s) - ½ softness a²` over `a` in `range`.
pub struct Variable {
    target: f64,
    softness: f64,
    range: [f64; 2],
}

impl Variable {
    /// `weight (target - s)²`
    pub fn squared(target: f64, weight: f64) -> Self {
        Self { target, softness: 0.5 / weight, range: [f64::NEG_INFINITY, f64::INFINITY] }
    }

    /// `weight max(0, 1 - side s)²`
    pub fn squared_hinge(side: f64, weight: f64) -> Self {
        Self { softness: 0.5 / weight, ..Self::hinge(side, f64::INFINITY) }
    }

    /// `weight max(0, 1 - side s)`
    pub fn hinge(side: f64, weight: f64) -> Self {
        let range = if side > 0.0 { [0.0, weight] } else { [-weight, 0.0] };
        Self { target: side, softness: 0.0, range }
    }

    fn value(&self, dual: f64, score: f64) -> f64 {
        dual * (self.target - score) - 0.5 * self.softness * dual * dual
    }

    fn loss(&self, score: f64) -> f64 {
        let best = (self.target - score) / self.softness.max(f64::MIN_POSITIVE);
        self.value(best.clamp(self.range[0], self.range[1]), score)
    }
}

/// The constraint that `slack`, which moves as `sign` times the variable, is not negative.
struct Bound {
    variable: usize,
    sign: f64,
    slack: f64,
    multiplier: f64,
}

/// A point of the search.
#[derive(Clone)]
pub struct Candidate {
    pub duals: Vec<f64>,
    /// The intercept first.
    pub explicit_weights: Vec<f64>,
    pub iterations: u64,
}

/// What all outputs share.
pub struct Program {
    gram: Array2<f64>,
    /// The columns of `Z`.
    columns: Vec<Vec<f64>>,
    penalties: Vec<f64>,
}

/// The Newton equations, factored. With `M` for `K + D` and the bounds' barrier, they are solved through
/// the Schur complement `Λ + ZᵀM⁻¹Z`.
struct Newton<'a> {
    program: &'a Program,
    factor: Cholesky,
    /// The columns of `M⁻¹Z`.
    solved_columns: Vec<Vec<f64>>,
    complement: Cholesky,
}

fn factored(matrix: Array2<f64>) -> Cholesky {
    let diagonal = matrix.diag().to_vec();
    Cholesky::new(matrix, |row, left| left.abs().max(LEAST_PIVOT * diagonal[row]).max(1e-300))
}

impl<'a> Newton<'a> {
    fn new(program: &'a Program, variables: &[Variable], bounds: &[Bound]) -> Self {
        let mut matrix = program.gram.clone();
        let mut diagonal = matrix.diag_mut();
        diagonal.iter_mut().zip(variables).for_each(|(entry, it)| *entry += it.softness);
        bounds.iter().for_each(|bound| diagonal[bound.variable] += bound.multiplier / bound.slack);
        let factor = factored(matrix);
        let mut solved_columns = program.columns.clone();
        factor.solve(&mut solved_columns);
        let count = solved_columns.len();
        let complement = factored(Array2::from_shape_fn((count, count), |(a, b)| {
            runtime::poll();
            let own = if a == b { program.penalties[a] } else { 0.0 };
            if a < b { 0.0 } else { own + inner(&program.columns[a], &solved_columns[b]) }
        }));
        Self { program, factor, solved_columns, complement }
    }

    /// The steps in `a` and `u` for which `M Δa + Z Δu = pulls` and `ZᵀΔa - ΛΔu = -excess`.
    fn solve(&self, pulls: Vec<f64>, excess: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let mut duals = [pulls];
        self.factor.solve(&mut duals);
        let [mut duals] = duals;
        let columns = self.program.columns.iter().zip(excess);
        let mut weights =
            [columns.map(|(column, excess)| inner(column, &duals) + excess).collect()];
        self.complement.solve(&mut weights);
        let [weights] = weights;
        for (column, weight) in self.solved_columns.iter().zip(&weights) {
            add_scaled(&mut duals, -weight, column);
        }
        (duals, weights)
    }
}

/// The longest step, up to `most`, that keeps every slack and multiplier positive.
fn step_length(bounds: &[Bound], changes: &[[f64; 2]], most: f64) -> f64 {
    let each = bounds.iter().zip(changes).flat_map(|(bound, &[slack, multiplier])| {
        [(bound.slack, slack), (bound.multiplier, multiplier)]
    });
    each.filter(|&(_, change)| change < 0.0).map(|(now, change)| -now / change).fold(most, f64::min)
}

impl Program {
    /// `values` has each variable's explicit features.
    pub fn new(
        mut gram: Array2<f64>,
        values: &[Vec<f64>],
        penalties: impl Iterator<Item = f64>,
    ) -> Self {
        // Centring makes `K` singular. A constant added to all of it repairs that, and since `Σ a = 0`,
        // changes no score. The median leaves out an anchor that lies far away.
        let mut diagonal = gram.diag().to_vec();
        diagonal.sort_by(f64::total_cmp);
        gram += diagonal[(diagonal.len() - 1) / 2] / diagonal.len() as f64;
        let penalties: Vec<f64> = [0.0].into_iter().chain(penalties).collect();
        let column = |feature: usize| values.iter().map(|values| values[feature]).collect();
        let columns =
            [vec![1.0; values.len()]].into_iter().chain((0..penalties.len() - 1).map(column));
        Self { gram, columns: columns.collect(), penalties }
    }

    /// The dual objective, which no objective is below. `squared_norm` is `aᵀKa`.
    pub fn lower_bound(&self, variables: &[Variable], at: &Candidate, squared_norm: f64) -> f64 {
        let mut bound = -0.5 * squared_norm;
        for (variable, &dual) in variables.iter().zip(&at.duals) {
            bound += variable.value(dual, 0.0);
        }
        // What rounding leaves of `Σ a` acts on the intercept.
        bound -= (at.explicit_weights[0] * at.duals.iter().sum::<f64>()).abs();
        let explicit = self.columns.iter().zip(&self.penalties).zip(&at.explicit_weights);
        for ((column, penalty), weight) in explicit.skip(1) {
            let terms = || column.iter().zip(&at.duals).map(|(value, dual)| value * dual);
            let sum: f64 = terms().sum();
            let slack = BACKWARD_ERROR * terms().map(f64::abs).sum::<f64>();
            let nearest = sum + (penalty * weight - sum).max(-slack).min(slack);
            bound -= 0.5 * nearest * nearest / penalty;
        }
        bound
    }

    /// A start inside the bounds with `Σ a = 0`, of about the size that gives scores of 1.
    fn start(&self, variables: &[Variable]) -> (Vec<f64>, Vec<Bound>) {
        let size = |(index, it): (usize, &Variable)| match it.range {
            [f64::NEG_INFINITY, f64::INFINITY] => 0.0,
            [low, high] => {
                (self.gram[[index, index]] + it.softness).recip().min(0.5 * (high - low))
            }
        };
        let sizes: Vec<f64> = variables.iter().enumerate().map(size).collect();
        let mut totals = [0.0; 2];
        let side = |variable: &Variable| usize::from(variable.target > 0.0);
        variables.iter().zip(&sizes).for_each(|(variable, size)| totals[side(variable)] += size);
        let (mut duals, mut bounds) = (vec![0.0; variables.len()], Vec::new());
        for (index, variable) in variables.iter().enumerate().filter(|it| sizes[it.0] > 0.0) {
            let share = totals[0].min(totals[1]) / totals[side(variable)];
            duals[index] = variable.target * sizes[index] * share;
            for (end, sign) in variable.range.into_iter().zip([1.0, -1.0]) {
                let slack = sign * (duals[index] - end);
                // Every product of a slack and its multiplier starts at about one size.
                let multiplier = duals[index].abs() / slack;
                bounds.extend(end.is_finite().then_some(Bound {
                    variable: index,
                    sign,
                    slack,
                    multiplier,
                }));
            }
        }
        (duals, bounds)
    }

    /// Each variable's score, and the duality gap as a share of the objective.
    fn examine(&self, variables: &[Variable], at: &Candidate) -> (Vec<f64>, f64) {
        let rows = self.gram.as_slice().expect("it is stored by row").chunks(variables.len());
        let mut scores: Vec<f64> = rows.map(|row| inner(row, &at.duals)).collect();
        let squared_norm = inner(&scores, &at.duals);
        let mut objective = 0.5 * squared_norm;
        let explicit = self.columns.iter().zip(&self.penalties).zip(&at.explicit_weights);
        for ((column, penalty), &weight) in explicit {
            add_scaled(&mut scores, weight, column);
            objective += 0.5 * penalty * weight * weight;
        }
        objective += variables.iter().zip(&scores).map(|(it, &score)| it.loss(score)).sum::<f64>();
        let gap = objective - self.lower_bound(variables, at, squared_norm);
        (scores, gap / objective.max(f64::MIN_POSITIVE))
    }

    /// The point with the least gap that was found.
    pub fn solve(&self, variables: &[Variable], limits: Limits) -> Candidate {
        let (duals, mut bounds) = self.start(variables);
        let explicit_weights = vec![0.0; self.columns.len()];
        let mut at = Candidate { duals, explicit_weights, iterations: 0 };
        let mut best = (f64::INFINITY, at.clone());
        let mut newton = None;
        loop {
            let (scores, gap) = self.examine(variables, &at);
            if gap < best.0 {
                best = (gap, at.clone());
            }
            let is_near = best.0 < NEAR || bounds.is_empty();
            let is_stalled = is_near && at.iterations >= best.1.iterations + PATIENCE;
            // The margin leaves room for the rounding of the weights.
            let is_done = best.0 <= 0.1 * limits.tolerance;
            if is_done || is_stalled || at.iterations >= limits.iterations.min(MAX_ITERATIONS) {
                return Candidate { iterations: at.iterations, ..best.1 };
            }
            newton = newton.filter(|_| bounds.is_empty());
            let newton = newton.get_or_insert_with(|| Newton::new(self, variables, &bounds));
            self.advance(variables, &scores, newton, &mut at, &mut bounds);
        }
    }

    fn advance(
        &self,
        variables: &[Variable],
        scores: &[f64],
        newton: &Newton,
        at: &mut Candidate,
        bounds: &mut [Bound],
    ) {
        let residual =
            |k: usize| variables[k].target - scores[k] - variables[k].softness * at.duals[k];
        let excess = |k: usize| {
            inner(&self.columns[k], &at.duals) - self.penalties[k] * at.explicit_weights[k]
        };
        let excess: Vec<f64> = (0..self.columns.len()).map(excess).collect();
        // The step after which each slack times its multiplier would be its goal, to first order.
        let step_to = |goals: &[f64]| {
            let mut pulls: Vec<f64> = (0..variables.len()).map(residual).collect();
            for (bound, goal) in bounds.iter().zip(goals) {
                pulls[bound.variable] += bound.sign * goal / bound.slack;
            }
            let (duals, weights) = newton.solve(pulls, &excess);
            let change = |(bound, goal): (&Bound, &f64)| {
                let slack = bound.sign * duals[bound.variable];
                [slack, (goal - bound.multiplier * slack) / bound.slack - bound.multiplier]
            };
            let changes: Vec<[f64; 2]> = bounds.iter().zip(goals).map(change).collect();
            (duals, weights, changes)
        };
        let mean_product = |changes: &[[f64; 2]], length: f64| {
            let product = |(bound, change): (&Bound, &[f64; 2])| {
                (bound.slack + length * change[0]) * (bound.multiplier + length * change[1])
            };
            bounds.iter().zip(changes).map(product).sum::<f64>() / bounds.len() as f64
        };
        let (_, _, predicted) = step_to(&vec![0.0; bounds.len()]);
        let now = mean_product(&predicted, 0.0);
        let reached = mean_product(&predicted, step_length(bounds, &predicted, 1.0));
        let centring = now * (reached / now).powi(3);
        let goals = Vec::from_iter(predicted.iter().map(|change| centring - change[0] * change[1]));
        let (duals, weights, changes) = step_to(&goals);

        let length = (STEP_SHARE * step_length(bounds, &changes, f64::INFINITY)).min(1.0);
        add_scaled(&mut at.duals, length, &duals);
        add_scaled(&mut at.explicit_weights, length, &weights);
        for (bound, [slack, multiplier]) in bounds.iter_mut().zip(changes) {
            bound.slack += length * slack;
            bound.multiplier += length * multiplier;
        }
        at.iterations += 1;
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::{Limits, Program, Variable};

    /// The points -1, 1 and 3 on a line: the widest margin has the weight 1, from the first two alone.
    #[test]
    fn only_the_rows_on_the_margin_get_a_dual() {
        let gram = array![[4.0, 0.0, -4.0], [0.0, 0.0, 0.0], [-4.0, 0.0, 4.0]];
        let program = Program::new(gram, &vec![vec![]; 3], [].into_iter());
        let variables = [-1.0, 1.0, 1.0].map(|side| Variable::hinge(side, 100.0));
        let found = program.solve(&variables, Limits { iterations: 50, tolerance: 1e-9 });
        let expected = [-0.5, 0.5, 0.0, 1.0];
        let found = found.duals.iter().chain(&found.explicit_weights);
        assert!(found.zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-6));
    }
}
