//! Checking bytes that come from outside. The binary wire form is the stored format.

use super::builder::{not_finite, too_many_runs};
use super::codes::{MAX_INTEGER, Mapping};
use super::format::{Layout, MAX_ENTRIES};
use super::{MAX_RUNS, Vector, View, checked_dims};
use crate::bail;
use crate::error::{Kind, Result};

impl Vector {
    /// Accepts any valid encoding. Clients can send plain floats: those are encoded afresh.
    pub fn receive(bytes: &[u8]) -> Result<Self> {
        let view = View::checked(bytes)?;
        match view.codes.mapping {
            Mapping::Float if view.layout == Layout::Dense => {
                let mut values = crate::error::try_filled(0.0, view.entries)?;
                view.write_dense(&mut values);
                Self::from_dense(&values, view.space())
            }
            Mapping::Float => Self::from_runs(view.runs(), view.space()),
            _ if view.has_negative_zero() => Self::from_runs(view.runs(), view.space()),
            _ => Ok(view.to_vector()),
        }
    }
}

impl<'a> View<'a> {
    /// Like [`View::new`], but checks every byte: use it on anything that a user could have made.
    pub fn checked(bytes: &'a [u8]) -> Result<Self> {
        let view = Self::new(bytes).map_err(|error| error.with_kind(Kind::InvalidBinary))?;
        checked_dims(view.dims().into())?;
        let per_dimension = matches!(view.layout, Layout::Dense | Layout::Mask);
        if view.entries > MAX_ENTRIES || per_dimension && view.dims() as usize > MAX_ENTRIES {
            bail!(
                Limit,
                "a binary rlevec cannot have more than {MAX_ENTRIES} entries or mask bits"
            );
        }
        view.check_places()?;
        view.check_values()?;
        if 2 * view.entries + 1 > MAX_RUNS && view.runs().count() > MAX_RUNS {
            return Err(too_many_runs());
        }
        Ok(view)
    }

    fn check_places(&self) -> Result<()> {
        let dims = u64::from(self.dims());
        let covered = || (0..self.entries).map(|entry| u64::from(self.stride(entry))).sum::<u64>();
        let fits = match self.layout {
            Layout::Dense => self.entries as u64 == dims && self.codes.bits > 0,
            Layout::Mask => {
                let set: usize = self.places.iter().map(|byte| byte.count_ones() as usize).sum();
                let spare = self.places[self.places.len() - 1] >> ((dims - 1) % 8) >> 1;
                set == self.entries && spare == 0
            }
            Layout::Sparse => covered() <= dims,
            Layout::Runs => covered() == dims,
        };
        if !fits {
            bail!(InvalidBinary, "invalid rlevec: its entries do not fit its {dims} dimensions");
        }
        Ok(())
    }

    pub(crate) fn listed_values(&self) -> impl Iterator<Item = f32> {
        let floats = match self.codes.mapping {
            Mapping::Float => self.codes.packed.as_chunks().0,
            _ => self.codes.table,
        };
        floats.iter().map(|bytes| f32::from_le_bytes(*bytes)).chain([self.background])
    }

    fn has_negative_zero(&self) -> bool {
        self.listed_values().any(|value| value == 0.0 && value.is_sign_negative())
    }

    fn check_values(&self) -> Result<()> {
        if let Some(value) = self.listed_values().find(|value| !value.is_finite()) {
            return Err(not_finite(value));
        }
        let codes = &self.codes;
        let base = codes.table_value(0);
        match codes.mapping {
            Mapping::Integer if base.abs() > MAX_INTEGER || base.fract() != 0.0 => {
                bail!(InvalidBinary, "invalid rlevec: its base {base} is not a small whole number")
            }
            Mapping::Dictionary
                if codes.table.len() > 1 << codes.bits
                    || (0..self.entries).any(|k| codes.code(k) as usize >= codes.table.len()) =>
            {
                bail!(InvalidBinary, "invalid rlevec: its codes do not match its dictionary")
            }
            _ => Ok(()),
        }
    }
}
