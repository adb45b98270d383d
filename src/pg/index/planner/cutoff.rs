//! Recognizing a cut-off among a query's conditions: `v <-> q < r`, `1 - (v <=> q) > s` and their kin.

use std::ffi::{CStr, c_int};

use pgrx::pg_sys::{self, IndexOptInfo, Node, Oid, PlannerInfo};

use super::nodes::{as_call, list_of, may_repeat, metric_of_index, value_of};
use super::threshold::{Comparison, Measure, Step, TVERSKY, Threshold, measure_named};
use crate::kernel::Tversky;
use crate::pg::fmgr::datum::{Input, Varlena};

/// The most arithmetic that is looked through.
const MAX_STEPS: usize = 8;

pub struct Cutoff {
    /// With the first operand as the row.
    threshold: Threshold,
    operands: [*mut Node; 2],
    /// Of type float8.
    pub bound: *mut Node,
}

/// The name of one of our functions that has planner support. Only a superuser can give it that.
fn supported_name<'a>(function: Oid) -> Option<&'a [u8]> {
    // SAFETY: catalog look-ups. Each name is null or a C string in the planner's memory.
    unsafe {
        let name =
            |function| pg_sys::get_func_name(function).as_ref().map(|name| CStr::from_ptr(name));
        let is_ours = name(pg_sys::get_func_support(function))? == c"rlevec_planner_support";
        name(function).filter(|_| is_ours).map(CStr::to_bytes)
    }
}

fn as_comparison(function: Oid) -> Option<Comparison> {
    use pg_sys::*;
    match function.to_u32() {
        F_FLOAT8LT | F_FLOAT84LT | F_FLOAT48LT => Some(Comparison::BELOW),
        F_FLOAT8LE | F_FLOAT84LE | F_FLOAT48LE => Some(Comparison::AT_MOST),
        F_FLOAT8GT | F_FLOAT84GT | F_FLOAT48GT => Some(Comparison::ABOVE),
        F_FLOAT8GE | F_FLOAT84GE | F_FLOAT48GE => Some(Comparison::AT_LEAST),
        _ => None,
    }
}

/// Takes the arithmetic with constants off a measure of two vectors.
///
/// # Safety
/// `node` is an expression.
unsafe fn as_measure(mut node: *mut Node) -> Option<(Measure, [*mut Node; 2], Vec<Step>)> {
    use pg_sys::{F_FLOAT8DIV, F_FLOAT8MI, F_FLOAT8MUL, F_FLOAT8PL, F_FLOAT8UM};
    let mut steps = Vec::new();
    while steps.len() <= MAX_STEPS {
        // SAFETY: by the caller's promise, which covers the arguments.
        let (function, arguments) = unsafe { as_call(node) }?;
        // SAFETY: it is only asked for arguments of type float8.
        let number = |side: usize| unsafe { f64::read(value_of(*arguments.get(side)?)?).ok() };
        if ![F_FLOAT8PL, F_FLOAT8MI, F_FLOAT8MUL, F_FLOAT8DIV, F_FLOAT8UM]
            .contains(&function.to_u32())
        {
            let name = supported_name(function)?;
            let measure = match name == TVERSKY.as_bytes() {
                true => Measure::Tversky(Tversky::new(number(2)?, number(3)?).ok()?),
                false => Measure::Plain(measure_named(name)?),
            };
            return Some((measure, *arguments.first_chunk()?, steps));
        }
        let negate = Step::Multiply(-1.0);
        let (inner, outer_steps) = match (function.to_u32(), number(0), number(1)) {
            (F_FLOAT8UM, ..) => (0, vec![negate]),
            (F_FLOAT8PL, _, Some(term)) => (0, vec![Step::Add(term)]),
            (F_FLOAT8PL, Some(term), _) => (1, vec![Step::Add(term)]),
            (F_FLOAT8MI, _, Some(term)) => (0, vec![Step::Add(-term)]),
            (F_FLOAT8MI, Some(term), _) => (1, vec![negate, Step::Add(term)]),
            (F_FLOAT8MUL, _, Some(factor)) => (0, vec![Step::Multiply(factor)]),
            (F_FLOAT8MUL, Some(factor), _) => (1, vec![Step::Multiply(factor)]),
            (F_FLOAT8DIV, _, Some(divisor)) => (0, vec![Step::Divide(divisor)]),
            _ => return None,
        };
        node = arguments[inner];
        steps.splice(..0, outer_steps);
    }
    None
}

/// # Safety
/// `node` is an expression of type float4 or float8.
unsafe fn as_float8(node: *mut Node) -> *mut Node {
    let none = Oid::INVALID;
    // SAFETY: by the caller's promise; the call is only filled in.
    unsafe {
        if pg_sys::exprType(node) == pg_sys::FLOAT8OID {
            return node;
        }
        let cast = pg_sys::F_FLOAT8_FLOAT4.into();
        let form = pg_sys::CoercionForm::COERCE_EXPLICIT_CAST;
        pg_sys::makeFuncExpr(cast, pg_sys::FLOAT8OID, list_of([node]), none, none, form).cast()
    }
}

impl Cutoff {
    /// # Safety
    /// `condition` is an expression.
    pub unsafe fn of(condition: *mut Node) -> Option<Self> {
        // SAFETY: by the caller's promise. Each function's arguments have its declared types.
        unsafe {
            let (function, arguments) = as_call(condition)?;
            if let [a, b, name, bound, or_equal] = arguments[..]
                && supported_name(function)? == b"rlevec_within"
            {
                let measure = Measure::Plain(measure_named(Varlena::new(value_of(name)?).bytes())?);
                let is_less = measure.is_distance();
                let or_equal = bool::read(value_of(or_equal)?).ok()?;
                let threshold =
                    Threshold::new(measure, Vec::new(), Comparison { is_less, or_equal })?;
                return Some(Self { threshold, operands: [a, b], bound });
            }
            let written = as_comparison(function)?;
            (0..2).find_map(|side| {
                let (measure, operands, steps) = as_measure(arguments[side])?;
                let comparison = Comparison { is_less: written.is_less == (side == 0), ..written };
                let threshold = Threshold::new(measure, steps, comparison)?;
                Some(Self { threshold, operands, bound: as_float8(arguments[1 - side]) })
            })
        }
    }

    /// The threshold for the rows around `centre`, which is one of the operands.
    pub fn around(&self, centre: *mut Node) -> Threshold {
        let threshold = self.threshold.clone();
        if centre == self.operands[1] { threshold } else { threshold.swapped() }
    }

    /// The operand that `index` holds, and the other one, if the index can serve this cut-off.
    ///
    /// # Safety
    /// Both are the planner's, as is the condition that this was made of.
    pub unsafe fn column_and_centre(
        &self,
        root: *mut PlannerInfo,
        index: *mut IndexOptInfo,
    ) -> Option<(*mut Node, *mut Node)> {
        // SAFETY: by the caller's promise.
        unsafe {
            metric_of_index(index).filter(|&metric| metric == self.threshold.distance())?;
            let table = (*(*index).rel).relid as c_int;
            let is_fixed = |node: *mut Node| {
                !pg_sys::bms_is_member(table, pg_sys::pull_varnos(root, node))
                    && !pg_sys::contain_volatile_functions(node)
                    && may_repeat(root, node)
            };
            let [a, b] = self.operands;
            [(a, b), (b, a)].into_iter().find(|&(column, centre)| {
                pg_sys::match_index_to_operand(column, 0, index)
                    && is_fixed(centre)
                    && is_fixed(self.bound)
            })
        }
    }
}
