//! The distance operators, which prepare the operand that repeats.

use pgrx::pg_sys::NodeTag;

use crate::bail;
use crate::error::Result;
use crate::kernel::{Metric, Tversky};
use crate::pg::fmgr::call::{Call, export};
use crate::pg::fmgr::datum::{Varlena, prefetch_next_row};
use crate::pg::spaces::Catalog;
use crate::space::Probe;
use crate::vector::{View, same_dims};

/// What one expression remembers between rows.
struct Operands {
    /// Which operand is prepared.
    side: usize,
    /// It is a literal. Anything else can change, a parameter too, and is compared on each call.
    constant: bool,
    identity: Vec<u8>,
    probe: Option<Probe>,
    reused: bool,
}

impl Operands {
    fn new(call: Call) -> Self {
        let find = |kind| (0..2).rev().find(|&side| call.argument_kind(side) == Some(kind));
        let constant = find(NodeTag::T_Const);
        let side = constant.or_else(|| find(NodeTag::T_Param)).unwrap_or(1);
        Self { side, constant: constant.is_some(), identity: Vec::new(), probe: None, reused: true }
    }

    #[inline(never)]
    fn prepare(&mut self, operands: [Varlena; 2]) -> Result<&mut Probe> {
        // An operand that never came again was the wrong one to prepare: try the other.
        if self.probe.take().is_some() && !self.reused {
            self.side = 1 - self.side;
        }
        self.reused = false;
        let operand = operands[self.side];
        let vector = View::new(operand.bytes())?.to_vector();
        if !self.constant {
            operand.identity().clone_into(&mut self.identity);
        }
        Ok(self.probe.insert(Probe::new(vector)))
    }
}

/// One operand, prepared, and its place among the two; and the other, which has the same dimensions.
#[inline(always)]
fn prepared<'a>(call: Call, operands: [Varlena; 2]) -> Result<(&'a mut Probe, usize, View<'a>)> {
    let cache = call.cache(|| Operands::new(call));
    let is_current = cache.constant || cache.identity == operands[cache.side].identity();
    if is_current && cache.probe.is_some() {
        cache.reused = true;
    } else {
        cache.prepare(operands)?;
    }
    let probe = cache.probe.as_mut().expect("just prepared");
    let bytes = operands[1 - cache.side].bytes();
    prefetch_next_row(bytes);
    let row = View::new(bytes)?;
    if row.dims() != probe.dims() {
        let dims = [row.dims(), probe.dims()];
        same_dims(dims[1 - cache.side], dims[cache.side])?;
    }
    Ok((probe, cache.side, row))
}

#[inline(never)]
pub fn measure(call: Call, metric: Metric, operands: [Varlena; 2]) -> Result<f64> {
    let (probe, _, row) = prepared(call, operands)?;
    probe.measure(metric, &row, &Catalog)
}

macro_rules! metrics {
    ($($name:ident: $metric:ident),+) => {$(
        #[inline(always)]
        fn $name(call: Call, a: Varlena, b: Varlena) -> Result<f64> {
            measure(call, Metric::$metric, [a, b])
        }
    )+};
}
metrics!(l2: L2, dot: Dot, negative_dot: NegativeDot, cosine: Cosine, l1: L1, tanimoto: Tanimoto, similarity: Similarity);
metrics!(hamming: Hamming, minmax: MinMax, dice: Dice);

fn tversky(call: Call, a: Varlena, b: Varlena, alpha: f64, beta: f64) -> Result<f64> {
    let weights = Tversky::new(alpha, beta)?;
    let (probe, side, row) = prepared(call, [a, b])?;
    probe.tversky(if side == 1 { weights } else { weights.swapped() }, &row, &Catalog)
}

fn rbf(call: Call, a: Varlena, b: Varlena, gamma: f64) -> Result<f64> {
    if !gamma.is_finite() || gamma < 0.0 {
        bail!(InvalidParameter, "gamma must be finite and not negative, not {gamma}");
    }
    Ok((-gamma * measure(call, Metric::SquaredL2, [a, b])?).exp())
}

export! {
    rlevec_l2_distance = l2(call, a, b);
    rlevec_dot = dot(call, a, b);
    rlevec_negative_dot = negative_dot(call, a, b);
    rlevec_cosine_distance = cosine(call, a, b);
    rlevec_l1_distance = l1(call, a, b);
    rlevec_tanimoto_distance = tanimoto(call, a, b);
    rlevec_tanimoto_similarity = similarity(call, a, b);
    rlevec_hamming_distance = hamming(call, a, b);
    rlevec_minmax_distance = minmax(call, a, b);
    rlevec_dice_similarity = dice(call, a, b);
    rlevec_tversky_similarity = tversky(call, a, b, alpha, beta);
    rlevec_rbf = rbf(call, a, b, gamma);
}
