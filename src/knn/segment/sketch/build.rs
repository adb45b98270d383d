//! Choosing the basis, grouping the rows and coding their components.

use bytemuck::{Zeroable, cast_slice};
use ndarray::{Array1, Array2, Axis, s};
use rayon::prelude::*;

use super::basis::principal;
use super::{BOXED, COMPONENTS, COORDINATES, GroupBox, Level, Point, rounded_up};
use crate::knn::metric::euclidean::EuclideanMetric;
use crate::knn::segment::SketchShape;
use crate::knn::segment::codes;
use crate::knn::{GROUP, Settings};
use crate::runtime;
use crate::simd::vectorized;
use crate::vector::View;

const MAX_DIMS: usize = 1 << 15;
const MAX_LEVELS: usize = 4;
const MAX_SAMPLE_ROWS: usize = 4096;
/// With less of the variance in their components, boxes would rule out too little.
const MIN_BOXED_SHARE: f32 = 0.85;

pub struct Built {
    pub shape: SketchShape,
    /// The rows, in the order in which the segment must hold them.
    pub order: Vec<usize>,
    pub bytes: Vec<u8>,
}

struct Projector<'a> {
    rows: &'a [View<'a>],
    metric: EuclideanMetric,
    mean: Vec<f32>,
    /// The stored float4 basis, by component.
    basis: Array2<f64>,
}

impl Projector<'_> {
    fn centred(&self, rows: &[usize]) -> (Vec<Point>, Array2<f64>) {
        runtime::poll();
        let dims = self.mean.len();
        let (mut scratch, mut matrix) = (vec![0.0; dims], vec![0.0; rows.len() * dims]);
        let mut points = Vec::new();
        for (&row, out) in rows.iter().zip(matrix.chunks_mut(dims)) {
            points.push(vectorized(
                #[inline(always)]
                || Point::write(&self.rows[row], self.metric, &self.mean, &mut scratch, out),
            ));
        }
        (points, Array2::from_shape_vec((rows.len(), dims), matrix).expect("one row each"))
    }

    /// The first `count` components of each of `rows`.
    fn components(&self, rows: &[usize], count: usize) -> (Vec<Point>, Vec<Vec<f64>>) {
        let (points, centred) = self.centred(rows);
        let components = centred.dot(&self.basis.slice(s![..count, ..]).t());
        (points, components.rows().into_iter().map(|row| row.to_vec()).collect())
    }

    fn find_mean(&mut self, sampled: &[usize]) {
        let mut total = Array1::<f64>::zeros(self.mean.len());
        sampled.chunks(GROUP).for_each(|part| total += &self.centred(part).1.sum_axis(Axis(0)));
        self.mean = total.iter().map(|total| (total / sampled.len() as f64) as f32).collect();
    }

    /// `None` if so few directions hold too little of the variance.
    fn find_basis(&self, sampled: &[usize], count: usize, least_share: f32) -> Option<Array2<f32>> {
        let mut sample = Vec::with_capacity(sampled.len() * self.mean.len());
        sampled
            .chunks(GROUP)
            .for_each(|part| sample.extend(self.centred(part).1.iter().map(|&v| v as f32)));
        let sample = Array2::from_shape_vec((sampled.len(), self.mean.len()), sample).ok()?;
        let (basis, share) = principal(sample, count);
        (share >= least_share).then_some(basis)
    }
}

/// `None` if a sketch would not pay or not fit in memory. It pays if its basis holds `least_share` of the
/// variance.
pub fn build(rows: &[View], settings: &Settings, least_share: f32) -> Option<Built> {
    let metric = settings.metric.euclidean()?;
    let dims = rows[0].dims() as usize;
    let bytes: usize = rows.iter().map(|row| row.as_bytes().len()).sum();
    // Every search reads the whole basis, so it has to be small beside the rows. The first level
    // saves the most, and may take up to half of their size.
    let (level_bytes, bytes) = (4 * COMPONENTS * dims, bytes + 64 * rows.len());
    let worthwhile = (bytes / 8).max(level_bytes.min(bytes / 2));
    let affordable = worthwhile.min(settings.memory / 32) / level_bytes;
    let levels =
        affordable.min(dims.div_ceil(COMPONENTS)).min(rows.len().div_ceil(8192)).min(MAX_LEVELS);
    let sample_rows = (settings.memory / 4 / (4 * dims)).min(MAX_SAMPLE_ROWS).min(rows.len());
    if dims > MAX_DIMS || levels == 0 || sample_rows < 4 * COMPONENTS {
        return None;
    }

    let mut projector =
        Projector { rows, metric, mean: vec![0.0; dims], basis: Array2::zeros((0, dims)) };
    // An odd multiplier scatters the sample, so that its first part is as varied as the rest.
    let mut sampled: Vec<usize> = (0..sample_rows).map(|k| k * rows.len() / sample_rows).collect();
    sampled.sort_unstable_by_key(|&row| (row as u32).wrapping_mul(0x9e37_79b1));
    projector.find_mean(&sampled);
    // With few dimensions, reading every row's codes is fast. Boxes have to rule out much to beat it.
    if dims <= codes::FEW_DIMS && dims > BOXED && codes::would_pay(rows) {
        projector.find_basis(&sampled, BOXED, MIN_BOXED_SHARE)?;
    }
    let basis = projector.find_basis(&sampled, levels * COMPONENTS, least_share)?;
    let shape = SketchShape { levels, has_basis: true };
    projector.basis = basis.mapv(f64::from);

    let order = grouped(&projector);
    let mut boxes = vec![GroupBox::zeroed(); order.len().div_ceil(GROUP)];
    let mut coded = vec![Level::zeroed(); boxes.len() * levels];
    let mut norms = vec![[0.0f32; GROUP]; boxes.len()];
    (order.par_chunks(GROUP), &mut boxes, coded.par_chunks_mut(levels), &mut norms)
        .into_par_iter()
        .for_each(|(group, group_box, coded, norms)| {
            let (points, components) = projector.components(group, levels * COMPONENTS);
            norms
                .iter_mut()
                .zip(&points)
                .for_each(|(norm, point)| *norm = rounded_up(point.squared_norm));
            *group_box = enclose(&points, &components);
            code(&points, &components, coded);
        });
    let basis: Vec<f32> = basis.iter().copied().collect();
    let parts: [&[u8]; 5] = [
        cast_slice(&projector.mean),
        cast_slice(&basis),
        cast_slice(&boxes),
        cast_slice(&coded),
        cast_slice(&norms),
    ];
    Some(Built { shape, order, bytes: parts.concat() })
}

type Placed = (usize, [f32; BOXED]);

/// The rows in an order that puts close ones in the same group.
fn grouped(projector: &Projector) -> Vec<usize> {
    let all: Vec<usize> = (0..projector.rows.len()).collect();
    let mut placed: Vec<Placed> = all.iter().map(|&row| (row, [0.0; BOXED])).collect();
    placed.par_chunks_mut(GROUP).zip(all.par_chunks(GROUP)).for_each(|(placed, rows)| {
        for (slot, components) in placed.iter_mut().zip(projector.components(rows, BOXED).1) {
            slot.1 = std::array::from_fn(|k| components[k] as f32);
        }
    });
    split(&mut placed);
    placed.into_iter().map(|(row, _)| row).collect()
}

/// Splits at a group boundary along the component that varies most, as a k-d tree does.
fn split(rows: &mut [Placed]) {
    if rows.len() <= GROUP {
        return;
    }
    let spread = |k: usize| {
        let values = || rows.iter().map(|row| f64::from(row.1[k]));
        let mean = values().sum::<f64>() / rows.len() as f64;
        values().map(|value| (value - mean).powi(2)).sum::<f64>()
    };
    let spreads: [f64; BOXED] = std::array::from_fn(spread);
    let widest = (0..BOXED).max_by(|&a, &b| spreads[a].total_cmp(&spreads[b])).unwrap_or(0);
    let middle = rows.len().div_ceil(GROUP) / 2 * GROUP;
    rows.select_nth_unstable_by(middle, |a, b| a.1[widest].total_cmp(&b.1[widest]));
    let (low, high) = rows.split_at_mut(middle);
    rayon::join(|| split(low), || split(high));
}

fn enclose(points: &[Point], components: &[Vec<f64>]) -> GroupBox {
    let mut found =
        GroupBox { low: [f32::MAX; BOXED + 1], high: [f32::MIN; BOXED + 1], ..GroupBox::zeroed() };
    for (point, components) in points.iter().zip(components) {
        let (rest, error) = point.remainder(&components[..BOXED]);
        for (k, &value) in components[..BOXED].iter().chain([&rest]).enumerate() {
            found.low[k] = found.low[k].min(value as f32);
            found.high[k] = found.high[k].max(value as f32);
        }
        found.error = found.error.max(rounded_up(error));
        found.largest_squared_norm = found.largest_squared_norm.max(rounded_up(point.squared_norm));
    }
    found
}

fn code(points: &[Point], components: &[Vec<f64>], levels: &mut [Level]) {
    // The squared coding error of each row's components so far.
    let mut drift = [0.0; GROUP];
    // A coordinate is decoded from `low`, which may be another row's and much larger than it.
    let mut squared_reach = 0.0;
    for (number, level) in levels.iter_mut().enumerate() {
        let known = (number + 1) * COMPONENTS;
        let remainders: Vec<(f64, f64)> =
            points.iter().zip(components).map(|(p, c)| p.remainder(&c[..known])).collect();
        let mut total = drift;
        for k in 0..COORDINATES {
            let value = |row: usize| match k {
                COMPONENTS => remainders[row].0,
                _ => components[row][number * COMPONENTS + k],
            };
            let values = || (0..points.len()).map(value);
            let low = values().fold(f64::MAX, f64::min) as f32;
            let step =
                ((values().fold(f64::MIN, f64::max) - f64::from(low)).max(0.0) / 255.0) as f32;
            (level.low[k], level.step[k]) = (low, step);
            if k == COMPONENTS {
                drift = total;
            }
            for (row, value) in values().enumerate() {
                let code = ((value - f64::from(low)) / f64::from(step) + 0.5) as u8;
                level.codes[k][row] = code;
                total[row] += (f64::from(low) + f64::from(step) * f64::from(code) - value).powi(2);
            }
        }
        let errors = remainders.iter().zip(total).map(|((_, error), total)| error + total.sqrt());
        squared_reach += level.low.iter().map(|&low| f64::from(low).powi(2)).sum::<f64>();
        level.error =
            rounded_up(errors.fold(0.0, f64::max) + super::ROUNDING * squared_reach.sqrt());
    }
}
