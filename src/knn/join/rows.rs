//! Taking in a join's rows.

use super::block::{Block, BlockBuilder, ShelvedBlock};
use super::plan::{Budget, Plan};
use super::spill::{Shelf, Temporary};
use crate::error::Result;
use crate::kernel::Domain;
use crate::knn::IndexMetric;
use crate::space::{SpaceCache, Spaces};
use crate::vector::{View, same_dims};
use crate::{bail, error, runtime};

const ROWS_PER_NOTICE: u64 = 4096;

/// The rows of one query that have a vector.
#[derive(Default)]
pub struct RowSet {
    pub(super) blocks: Vec<ShelvedBlock>,
    pub(super) len: u32,
}

impl RowSet {
    /// Whether joining it takes megabytes.
    pub fn is_large(&self) -> bool {
        self.blocks.len() > 1 || self.len > 1024
    }

    pub(super) fn entries(&self) -> u64 {
        self.blocks.iter().map(|block| block.entry_count as u64).sum()
    }
}

/// Takes a row's key and its vector.
pub type AddRow<'a> = &'a mut dyn FnMut(i64, Option<View>) -> Result<()>;

/// What the sets of one join share.
pub struct Join<'a> {
    pub(super) plan: Plan,
    pub(super) shelf: Shelf<'a>,
    dims: Option<u32>,
}

impl<'a> Join<'a> {
    pub fn new(metric: IndexMetric, memory: usize, temporary: &'a dyn Temporary) -> Self {
        let budget = Budget::of(memory);
        let plan = Plan { metric, budget, spaces: SpaceCache::default(), is_binary: true };
        Self { plan, shelf: Shelf::new(temporary, budget.shelf), dims: None }
    }

    pub(super) fn load<'b>(&self, block: &'b ShelvedBlock) -> Block<'b> {
        runtime::poll();
        block.load(&self.shelf)
    }

    /// Refuses a vector that the operator could not measure against the others.
    fn admit(&mut self, v: &View, spaces: &impl Spaces) -> Result<()> {
        same_dims(*self.dims.get_or_insert(v.dims()), v.dims())?;
        self.plan.metric.kernel().domain().check(v)?;
        self.plan.spaces.learn(v.space(), spaces)?;
        self.plan.spaces.frame_of(v).map(drop)
    }

    /// Reads the rows that `source` adds, in any order. With `linked_within`, copies of a vector share an
    /// entry only if they are within that distance of each other, as clusters need.
    pub fn read(
        &mut self,
        spaces: &impl Spaces,
        linked_within: Option<f64>,
        source: impl FnOnce(AddRow) -> Result<()>,
    ) -> Result<RowSet> {
        let mut sort = self.shelf.temporary.sort(self.plan.budget.sort);
        let mut count = 0u64;
        source(&mut |key, v| {
            count += 1;
            if count.is_multiple_of(ROWS_PER_NOTICE) {
                runtime::progress(format!("rlevec: {count} rows read"));
            }
            v.iter().try_for_each(|v| self.admit(v, spaces))?;
            sort.add(key, v.map_or(&[], |v| v.as_bytes()))
        })?;
        self.plan.is_binary &= self.plan.spaces.units()?.units().is_none();

        let metric = self.plan.metric.kernel();
        let mut set = RowSet::default();
        let mut block = BlockBuilder::default();
        let mut last_key = None;
        sort.finish(&mut |key, value| {
            if last_key.replace(key) == Some(key) {
                return Err(error!(Data, "the key {key} occurs more than once")
                    .with_hint("The query's first column must tell its rows apart."));
            }
            if value.is_empty() {
                return Ok(());
            }
            if set.len == u32::MAX {
                bail!(Limit, "a join cannot take more than {} rows", u32::MAX);
            }
            let v = View::new(value)?;
            let may_share = || linked_within.is_none_or(|within| metric.between(&v, &v) <= within);
            if block.push(metric, (key, set.len), &v, may_share)? && self.plan.is_binary {
                self.plan.is_binary = Domain::Binary.holds(&v);
            }
            set.len += 1;
            if block.is_full(self.plan.budget.target) {
                set.blocks.push(std::mem::take(&mut block).finish(&self.shelf));
            }
            Ok(())
        })?;
        set.blocks.extend((!block.is_empty()).then(|| block.finish(&self.shelf)));
        Ok(set)
    }
}
