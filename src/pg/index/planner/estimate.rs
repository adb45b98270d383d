//! How many rows pass a cut-off, and telling the planner so.
//!
//! PostgreSQL sees a comparison of two numbers, and without statistics on the distance it takes that
//! to leave a third of the rows. It has sized its tables by the time that the hook runs, so their sizes
//! are corrected. Joins are sized later, from the selectivity that each condition remembers.

use std::ffi::c_int;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, IndexOptInfo, Node, Path, PlannerInfo, RelOptInfo, RestrictInfo};

use super::cutoff::Cutoff;
use super::nodes::{items, list_of, value_of};
use super::threshold::Ball;
use crate::error::Result;
use crate::knn;
use crate::pg::catalog::relation::NO_LOCK;
use crate::pg::catalog::roles::may_select;
use crate::pg::fmgr::datum::Input;
use crate::pg::index::pages::Pages;
use crate::pg::spaces::Catalog;
use crate::vector::View;

/// The share of a table that a cut-off is taken to leave, when the index cannot be asked.
pub const USUAL_SHARE: f64 = 1e-4;

const INNER: pg_sys::JoinType::Type = pg_sys::JoinType::JOIN_INNER;

/// The share of the rows of `table` that pass all `conditions`, for one row of any other table.
///
/// # Safety
/// All are the planner's.
pub unsafe fn share_passing(
    root: *mut PlannerInfo,
    table: *mut RelOptInfo,
    conditions: impl IntoIterator<Item = *mut RestrictInfo>,
) -> f64 {
    let conditions = list_of(conditions);
    // SAFETY: by the caller's promise.
    unsafe {
        pg_sys::clauselist_selectivity(root, conditions, (*table).relid as c_int, INNER, null_mut())
    }
}

/// Whether the planner's estimate of a cut-off is its default. `CREATE STATISTICS` or an index on the
/// distance gives it a better one.
pub fn is_default(share: f64) -> bool {
    (share - pg_sys::DEFAULT_INEQ_SEL).abs() < 1e-6
}

/// `table`, and the partitioned tables, parents and unions that the query reaches it through.
///
/// # Safety
/// Both are the planner's.
unsafe fn lineage(root: *mut PlannerInfo, table: *mut RelOptInfo) -> Vec<*mut RelOptInfo> {
    // SAFETY: both arrays have a place for each relation. The first is null if none has a parent.
    let parent = |&child: &*mut RelOptInfo| unsafe {
        let links = (*root).append_rel_array;
        let link = (!links.is_null()).then(|| *links.add((*child).relid as usize))?.as_ref()?;
        Some(*(*root).simple_rel_array.add(link.parent_relid as usize))
    };
    std::iter::successors(Some(table), parent).collect()
}

/// Whether the current role could read every vector in `index` by a query of its own. An estimate
/// tells where vectors lie, so a view's owner's rights are not enough.
///
/// # Safety
/// Both are the planner's.
unsafe fn may_read_all(root: *mut PlannerInfo, index: &IndexOptInfo) -> bool {
    // SAFETY: by the caller's promise. The planner holds a lock on each of these tables.
    unsafe {
        let entries: Vec<_> = lineage(root, index.rel)
            .into_iter()
            .map(|table| &**(*root).simple_rte_array.add((*table).relid as usize))
            .collect();
        // Privileges and policies are those of the table that the query names.
        let is_table =
            |entry: &&&pg_sys::RangeTblEntry| entry.rtekind == pg_sys::RTEKind::RTE_RELATION;
        let Some(named) = entries.iter().rfind(is_table).map(|entry| entry.relid) else {
            return false;
        };
        // No column has the number 0, so that asks for the whole table.
        let column = match *index.indexkeys as i16 {
            key if key > 0 && index.indpred.is_null() => {
                pg_sys::get_attnum(named, pg_sys::get_attname(entries[0].relid, key, false))
            }
            _ => 0,
        };
        entries.iter().all(|entry| entry.securityQuals.is_null())
            && pg_sys::check_enable_rls(named, pg_sys::Oid::INVALID, true)
                != pg_sys::CheckEnableRlsResult::RLS_ENABLED as c_int
            && may_select(named, column)
    }
}

/// Asks `index`, if the centre and the bound are known and the role may learn the answer.
///
/// # Safety
/// All are the planner's, and the index serves the cut-off with this centre.
pub unsafe fn measured_share(
    root: *mut PlannerInfo,
    index: &IndexOptInfo,
    cutoff: &Cutoff,
    centre: *mut Node,
) -> Result<Option<f64>> {
    // SAFETY: by the caller's promise, the values are a vector and a float8. The planner holds a lock
    // on each index that it lists, and this one is of a table with rows, so it has a file.
    unsafe {
        if index.hypothetical || !may_read_all(root, index) {
            return Ok(None);
        }
        let threshold = cutoff.around(centre);
        // The planner runs a bound's stable functions for its own estimate, but not a centre's. Those
        // could fail where the query guards them, so the centre has to be a constant already.
        let Some(centre) = value_of(centre) else { return Ok(None) };
        let Some(bound) = value_of(pg_sys::estimate_expression_value(root, cutoff.bound)) else {
            return Ok(None);
        };
        let Ball { centre, metric, radius, .. } =
            threshold.ball(View::read(centre)?, f64::read(bound)?)?;
        let query = centre.into_vector();
        let opened = pg_sys::index_open(index.indexoid, NO_LOCK);
        let share = knn::share_within(&Pages::of(opened), metric, query, radius, Catalog);
        pg_sys::index_close(opened, NO_LOCK);
        Ok(share?.map(|share| share.clamp(0.0, 1.0)))
    }
}

/// Sizes `table` again after the selectivity of its conditions has changed, and with it its paths and
/// its ancestors.
///
/// # Safety
/// Both are the planner's.
pub unsafe fn resize(root: *mut PlannerInfo, table: *mut RelOptInfo) {
    // SAFETY: by the caller's promise.
    unsafe {
        let before = (*table).rows;
        let share = share_passing(root, table, items((*table).baserestrictinfo));
        let after = pg_sys::clamp_row_est((*table).tuples * share);
        for relation in lineage(root, table) {
            (*relation).rows = pg_sys::clamp_row_est((*relation).rows - before + after);
        }
        for list in [(*table).pathlist, (*table).partial_pathlist] {
            for path in items::<Path>(list) {
                (*path).rows = pg_sys::clamp_row_est((*path).rows * after / before);
            }
        }
    }
}

/// Gives cut-offs between `table` and other tables the usual share: in the size of their joins, and in
/// that of each scan which is run for one row of the other tables.
///
/// # Safety
/// All are the planner's, and `cutoffs` are among the table's join conditions.
pub unsafe fn resize_joins(
    root: *mut PlannerInfo,
    table: *mut RelOptInfo,
    cutoffs: &[*mut RestrictInfo],
) {
    // SAFETY: by the caller's promise.
    unsafe {
        for relation in lineage(root, table) {
            for condition in items::<RestrictInfo>((*relation).joininfo) {
                if cutoffs.iter().any(|&own| is_copy(table, own, relation, condition)) {
                    (*condition).norm_selec = USUAL_SHARE;
                    // For a semi-join this would be the share of rows that have any match.
                    if !(*condition).is_pushed_down {
                        (*condition).outer_selec = USUAL_SHARE;
                    }
                }
            }
        }
        for scan in items::<pg_sys::ParamPathInfo>((*table).ppilist) {
            let (guessed, others): (Vec<_>, Vec<_>) =
                items((*scan).ppi_clauses).into_iter().partition(|own| cutoffs.contains(own));
            let rows = pg_sys::get_parameterized_baserel_size(root, table, list_of(others));
            (*scan).ppi_rows = pg_sys::clamp_row_est(rows * USUAL_SHARE.powi(guessed.len() as i32));
        }
        for path in items::<Path>((*table).pathlist) {
            if let Some(scan) = (*path).param_info.as_ref() {
                (*path).rows = scan.ppi_rows;
            }
        }
    }
}

/// Whether the join condition `own` of `table` is `theirs` of `ancestor`, or was made from it.
///
/// # Safety
/// All are the planner's.
#[cfg(not(feature = "pg15"))]
unsafe fn is_copy(
    _table: *mut RelOptInfo,
    own: *mut RestrictInfo,
    _ancestor: *mut RelOptInfo,
    theirs: *mut RestrictInfo,
) -> bool {
    // SAFETY: by the caller's promise.
    unsafe { (*own).rinfo_serial == (*theirs).rinfo_serial }
}

/// PostgreSQL 15 does not number conditions, but a child gets all of its parent's, in their order.
///
/// # Safety
/// All are the planner's.
#[cfg(feature = "pg15")]
unsafe fn is_copy(
    table: *mut RelOptInfo,
    own: *mut RestrictInfo,
    ancestor: *mut RelOptInfo,
    theirs: *mut RestrictInfo,
) -> bool {
    // SAFETY: by the caller's promise.
    let (owns, all) = unsafe { (items((*table).joininfo), items((*ancestor).joininfo)) };
    owns.into_iter().zip(all).any(|pair| pair == (own, theirs))
}
