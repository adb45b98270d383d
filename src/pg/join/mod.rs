//! The functions that compare the rows of a query with each other, or with those of another.

mod source;
mod temporary;

use pgrx::pg_sys::Datum;

use crate::bail;
use crate::error::Result;
use crate::knn::join::{self, Join, Method, RowSet, metric_named};
use crate::pg::backend::host::{memory_budget, return_freed_memory};
use crate::pg::fmgr::call::{Call, export};
use crate::pg::spaces::Catalog;
use source::Source;
use temporary::TemporaryFiles;

/// Reads the rows of both queries, and runs `work` on them. `linked_within` is [`Join::read`]'s.
fn with_rows(
    metric: &str,
    (rows, against): (&[u8], Option<&[u8]>),
    linked_within: Option<f64>,
    work: impl FnOnce(&Join, &RowSet, Option<&RowSet>) -> Result<()>,
) -> Result<Option<Datum>> {
    let metric = metric_named(metric)?;
    let rows = Source::new("rows", rows)?;
    let against = against.map(|query| Source::new("against", query)).transpose()?;
    let files = TemporaryFiles::default();
    let mut join = Join::new(metric, memory_budget(), &files);
    let mut read = |source: Source| join.read(&Catalog, linked_within, |add| source.read(add));
    let rows = read(rows)?;
    let against = against.map(read).transpose()?;
    work(&join, &rows, against.as_ref())?;
    // Small joins have freed little, and there may be thousands of them.
    let was_large = rows.is_large() || against.as_ref().is_some_and(RowSet::is_large);
    drop((join, rows, against));
    files.close();
    if was_large {
        return_freed_memory();
    }
    Ok(None)
}

fn check_within(within: f64) -> Result<()> {
    if within.is_nan() {
        bail!(InvalidParameter, "within must be a number, not NaN");
    }
    Ok(())
}

/// Adds rows of two keys and a distance to the function's result.
fn pair_store(call: Call) -> impl FnMut(i64, i64, f64) {
    let mut store = call.row_store();
    move |a, b, distance| store.add([a.into(), b.into(), distance.to_bits().into()])
}

fn pairs(
    call: Call,
    rows: &[u8],
    metric: String,
    within: f64,
    against: Option<&[u8]>,
) -> Result<Option<Datum>> {
    check_within(within)?;
    let mut emit = pair_store(call);
    with_rows(&metric, (rows, against), None, |join, rows, against| {
        join::pairs(join, rows, against, within, &mut emit)
    })
}

fn neighbors(
    call: Call,
    rows: &[u8],
    metric: String,
    k: i32,
    against: Option<&[u8]>,
) -> Result<Option<Datum>> {
    let Ok(k) = usize::try_from(k) else {
        bail!(InvalidParameter, "k must not be negative, and is {k}");
    };
    let mut emit = pair_store(call);
    with_rows(&metric, (rows, against), None, |join, rows, against| {
        join::neighbors(join, rows, against, k, &mut emit)
    })
}

fn clusters(
    call: Call,
    rows: &[u8],
    metric: String,
    within: f64,
    method: String,
) -> Result<Option<Datum>> {
    check_within(within)?;
    let method = Method::named(&method)?;
    let mut store = call.row_store();
    let mut emit = |id: i64, cluster: i64| store.add([id.into(), cluster.into()]);
    with_rows(&metric, (rows, None), Some(within), |join, rows, _| {
        join::clusters(join, rows, within, method, &mut emit)
    })
}

export! {
    rlevec_pairs = pairs(call, rows, metric, within, against);
    rlevec_neighbors = neighbors(call, rows, metric, k, against);
    rlevec_clusters = clusters(call, rows, metric, within, method);
}
