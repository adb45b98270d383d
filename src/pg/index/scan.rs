//! Index scans.

use std::ffi::c_int;

use pgrx::pg_sys::{self, Datum, IndexScanDesc, ScanKey};
use pgrx::{PgMemoryContexts, pg_guard};

use super::pages::Pages;
use super::tid;
use crate::error::Result;
use crate::knn::{Distance, Search};
use crate::pg::call::tie_to;
use crate::pg::datum::{Input, Output};
use crate::pg::report::OrRaise;
use crate::pg::spaces::Catalog;
use crate::vector::View;
use crate::{bail, pg::datum::Varlena};

/// Started by the first fetch. It holds no pins or locks, only memory, and that is tied to the
/// scan's memory context in case an error keeps `end` from running.
type State = Option<Search<Catalog>>;

#[pg_guard]
pub unsafe extern "C-unwind" fn begin(
    index: pg_sys::Relation,
    keys: c_int,
    orders: c_int,
) -> IndexScanDesc {
    // SAFETY: the descriptor is new, and each array gets one element per ORDER BY expression.
    unsafe {
        let scan = pg_sys::RelationGetIndexScan(index, keys, orders);
        (*scan).opaque = tie_to(PgMemoryContexts::CurrentMemoryContext.value(), State::None).cast();
        (*scan).xs_orderbyvals = pg_sys::palloc0(size_of::<Datum>() * orders as usize).cast();
        (*scan).xs_orderbynulls = pg_sys::palloc0(orders as usize).cast();
        scan
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn restart(
    scan: IndexScanDesc,
    _keys: ScanKey,
    _key_count: c_int,
    orders: ScanKey,
    _order_count: c_int,
) {
    // SAFETY: `begin` made the scan, and `orders` has as many keys as the scan has room for.
    unsafe {
        *(*scan).opaque.cast::<State>() = None;
        if !orders.is_null() && (*scan).numberOfOrderBys > 0 {
            std::ptr::copy(orders, (*scan).orderByData, (*scan).numberOfOrderBys as usize);
        }
    }
}

fn start(scan: &pg_sys::IndexScanDescData, pages: Pages) -> Result<Search<Catalog>> {
    // SAFETY: the scan has a snapshot, and its first ORDER BY key, if any, holds an `rlevec`.
    let query = unsafe {
        // Without pins, only a snapshot keeps the reuse of a row's place from being noticed.
        if (*scan.xs_snapshot).snapshot_type != pg_sys::SnapshotType::SNAPSHOT_MVCC {
            bail!(Unsupported, "rleknn scans need an MVCC snapshot");
        }
        count_scan(scan);
        let key =
            scan.orderByData.as_ref().filter(|key| key.sk_flags & pg_sys::SK_ISNULL as c_int == 0);
        key.map(|key| {
            Varlena::read(key.sk_argument)?.with_bytes(|v| View::new(v).map(|v| v.to_vector()))
        })
    };
    Search::start(&pages, pages.settings()?.metric, query.transpose()?, Catalog)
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
            #[cfg(feature = "pg18")]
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
    // SAFETY: `begin` made the scan and its state, and the index is open.
    let (state, pages, scan) = unsafe {
        (&mut *(*scan).opaque.cast::<State>(), Pages::of((*scan).indexRelation), &mut *scan)
    };
    let search = state.get_or_insert_with(|| start(scan, pages).or_raise());
    let Some((id, distance)) = search.next(&pages).or_raise() else {
        return false;
    };
    scan.xs_heaptid = tid(id);
    scan.xs_recheck = false;
    // The first distance is exact. Further ones are left for the executor to compute and sort by.
    scan.xs_recheckorderby = scan.numberOfOrderBys > 1;
    for order in 0..scan.numberOfOrderBys as usize {
        let bound = match distance {
            Distance::Value(value) if order == 0 => Some(value),
            Distance::Null if order == 0 => None,
            _ => Some(f64::NEG_INFINITY),
        };
        let bound = bound.write().or_raise();
        // SAFETY: `begin` sized both arrays.
        unsafe {
            *scan.xs_orderbyvals.add(order) = bound.unwrap_or(Datum::null());
            *scan.xs_orderbynulls.add(order) = bound.is_none();
        }
    }
    true
}

#[pg_guard]
pub unsafe extern "C-unwind" fn end(scan: IndexScanDesc) {
    // SAFETY: `begin` made the state.
    unsafe { *(*scan).opaque.cast::<State>() = None };
}
