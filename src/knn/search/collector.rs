//! The best rows that one round of a search has found so far.

use crate::error::Result;
use crate::knn::storage::blob::Blob;
use crate::knn::storage::store::Store;
use crate::knn::{DEAD, RowId};
use crate::runtime;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Distance {
    /// The operator raises an error for this row. Such rows come first, so that the query fails
    /// exactly if one of them passes its filters, as it would without the index.
    Unmeasurable,
    /// NaN comes after every number.
    Value(f64),
    Null,
}

const NAN_RANK: i64 = i64::MAX - 1;

impl Distance {
    /// Rises as the distance does.
    pub fn rank(self) -> i64 {
        match self {
            Self::Unmeasurable => i64::MIN,
            Self::Value(value) if value.is_nan() => NAN_RANK,
            Self::Value(value) if value < 0.0 => -((-value).to_bits() as i64),
            Self::Value(value) => value.abs().to_bits() as i64,
            Self::Null => i64::MAX,
        }
    }

    pub fn of_rank(rank: i64) -> Self {
        match rank {
            i64::MIN => Self::Unmeasurable,
            i64::MAX => Self::Null,
            NAN_RANK => Self::Value(f64::NAN),
            _ => Self::Value(f64::from_bits(rank.unsigned_abs()).copysign(rank as f64)),
        }
    }
}

/// Puts rows in one order, whatever segments they are in: by rank, then by id. Below the id are 16 bits
/// with the row's number in its segment, which can change from round to round.
pub type Key = (i64, u64);

/// The number of a row that is in no segment, or whose number is not known.
pub const NO_ROW: usize = u16::MAX as usize;

pub fn id_of(key: Key) -> RowId {
    key.1 >> 16
}

pub fn row_of(key: Key) -> usize {
    usize::from(key.1 as u16)
}

/// Which rows a round is for.
#[derive(Clone, Copy)]
pub struct Round {
    /// The last row of the round before.
    pub after: Option<Key>,
    /// The rows of earlier rounds, which the structures will find again.
    pub earlier: usize,
    pub wanted: usize,
    /// Nothing further away is wanted.
    pub radius: Distance,
    /// Except for rows at NaN.
    pub with_nan: bool,
    /// Otherwise rows go by id alone.
    pub is_ordered: bool,
    /// Rows that are marked as dead are left out.
    pub trusts_marks: bool,
}

pub struct Collector {
    round: Round,
    rows: usize,
    /// No row of a greater rank is of use.
    limit: i64,
    /// Nor one after this, once there are enough.
    last: Key,
    found: Vec<Key>,
    /// The limit is that of fewer rows than are wanted, so some of those may be missed.
    has_guessed: bool,
}

impl Collector {
    /// `rows` is how many there are to choose from.
    pub fn new(round: Round, rows: usize) -> Self {
        Self {
            round,
            rows,
            limit: round.radius.rank(),
            last: (i64::MAX, RowId::MAX),
            found: Vec::new(),
            has_guessed: false,
        }
    }

    /// For counting the rows of one segment, which has so many, that are within `radius`.
    pub fn within(radius: f64, rows: usize) -> Self {
        let round = Round {
            after: None,
            earlier: 0,
            wanted: rows,
            radius: Distance::Value(radius),
            with_nan: false,
            is_ordered: false,
            trusts_marks: true,
        };
        Self::new(round, rows)
    }

    /// The greatest distance that is of use: infinite if even NaN is.
    #[inline]
    pub fn limit(&self) -> f64 {
        match Distance::of_rank(self.limit) {
            Distance::Unmeasurable => f64::NEG_INFINITY,
            Distance::Value(value) if !value.is_nan() => value,
            _ => f64::INFINITY,
        }
    }

    /// Rows that are nearer than this have been handed out.
    pub fn floor(&self) -> Option<f64> {
        match Distance::of_rank(self.round.after.filter(|_| self.round.is_ordered)?.0) {
            Distance::Value(value) if !value.is_nan() => Some(value),
            _ => None,
        }
    }

    /// Whether bounds could rule out too little to be worth reading.
    pub fn takes_most(&self) -> bool {
        self.limit() == f64::INFINITY && self.depth() > self.rows / 4
    }

    /// How many of the nearest rows have to be seen before the limit can fall.
    pub fn depth(&self) -> usize {
        if self.round.is_ordered { self.round.earlier + self.round.wanted } else { usize::MAX }
    }

    /// Whether rows at NaN are of use, although they are beyond the limit.
    pub fn wants_nan_too(&self) -> bool {
        let has_room = !self.round.is_ordered || self.last.0 >= NAN_RANK;
        self.round.with_nan && self.limit < NAN_RANK && has_room
    }

    #[inline]
    pub fn admits(&self, distance: Distance) -> bool {
        let Round { after, is_ordered, with_nan, .. } = self.round;
        let rank = distance.rank();
        (rank <= self.limit || with_nan && rank == NAN_RANK)
            && after.is_none_or(|after| !is_ordered || rank >= after.0)
    }

    /// Whether a stored id is of a row that the round could want.
    #[inline]
    pub fn is_live(&self, id: RowId) -> bool {
        id != 0 && (id & DEAD == 0 || !self.round.trusts_marks)
    }

    /// `id` is as it is stored, at number `row` of its segment.
    #[inline]
    pub fn offer(&mut self, distance: Distance, id: RowId, row: usize) -> Result<()> {
        let key = (if self.round.is_ordered { distance.rank() } else { 0 }, id << 16 | row as u64);
        let is_new =
            self.round.after.is_none_or(|after| (key.0, id_of(key)) > (after.0, id_of(after)));
        if self.is_live(id) && self.admits(distance) && key < self.last && is_new {
            let (len, most) = (self.found.len(), self.round.wanted + self.round.wanted / 4);
            if len == self.found.capacity() {
                self.found.try_reserve_exact((len + 16).min(most - len))?;
            }
            self.found.push(key);
            if self.found.len() >= most {
                self.trim();
            }
        }
        Ok(())
    }

    /// Offers rows of the segment in `blob`, by their rising numbers, and then trims.
    pub fn offer_rows(
        &mut self,
        store: &impl Store,
        blob: &Blob,
        rows: &[(impl Copy + Into<usize>, Distance)],
    ) -> Result<()> {
        // Scattered ids cost a page each. The best rows lower the limit, which spares most of the others'.
        let mut cut = i64::MAX;
        if self.round.is_ordered && rows.len() / 4 > self.round.wanted {
            let mut ranks: Vec<i64> = rows.iter().map(|row| row.1.rank()).collect();
            cut = *ranks.select_nth_unstable(self.round.wanted).1;
        }
        for is_best in [true, false] {
            let is_due = |(_, distance): &(_, Distance)| {
                (distance.rank() <= cut) == is_best && self.admits(*distance)
            };
            let due: Vec<_> = rows.iter().copied().filter(is_due).collect();
            if !due.is_empty() {
                let ids: Vec<RowId> =
                    blob.pick(store, 0, due.iter().map(|&(row, _)| row.into()))?;
                for ((row, distance), id) in due.into_iter().zip(ids) {
                    self.offer(distance, id, row.into())?;
                }
                self.trim();
            }
        }
        Ok(())
    }

    /// Runs `search`, which offers this `share` of all rows, and guesses the final limit from those.
    ///
    /// A limit that falls only as better rows turn up lets in `k (1 + ln n)` rows from `n` segments. But the
    /// first of them is a sample, with about its share of the `k` nearest. So only a little more than that share
    /// is kept, and the last of those sets the limit. Whatever is found is still all that lies within it. If
    /// that is too few, as when the sample was not typical, the caller has to ask for the rest.
    pub fn sampling(
        &mut self,
        share: f64,
        search: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        /// Fewer rows gain little, and are more often all in one place.
        const MIN_WANTED: usize = 64;
        let Round { wanted, is_ordered, after, .. } = self.round;
        let expected = share * wanted as f64;
        let kept = (1.5 * expected + 3.0 * expected.sqrt()) as usize + 2;
        if !is_ordered || after.is_some() || wanted < MIN_WANTED || kept >= wanted {
            return search(self);
        }
        self.round.wanted = kept;
        self.trim();
        search(self)?;
        self.trim();
        self.has_guessed = self.found.len() == kept;
        self.round.wanted = wanted;
        Ok(())
    }

    pub fn has_guessed(&self) -> bool {
        self.has_guessed
    }

    /// Keeps the rows that are wanted, if there are that many, and lowers the limit to them.
    pub fn trim(&mut self) {
        if self.found.len() >= self.round.wanted {
            runtime::poll();
            self.last = *self.found.select_nth_unstable(self.round.wanted - 1).1;
            self.found.truncate(self.round.wanted);
            self.limit =
                if self.round.is_ordered { self.last.0.min(self.limit) } else { self.limit };
        }
    }

    /// The last row first.
    pub fn into_rows(mut self) -> Vec<Key> {
        self.trim();
        runtime::sort_by_key(&mut self.found, |&key| std::cmp::Reverse(key));
        self.found
    }
}
