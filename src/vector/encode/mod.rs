//! Choosing the smallest encoding of a list of runs, and writing it.

mod coding;
mod survey;

use super::codes::Mapping;
use super::format::{
    HAS_BACKGROUND, HAS_SPACE, HEADER_BYTES, Layout, MAX_ENTRIES, VERSION, places_bytes,
};
use super::{Run, SpaceName, Vector};
use crate::error::{Result, try_filled};
use crate::runtime;
use coding::Coding;
use survey::Survey;

/// One way to store a value.
#[derive(Clone, Copy)]
struct Plan {
    layout: Layout,
    step_bytes: usize,
    entries: usize,
    background: f32,
    coding: Coding,
    /// Whether any entry holds the survey's background value.
    lists_background: bool,
}

impl Plan {
    fn body_bytes(&self, dims: u32) -> usize {
        4 * usize::from(self.background != 0.0)
            + places_bytes(self.layout, dims, self.entries, self.step_bytes)
            + self.coding.bytes(self.entries)
    }
}

/// Every usable plan, the faster to compute on first.
fn plans(survey: &Survey, dims: u32) -> impl Iterator<Item = Plan> {
    let codings = [false, true].map(|with_background| Coding::choices(survey, with_background));
    let plan = |layout, step_bytes, entries, lists_background| Plan {
        layout,
        step_bytes,
        entries,
        background: match layout {
            Layout::Mask | Layout::Sparse => survey.background,
            Layout::Dense | Layout::Runs => 0.0,
        },
        coding: Coding::smallest(codings[usize::from(lists_background)], entries),
        lists_background,
    };
    let has_background = survey.exceptions < dims as usize;
    let sparse = |width: usize| {
        let fillers = survey.fillers[width];
        plan(Layout::Sparse, 1 << width, survey.exceptions + fillers, fillers > 0)
    };
    let runs = |width: usize| {
        plan(Layout::Runs, 1 << width, survey.runs + survey.splits[width], has_background)
    };
    [
        sparse(0),
        sparse(1),
        plan(Layout::Dense, 1, dims as usize, has_background),
        plan(Layout::Mask, 1, survey.exceptions, false),
        runs(0),
        runs(1),
        sparse(2),
        runs(2),
    ]
    .into_iter()
    .filter(move |plan| match plan.layout {
        // Zero-width codes would let a few bytes stand for millions of steps of work.
        Layout::Dense => plan.entries <= MAX_ENTRIES && plan.coding.bits > 0,
        Layout::Mask => dims as usize <= MAX_ENTRIES,
        Layout::Sparse | Layout::Runs => plan.entries <= MAX_ENTRIES,
    })
}

/// `runs` are maximal, finite and add up to `dims`.
pub(super) fn smallest(runs: &[Run], dims: u32, space: Option<SpaceName>) -> Result<Vector> {
    let survey = Survey::of(runs, dims);
    let plan = plans(&survey, dims).min_by_key(|plan| plan.body_bytes(dims));
    write(runs, dims, space, &survey, &plan.expect("four-byte runs can hold any value"))
}

impl Vector {
    /// The value whose elements are given as `packed` codes of 1, 2 or 4 `bits`, each the number of one of
    /// `levels`. It is quick to make, and need not be in the smallest encoding.
    pub fn from_codes(
        levels: &[f32],
        bits: usize,
        packed: impl Iterator<Item = u8>,
        dims: u32,
        space: Option<SpaceName>,
    ) -> Vector {
        let coding = Coding::of_levels(levels, bits as u32);
        let plan = Plan {
            layout: Layout::Dense,
            step_bytes: 1,
            entries: dims as usize,
            background: 0.0,
            coding,
            lists_background: false,
        };
        let table = if coding.mapping == Mapping::Integer { &levels[..1] } else { levels };
        let mut bytes = Vec::with_capacity(HEADER_BYTES + 8 + plan.body_bytes(dims));
        write_head(&plan, dims, space, table, &mut bytes);
        bytes.extend(packed);
        Vector(bytes)
    }

    /// This value in every layout and step width that can hold it, for checking kernels.
    pub fn every_encoding(&self) -> Result<Vec<Vector>> {
        let view = self.view();
        let runs: Vec<Run> = view.runs().collect();
        let survey = Survey::of(&runs, view.dims());
        plans(&survey, view.dims())
            .map(|plan| write(&runs, view.dims(), view.space(), &survey, &plan))
            .collect()
    }
}

/// Everything before the places and the codes.
fn write_head(
    plan: &Plan,
    dims: u32,
    space: Option<SpaceName>,
    table: &[f32],
    bytes: &mut Vec<u8>,
) {
    let flags = plan.layout as u8
        | (plan.step_bytes.ilog2() as u8) << 2
        | if plan.background != 0.0 { HAS_BACKGROUND } else { 0 }
        | if space.is_some() { HAS_SPACE } else { 0 };
    let coding = (plan.coding.mapping as u8) << 6 | plan.coding.bits as u8;
    bytes.extend([VERSION, flags, coding, table.len().saturating_sub(1) as u8]);
    bytes.extend(dims.to_le_bytes());
    bytes.extend((plan.entries as u32).to_le_bytes());
    if let Some(name) = space {
        bytes.extend(name.0.get().to_le_bytes());
    }
    if plan.background != 0.0 {
        bytes.extend(plan.background.to_le_bytes());
    }
    bytes.extend(table.iter().flat_map(|value| value.to_le_bytes()));
}

fn write(
    runs: &[Run],
    dims: u32,
    space: Option<SpaceName>,
    survey: &Survey,
    plan: &Plan,
) -> Result<Vector> {
    let table = plan.coding.table(survey, plan.lists_background);
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(HEADER_BYTES + 8 + plan.body_bytes(dims))?;
    write_head(plan, dims, space, &table, &mut bytes);

    let start = bytes.len();
    bytes.resize(start + places_bytes(plan.layout, dims, plan.entries, plan.step_bytes), 0);
    let mut values = try_filled(0.0, plan.entries)?;
    let places = &mut bytes[start..];
    match (plan.layout, plan.step_bytes) {
        (Layout::Dense | Layout::Mask, _) => place_each(runs, plan, places, &mut values),
        (_, 1) => place_steps::<1>(runs, plan, places, &mut values),
        (_, 2) => place_steps::<2>(runs, plan, places, &mut values),
        _ => place_steps::<4>(runs, plan, places, &mut values),
    }
    runtime::poll_at(runs.len().min(0xffff));
    plan.coding.pack(&table, &values, &mut bytes);
    Ok(Vector(bytes))
}

/// Lists the entries of a dense or mask layout, and sets the mask.
fn place_each(runs: &[Run], plan: &Plan, mask: &mut [u8], values: &mut [f32]) {
    let masked = plan.layout == Layout::Mask;
    let (mut position, mut entry) = (0, 0);
    for run in runs {
        let end = position + run.len as usize;
        if !masked || run.value != plan.background {
            while position < end {
                if masked {
                    mask[position / 8] |= 1 << (position % 8);
                }
                values[entry] = run.value;
                entry += 1;
                position += 1;
            }
        }
        position = end;
    }
}

/// Lists the entries of a sparse or run layout with their steps. A stride too long for one step
/// is cut by extra entries, which hold the background or repeat the run's value.
fn place_steps<const BYTES: usize>(runs: &[Run], plan: &Plan, out: &mut [u8], values: &mut [f32]) {
    let longest = 1u64 << (8 * BYTES);
    let mut slots = out.as_chunks_mut::<BYTES>().0.iter_mut().zip(values);
    let mut advance = |mut stride: u64, filler: f32, value: f32| loop {
        let (step, slot) = slots.next().expect("the survey counted every entry");
        step.copy_from_slice(&(stride.min(longest) - 1).to_le_bytes()[..BYTES]);
        if stride <= longest {
            break *slot = value;
        }
        *slot = filler;
        stride -= longest;
    };
    let mut gap = 0;
    for run in runs {
        if plan.layout == Layout::Runs {
            advance(run.len.into(), run.value, run.value);
        } else if run.value == plan.background {
            gap = u64::from(run.len);
        } else {
            for _ in 0..run.len {
                advance(std::mem::take(&mut gap) + 1, plan.background, run.value);
            }
        }
    }
}
