//! Writes a heat map as SVG.

use std::fmt::Write;

use super::{
    BASELINE_OFFSET, Canvas, FRAME_HEIGHT, LEFT_MARGIN, LETTER_WIDTH, Picture, TOP_MARGIN, WIDTH,
    y_ticks,
};
use crate::run::plot::axis::{Axis, Tick};
use crate::run::plot::heat::{Cells, HeatMap};
use crate::value::Value;

/// The number of shades. All cells of one shade are one path, which keeps the file small.
const SHADES: usize = 64;

/// Evenly spaced colours of the viridis scale of Stéfan van der Walt and Nathaniel Smith, which
/// grows lighter throughout, for any colour vision.
const SCALE: [[f64; 3]; 5] = [
    [68.0, 1.0, 84.0],
    [59.0, 82.0, 139.0],
    [33.0, 145.0, 140.0],
    [94.0, 201.0, 98.0],
    [253.0, 231.0, 37.0],
];

/// The room to the right of the frame for the scale of the colours, and the width of its bar.
const SCALE_ROOM: f64 = 130.0;
const BAR_WIDTH: f64 = 18.0;

/// Returns the picture of `map`.
pub(in crate::run::plot) fn draw(map: &HeatMap, title: &str) -> Picture {
    let cells = map.cells();
    let axis = |ends: Option<[f64; 2]>| Axis::around(ends.into_iter().flatten(), 0.0);
    let mut canvas = Canvas {
        svg: String::new(),
        x: axis(cells.as_ref().map(|cells| cells.x)).with_scale(map.scale),
        y: axis(cells.as_ref().map(|cells| cells.y)),
        left: LEFT_MARGIN + 7.0 * LETTER_WIDTH,
        right: WIDTH - SCALE_ROOM,
        top: TOP_MARGIN,
        bottom: TOP_MARGIN + FRAME_HEIGHT,
        counts_down: true,
    };
    let name = &map.name;
    let prefix = if title.is_empty() {
        String::new()
    } else {
        format!("{title}: ")
    };
    let (title, labels) = match (&cells, map.row_length) {
        (Some(cells), Some(_)) => {
            canvas.narrow_to_square_cells();
            let time = Value::Number(cells.time);
            (format!("{prefix}{name}[i][j] at time {time}"), ["j", "i"])
        }
        _ if map.is_nested => (format!("{prefix}{name}"), ["time", "all numbers, in order"]),
        _ => (format!("{prefix}{name}[i]"), ["time", "i"]),
    };
    canvas.draw_grid(labels[1]);
    if let Some(cells) = &cells {
        let range = Axis::around(
            cells.values.iter().copied().filter(|own| own.is_finite()),
            0.0,
        );
        canvas.draw_cells(cells, range);
        canvas.draw_scale(range);
    }
    canvas.finish(&title, labels[0])
}

/// Returns the colour of a shade.
fn colour(shade: usize) -> String {
    let position = (shade as f64 + 0.5) / SHADES as f64 * (SCALE.len() - 1) as f64;
    let (below, above) = (SCALE[position as usize], SCALE[position as usize + 1]);
    let channel =
        |index: usize| (below[index] + (above[index] - below[index]) * position.fract()) as u8;
    format!("#{:02x}{:02x}{:02x}", channel(0), channel(1), channel(2))
}

impl Canvas {
    /// Narrows the frame until a unit has the same length on both axes, if it is too wide for that.
    fn narrow_to_square_cells(&mut self) {
        const NARROWEST: f64 = 120.0;
        let wanted = FRAME_HEIGHT * self.x.half_span() / self.y.half_span();
        let spare = (self.right - self.left - wanted.max(NARROWEST)).max(0.0);
        self.left += spare / 2.0;
        self.right -= spare / 2.0;
    }

    /// Fills the frame with the cells. A cell that is not finite stays empty.
    fn draw_cells(&mut self, cells: &Cells, range: Axis) {
        let shade_of =
            |value: f64| ((range.fraction(value) * SHADES as f64) as usize).min(SHADES - 1);
        let shades: Vec<Option<usize>> = cells
            .values
            .iter()
            .map(|&own| own.is_finite().then(|| shade_of(own)))
            .collect();
        let mut paths = vec![String::new(); SHADES];
        for (y, line) in shades.chunks(cells.width).enumerate() {
            let mut x = 0;
            for run in line.chunk_by(|a, b| a == b) {
                if let Some(shade) = run[0] {
                    // Cells overlap a little, so that rounding leaves no gap between them.
                    _ = write!(paths[shade], "M{x} {y}.5h{}.02", run.len());
                }
                x += run.len();
            }
        }
        let left = self.left;
        let x_scale = (self.right - left) / cells.width as f64;
        let y_scale = FRAME_HEIGHT / (shades.len() / cells.width) as f64;
        self.add(format_args!(
            "<g transform=\"translate({left:.1} {TOP_MARGIN}) scale({x_scale:.5} {y_scale:.5})\" \
             stroke-width=\"1.02\" shape-rendering=\"crispEdges\">"
        ));
        for (shade, path) in paths
            .iter()
            .enumerate()
            .filter(|(_, path)| !path.is_empty())
        {
            self.add(format_args!(
                r#"<path d="{path}" stroke="{}"/>"#,
                colour(shade)
            ));
        }
        self.add(format_args!("</g>"));
    }

    /// Draws the bar that tells the value of each colour.
    fn draw_scale(&mut self, range: Axis) {
        let x = self.right + 20.0;
        let height = FRAME_HEIGHT / SHADES as f64;
        for shade in 0..SHADES {
            let y = self.bottom - height * (shade + 1) as f64;
            self.add(format_args!(
                "<path d=\"M{x:.1} {y:.1}h{BAR_WIDTH}v{:.1}h-{BAR_WIDTH}Z\" fill=\"{}\" \
                 shape-rendering=\"crispEdges\"/>",
                height + 0.5,
                colour(shade)
            ));
        }
        for Tick { value, label } in y_ticks(range, FRAME_HEIGHT) {
            let baseline = self.bottom - FRAME_HEIGHT * range.fraction(value) + BASELINE_OFFSET;
            let start = x + BAR_WIDTH + 6.0;
            self.add(format_args!(
                r#"<text x="{start:.1}" y="{baseline:.1}" text-anchor="start">{label}</text>"#
            ));
        }
    }
}
