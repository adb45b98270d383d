//! The trainers' options, with scikit-learn's names and defaults.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::bail;
use crate::error::Result;
use crate::options::{Options, require};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged, expecting = "\"balanced\", or an object of weights by label")]
pub enum ClassWeight {
    Named(String),
    Given(BTreeMap<String, f64>),
}

fn check_weights(weights: &Option<ClassWeight>) -> Result<()> {
    let is_valid = match weights {
        None => true,
        Some(ClassWeight::Named(name)) => name == "balanced",
        Some(ClassWeight::Given(given)) => given.values().all(|&weight| is_moderate(weight)),
    };
    require(is_valid, "class_weight", "\"balanced\", or an object of positive weights by label")
}

/// Positive, and far enough from float8's limits that products of a few such numbers are too.
fn is_moderate(number: f64) -> bool {
    (1e-60..=1e60).contains(&number)
}

/// The weight of each class, given its label and its number of rows.
pub(super) fn class_weights(
    weights: &Option<ClassWeight>,
    classes: &[(String, usize)],
) -> Result<Vec<f64>> {
    let rows: usize = classes.iter().map(|class| class.1).sum();
    if let Some(ClassWeight::Given(given)) = weights
        && let Some(stray) =
            given.keys().find(|&label| classes.iter().all(|class| class.0 != *label))
        && classes.iter().any(|class| !given.contains_key(&class.0))
    {
        bail!(
            InvalidParameter,
            "class_weight names \"{stray}\", which is not a label of these rows"
        );
    }
    let weight = |(label, count): &(String, usize)| match weights {
        None => 1.0,
        Some(ClassWeight::Named(_)) => rows as f64 / (classes.len() * count) as f64,
        Some(ClassWeight::Given(given)) => given.get(label).copied().unwrap_or(1.0),
    };
    Ok(classes.iter().map(weight).collect())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Solver {
    Lbfgs,
    Sgd,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct Logistic {
    pub solver: Solver,
    #[serde(rename = "C")]
    pub c: f64,
    pub class_weight: Option<ClassWeight>,
    pub max_iter: u32,
    pub tol: f64,
    pub random_state: Option<u64>,
}

impl Default for Logistic {
    fn default() -> Self {
        Self {
            solver: Solver::Lbfgs,
            c: 1.0,
            class_weight: None,
            max_iter: 100,
            tol: 1e-4,
            random_state: None,
        }
    }
}

impl Options for Logistic {
    fn check(&self) -> Result<()> {
        require(is_moderate(self.c), "C", "from 1e-60 to 1e60")?;
        require(self.max_iter > 0, "max_iter", "at least 1")?;
        require(self.tol >= 0.0, "tol", "0 or more")?;
        check_weights(&self.class_weight)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum KernelKind {
    Rbf,
    Poly,
    Linear,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged, expecting = "\"scale\", \"auto\" or a number")]
pub enum Gamma {
    Named(String),
    Given(f64),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct Svm {
    pub kernel: KernelKind,
    #[serde(rename = "C")]
    pub c: f64,
    pub gamma: Gamma,
    pub degree: u8,
    pub coef0: f64,
    pub class_weight: Option<ClassWeight>,
    pub max_iter: i64,
    pub tol: f64,
    pub shrinking: bool,
    /// In MB.
    pub cache_size: f64,
}

impl Default for Svm {
    fn default() -> Self {
        Self {
            kernel: KernelKind::Rbf,
            c: 1.0,
            gamma: Gamma::Named("scale".into()),
            degree: 3,
            coef0: 0.0,
            class_weight: None,
            max_iter: -1,
            tol: 1e-3,
            shrinking: true,
            cache_size: 200.0,
        }
    }
}

impl Options for Svm {
    fn check(&self) -> Result<()> {
        let gamma_is_valid = match &self.gamma {
            Gamma::Named(name) => name == "scale" || name == "auto",
            Gamma::Given(gamma) => *gamma >= 0.0,
        };
        require(gamma_is_valid, "gamma", "\"scale\", \"auto\" or a number that is 0 or more")?;
        require(is_moderate(self.c), "C", "from 1e-60 to 1e60")?;
        require(self.max_iter > 0 || self.max_iter == -1, "max_iter", "at least 1, or -1")?;
        require(self.tol > 0.0, "tol", "greater than 0")?;
        require(self.cache_size > 0.0, "cache_size", "greater than 0")?;
        check_weights(&self.class_weight)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Storage {
    Auto,
    Rle,
    Grammar,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub struct Pls {
    pub n_components: u32,
    pub storage: Storage,
}

impl Default for Pls {
    fn default() -> Self {
        Self { n_components: 2, storage: Storage::Auto }
    }
}

impl Options for Pls {
    fn check(&self) -> Result<()> {
        require(self.n_components > 0, "n_components", "at least 1")
    }
}
