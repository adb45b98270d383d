//! k-means: the best of one or more starts.

use rand::SeedableRng;
use rand::seq::index::sample;
use rand_chacha::ChaCha8Rng;

use super::Trainer;
use crate::error::Result;
use crate::learn::input::{Collected, Moments, Prepared, RowSource, Scaler, Usage, lanes};
use crate::learn::model::{Body, Header, Linear, Model, check_size};
use crate::learn::options::{Init, KMeans, Shared};
use crate::learn::solver::lloyd::{BYTES_PER_ROW, Centres, Clustering};
use crate::learn::solver::{Limits, Outcome};
use crate::{bail, runtime};

impl KMeans {
    /// Float4 finds the clusters sooner, and float8 then gives their exact centres.
    fn run_once(
        &self,
        clustering: &Clustering,
        rows: usize,
        in_float4: bool,
        rng: &mut ChaCha8Rng,
    ) -> Result<(Centres, Outcome)> {
        let (count, limits) = (
            self.n_clusters as usize,
            Limits { iterations: self.max_iter.into(), tolerance: self.tol },
        );
        let mut centres = clustering.at_rows(&match (self.init, in_float4) {
            (Init::Random, _) => sample(rng, rows, count).into_vec(),
            (Init::Spread, true) => clustering.spread_rows::<f32>(count, rng)?,
            (Init::Spread, false) => clustering.spread_rows::<f64>(count, rng)?,
        })?;
        let mut iterations = 0;
        if in_float4 && limits.iterations > 1 {
            let rough =
                Limits { iterations: limits.iterations - 1, tolerance: limits.tolerance.max(1e-7) };
            iterations = clustering.settle::<f32>(&mut centres, 0, rough)?.iterations;
        }
        let outcome = clustering.settle::<f64>(&mut centres, iterations, limits)?;
        let objective = clustering.inertia(&centres)?;
        Ok((centres, Outcome { objective, ..outcome }))
    }
}

impl Trainer for KMeans {
    type Targets = ();

    fn shared(&self) -> Shared {
        self.shared
    }

    fn train(&self, mut collected: Collected, (): ()) -> Result<Model> {
        let (mut header, count) = (Header::of(&collected, self), self.n_clusters as usize);
        if count > collected.rows() {
            bail!(
                InvalidParameter,
                "n_clusters is {count}, but there are only {} rows",
                collected.rows()
            );
        }
        let mut weights = std::mem::take(&mut collected.weights);
        let mean_weight = if weights.is_empty() {
            1.0
        } else {
            weights.iter().sum::<f64>() / weights.len() as f64
        };
        weights.iter_mut().for_each(|weight| *weight /= mean_weight);
        let rows = Prepared::new(collected, Usage::passes(count))?;
        let (features, cells) = (rows.features(), count * rows.features().count());
        check_size(8 * cells)?;
        let copies =
            2 + usize::from(self.n_init > 1) + lanes(cells) * (1 + usize::from(rows.has_spans()));
        let bytes = 8 * (cells * copies + 12 * features.count()) + BYTES_PER_ROW * rows.count();
        rows.blocks.reserve(bytes, "so many clusters of so many rows")?;

        let weight = |row: usize| weights.get(row).copied().unwrap_or(1.0);
        let moments = runtime::parallel(|| Moments::of(&rows, &weight))?;
        let scaler = self.shared.scale.then(|| Scaler::new(features, &moments));
        let divisor = |feature| scaler.as_ref().map_or(1.0, |scaler| scaler.divisor(feature));

        let metric: Vec<f64> =
            features.lengths().enumerate().map(|(k, len)| len / divisor(k).powi(2)).collect();
        // A constant feature adds nothing to any distance, and would cost digits.
        let varying: Vec<f64> = metric
            .iter()
            .zip(&moments.variances)
            .map(|(&by, &variance)| if variance > 0.0 { by } else { 0.0 })
            .collect();
        let spread = varying
            .iter()
            .zip(&moments.variances)
            .map(|(metric, variance)| metric * variance)
            .sum();
        let in_float4 = rows.suits_float4()
            && moments.suit_float4()
            && weights.iter().all(|weight| (1e-3..1e3).contains(weight));

        let (centres, mut outcome, found) = runtime::parallel(|| -> Result<_> {
            let clustering = Clustering::new(&rows, &weights, &varying, spread)?;
            let (mut rng, mut best) = (
                ChaCha8Rng::seed_from_u64(self.random_state.unwrap_or(0)),
                None::<(_, Outcome, _)>,
            );
            for _ in 0..self.n_init {
                let (centres, outcome) =
                    self.run_once(&clustering, rows.count(), in_float4, &mut rng)?;
                if best.as_ref().is_none_or(|best| outcome.objective < best.1.objective) {
                    best = Some((
                        centres,
                        outcome,
                        clustering.occupied(count).iter().filter(|&&is| is).count(),
                    ));
                }
            }
            Ok(best.expect("there is a start"))
        })?;
        outcome.objective *= mean_weight;
        let (weights, intercepts) = centres.scores::<f64>(&metric);
        drop(centres);
        header.classes = (1..=count).map(|cluster| cluster.to_string()).collect();
        let mut model = Model::new(
            header,
            Body::KMeans(Linear::solved(features, &weights, intercepts)),
            scaler,
            outcome,
        )?;
        if found < count {
            let message = format!("only {found} of the {count} clusters have rows");
            model.warning = Some((message, "There are few distinct rows. Lower n_clusters."));
        }
        Ok(model)
    }
}
