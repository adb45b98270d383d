//! Moving values between spaces.

use std::sync::Arc;

use super::{Space, Standardization};
use crate::error::{Error, Result};
use crate::vector::format::Layout;
use crate::vector::{SpaceName, Vector, View, element, same_dims};
use crate::{bail, error};

/// A value after translation, borrowed if it needed none.
pub enum Translated<'a> {
    Same(View<'a>),
    New(Vector),
}

impl Translated<'_> {
    pub fn view(&self) -> View<'_> {
        match self {
            Self::Same(view) => *view,
            Self::New(vector) => vector.view(),
        }
    }

    pub fn into_vector(self) -> Vector {
        match self {
            Self::Same(view) => view.to_vector(),
            Self::New(vector) => vector,
        }
    }
}

/// A space, or the plain order and units. Cheap to clone and safe to send to worker threads.
#[derive(Clone, Debug, Default)]
pub struct Frame(pub Option<Arc<Space>>);

impl Frame {
    pub fn name(&self) -> Option<SpaceName> {
        self.0.as_ref().map(|space| space.name())
    }

    pub fn units(&self) -> Option<SpaceName> {
        self.0.as_ref().and_then(|space| space.units())
    }

    pub fn order(&self) -> Option<&[u32]> {
        self.0.as_ref().and_then(|space| space.order())
    }

    pub fn places(&self) -> Option<&[u32]> {
        self.0.as_ref().and_then(|space| space.places())
    }

    pub fn standardization(&self) -> Option<&Standardization> {
        self.0.as_ref().and_then(|space| space.standardization())
    }

    /// Rewrites `v`, which is in this frame, in the order and units of `to`.
    pub fn translate<'a>(&self, v: &View<'a>, to: &Frame) -> Result<Translated<'a>> {
        if self.name() == to.name() {
            return Ok(Translated::Same(*v));
        }
        [self, to].iter().flat_map(|f| &f.0).try_for_each(|s| same_dims(v.dims(), s.dims()))?;
        if self.units() == to.units() {
            return permute(v, self.order(), to.places(), to.name()).map(Translated::New);
        }
        let mut stored = vec![0.0; v.dims() as usize];
        v.write_dense(&mut stored);
        let mut out = vec![0.0; stored.len()];
        let (order, places) = (self.order(), to.places());
        let (undo, apply) = (self.standardization(), to.standardization());
        for (position, &value) in stored.iter().enumerate() {
            let original = through(order, position);
            let mut value = f64::from(value);
            if let Some(Standardization { mean, scale }) = undo {
                value = value * scale[original] + mean[original];
            }
            if let Some(Standardization { mean, scale }) = apply {
                value = (value - mean[original]) / scale[original];
            }
            out[through(places, original)] = element(value)?;
        }
        Vector::from_dense(&out, to.name()).map(Translated::New)
    }

    /// Whether this frame's units win when it meets `other`: the plain side is the one to change.
    pub fn prevails_over(&self, other: &Frame) -> Result<bool> {
        match (self.units(), other.units()) {
            (Some(a), Some(b)) if a != b => Err(different_units(a, b)),
            (None, Some(_)) => Ok(false),
            _ => Ok(true),
        }
    }
}

pub(super) fn different_units(a: SpaceName, b: SpaceName) -> Error {
    error!(Data, "cannot mix values of different standardizations, @{a} and @{b}")
        .with_hint("Bring one or both back to their original units with rlevec_decode().")
}

#[inline]
fn through(map: Option<&[u32]>, position: usize) -> usize {
    map.map_or(position, |map| map[position] as usize)
}

/// Sends each stored position through `order`, then `places`.
fn permute(
    v: &View,
    order: Option<&[u32]>,
    places: Option<&[u32]>,
    space: Option<SpaceName>,
) -> Result<Vector> {
    let target = |position: usize| through(places, through(order, position));
    if v.layout() == Layout::Sparse && v.entries * 8 < v.dims() as usize {
        let mut pairs: Vec<(u32, f32)> = v
            .placed_runs()
            .filter(|(_, run)| run.value != v.background)
            .flat_map(|(start, run)| (start..start + run.len).map(move |at| (at, run.value)))
            .map(|(position, value)| (target(position as usize) as u32, value))
            .collect();
        pairs.sort_unstable_by_key(|pair| pair.0);
        return Vector::from_sorted_pairs(pairs, v.background, v.dims(), space);
    }
    let mut stored = vec![0.0; v.dims() as usize];
    v.write_dense(&mut stored);
    let mut out = vec![0.0; stored.len()];
    stored.iter().enumerate().for_each(|(position, &value)| out[target(position)] = value);
    Vector::from_dense(&out, space)
}

/// Finds spaces by name.
pub trait Spaces {
    fn get(&self, name: SpaceName) -> Result<Arc<Space>>;

    fn frame(&self, name: Option<SpaceName>) -> Result<Frame> {
        name.map(|name| self.get(name)).transpose().map(Frame)
    }

    /// The frame that `v` is in.
    fn frame_of(&self, v: &View) -> Result<Frame> {
        let frame = self.frame(v.space())?;
        if let Some(space) = frame.0.as_ref().filter(|space| space.dims() != v.dims()) {
            bail!(
                Data,
                "a value of {} dimensions cannot be in space @{}, which has {}",
                v.dims(),
                space.name(),
                space.dims()
            );
        }
        Ok(frame)
    }

    /// `v` in its original order and units.
    fn decoded<'a>(&self, v: &View<'a>) -> Result<Translated<'a>> {
        self.frame_of(v)?.translate(v, &Frame::default())
    }

    /// `v` in its original order, keeping its units.
    fn unpermuted<'a>(&self, v: &View<'a>) -> Result<Translated<'a>> {
        let frame = self.frame_of(v)?;
        match frame.order() {
            None => Ok(Translated::Same(*v)),
            order => permute(v, order, None, frame.units()).map(Translated::New),
        }
    }

    /// Two operands in one space, with as little work as can be: for order-blind results.
    fn aligned<'a>(&self, a: &View<'a>, b: &View<'a>) -> Result<[Translated<'a>; 2]> {
        same_dims(a.dims(), b.dims())?;
        if a.space() == b.space() {
            return Ok([Translated::Same(*a), Translated::Same(*b)]);
        }
        let (of_a, of_b) = (self.frame_of(a)?, self.frame_of(b)?);
        let common = if of_a.prevails_over(&of_b)? { &of_a } else { &of_b };
        Ok([of_a.translate(a, common)?, of_b.translate(b, common)?])
    }
}
