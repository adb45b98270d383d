//! Numbers with error bounds, and the rounding that makes every tier agree.

use super::Metric;

/// The relative error of one float8 operation.
pub const UNIT: f64 = f64::EPSILON / 2.0;

const DROPPED_BITS: u32 = 53 - 32;

/// Rounds to 32 significant bits, halves away from zero.
#[inline(always)]
pub fn round(value: f64) -> f64 {
    let bits = (value + 0.0).to_bits() + (1 << (DROPPED_BITS - 1));
    f64::from_bits(bits >> DROPPED_BITS << DROPPED_BITS)
}

/// For magnitudes below 2^51.
#[inline(always)]
fn nearest_whole(value: f64) -> f64 {
    const SHIFT: f64 = (3u64 << 51) as f64;
    (value + SHIFT) - SHIFT
}

#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub value: f64,
    pub error: f64,
}

impl Estimate {
    pub const UNKNOWN: Self = Self { value: 0.0, error: f64::INFINITY };

    #[inline(always)]
    pub fn exactly(value: f64) -> Self {
        Self { value, error: 0.0 }
    }

    /// The same for a number that is a whole multiple of `grain`, a power of two. If only one lies within
    /// the error, that is the number.
    #[inline]
    pub fn on_grid(self, grain: f64) -> Self {
        let steps = self.value / grain;
        match self.error < 0.25 * grain && steps.abs() < (1u64 << 51) as f64 {
            true => Self::exactly(nearest_whole(steps) * grain),
            false => self,
        }
    }

    /// The rounded true value, if the bound is tight enough to tell.
    #[inline(always)]
    pub fn settle(self) -> Option<f64> {
        let low = round(self.value - self.error);
        (low.to_bits() == round(self.value + self.error).to_bits()).then_some(low)
    }
}

/// The three dot products of a row `a` and a query `q`.
#[derive(Clone, Copy, Debug)]
pub struct Products {
    pub aq: f64,
    pub aa: f64,
    pub qq: f64,
    /// At least `aa`: the magnitude of the terms that were added and taken away to get it.
    pub size: f64,
    /// `aa` is within `slack * size`, `qq` within `slack * qq`, `aq` within
    /// `slack * sqrt(size * qq)`. It is at least `8 * UNIT`, which covers the formulas below.
    pub slack: f64,
}

impl Products {
    #[inline(always)]
    pub fn estimate(&self, metric: Metric) -> Estimate {
        let Self { aq, aa, qq, size, slack } = *self;
        let squares = Estimate { value: aa + qq - 2.0 * aq, error: 3.0 * slack * (size + qq) };
        match metric {
            Metric::L2 | Metric::SquaredL2 => squares,
            Metric::Dot | Metric::NegativeDot => {
                Estimate { value: aq, error: slack * (size * qq).sqrt() }
            }
            Metric::Cosine if aa > 4.0 * slack * size && qq > 0.0 => {
                Estimate { value: 1.0 - aq / (aa * qq).sqrt(), error: 4.0 * slack * size / aa }
            }
            Metric::Tanimoto if aa + qq > 8.0 * squares.error => {
                let inverse = 1.0 / (aa + qq - aq);
                Estimate { value: squares.value * inverse, error: 3.0 * squares.error * inverse }
            }
            Metric::Similarity if aa + qq > 8.0 * squares.error => {
                let (inverse, of_dot) = (1.0 / (aa + qq - aq), slack * (size * qq).sqrt());
                let value = aq * inverse;
                Estimate { value, error: 2.0 * (of_dot + value.abs() * squares.error) * inverse }
            }
            Metric::Dice if aa + qq > 8.0 * squares.error => {
                let inverse = 2.0 / (aa + qq);
                let of_dot = slack * (size * qq).sqrt();
                let value = aq * inverse;
                Estimate { value, error: 2.0 * (of_dot + value.abs() * squares.error) * inverse }
            }
            // Whole sums that are known to within a half are known exactly.
            Metric::WholeTanimoto | Metric::WholeSimilarity | Metric::WholeDice
                if squares.error < 0.25 && aa + qq > 0.5 =>
            {
                let aq = nearest_whole(aq);
                let both = nearest_whole(aa + qq);
                Estimate::exactly(match metric {
                    Metric::WholeDice => 2.0 * aq / both,
                    Metric::WholeSimilarity => aq / (both - aq),
                    _ => (both - 2.0 * aq) / (both - aq),
                })
            }
            _ => Estimate::UNKNOWN,
        }
    }
}

/// What L1, MinMax and Hamming are made of.
#[derive(Clone, Copy, Debug)]
pub struct Differences {
    /// The distance by L1, or for Hamming the number of elements that differ.
    pub apart: Estimate,
    /// `Σ |a| + Σ |q|`, which only MinMax needs.
    pub sizes: Estimate,
}

impl Differences {
    /// From the overlap and the sum of `both` sizes, which is no less. Each is within `slack` of itself.
    #[inline(always)]
    pub fn of_overlap(overlap: f64, both: f64, slack: f64) -> Self {
        let sizes = Estimate { value: both, error: slack * both };
        Self { apart: Estimate { value: both - overlap, error: 2.0 * sizes.error }, sizes }
    }

    #[inline(always)]
    pub fn estimate(&self, metric: Metric) -> Estimate {
        let Self { apart, sizes } = *self;
        let below = sizes.value + apart.value;
        let error = sizes.error + apart.error;
        match metric {
            Metric::L1 => apart,
            // Whole sums that are known to within a half are known exactly.
            Metric::Hamming if apart.error < 0.25 => Estimate::exactly(nearest_whole(apart.value)),
            Metric::WholeMinMax if error < 0.25 && below > 0.5 => {
                Estimate::exactly(2.0 * nearest_whole(apart.value) / nearest_whole(below))
            }
            // The slopes by `apart` and by `sizes` are at most `2 / below` and `value / below`. Doubling them
            // covers their own change within the errors.
            Metric::MinMax if below > 8.0 * error => {
                let value = 2.0 * apart.value / below;
                let moved = (4.0 * apart.error + 2.0 * value.abs() * sizes.error) / below;
                Estimate { value, error: moved + 4.0 * UNIT * value.abs() }
            }
            _ => Estimate::UNKNOWN,
        }
    }
}

/// A sum that is within two roundings of the sum of its terms' magnitudes, however many they are.
#[derive(Clone, Copy, Default)]
pub struct Compensated {
    high: f64,
    low: f64,
}

impl Compensated {
    #[inline(always)]
    pub fn add(&mut self, term: f64) {
        let sum = self.high + term;
        let kept = sum - self.high;
        self.low += (self.high - (sum - kept)) + (term - kept);
        self.high = sum;
    }

    /// Whether no rounding is left to make up for.
    #[inline(always)]
    pub fn is_exact(&self) -> bool {
        self.low == 0.0
    }

    #[inline(always)]
    pub fn value(&self) -> f64 {
        self.high + self.low
    }

    /// The rounded sum, and what its roundings lost.
    #[inline(always)]
    pub fn parts(&self) -> [f64; 2] {
        [self.high, self.low]
    }
}

/// The relative error of a sum of `terms` terms in eight lanes, with room for a few more steps.
#[inline(always)]
pub fn slack(terms: usize) -> f64 {
    (terms as u32 / 8 + 16) as f64 * UNIT
}
