//! Making a segment of a batch's rows, with the structure that suits them.

use xxhash_rust::xxh3::Xxh3;

use super::batch::{Batch, weight, weight_of_keys};
use super::class::Class;
use super::{Filters, Segment, Structure};
use super::{codes, inverted, planes, pools, sketch};
use crate::error::Result;
use crate::kernel::Domain;
use crate::knn::filter::column::FilterColumn;
use crate::knn::storage::blob::Blob;
use crate::knn::storage::store::Store;
use crate::knn::{RowId, Settings};
use crate::runtime;
use crate::vector::View;

/// Fewer rows are scanned about as fast as a structure is read.
const MIN_STRUCTURED_ROWS: usize = 256;

/// Bit planes of up to this many bits for a row are read faster than other bounds leave rows to be measured.
const NARROW_ROW_BITS: usize = 1024;
/// A sketch's basis must hold this share of the variance; or the second, if bit planes would serve too.
const MIN_SKETCHED_SHARES: [f32; 2] = [0.5, 0.75];

/// Picks and builds a structure, which may put `rows` in another order.
fn structure(
    batch: &Batch,
    rows: &mut Vec<usize>,
    settings: &Settings,
) -> Result<(Structure, Vec<u8>)> {
    let views = rows.iter().map(|&row| View::new(batch.value(row))).collect::<Result<Vec<_>>>()?;
    let (weight, count) = (rows.iter().map(|&row| weight(batch.value(row))).sum(), rows.len());
    let listed = || {
        let built = inverted::build(&views, settings, weight)?;
        Some((Structure::Inverted(built.shape), built.bytes, Some(built.order)))
    };
    let sliced = |levels: Option<planes::Levels>| {
        let built = planes::build(&views, levels?, settings.metric.overlap_kind(), weight);
        Some((Structure::Planes(built.shape), built.bytes, Some(built.order)))
    };
    let pooled = || {
        let (shape, bytes) = pools::build(&views, settings.metric.manhattan()?, settings)?;
        Some((Structure::Pools(shape), bytes, None))
    };
    let sketched = |least_share: f32| {
        let built = sketch::build(&views, settings, least_share)?;
        Some((Structure::Sketch(built.shape), built.bytes, Some(built.order)))
    };
    let coded = || {
        let metric = settings.metric.euclidean().filter(|_| codes::would_pay(&views))?;
        let (width, bytes) = codes::build(&views, metric, 12 * count + 4);
        Some((Structure::Codes(width), bytes, None))
    };
    let built = runtime::parallel(|| {
        let sample = views.iter().step_by(views.len() / 16);
        let is_dense =
            sample.clone().filter(|v| v.nnz() > v.dims() / 4).count() > sample.count() / 2;
        let for_dense = || {
            let levels = planes::Levels::of(&views);
            let is_narrow = |levels: &planes::Levels| {
                levels.bits() * views[0].dims() as usize <= NARROW_ROW_BITS
            };
            sliced(levels.filter(is_narrow))
                .or_else(|| sketched(MIN_SKETCHED_SHARES[usize::from(levels.is_some())]))
                .or_else(pooled)
                .or_else(|| sliced(levels))
                .or_else(coded)
        };
        if is_dense { for_dense().or_else(listed) } else { listed().or_else(for_dense) }
    });
    let built = built.map(|(structure, bytes, order)| {
        order.into_iter().for_each(|order| *rows = order.iter().map(|&k| rows[k]).collect());
        (structure, bytes)
    });
    Ok(built.unwrap_or((Structure::None, Vec::new())))
}

/// The filter columns of these rows, and their bytes, for the place `at` in the segment.
fn filters(batch: &Batch, rows: &[usize], at: usize) -> Result<(Filters, Vec<u8>)> {
    let mut filters = Filters::default();
    let mut bytes = Vec::new();
    let columns = batch.entry(rows[0])?.columns;
    if columns == 0 {
        return Ok((filters, bytes));
    }
    let entries = rows.iter().map(|&row| batch.entry(row)).collect::<Result<Vec<_>>>()?;
    for column in 0..columns {
        let keys = entries.iter().map(|entry| entry.key(column)).collect::<Result<Vec<_>>>()?;
        filters.columns.push(FilterColumn::write(&keys, at, &mut bytes)?);
    }
    filters.weight = entries.iter().map(weight_of_keys).sum();
    filters.bytes = bytes.len();
    Ok((filters, bytes))
}

impl Segment {
    /// Writes these `rows` of `batch`, which are all of one class. No one sees it until it is published.
    pub fn write(
        store: &impl Store,
        batch: &Batch,
        mut rows: Vec<usize>,
        class: Class,
        settings: &Settings,
    ) -> Result<Self> {
        // Before the structure orders the rows, they are read as they lie in memory.
        let mut may_have_zero_rows = false;
        let mut domain = Domain::Binary;
        for v in rows.iter().filter_map(|&row| View::new(batch.value(row)).ok()) {
            may_have_zero_rows |= v.runs().all(|run| run.value == 0.0);
            domain = domain.widened(&v);
        }
        let (structure, structure_bytes) = match class {
            Class::Uniform { .. } if rows.len() >= MIN_STRUCTURED_ROWS => {
                structure(batch, &mut rows, settings)?
            }
            _ => (Structure::None, Vec::new()),
        };
        let ids: Vec<RowId> = rows.iter().map(|&row| batch.ids[row]).collect();
        let has_values = structure.stores_values();
        let values = rows.iter().filter(|_| has_values).map(|&row| batch.value(row));
        let mut offsets = Vec::from_iter(has_values.then_some(0u32));
        values
            .clone()
            .for_each(|value| offsets.push(offsets[offsets.len() - 1] + value.len() as u32));

        let values_at = size_of_val(&ids[..]) + size_of_val(&offsets[..]) + structure_bytes.len();
        let filters_at = values_at + offsets.last().map_or(0, |&end| end as usize);
        let (filters, filter_bytes) = filters(batch, &rows, filters_at)?;

        let fixed =
            [bytemuck::cast_slice(&offsets), &structure_bytes[..]].into_iter().chain(values);
        let mut checksum = Xxh3::new();
        let fixed = fixed.chain([&filter_bytes[..]]).inspect(|part| checksum.update(part));
        let parts = [bytemuck::cast_slice(&ids)].into_iter().chain(fixed);
        let blob = Blob::write(store, filters_at + filters.bytes, parts)?;
        Ok(Self {
            blob,
            class,
            structure,
            rows: rows.len(),
            removed: 0,
            values_at,
            checksum: checksum.digest(),
            filters,
            may_have_zero_rows,
            domain,
        })
    }
}
