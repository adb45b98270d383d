//! Seeded property tests and worked examples for everything outside `src/pg/`.

mod kernels;
mod random;
mod text;
mod values;
