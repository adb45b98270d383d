//! The tables of [`Lanes::fast_scan`](super::Lanes::fast_scan).

/// The rows that are scanned at once. Row `k`'s code is the low half of byte `k`, and row `k + 16`'s
/// the high half.
pub const SCAN_ROWS: usize = 32;
/// The most terms in one scan: the sum of so many digits fits in 16 bits.
pub const SCAN_TERMS: usize = 512;

/// Sixteen entries of 21 bits, by digit and then by entry. A digit has seven bits, so that the sum of
/// two still fits in a byte.
#[derive(Clone, Copy)]
pub struct NibbleTable(pub(super) [[u8; 16]; 3]);

impl NibbleTable {
    pub const MAX_ENTRY: u32 = (1 << 21) - 1;
    #[cfg(target_arch = "x86_64")]
    pub(super) const ZERO: Self = Self([[0; 16]; 3]);

    /// Greater entries become [`Self::MAX_ENTRY`].
    #[inline(always)]
    pub fn new(entries: [u32; 16]) -> Self {
        let digits =
            |shift: u32| entries.map(|entry| (entry.min(Self::MAX_ENTRY) >> shift) as u8 & 127);
        Self([digits(0), digits(7), digits(14)])
    }

    /// A number from its digits, or a sum from the sums of its terms' digits.
    #[inline(always)]
    pub(super) fn join(digit: impl Fn(usize) -> u16) -> i32 {
        i32::from(digit(0)) + (i32::from(digit(1)) << 7) + (i32::from(digit(2)) << 14)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{Lanes, Simd, with_lanes};

    #[test]
    fn every_instruction_set_sums_the_entries() {
        let mixed = |n: usize| (n as u32).wrapping_mul(0x9e37_79b1) >> 11;
        let entries = [[NibbleTable::MAX_ENTRY; 16], std::array::from_fn(mixed)];
        let codes: Vec<[u8; 16]> =
            (0..40).map(|group| std::array::from_fn(|k| mixed(16 * group + k) as u8)).collect();
        for (count, tables) in [(0, 2), (1, 2), (77, 2), (SCAN_TERMS, 2), (SCAN_TERMS, 1)] {
            let terms = Vec::from_iter((0..count).map(|k| (mixed(k) % 40, k as u32 % tables)));
            let expected: [i32; SCAN_ROWS] = std::array::from_fn(|row| {
                let code = |group: u32| codes[group as usize][row % 16] >> (row / 16 * 4) & 15;
                let entry =
                    |&(group, table): &(u32, u32)| entries[table as usize][code(group) as usize];
                terms.iter().map(entry).sum::<u32>() as i32
            });
            for &simd in Simd::available() {
                let tables = entries.map(NibbleTable::new);
                let sums = with_lanes!(simd, lanes => lanes.fast_scan(&codes, &terms, &tables));
                assert_eq!(sums, expected, "{}", simd.name());
            }
        }
    }
}
