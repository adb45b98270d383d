//! Choosing and writing the codes of a value's entries.

use super::survey::{MAX_DICTIONARY, Survey, is_small_integer};
use crate::vector::codes::Mapping;

#[derive(Clone, Copy)]
pub(super) struct Coding {
    pub mapping: Mapping,
    pub bits: u32,
    table_len: usize,
    base: f32,
}

/// The narrowest code width that tells `count` things apart.
fn width(count: u32) -> Option<u32> {
    [0, 1, 2, 4, 8, 16].into_iter().find(|bits| count <= 1 << bits)
}

impl Coding {
    const FLOAT: Self = Self { mapping: Mapping::Float, bits: 32, table_len: 0, base: 0.0 };

    /// The codings that can hold the exceptions, and perhaps the background.
    pub fn choices(survey: &Survey, with_background: bool) -> [Self; 3] {
        let integer = Self::integer(survey, with_background);
        let dictionary = Self::dictionary(survey, with_background);
        [
            integer.or(dictionary).unwrap_or(Self::FLOAT),
            dictionary.unwrap_or(Self::FLOAT),
            Self::FLOAT,
        ]
    }

    /// For codes that number these rising `levels`.
    pub fn of_levels(levels: &[f32], bits: u32) -> Self {
        let base = levels[0];
        let counts_up = (0..).zip(levels).all(|(code, &level)| level == base + code as f32);
        match is_small_integer(base) && counts_up {
            true => Self { mapping: Mapping::Integer, bits, table_len: 1, base },
            false => {
                Self { mapping: Mapping::Dictionary, bits, table_len: levels.len(), base: 0.0 }
            }
        }
    }

    /// For so many entries; the first of equals.
    #[inline(always)]
    pub fn smallest([a, b, c]: [Self; 3], entries: usize) -> Self {
        let lesser = |a: Self, b: Self| if b.bytes(entries) < a.bytes(entries) { b } else { a };
        lesser(lesser(a, b), c)
    }

    fn integer(survey: &Survey, with_background: bool) -> Option<Self> {
        let (mut low, mut high) = survey.integers?;
        if with_background {
            if !is_small_integer(survey.background) {
                return None;
            }
            (low, high) = (low.min(survey.background), high.max(survey.background));
        }
        let bits = width((high - low) as u32 + 1)?;
        // A base of zero lets the integer kernels use the codes as they are.
        let base = if low >= 0.0 && high < (1 << bits) as f32 { 0.0 } else { low };
        Some(Self { mapping: Mapping::Integer, bits, table_len: 1, base })
    }

    fn dictionary(survey: &Survey, with_background: bool) -> Option<Self> {
        let table_len = survey.distinct.as_ref()?.len() + usize::from(with_background);
        let bits = width(table_len as u32).filter(|_| (1..=MAX_DICTIONARY).contains(&table_len))?;
        Some(Self { mapping: Mapping::Dictionary, bits, table_len, base: 0.0 })
    }

    pub fn bytes(&self, entries: usize) -> usize {
        4 * self.table_len + (entries * self.bits as usize).div_ceil(8)
    }

    pub fn table(&self, survey: &Survey, with_background: bool) -> Vec<f32> {
        match self.mapping {
            Mapping::Float => Vec::new(),
            Mapping::Integer => vec![self.base],
            Mapping::Dictionary => {
                let mut table = survey.distinct.clone().unwrap_or_default();
                table.extend(with_background.then_some(survey.background));
                table.sort_unstable_by(f32::total_cmp);
                table
            }
        }
    }

    /// Appends the codes of `values` to `out`.
    pub fn pack(&self, table: &[f32], values: &[f32], out: &mut Vec<u8>) {
        match self.mapping {
            Mapping::Float => self.pack_with(values, out, f32::to_bits),
            Mapping::Integer => {
                // A whole number below 2^23, plus 2^23, stands in the low bits of the float.
                let base = self.base;
                self.pack_with(values, out, |value| (value - base + 8_388_608.0).to_bits() & 0xffff)
            }
            Mapping::Dictionary if table.len() <= 4 => self.pack_ranks::<4>(table, values, out),
            Mapping::Dictionary if table.len() <= 16 => self.pack_ranks::<16>(table, values, out),
            Mapping::Dictionary => {
                self.pack_with(values, out, |value| table.partition_point(|&t| t < value) as u32)
            }
        }
    }

    fn pack_ranks<const N: usize>(&self, table: &[f32], values: &[f32], out: &mut Vec<u8>) {
        let padded: [f32; N] = std::array::from_fn(|k| *table.get(k).unwrap_or(&f32::INFINITY));
        self.pack_with(values, out, |value| padded.iter().map(|&t| u32::from(t < value)).sum());
    }

    fn pack_with(&self, values: &[f32], out: &mut Vec<u8>, code: impl Fn(f32) -> u32) {
        match self.bits {
            0 => {}
            1 => pack_narrow::<8>(values, out, code),
            2 => pack_narrow::<4>(values, out, code),
            4 => pack_narrow::<2>(values, out, code),
            8 => out.extend(values.iter().map(|&value| code(value) as u8)),
            16 => out.extend(values.iter().flat_map(|&value| (code(value) as u16).to_le_bytes())),
            _ => {
                let start = out.len();
                out.resize(start + 4 * values.len(), 0);
                let slots = out[start..].as_chunks_mut::<4>().0.iter_mut();
                slots.zip(values).for_each(|(slot, &value)| *slot = code(value).to_le_bytes());
            }
        }
    }
}

fn pack_narrow<const PER_BYTE: usize>(
    values: &[f32],
    out: &mut Vec<u8>,
    code: impl Fn(f32) -> u32,
) {
    let byte = |group: &[f32]| {
        group.iter().rev().fold(0, |byte, &value| byte << (8 / PER_BYTE) | code(value) as u8)
    };
    let (whole, rest) = values.as_chunks::<PER_BYTE>();
    out.extend(whole.iter().map(|group| byte(group)));
    out.extend((!rest.is_empty()).then(|| byte(rest)));
}
