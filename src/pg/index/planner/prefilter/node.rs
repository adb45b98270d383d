//! The executor's node. It hands on the rows of its first child, an Index Scan, and runs its second
//! child for a bitmap when the search asks.

use std::ffi::{CStr, c_int};
use std::ptr::null_mut;

use pgrx::pg_sys::{self, CustomScanState, List, NodeTag, PlanState, TupleTableSlot};
use pgrx::{PgList, pg_guard};

use super::rows::RowSet;
use crate::knn::GROWTH;
use crate::pg::backend::report::OrRaise;
use crate::pg::index::planner::nodes::{allocated, items, list_of};
use crate::pg::index::scan::{self, RowTest};

pub const NAME: &CStr = c"rleknn prefilter";

/// A table of callbacks.
pub struct Methods<T>(pub T);

// SAFETY: such a table is never written, and points only to code and to a constant name.
unsafe impl<T> Sync for Methods<T> {}

pub static SCAN_METHODS: Methods<pg_sys::CustomScanMethods> = Methods(pg_sys::CustomScanMethods {
    CustomName: NAME.as_ptr(),
    CreateCustomScanState: Some(make_state),
});

static EXEC_METHODS: Methods<pg_sys::CustomExecMethods> = Methods(pg_sys::CustomExecMethods {
    CustomName: NAME.as_ptr(),
    BeginCustomScan: Some(begin),
    ExecCustomScan: Some(next),
    EndCustomScan: Some(end),
    ReScanCustomScan: Some(restart),
    MarkPosCustomScan: None,
    RestrPosCustomScan: None,
    EstimateDSMCustomScan: None,
    InitializeDSMCustomScan: None,
    ReInitializeDSMCustomScan: None,
    InitializeWorkerCustomScan: None,
    ShutdownCustomScan: None,
    ExplainCustomScan: None,
});

/// Lets a parallel worker read a plan that has this node.
pub fn register() {
    // SAFETY: the table is static, and this runs once, while the library loads.
    unsafe { pg_sys::RegisterCustomScanMethods(&SCAN_METHODS.0) }
}

/// What the plan tells the node.
#[derive(Clone, Copy)]
pub struct Policy {
    /// The bitmap is built rather than run a later round for more rows than this. If it is negative,
    /// the bitmap is built before the first round.
    pub longest_round: i32,
    /// The rows to look for once there is a mask.
    pub wanted: i32,
}

impl Policy {
    pub fn to_list(self) -> *mut List {
        // SAFETY: appending to a list that starts empty.
        unsafe {
            pg_sys::lappend_int(pg_sys::lappend_int(null_mut(), self.longest_round), self.wanted)
        }
    }

    /// # Safety
    /// `list` is from [`Self::to_list`], or a copy of one.
    unsafe fn from_list(list: *mut List) -> Self {
        // SAFETY: by the caller's promise.
        let numbers: Vec<_> = unsafe { PgList::<c_int>::from_pg(list) }.iter_int().collect();
        Self { longest_round: numbers[0], wanted: numbers[1] }
    }

    fn is_due(self, rows_walked: usize) -> bool {
        usize::try_from(self.longest_round).map_or(true, |longest| GROWTH * rows_walked > longest)
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn make_state(_plan: *mut pg_sys::CustomScan) -> *mut pg_sys::Node {
    let mut state = CustomScanState::default();
    state.ss.ps.type_ = NodeTag::T_CustomScanState;
    state.methods = &EXEC_METHODS.0;
    allocated(state).cast()
}

/// Opens the index scan that `node` would open at its first fetch, so that it can be given a prefilter.
///
/// # Safety
/// `node` has just been initialized for a run.
unsafe fn open_scan(node: &mut pg_sys::IndexScanState) -> pg_sys::IndexScanDesc {
    let keys = node.iss_NumScanKeys;
    let orders = node.iss_NumOrderByKeys;
    // SAFETY: these are the steps of `IndexNextWithReorder`, which skips them if the scan is open. The
    // node restarts that scan itself once it has computed its run-time keys, and closes it at its end.
    unsafe {
        node.iss_ScanDesc = pg_sys::index_beginscan(
            node.ss.ss_currentRelation,
            node.iss_RelationDesc,
            (*node.ss.ps.state).es_snapshot,
            #[cfg(feature = "pg18")]
            &raw mut node.iss_Instrument,
            keys,
            orders,
        );
        if node.iss_NumRuntimeKeys == 0 {
            pg_sys::index_rescan(
                node.iss_ScanDesc,
                node.iss_ScanKeys,
                keys,
                node.iss_OrderByKeys,
                orders,
            );
        }
    }
    node.iss_ScanDesc
}

#[pg_guard]
unsafe extern "C-unwind" fn begin(
    node: *mut CustomScanState,
    state: *mut pg_sys::EState,
    flags: c_int,
) {
    // SAFETY: the plan is from `make_plan`, so its children are an `rleknn` Index Scan and a bitmap's
    // maker. The closure is called only within that scan's fetches, while both are running, and at most
    // once between two restarts does it run the bitmap's maker.
    unsafe {
        let plan = &*(*node).ss.ps.plan.cast::<pg_sys::CustomScan>();
        let children: Vec<_> = items(plan.custom_plans)
            .into_iter()
            .map(|child| pg_sys::ExecInitNode(child, state, flags))
            .collect();
        (*node).custom_ps = list_of(children.iter().copied());
        if flags & pg_sys::EXEC_FLAG_EXPLAIN_ONLY as c_int != 0 {
            return;
        }
        let search = &mut *children[0].cast::<pg_sys::IndexScanState>();
        let maker = children[1];
        let table = search.ss.ss_currentRelation;
        let policy = Policy::from_list(plan.custom_private);
        let prefilter = move |rows_walked| {
            policy.is_due(rows_walked).then(|| {
                let bitmap = pg_sys::MultiExecProcNode(maker).cast();
                let rows = RowSet::of(bitmap, table).or_raise();
                pg_sys::tbm_free(bitmap);
                let test: RowTest = Box::new(move |id| rows.may_hold(id));
                (test, policy.wanted as usize)
            })
        };
        scan::set_prefilter(open_scan(search), Box::new(prefilter));
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn next(node: *mut CustomScanState) -> *mut TupleTableSlot {
    // SAFETY: `begin` has run. Our scan slot is virtual and has the child's columns. It borrows their
    // values, which last until the child's next row, and the caller is done with ours by then.
    unsafe {
        let row = pg_sys::ExecProcNode(pg_sys::list_nth((*node).custom_ps, 0).cast());
        let own = pg_sys::ExecClearTuple((*node).ss.ss_ScanTupleSlot);
        if row.is_null() || u32::from((*row).tts_flags) & pg_sys::TTS_FLAG_EMPTY != 0 {
            return null_mut();
        }
        pg_sys::slot_getallattrs(row);
        let columns = (*(*own).tts_tupleDescriptor).natts as usize;
        (*own).tts_values.copy_from_nonoverlapping((*row).tts_values, columns);
        (*own).tts_isnull.copy_from_nonoverlapping((*row).tts_isnull, columns);
        pg_sys::ExecStoreVirtualTuple(own);
        let PlanState { ps_ProjInfo: projection, ps_ExprContext: context, .. } = (*node).ss.ps;
        if projection.is_null() {
            return own;
        }
        pg_sys::MemoryContextReset((*context).ecxt_per_tuple_memory);
        (*context).ecxt_scantuple = own;
        pg_sys::ExecProject(projection)
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn restart(node: *mut CustomScanState) {
    // SAFETY: `begin` has run. A child whose parameters have changed restarts itself when it is next run.
    unsafe {
        let changed = (*node).ss.ps.chgParam;
        for child in items::<PlanState>((*node).custom_ps) {
            if !changed.is_null() {
                pg_sys::UpdateChangedParamSet(child, changed);
            }
            if (*child).chgParam.is_null() {
                pg_sys::ExecReScan(child);
            }
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn end(node: *mut CustomScanState) {
    // SAFETY: `begin` has run.
    unsafe { items((*node).custom_ps).into_iter().for_each(|child| pg_sys::ExecEndNode(child)) }
}
