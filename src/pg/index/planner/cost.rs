//! What the planner is told of a scan, and what the scan learns from the plan.

use pgrx::pg_guard;
use pgrx::pg_sys::{self, IndexClause, IndexPath, Node, NodeTag, PlannerInfo, RestrictInfo};

use super::arrays::restore_array_conditions;
use super::ball::centre_and_threshold;
use super::estimate::share_passing;
use super::nodes::{items, list_of, may_repeat, metric_of_index, query_of};
use crate::error::Result;
use crate::knn::{self, Summary};
use crate::pg::backend::report::OrRaise;
use crate::pg::catalog::relation::NO_LOCK;
use crate::pg::index::pages::Pages;

/// Costs in units of `cpu_operator_cost`, where a distance operator costs 10. First, that of a
/// search, and of a row that it only bounds, by the structure that the row is in.
const SEARCH: f64 = 4000.0;
const POSTING_ROW: f64 = 0.1;
const SKETCHED_ROW: f64 = 1.0;
/// A row that is measured, and each byte of it.
const MEASURED_ROW: f64 = 9.0;
pub const MEASURED_BYTE: f64 = 0.06;
/// A row that is found within a radius.
const FOUND_ROW: f64 = 32.0;
/// The first segments yield rows that later ones displace. This is for each row of the index, times
/// the root of the share that is wanted and the logarithm of the number of segments.
const DISPLACING: f64 = 13.0;
/// A row that is sorted and fetched out of order.
pub const ORDERED_ROW: f64 = 70.0;
/// A segment whose filter columns are consulted, each of its rows, and a row that is found by them alone.
const FILTERED_SEGMENT: f64 = 200.0;
const FILTERED_ROW: f64 = 0.01;
const LISTED_ROW: f64 = 4.0;
/// The share of `random_page_cost` that is charged up front for each page that a LIMIT will need, where
/// the scan competes with another index, whose pages are charged in full.
const EARLY_PAGE: f64 = 0.3;
/// The cost of a path that must not be taken. With infinity, the planner's sums would be NaN.
const PROHIBITIVE: f64 = 1e100;

/// What a scan is taken to be for, unless the planner knows better.
const USUAL_ROWS: f64 = 11.0;

/// Tells the scan how many rows it will probably be asked for, which only decides how much it does at
/// first.
///
/// PostgreSQL does not tell an index its LIMIT. The one thing in an Index Scan that reaches the access
/// method and means nothing to a vector is the input collation of its order, so that carries the number.
/// It survives plan caching and the copy to a parallel worker. PostgreSQL must keep two things true:
///
/// - It never looks that collation up. It only hands it to the scan key (`ExecIndexBuildScanKeys`) and
///   to the distance function, which ignores it. A sort uses the result's collation, which stays unset.
/// - `indexorderbys` is not compared with the query's own expression after the path is costed.
///
/// If the number stopped arriving, scans would take more rounds and return the same rows.
///
/// # Safety
/// `path` is the planner's, and has one order.
pub unsafe fn expect_rows(path: &mut IndexPath, rows: f64) {
    // SAFETY: an order is an operator. The query's own node is left as it is.
    unsafe {
        let order = pg_sys::copyObjectImpl(items(path.indexorderbys)[0]).cast::<pg_sys::OpExpr>();
        (*order).inputcollid = (rows as u32).into();
        path.indexorderbys = list_of([order]);
    }
}

pub fn expected_rows(order: &pg_sys::ScanKeyData) -> usize {
    order.sk_collation.to_u32() as usize
}

/// Leaves the path one order at most.
///
/// The executor sorts by further keys in a queue that loses each row's `ctid`, so those are left to
/// an incremental sort. An aggregate that takes its input presorted never computes the sort key, so
/// it would miss the error for a row that cannot be measured.
///
/// # Safety
/// Both are the planner's.
unsafe fn limit_order(root: *mut PlannerInfo, path: &mut IndexPath) {
    // SAFETY: by the caller's promise. The lists may be shared, so they are copied.
    unsafe {
        let has_presorted_aggregate = !cfg!(feature = "pg15") && (*root).numOrderedAggs > 0;
        // A sort or a merge above the scan computes the distance again.
        let kept =
            i32::from(!has_presorted_aggregate && may_repeat(root, path.indexorderbys.cast()));
        for list in [&mut path.indexorderbys, &mut path.indexorderbycols, &mut path.path.pathkeys] {
            *list = pg_sys::list_truncate(pg_sys::list_copy(*list), kept);
        }
    }
}

/// Leaves the path no condition on the vector but balls. The planner also matches `IS NULL`, `= ANY`,
/// and balls that were meant for an index of another metric. The search can use none of those, and
/// whatever a path lacks of the query's conditions, its plan checks on each row.
///
/// # Safety
/// `path` is the planner's.
unsafe fn limit_conditions(path: &mut IndexPath) {
    // SAFETY: by the caller's promise. The only operator on the vector's column is `<@`.
    unsafe {
        let metric = metric_of_index(path.indexinfo);
        let is_ball = |condition: *mut RestrictInfo| {
            let condition = (*condition).clause.cast::<Node>();
            (*condition).type_ == NodeTag::T_OpExpr
                && centre_and_threshold(condition)
                    .is_none_or(|ball| Some(ball.1.distance()) == metric)
        };
        let mut clauses = items::<IndexClause>(path.indexclauses);
        clauses.retain(|&clause| {
            (*clause).indexcol > 0 || items((*clause).indexquals).into_iter().all(is_ball)
        });
        path.indexclauses = list_of(clauses);
    }
}

/// The conditions that `path` puts on the index columns which are `wanted`.
///
/// # Safety
/// `path` is the planner's.
unsafe fn conditions_on(path: &IndexPath, wanted: impl Fn(i16) -> bool) -> Vec<*mut RestrictInfo> {
    // SAFETY: by the caller's promise.
    unsafe {
        (items::<IndexClause>(path.indexclauses).into_iter())
            .filter(|&clause| wanted((*clause).indexcol))
            .flat_map(|clause| items((*clause).indexquals))
            .collect()
    }
}

/// The share of the index that lies in the scan's ball. A scan keeps to one ball, and if it has an
/// order, to one around the same query.
///
/// # Safety
/// Both are the planner's.
unsafe fn ball_share(root: *mut PlannerInfo, path: &IndexPath) -> Option<f64> {
    // SAFETY: by the caller's promise, and each condition on the vector is a ball.
    unsafe {
        let query = query_of(path);
        let serves = |&ball: &*mut RestrictInfo| {
            let centre = centre_and_threshold((*ball).clause.cast())
                .and_then(|(centre, threshold)| threshold.keeps_centre().then_some(centre));
            query.is_none_or(|query| centre.is_some_and(|c| pg_sys::equal(query.cast(), c.cast())))
        };
        let ball = conditions_on(path, |column| column == 0).into_iter().find(serves)?;
        // A ball that a cut-off implies comes with its share, which the planner would ignore in a join.
        let known = Some((*ball).norm_selec).filter(|&share| share >= 0.0);
        Some(known.unwrap_or_else(|| share_passing(root, path.path.parent, [ball])))
    }
}

/// Whether another index starts with a column that the table is filtered by.
///
/// # Safety
/// `index` is the planner's.
unsafe fn has_rival(index: &pg_sys::IndexOptInfo) -> bool {
    // SAFETY: by the caller's promise; an index has at least one column.
    unsafe {
        let table = &*index.rel;
        let mut filtered = std::ptr::null_mut();
        for filter in items::<RestrictInfo>(table.baserestrictinfo) {
            pg_sys::pull_varattnos((*filter).clause.cast(), table.relid, &mut filtered);
        }
        items::<pg_sys::IndexOptInfo>(table.indexlist).into_iter().any(|other| {
            let column = *(*other).indexkeys - pg_sys::FirstLowInvalidHeapAttributeNumber;
            (*other).relam != index.relam && pg_sys::bms_is_member(column, filtered)
        })
    }
}

/// What a path's search has to do. Its costs are in units of `cpu_operator_cost`.
pub struct Work {
    pub summary: Summary,
    /// The rows of the index, and the cost of measuring one.
    pub rows: f64,
    pub measured_row: f64,
    /// The share of the rows in the ball, if there is one.
    pub in_ball: Option<f64>,
    /// The share that passes the conditions on filter columns, if there are any.
    filtered: Option<f64>,
    /// The share of the segments that those leave. Rows are grouped by the first filter column.
    visited: f64,
    /// The share of the rows found that pass the query's other conditions.
    passing: f64,
    /// The rows that the query will take from the table, if that is known.
    pub limit: Option<f64>,
    takes_all: bool,
    has_tie_break: bool,
}

impl Work {
    /// # Safety
    /// Both are the planner's, and the path is of an `rleknn` index.
    pub unsafe fn of(root: *mut PlannerInfo, path: &IndexPath) -> Result<Self> {
        // SAFETY: by the caller's promise. The planner holds a lock on the index.
        unsafe {
            let index = &*path.indexinfo;
            let mut summary = Summary { posting_rows: 1, ..Summary::default() };
            if !index.hypothetical {
                let opened = pg_sys::index_open(index.indexoid, NO_LOCK);
                summary = knn::summary(&Pages::of(opened))?;
                pg_sys::index_close(opened, NO_LOCK);
            }
            let share = |conditions: Vec<_>| {
                (!conditions.is_empty()).then(|| share_passing(root, index.rel, conditions))
            };
            let bytes = f64::from(index.pages) * f64::from(pg_sys::BLCKSZ);
            let grouped = share(conditions_on(path, |column| column == 1)).unwrap_or(1.0);
            let mut work = Self {
                summary,
                rows: index.tuples.max(1.0),
                measured_row: MEASURED_ROW + MEASURED_BYTE * bytes / summary.rows().max(1) as f64,
                in_ball: ball_share(root, path),
                filtered: share(conditions_on(path, |column| column > 0)),
                visited: grouped.max(1.0 / summary.segments.max(1) as f64),
                passing: 1.0,
                limit: Some((*root).limit_tuples).filter(|&limit| limit > 0.0),
                takes_all: (*root).tuple_fraction <= 0.0,
                has_tie_break: pg_sys::list_length((*root).sort_pathkeys) > 1,
            };
            work.passing = (path.path.rows / work.found().max(1.0)).clamp(1e-9, 1.0);
            Ok(work)
        }
    }

    /// The rows that the scan would return if it ran to its end.
    pub fn found(&self) -> f64 {
        self.rows * self.in_ball.unwrap_or(1.0) * self.filtered.unwrap_or(1.0)
    }

    /// The rows that an ordered scan returns before the LIMIT is met, if that is known.
    fn taken(&self) -> Option<f64> {
        self.limit.map(|limit| (limit / self.passing).min(self.found()))
    }

    /// The rows that an ordered scan should look for at first, under a mask that stands for some of the
    /// query's other conditions and leaves the share `masked` of the rows.
    pub fn first_round(&self, masked: f64) -> f64 {
        let found = self.found() * masked;
        let passing = (self.passing / masked).min(1.0);
        let needed =
            self.limit.unwrap_or(if self.takes_all { found } else { USUAL_ROWS }) / passing;
        let spare = if passing < 0.99 { 1.5 } else { 1.0 };
        // An incremental sort reads past the LIMIT, to the end of a group of ties.
        let beyond = if self.has_tie_break { 8.0 } else { 1.0 };
        // An estimate of the rows in a ball may be too low, and looking for more than there are is free.
        let most = if self.in_ball.is_some() {
            found.max(self.limit.unwrap_or(USUAL_ROWS))
        } else {
            found
        };
        spare * needed.min(most) + beyond
    }

    fn filtering(&self) -> f64 {
        let segments = FILTERED_SEGMENT * self.summary.segments as f64;
        self.filtered.map_or(0.0, |_| segments + FILTERED_ROW * self.rows * self.visited)
    }

    /// A search for `wanted` rows, with a further mask that leaves the share `masked` of the rows.
    pub fn search(&self, wanted: f64, masked: f64) -> f64 {
        let Self { summary, measured_row, visited, .. } = *self;
        let kept = masked * self.filtered.unwrap_or(1.0);
        // A sketch leaves several rows to measure for each that is found, most of all for the first few.
        let open = (0.6 * (kept * wanted / self.rows).sqrt()).min(kept);
        let costs = [
            (summary.posting_rows, visited * POSTING_ROW),
            (summary.sketched_rows, visited * SKETCHED_ROW + open * measured_row),
            (summary.scanned_rows + summary.pending_rows, kept * measured_row),
        ];
        let all: f64 = costs.iter().map(|&(count, cost)| count as f64 * cost).sum();
        SEARCH + self.filtering() + all * self.rows / summary.rows().max(1) as f64
    }

    /// The same for the `wanted` nearest rows.
    pub fn ordered_search(&self, wanted: f64, masked: f64) -> f64 {
        let candidates = self.rows * masked * self.filtered.unwrap_or(1.0);
        let segments = (self.summary.segments as f64 * self.visited).max(1.0);
        self.search(wanted, masked) + DISPLACING * (wanted * candidates).sqrt() * segments.ln()
    }

    /// A scan without an order.
    fn listing(&self) -> f64 {
        match self.in_ball {
            Some(_) => self.search(self.found(), 1.0) + self.found() * FOUND_ROW,
            None => SEARCH + self.filtering() + self.found() * LISTED_ROW,
        }
    }
}

#[pg_guard]
#[allow(clippy::too_many_arguments)]
pub unsafe extern "C-unwind" fn estimate_cost(
    root: *mut PlannerInfo,
    path: *mut IndexPath,
    _loops: f64,
    startup: *mut f64,
    total: *mut f64,
    selectivity: *mut f64,
    correlation: *mut f64,
    pages: *mut f64,
) {
    // SAFETY: the planner passes valid pointers.
    unsafe {
        let path = &mut *path;
        limit_order(root, path);
        limit_conditions(path);
        restore_array_conditions(root, path);
        let is_ordered = !path.indexorderbys.is_null();
        // Without an order, rows come in the table's.
        *correlation = if is_ordered { 0.0 } else { 0.93 };
        *pages = (*path.indexinfo).pages.into();
        if !is_ordered && path.indexclauses.is_null() {
            // Such a path could be an index-only scan, which this index cannot feed.
            *startup = PROHIBITIVE;
            *total = PROHIBITIVE;
            *selectivity = 1.0;
            // Then the query uses no column, and has no use for a bitmap of every row either.
            (*path.indexinfo).amhasgetbitmap &= path.path.pathtype != NodeTag::T_IndexOnlyScan;
            #[cfg(feature = "pg18")]
            {
                path.path.disabled_nodes = 2;
            }
            return;
        }
        let index = &*path.indexinfo;
        let work = Work::of(root, path).or_raise();
        let unit = pg_sys::cpu_operator_cost;
        *selectivity = (work.found() / (*index.rel).tuples.max(1.0)).clamp(0.0, 1.0);
        if !is_ordered {
            // Its pages are read at random, like the table's that a bitmap of them would spare.
            *startup = pg_sys::random_page_cost.sqrt().max(1.0) * unit * work.listing();
            *total = *startup;
            return;
        }
        let taken = work.taken().unwrap_or(0.0);
        let search = work.ordered_search(taken, 1.0);
        *startup = unit * search;
        if has_rival(index) {
            // If so few rows pass that fetching them all is less work, the search must not win just
            // because the planner prices each of those fetches as a read from disk.
            if work.filtered.is_some() && work.found() * (ORDERED_ROW + work.measured_row) < search
            {
                *startup *= pg_sys::random_page_cost.max(1.0);
            }
            // A LIMIT is charged its share of the whole scan, in which most pages are met again. Its
            // own rows each lie on a new one.
            *startup += EARLY_PAGE * pg_sys::random_page_cost * pages_touched(&*index.rel, taken);
        }
        *total = *startup + unit * work.found() * ORDERED_ROW;
        expect_rows(path, work.first_round(1.0));
    }
}

/// The pages of `table` that this many of its rows lie on, if they are chosen at random.
pub fn pages_touched(table: &pg_sys::RelOptInfo, rows: f64) -> f64 {
    let pages = f64::from(table.pages.max(1));
    pages * (1.0 - (-rows / pages).exp())
}
