//! The arithmetic of a cut-off: which distances pass a test such as `1 - distance > 0.8`.
//!
//! Solving that for the distance would round differently from the query, and lose rows on the border.
//! But each step of such arithmetic is monotonic even after rounding, so the distances that pass are
//! those up to some radius. A bisection over the values of float8, which does the query's own
//! arithmetic, finds that radius exactly.

use std::cmp::Ordering;
use std::fmt;

use crate::error;
use crate::error::Result;
use crate::kernel::{Domain, Metric, Tversky};
use crate::knn::enclosing_ball;
use crate::space::Translated;
use crate::vector::View;

/// A similarity and the Tanimoto distance that goes with it are rounded apart. That moves the distance from
/// one less Tanimoto's similarity by less than the excess of this.
const ONE_AND_A_LITTLE: f64 = 1.000_000_001;

/// By the name of the SQL function.
const MEASURES: [(&str, Metric); 11] = [
    ("l2_distance", Metric::L2),
    ("rlevec_negative_dot", Metric::NegativeDot),
    ("cosine_distance", Metric::Cosine),
    ("l1_distance", Metric::L1),
    ("tanimoto_distance", Metric::Tanimoto),
    ("tanimoto_similarity", Metric::Similarity),
    ("dice_similarity", Metric::Dice),
    ("hamming_distance", Metric::Hamming),
    ("minmax_distance", Metric::MinMax),
    ("dot", Metric::Dot),
    ("inner_product", Metric::Dot),
];
pub const TVERSKY: &str = "tversky_similarity";

pub fn measure_named(name: &[u8]) -> Option<Metric> {
    MEASURES.iter().find(|measure| measure.0.as_bytes() == name).map(|measure| measure.1)
}

/// A function of a row and a centre that a cut-off compares with a bound.
#[derive(Clone, Copy, PartialEq)]
pub enum Measure {
    Plain(Metric),
    /// The row is its first operand.
    Tversky(Tversky),
}

impl Measure {
    /// The metric of an index that can serve it.
    fn distance(self) -> Metric {
        match self {
            Self::Plain(Metric::Similarity | Metric::Dice) | Self::Tversky(_) => Metric::Tanimoto,
            Self::Plain(Metric::Dot) => Metric::NegativeDot,
            Self::Plain(distance) => distance,
        }
    }

    /// Otherwise it is a similarity, which is greater for nearer rows.
    pub fn is_distance(self) -> bool {
        self == Self::Plain(self.distance())
    }
}

/// Arithmetic with a constant. `c - x` is `x * -1 + c` to the last bit, so it needs no step of its own.
#[derive(Clone, Copy)]
pub enum Step {
    Add(f64),
    Multiply(f64),
    Divide(f64),
}

impl Step {
    fn apply(self, value: f64) -> f64 {
        match self {
            Self::Add(term) => value + term,
            Self::Multiply(factor) => value * factor,
            Self::Divide(divisor) => value / divisor,
        }
    }

    /// Whether it reverses the order of numbers. `None` if it could make NaN of one.
    fn reverses(self) -> Option<bool> {
        match self {
            Self::Add(term) => term.is_finite().then_some(false),
            Self::Multiply(by) | Self::Divide(by) => {
                (by.is_finite() && by != 0.0).then_some(by < 0.0)
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub struct Comparison {
    pub is_less: bool,
    pub or_equal: bool,
}

impl Comparison {
    pub const BELOW: Self = Self { is_less: true, or_equal: false };
    pub const AT_MOST: Self = Self { is_less: true, or_equal: true };
    pub const ABOVE: Self = Self { is_less: false, or_equal: false };
    pub const AT_LEAST: Self = Self { is_less: false, or_equal: true };

    fn symbol(self) -> &'static str {
        match self {
            Self::BELOW => "<",
            Self::AT_MOST => "<=",
            Self::ABOVE => ">",
            Self::AT_LEAST => ">=",
        }
    }

    /// In PostgreSQL's order of float8, where NaN is greatest and equals itself.
    pub fn holds(self, value: f64, bound: f64) -> bool {
        match value.partial_cmp(&bound).unwrap_or(value.is_nan().cmp(&bound.is_nan())) {
            Ordering::Less => self.is_less,
            Ordering::Equal => self.or_equal,
            Ordering::Greater => !self.is_less,
        }
    }
}

/// A cut-off less its vectors and its bound. Its text is the middle field of an `rlevec_ball`: the
/// function, the steps from left to right, and the comparison unless that is `<=`. For example,
/// `1 - (a <=> b) > bound` is `cosine_distance * -1 + 1 >`. Tversky's weights follow its name.
#[derive(Clone)]
pub struct Threshold {
    measure: Measure,
    steps: Vec<Step>,
    comparison: Comparison,
}

/// The vectors that an index has to return for a cut-off.
pub struct Ball<'a> {
    pub centre: Translated<'a>,
    pub metric: Metric,
    pub radius: f64,
    /// Vectors whose distance is NaN are inside too, although they lie beyond the radius.
    pub holds_nan: bool,
    /// So are those outside this, for which the cut-off raises an error.
    pub domain: Domain,
}

impl Threshold {
    /// `None` unless the rows that pass are the nearest ones.
    pub fn new(measure: Measure, steps: Vec<Step>, comparison: Comparison) -> Option<Self> {
        let mut rises_with_distance = measure.is_distance();
        for step in &steps {
            rises_with_distance ^= step.reverses()?;
        }
        (rises_with_distance == comparison.is_less).then_some(Self { measure, steps, comparison })
    }

    pub fn parse(text: &[u8]) -> Result<Self> {
        let parsed = || {
            let mut words = std::str::from_utf8(text).ok()?.split(' ');
            let measure = match words.next()? {
                TVERSKY => {
                    let mut weight = || words.next()?.parse().ok();
                    Measure::Tversky(Tversky::new(weight()?, weight()?).ok()?)
                }
                name => Measure::Plain(measure_named(name.as_bytes())?),
            };
            let mut steps = Vec::new();
            let comparison = loop {
                let step = match words.next() {
                    Some("+") => Step::Add,
                    Some("*") => Step::Multiply,
                    Some("/") => Step::Divide,
                    Some("<") => break Comparison::BELOW,
                    Some("<=") | None => break Comparison::AT_MOST,
                    Some(">") => break Comparison::ABOVE,
                    Some(">=") => break Comparison::AT_LEAST,
                    Some(_) => return None,
                };
                steps.push(step(words.next()?.parse().ok()?));
            };
            Self::new(measure, steps, comparison).filter(|_| words.next().is_none())
        };
        parsed().ok_or_else(|| {
            let text = String::from_utf8_lossy(text);
            error!(InvalidParameter, "a ball needs a distance function, not \"{text}\"")
        })
    }

    /// The metric of an index that can serve it.
    pub fn distance(&self) -> Metric {
        self.measure.distance()
    }

    /// Whether its ball lies around the very vector that the cut-off names.
    pub fn keeps_centre(&self) -> bool {
        matches!(self.measure, Measure::Plain(_))
    }

    /// The same cut-off with its vectors the other way round.
    pub fn swapped(mut self) -> Self {
        if let Measure::Tversky(weights) = &mut self.measure {
            *weights = weights.swapped();
        }
        self
    }

    fn passes(&self, measured: f64, bound: f64) -> bool {
        let value = self.steps.iter().fold(measured, |value, step| step.apply(value));
        self.comparison.holds(value, bound)
    }

    /// Exact, except that a similarity other than the dot product gets a slightly larger ball.
    pub fn ball<'a>(&self, centre: View<'a>, bound: f64) -> Result<Ball<'a>> {
        let sign = if self.measure.is_distance() { 1.0 } else { -1.0 };
        let furthest = last_that_passes(|value| self.passes(sign * value, bound));
        let mut ball = Ball {
            centre: Translated::Same(centre),
            metric: self.distance(),
            radius: furthest,
            // Elements are finite, so only the cosine of a zero vector is NaN.
            holds_nan: self.distance() == Metric::Cosine && self.passes(f64::NAN, bound),
            domain: Domain::Any,
        };
        let least_similarity = -furthest;
        match self.measure {
            Measure::Plain(Metric::Similarity) => ball.radius = ONE_AND_A_LITTLE - least_similarity,
            Measure::Plain(Metric::Dice) => {
                // It lies between -1 and 1, where Tanimoto's similarity rises with it.
                let dice = least_similarity.clamp(-1.5, 1.5);
                ball.radius = ONE_AND_A_LITTLE - dice / (2.0 - dice);
            }
            Measure::Plain(_) => {}
            Measure::Tversky(weights) => {
                let (scaled, radius) = enclosing_ball(weights, &centre, least_similarity)?;
                ball = Ball {
                    centre: Translated::New(scaled),
                    radius,
                    domain: Domain::Binary,
                    ..ball
                };
            }
        }
        Ok(ball)
    }
}

impl fmt::Display for Threshold {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.measure {
            Measure::Plain(metric) => {
                let named = MEASURES.iter().find(|measure| measure.1 == metric);
                out.write_str(named.ok_or(fmt::Error)?.0)?;
            }
            Measure::Tversky(Tversky { alpha, beta }) => write!(out, "{TVERSKY} {alpha} {beta}")?,
        }
        for step in &self.steps {
            match step {
                Step::Add(term) => write!(out, " + {term}")?,
                Step::Multiply(factor) => write!(out, " * {factor}")?,
                Step::Divide(divisor) => write!(out, " / {divisor}")?,
            }
        }
        if self.comparison != Comparison::AT_MOST {
            write!(out, " {}", self.comparison.symbol())?;
        }
        Ok(())
    }
}

/// The greatest number that passes a test which all smaller ones pass too, or else minus infinity.
fn last_that_passes(passes: impl Fn(f64) -> bool) -> f64 {
    // A float's bits rise with its magnitude, so with its sign they number all floats in order.
    let numbered = |number: i64| f64::from_bits(number.unsigned_abs()).copysign(number as f64);
    let mut passing = -(f64::INFINITY.to_bits() as i64);
    let mut failing = f64::INFINITY.to_bits() as i64 + 1;
    while passing + 1 < failing {
        let middle = passing.midpoint(failing);
        if passes(numbered(middle)) { passing = middle } else { failing = middle }
    }
    numbered(passing)
}
