//! Index paths for cut-offs.
//!
//! The planner matches an index only to a condition that has the column as an argument, which
//! `v <-> q < r` has not. But that implies `v <@ ball`. So the planner is asked for the table's index
//! paths a second time, while each such implied condition stands beside the one that the user wrote.
//! Then they are taken away again, and live on only as the index conditions of those paths.
//!
//! The user's conditions are never changed, and every plan checks them on each row that it returns.
//! So partition pruning, other indexes and privileges are as they are without the index, and no row
//! fails that would not. As with any index, a scan computes its centre and its bound when it starts.

use pgrx::pg_sys::{self, IndexOptInfo, List, Node, NodeTag, PlannerInfo};
use pgrx::pg_sys::{RelOptInfo, RestrictInfo};

use super::ball::InBall;
use super::cutoff::Cutoff;
use super::estimate::{self, USUAL_SHARE};
use super::nodes::{allocated, as_search, downcast, items, list_of, query_of};
use crate::error::Result;

/// A table with `rleknn` indexes, whose conditions are being looked through.
struct Table<'a> {
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    indexes: &'a [*mut IndexOptInfo],
    /// The join conditions that are to get the usual share.
    guessed_joins: Vec<*mut RestrictInfo>,
}

/// Where in the query a condition stands.
#[derive(Clone, Copy)]
struct Place {
    is_join: bool,
    is_in_or: bool,
}

impl Table<'_> {
    /// Whether the query takes only the first few rows in order of their distance from `centre`.
    ///
    /// # Safety
    /// The table is the planner's, and `centre` is an expression.
    unsafe fn wants_few_nearest(&self, centre: *mut Node) -> bool {
        // SAFETY: by the caller's promise.
        unsafe {
            let paths = items((*self.rel).pathlist).into_iter();
            let mut queries = paths.filter_map(|path| query_of(as_search(path)?));
            (*self.root).tuple_fraction > 0.0
                && queries.any(|query| pg_sys::equal(query.cast(), centre.cast()))
        }
    }

    /// The ball that a cut-off implies, if an index serves it. This corrects the cut-off's selectivity.
    ///
    /// # Safety
    /// The table is the planner's, and `written` is one of its conditions or a part of one.
    unsafe fn ball(
        &mut self,
        written: *mut RestrictInfo,
        place: Place,
    ) -> Result<Option<*mut RestrictInfo>> {
        let root = self.root;
        // SAFETY: by the caller's promise.
        unsafe {
            let Some(cutoff) = Cutoff::of((*written).clause.cast()) else { return Ok(None) };
            // An arm of an OR may yet prove the predicate of a partial index.
            let covers = |index: &IndexOptInfo| index.indpred.is_null() || index.predOK;
            let serving = (self.indexes.iter())
                .filter(|&&index| place.is_in_or || covers(&*index))
                .filter_map(|&index| Some((index, cutoff.column_and_centre(root, index)?)))
                .min_by_key(|&(index, _)| !covers(&*index));
            let Some((index, (column, centre))) = serving else { return Ok(None) };
            // A recheck computes the indexed expression ahead of any policy.
            let is_leakproof = !pg_sys::contain_leaked_vars(column);
            if !is_leakproof && (*written).security_level > (*self.rel).baserestrict_min_security {
                return Ok(None);
            }
            let Some(in_ball) = InBall::of(root, index)? else { return Ok(None) };

            let planners = estimate::share_passing(root, self.rel, [written]);
            let share = if !estimate::is_default(planners) {
                planners
            } else if !place.is_join
                && covers(&*index)
                && let Some(share) = estimate::measured_share(root, &*index, &cutoff, centre)?
            {
                (*written).norm_selec = share;
                share
            } else if !place.is_join && self.wants_few_nearest(centre) {
                // To guess that few rows pass would favour fetching and sorting them all. An ordered
                // scan stops at the LIMIT or at the cut-off, so it is right however many pass.
                planners
            } else {
                // No index may serve the other arms of an OR, so a guess does not change its size.
                match place {
                    Place { is_in_or: true, .. } => {}
                    Place { is_join: true, .. } => self.guessed_joins.push(written),
                    Place { .. } => (*written).norm_selec = USUAL_SHARE,
                }
                USUAL_SHARE
            };

            // It belongs wherever the cut-off does, among joins and policies.
            let mut ball = *written;
            ball.clause =
                in_ball.condition(column, centre, &cutoff.around(centre), cutoff.bound)?.cast();
            ball.left_relids = pg_sys::pull_varnos(root, column);
            ball.right_relids = pg_sys::pull_varnos(root, list_of([centre, cutoff.bound]).cast());
            ball.leakproof = is_leakproof;
            ball.eval_cost.startup = -1.0;
            ball.norm_selec = share;
            Ok(Some(allocated(ball)))
        }
    }

    /// A condition that `written` implies, and that offers the indexes more.
    ///
    /// # Safety
    /// As for [`Self::ball`].
    unsafe fn implied(
        &mut self,
        written: *mut RestrictInfo,
        place: Place,
    ) -> Result<Option<*mut RestrictInfo>> {
        // SAFETY: by the caller's promise. Each arm of an `orclause` is a `RestrictInfo`, or an AND of them.
        unsafe {
            let Some(or) = (*written).orclause.cast::<pg_sys::BoolExpr>().as_ref() else {
                return self.ball(written, place);
            };
            pg_sys::check_stack_depth();
            let mut arms = items::<Node>(or.args);
            let mut offers_more = false;
            for arm in &mut arms {
                let parts = downcast::<pg_sys::BoolExpr>(*arm, NodeTag::T_BoolExpr)
                    .map_or_else(|| vec![arm.cast()], |and| items(and.args));
                let implied = self.all_implied(&parts, Place { is_in_or: true, ..place })?;
                if !implied.is_empty() {
                    *arm = pg_sys::make_andclause(list_of([parts, implied].concat())).cast();
                    offers_more = true;
                }
            }
            if !offers_more {
                return Ok(None);
            }
            if !place.is_join {
                // It is worked out again from the arms.
                (*written).norm_selec = -1.0;
            }
            let orclause = pg_sys::make_orclause(list_of(arms));
            Ok(Some(allocated(RestrictInfo { orclause, ..*written })))
        }
    }

    /// # Safety
    /// As for [`Self::ball`].
    unsafe fn all_implied(
        &mut self,
        conditions: &[*mut RestrictInfo],
        place: Place,
    ) -> Result<Vec<*mut RestrictInfo>> {
        // SAFETY: by the caller's promise.
        let implied = |&written| unsafe { self.implied(written, place) }.transpose();
        conditions.iter().filter_map(implied).collect()
    }
}

/// Adds the paths by which `indexes` serve the table's cut-offs.
///
/// # Safety
/// All are the planner's, and `indexes` are the table's `rleknn` indexes.
pub unsafe fn add_paths(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    indexes: &[*mut IndexOptInfo],
) -> Result<()> {
    let mut table = Table { root, rel, indexes, guessed_joins: Vec::new() };
    // SAFETY: by the caller's promise. The planner's lists are set aside, not changed. An error ends
    // the planning, so then they need not be put back.
    unsafe {
        let mut joins = items((*rel).joininfo);
        joins.retain(|&join| pg_sys::join_clause_is_movable_to(join, rel));
        let joins = table.all_implied(&joins, Place { is_join: true, is_in_or: false })?;
        let own = items((*rel).baserestrictinfo);
        let own = table.all_implied(&own, Place { is_join: false, is_in_or: false })?;
        if own.is_empty() && joins.is_empty() {
            return Ok(());
        }
        estimate::resize(root, rel);

        // The searches that are there were costed without the cut-offs. They are all made again.
        let paths = items((*rel).pathlist).into_iter();
        (*rel).pathlist = list_of(paths.filter(|&path| as_search(path).is_none()));
        let extend = |list: *mut *mut List, more: &[*mut RestrictInfo]| {
            (list, list.replace(pg_sys::list_concat_copy(*list, list_of(more.iter().copied()))))
        };
        let mut set_aside = vec![
            extend(&raw mut (*rel).baserestrictinfo, &own),
            extend(&raw mut (*rel).joininfo, &joins),
        ];
        set_aside
            .extend(indexes.iter().map(|&index| extend(&raw mut (*index).indrestrictinfo, &own)));
        pg_sys::create_index_paths(root, rel);
        for (list, before) in set_aside {
            *list = before;
        }
        for scan in items::<pg_sys::ParamPathInfo>((*rel).ppilist) {
            let conditions = items((*scan).ppi_clauses).into_iter();
            (*scan).ppi_clauses = list_of(conditions.filter(|own| !joins.contains(own)));
        }
        estimate::resize_joins(root, rel, &table.guessed_joins);
    }
    Ok(())
}
