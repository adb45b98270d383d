//! `ORDER BY v <=> q, id LIMIT k` on sparse rows.
//!
//! All rows that share no dimension with the query are equally far from it, and they are most of the
//! table. An incremental sort that reaches them has to fetch every one. So the rows are split by their
//! distance into up to three parts, and an Append runs a part only if the LIMIT is still not met:
//!
//! | rows | come from |
//! |---|---|
//! | nearer than the tie | the `rleknn` index and an incremental sort |
//! | at the tie | an index on the further sort keys, if that is cheaper than leaving them to the last part |
//! | the rest, with NaN and NULL | a scan and a sort, which the LIMIT bounds |

use std::ptr::null_mut;

use pgrx::pg_sys::{self, IndexPath, Node, NodeTag, Path, PlannerInfo, RelOptInfo, RestrictInfo};

use super::ball::InBall;
use super::cost::Work;
use super::nodes::{
    allocated, as_call, as_search, condition, float_constant, items, list_of, metric_of_index,
};
use super::threshold::{Comparison, Measure, Threshold};
use super::trial::Trial;
use crate::error::Result;
use crate::kernel::Metric;

/// `float8 = float8` and `float8 <= float8`. The OIDs of built-in operators do not change.
const EQUAL: u32 = 670;
const AT_MOST: u32 = 673;

/// How a path's rows are split.
pub struct Tie {
    /// The expression that the path is ordered by, and its value at the tie.
    distance: *mut Node,
    tied: *mut Node,
    /// The index condition for the rows that are nearer.
    nearer: *mut Node,
    /// The rows that the query will take.
    limit: Option<f64>,
}

/// A condition on `table` that is checked after all of the query's own, so that it meets no row which
/// they keep from the distance.
///
/// # Safety
/// `root` is the planner's, and `clause` is a boolean expression of one table.
unsafe fn checked_last(root: *mut PlannerInfo, clause: *mut Node) -> *mut RestrictInfo {
    let none = null_mut();
    // SAFETY: by the caller's promise.
    unsafe {
        let level = (*root).qual_security_level + 1;
        #[cfg(feature = "pg15")]
        return pg_sys::make_restrictinfo(
            root,
            clause.cast(),
            true,
            false,
            false,
            level,
            none,
            none,
            none,
        );
        #[cfg(not(feature = "pg15"))]
        return pg_sys::make_restrictinfo(
            root,
            clause.cast(),
            true,
            false,
            false,
            false,
            level,
            none,
            none,
            none,
        );
    }
}

fn is_not_true(clause: *mut Node) -> *mut Node {
    let mut test = pg_sys::BooleanTest::default();
    test.xpr.type_ = NodeTag::T_BooleanTest;
    test.arg = clause.cast();
    test.booltesttype = pg_sys::BoolTestType::IS_NOT_TRUE;
    test.location = -1;
    allocated(test).cast()
}

/// Whether the query takes the first rows of an order that has further keys, all from `table`, and
/// may read that table in several scans.
///
/// # Safety
/// Both are the planner's.
unsafe fn may_split(root: *mut PlannerInfo, table: *mut RelOptInfo) -> bool {
    // SAFETY: by the caller's promise.
    unsafe {
        let keys = items::<pg_sys::PathKey>((*root).query_pathkeys);
        let is_own = |&key: &*mut pg_sys::PathKey| {
            pg_sys::relation_can_be_sorted_early(root, table, (*key).pk_eclass, false)
        };
        keys.len() > 1
            && !(*(*root).parse).limitCount.is_null()
            && pg_sys::enable_incremental_sort
            // The planner merges an Append into its parent's, and prunes by one scan for each partition.
            && (*table).reloptkind == pg_sys::RelOptKind::RELOPT_BASEREL
            // The parts compute the sort keys, which could fail for a row that a join would remove.
            && pg_sys::bms_equal((*root).all_baserels, (*table).relids)
            // A locked row that has changed is checked again by its table's first scan alone.
            && (*root).rowMarks.is_null()
            && !pg_sys::contain_volatile_functions((*table).baserestrictinfo.cast())
            && keys.iter().all(is_own)
    }
}

impl Tie {
    /// `None` unless the query could run into the tie.
    ///
    /// # Safety
    /// Both are the planner's, and `work` is that of the path, which has an order and no parameters.
    pub unsafe fn of(
        root: *mut PlannerInfo,
        path: &IndexPath,
        work: &Work,
    ) -> Result<Option<Self>> {
        // SAFETY: by the caller's promise. An order is an operator, with the indexed column on its left.
        unsafe {
            let (metric, tied) = match metric_of_index(path.indexinfo) {
                Some(metric @ (Metric::Cosine | Metric::Tanimoto | Metric::MinMax)) => {
                    (metric, 1.0)
                }
                Some(metric @ Metric::NegativeDot) => (metric, 0.0),
                _ => return Ok(None),
            };
            let is_sparse = 2 * work.summary.posting_rows > work.summary.rows();
            // A cut-off usually ends the scan short of the tie, and the later parts could not use it.
            if !is_sparse || work.in_ball.is_some() || !may_split(root, path.path.parent) {
                return Ok(None);
            }
            let distance = items(path.indexorderbys)[0];
            let (Some((_, operands)), Some(in_ball), Some(below)) = (
                as_call(distance),
                InBall::of(root, path.indexinfo)?,
                Threshold::new(Measure::Plain(metric), Vec::new(), Comparison::BELOW),
            ) else {
                return Ok(None);
            };
            let tied = float_constant(tied)?;
            let nearer = in_ball.condition(operands[0], operands[1], &below, tied)?;
            Ok(Some(Self { distance, tied, nearer, limit: work.limit }))
        }
    }

    /// A copy of `path` that ends short of the tie.
    ///
    /// # Safety
    /// Both are those that this was made of.
    pub unsafe fn stop_short(&self, root: *mut PlannerInfo, path: &IndexPath) -> *mut IndexPath {
        // SAFETY: by the caller's promise. Index clauses go by column, and the vector's is the first.
        unsafe {
            let rinfo = checked_last(root, self.nearer);
            let clause = allocated(pg_sys::IndexClause {
                type_: NodeTag::T_IndexClause,
                rinfo,
                indexquals: list_of([rinfo]),
                ..Default::default()
            });
            let indexclauses = pg_sys::lcons(clause.cast(), pg_sys::list_copy(path.indexclauses));
            allocated(IndexPath { indexclauses, ..*path })
        }
    }

    /// All rows in the query's order, given those short of the tie in order of distance.
    ///
    /// # Safety
    /// `nearer` returns the rows of [`Self::stop_short`].
    pub unsafe fn append_rest(&self, root: *mut PlannerInfo, nearer: *mut Path) -> *mut Path {
        // SAFETY: by the caller's promise. Each trial has a sequential scan, or a path that beats it.
        unsafe {
            let table = (*nearer).parent;
            let order = (*root).query_pathkeys;
            let further_keys = pg_sys::list_copy_tail(order, 1);
            let compared = |operator: u32| condition(operator.into(), self.distance, self.tied);
            let scans = |part: *mut Node, order| {
                let own = checked_last(root, part);
                // Nearly all rows are at the tie.
                (*own).norm_selec = 1.0;
                let conditions = [items((*table).baserestrictinfo), vec![own]].concat();
                Trial::new(root, table, conditions).scans(order)
            };
            let limit = self.limit.unwrap_or(-1.0);
            let first: *mut Path =
                pg_sys::create_incremental_sort_path(root, table, nearer, order, 1, limit).cast();
            let mut parts = vec![first];

            let at_tie = scans(compared(EQUAL), further_keys);
            let share = self.limit.map_or(0.0, |limit| limit / (*table).rows);
            let cost =
                |path: &Path| path.startup_cost + share * (path.total_cost - path.startup_cost);
            // A walk in order is as long as the table if the filter follows the sort keys. So it does not
            // replace a scan that an index narrows.
            let cheapest = at_tie[0];
            let presorted = (at_tie.iter().copied())
                .filter(|&path| path == cheapest || (*cheapest).pathtype == NodeTag::T_SeqScan)
                .filter(|&path| as_search(path).is_none())
                .filter(|&path| pg_sys::pathkeys_contained_in(further_keys, (*path).pathkeys))
                .min_by(|&a, &b| cost(&*a).total_cmp(&cost(&*b)))
                .filter(|&path| cost(&*path) <= (*cheapest).total_cost);
            let mut returned = compared(pg_sys::Float8LessOperator);
            if let Some(path) = presorted {
                // Its rows have one distance, so they are in the whole order.
                (*path).pathkeys = order;
                parts.push(path);
                returned = compared(AT_MOST);
            }
            // The Append's plan sorts a part that is not in its order.
            parts.push(scans(is_not_true(returned), null_mut())[0]);

            let none = null_mut();
            let append = pg_sys::create_append_path(
                root,
                table,
                list_of(parts),
                none,
                order,
                null_mut(),
                0,
                false,
                -1.0,
            );
            // Most queries end within the first part, and the rest are no worse off than with it alone.
            let path = &mut (*append).path;
            path.rows = (*first).rows;
            path.startup_cost = (*first).startup_cost;
            path.total_cost = (*first).total_cost;
            path.parallel_safe = false;
            #[cfg(feature = "pg18")]
            {
                path.disabled_nodes = (*first).disabled_nodes;
            }
            path
        }
    }
}
