//! The `rleknn` access method: PostgreSQL's callbacks, over `knn/`.

mod check;
mod filter;
mod heap;
mod hints;
mod maintenance;
pub(super) mod pages;
pub mod planner;
mod routine;
mod scan;
mod write;

use pgrx::pg_sys::{self, ItemPointerData, Oid};

use crate::kernel::Metric;
use crate::knn::RowId;

/// The strategy number of `rlevec <@ rlevec_ball`, which every operator class has.
const IN_BALL: i16 = 6;
/// With their strategy numbers. Each operator class has one of these to order by.
const METRICS: [(i16, Metric); 7] = [
    (1, Metric::L2),
    (2, Metric::NegativeDot),
    (3, Metric::Cosine),
    (4, Metric::L1),
    (5, Metric::Tanimoto),
    (7, Metric::Hamming),
    (8, Metric::MinMax),
];

fn metric_of(family: Oid, indexed_type: Oid) -> Option<Metric> {
    // SAFETY: a catalog look-up, which accepts any OIDs.
    let has = |strategy| unsafe {
        pg_sys::get_opfamily_member(family, indexed_type, indexed_type, strategy)
    };
    METRICS
        .into_iter()
        .find(|(strategy, _)| has(*strategy) != Oid::INVALID)
        .map(|(_, metric)| metric)
}

fn row_id(tid: ItemPointerData) -> RowId {
    let (block, offset) = pgrx::itemptr::item_pointer_get_both(tid);
    RowId::from(block) << 16 | RowId::from(offset)
}

fn tid(id: RowId) -> ItemPointerData {
    let mut tid = ItemPointerData::default();
    pgrx::itemptr::item_pointer_set_all(&mut tid, (id >> 16) as u32, id as u16);
    tid
}
