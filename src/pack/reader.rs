//! Reading a pack: rows, columns and facts.

use std::cell::{OnceCell, RefCell};

use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use super::bytes::{check, damaged};
use super::grammar::Grammar;
use super::limits::MAX_ROWS;
use super::stripe::{Body, Kind, Scheme, Stripe};
use super::{FORMAT, Pack};
use crate::envelope::MAX_PRINTABLE_BYTES;
use crate::error::Result;
use crate::order::Method;
use crate::space::Spaces;
use crate::vector::{Builder, MAX_DIMS, Vector, checked_dims, same_dims};
use crate::{bail, runtime};

struct Opened {
    keys: Vec<(i64, Kind)>,
    body: Body,
}

impl Opened {
    fn new(stripe: &Stripe, dims: u32) -> Result<Self> {
        let keys = stripe.keys()?;
        let is_all_null = keys.iter().all(|key| key.1 == Kind::Null);
        let body = if is_all_null { Body::Rows(Vec::new()) } else { stripe.decode(dims)? };
        Ok(Self { keys, body })
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.keys[..])
            + match &self.body {
                Body::Rows(rows) => rows.iter().map(|v| 48 + v.as_bytes().len()).sum(),
                Body::Grammar(grammar) => grammar.bytes(),
            }
    }
}

/// The stripes that have been decoded, and the room that they take.
#[derive(Default)]
struct Kept {
    stripes: FxHashMap<usize, Opened>,
    bytes: usize,
}

pub struct Reader {
    pack: Pack,
    stored_bytes: usize,
    /// The first row of each stripe, then the number of rows.
    firsts: Vec<u64>,
    /// The last stripe always stays, so that reading rows in order decodes each once.
    kept: RefCell<Kept>,
    memory: usize,
    /// Each key with its row, sorted.
    index: OnceCell<Vec<(i64, u64)>>,
}

impl Reader {
    /// Checks the checksum and the header. Each stripe is checked as it is decoded, and kept
    /// while there is `memory` for it.
    pub fn from_bytes(bytes: &[u8], memory: usize) -> Result<Self> {
        let pack: Pack = FORMAT.open(bytes)?;
        check(pack.dims <= MAX_DIMS && !pack.stripes.is_empty())?;
        let mut firsts = vec![0];
        for (k, stripe) in pack.stripes.iter().enumerate() {
            check((1..=MAX_ROWS).contains(&(stripe.rows as usize)))?;
            firsts.push(firsts[k] + u64::from(stripe.rows));
        }
        let (kept, index) = Default::default();
        Ok(Self { pack, stored_bytes: bytes.len(), firsts, kept, memory, index })
    }

    /// About the memory that it takes now.
    pub fn bytes(&self) -> usize {
        let index = self.index.get().map_or(0, |index| size_of_val(&index[..]));
        1024 + self.stored_bytes + self.kept.borrow().bytes + index
    }

    pub fn order(&self) -> Method {
        self.pack.order
    }

    /// The keys that are wanted, each with its row, sorted. No value is decoded for that.
    fn sorted_keys(&self, is_wanted: impl Fn(i64) -> bool) -> Result<Vec<(i64, u64)>> {
        let mut rows = Vec::new();
        for (stripe, &first) in self.pack.stripes.iter().zip(&self.firsts) {
            runtime::poll();
            let keys = stripe.keys()?.into_iter().map(|entry| entry.0).zip(first..);
            rows.try_reserve(stripe.rows as usize)?;
            rows.extend(keys.filter(|entry| is_wanted(entry.0)));
        }
        runtime::sort_by_key(&mut rows, |&entry| entry);
        Ok(rows)
    }

    pub fn rows_by_key(&self) -> Result<Vec<u64>> {
        Ok(self.sorted_keys(|_| true)?.into_iter().map(|entry| entry.1).collect())
    }

    /// The rows that have this key.
    pub fn find(&self, key: i64) -> Result<Vec<u64>> {
        let mut rows = Vec::new();
        if self.index.get().is_none() {
            // Beyond the size of a value, the keys are read again each time.
            let is_kept = self.rows() <= (MAX_PRINTABLE_BYTES / size_of::<(i64, u64)>()) as u64;
            rows = self.sorted_keys(|other| is_kept || other == key)?;
            if is_kept {
                self.index.get_or_init(|| std::mem::take(&mut rows));
            }
        }
        let index = self.index.get().unwrap_or(&rows);
        let from_first = index[index.partition_point(|entry| entry.0 < key)..].iter();
        Ok(from_first.take_while(|entry| entry.0 == key).map(|entry| entry.1).collect())
    }

    pub fn rows(&self) -> u64 {
        self.firsts[self.firsts.len() - 1]
    }

    /// Row `index`, from 0 and below [`Self::rows`].
    pub fn row(&self, index: u64) -> Result<(i64, Option<Vector>)> {
        let number = self.firsts.partition_point(|&first| first <= index) - 1;
        let kept = &mut *self.kept.borrow_mut();
        if !kept.stripes.contains_key(&number) {
            while kept.bytes > self.memory
                && let Some((_, dropped)) = kept.stripes.extract_if(|_, _| true).next()
            {
                kept.bytes -= dropped.bytes();
            }
            let opened = Opened::new(&self.pack.stripes[number], self.pack.dims)?;
            kept.bytes += opened.bytes();
            kept.stripes.insert(number, opened);
        }
        let opened = &kept.stripes[&number];
        let row = (index - self.firsts[number]) as usize;
        let (key, Kind::Value(space)) = opened.keys[row] else {
            return Ok((opened.keys[row].0, None));
        };
        let value = match &opened.body {
            Body::Rows(rows) => rows[row].view().renamed(space),
            Body::Grammar(grammar) => {
                grammar.row(row, self.pack.dims).map_err(|_| damaged())?.view().renamed(space)
            }
        };
        Ok((key, Some(value)))
    }

    /// One element of each row, at a position from 1 in the original order. A NULL row gives 0.
    pub fn column(&self, position: i32, spaces: &impl Spaces) -> Result<Vector> {
        let dims = self.pack.dims;
        let Some(original) =
            u32::try_from(position).ok().and_then(|p| p.checked_sub(1)).filter(|&p| p < dims)
        else {
            bail!(Subscript, "column {position} is outside 1 to {dims}");
        };
        checked_dims(self.rows() as i64)?;
        let mut builder = Builder::new();
        for stripe in &self.pack.stripes {
            runtime::poll();
            let mut positions = Vec::new();
            for same in stripe.keys()?.chunk_by(|a, b| a.1 == b.1) {
                let frame =
                    spaces.frame(if let Kind::Value(space) = same[0].1 { space } else { None })?;
                frame.0.iter().try_for_each(|space| same_dims(dims, space.dims()))?;
                let stored = frame.places().map_or(original, |places| places[original as usize]);
                positions.resize(positions.len() + same.len(), stored);
            }
            stripe
                .elements(dims, &positions)?
                .into_iter()
                .try_for_each(|value| builder.push(1, value))?;
        }
        builder.finish(None)
    }

    /// The rows as grammars, with their dimensions, if all of them are stored so, are plain and are not NULL.
    pub fn grammars(&self) -> Result<Option<(Vec<Grammar>, u32)>> {
        let mut grammars = Vec::new();
        for stripe in &self.pack.stripes {
            if stripe.scheme != Scheme::Grammar
                || stripe.keys()?.iter().any(|key| key.1 != Kind::Value(None))
            {
                return Ok(None);
            }
            if let Body::Grammar(grammar) = stripe.decode(self.pack.dims)? {
                grammars.push(grammar);
            }
        }
        Ok(Some((grammars, self.pack.dims)))
    }

    pub fn info(&self) -> Value {
        let Pack { dims, order, runs, stripes } = &self.pack;
        let largest = stripes.iter().rev().max_by_key(|stripe| stripe.rows);
        json!({
            "rows": self.rows(), "dims": (*dims > 0).then_some(dims), "stripes": stripes.len(),
            "order": order, "codec": largest.map(|stripe| stripe.scheme.codec()),
            "runs_before": runs[0], "runs": runs[1], "bytes": self.stored_bytes,
            "key_bytes": stripes.iter().map(|stripe| stripe.keys.len()).sum::<usize>(),
            "value_bytes": stripes.iter().map(|stripe| stripe.body.len()).sum::<usize>(),
        })
    }
}
