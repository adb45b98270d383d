//! Tiles of binary rows, such as fingerprints: for each term, one cache line with a bit for each row.
//!
//! A query counts, for all rows of a tile at once, how many of its terms they lack. The counters are
//! *bit-sliced*: one line holds the lowest bit of each, the next line the second bit, and so on. Eight terms are
//! added with seven carry-save adders, as in the Harley–Seal population count. The counters start so high that
//! one overflows just when its row has lacked too many terms. Rare terms come first, so in most tiles all have
//! overflowed long before the last term.

use std::array::from_fn;

use super::query::{Query, Rows, TILE};
use super::terms::Terms;
use crate::kernel::Overlap;
use crate::knn::IndexMetric;
use crate::knn::join::sink::Sink;
use crate::knn::segment::mask::bits;
use crate::runtime;
use crate::simd::vectorized;

/// A count then fits in [`MAX_PLANES`] bits.
pub const MAX_TERMS: usize = 1 << 14;
const MAX_PLANES: usize = 15;
/// With more terms than this for each of a row's, the lines are so empty that lists are faster.
const MAX_TERMS_PER_NONZERO: usize = 512;
const WORDS: usize = TILE / 64;

type Words = [u64; WORDS];

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line(Words);

pub struct Bitmaps {
    terms: Terms,
    /// For each tile, the rows that lack each term, and then a line of zeros.
    lines: Vec<Line>,
    sizes: Vec<[f64; 2]>,
}

/// Adds two bits to each of `sum`, and returns the carries.
#[inline(always)]
fn carry_save(sum: &mut Words, a: Words, b: Words) -> Words {
    let odd: Words = from_fn(|k| a[k] ^ b[k]);
    let carry = from_fn(|k| a[k] & b[k] | odd[k] & sum[k]);
    *sum = from_fn(|k| sum[k] ^ odd[k]);
    carry
}

/// Calls `visit` with each row of the tile that lacks at most `allowed` of `terms`, and with how many it lacks.
/// `allowed` fits in `PLANES` bits.
#[inline(always)]
fn count<const PLANES: usize>(
    tile: &[Line],
    terms: &[[u16; 8]],
    allowed: usize,
    visit: &mut impl FnMut(usize, usize),
) {
    let start = (1 << PLANES) - 1 - allowed;
    let mut planes: [Words; PLANES] =
        from_fn(|bit| [(start as u64 >> bit & 1).wrapping_neg(); WORDS]);
    let mut overflowed = [0; WORDS];
    for eight in terms {
        let mut fours = [[0; WORDS]; 2];
        for (carry, four) in fours.iter_mut().zip(eight.as_chunks::<4>().0) {
            let line = |k: usize| tile[usize::from(four[k])].0;
            let first = carry_save(&mut planes[0], line(0), line(1));
            let second = carry_save(&mut planes[0], line(2), line(3));
            *carry = carry_save(&mut planes[1], first, second);
        }
        let mut carry = carry_save(&mut planes[2], fours[0], fours[1]);
        for plane in &mut planes[3..] {
            carry = carry_save(plane, carry, [0; WORDS]);
        }
        overflowed = from_fn(|k| overflowed[k] | carry[k]);
        if overflowed.iter().fold(u64::MAX, |all, word| all & word) == u64::MAX {
            return;
        }
    }
    // Indexing by a variable would keep the counters out of the registers.
    let (planes, overflowed) = std::hint::black_box((planes, overflowed));
    for (word, overflowed) in overflowed.into_iter().enumerate() {
        for bit in bits(!overflowed) {
            let digits = planes.iter().rev().map(|plane| (plane[word] >> bit & 1) as usize);
            visit(64 * word + bit, digits.fold(0, |count, digit| 2 * count + digit) - start);
        }
    }
}

struct Prepared {
    /// The query's terms that any row has, the rarest first, filled up with the line of zeros.
    terms: Vec<u16>,
    count: usize,
}

impl Bitmaps {
    pub fn suit(rows: &Rows, terms: &Terms, memory: usize) -> bool {
        let lines = rows.all().len().div_ceil(TILE) * (terms.len() + 1);
        terms.len() <= MAX_TERMS.min(MAX_TERMS_PER_NONZERO * rows.nonzeros() / rows.all().len())
            && size_of::<Line>() * lines + terms.bytes() <= memory
    }

    pub fn new(metric: IndexMetric, rows: &Rows, terms: Terms) -> Self {
        let sizes = rows.sizes(metric);
        let stride = terms.len() + 1;
        let mut lines = vec![Line([u64::MAX; WORDS]); sizes.len() * stride];
        lines.chunks_mut(stride).for_each(|tile| tile[terms.len()] = Line([0; WORDS]));
        rows.each_nonzero(|row, dimension| {
            let term = terms.number(dimension).expect("the terms are these rows'");
            lines[row / TILE * stride + term].0[row % TILE / 64] &= !(1 << (row % 64));
        });
        Self { terms, lines, sizes }
    }

    fn prepare(&self, query: &Query) -> Prepared {
        let mut terms = Vec::with_capacity(64);
        query.value.view().each_nonzero(|dimension, _| {
            terms.extend(self.terms.number(dimension).map(|term| term as u16));
        });
        terms.sort_unstable();
        let count = terms.len();
        terms.resize(count.next_multiple_of(8), self.terms.len() as u16);
        Prepared { terms, count }
    }

    #[inline(always)]
    fn search_tile(
        &self,
        rows: &Rows,
        tile: usize,
        query: &Query,
        own: &Prepared,
        sink: &mut impl Sink,
    ) {
        let per_term = query.bounds.metric.kernel().overlap(1.0, 1.0);
        let overlap = query.bounds.min_overlap(sink.limit(query.number), self.sizes[tile]);
        let needed = (overlap / per_term).ceil().max(0.0) as u32 as usize;
        // The last row has the most terms.
        let most = rows.all()[rows.all().len().min(TILE * (tile + 1)) - 1].nonzeros as usize;
        let Some(allowed) = own.count.checked_sub(needed).filter(|_| needed <= most) else {
            return;
        };
        let visit = &mut |row: usize, lacked: usize| {
            let overlap = per_term * (own.count - lacked) as f64;
            if TILE * tile + row < query.end {
                query.offer(
                    rows,
                    TILE * tile + row,
                    overlap,
                    || Overlap::whole(overlap as u32),
                    sink,
                );
            }
        };
        let stride = self.terms.len() + 1;
        let lines = &self.lines[tile * stride..][..stride];
        let terms = own.terms.as_chunks().0;
        match allowed {
            ..16 => count::<4>(lines, terms, allowed, visit),
            16..64 => count::<6>(lines, terms, allowed, visit),
            64..512 => count::<9>(lines, terms, allowed, visit),
            _ => count::<MAX_PLANES>(lines, terms, allowed, visit),
        }
    }

    /// The queries are binary too.
    pub fn search(&self, rows: &Rows, queries: &[Query], sink: &mut impl Sink) {
        let prepared: Vec<Prepared> = queries.iter().map(|query| self.prepare(query)).collect();
        for tile in rows.stretches(TILE, queries) {
            runtime::poll();
            vectorized(
                #[inline(always)]
                || {
                    for (query, own) in queries.iter().zip(&prepared) {
                        if TILE * tile < query.end {
                            self.search_tile(rows, tile, query, own, sink);
                        }
                    }
                },
            );
        }
    }
}
