//! What the planner is told.

use pgrx::{pg_guard, pg_sys};

use super::pages::Pages;
use crate::knn::{self, Summary};
use crate::pg::report::OrRaise;

/// Costs in units of `cpu_operator_cost`, where a distance operator costs 10: of a row that is
/// only bounded, of one that is measured in a scan, and of one that is fetched and handed out.
const BOUNDED_ROW: f64 = 1.0;
const SCANNED_ROW: f64 = 9.0;
const RETURNED_ROW: f64 = 40.0;

/// The share of the rows that every search has to measure.
fn scanned_share(summary: &Summary) -> f64 {
    (summary.scanned_rows + summary.pending_rows) as f64 / summary.rows().max(1) as f64
}

#[pg_guard]
#[allow(clippy::too_many_arguments)]
pub unsafe extern "C-unwind" fn estimate_cost(
    _root: *mut pg_sys::PlannerInfo,
    path: *mut pg_sys::IndexPath,
    _loops: f64,
    startup: *mut f64,
    total: *mut f64,
    selectivity: *mut f64,
    correlation: *mut f64,
    pages: *mut f64,
) {
    // SAFETY: the planner passes valid pointers, and holds a lock on the index.
    unsafe {
        let info = &*(*path).indexinfo;
        *selectivity = (info.tuples / (*info.rel).tuples.max(1.0)).clamp(0.0, 1.0);
        (*correlation, *pages) = (0.0, info.pages.into());
        if (*path).indexorderbys.is_null() {
            // Such a path could be an index-only scan, which this index cannot feed.
            (*startup, *total) = (f64::INFINITY, f64::INFINITY);
            #[cfg(feature = "pg18")]
            {
                (*path).path.disabled_nodes = 2;
            }
            return;
        }
        let mut scanned = 0.0;
        if !info.hypothetical {
            let index = pg_sys::index_open(info.indexoid, pg_sys::NoLock as i32);
            scanned = scanned_share(&knn::summary(&Pages::of(index)).or_raise());
            pg_sys::index_close(index, pg_sys::NoLock as i32);
        }
        let per_row = info.tuples * pg_sys::cpu_operator_cost;
        *startup = per_row * (BOUNDED_ROW + (SCANNED_ROW - BOUNDED_ROW) * scanned);
        *total = *startup + per_row * RETURNED_ROW;
    }
}
