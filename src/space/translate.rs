//! Moving values between spaces.

use std::cmp::Ordering;
use std::sync::Arc;

use super::{Space, Standardization};
use crate::error::{Error, Result};
use crate::vector::format::Layout;
use crate::vector::{Pairs, SpaceName, Vector, View, compare, element, same_dims};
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
        Vector::from_dense(&self.elements_in(v, to)?, to.name()).map(Translated::New)
    }

    /// Every element of `v`, in the order and units of `to`. Both frames have `v`'s dimensions.
    pub(crate) fn elements_in(&self, v: &View, to: &Frame) -> Result<Vec<f32>> {
        let stored = v.to_dense();
        if self.name() == to.name() {
            return Ok(stored);
        }
        let mut out = vec![0.0; stored.len()];
        let (order, places) = (self.order(), to.places());
        if self.units() == to.units() {
            let target = |position: usize| through(places, through(order, position));
            stored.iter().enumerate().for_each(|(position, &value)| out[target(position)] = value);
            return Ok(out);
        }
        let [undo, apply] = [self, to].map(Frame::standardization);
        for (position, &value) in stored.iter().enumerate() {
            let original = through(order, position);
            let mut value = f64::from(value);
            if let Some(Standardization { mean, scale }) = undo {
                value = value * scale[original] + mean[original];
            }
            if let Some(standardization) = apply {
                value = standardization.of_sum(original, value, 1.0);
            }
            out[through(places, original)] = element(value)?;
        }
        Ok(out)
    }

    /// The frame with these units and another order.
    pub fn reordered(&self, order: Option<Vec<u32>>) -> Result<Frame> {
        Self::new(order, self.standardization().cloned())
    }

    pub fn new(order: Option<Vec<u32>>, standardization: Option<Standardization>) -> Result<Frame> {
        let order = order.filter(|order| !order.is_sorted());
        let is_plain = order.is_none() && standardization.is_none();
        (!is_plain).then(|| Space::new(order, standardization).map(Arc::new)).transpose().map(Frame)
    }

    /// Whether values of `dims` dimensions can be in this frame.
    pub fn fits(&self, dims: u32) -> bool {
        self.0.as_ref().is_none_or(|space| space.dims() == dims)
    }

    /// `v`, which is in this frame, in its original order and this frame's units.
    pub fn unpermuted<'a>(&self, v: &View<'a>) -> Result<Translated<'a>> {
        match self.order() {
            None => Ok(Translated::Same(*v)),
            order => permute(v, order, None, self.units()).map(Translated::New),
        }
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
    if v.layout() == Layout::Sparse && !v.is_compact() {
        let mut pairs: Vec<(u32, f32)> = v
            .placed_runs()
            .filter(|(_, run)| run.value != v.background)
            .flat_map(|(start, run)| (start..start + run.len).map(move |at| (at, run.value)))
            .map(|(position, value)| (target(position as usize) as u32, value))
            .collect();
        pairs.sort_unstable_by_key(|pair| pair.0);
        return Vector::from_sorted_pairs(pairs, v.background, v.dims(), space);
    }
    let stored = v.to_dense();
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
        self.frame_of(v)?.unpermuted(v)
    }

    /// The order of two values as they decode.
    fn compare(&self, a: &View, b: &View) -> Result<Ordering> {
        let frame = self.frame_of(a)?;
        let shared = a.space() == b.space() && a.dims() == b.dims() && frame.units().is_none();
        let (true, Some(order), Some(places)) = (shared, frame.order(), frame.places()) else {
            return Ok(compare::compare(&self.decoded(a)?.view(), &self.decoded(b)?.view()));
        };
        let first = if a.is_compact() {
            let (a, b) = (a.to_dense(), b.to_dense());
            places.iter().map(|&at| (a[at as usize], b[at as usize])).find(|(x, y)| x != y)
        } else {
            let mut rest = order;
            let differing = Pairs::new(a, b).filter_map(|(len, x, y)| {
                let originals = rest.split_off(..len as usize)?;
                (x != y).then(|| (originals.iter().min(), (x, y)))
            });
            differing.min_by_key(|found| found.0).map(|found| found.1)
        };
        Ok(first.map_or(Ordering::Equal, |(x, y)| x.total_cmp(&y)))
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
