//! Logistic regression, the linear SVM and ridge: each is a loss and a penalty for the same solvers.
//!
//! The option `scale` changes no row. Standardizing a feature is the same as multiplying its weight's
//! penalty by its variance.

use std::sync::atomic::AtomicU32;

use super::{Trainer, class_weights};
use crate::error::Result;
use crate::learn::input::{
    Collected, Labels, Moments, Prepared, Responses, RowSource, Scaler, Usage,
};
use crate::learn::model::{Body, Header, Linear, Model, check_size};
use crate::learn::options::{
    ClassWeight, LinearSvm, Logistic, Ridge, Shared, Solver, Solving, SvmLoss,
};
use crate::learn::real::{Real, converted};
use crate::learn::solver::sgd::{self, Descent, Patience};
use crate::learn::solver::{
    Anchor, Examples, Limits, Loss, Outcome, Problem, Solution, Stop, Targets, lbfgs,
};
use crate::{error, runtime};

/// Sparse rows with more features and more weights than these are solved sooner by `sgd`.
const MANY_FEATURES: usize = 1024;
const MANY_WEIGHTS: usize = 4096;
/// A smaller tolerance is beyond float4.
const FLOAT4_TOLERANCE: f64 = 1e-5;
/// The float8 numbers that the problem and a solver keep for each feature.
const NUMBERS_PER_FEATURE: usize = 12;

/// `strength` times half of the squared weights, or with `l1_ratio` that share of it times their magnitudes,
/// is added to the sum of the weighted losses.
struct Objective {
    loss: Loss,
    outputs: usize,
    strength: f64,
    l1_ratio: f64,
    scale: bool,
}

struct Fitted {
    linear: Linear,
    scaler: Option<Scaler>,
    /// Its objective is over the sum of the weights.
    outcome: Outcome,
    solver: Solver,
}

fn problem(
    mut collected: Collected,
    targets: Targets,
    objective: &Objective,
    is_stochastic: bool,
) -> Result<(Problem, Option<Scaler>)> {
    let &Objective { loss, outputs, l1_ratio, .. } = objective;
    let (count, mut examples) =
        (collected.rows(), Examples { targets, weights: std::mem::take(&mut collected.weights) });
    // As in LIBLINEAR, a class's weight counts only in its own machine, unless there is just one.
    let emphasis = match &mut examples.targets {
        Targets::Classes(_, weights) if outputs > 1 && loss != Loss::Logistic => {
            std::mem::replace(weights, vec![1.0; outputs])
        }
        _ => Vec::new(),
    };
    let mean_weight = (0..count).map(|row| examples.get(row).1).sum::<f64>() / count as f64;
    let rows = Prepared::new(collected, Usage { outputs, is_stochastic, allows_offset: true })?;
    let features = rows.features();
    check_size(size_of::<f64>() * outputs * (features.count() + 1))?;
    rows.blocks
        .reserve(8 * NUMBERS_PER_FEATURE * features.count(), "solving for so many features")?;

    let by_row_weights = |row: usize| examples.weights.get(row).copied().unwrap_or(1.0);
    let mut moments = runtime::parallel(|| {
        let rough = if objective.scale { None } else { Moments::roughly(&rows, &by_row_weights)? };
        rough.map_or_else(|| Moments::of(&rows, &by_row_weights), Ok)
    })?;
    let scaler = objective.scale.then(|| Scaler::new(features, &moments));
    let strength = objective.strength / mean_weight;
    let anchor = matches!(loss, Loss::Hinge | Loss::SquaredHinge).then(|| {
        let origin = || vec![-f64::from(rows.offset); features.count()];
        Anchor { point: if objective.scale { moments.means.clone() } else { origin() }, strength }
    });
    match &mut examples.targets {
        Targets::Classes(_, weights) => weights.iter_mut(),
        Targets::Values(_) => examples.weights.iter_mut(),
    }
    .for_each(|weight| *weight /= mean_weight);
    moments.total = count as f64;

    let deviations =
        || (0..features.count()).map(|k| scaler.as_ref().map_or(1.0, |scaler| scaler.divisor(k)));
    let l2 = deviations()
        .zip(features.lengths())
        .map(|(unit, len)| strength * (1.0 - l1_ratio) * unit * unit / len);
    let l1 = deviations().filter(|_| l1_ratio > 0.0).map(|unit| strength * l1_ratio * unit);
    let typical = match &examples.targets {
        Targets::Values(values) => values.iter().map(|y| y * y).sum::<f64>() / count as f64,
        Targets::Classes(..) => 1.0,
    };
    let (l2, l1, negligible) =
        (l2.collect(), l1.collect(), (1e-12 * count as f64 * typical).max(1e-300));
    let curvatures = (0..count).map(|_| AtomicU32::new(0)).collect();
    Ok((
        Problem {
            rows,
            examples,
            loss,
            outputs,
            l2,
            l1,
            anchor,
            moments,
            emphasis,
            curvatures,
            negligible,
        },
        scaler,
    ))
}

type Solved = (Linear, Outcome, Solver);

/// The solvers in turn.
struct Run<'a> {
    problem: &'a Problem,
    limits: Limits,
}

impl Run<'_> {
    fn room_beside(&self, bytes: usize) -> Result<usize> {
        let Problem { rows, examples, .. } = self.problem;
        let kept = 8 * NUMBERS_PER_FEATURE * self.problem.features();
        let room = rows.blocks.reserve(bytes + kept, "solving for so many weights")?;
        Ok(room.saturating_sub(6 * rows.count() + 8 * examples.weights.len()))
    }

    /// A descent that runs away starts again with more caution.
    fn sgd<T: Real>(&self, seed: u64, patience: Patience) -> Result<(Solution<T>, Outcome)> {
        let room = self.room_beside(sgd::bytes::<T>(self.problem))?;
        for caution in [1.0, 1e1, 1e2, 1e4, 1e8, 1e16] {
            let descent = Descent::new(self.problem, seed, caution, room)?;
            if let Some(done) = runtime::parallel(|| descent.run(self.limits, patience))? {
                return Ok(done);
            }
        }
        Err(error!(OutOfRange, "training overflowed")
            .with_hint("Use the solver lbfgs, or the option scale."))
    }

    fn lbfgs<T: Real>(
        &self,
        start: Solution<T>,
        iterations: u64,
    ) -> Result<(Solution<T>, Outcome)> {
        let room = self.room_beside(lbfgs::bytes::<T>(self.problem))?;
        runtime::parallel(|| lbfgs::minimize(self.problem, start, iterations, self.limits, room))
    }

    fn has_room_for_lbfgs<T: Real>(&self) -> bool {
        self.room_beside(lbfgs::bytes::<T>(self.problem)).is_ok()
    }

    fn linear<T: Real>(&self, solution: Solution<T>) -> Linear {
        let intercepts = self.problem.intercepts(
            &solution.parameters,
            &solution.centre,
            self.problem.rows.offset,
        );
        Linear::solved(self.problem.rows.features(), &solution.parameters, intercepts)
    }

    /// L-BFGS in `T`, and in float8 if rounding stops that.
    fn by_lbfgs<T: Real>(&self, start: Solution<T>, iterations: u64) -> Result<Solved> {
        let (solution, outcome) = self.lbfgs(start, iterations)?;
        if outcome.stop == Stop::Stalled && T::IS_FLOAT4 && self.has_room_for_lbfgs::<f64>() {
            let start =
                Solution { parameters: converted(solution.parameters), centre: solution.centre };
            return self.by_lbfgs::<f64>(start, outcome.iterations);
        }
        Ok((self.linear(solution), outcome, Solver::Lbfgs))
    }

    fn by_sgd<T: Real>(&self, seed: u64, may_change: bool) -> Result<Solved> {
        let may_change =
            may_change && self.has_room_for_lbfgs::<T>() && self.problem.loss != Loss::Hinge;
        match self.sgd::<T>(seed, if may_change { Patience::SHORT } else { Patience::LONG })? {
            (solution, outcome) if may_change && outcome.stop == Stop::Stalled => {
                self.by_lbfgs(solution, outcome.iterations)
            }
            (solution, outcome) => Ok((self.linear(solution), outcome, Solver::Sgd)),
        }
    }
}

fn fit(
    collected: Collected,
    targets: Targets,
    objective: Objective,
    solving: &Solving,
) -> Result<Fitted> {
    let is_stochastic = solving.solver()? == Some(Solver::Sgd) || objective.loss == Loss::Hinge;
    let (problem, scaler) = problem(collected, targets, &objective, is_stochastic)?;
    let run = Run {
        problem: &problem,
        limits: Limits { iterations: solving.max_iter.into(), tolerance: solving.tol },
    };
    let (asked, seed) = (solving.solver()?, solving.random_state.unwrap_or(0));
    let is_wide = problem.features() > MANY_FEATURES;
    let suits_sgd = is_wide
        && problem.weights() > MANY_WEIGHTS
        && !problem.rows.is_dense()
        && !problem.rows.has_spans()
        && objective.l1_ratio == 0.0
        && objective.strength > 0.0;
    let preferred =
        if suits_sgd || problem.loss == Loss::Hinge { Solver::Sgd } else { Solver::Lbfgs };
    let in_float4 = solving.tol >= FLOAT4_TOLERANCE && problem.suits_float4();
    let (linear, mut outcome, solver) = match (asked.unwrap_or(preferred), in_float4) {
        (Solver::Sgd, true) if is_wide => run.by_sgd::<f32>(seed, asked.is_none()),
        (Solver::Sgd, _) => run.by_sgd::<f64>(seed, asked.is_none()),
        (Solver::Lbfgs, true) if problem.outputs > 1 => run.by_lbfgs(problem.start::<f32>(), 0),
        (Solver::Lbfgs, _) => run.by_lbfgs(problem.start::<f64>(), 0),
    }?;
    outcome.objective /= problem.rows.count() as f64;
    Ok(Fitted { linear, scaler, outcome, solver })
}

/// The labels, the targets, and the number of outputs.
fn classes(
    collected: &Collected,
    labels: Labels,
    asked: &Option<ClassWeight>,
) -> Result<(Vec<String>, Targets, usize)> {
    let classes = labels.into_classes()?;
    let weights = class_weights(asked, &classes, collected)?;
    let outputs = if weights.len() == 2 { 1 } else { weights.len() };
    Ok((classes.labels, Targets::Classes(classes.of_row, weights), outputs))
}

impl Trainer for Logistic {
    type Targets = Labels;

    fn shared(&self) -> Shared {
        self.shared
    }

    fn train(&self, collected: Collected, labels: Labels) -> Result<Model> {
        let (mut header, targets, outputs);
        header = Header::of(&collected, self);
        (header.classes, targets, outputs) = classes(&collected, labels, &self.class_weight)?;
        let (strength, scale) = (self.c.recip(), self.shared.scale);
        let objective =
            Objective { loss: Loss::Logistic, outputs, strength, l1_ratio: self.l1_ratio, scale };
        let fitted = fit(collected, targets, objective, &self.solving)?;
        let header =
            header.with_options(&Self { solving: self.solving.by(fitted.solver), ..self.clone() });
        Model::new(header, Body::Logistic(fitted.linear), fitted.scaler, fitted.outcome)
    }
}

impl Trainer for LinearSvm {
    type Targets = Labels;

    fn shared(&self) -> Shared {
        self.shared
    }

    fn train(&self, collected: Collected, labels: Labels) -> Result<Model> {
        let (mut header, targets, outputs);
        header = Header::of(&collected, self);
        (header.classes, targets, outputs) = classes(&collected, labels, &self.class_weight)?;
        let loss = if self.loss == SvmLoss::Hinge { Loss::Hinge } else { Loss::SquaredHinge };
        let objective = Objective {
            loss,
            outputs,
            strength: self.c.recip(),
            l1_ratio: 0.0,
            scale: self.shared.scale,
        };
        let fitted = fit(collected, targets, objective, &self.solving)?;
        let header =
            header.with_options(&Self { solving: self.solving.by(fitted.solver), ..self.clone() });
        Model::new(header, Body::LinearSvm(fitted.linear), fitted.scaler, fitted.outcome)
    }
}

impl Trainer for Ridge {
    type Targets = Responses;

    fn shared(&self) -> Shared {
        self.shared
    }

    fn train(&self, collected: Collected, Responses(mut y): Responses) -> Result<Model> {
        let header = Header::of(&collected, self);
        let sum = |term: &dyn Fn(usize) -> f64| {
            (0..y.len()).map(|row| collected.weight(row) * term(row)).sum::<f64>()
        };
        let mean = y[0] + sum(&|row| y[row] - y[0]) / sum(&|_| 1.0);
        let unit = y.iter().fold(f64::MIN_POSITIVE, |largest, y| (y - mean).abs().max(largest));
        y.iter_mut().for_each(|y| *y = (*y - mean) / unit);
        let (strength, scale) = (2.0 * self.alpha, self.shared.scale);
        let objective =
            Objective { loss: Loss::Squared, outputs: 1, strength, l1_ratio: 0.0, scale };
        let mut fitted = fit(collected, Targets::Values(y), objective, &self.solving)?;
        fitted.linear.stretch(unit, mean);
        fitted.outcome.objective *= unit * unit;
        let header =
            header.with_options(&Self { solving: self.solving.by(fitted.solver), ..self.clone() });
        Model::new(header, Body::Ridge(fitted.linear), fitted.scaler, fitted.outcome)
    }
}
