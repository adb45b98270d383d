//! Training and prediction on compressed rows.
//!
//! A [`Collector`] takes rows as they arrive. The linear trainers then read them through
//! [`RowSource`], which a grammar also implements; the SVM reads the stored values themselves.

mod collector;
mod features;
mod lbfgs;
mod linear;
mod logistic;
mod model;
pub mod options;
mod pile;
pub mod pls;
mod rows;
mod sgd;
mod stored;
mod svm;
mod sweep;

pub use collector::{Collector, Labels};
pub use features::Features;
pub use logistic::train as train_logistic;
pub use model::{Model, Predictor};
pub use pile::Workspace;
pub use rows::{Prepared, Row, RowSource};
pub use stored::Stored;
pub use svm::train as train_svm;
