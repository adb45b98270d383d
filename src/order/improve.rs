//! Shortening a path by local moves that join an item to one of its candidates: reversing a
//! stretch (2-opt), or moving the item (Or-opt).

use std::ops::Range;

use crate::runtime;

const MAX_PASSES: usize = 6;

struct Path<'a, D> {
    items: &'a mut [u32],
    places: Vec<usize>,
    /// `links[k]` joins places `k - 1` and `k`. The two ends are free.
    links: Vec<i64>,
    distance: D,
}

impl<D: Fn(u32, u32) -> u32> Path<'_, D> {
    /// Between two places, either of which may be off the path.
    fn link(&self, a: usize, b: usize) -> i64 {
        match (self.items.get(a), self.items.get(b)) {
            (Some(&a), Some(&b)) => (self.distance)(a, b).into(),
            _ => 0,
        }
    }

    fn reverse(&mut self, Range { start, end }: Range<usize>) {
        self.items[start..end].reverse();
        self.links[start + 1..end].reverse();
        (start..end).for_each(|place| self.places[self.items[place] as usize] = place);
        for place in [start, end] {
            self.links[place] = self.link(place.wrapping_sub(1), place);
        }
    }

    /// `joined` is the distance of the two places.
    fn try_reversing(&mut self, a: usize, b: usize, joined: i64) -> bool {
        let (a, b) = (a.min(b), a.max(b));
        let sides = [(a + 1..b + 1, [a + 1, b + 1]), (a..b, [a.wrapping_sub(1), b - 1])];
        let gainful = sides.into_iter().find(|(stretch, [x, y])| {
            let cut = self.links[stretch.start] + self.links[stretch.end];
            stretch.len() > 1 && joined < cut && joined + self.link(*x, *y) < cut
        });
        gainful.map(|(stretch, _)| self.reverse(stretch)).is_some()
    }

    /// `saved` is what taking the item at `from` out of the path would save.
    fn try_moving(&mut self, from: usize, beside: usize, joined: i64, saved: i64) -> bool {
        let gaps = [(beside, beside.wrapping_sub(1)), (beside + 1, beside + 1)];
        let gainful = gaps.into_iter().find(|&(gap, other)| {
            let budget = saved + self.links[gap] - joined;
            gap != from && gap != from + 1 && budget > 0 && self.link(from, other) < budget
        });
        let Some((gap, _)) = gainful else { return false };
        let stretches = if gap < from {
            [gap..from + 1, gap + 1..from + 1]
        } else {
            [from..gap, from..gap - 1]
        };
        stretches.into_iter().for_each(|stretch| self.reverse(stretch));
        true
    }
}

/// `items` is a permutation, and `candidates` are by item.
pub(super) fn improve(
    items: &mut [u32],
    candidates: &[Vec<u32>],
    distance: impl Fn(u32, u32) -> u32,
) {
    let mut places = vec![0; items.len()];
    items.iter().enumerate().for_each(|(place, &item)| places[item as usize] = place);
    let mut path = Path { items, places, links: Vec::new(), distance };
    path.links = (0..=path.items.len()).map(|k| path.link(k.wrapping_sub(1), k)).collect();
    let joins: Vec<Vec<i64>> = (0..)
        .zip(candidates)
        .map(|(item, others)| {
            runtime::poll();
            others.iter().map(|&other| (path.distance)(item, other).into()).collect()
        })
        .collect();
    for _ in 0..MAX_PASSES {
        let mut moves = 0;
        for (item, others) in candidates.iter().enumerate().filter(|(_, others)| !others.is_empty())
        {
            runtime::poll();
            let at = path.places[item];
            let saved = path.links[at] + path.links[at + 1] - path.link(at.wrapping_sub(1), at + 1);
            moves += usize::from(others.iter().zip(&joins[item]).any(|(&other, &joined)| {
                let there = path.places[other as usize];
                path.try_reversing(at, there, joined) || path.try_moving(at, there, joined, saved)
            }));
        }
        if moves * 100 <= path.items.len() {
            break;
        }
    }
}
