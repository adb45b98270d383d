//! Turning rows into terms.

use bytemuck::cast_slice;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::layout::{BLOCK, LANES, MAX_LEVELS, MAX_ROWS, RowStats, Shape, Term, fence, place};
use crate::knn::Settings;
use crate::knn::storage::blob::Bitmaps;
use crate::runtime;
use crate::vector::{View, is_whole};

const SAMPLE_ROWS: usize = 256;
/// A bitmap is twice the size of a list of one row in this many, and faster to add up.
const BITMAP_SHARE: usize = 32;
/// The memory for a non-zero, by term and then encoded; and for a term.
const CELL_BYTES: usize = 12;
const TERM_BYTES: usize = 64;

pub struct Built {
    pub shape: Shape,
    /// The rows, in the order in which the segment must hold them.
    pub order: Vec<usize>,
    pub bytes: Vec<u8>,
}

/// Whether a query like these rows would do much less work in terms than by scanning them.
fn would_pay(rows: &[View]) -> bool {
    let sample: Vec<&View> = rows.iter().step_by(rows.len() / SAMPLE_ROWS).collect();
    let bytes: usize = sample.iter().map(|row| row.as_bytes().len()).sum();
    if sample.iter().map(|row| row.nnz() as usize).sum::<usize>() > 2 * bytes {
        return false;
    }
    let mut counts = FxHashMap::<u32, usize>::default();
    for row in &sample {
        runtime::poll();
        row.each_nonzero(|dimension, _| *counts.entry(dimension).or_default() += 1);
    }
    let pairs = sample.len() * (sample.len() - 1);
    let shared_per_row = counts.values().map(|n| n * (n - 1)).sum::<usize>() as f64 / pairs as f64;
    // In the time of one posting: scanning costs about 50 for a row and 1 for every 3 bytes.
    2.0 * shared_per_row < 50.0 + (bytes / sample.len()) as f64 / 3.0
}

/// The non-zeros by dimension, and within each by row.
struct Transposed {
    /// Each dimension, and where its cells end.
    ends: Vec<(u32, usize)>,
    rows: Vec<u16>,
    values: Vec<f32>,
}

/// `None` if there are too many dimensions.
fn transpose(rows: &[View], most_terms: usize) -> Option<Transposed> {
    let mut next = FxHashMap::<u32, u32>::default();
    for row in rows {
        runtime::poll();
        row.each_nonzero(|dimension, _| {
            if next.len() <= most_terms {
                *next.entry(dimension).or_default() += 1;
            }
        });
    }
    if next.len() > most_terms {
        return None;
    }
    let mut ends: Vec<(u32, usize)> = next.iter().map(|(&k, &count)| (k, count as usize)).collect();
    ends.sort_unstable();
    let mut total = 0;
    for (dimension, end) in &mut ends {
        next.insert(*dimension, total as u32);
        total += *end;
        *end = total;
    }
    let (mut numbers, mut values) = (vec![0; total], vec![0.0; total]);
    for (number, row) in rows.iter().enumerate() {
        runtime::poll();
        row.each_nonzero(|dimension, value| {
            let at = next.get_mut(&dimension).expect("counted above");
            (numbers[*at as usize], values[*at as usize]) = (number as u16, value);
            *at += 1;
        });
    }
    Some(Transposed { ends, rows: numbers, values })
}

fn is_byte(value: f32) -> bool {
    f32::from(value as u8) == value
}

/// A term's levels, and whether they only bound its values. A bitmap pays for `many` rows.
fn levels(values: &[f32], many: usize) -> (Vec<f32>, bool) {
    let mut levels = Vec::<f32>::new();
    if values.len() < many || values.iter().any(|&value| value < 0.0) {
        return (levels, false);
    }
    while levels.len() < MAX_LEVELS {
        let floor = levels.last().copied().unwrap_or(0.0);
        let least = values
            .iter()
            .fold(f32::INFINITY, |least, &v| if v > floor && v < least { v } else { least });
        if values.iter().filter(|&&value| value == least).count() < many {
            break;
        }
        levels.push(least);
    }
    if !levels.is_empty() || values.len() < 2 * many || values.iter().all(|&value| is_byte(value)) {
        return (levels, false);
    }
    // Each level leaves a quarter of the rows above it.
    let mut above = values.to_vec();
    while 2 * above.len() >= many && levels.len() < MAX_LEVELS {
        let at = above.len() * 3 / 4;
        let level = *above.select_nth_unstable_by(at, f32::total_cmp).1;
        levels.push(level);
        above.retain(|&value| value > level);
    }
    (levels, true)
}

#[derive(Default)]
struct Encoder {
    bitmap_bytes: usize,
    terms: Vec<Term>,
    data: Vec<u8>,
    bitmaps: Vec<Vec<u8>>,
}

impl Encoder {
    fn pad(&mut self) {
        self.data.resize(self.data.len().next_multiple_of(4), 0);
    }

    fn add(&mut self, dimension: u32, rows: &[u16], values: &[f32]) {
        let has_room = self.bitmaps.len() + MAX_LEVELS <= u16::MAX.into();
        let many = if has_room { 8 * self.bitmap_bytes / BITMAP_SHARE } else { usize::MAX };
        let ((levels, has_bounds), cells) = (levels(values, many), || rows.iter().zip(values));
        let top = levels.last().copied().unwrap_or(f32::NEG_INFINITY);
        let listed = || cells().filter(move |(_, value)| **value > top);
        let value_bytes = match () {
            () if levels.is_empty() && values.iter().all(|&value| value == values[0]) => 0,
            () if listed().all(|(_, &value)| is_byte(value)) => 1,
            () => 4,
        };
        self.terms.push(Term {
            dimension,
            offset: self.data.len() as u32,
            first: levels.first().copied().unwrap_or(values[0]),
            listed: listed().count() as u16,
            marked: if levels.is_empty() { 0 } else { rows.len() as u16 },
            first_bitmap: self.bitmaps.len() as u16,
            levels: levels.len() as u8,
            coding: value_bytes | if has_bounds { Term::BOUNDS } else { 0 },
        });
        self.data.extend_from_slice(cast_slice(levels.get(1..).unwrap_or_default()));
        listed().for_each(|(row, _)| self.data.extend(row.to_ne_bytes()));
        self.pad();
        match value_bytes {
            1 => self.data.extend(listed().map(|(_, &value)| value as u8)),
            4 => listed().for_each(|(_, value)| self.data.extend(value.to_ne_bytes())),
            _ => {}
        }
        self.pad();
        if has_bounds {
            let mut placed: Vec<_> = cells().map(|(&row, &value)| (place(row), value)).collect();
            placed.sort_unstable_by_key(|&((byte, bit), _)| 8 * byte as u32 + bit);
            placed.iter().for_each(|(_, value)| self.data.extend(value.to_ne_bytes()));
        }
        for &floor in [0.0].iter().chain(&levels).take(levels.len()) {
            let mut bitmap = vec![0; self.bitmap_bytes];
            for (&row, &value) in cells() {
                let (byte, bit) = place(row);
                bitmap[byte] |= u8::from(value > floor) << bit;
            }
            self.bitmaps.push(bitmap);
        }
    }
}

/// `None` if terms would not pay or not fit in memory. `weight` is the rows' weight in a batch.
pub fn build(rows: &[View], settings: &Settings, weight: usize) -> Option<Built> {
    if rows.len() > MAX_ROWS || !would_pay(rows) {
        return None;
    }
    let stats_of = |row: &View| {
        runtime::poll();
        let nonzeros = row.nnz();
        (RowStats::new(settings.metric.kernel().size(row), nonzeros), nonzeros as usize)
    };
    let (stats, counts): (Vec<RowStats>, Vec<usize>) = rows.par_iter().map(stats_of).unzip();
    let memory = (settings.memory - settings.memory / 4).min(2 << 30);
    let spare = memory.checked_sub(CELL_BYTES * counts.iter().sum::<usize>())?;
    let mut order: Vec<usize> = (0..rows.len()).collect();
    order.sort_by_key(|&row| stats[row].size().value.to_bits());
    let (sorted, stats): (Vec<View>, Vec<RowStats>) =
        order.iter().map(|&k| (rows[k], stats[k])).unzip();
    let cells = transpose(&sorted, spare / TERM_BYTES)?;

    let mut encoder =
        Encoder { bitmap_bytes: rows.len().div_ceil(BLOCK) * LANES, ..Encoder::default() };
    let mut start = 0;
    for &(dimension, end) in &cells.ends {
        runtime::poll();
        encoder.add(dimension, &cells.rows[start..end], &cells.values[start..end]);
        start = end;
    }
    let is_natural = cells.values.iter().all(|&value| value > 0.0 && is_whole(value));
    drop(cells);

    let Encoder { bitmap_bytes, terms, data, bitmaps } = encoder;
    let sizes: Vec<[f64; 2]> = stats
        .chunks(BLOCK)
        .map(|block| [block[0], block[block.len() - 1]].map(|row| row.size().value))
        .collect();
    let fences: Vec<u32> =
        terms.iter().step_by(fence(terms.len())).map(|term| term.dimension).collect();
    let parts: [&[u8]; 5] =
        [cast_slice(&stats), cast_slice(&sizes), cast_slice(&fences), cast_slice(&terms), &data];
    let (mut bytes, at) = (parts.concat(), 8 * rows.len());
    let places = Bitmaps::after(at + bytes.len(), bitmap_bytes);
    for (number, bitmap) in bitmaps.iter().enumerate() {
        bytes.resize(places.at(number) - at, 0);
        bytes.extend_from_slice(bitmap);
    }
    let shape = Shape { terms: terms.len(), bitmaps: places, is_natural, weight };
    Some(Built { shape, order, bytes })
}
