//! A dense row of few levels as a code of 1, 2 or 4 bits for each feature.
//!
//! Its words are the number of levels, the levels, and then the codes, the first lowest.

use bytemuck::{cast_slice, cast_slice_mut};

use super::levels::{LevelSet, MAX_LEVELS, code_bits};
use crate::simd::{Lanes, Simd, with_lanes};
use crate::vector::View;
use crate::vector::codes::Mapping;
use crate::vector::format::Layout;

#[inline(always)]
fn write(levels: impl ExactSizeIterator<Item = f32>, codes: &[u8], out: &mut Vec<u32>) {
    out.push(levels.len() as u32);
    out.extend(levels.map(f32::to_bits));
    let start = out.len();
    out.resize(start + codes.len().div_ceil(4), 0);
    cast_slice_mut(&mut out[start..])[..codes.len()].copy_from_slice(codes);
}

/// Whether the value is stored in this very form.
pub fn is_packed(v: &View) -> bool {
    let levels = v.codes.table.len();
    v.layout() == Layout::Dense
        && v.codes.mapping == Mapping::Dictionary
        && levels <= MAX_LEVELS
        && v.codes.bits as usize == code_bits(levels)
}

/// For a value that [`is_packed`].
pub fn copy(v: &View, out: &mut Vec<u32>) {
    write(v.codes.table.iter().map(|&level| f32::from_le_bytes(level)), v.codes.packed, out);
}

/// `codes` is scratch space.
#[inline(always)]
pub fn pack(values: &[f32], levels: &LevelSet, codes: &mut Vec<u8>, out: &mut Vec<u32>) {
    levels.pack(values, 8, codes);
    write(levels.values().iter().copied(), codes, out);
}

/// Each word holds `EIGHTS` times eight codes.
#[inline(always)]
fn look_up<L: Lanes, const EIGHTS: usize>(
    lanes: L,
    words: &[u32],
    table: &[f32; 16],
    levels: usize,
    out: &mut [[f32; 8]],
) {
    let bits = 4 / EIGHTS as u32;
    for (out, word) in out.as_chunks_mut::<EIGHTS>().0.iter_mut().zip(words) {
        for (k, out) in (0..).zip(out) {
            let codes = lanes.fields(word >> (8 * bits * k), bits);
            *out = lanes.to_floats(lanes.look_up(codes, table, levels));
        }
    }
}

/// The row's `len` values, in `buffer`.
pub fn unpack<'a>(words: &[u32], len: usize, buffer: &'a mut Vec<f32>) -> &'a [f32] {
    let (levels, words) = words[1..].split_at(words[0] as usize);
    let mut table = [0.0; 16];
    table[..levels.len()].copy_from_slice(cast_slice(levels));
    buffer.resize(len.next_multiple_of(32), 0.0);
    let out = buffer.as_chunks_mut().0;
    // The widths are those of `code_bits`. Some instruction sets look among eight values faster than among sixteen.
    with_lanes!(Simd::current(), lanes => lanes.vectorize(#[inline(always)] || match levels.len() {
        ..=2 => look_up::<_, 4>(lanes, words, &table, 2, out),
        3..=4 => look_up::<_, 2>(lanes, words, &table, 4, out),
        5..=8 => look_up::<_, 1>(lanes, words, &table, 8, out),
        _ => look_up::<_, 1>(lanes, words, &table, 16, out),
    }));
    &buffer[..len]
}
