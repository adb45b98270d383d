//! One segment during a search: bounds on its groups and rows, tightened on demand.

use super::search::{Distance, Question};
use super::segment::{Class, Segment, Structure, is_moderate};
use super::sketch::Sketch;
use super::store::Store;
use super::{GROUP, postings};
use crate::error::Result;
use crate::space::Spaces;

enum Guide {
    /// All rows have this distance.
    Same(Distance),
    /// Rows have to be measured.
    Blind,
    Rows(Vec<f32>),
    Sketch(Sketch),
}

/// A group that the search has reached.
struct Group {
    /// NaN for a row that has been handed out, or does not exist.
    bounds: [f32; GROUP],
    partial: [f32; GROUP],
    levels_read: usize,
    /// No bound can get tighter.
    tight: bool,
    offsets: Option<[u32; GROUP + 1]>,
}

impl Group {
    fn tighten(&mut self, row: usize, bound: f32) {
        self.bounds[row] = if bound > self.bounds[row] { bound } else { self.bounds[row] };
    }

    fn offsets(
        &mut self,
        store: &impl Store,
        segment: &Segment,
        group: usize,
    ) -> Result<[u32; GROUP + 1]> {
        match self.offsets {
            Some(offsets) => Ok(offsets),
            None => Ok(*self.offsets.insert(segment.offsets(store, group)?)),
        }
    }
}

/// The least of the bounds that are not NaN; infinity if there is none.
fn least(bounds: &[f32]) -> f32 {
    let lesser = |least: f32, bound: f32| if bound < least { bound } else { least };
    let (whole, rest) = bounds.as_chunks::<8>();
    let lanes = whole.iter().fold([f32::INFINITY; 8], |lanes, chunk| {
        std::array::from_fn(|k| lesser(lanes[k], chunk[k]))
    });
    lanes.iter().chain(rest).copied().fold(f32::INFINITY, lesser)
}

pub(super) struct Source {
    pub segment: Segment,
    guide: Guide,
    groups: Vec<Option<Box<Group>>>,
    measured_singly: usize,
}

/// What a step on a group found.
pub(super) struct Step {
    /// A row of the segment and its distance.
    pub row: Option<(usize, Distance)>,
    /// The group's new bound, unless it is used up.
    pub bound: Option<Distance>,
}

impl Source {
    /// The source, and a bound for each of its groups.
    pub fn open(
        store: &impl Store,
        segment: Segment,
        question: &mut Question<impl Spaces>,
    ) -> Result<(Self, Vec<Distance>)> {
        let guide = guide(store, &segment, question)?;
        let bounds = match &guide {
            Guide::Same(distance) => vec![*distance; segment.groups()],
            Guide::Blind => vec![Distance::Unmeasurable; segment.groups()],
            Guide::Rows(bounds) => {
                bounds.chunks(GROUP).map(least).map(Distance::of_bound).collect()
            }
            Guide::Sketch(sketch) => {
                sketch.group_bounds(store, &segment)?.into_iter().map(Distance::of_bound).collect()
            }
        };
        let groups = bounds.iter().map(|_| None).collect();
        Ok((Self { segment, guide, groups, measured_singly: 0 }, bounds))
    }

    /// Does the next piece of work on a group: tightens its bounds, or measures its best row.
    pub fn step(
        &mut self,
        store: &impl Store,
        number: usize,
        question: &mut Question<impl Spaces>,
    ) -> Result<Step> {
        let (segment, rows) = (&self.segment, self.segment.rows_in(number));
        let group = self.groups[number].get_or_insert_with(|| {
            let mut bounds = [f32::NAN; GROUP];
            match &self.guide {
                Guide::Rows(all) => bounds[..rows].copy_from_slice(&all[number * GROUP..][..rows]),
                _ => bounds[..rows].fill(f32::NEG_INFINITY),
            }
            let tight = matches!(self.guide, Guide::Same(_));
            Box::new(Group { bounds, partial: [0.0; GROUP], levels_read: 0, tight, offsets: None })
        });
        // Where bounds rule out little, reading whole groups beats fetching rows one by one.
        let bounds_pay =
            !matches!(self.guide, Guide::Blind) && self.measured_singly < GROUP + segment.rows / 32;
        let mut found = None;
        match &mut self.guide {
            Guide::Sketch(sketch) if group.levels_read < sketch.levels() => {
                let levels = sketch.next_levels(group.levels_read);
                group.levels_read = levels.end;
                let bounds = sketch.refine(store, segment, (number, levels), &mut group.partial)?;
                bounds.into_iter().enumerate().for_each(|(row, bound)| group.tighten(row, bound));
            }
            _ if !group.tight && !bounds_pay => {
                let offsets = group.offsets(store, segment, number)?;
                question.measure_stored(store, segment, &offsets[..=rows], |row, distance| {
                    group.tighten(row, distance.as_bound());
                })?;
                group.tight = true;
            }
            guide => {
                let best = least(&group.bounds);
                let row = group.bounds.iter().position(|&bound| bound == best).unwrap_or(0);
                group.bounds[row] = f32::NAN;
                let mut report = |_, distance| found = Some((number * GROUP + row, distance));
                if let Guide::Same(distance) = guide {
                    report(0, *distance);
                } else {
                    let offsets = group.offsets(store, segment, number)?;
                    question.measure_stored(store, segment, &offsets[row..=row + 1], report)?;
                    self.measured_singly += 1;
                }
            }
        }
        let bound = match (&self.guide, least(&group.bounds)) {
            (_, f32::INFINITY) if group.bounds.iter().all(|bound| bound.is_nan()) => None,
            (Guide::Same(distance), _) => Some(*distance),
            (_, least) => Some(Distance::of_bound(least)),
        };
        if bound.is_none() {
            self.groups[number] = None;
        }
        Ok(Step { row: found, bound })
    }
}

fn guide(
    store: &impl Store,
    segment: &Segment,
    question: &mut Question<impl Spaces>,
) -> Result<Guide> {
    let (probe, dims, space) = match (&mut question.probe, segment.class) {
        (None, _) | (_, Class::Null) => return Ok(Guide::Same(Distance::Null)),
        (_, Class::Mixed) => return Ok(Guide::Blind),
        (Some(probe), Class::Uniform { dims, space }) => (probe, dims, space),
    };
    let query = match (probe.dims() == dims).then(|| probe.in_space(space, &question.spaces)) {
        None | Some(Err(_)) => return Ok(Guide::Same(Distance::Unmeasurable)),
        Some(Ok(Some(query))) if is_moderate(&query.view()) => query.view(),
        Some(Ok(_)) => return Ok(Guide::Blind),
    };
    let metric = question.metric;
    Ok(match segment.structure {
        Structure::None => Guide::Blind,
        Structure::Postings { columns } => {
            Guide::Rows(postings::bounds(store, (segment, columns), metric, &query)?)
        }
        Structure::Sketch(shape) => {
            Guide::Sketch(Sketch::new(store, (segment, shape), metric, &query)?)
        }
    })
}
