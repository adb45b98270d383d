//! Sets of numbers, as lists of ranges.

use std::ops::Range;

/// Sorted, with none that are empty or touch.
pub fn joined<T: Copy + Ord>(mut ranges: Vec<Range<T>>) -> Vec<Range<T>> {
    ranges.retain(|range| !range.is_empty());
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, joined| {
        let touches = next.start <= joined.end;
        joined.end = if touches { next.end.max(joined.end) } else { joined.end };
        touches
    });
    ranges
}

/// What two [`joined`] lists share.
pub fn intersection(mut a: &[Range<usize>], mut b: &[Range<usize>]) -> Vec<Range<usize>> {
    let mut shared = Vec::new();
    while let ([x, after_x @ ..], [y, after_y @ ..]) = (a, b) {
        let both = x.start.max(y.start)..x.end.min(y.end);
        shared.extend((!both.is_empty()).then_some(both));
        if x.end < y.end { a = after_x } else { b = after_y }
    }
    shared
}
