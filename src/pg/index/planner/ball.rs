//! `v <@ ball`, the condition through which an index is asked for the rows near a vector.

use pgrx::pg_sys::{self, Datum, IndexOptInfo, Node, NodeTag, Oid, PlannerInfo};

use super::nodes::{allocated, as_call, condition, downcast, items, list_of};
use super::nodes::{text_constant, value_of};
use super::threshold::{Ball, Comparison, Measure, Threshold, measure_named};
use crate::error;
use crate::error::Result;
use crate::pg::catalog::relation::extension_type;
use crate::pg::catalog::roles::{self, PUBLIC, may_execute};
use crate::pg::fmgr::call::{Call, export};
use crate::pg::fmgr::datum::{Input, Varlena};
use crate::pg::index::IN_BALL;
use crate::pg::spaces::Catalog;
use crate::pg::vector::distance::measure;
use crate::space::Probe;
use crate::vector::View;

/// A value of type `rlevec_ball`. One with a NULL field holds nothing.
pub struct MaybeBall<'a>(pub Option<Ball<'a>>);

impl Input for MaybeBall<'_> {
    unsafe fn read(datum: Datum) -> Result<Self> {
        // SAFETY: the caller promises a row of this type, whose fields have the types that are read.
        unsafe {
            let row = Varlena::new(datum).detoasted().datum().cast_mut_ptr();
            let fields = [1, 2, 3].map(|number| {
                let mut is_null = false;
                let value = pg_sys::GetAttributeByNum(row, number, &raw mut is_null);
                (!is_null).then_some(value)
            });
            let [Some(centre), Some(text), Some(bound)] = fields else { return Ok(Self(None)) };
            let threshold = Threshold::parse(<&[u8]>::read(text)?)?;
            Ok(Self(Some(threshold.ball(View::read(centre)?, f64::read(bound)?)?)))
        }
    }
}

/// The operator `<@` of an index.
pub struct InBall {
    operator: Oid,
    ball_type: Oid,
}

impl InBall {
    /// `None` if the extension's SQL objects are those of release 0.1.0, which has no balls, or if
    /// the executor would refuse this role the operator, which the query does not name.
    ///
    /// # Safety
    /// Both are the planner's, and the index is an `rleknn` index.
    pub unsafe fn of(root: *mut PlannerInfo, index: *mut IndexOptInfo) -> Result<Option<Self>> {
        let ball_type = extension_type(c"rlevec_ball")?;
        // SAFETY: by the caller's promise; an index has at least one column.
        unsafe {
            let family = *(*index).opfamily;
            let operator =
                pg_sys::get_opfamily_member(family, *(*index).opcintype, ball_type, IN_BALL);
            if operator == Oid::INVALID {
                return Ok(None);
            }
            let function = pg_sys::get_opcode(operator);
            // Then a cached plan is made again for another role.
            (*(*root).glob).dependsOnRole |= !may_execute(PUBLIC, function);
            Ok(may_execute(roles::current(), function).then_some(Self { operator, ball_type }))
        }
    }

    /// `column <@ ROW(centre, threshold, bound)`.
    pub fn condition(
        &self,
        column: *mut Node,
        centre: *mut Node,
        threshold: &Threshold,
        bound: *mut Node,
    ) -> Result<*mut Node> {
        let mut row = pg_sys::RowExpr::default();
        row.xpr.type_ = NodeTag::T_RowExpr;
        row.args = list_of([centre, text_constant(&threshold.to_string())?, bound]);
        row.row_typeid = self.ball_type;
        row.row_format = pg_sys::CoercionForm::COERCE_EXPLICIT_CAST;
        row.location = -1;
        Ok(condition(self.operator, column, allocated(row).cast()))
    }
}

/// The centre and the threshold of a condition `v <@ ball`, if they can be told while planning.
///
/// # Safety
/// `condition` is such a condition.
pub unsafe fn centre_and_threshold(condition: *mut Node) -> Option<(*mut Node, Threshold)> {
    // SAFETY: the tag names this type, and the second field of a ball is `text`.
    unsafe {
        let row = downcast::<pg_sys::RowExpr>(as_call(condition)?.1.pop()?, NodeTag::T_RowExpr)?;
        let [centre, text, _] = items::<Node>(row.args)[..] else { return None };
        let threshold = Threshold::parse(Varlena::new(value_of(text)?).bytes()).ok()?;
        Some((centre, threshold))
    }
}

/// A vector that cannot be measured counts as inside. The cut-off that the ball stands for then
/// raises the error, and only for a row that passes the query's other conditions. Since no `v` makes
/// this fail, it may run ahead of a row-security policy.
fn is_in_ball(call: Call, v: View, ball: MaybeBall) -> Result<Option<bool>> {
    let Some(Ball { centre, metric, radius, holds_nan, domain }) = ball.0 else { return Ok(None) };
    let centre = centre.view();
    if v.dims() != centre.dims() || !domain.holds(&v) {
        return Ok(Some(true));
    }
    let last = call.cache(|| None::<(Vec<u8>, Probe)>);
    last.take_if(|(known, _)| known != centre.as_bytes());
    let (_, probe) =
        last.get_or_insert_with(|| (centre.as_bytes().into(), Probe::new(centre.to_vector())));
    let is_inside =
        |found: f64| Comparison::AT_MOST.holds(found, radius) || holds_nan && found.is_nan();
    Ok(Some(probe.measure(metric, &v, &Catalog).map_or(true, is_inside)))
}

/// `distance < bound` or `similarity > bound`, as one call.
fn within(
    call: Call,
    a: Varlena,
    b: Varlena,
    name: &[u8],
    bound: f64,
    or_equal: bool,
) -> Result<bool> {
    let metric = measure_named(name).ok_or_else(|| {
        error!(InvalidParameter, "\"{}\" is not a distance function", String::from_utf8_lossy(name))
    })?;
    let comparison = Comparison { is_less: Measure::Plain(metric).is_distance(), or_equal };
    Ok(comparison.holds(measure(call, metric, [a, b])?, bound))
}

export! {
    rlevec_within = within(call, a, b, name, bound, or_equal);
    rlevec_in_ball = is_in_ball(call, v, ball);
}
