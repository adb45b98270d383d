//! Values as one-byte codes, from which whole numbers bound an overlap.
//!
//! A code stands for a magnitude that is rounded up, and no code of a non-zero is 0. So a *count*, which is the
//! sum of two vectors' [`share`]s, is 0 only if they share no term, and times the [unit](Scale::unit) it is never
//! below their overlap. A count that overflows stays at its greatest value, which stands for any.

use crate::kernel::OverlapKind;

/// Covers the rounding of the products here, and of a size.
pub const SLACK: f64 = 1.0 + 1e-9;

/// How the values of some vectors become codes.
#[derive(Clone, Copy)]
pub struct Scale {
    per_value: f64,
}

impl Scale {
    /// For vectors of up to this size, whose elements have up to this magnitude.
    pub fn new(kind: OverlapKind, size: f64, largest: f32) -> Self {
        let per_value = match kind {
            // By Cauchy–Schwarz, two vectors' count is then at most about 254².
            OverlapKind::Products => 254.0 / size.sqrt(),
            // A power of two keeps small whole numbers exact.
            OverlapKind::Magnitudes => (254.0 / f64::from(largest)).log2().floor().exp2(),
            OverlapKind::Matches => 1.0,
        };
        Self { per_value: if per_value.is_finite() { per_value } else { 1.0 } }
    }

    /// The scale of a query of this size against rows of this scale.
    #[inline(always)]
    pub fn of_query(self, kind: OverlapKind, own: Self) -> Self {
        match kind {
            OverlapKind::Products => own,
            // A value beyond the rows' gets the greatest code, and the lesser of two is still the row's.
            OverlapKind::Magnitudes | OverlapKind::Matches => self,
        }
    }

    /// `value` is not zero.
    #[inline(always)]
    pub fn code(self, kind: OverlapKind, value: f32) -> u8 {
        match kind {
            OverlapKind::Products | OverlapKind::Magnitudes => {
                let scaled = f64::from(value.abs()) * self.per_value;
                let whole = scaled as u8;
                whole.saturating_add(u8::from(f64::from(whole) < scaled))
            }
            // A hash: equal values have equal codes.
            OverlapKind::Matches => {
                ((value.to_bits().wrapping_mul(0x9e37_79b1) >> 24) as u8).max(1)
            }
        }
    }

    /// The overlap that a count of 1 stands for, between rows of this scale and a query with a scale of its own.
    #[inline(always)]
    pub fn unit(self, kind: OverlapKind, own: Self) -> f64 {
        SLACK
            * match kind {
                OverlapKind::Products => 1.0 / (self.per_value * own.per_value),
                OverlapKind::Magnitudes => 2.0 / self.per_value,
                OverlapKind::Matches => 1.0,
            }
    }
}

/// What a row's code, which may be 0, and a query's add to their count.
#[inline(always)]
pub fn share(kind: OverlapKind, row: u8, query: u8) -> u16 {
    match kind {
        OverlapKind::Products => u16::from(row).wrapping_mul(query.into()),
        OverlapKind::Magnitudes => row.min(query).into(),
        OverlapKind::Matches => u16::from(row != 0) + u16::from(row == query),
    }
}

/// The overlap is no more than this.
#[inline(always)]
pub fn at_most(count: u16, unit: f64) -> f64 {
    if count == u16::MAX { f64::INFINITY } else { f64::from(count) * unit }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::knn::metric::tests::pairs;

    #[test]
    fn a_count_bounds_the_overlap() {
        for (metric, a, q) in pairs() {
            let kind = metric.overlap_kind();
            let [rows, own] = [&a, &q].map(|v| {
                Scale::new(kind, metric.kernel().size(&v.view()).value, v.view().magnitude_bound())
            });
            let elements = a.view().to_dense().into_iter().zip(q.view().to_dense());
            let mut count = 0u16;
            let mut overlap = 0.0;
            for (a, q) in elements.filter(|&(a, q)| a != 0.0 && q != 0.0) {
                let codes = [rows.code(kind, a), rows.of_query(kind, own).code(kind, q)];
                count = count.saturating_add(share(kind, codes[0], codes[1]));
                overlap += kind.overlap(a, q);
            }
            assert!(overlap <= at_most(count, rows.unit(kind, own)), "{metric:?}");
        }
    }
}
