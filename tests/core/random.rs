//! Random values that reach every layout and coding.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rlevec::vector::{Vector, text};

pub fn seeded(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

pub fn parse(literal: &str) -> Vector {
    text::parse(literal.as_bytes()).unwrap_or_else(|error| panic!("{literal}: {error}"))
}

pub fn plain(values: &[f32]) -> Vector {
    Vector::from_dense(values, None).unwrap()
}

pub fn dense(vector: &Vector) -> Vec<f32> {
    vector.view().runs().flat_map(|run| vec![run.value; run.len as usize]).collect()
}

pub fn dims(rng: &mut impl Rng) -> usize {
    let most = [8, 40, 300, 2500][rng.random_range(0..4)];
    rng.random_range(1..=most)
}

pub fn elements(rng: &mut impl Rng, dims: usize) -> Vec<f32> {
    let kind = rng.random_range(0..13);
    let levels = [1, 2, 3, 4, 9, 16, 40, 256][rng.random_range(0..8)];
    let palette: Vec<f32> = (0..levels).map(|_| rng.random_range(-5.0..5.0)).collect();
    let shift = [-300, -1, 700, 3900, 70_000][rng.random_range(0..5)];
    let extremes = [f32::MAX, f32::MIN, f32::MIN_POSITIVE, 1e-45, -1e-45, 1.0];
    let background = [0.0, 0.0, 0.0, 3.0, -0.25][rng.random_range(0..5)];
    let density = [0.002, 0.05, 0.4, 1.0][rng.random_range(0..4)];
    let longest = [1, 1, 6, 400][rng.random_range(0..4)];
    let mut values = Vec::new();
    while values.len() < dims {
        let value = match kind {
            _ if !rng.random_bool(density) => background,
            0 => rng.random_range(0..=levels) as f32,
            11 => 1.0,
            1 | 2 => rng.random_range(0..256) as f32,
            3 => rng.random_range(0..4096) as f32,
            4 => rng.random_range(0..65536) as f32,
            5 => (rng.random_range(0..levels) + shift) as f32,
            6 | 7 => palette[rng.random_range(0..palette.len())],
            8 => extremes[rng.random_range(0..extremes.len())],
            9 => 1e6 + rng.random_range(0..levels) as f32 / 16.0,
            _ => rng.random_range(-1.0..1.0),
        };
        values.extend(std::iter::repeat_n(value, rng.random_range(1..=longest)));
    }
    values.truncate(dims);
    values
}

/// A few random changes to `bytes`.
pub fn mutated(rng: &mut impl Rng, bytes: &[u8]) -> Vec<u8> {
    const TELLING: &[u8] = b"\x00\x01\x7f\x80\xfb\xfc\xfd\xff[]{},:;*/@#.-+e09 \n";
    let mut bytes = bytes.to_vec();
    for _ in 0..rng.random_range(1..=3) {
        if bytes.is_empty() {
            break;
        }
        let reach = if rng.random() { bytes.len() } else { bytes.len().min(40) };
        let at = rng.random_range(0..reach);
        let byte = TELLING[rng.random_range(0..TELLING.len())];
        match rng.random_range(0..8) {
            0 => bytes.truncate(at),
            1 => bytes.insert(at, byte),
            2 => drop(bytes.remove(at)),
            3 | 4 => bytes[at] = byte,
            5 => bytes[at] = rng.random(),
            _ => bytes[at] ^= 1 << rng.random_range(0..8),
        }
    }
    bytes
}
