//! Lower bounds on distances, from stored sums.

use super::{Grid, Shape};
use crate::error::Result;
use crate::knn::GROUP;
use crate::knn::metric::manhattan::ManhattanMetric;
use crate::knn::search::candidates::Candidates;
use crate::knn::segment::Segment;
use crate::knn::segment::mask::RowMask;
use crate::knn::storage::store::{Store, damaged};
use crate::simd::vectorized;
use crate::vector::View;

/// Covers float4 arithmetic from the integer sums onwards.
const SHRINK: f32 = 1.0 - 2e-6;
/// Bytes to read at a time: few enough to stay in the first cache.
const CHUNK: usize = 16 << 10;
/// The differences of so many bytes add up in 16 bits.
const POOLS_PER_FLUSH: usize = 256;

/// For each row of a group, the sum of the differences between its codes and the query's.
#[inline(always)]
fn differences(codes: &[[u8; GROUP]], query: &[u8]) -> [u32; GROUP] {
    let mut totals = [0; GROUP];
    for (codes, query) in codes.chunks(POOLS_PER_FLUSH).zip(query.chunks(POOLS_PER_FLUSH)) {
        // Each lane sums a pair of rows as one number, and the second of them alone.
        let mut pairs = [0u16; GROUP / 2];
        let mut seconds = [0u16; GROUP / 2];
        for (codes, &own) in codes.iter().zip(query) {
            let mut apart = [0; GROUP];
            apart.iter_mut().zip(codes).for_each(|(apart, code)| *apart = code.abs_diff(own));
            let apart: [u16; GROUP / 2] = bytemuck::cast(apart);
            for (lane, both) in apart.into_iter().map(u16::from_le).enumerate() {
                pairs[lane] = pairs[lane].wrapping_add(both);
                seconds[lane] = seconds[lane].wrapping_add(both >> 8);
            }
        }
        for (lane, [first, second]) in totals.as_chunks_mut().0.iter_mut().enumerate() {
            *first += u32::from(pairs[lane].wrapping_sub(seconds[lane] << 8));
            *second += u32::from(seconds[lane]);
        }
    }
    totals
}

/// Gives `candidates` a lower bound on the distance of each row of `mask`.
pub fn bounds(
    store: &impl Store,
    segment: &Segment,
    Shape { pools, step }: Shape,
    metric: ManhattanMetric,
    query: &View,
    mask: &RowMask,
    candidates: &mut Candidates,
) -> Result<()> {
    let blob = &segment.blob;
    let dims = query.dims() as usize;
    let groups = segment.groups();
    let lows_at = segment.structure_at() + 2 * dims;
    let sizes_at = lows_at + 4 * (pools + groups);
    let mut lows: Vec<f32> = blob.read_vec(store, lows_at, pools + groups)?;
    let errors = lows.split_off(pools);
    let grid = Grid { pools: blob.read_vec(store, segment.structure_at(), dims)?, lows, step };
    if grid.pools.iter().any(|&pool| usize::from(pool) >= pools) {
        return Err(damaged(format!("segment {} names a pool that it lacks", blob.id)));
    }
    let sizes: Vec<[f32; GROUP]> =
        blob.read_vec(store, sizes_at, if metric.needs_sizes() { groups } else { 0 })?;
    let codes_at = sizes_at + size_of_val(&sizes[..]);

    let mut own_codes = vec![0; pools];
    let own = grid.code(&query.to_dense(), |pool, code| own_codes[pool] = code);
    let own_size = (own.size as f32).next_up();
    let at_once = CHUNK.div_ceil(pools * GROUP);
    let mut scratch = Vec::<[u8; GROUP]>::new();
    for first in (0..groups).step_by(at_once).filter(|&first| mask.has_any(first..first + at_once))
    {
        let count = at_once.min(groups - first);
        let codes =
            blob.read_into(store, codes_at + first * pools * GROUP, count * pools, &mut scratch)?;
        vectorized(
            #[inline(always)]
            || {
                for (group, codes) in (first..).zip(codes.chunks(pools)) {
                    let error = (errors[group] + own.error as f32) / SHRINK;
                    let mut bounds = *sizes.get(group).unwrap_or(&[0.0; GROUP]);
                    for (bound, apart) in bounds.iter_mut().zip(differences(codes, &own_codes)) {
                        let apart = (apart as i32 as f32 - error).max(0.0) * step * SHRINK;
                        *bound = metric.bound(apart, *bound + own_size, SHRINK);
                    }
                    candidates.add(group, &bounds, mask);
                }
            },
        );
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_differences_of_many_pools_do_not_overflow() {
        let codes = vec![std::array::from_fn(|row| 255 - row as u8); 700];
        assert_eq!(
            differences(&codes, &[0; 700]),
            std::array::from_fn(|row| 700 * (255 - row as u32))
        );
    }
}
