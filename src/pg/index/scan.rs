//! Index scans.

use std::ffi::c_int;

use pgrx::pg_sys::{self, Datum, IndexScanDesc, ScanKey};
use pgrx::{PgMemoryContexts, pg_guard};

use super::pages::Pages;
use super::planner::{self, Ball, MaybeBall};
use super::{filter, heap, tid};
use crate::bail;
use crate::error::Result;
use crate::kernel::Domain;
pub use crate::knn::RowTest;
use crate::knn::{Condition, Distance, Request, RowId, Search};
use crate::pg::backend::report::OrRaise;
use crate::pg::fmgr::call::tie_to;
use crate::pg::fmgr::datum::{Input, Output};
use crate::pg::fmgr::scratch::Scratch;
use crate::pg::spaces::Catalog;
use crate::vector::View;

/// Rows that are added to a bitmap at once.
const BITMAP_ROWS: usize = 1024;
/// What a round may take even under a smaller `work_mem`, since each further round reads the index again.
const MIN_ROUND_BYTES: usize = 24 << 20;

/// Is told how many rows a scan has handed out. It may answer with a test that rules rows out, and the
/// number of passing rows that the scan should look for next.
pub type Prefilter = Box<dyn FnMut(usize) -> Option<(RowTest, usize)>>;

/// It holds no pins or locks, only memory, and that is tied to the scan's memory context in case an
/// error keeps `end` from running.
struct State {
    scratch: Scratch,
    /// Started by the first fetch.
    progress: Option<Progress>,
    prefilter: Option<Prefilter>,
}

struct Progress {
    /// `None` if no row can qualify.
    search: Option<Search<Catalog>>,
    /// The search does not keep to all of the scan's conditions.
    is_loose: bool,
}

#[pg_guard]
pub unsafe extern "C-unwind" fn begin(
    index: pg_sys::Relation,
    keys: c_int,
    orders: c_int,
) -> IndexScanDesc {
    // SAFETY: the descriptor is new, and each array gets one element per ORDER BY expression.
    unsafe {
        let scan = pg_sys::RelationGetIndexScan(index, keys, orders);
        let state = State { scratch: Scratch::new(), progress: None, prefilter: None };
        (*scan).opaque = tie_to(PgMemoryContexts::CurrentMemoryContext.value(), state).cast();
        (*scan).xs_orderbyvals = pg_sys::palloc0(size_of::<Datum>() * orders as usize).cast();
        (*scan).xs_orderbynulls = pg_sys::palloc0(orders as usize).cast();
        scan
    }
}

/// Has `prefilter` asked before each round, with no page in hand, until it has answered. After a rescan
/// it is asked again.
///
/// # Safety
/// `begin` made the scan.
pub unsafe fn set_prefilter(scan: IndexScanDesc, prefilter: Prefilter) {
    // SAFETY: by the caller's promise the scan has a state.
    unsafe { (*(*scan).opaque.cast::<State>()).prefilter = Some(prefilter) };
}

/// # Safety
/// `begin` made the scan.
unsafe fn finish(scan: &pg_sys::IndexScanDescData) {
    // SAFETY: by the caller's promise the scan has a state and an open index.
    unsafe {
        if let Some(mut search) =
            (*scan.opaque.cast::<State>()).progress.take().and_then(|done| done.search)
        {
            search.mark_dead(&Pages::of(scan.indexRelation));
        }
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn restart(
    scan: IndexScanDesc,
    keys: ScanKey,
    _key_count: c_int,
    orders: ScanKey,
    _order_count: c_int,
) {
    // SAFETY: `begin` made the scan, and each array has as many keys as the scan has room for.
    unsafe {
        finish(&*scan);
        if !keys.is_null() && (*scan).numberOfKeys > 0 {
            std::ptr::copy(keys, (*scan).keyData, (*scan).numberOfKeys as usize);
        }
        if !orders.is_null() && (*scan).numberOfOrderBys > 0 {
            std::ptr::copy(orders, (*scan).orderByData, (*scan).numberOfOrderBys as usize);
        }
    }
}

/// # Safety
/// The key's argument has the type that `T` reads.
unsafe fn argument<T: Input>(key: &pg_sys::ScanKeyData) -> Result<Option<T>> {
    let is_null = key.sk_flags & pg_sys::SK_ISNULL as c_int != 0;
    // SAFETY: by the caller's promise.
    (!is_null).then(|| unsafe { T::read(key.sk_argument) }).transpose()
}

/// What a scan's keys ask for.
#[derive(Default)]
struct Keys<'a> {
    /// `None` holds no row.
    balls: Vec<Option<Ball<'a>>>,
    conditions: Vec<Condition>,
    /// One is left to the executor: a test of the vector for NULL, or an array of balls.
    has_unserved: bool,
}

/// # Safety
/// The scan has its keys. The balls last as long as the current memory context.
unsafe fn keys_of<'a>(scan: &pg_sys::IndexScanDescData) -> Result<Keys<'a>> {
    const UNSERVED: u32 = pg_sys::SK_SEARCHARRAY | pg_sys::SK_SEARCHNULL | pg_sys::SK_SEARCHNOTNULL;
    let mut keys = Keys::default();
    for number in 0..scan.numberOfKeys as usize {
        // SAFETY: by the caller's promise. The first column's one operator takes a ball, and the
        // conditions go into a search that ends with the scan.
        unsafe {
            let key = &*scan.keyData.add(number);
            if key.sk_attno > 1 {
                keys.conditions.push(filter::condition_of(scan.indexRelation, key)?);
            } else if key.sk_flags & UNSERVED as c_int != 0 {
                keys.has_unserved = true;
            } else {
                keys.balls.push(argument::<MaybeBall>(key)?.and_then(|ball| ball.0));
            }
        }
    }
    Ok(keys)
}

fn start(scan: &pg_sys::IndexScanDescData, pages: Pages) -> Result<Progress> {
    // SAFETY: the scan has a snapshot. It has its keys, and its order is an `rlevec`.
    let (order, Keys { balls, conditions, has_unserved }, expected_rows, memory) = unsafe {
        // Without pins, only a snapshot keeps the reuse of a row's place from being noticed.
        if (*scan.xs_snapshot).snapshot_type != pg_sys::SnapshotType::SNAPSHOT_MVCC {
            bail!(Unsupported, "rleknn scans need an MVCC snapshot");
        }
        if scan.numberOfOrderBys > 1 {
            bail!(Unsupported, "an rleknn scan has one order at most");
        }
        count_scan(scan);
        (
            scan.orderByData.as_ref().map(|key| argument::<View>(key)).transpose()?,
            keys_of(scan)?,
            scan.orderByData.as_ref().map_or(0, planner::expected_rows),
            (pg_sys::work_mem as usize * 1024).max(MIN_ROUND_BYTES),
        )
    };
    let Some(balls) = balls.into_iter().collect::<Option<Vec<Ball>>>() else {
        return Ok(Progress { search: None, is_loose: false });
    };
    let metric = pages.settings()?.metric;
    let query = order.unwrap_or_else(|| {
        balls.iter().find(|ball| ball.metric == metric.kernel()).map(|ball| ball.centre.view())
    });
    let is_served = |ball: &&Ball| {
        ball.metric == metric.kernel()
            && query.is_some_and(|q| q.as_bytes() == ball.centre.view().as_bytes())
    };
    // A parallel worker, or an imported snapshot, may carry a standby's snapshot past a promotion.
    // SAFETY: the scan has a snapshot.
    let is_from_standby = unsafe { (*scan.xs_snapshot).takenDuringRecovery };
    let request = Request {
        metric,
        query: query.map(|query| query.to_vector()),
        radius: balls.iter().filter(is_served).map(|ball| ball.radius).reduce(f64::min),
        with_nan: balls.iter().filter(is_served).all(|ball| ball.holds_nan || ball.radius.is_nan()),
        domain: balls.iter().filter(is_served).map(|ball| ball.domain).min().unwrap_or(Domain::Any),
        conditions,
        is_ordered: order.is_some(),
        expected_rows,
        memory,
        trusts_marks: scan.ignore_killed_tuples && !is_from_standby,
    };
    let is_loose = has_unserved || balls.iter().filter(is_served).count() < balls.len();
    Ok(Progress { search: Some(Search::new(request, Catalog)), is_loose })
}

/// The next row, its distance, and whether the executor has to check the conditions itself.
///
/// # Safety
/// `begin` made the scan.
unsafe fn fetch(scan: &pg_sys::IndexScanDescData) -> Result<Option<(RowId, Distance, bool)>> {
    // SAFETY: by the caller's promise the scan has a state and an open index. A search copies what
    // it needs of the keys.
    unsafe {
        let (state, pages) = (&mut *scan.opaque.cast::<State>(), Pages::of_scan(scan));
        let Progress { search, is_loose } = match &mut state.progress {
            Some(progress) => progress,
            none => none.insert(state.scratch.during(|| start(scan, pages))?),
        };
        let Some(search) = search else { return Ok(None) };
        if scan.kill_prior_tuple {
            search.note_dead(&pages);
        }
        while let Some(handed_out) = search.due_round() {
            let prefilter = state.prefilter.as_mut().filter(|_| !search.is_restricted());
            if let Some((test, wanted)) = prefilter.and_then(|prefilter| prefilter(handed_out)) {
                search.restrict(test, wanted);
            }
            search.run_round(&pages)?;
        }
        let found = search.next(&pages)?;
        if let Some((id, _)) = found {
            heap::prepare(scan, id, |later| search.upcoming(later));
        }
        Ok(found.map(|(id, distance)| (id, distance, *is_loose)))
    }
}

/// For `pg_stat_user_indexes` and `EXPLAIN ANALYZE`.
fn count_scan(scan: &pg_sys::IndexScanDescData) {
    // SAFETY: the index is open, and each pointer is null or this backend's own counter.
    unsafe {
        let index = scan.indexRelation;
        if (*index).pgstat_info.is_null() && (*index).pgstat_enabled {
            pg_sys::pgstat_assoc_relation(index);
        }
        if let Some(statistics) = (*index).pgstat_info.as_mut() {
            #[cfg(feature = "pg15")]
            let scans = &mut statistics.t_counts.t_numscans;
            #[cfg(not(feature = "pg15"))]
            let scans = &mut statistics.counts.numscans;
            *scans += 1;
        }
        #[cfg(feature = "pg18")]
        if let Some(instrument) = scan.instrument.as_mut() {
            instrument.nsearches += 1;
        }
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn next(
    scan: IndexScanDesc,
    _direction: pg_sys::ScanDirection::Type,
) -> bool {
    // SAFETY: `begin` made the scan, and sized both arrays.
    unsafe {
        let scan = &mut *scan;
        let Some((id, distance, needs_check)) = fetch(scan).or_raise() else { return false };
        (scan.xs_heaptid, scan.xs_recheck, scan.xs_recheckorderby) = (tid(id), needs_check, false);
        if scan.numberOfOrderBys > 0 {
            let value = match distance {
                Distance::Unmeasurable => Some(f64::NEG_INFINITY),
                Distance::Value(value) => Some(value),
                Distance::Null => None,
            };
            let value = value.write().or_raise();
            (*scan.xs_orderbyvals, *scan.xs_orderbynulls) =
                (value.unwrap_or(Datum::null()), value.is_none());
        }
    }
    true
}

#[pg_guard]
pub unsafe extern "C-unwind" fn fill_bitmap(
    scan: IndexScanDesc,
    bitmap: *mut pg_sys::TIDBitmap,
) -> i64 {
    let (mut count, mut rows) = (0, Vec::with_capacity(BITMAP_ROWS));
    loop {
        let mut any_needs_check = false;
        // SAFETY: `begin` made the scan, and the bitmap is the executor's.
        unsafe {
            while rows.len() < BITMAP_ROWS
                && let Some((id, _, needs_check)) = fetch(&*scan).or_raise()
            {
                rows.push(tid(id));
                any_needs_check |= needs_check;
            }
            pg_sys::tbm_add_tuples(bitmap, rows.as_mut_ptr(), rows.len() as c_int, any_needs_check);
        }
        count += rows.len() as i64;
        if rows.len() < BITMAP_ROWS {
            return count;
        }
        rows.clear();
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn end(scan: IndexScanDesc) {
    // SAFETY: `begin` made the state.
    unsafe { finish(&*scan) };
}
