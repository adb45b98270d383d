//! The mean and the standard deviation of each dimension, from non-zeros alone.

use crate::space::Standardization;
use crate::vector::View;

/// Sums are taken about the dimension's first non-zero, so that a constant one has exactly none.
#[derive(Clone, Copy, Default)]
struct Dimension {
    nonzeros: f64,
    origin: f64,
    sum: f64,
    squares: f64,
}

#[derive(Default)]
pub struct Moments {
    rows: f64,
    dimensions: Vec<Dimension>,
}

impl Moments {
    pub fn add(&mut self, v: &View) {
        self.dimensions.resize(v.dims() as usize, Dimension::default());
        self.rows += 1.0;
        v.each_nonzero(|position, value| {
            let dimension = &mut self.dimensions[position as usize];
            if dimension.nonzeros == 0.0 {
                dimension.origin = value.into();
            }
            let offset = f64::from(value) - dimension.origin;
            dimension.nonzeros += 1.0;
            dimension.sum += offset;
            dimension.squares += offset * offset;
        });
    }

    /// How many rows are zero in each dimension.
    pub fn zeros(&self) -> impl Iterator<Item = f64> {
        self.dimensions.iter().map(|dimension| self.rows - dimension.nonzeros)
    }

    /// `None` before the first row.
    pub fn standardization(&self) -> Option<Standardization> {
        let each = self.dimensions.iter().zip(self.zeros()).map(|(d, zeros)| {
            let shift = d.sum / d.nonzeros.max(1.0);
            let (mean, share) = (d.origin + shift, d.nonzeros / self.rows);
            let spread = (d.squares - d.sum * shift).max(0.0) + mean * mean * share * zeros;
            (mean * share, (spread / self.rows).sqrt())
        });
        let (mean, scale) = each.unzip();
        (self.rows > 0.0).then_some(Standardization { mean, scale })
    }
}
