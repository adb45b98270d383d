//! Reading a stored value as runs, as non-zeros or as a dense array.

use super::format::Layout;
use super::{Run, View};

/// The maximal runs of a value, in stored order.
#[derive(Clone)]
pub struct Runs<'a> {
    view: View<'a>,
    position: u32,
    entry: usize,
    /// In a sparse layout: the background before `entry` has been given out.
    gap_done: bool,
    ahead: Option<Run>,
}

impl Runs<'_> {
    /// The next stretch of equal elements, which need not be a whole run.
    #[inline(always)]
    fn piece(&mut self) -> Option<Run> {
        let view = &self.view;
        let left = view.dims() - self.position;
        if left == 0 {
            return None;
        }
        let (len, is_entry) = match view.layout {
            _ if self.entry == view.entries => (left, false),
            Layout::Dense => (1, true),
            Layout::Runs => (view.stride(self.entry), true),
            Layout::Mask => {
                let offset = self.position % 8;
                match view.places[self.position as usize / 8] >> offset {
                    bits if bits & 1 == 1 => (1, true),
                    bits => (bits.trailing_zeros().min(8 - offset), false),
                }
            }
            Layout::Sparse => {
                let gap = view.stride(self.entry) - 1;
                self.gap_done = !self.gap_done && gap > 0;
                if self.gap_done { (gap, false) } else { (1, true) }
            }
        };
        let value = if is_entry { view.codes.value(self.entry) } else { view.background };
        let len = len.min(left);
        self.entry += usize::from(is_entry);
        self.position += len;
        Some(Run { len, value })
    }
}

impl Iterator for Runs<'_> {
    type Item = Run;

    #[inline]
    fn next(&mut self) -> Option<Run> {
        let mut run = self.ahead?;
        loop {
            self.ahead = self.piece();
            match self.ahead {
                Some(piece) if piece.value == run.value => run.len += piece.len,
                _ => return Some(run),
            }
        }
    }
}

/// Two values side by side: `(len, a, b)` for each stretch over which neither changes.
pub struct Pairs<'a> {
    runs: [Runs<'a>; 2],
    current: [Run; 2],
}

impl<'a> Pairs<'a> {
    pub fn new(a: &View<'a>, b: &View<'a>) -> Self {
        Self { runs: [a.runs(), b.runs()], current: [Run { len: 0, value: 0.0 }; 2] }
    }
}

impl Iterator for Pairs<'_> {
    type Item = (u32, f32, f32);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        for (current, runs) in self.current.iter_mut().zip(&mut self.runs) {
            if current.len == 0 {
                *current = runs.next()?;
            }
        }
        let [a, b] = &mut self.current;
        let len = a.len.min(b.len);
        a.len -= len;
        b.len -= len;
        Some((len, a.value, b.value))
    }
}

impl<'a> View<'a> {
    pub fn runs(&self) -> Runs<'a> {
        let mut runs = Runs { view: *self, position: 0, entry: 0, gap_done: false, ahead: None };
        runs.ahead = runs.piece();
        runs
    }

    /// Each maximal run with the position, from 0, at which it starts.
    pub fn placed_runs(&self) -> impl Iterator<Item = (u32, Run)> + use<'a> {
        self.runs().scan(0, |end, run| Some((std::mem::replace(end, *end + run.len), run)))
    }

    /// `(position from 0, value)` of each non-zero element. Long runs make this long.
    pub fn nonzeros(&self) -> impl Iterator<Item = (u32, f32)> + use<'a> {
        self.placed_runs()
            .filter(|(_, run)| run.value != 0.0)
            .flat_map(|(start, run)| (start..start + run.len).map(move |at| (at, run.value)))
    }

    pub fn nnz(&self) -> u32 {
        self.runs().filter(|run| run.value != 0.0).map(|run| run.len).sum()
    }

    /// The element at `position`, from 0, in stored order.
    pub fn get(&self, position: u32) -> Option<f32> {
        if self.layout == Layout::Dense && (position as usize) < self.entries {
            return Some(self.codes.value(position as usize));
        }
        self.placed_runs().find(|(start, run)| position < start + run.len).map(|(_, run)| run.value)
    }

    /// Writes every element to `out`, whose length is the dimension count.
    pub fn write_dense(&self, out: &mut [f32]) {
        assert_eq!(out.len(), self.dims() as usize);
        if self.layout == Layout::Dense {
            return self.codes.unpack(out);
        }
        // The values are unpacked to the end of `out` and spread from its start: entry `k` lands
        // at or before the slot that holds it, so none is overwritten before it is read.
        let first = out.len() - self.entries;
        self.codes.unpack(&mut out[first..]);
        if self.layout == Layout::Mask {
            let (mut slot, last) = (first, out.len() - 1);
            for position in 0..out.len() {
                let bit = usize::from(self.places[position / 8] >> (position % 8) & 1);
                out[position] = [self.background, out[slot.min(last)]][bit];
                slot += bit;
            }
            return;
        }
        let mut start = 0;
        for entry in 0..self.entries {
            let value = out[first + entry];
            let end = start + self.stride(entry) as usize;
            out[start..end].fill(if self.layout == Layout::Runs { value } else { self.background });
            out[end - 1] = value;
            start = end;
        }
        out[start..].fill(self.background);
    }
}
