//! Adding up the losses of a segment's rows, eight bitmaps at a time.
//!
//! For [tables](Terms::Tables), four bitmaps are transposed, in registers, into a 4-bit index for each row. A byte
//! shuffle looks 32 of those up at once, as the "fast scan" of product quantization does (André and others,
//! "Cache locality is not enough", 2015).
//!
//! [Counts](Terms::Count) take a quarter of the work. They go through carry-save adders into counters that are
//! bitmaps themselves, one for each binary digit, as in Harley and Seal's population count. Only now and then are
//! those turned into numbers, by two tables.

use std::array::from_fn;

use bytemuck::{Pod, Zeroable, pod_read_unaligned};

use super::loss::{Table, Terms};
use super::{BLOCK, Bits, LANES, Planes};
use crate::error::Result;
use crate::knn::GROUP;
use crate::knn::segment::mask::{RowMask, bits};
use crate::knn::storage::store::{PAYLOAD, Store};
use crate::simd::{Lanes, Simd, prefetch_far, vectorized, with_lanes};

/// The loss of a row that is not in the mask. Sums stop there.
pub const LEFT_OUT: u16 = u16::MAX;

/// The bitmaps that are read side by side.
const PASS: usize = 8;
/// The binary digits of a counter, whose greatest value two tables can still add.
const DIGITS: usize = 7;
/// The bitmaps that are counted before the counters become losses. That takes as long as three passes.
const COUNTED: [usize; 2] = [6 * PASS, 15 * PASS];

type Counter = [[i16; LANES]; DIGITS];

/// The losses of a block's rows, in their order.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct BlockLosses(pub [u16; BLOCK]);

#[inline(always)]
pub fn least(losses: &[u16]) -> u16 {
    losses.iter().fold(LEFT_OUT, |least, &loss| least.min(loss))
}

/// A block that is still in the race.
#[derive(Clone, Copy)]
pub struct Contender {
    pub block: usize,
    /// The greatest loss that is of use.
    pub allowance: u16,
}

/// Swaps the bits of `low` under `mask << shift` with those of `high` under `mask`.
#[inline(always)]
fn swap_bits<L: Lanes, const SHIFT: i32>(
    lanes: L,
    low: L::I16,
    high: L::I16,
    mask: i16,
) -> [L::I16; 2] {
    let differing = lanes.xor_shorts(lanes.shift_right::<SHIFT>(low), high);
    let differing = lanes.and_shorts(differing, lanes.load_shorts([mask; LANES]));
    [lanes.xor_shorts(low, lanes.shift_left::<SHIFT>(differing)), lanes.xor_shorts(high, differing)]
}

/// Transposes each 4 by 4 square of bits: nibble `j` of result `k` has bit `4j + k` of each of `bitmaps`.
#[inline(always)]
fn indexes<L: Lanes>(lanes: L, [a, b, c, d]: [L::I16; 4]) -> [L::I16; 4] {
    let [a, b] = swap_bits::<L, 1>(lanes, a, b, 0x5555);
    let [c, d] = swap_bits::<L, 1>(lanes, c, d, 0x5555);
    let [a, c] = swap_bits::<L, 2>(lanes, a, c, 0x3333);
    let [b, d] = swap_bits::<L, 2>(lanes, b, d, 0x3333);
    [a, b, c, d]
}

/// Adds to each row of a block what two tables have for its bits.
#[inline(always)]
fn add_block<L: Lanes>(
    lanes: L,
    bitmaps: [L::I16; PASS],
    tables: &[[u8; 16]; 2],
    losses: &mut BlockLosses,
) {
    let [a, b, c, d, e, f, g, h] = bitmaps;
    let first = indexes(lanes, [a, b, c, d]);
    let second = indexes(lanes, [e, f, g, h]);
    let runs = losses.0.as_chunks_mut::<LANES>().0;
    for k in 0..4 {
        let high = [lanes.shift_right::<4>(first[k]), lanes.shift_right::<4>(second[k])];
        for (bit, [a, b]) in [(k, [first[k], second[k]]), (k + 4, high)] {
            // No sum of two entries carries into the next byte.
            let both = lanes.add_saturating(
                lanes.look_up_bytes(a, &tables[0]),
                lanes.look_up_bytes(b, &tables[1]),
            );
            let low_bytes = lanes.and_shorts(both, lanes.load_shorts([0xff; LANES]));
            for (run, loss) in [(bit, low_bytes), (bit + 8, lanes.shift_right::<8>(both))] {
                let before = lanes.load_shorts(bytemuck::cast(runs[run]));
                runs[run] = bytemuck::cast(lanes.to_shorts(lanes.add_saturating(before, loss)));
            }
        }
    }
}

/// A full adder in each bit: the carry, and the sum.
#[inline(always)]
fn carry_save<L: Lanes>(lanes: L, a: L::I16, b: L::I16, c: L::I16) -> [L::I16; 2] {
    let odd = lanes.xor_shorts(a, b);
    [lanes.or_shorts(lanes.and_shorts(a, b), lanes.and_shorts(odd, c)), lanes.xor_shorts(odd, c)]
}

/// Adds to each row's counter how many of `bitmaps` have it.
#[inline(always)]
fn count_block<L: Lanes>(lanes: L, bitmaps: [L::I16; PASS], counter: &mut Counter) {
    let mut carries = bitmaps;
    // Each of the low digits takes its inputs in pairs, and hands half as many to the next.
    for (digit, pairs) in counter.iter_mut().zip([4, 2, 1]) {
        let mut own = lanes.load_shorts(*digit);
        for pair in 0..pairs {
            [carries[pair], own] = carry_save(lanes, carries[2 * pair], carries[2 * pair + 1], own);
        }
        *digit = lanes.to_shorts(own);
    }
    let mut carry = carries[0];
    for digit in &mut counter[3..] {
        let own = lanes.load_shorts(*digit);
        *digit = lanes.to_shorts(lanes.xor_shorts(own, carry));
        carry = lanes.and_shorts(own, carry);
    }
}

/// Some bitmaps, from the block `first` on. There are always [`PASS`], since zeros make up the number.
struct Pass<'a> {
    bitmaps: [&'a [[u8; size_of::<Bits>()]]; PASS],
    first: usize,
    /// Where the next pass's bitmaps probably start.
    next: [*const u8; PASS],
}

impl Pass<'_> {
    #[inline(always)]
    fn load<L: Lanes>(&self, lanes: L, block: usize) -> [L::I16; PASS] {
        // A cache line has two blocks. Nothing else tells the hardware which pages come next.
        for next in &self.next[PASS / 2 * (block % 2)..][..PASS / 2] {
            prefetch_far(next.wrapping_add(size_of::<Bits>() * block));
        }
        let mut loaded = [lanes.load_shorts([0; LANES]); PASS];
        for (loaded, bitmap) in loaded.iter_mut().zip(self.bitmaps) {
            *loaded = lanes.load_shorts(pod_read_unaligned(&bitmap[block - self.first]));
        }
        loaded
    }
}

/// Allocating these for each segment would cost more than using them.
#[derive(Default)]
pub struct Buffers {
    /// By block.
    pub losses: Vec<BlockLosses>,
    counters: Vec<Counter>,
    copies: Vec<u8>,
}

/// Hands `read` up to [`PASS`] `bitmaps` for the blocks of `contenders`, of which there are some. `None` is a
/// bitmap of zeros. The `next` are only prefetched.
fn with_pass(
    store: &impl Store,
    planes: &Planes,
    [bitmaps, next]: [&[Option<usize>]; 2],
    contenders: &[Contender],
    copies: &mut Vec<u8>,
    mut read: impl FnMut(&Pass),
) -> Result<()> {
    static ZEROS: [u8; PAYLOAD] = [0; _];
    let blocks = contenders[0].block..contenders[contenders.len() - 1].block + 1;
    let ranges: Vec<_> = bitmaps.iter().flatten().map(|&own| planes.range(own, &blocks)).collect();
    let address = |bitmap: usize| {
        let at = planes.shape.bitmaps.at(bitmap);
        planes.blob.payload_address(store, at / PAYLOAD).wrapping_add(at % PAYLOAD)
    };
    let next = from_fn(|k| next.get(k).copied().flatten().map_or(ZEROS.as_ptr(), address));
    planes.blob.with_ranges(store, &ranges, copies, |held| {
        let mut held = held.iter().copied();
        let mut take = |k: usize| bitmaps.get(k).copied().flatten().and_then(|_| held.next());
        let bitmaps = from_fn(|k| take(k).unwrap_or(&ZEROS).as_chunks().0);
        read(&Pass { bitmaps, first: blocks.start, next });
    })
}

/// Drops the blocks whose rows have all lost too much, given that none has lost more than `most`. Returns about
/// how much more the others may lose.
fn drop_losers(contenders: &mut Vec<Contender>, losses: &[BlockLosses], most: usize) -> usize {
    let mut spare = 0;
    let mut kept = 0;
    vectorized(
        #[inline(always)]
        || {
            for number in 0..contenders.len() {
                let Contender { block, allowance } = contenders[number];
                let least = if most <= allowance.into() {
                    most as u16 / 2
                } else {
                    least(&losses[block].0)
                };
                spare += usize::from(allowance.saturating_sub(least));
                contenders[kept] = contenders[number];
                kept += usize::from(least <= allowance);
            }
        },
    );
    contenders.truncate(kept);
    spare / kept.max(1)
}

fn add_tables(
    store: &impl Store,
    planes: &Planes,
    tables: &[Table],
    contenders: &mut Vec<Contender>,
    Buffers { losses, copies, .. }: &mut Buffers,
) -> Result<()> {
    let bitmaps: Vec<Option<usize>> = tables.iter().flat_map(|table| table.bitmaps).collect();
    let mut most = 0;
    // No block is likely to be dropped before a row can have lost this much.
    let mut next_check = 0;
    for (number, pair) in tables.chunks(2).enumerate() {
        if most >= next_check {
            next_check = most + drop_losers(contenders, losses, most);
        }
        if contenders.is_empty() {
            break;
        }
        let entries = from_fn(|k| pair.get(k).map_or([0; 16], |table| table.entries));
        most += entries
            .iter()
            .map(|own| own.iter().copied().max().map_or(0, usize::from))
            .sum::<usize>();
        let (now, later) = bitmaps[PASS * number..].split_at(4 * pair.len());
        with_pass(store, planes, [now, later], contenders, copies, |pass| {
            with_lanes!(Simd::current(), lanes => lanes.vectorize(#[inline(always)] || {
                // A copy of its own can stay in registers.
                let tables = entries;
                for &Contender { block, .. } in contenders.iter() {
                    add_block(lanes, pass.load(lanes, block), &tables, &mut losses[block]);
                }
            }));
        })?;
    }
    Ok(())
}

/// Adds 1 for each of `bitmaps` that has a row or, if `of_zeros`, that lacks it.
fn add_counts(
    store: &impl Store,
    planes: &Planes,
    bitmaps: &[usize],
    of_zeros: bool,
    contenders: &mut Vec<Contender>,
    Buffers { losses, counters, copies }: &mut Buffers,
) -> Result<()> {
    const FULL: usize = (1 << DIGITS) - 1;
    let bitmaps: Vec<Option<usize>> = bitmaps.iter().copied().map(Some).collect();
    // A counter that starts short of full by the number of bitmaps ends short of it by the number of zeros.
    let value = |digits: usize, bits: usize| if of_zeros { !bits & digits } else { bits & digits };
    let entries =
        [from_fn(|bits| value(15, bits) as u8), from_fn(|bits| 16 * value(7, bits) as u8)];
    let mut done = 0;
    while done < bitmaps.len() {
        // A row loses in about every second bitmap.
        let until_dropped = 2 * drop_losers(contenders, losses, done) + 2 * PASS;
        if contenders.is_empty() {
            break;
        }
        let count = until_dropped.clamp(COUNTED[0], COUNTED[1]).next_multiple_of(PASS);
        let end = bitmaps.len().min(done + count);
        let start = if of_zeros { FULL - (end - done) } else { 0 };
        counters.clear();
        counters.resize(contenders.len(), from_fn(|digit| [-((start >> digit & 1) as i16); LANES]));
        for first in (done..end).step_by(PASS) {
            let (now, later) = bitmaps[first..].split_at(PASS.min(end - first));
            with_pass(store, planes, [now, later], contenders, copies, |pass| {
                with_lanes!(Simd::current(), lanes => lanes.vectorize(#[inline(always)] || {
                    for (contender, counter) in contenders.iter().zip(counters.iter_mut()) {
                        count_block(lanes, pass.load(lanes, contender.block), counter);
                    }
                }));
            })?;
        }
        with_lanes!(Simd::current(), lanes => lanes.vectorize(#[inline(always)] || {
            let tables = entries;
            for (contender, counter) in contenders.iter().zip(counters.iter()) {
                let mut digits = [lanes.load_shorts([0; LANES]); PASS];
                for (loaded, digit) in digits.iter_mut().zip(counter) {
                    *loaded = lanes.load_shorts(*digit);
                }
                add_block(lanes, digits, &tables, &mut losses[contender.block]);
            }
        }));
        done = end;
    }
    Ok(())
}

/// Gives `buffers` the losses of the rows of `mask` in the blocks of `contenders`. It drops most of those blocks
/// whose rows all lose too much, and leaves their losses unfinished.
pub fn add_up(
    store: &impl Store,
    planes: &Planes,
    terms: &Terms,
    mask: &RowMask,
    contenders: &mut Vec<Contender>,
    buffers: &mut Buffers,
) -> Result<()> {
    let losses = &mut buffers.losses;
    losses.resize(losses.len().max(planes.blocks()), BlockLosses::zeroed());
    for &Contender { block, .. } in contenders.iter() {
        losses[block] = BlockLosses::zeroed();
        for (group, losses) in (block * BLOCK / GROUP..).zip(losses[block].0.chunks_mut(GROUP)) {
            bits(!mask.word(group)).for_each(|row| losses[row] = LEFT_OUT);
        }
    }
    match terms {
        Terms::Tables(tables) => add_tables(store, planes, tables, contenders, buffers),
        Terms::Count { bitmaps, query } => {
            add_counts(store, planes, bitmaps, query.counts_first, contenders, buffers)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::place;
    use super::*;

    #[test]
    fn each_row_gets_the_entries_of_its_own_bits_on_each_instruction_set() {
        let mixed = |n: usize| ((n as u32).wrapping_mul(0x9e37_79b1) >> 13) as i16;
        let bitmaps: [[[i16; LANES]; 4]; 2] =
            from_fn(|table| from_fn(|k| from_fn(|lane| mixed(99 * table + 16 * k + lane))));
        let tables: [[u8; 16]; 2] = from_fn(|table| from_fn(|k| 127 - (k * (3 + table)) as u8));
        let start = BlockLosses(from_fn(|row| if row == 7 { LEFT_OUT } else { row as u16 }));
        let expected: [u16; BLOCK] = from_fn(|row| {
            let (lane, bit) = place(row);
            let index =
                |t: usize| (0..4).map(|k| (bitmaps[t][k][lane] >> bit & 1) << k).sum::<i16>();
            let entry = |t: usize| u16::from(tables[t][index(t) as usize]);
            start.0[row].saturating_add(entry(0) + entry(1))
        });
        for &simd in Simd::available() {
            let mut losses = start;
            with_lanes!(simd, lanes => {
                let loaded = from_fn(|k| lanes.load_shorts(bitmaps[k / 4][k % 4]));
                add_block(lanes, loaded, &tables, &mut losses);
            });
            assert_eq!(losses.0, expected, "{simd:?}");
        }
    }
}
