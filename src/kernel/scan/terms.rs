//! What a loop adds up for a row element `a` and a query element `q`: one sum or two.

use crate::simd::Lanes;

pub trait Terms: Copy {
    fn add<L: Lanes>(self, lanes: L, sums: [L::F64; 2], a: L::F64, q: L::F64) -> [L::F64; 2];
}

/// `(a - q)^2`
#[derive(Clone, Copy)]
pub struct Squares;

impl Terms for Squares {
    #[inline(always)]
    fn add<L: Lanes>(self, lanes: L, sums: [L::F64; 2], a: L::F64, q: L::F64) -> [L::F64; 2] {
        let difference = lanes.sub(a, q);
        [lanes.mul_add(difference, difference, sums[0]), sums[1]]
    }
}

/// `|a - q|`
#[derive(Clone, Copy)]
pub struct Gaps;

impl Terms for Gaps {
    #[inline(always)]
    fn add<L: Lanes>(self, lanes: L, sums: [L::F64; 2], a: L::F64, q: L::F64) -> [L::F64; 2] {
        [lanes.add(sums[0], lanes.abs(lanes.sub(a, q))), sums[1]]
    }
}

/// `|a - q|` and `|a|`.
#[derive(Clone, Copy)]
pub struct GapsAndSize;

impl Terms for GapsAndSize {
    #[inline(always)]
    fn add<L: Lanes>(self, lanes: L, sums: [L::F64; 2], a: L::F64, q: L::F64) -> [L::F64; 2] {
        [Gaps.add(lanes, sums, a, q)[0], lanes.add(sums[1], lanes.abs(a))]
    }
}

/// 1 where `a` and `q` differ.
#[derive(Clone, Copy)]
pub struct Mismatches;

impl Terms for Mismatches {
    #[inline(always)]
    fn add<L: Lanes>(self, lanes: L, sums: [L::F64; 2], a: L::F64, q: L::F64) -> [L::F64; 2] {
        [lanes.add(sums[0], lanes.differ(a, q)), sums[1]]
    }
}

/// `a * q`, and its magnitude for the error bound.
#[derive(Clone, Copy)]
pub struct Dot;

impl Terms for Dot {
    #[inline(always)]
    fn add<L: Lanes>(self, lanes: L, sums: [L::F64; 2], a: L::F64, q: L::F64) -> [L::F64; 2] {
        let product = lanes.mul(a, q);
        [lanes.add(sums[0], product), lanes.add(sums[1], lanes.abs(product))]
    }
}

/// `a * q` and `a * a`.
#[derive(Clone, Copy)]
pub struct Two;

impl Terms for Two {
    #[inline(always)]
    fn add<L: Lanes>(self, lanes: L, sums: [L::F64; 2], a: L::F64, q: L::F64) -> [L::F64; 2] {
        [lanes.mul_add(a, q, sums[0]), lanes.mul_add(a, a, sums[1])]
    }
}
