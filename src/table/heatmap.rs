//! A picture of rows as they are stored. It holds only numbers, never a user's text.

use std::fmt::Write;

use super::sample::Thinned;
use crate::error::Result;
use crate::vector::{View, same_dims};

const MAX_ROWS: usize = 256;
const MAX_COLUMNS: u64 = 512;
/// On each side of zero.
const SHADES: i32 = 6;

pub struct Heatmap {
    dims: u32,
    rows: Thinned<Vec<f64>>,
}

/// The mean of each of up to [`MAX_COLUMNS`] equal stretches.
fn stretches(v: &View) -> Vec<f64> {
    let dims = u64::from(v.dims());
    let columns = dims.min(MAX_COLUMNS);
    let edge = |column: usize| column as u64 * dims / columns;
    let (mut means, mut column) = (vec![0.0; columns as usize], 0);
    for (start, run) in v.placed_runs() {
        let (mut at, end) = (u64::from(start), u64::from(start + run.len));
        while at < end {
            let (left, right) = (edge(column), edge(column + 1));
            means[column] +=
                f64::from(run.value) * (end.min(right) - at) as f64 / (right - left) as f64;
            at = end.min(right);
            column += usize::from(at == right);
        }
    }
    means
}

impl Heatmap {
    pub fn new(dims: u32) -> Self {
        Self { dims, rows: Thinned::new(MAX_ROWS) }
    }

    pub fn add(&mut self, v: &View) -> Result<()> {
        same_dims(self.dims, v.dims())?;
        self.rows.offer(|| (stretches(v), 1));
        Ok(())
    }

    /// Blue for positive, red for negative, white for zero; darker is larger.
    pub fn svg(&self) -> String {
        // A few outliers should not wash out the rest.
        let mut sizes: Vec<f64> =
            self.rows.items().flatten().map(|v| v.abs()).filter(|&v| v > 0.0).collect();
        sizes.sort_unstable_by(f64::total_cmp);
        let darkest = sizes.get(sizes.len() * 98 / 100).copied().unwrap_or(1.0);
        let shade = |value: f64| {
            ((value.abs() / darkest).min(1.0) * f64::from(SHADES)).ceil().copysign(value) as i32
        };

        let mut paths = vec![String::new(); 2 * SHADES as usize + 1];
        for (y, row) in self.rows.items().enumerate() {
            let mut x = 0;
            for stretch in row.chunk_by(|&a, &b| shade(a) == shade(b)) {
                let _ = write!(
                    paths[(shade(stretch[0]) + SHADES) as usize],
                    "M{x} {y}h{}",
                    stretch.len()
                );
                x += stretch.len();
            }
        }
        let (width, height) = (u64::from(self.dims).min(MAX_COLUMNS), self.rows.items().len());
        let mut svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"768\" height=\"384\" \
             viewBox=\"0 -0.5 {width} {height}\" preserveAspectRatio=\"none\" shape-rendering=\"crispEdges\">\n\
             <title>{} rows of {} dimensions</title>\n\
             <rect y=\"-0.5\" width=\"{width}\" height=\"{height}\" fill=\"#fff\"/>\n",
            self.rows.seen, self.dims
        );
        for (shade, path) in
            (-SHADES..).zip(paths).filter(|(shade, path)| *shade != 0 && !path.is_empty())
        {
            let full = if shade > 0 { [8, 48, 107] } else { [165, 15, 21] };
            let [r, g, b] = full.map(|channel| 255 - (255 - channel) * shade.abs() / SHADES);
            let _ = writeln!(svg, "<path stroke=\"#{r:02x}{g:02x}{b:02x}\" d=\"{path}\"/>");
        }
        svg + "</svg>\n"
    }
}
