//! Searching [`Weights`] under a tight limit, by the prefix filter (Bayardo, Ma and Srikant, "Scaling up all pairs
//! similarity search", 2007).
//!
//! A query reads its shortest lists first. Once its unread terms are too light to give any row its minimum
//! overlap, only the rows in those lists can be within the limit. No other row is looked at.

use super::query::{Rows, TILE};
use super::scale::{SLACK, at_most, share};
use super::weights::{Prepared, STRIPE, Weights};
use crate::kernel::OverlapKind;
use crate::knn::join::sink::Sink;

/// With more postings than one for so many rows, a sweep over all rows is faster.
const POSTINGS_SHARE: usize = 16;
/// Further lists tighten the bounds, which spares measuring rows. They are read while they are up to this many
/// times as long as those that had to be.
const FURTHER_POSTINGS: usize = 4;

/// What a thread keeps from one query to the next.
pub struct PrefixSearch {
    /// Zeros between queries.
    counts: Vec<u16>,
    touched: Vec<u16>,
    /// The size of the query's terms from each list on, with its common ones.
    unread: Vec<f64>,
}

/// The greatest overlap of a row and of part of a query, given their sizes.
fn most(kind: OverlapKind, row: f64, part: f64) -> f64 {
    // A sum of 2²⁶ sizes errs by less than this.
    const SUM_SLACK: f64 = 1.0 + 1e-7;
    SUM_SLACK
        * match kind {
            OverlapKind::Products => (row * part).sqrt(),
            OverlapKind::Magnitudes | OverlapKind::Matches => 2.0 * row.min(part),
        }
}

impl PrefixSearch {
    pub fn new(rows: &Rows) -> Self {
        Self { counts: vec![0; rows.all().len()], touched: Vec::new(), unread: Vec::new() }
    }

    /// How many lists the query has to read, and how many it should. `None` if they would be too long.
    fn prefix(
        &mut self,
        weights: &Weights,
        own: &mut Prepared,
        limit: f64,
    ) -> Option<(usize, usize)> {
        let kind = weights.kind;
        own.rare.sort_unstable_by_key(|term| term.list.len());
        self.unread.clear();
        let mut size: f64 = own.common.iter().map(|term| kind.size(term.value)).sum();
        self.unread.push(size);
        for term in own.rare.iter().rev() {
            size += kind.size(term.value);
            self.unread.push(size);
        }
        self.unread.reverse();

        let mut lists = 0;
        for &sizes in &weights.sizes[..own.query.end.div_ceil(TILE)] {
            let needed = own.query.bounds.min_overlap(limit, sizes);
            while most(kind, sizes[1], *self.unread.get(lists)?) >= needed {
                lists += 1;
            }
        }
        let postings: usize = own.rare[..lists].iter().map(|term| term.list.len()).sum();
        let further = own.rare[lists..]
            .iter()
            .take_while(|term| term.list.len() <= FURTHER_POSTINGS * postings);
        (postings <= self.counts.len() / POSTINGS_SHARE).then(|| (lists, lists + further.count()))
    }

    /// False if the limit is too loose for this, and nothing has been offered.
    pub fn search(
        &mut self,
        weights: &Weights,
        rows: &Rows,
        own: &mut Prepared,
        sink: &mut impl Sink,
    ) -> bool {
        let kind = weights.kind;
        let Some((prefix, lists)) = self.prefix(weights, own, sink.limit(own.query.number)) else {
            return false;
        };
        for (number, term) in own.rare[..lists].iter().enumerate() {
            let mut codes = [0; (1 << u16::BITS) / STRIPE];
            for (code, scale) in codes.iter_mut().zip(&weights.scales) {
                *code = scale.of_query(kind, own.scale).code(kind, term.value);
            }
            for posting in term.list.iter().take_while(|next| usize::from(next.row) < own.query.end)
            {
                let row = usize::from(posting.row);
                let count = &mut self.counts[row];
                match *count {
                    0 if number >= prefix => continue,
                    0 => self.touched.push(posting.row),
                    _ => {}
                }
                *count = count.saturating_add(share(kind, posting.code, codes[row / STRIPE]));
            }
        }
        // The least count that a row of a tile needs, once that is known.
        let mut least = [None; (1 << u16::BITS) / TILE];
        for row in self.touched.drain(..).map(usize::from) {
            let count = std::mem::take(&mut self.counts[row]);
            let sizes = weights.sizes[row / TILE];
            let unit = || weights.scales[row / STRIPE].unit(kind, own.scale);
            let rest = || most(kind, sizes[1], self.unread[lists]);
            let needed = || {
                let overlap = own.query.bounds.min_overlap(sink.limit(own.query.number), sizes);
                ((overlap / SLACK - rest()) / unit()) as u16
            };
            if count >= *least[row / TILE].get_or_insert_with(needed) {
                weights.offer(rows, row, own, at_most(count, unit()) + rest(), sink);
            }
        }
        true
    }
}
