//! Lower bounds on the metrics that follow from the L1 distance, for pooled sums.
//!
//! With `d` for that distance and `n = Σ |a| + Σ |q|`, MinMax is `2d / (n + d)`. It rises with `d` and falls
//! with `n`, so a lower bound on `d` and an upper one on `n` bound it from below. Rounding is covered as in
//! [`euclidean`](super::euclidean).

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ManhattanMetric {
    L1,
    MinMax,
}

impl ManhattanMetric {
    /// Whether [`Self::bound`] uses its `sizes`.
    pub fn needs_sizes(self) -> bool {
        match self {
            Self::L1 => false,
            Self::MinMax => true,
        }
    }

    /// The bound for a row at least `distance` from the query, if `n` is at most `sizes`.
    #[inline(always)]
    pub fn bound(self, distance: f32, sizes: f32, shrink: f32) -> f32 {
        match self {
            Self::L1 => distance,
            Self::MinMax => 2.0 * shrink * distance / (sizes + distance).max(f32::MIN_POSITIVE),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::pairs;
    use crate::kernel::Metric;

    #[test]
    fn bounds_are_just_below_the_distance() {
        const SHRINK: f32 = 1.0 - 2e-6;
        for (metric, a, q) in pairs() {
            let Some(manhattan) = metric.manhattan() else { continue };
            let [a, q] = [a.view(), q.view()];
            let exact = metric.kernel().between(&a, &q);
            let sizes = Metric::L1.size(&a).value + Metric::L1.size(&q).value;
            let least = Metric::L1.between(&a, &q) as f32 * SHRINK;
            let bound = f64::from(manhattan.bound(least, sizes as f32, SHRINK));
            assert!(bound <= exact && bound >= 0.999 * exact, "{metric:?}: {bound} for {exact}");
        }
    }
}
