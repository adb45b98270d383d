//! Union–find that threads share without a lock.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

/// Each node's parent is itself or a lesser node. A node that has a parent only ever gets another of its
/// ancestors, so a stale read can miss a connection but never invents one.
pub struct Forest(Vec<AtomicU32>);

impl Forest {
    pub fn new(nodes: usize) -> Self {
        Self((0..nodes as u32).map(AtomicU32::new).collect())
    }

    /// It halves the path on the way.
    #[inline]
    fn root(&self, mut node: usize) -> usize {
        loop {
            let parent = self.0[node].load(Relaxed);
            let above = self.0[parent as usize].load(Relaxed);
            if above == parent {
                return parent as usize;
            }
            self.0[node].store(above, Relaxed);
            node = above as usize;
        }
    }

    #[inline]
    pub fn connects(&self, a: usize, b: usize) -> bool {
        self.root(a) == self.root(b)
    }

    /// False if the two were connected already.
    pub fn connect(&self, a: usize, b: usize) -> bool {
        loop {
            let roots = [self.root(a), self.root(b)];
            let lesser = roots[0].min(roots[1]);
            let greater = roots[0].max(roots[1]);
            if lesser == greater {
                return false;
            }
            if self.0[greater]
                .compare_exchange(greater as u32, lesser as u32, Relaxed, Relaxed)
                .is_ok()
            {
                return true;
            }
        }
    }
}
