//! What PostgreSQL's planner is told of the index.
//!
//! The planner finds `ORDER BY v <-> q` and conditions on filter columns by itself, and asks [`cost`]
//! what they take. All else is added by one hook, which runs for each table once the planner has made
//! its own paths. Opening an `rleknn` index loads the library, so the hook is always there in time.
//!
//! | module | job |
//! |---|---|
//! | [`cutoff`], [`threshold`] | recognize `v <-> q < r` and its kin, and find the radius that it means |
//! | [`ball`], [`implied`] | the index condition that a cut-off implies, and the paths that use it |
//! | [`estimate`] | the rows that pass a cut-off |
//! | [`ordered`], [`prefilter`], [`ties`] | keep an ordered scan from walking the whole index |
//! | [`arrays`] | `IN` on a filter column, before PostgreSQL 17 |
//! | [`cost`], [`support`] | the cost of a scan, and of a distance |
//! | [`nodes`], [`trial`] | tools for the planner's structures |

mod arrays;
mod ball;
mod cost;
mod cutoff;
mod estimate;
mod implied;
mod nodes;
mod ordered;
mod prefilter;
mod support;
mod threshold;
mod ties;
mod trial;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, PlannerInfo, RangeTblEntry, RelOptInfo};

pub(super) use ball::MaybeBall;
pub(super) use cost::{estimate_cost, expected_rows};
pub(super) use threshold::Ball;

use crate::pg::backend::report::OrRaise;
use nodes::{items, metric_of_index};

static mut EARLIER_HOOK: pg_sys::set_rel_pathlist_hook_type = None;

pub fn install() {
    prefilter::register();
    // SAFETY: this runs once, on the backend's thread, while the library loads.
    unsafe {
        EARLIER_HOOK = pg_sys::set_rel_pathlist_hook;
        pg_sys::set_rel_pathlist_hook = Some(add_paths);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn add_paths(
    root: *mut PlannerInfo,
    table: *mut RelOptInfo,
    number: pg_sys::Index,
    entry: *mut RangeTblEntry,
) {
    // SAFETY: the planner passes its own state. The boundary catches errors of the indirect call.
    unsafe {
        let mut indexes = items((*table).indexlist);
        indexes.retain(|&index| metric_of_index(index).is_some());
        // These are the tables that the planner itself makes index paths for.
        if !indexes.is_empty()
            && !(*entry).inh
            && (*entry).tablesample.is_null()
            && !pg_sys::is_dummy_rel(table)
        {
            ordered::with_first_sort_key(root, table, || implied::add_paths(root, table, &indexes))
                .or_raise();
            ordered::guard_paths(root, table).or_raise();
        }
        // Other extensions see our paths as they see the planner's own.
        if let Some(earlier) = EARLIER_HOOK {
            pg_sys::ffi::pg_guard_ffi_boundary(|| earlier(root, table, number, entry));
        }
    }
}
