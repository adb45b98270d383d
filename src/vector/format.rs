//! The stored layout, read in place. `docs/formats.md` specifies it byte by byte.

use std::num::NonZeroU64;

use super::codes::{Codes, Mapping};
use super::{SpaceName, Vector};
use crate::error;
use crate::error::{Error, Result};

pub const VERSION: u8 = 1;
/// The fixed part of the header: version, flags, coding, table length, dimensions, entries.
pub const HEADER_BYTES: usize = 12;
/// Bounds the time that one pass over a value can take.
pub const MAX_ENTRIES: usize = 1 << 25;

pub(super) const HAS_BACKGROUND: u8 = 1 << 4;
pub(super) const HAS_SPACE: u8 = 1 << 5;

/// Where a value's entries lie among its dimensions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// One entry per dimension.
    Dense = 0,
    /// One bit per dimension: set for an entry, clear for the background value.
    Mask = 1,
    /// One step per entry: how many background elements come before it.
    Sparse = 2,
    /// One step per entry: its run length less one.
    Runs = 3,
}

/// A stored value. Making one checks that its sections fit its bytes, in constant time.
#[derive(Clone, Copy, Debug)]
pub struct View<'a> {
    bytes: &'a [u8],
    dims: u32,
    space: Option<SpaceName>,
    pub(crate) layout: Layout,
    pub(crate) entries: usize,
    pub(crate) background: f32,
    /// The mask, or the steps.
    pub(crate) places: &'a [u8],
    /// Bytes per step: 1, 2 or 4.
    pub(crate) step_bytes: usize,
    pub(crate) codes: Codes<'a>,
}

impl<'a> View<'a> {
    #[inline(always)]
    pub fn new(bytes: &'a [u8]) -> Result<Self> {
        Self::split(bytes).ok_or_else(|| unreadable(bytes))
    }

    #[inline(always)]
    fn split(bytes: &'a [u8]) -> Option<Self> {
        let (&[version, flags, coding, table_last, d0, d1, d2, d3, e0, e1, e2, e3], mut rest) =
            bytes.split_first_chunk::<HEADER_BYTES>()?;
        let dims = u32::from_le_bytes([d0, d1, d2, d3]);
        let entries = u32::from_le_bytes([e0, e1, e2, e3]) as usize;
        let layout = match flags & 3 {
            0 => Layout::Dense,
            1 => Layout::Mask,
            2 => Layout::Sparse,
            _ => Layout::Runs,
        };
        let step_bytes = 1 << (flags >> 2 & 3);
        let bits = u32::from(coding & 63);
        let (mapping, table_len, allowed_bits) = match coding >> 6 {
            0 => (Mapping::Float, 0, 1 << 32),
            1 => (Mapping::Integer, 1, 0x1_0117_u64),
            2 => (Mapping::Dictionary, usize::from(table_last) + 1, 0x117),
            _ => return None,
        };
        if version != VERSION || flags >> 6 != 0 || step_bytes > 4 || allowed_bits >> bits & 1 == 0
        {
            return None;
        }

        let mut space = None;
        if flags & HAS_SPACE != 0 {
            let name = u64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?);
            space = Some(SpaceName(NonZeroU64::new(name)?));
        }
        let mut background = 0.0;
        if flags & HAS_BACKGROUND != 0 {
            background = f32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?);
        }
        let table = rest.split_off(..4 * table_len)?.as_chunks().0;
        let places = rest.split_off(..places_bytes(layout, dims, entries, step_bytes))?;
        if rest.len() != (entries * bits as usize).div_ceil(8) {
            return None;
        }
        let codes = Codes { mapping, bits, table, packed: rest };
        Some(Self { bytes, dims, space, layout, entries, background, places, step_bytes, codes })
    }

    /// The dimension count, from the first [`HEADER_BYTES`] of a value.
    #[inline]
    pub fn dims_in_header(header: &[u8]) -> Result<u32> {
        match *header {
            [VERSION, _, _, _, a, b, c, d, ..] => Ok(u32::from_le_bytes([a, b, c, d])),
            _ => Err(unreadable(header)),
        }
    }

    #[inline]
    pub fn dims(&self) -> u32 {
        self.dims
    }

    #[inline]
    pub fn space(&self) -> Option<SpaceName> {
        self.space
    }

    pub fn layout(&self) -> Layout {
        self.layout
    }

    #[inline]
    pub fn as_bytes(&self) -> &'a [u8] {
        self.bytes
    }

    pub fn to_vector(&self) -> Vector {
        Vector(self.bytes.to_vec())
    }

    /// The same elements in the same stored order, under another space name.
    pub fn renamed(&self, space: Option<SpaceName>) -> Vector {
        let mut bytes = self.bytes[..HEADER_BYTES].to_vec();
        bytes[1] &= !HAS_SPACE;
        if let Some(name) = space {
            bytes[1] |= HAS_SPACE;
            bytes.extend(name.0.get().to_le_bytes());
        }
        bytes.extend(&self.bytes[HEADER_BYTES + self.space.map_or(0, |_| 8)..]);
        Vector(bytes)
    }

    /// Step `entry` of a sparse or run layout, plus one: how far the entry advances.
    #[inline(always)]
    pub(crate) fn stride(&self, entry: usize) -> u32 {
        let step = match self.step_bytes {
            1 => u32::from(self.places[entry]),
            2 => u32::from(u16::from_le_bytes(self.places.as_chunks().0[entry])),
            _ => u32::from_le_bytes(self.places.as_chunks().0[entry]),
        };
        step.saturating_add(1)
    }
}

#[inline(always)]
pub(super) fn places_bytes(layout: Layout, dims: u32, entries: usize, step_bytes: usize) -> usize {
    match layout {
        Layout::Dense => 0,
        Layout::Mask => (dims as usize).div_ceil(8),
        Layout::Sparse | Layout::Runs => entries * step_bytes,
    }
}

#[cold]
fn unreadable(bytes: &[u8]) -> Error {
    match bytes.first() {
        Some(&version) if version != VERSION => {
            error!(Unsupported, "unsupported rlevec format version {version}")
                .with_hint("The value is damaged, or was written by a newer release of rlevec.")
        }
        _ => error!(Corrupt, "invalid rlevec: its header does not match its {} bytes", bytes.len()),
    }
}
