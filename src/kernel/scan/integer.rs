//! The loop for small whole numbers on both sides, such as pixels: 16 at a time, and exact.

use crate::kernel::Metric;
use crate::kernel::estimate::{Estimate, Products, UNIT};
use crate::kernel::expanded::{Expanded, MAX_SHORT};
use crate::simd::Lanes;
use crate::simd::padded::Padded;
use crate::vector::View;
use crate::vector::codes::Mapping;
use crate::vector::format::Layout;

/// A 32-bit lane can take this many pairs of products of `MAX_SHORT`.
const BLOCKS_PER_FLUSH: usize = 64;

/// Whether each code is a byte or two, and is its own value.
#[inline(always)]
fn has_plain_codes(row: &View) -> bool {
    row.codes.mapping == Mapping::Integer && row.codes.bits >= 8 && row.codes.table_value(0) == 0.0
}

/// The sum of the squares of a row's entries, if each stands for one element.
#[inline(always)]
pub fn squares(lanes: impl Lanes, row: &View) -> Option<f64> {
    #[inline(always)]
    fn sum<const BYTES: usize>(lanes: impl Lanes, row: &View) -> Option<f64> {
        let (mut sums, packed) = (Sums::<_, true>::new(lanes), row.codes.packed);
        for part in packed.chunks(16 * BYTES * (BLOCKS_PER_FLUSH - 1)) {
            sums.flush();
            for codes in part.chunks_exact(16 * BYTES) {
                sums.add::<BYTES>(lanes.sixteen::<BYTES>(codes), &[0; 16]);
            }
        }
        let (bytes, spare) = (Padded::new(row.as_bytes()), row.entries % 16);
        sums.add::<BYTES>(
            lanes.spread::<BYTES>(bytes.window(spare * BYTES), (1 << spare) - 1),
            &[0; 16],
        );
        Some(sums.finish()?[0])
    }
    match row.codes.bits {
        _ if !has_plain_codes(row) || row.layout == Layout::Runs => None,
        8 => lanes.vectorize(
            #[inline(always)]
            || sum::<1>(lanes, row),
        ),
        _ => lanes.vectorize(
            #[inline(always)]
            || sum::<2>(lanes, row),
        ),
    }
}

/// `None` unless the dense or mask `row` and the query both suit this loop.
#[inline(always)]
pub fn estimate(
    lanes: impl Lanes,
    metric: Metric,
    row: &View,
    query: &Expanded,
) -> Option<Estimate> {
    let codes = &row.codes;
    let has_small_base = (row.layout, codes.mapping, codes.bits)
        == (Layout::Dense, Mapping::Integer, 8)
        && (0.0..=f32::from(MAX_SHORT - 255)).contains(&codes.table_value(0));
    if !(has_plain_codes(row) || has_small_base) || row.background != 0.0 {
        return None;
    }
    let shorts = query.shorts()?;
    let squares = matches!(metric, Metric::L2 | Metric::SquaredL2);
    let [first, aa] = match (row.codes.bits, squares) {
        (8, true) => sums::<1, true>(lanes, row, shorts),
        (8, false) => sums::<1, false>(lanes, row, shorts),
        (_, true) => sums::<2, true>(lanes, row, shorts),
        (_, false) => sums::<2, false>(lanes, row, shorts),
    }?;
    Some(match metric {
        Metric::L2 | Metric::SquaredL2 | Metric::Dot | Metric::NegativeDot => {
            Estimate { value: first, error: 0.0 }
        }
        _ => {
            let qq = query.totals().squares;
            Products { aq: first, aa, qq, size: aa, slack: 8.0 * UNIT }.estimate(metric)
        }
    })
}

/// Running sums: of `(a - q)^2` if `SQUARES`, or else of `a * q` and of `a * a`.
struct Sums<L: Lanes, const SQUARES: bool> {
    lanes: L,
    recent: [L::I32; 2],
    flushed: [i64; 2],
    /// Every bit that a code has had.
    seen: L::I16,
}

impl<L: Lanes, const SQUARES: bool> Sums<L, SQUARES> {
    #[inline(always)]
    fn new(lanes: L) -> Self {
        Self {
            lanes,
            recent: [lanes.bytes([0; 8]); 2],
            flushed: [0; 2],
            seen: lanes.load_shorts([0; 16]),
        }
    }

    /// `None` if a code was above `MAX_SHORT`.
    #[inline(always)]
    fn finish(mut self) -> Option<[f64; 2]> {
        self.flush();
        (!self.lanes.any_bits(self.seen, !MAX_SHORT))
            .then_some([self.flushed[0] as f64, self.flushed[1] as f64])
    }

    #[inline(always)]
    fn add<const BYTES: usize>(&mut self, a: L::I16, q: &[i16; 16]) {
        let (lanes, [first, second]) = (self.lanes, self.recent);
        let q = lanes.load_shorts(*q);
        if BYTES == 2 {
            self.seen = lanes.or_shorts(self.seen, a);
        }
        self.recent = if SQUARES {
            let difference = lanes.sub_shorts(a, q);
            [lanes.add_products(first, difference, difference), second]
        } else {
            [lanes.add_products(first, a, q), lanes.add_products(second, a, a)]
        };
    }

    #[inline(always)]
    fn flush(&mut self) {
        for (flushed, recent) in self.flushed.iter_mut().zip(&mut self.recent) {
            *flushed +=
                self.lanes.sum_integers(std::mem::replace(recent, self.lanes.bytes([0; 8])));
        }
    }
}

#[inline(always)]
fn sums<const BYTES: usize, const SQUARES: bool>(
    lanes: impl Lanes,
    row: &View,
    query: &[i16],
) -> Option<[f64; 2]> {
    lanes.vectorize(
        #[inline(always)]
        || {
            let bytes = Padded::new(row.as_bytes());
            let (whole, spare) = (row.dims() as usize / 16, row.dims() as usize % 16);
            let query = &query.as_chunks::<16>().0[..=whole];
            let mut sums = Sums::<_, SQUARES>::new(lanes);
            let packed = row.codes.packed;
            let (masks, odd_mask) = row.places.as_chunks::<2>();
            let (mut left, mut start) = (packed.len(), 0);
            let less_base = [-row.codes.table_value(0) as i16; 16];
            let last_mask = loop {
                let end = whole.min(start + BLOCKS_PER_FLUSH - 1);
                let last_mask = if row.layout == Layout::Dense {
                    let codes = packed[16 * BYTES * start..].chunks_exact(16 * BYTES);
                    for (codes, q) in codes.zip(&query[start..end]) {
                        sums.add::<BYTES>(
                            lanes.sub_shorts(
                                lanes.sixteen::<BYTES>(codes),
                                lanes.load_shorts(less_base),
                            ),
                            q,
                        );
                    }
                    left = spare * BYTES;
                    (1 << spare) - 1
                } else {
                    for (mask, q) in masks[start..end].iter().zip(&query[start..end]) {
                        let mask = u16::from_le_bytes(*mask);
                        sums.add::<BYTES>(lanes.spread::<BYTES>(bytes.window(left), mask), q);
                        left = left.wrapping_sub(BYTES * mask.count_ones() as usize);
                    }
                    let odd = odd_mask.first().map_or(0, |&byte| byte.into());
                    masks.get(whole).map_or(odd, |mask| u16::from_le_bytes(*mask))
                };
                if end == whole {
                    break last_mask;
                }
                sums.flush();
                start = end;
            };
            let bases = lanes.spread::<2>(&bytemuck::cast(less_base.map(i16::to_le)), last_mask);
            let last =
                lanes.sub_shorts(lanes.spread::<BYTES>(bytes.window(left), last_mask), bases);
            sums.add::<BYTES>(last, &query[whole]);
            sums.finish()
        },
    )
}
