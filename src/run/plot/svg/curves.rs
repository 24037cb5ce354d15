//! Writes a plot of curves as SVG, in one panel or several.

use std::fmt::Write;

use unicode_width::UnicodeWidthStr;

use super::{
    BASELINE_OFFSET, Canvas, FRAME_HEIGHT, LEFT_MARGIN, LETTER_WIDTH, Picture, TOP_MARGIN, WIDTH,
    escaped, widest_label, y_ticks,
};
use crate::run::plot::axis::{Axis, Scale};
use crate::run::plot::{Plot, Point, X, Y, panels};

/// The room to the right of a frame, in addition to that for the names in the legend.
const RIGHT_MARGIN: f64 = 64.0;

// The least height of a panel, and the room between two.
const PANEL_HEIGHT: f64 = 180.0;
const PANEL_GAP: f64 = 20.0;

/// The room between the curves and the frame, as a fraction of the span of the data.
const DATA_MARGIN: f64 = 0.04;

const LEGEND_LINE_HEIGHT: f64 = 20.0;

/// A name in the legend is cut off at this number of letters.
const MAX_LEGEND_TEXT: usize = 24;

/// A curve whose path is longer than this is drawn with a thin pen, so that it is not one blot.
const DENSE_PATH_BYTES: usize = 150_000;

/// More events than this are marked only at the edge of the frame.
const MOST_EVENT_LINES: usize = 40;

/// These colours follow Okabe and Ito, so that people with any colour vision can tell them apart.
const COLOURS: [&str; 7] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333",
];

/// When the colours are used up, they are repeated with the next pattern of dashes.
const DASHES: [&str; 3] = ["", " stroke-dasharray=\"7 4\"", " stroke-dasharray=\"1 4\""];

/// The unbroken pieces of a curve.
type Lines = Vec<Vec<Point>>;

/// Returns the picture of `plot`. If it runs over time, the times of `events` are marked.
pub(in crate::run::plot) fn draw(plot: &Plot, title: &str, events: &[f64]) -> Picture {
    let curves: Vec<Lines> = plot.curves.iter().map(|curve| curve.lines()).collect();
    let all: Vec<usize> = (0..curves.len()).collect();
    let axis = |indices: &[usize], axis: usize, margin: f64| {
        let points = indices
            .iter()
            .flat_map(|&index| curves[index].iter().flatten());
        Axis::around(points.map(|point| point[axis]), margin).with_scale(plot.scales[axis])
    };
    // A logarithmic axis has room for all sizes.
    let panels = match plot.has_equal_scales || plot.scales[Y] == Scale::Logarithmic {
        true => vec![all.clone()],
        false => panels::share_out(&curves.iter().map(range_of).collect::<Vec<_>>()),
    };
    let height = (FRAME_HEIGHT / panels.len() as f64).max(PANEL_HEIGHT);
    let y_axes: Vec<Axis> = panels
        .iter()
        .map(|panel| axis(panel, Y, DATA_MARGIN))
        .collect();
    let label_widths = y_axes
        .iter()
        .map(|&axis| widest_label(&y_ticks(axis, height)));
    let longest_name = plot.curves.iter().map(|curve| curve.name.width()).max();
    let mut canvas = Canvas {
        svg: String::new(),
        x: axis(
            &all,
            X,
            if plot.is_over_time() {
                0.0
            } else {
                DATA_MARGIN
            },
        ),
        y: y_axes[0],
        left: LEFT_MARGIN + label_widths.fold(3.0 * LETTER_WIDTH, f64::max),
        right: WIDTH
            - RIGHT_MARGIN
            - LETTER_WIDTH * longest_name.unwrap_or(0).clamp(3, MAX_LEGEND_TEXT) as f64,
        top: 0.0,
        bottom: TOP_MARGIN - PANEL_GAP,
        counts_down: false,
    };
    let events = events
        .iter()
        .filter(|_| plot.is_over_time())
        .map(|&time| plot.scales[X].position(time));
    let mut marks: Vec<f64> = events
        .filter(|own| own.is_finite())
        .map(|own| canvas.pixel_x(own))
        .collect();
    marks.dedup_by(|later, earlier| *later - *earlier < 1.0);

    for (panel, y) in panels.iter().zip(y_axes) {
        canvas.y = y;
        canvas.top = canvas.bottom + PANEL_GAP;
        canvas.bottom = canvas.top + height;
        if plot.has_equal_scales {
            canvas.make_scales_equal();
        }
        // The legend tells several curves apart, so only a single one labels the axis.
        canvas.draw_grid(match panel[..] {
            _ if plot.has_equal_scales => "y",
            [only] => &plot.curves[only].name,
            _ => "",
        });
        canvas.draw_events(&marks);
        let style = |index: usize| stroke_attributes(index, curves.len());
        for &index in panel {
            canvas.draw_curve(&curves[index], &style(index));
        }
        let entries = panel
            .iter()
            .map(|&index| (&plot.curves[index].name[..], style(index)));
        canvas.draw_legend(
            entries.collect(),
            !marks.is_empty() && canvas.top == TOP_MARGIN,
        );
    }
    canvas.finish(title, &plot.x_label)
}

fn range_of(lines: &Lines) -> Option<panels::Range> {
    let ranges = lines.iter().flatten().map(|point| [point[Y]; 2]);
    ranges.reduce(|[low, high], [own, _]| [low.min(own), high.max(own)])
}

/// Returns the attributes for the colour and the dashes of the curve at `index`, among `count`
/// curves. Dashes are left out if they could not tell all apart.
fn stroke_attributes(index: usize, count: usize) -> String {
    let colour = COLOURS[index % COLOURS.len()];
    let has_dashes = count <= COLOURS.len() * DASHES.len();
    let dashes = DASHES[if has_dashes { index / COLOURS.len() } else { 0 }];
    format!("stroke=\"{colour}\"{dashes}")
}

impl Canvas {
    /// Widens the axis that is too short for a unit to have one length on both.
    fn make_scales_equal(&mut self) {
        let aspect_ratio = (self.right - self.left) / (self.bottom - self.top);
        let x_room = self.y.half_span() * aspect_ratio - self.x.half_span();
        let y_room = self.x.half_span() / aspect_ratio - self.y.half_span();
        self.x = self.x.widened(x_room.max(0.0));
        self.y = self.y.widened(y_room.max(0.0));
    }

    /// Marks events, which have these positions in pixels.
    fn draw_events(&mut self, marks: &[f64]) {
        let Self { top, bottom, .. } = *self;
        for &x in marks {
            self.draw_event_mark(x, top);
            if marks.len() <= MOST_EVENT_LINES {
                self.add(format_args!(
                    r##"<path d="M{x:.1} {top}V{bottom}" stroke="#999" stroke-dasharray="2 4"/>"##
                ));
            }
        }
    }

    /// Draws a triangle that hangs from this point.
    fn draw_event_mark(&mut self, x: f64, y: f64) {
        self.add(format_args!(
            r##"<path class="event" d="M{x:.1} {y}h4l-4 7l-4-7Z" fill="#777"/>"##
        ));
    }

    /// Draws the unbroken pieces of a curve as one path.
    fn draw_curve(&mut self, lines: &Lines, stroke: &str) {
        let mut path = String::new();
        for line in lines {
            let mut points: Vec<String> = line
                .iter()
                .map(|&[x, y]| format!("{:.1} {:.1}", self.pixel_x(x), self.pixel_y(y)))
                .collect();
            points.dedup();
            _ = write!(path, "M{}", points.join(" "));
            if points.len() == 1 {
                // A line of length zero makes a lone point show as a dot.
                path += "h0";
            }
        }
        // A curve that never moves is a single dot, which needs a wide pen to be seen.
        let is_still = lines.iter().flatten().all(|point| *point == lines[0][0]);
        let width = if is_still {
            7.0
        } else if path.len() > DENSE_PATH_BYTES {
            0.7
        } else {
            1.5
        };
        self.add(format_args!(
            "<path d=\"{path}\" fill=\"none\" {stroke} stroke-width=\"{width}\" \
             stroke-linejoin=\"round\" stroke-linecap=\"round\"/>"
        ));
    }

    /// Draws a line for each name and its stroke. If not all fit, a line says how many are left
    /// out.
    fn draw_legend(&mut self, entries: Vec<(&str, String)>, has_events: bool) {
        let room =
            ((self.bottom - self.top) / LEGEND_LINE_HEIGHT) as usize - usize::from(has_events);
        let shown = if entries.len() <= room {
            entries.len()
        } else {
            COLOURS.len().min(room - 1)
        };
        let x = self.right + 14.0;
        let mut y = self.top + 10.0;
        for (name, stroke) in &entries[..shown] {
            self.add(format_args!(
                r#"<path d="M{x:.1} {y}h22" {stroke} stroke-width="2.5"/>"#
            ));
            self.draw_legend_text(x + 28.0, &mut y, name);
        }
        if shown < entries.len() {
            self.draw_legend_text(x, &mut y, &format!("{} more", entries.len() - shown));
        }
        if has_events {
            self.draw_event_mark(x + 11.0, y - 3.0);
            self.draw_legend_text(x + 28.0, &mut y, "event");
        }
    }

    /// Draws a text of the legend, and moves `y` to the next line.
    fn draw_legend_text(&mut self, x: f64, y: &mut f64, text: &str) {
        let (baseline, text) = (*y + BASELINE_OFFSET, escaped(text, MAX_LEGEND_TEXT));
        self.add(format_args!(
            r#"<text x="{x:.1}" y="{baseline}" text-anchor="start">{text}</text>"#
        ));
        *y += LEGEND_LINE_HEIGHT;
    }
}
