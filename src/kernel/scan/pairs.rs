//! The loop for dense and mask rows of up to 16 levels: one look-up in a [`PairTable`] for each entry.
//!
//! The other loops deal a mask row's values out to their dimensions. This one gathers the query's codes at the
//! row's entries instead, which are bytes, and leaves the row's zeros out.

use crate::kernel::estimate::{Differences, Estimate, Products, UNIT};
use crate::kernel::expanded::Expanded;
use crate::kernel::pair_table::PairTable;
use crate::kernel::{Metric, OverlapKind};
use crate::simd::Lanes;
use crate::vector::View;
use crate::vector::format::Layout;

/// Entries whose places in the table are worked out at once.
const BLOCK: usize = 32;

/// `None` unless `row` and the query both suit this loop.
#[inline(always)]
pub fn estimate(
    lanes: impl Lanes,
    metric: Metric,
    row: &View,
    query: &Expanded,
) -> Option<Estimate> {
    let pays = match row.layout {
        Layout::Mask => row.background == 0.0 && row.codes.bits > 0,
        Layout::Dense => !lanes.has_wide_doubles(),
        Layout::Sparse | Layout::Runs => false,
    };
    let levels = row.codes.few_values().filter(|_| pays)?;
    let table = &mut *query.pair_table()?.borrow_mut();
    let kind = metric.overlap_kind();
    let [overlap, size] = lanes.vectorize(
        #[inline(always)]
        || {
            let numbers = table.numbers(kind, levels)?;
            Some(add_up(lanes, row, &numbers, table))
        },
    )?;
    // The terms are exact. There are four sums of them, and the last few entries go to one.
    let slack = (row.entries / 4 + 2 * BLOCK) as f64 * UNIT;
    let totals = query.totals();
    let both = size
        + match kind {
            OverlapKind::Products => {
                return Some(
                    Products { aq: overlap, aa: size, qq: totals.squares, size, slack }
                        .estimate(metric),
                );
            }
            OverlapKind::Magnitudes => totals.magnitudes,
            OverlapKind::Matches => totals.nonzeros,
        };
    Some(Differences::of_overlap(overlap, both, slack).estimate(metric))
}

/// Writes codes of one or two bits out as codes of four.
#[inline(always)]
fn widen(packed: &[u8], bits: u32, nibbles: &mut [u8]) {
    if bits == 2 {
        for (four, &byte) in nibbles.as_chunks_mut().0.iter_mut().zip(packed) {
            let spread = (u16::from(byte) | u16::from(byte) << 4) & 0x0f0f;
            *four = ((spread | spread << 2) & 0x3333).to_le_bytes();
        }
    } else {
        for (eight, &byte) in nibbles.as_chunks_mut().0.iter_mut().zip(packed) {
            let spread = (u32::from(byte) | u32::from(byte) << 12) & 0x000f_000f;
            let spread = (spread | spread << 6) & 0x0303_0303;
            *eight = ((spread | spread << 3) & 0x1111_1111).to_le_bytes();
        }
    }
}

/// The overlap, and the row's size. `numbers` has the table's level for each code.
#[inline(always)]
fn add_up(lanes: impl Lanes, row: &View, numbers: &[u8; 16], table: &mut PairTable) -> [f64; 2] {
    let PairTable { codes, terms, scratch: [gathered, widened], .. } = table;
    let mut of_query = &codes[..];
    if row.layout == Layout::Mask {
        let gathered = &mut gathered[..];
        let mut count = 0;
        for (&mask, &codes) in row.places.iter().zip(codes.as_chunks().0) {
            gathered[count..count + 8].copy_from_slice(&lanes.compress(codes, mask));
            count += mask.count_ones() as usize;
        }
        of_query = gathered;
    }
    let mut of_row = row.codes.packed;
    if row.codes.bits < 4 {
        widen(of_row, row.codes.bits, widened);
        of_row = widened;
    }

    let mut sums = [[0.0; 2]; 4];
    let terms: &[[[f64; 2]; 256]; 16] = terms;
    let plus = |sum: [f64; 2], term: [f64; 2]| [sum[0] + term[0], sum[1] + term[1]];
    let blocks = of_row.as_chunks::<{ BLOCK / 2 }>().0.iter().zip(of_query.as_chunks::<BLOCK>().0);
    for (own, query) in blocks.take(row.entries / BLOCK) {
        // Each lane has two entries. Their offsets in bytes have the level in the top 4 bits, then the value.
        let own = lanes.sixteen::<1>(own);
        let query = lanes.sixteen::<2>(query);
        let first = (own, lanes.shift_right::<8>(lanes.shift_left::<8>(query)));
        let second = (lanes.shift_right::<4>(own), lanes.shift_right::<8>(query));
        let mut offsets = [[0; BLOCK / 2]; 2];
        for (offsets, (own, query)) in offsets.iter_mut().zip([first, second]) {
            let level = lanes.shift_left::<12>(lanes.look_up_bytes(own, numbers));
            *offsets = lanes.to_shorts(lanes.or_shorts(level, lanes.shift_left::<4>(query)));
        }
        // Reading them back from memory is faster than taking them out of the register one by one.
        for four in std::hint::black_box(&offsets).as_flattened().as_chunks::<4>().0 {
            for (sum, &offset) in sums.iter_mut().zip(four) {
                // SAFETY: the table has 2¹⁶ bytes, and an offset is a multiple of an entry's 16 below that.
                let term =
                    unsafe { *terms.as_ptr().cast::<[f64; 2]>().byte_add((offset as u16).into()) };
                *sum = plus(*sum, term);
            }
        }
    }
    for entry in row.entries / BLOCK * BLOCK..row.entries {
        let level = numbers[usize::from(of_row[entry / 2] >> (entry % 2 * 4) & 15)];
        sums[0] = plus(sums[0], terms[usize::from(level & 15)][usize::from(of_query[entry])]);
    }
    plus(plus(sums[0], sums[1]), plus(sums[2], sums[3]))
}
