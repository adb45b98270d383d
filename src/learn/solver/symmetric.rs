//! Symmetric matrices, of which only the lower triangle is kept true: sums of outer products, and the
//! Cholesky factorization. Both work in blocks, so that nearly all of their time is in matrix products.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};
use rayon::prelude::*;

use crate::learn::real::{add_scaled, inner};
use crate::runtime;

const PANEL_COLUMNS: usize = 64;
const CHUNK_ROWS: usize = 128;

/// Adds each row's outer product with itself.
pub fn add_outer_products(sums: &mut Array2<f64>, rows: ArrayView2<f64>) {
    let size = sums.nrows();
    let chunk = size.div_ceil(6).next_multiple_of(CHUNK_ROWS / 4);
    for start in (0..size).step_by(chunk) {
        runtime::poll();
        let end = size.min(start + chunk);
        let (own, earlier) = (rows.slice(s![.., start..end]), rows.slice(s![.., ..end]));
        general_mat_mul(1.0, &own.t(), &earlier, 1.0, &mut sums.slice_mut(s![start..end, ..end]));
    }
}

/// The lower triangle `L` of a matrix `L Lᵀ`.
pub struct Cholesky(Array2<f64>);

/// Takes from the panel's columns of `rows` what the finished columns to their left explain.
fn update_panel(rows: &mut ArrayViewMut2<f64>, finished: ArrayView2<f64>) {
    let (left, right) = rows.view_mut().split_at(Axis(1), finished.ncols());
    let mut panel = right.slice_move(s![.., ..finished.nrows()]);
    general_mat_mul(-1.0, &left, &finished.t(), 1.0, &mut panel);
}

impl Cholesky {
    /// The left-looking block algorithm (Golub and Van Loan, *Matrix Computations*, section 4.2).
    ///
    /// `pivot` gets each row's number and what is left of its diagonal entry, and returns the positive
    /// number to use instead. That is how callers cope with a matrix that is singular to rounding.
    pub fn new(mut matrix: Array2<f64>, pivot: impl Fn(usize, f64) -> f64) -> Self {
        let size = matrix.nrows();
        for start in (0..size).step_by(PANEL_COLUMNS) {
            let end = size.min(start + PANEL_COLUMNS);
            let (mut top, mut below) =
                matrix.slice_mut(s![start.., ..]).split_at(Axis(0), end - start);
            let finished = top.slice(s![.., ..start]).to_owned();
            update_panel(&mut top, finished.view());
            let mut corner: Vec<Vec<f64>> = Vec::new();
            for (number, mut row) in (start..).zip(top.rows_mut()) {
                let row = &mut row.as_slice_mut().expect("it is stored by row")[start..=number];
                substitute(row, &corner);
                let (diagonal, before) = row.split_last_mut().expect("it reaches the diagonal");
                *diagonal = pivot(number, *diagonal - inner(before, before)).sqrt();
                corner.push(row.to_vec());
            }
            let chunks: Vec<_> = below.axis_chunks_iter_mut(Axis(0), CHUNK_ROWS).collect();
            chunks.into_par_iter().for_each(|mut rows| {
                runtime::poll();
                update_panel(&mut rows, finished.view());
                // By column, each step of the substitution is one long vector operation.
                let mut panel = rows.slice_mut(s![.., start..end]);
                let mut columns: Vec<Vec<f64>> = Vec::new();
                for (mut column, factors) in panel.columns_mut().into_iter().zip(&corner) {
                    let mut solved = column.to_vec();
                    let earlier = columns.iter().zip(factors);
                    earlier.for_each(|(known, factor)| add_scaled(&mut solved, -factor, known));
                    solved.iter_mut().for_each(|entry| *entry /= factors[columns.len()]);
                    column.iter_mut().zip(&solved).for_each(|(cell, entry)| *cell = *entry);
                    columns.push(solved);
                }
            });
        }
        Self(matrix)
    }

    /// Each row of `L`, up to its diagonal.
    fn rows(&self) -> impl DoubleEndedIterator<Item = &[f64]> {
        let cells = self.0.as_slice().expect("it is stored by row");
        cells.chunks(self.0.ncols()).enumerate().map(|(number, row)| &row[..=number])
    }

    /// Replaces each vector `v` with `L⁻¹ v`.
    pub fn whiten(&self, vectors: &mut [Vec<f64>]) {
        for row in self.rows() {
            runtime::poll();
            vectors.iter_mut().for_each(|v| substitute_one(v, row));
        }
    }

    /// Replaces each vector `v` with `(L Lᵀ)⁻¹ v`.
    pub fn solve(&self, vectors: &mut [Vec<f64>]) {
        self.whiten(vectors);
        for row in self.rows().rev() {
            runtime::poll();
            let last = row.len() - 1;
            for v in vectors.iter_mut() {
                let value = v[last] / row[last];
                add_scaled(&mut v[..last], -value, row);
                v[last] = value;
            }
        }
    }
}

/// Forward substitution of the entry that this row of a triangle ends at.
fn substitute_one(v: &mut [f64], row: &[f64]) {
    let last = row.len() - 1;
    v[last] = (v[last] - inner(&v[..last], &row[..last])) / row[last];
}

fn substitute(v: &mut [f64], triangle: &[Vec<f64>]) {
    triangle.iter().for_each(|row| substitute_one(v, row));
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, Array2};

    use super::{Cholesky, add_outer_products};

    #[test]
    fn a_system_of_several_panels_is_solved() {
        let rows =
            Array2::from_shape_fn((250, 200), |(a, b)| ((a * a + 3 * a * b + b) as f64).sin());
        let mut lower = Array2::eye(200);
        add_outer_products(&mut lower, rows.view());
        let expected = Array1::from_shape_fn(200, |k| k as f64);
        let mut found = [(rows.t().dot(&rows.dot(&expected)) + &expected).to_vec()];
        Cholesky::new(lower, |_, left| left).solve(&mut found);
        assert!(found[0].iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-8));
    }
}
