//! Reading a pack: rows, columns and facts.

use std::cell::RefCell;

use serde_json::{Value, json};

use super::bytes::{check, damaged};
use super::grammar::GrammarRows;
use super::stripe::{Body, Kind, MAX_ROWS, Scheme};
use super::{FORMAT, Pack};
use crate::error::Result;
use crate::space::Spaces;
use crate::vector::{Builder, MAX_DIMS, Vector, checked_dims, same_dims};
use crate::{bail, runtime};

struct Opened {
    stripe: usize,
    keys: Vec<(i64, Kind)>,
    body: Body,
}

pub struct Reader {
    pack: Pack,
    bytes: usize,
    /// The first row of each stripe, then the number of rows.
    firsts: Vec<u64>,
    /// The stripe that was read last, so that reading rows in order decodes each once.
    opened: RefCell<Option<Opened>>,
}

impl Reader {
    /// Checks the checksum and the header. Each stripe is checked as it is decoded.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let pack: Pack = FORMAT.open(bytes)?;
        check(pack.dims <= MAX_DIMS && !pack.stripes.is_empty())?;
        let mut firsts = vec![0];
        for (k, stripe) in pack.stripes.iter().enumerate() {
            check((1..=MAX_ROWS).contains(&(stripe.rows as usize)))?;
            firsts.push(firsts[k] + u64::from(stripe.rows));
        }
        Ok(Self { pack, bytes: bytes.len(), firsts, opened: RefCell::new(None) })
    }

    pub fn rows(&self) -> u64 {
        self.firsts[self.firsts.len() - 1]
    }

    /// Row `index`, from 0 and below [`Self::rows`].
    pub fn row(&self, index: u64) -> Result<(i64, Option<Vector>)> {
        let number = self.firsts.partition_point(|&first| first <= index) - 1;
        let mut slot = self.opened.borrow_mut();
        let opened = match slot.take().filter(|opened| opened.stripe == number) {
            Some(opened) => slot.insert(opened),
            None => {
                let stripe = &self.pack.stripes[number];
                let keys = stripe.keys()?;
                let is_all_null = keys.iter().all(|key| key.1 == Kind::Null);
                let body = if is_all_null {
                    Body::Rows(Vec::new())
                } else {
                    stripe.decode(self.pack.dims)?
                };
                slot.insert(Opened { stripe: number, keys, body })
            }
        };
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

    /// The rows as grammars, if all of them are stored so, are plain and are not NULL.
    pub fn grammar_rows(&self) -> Result<Option<GrammarRows>> {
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
        Ok(Some(GrammarRows::new(grammars, self.pack.dims)))
    }

    pub fn info(&self) -> Value {
        let Pack { dims, order, runs, stripes } = &self.pack;
        let largest = stripes.iter().rev().max_by_key(|stripe| stripe.rows);
        json!({
            "rows": self.rows(), "dims": (*dims > 0).then_some(dims), "stripes": stripes.len(),
            "order": order, "codec": largest.map(|stripe| stripe.scheme.codec()),
            "runs_before": runs[0], "runs": runs[1], "bytes": self.bytes,
            "key_bytes": stripes.iter().map(|stripe| stripe.keys.len()).sum::<usize>(),
            "value_bytes": stripes.iter().map(|stripe| stripe.body.len()).sum::<usize>(),
        })
    }
}
