//! Tables that deal packed elements out to the lanes that a mask names.

/// For each mask, how many set bits lie below each lane.
pub(super) static RANKS: [[u8; 8]; 256] = {
    let mut ranks = [[0; 8]; 256];
    let mut cell: usize = 0;
    while cell < 256 * 8 {
        let (mask, lane) = (cell / 8, cell % 8);
        ranks[mask][lane] = (mask & ((1 << lane) - 1)).count_ones() as u8;
        cell += 1;
    }
    ranks
};

/// For codes of one byte and of two, and each mask: the byte shuffle that deals codes out to
/// eight 16-bit lanes. An index with its top bit set gives zero.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(super) static SHUFFLES: [[[u8; 16]; 256]; 2] = {
    let mut shuffles = [[[0x80; 16]; 256]; 2];
    let mut cell = 0;
    while cell < 256 * 8 {
        let (mask, lane) = (cell / 8, cell % 8);
        if mask >> lane & 1 == 1 {
            let rank = RANKS[mask][lane];
            shuffles[0][mask][2 * lane] = rank;
            shuffles[1][mask][2 * lane] = 2 * rank;
            shuffles[1][mask][2 * lane + 1] = 2 * rank + 1;
        }
        cell += 1;
    }
    shuffles
};

/// For each mask: the places of its bits, and then zeros.
pub(super) static PLACES: [[u8; 8]; 256] = {
    let mut places = [[0; 8]; 256];
    let mut cell = 0;
    while cell < 256 * 8 {
        let mask = cell / 8;
        if mask >> (cell % 8) & 1 == 1 {
            places[mask][RANKS[mask][cell % 8] as usize] = (cell % 8) as u8;
        }
        cell += 1;
    }
    places
};
