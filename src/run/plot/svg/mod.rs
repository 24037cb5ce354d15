//! The frames, axes and text of a picture in SVG. All lengths are in pixels, and y grows downwards.

pub(super) mod curves;
pub(super) mod heat;

use std::fmt::Write;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::axis::{Axis, Tick};

const WIDTH: f64 = 900.0;

/// The height of a frame that has a picture to itself.
const FRAME_HEIGHT: f64 = 442.0;

// The room above the first frame, and below the last.
const TOP_MARGIN: f64 = 44.0;
const BOTTOM_MARGIN: f64 = 54.0;

/// The room to the left of a frame, in addition to that for the labels of its ticks.
const LEFT_MARGIN: f64 = 52.0;

/// The approximate width of a letter.
const LETTER_WIDTH: f64 = 7.6;
/// The distance from the middle of a line of text down to its baseline.
const BASELINE_OFFSET: f64 = 4.5;

// The ticks to aim for. The x axis has fewer if its labels would come closer than the gap.
const Y_TICK_GAP: f64 = 55.0;
const MAX_X_TICKS: f64 = 10.0;
const X_TICK_GAP: f64 = 24.0;

// Texts are cut off at these numbers of letters.
const MAX_HORIZONTAL_TEXT: usize = 80;
const MAX_VERTICAL_TEXT: usize = 50;

/// The text of an SVG picture, and its height.
pub(super) struct Picture {
    svg: String,
    height: f64,
}

/// Returns the text of one picture that has the given ones below each other.
pub(super) fn stacked(mut pictures: Vec<Picture>) -> String {
    if pictures.len() == 1 {
        return pictures.remove(0).svg;
    }
    let height: f64 = pictures.iter().map(|picture| picture.height).sum();
    let mut all = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height}\" \
         viewBox=\"0 0 {WIDTH} {height}\">\n"
    );
    let mut top = 0.0;
    for Picture { svg, height } in pictures {
        _ = writeln!(all, "<g transform=\"translate(0 {top})\">\n{svg}</g>");
        top += height;
    }
    all + "</svg>\n"
}

/// The SVG text so far, and the mapping from data to pixels in the current frame.
struct Canvas {
    svg: String,
    x: Axis,
    y: Axis,
    /// The edges of the frame.
    left: f64,
    right: f64,
    top: f64,
    bottom: f64,
    /// Set if the vertical axis grows downwards, as the rows of a grid do.
    counts_down: bool,
}

impl Canvas {
    fn pixel_x(&self, value: f64) -> f64 {
        self.left + (self.right - self.left) * self.x.fraction(value)
    }

    fn pixel_y(&self, value: f64) -> f64 {
        let offset = (self.bottom - self.top) * self.y.fraction(value);
        if self.counts_down {
            self.top + offset
        } else {
            self.bottom - offset
        }
    }

    /// Returns the x of the middle of the frame.
    fn centre(&self) -> f64 {
        (self.left + self.right) / 2.0
    }

    /// Adds one line of SVG.
    fn add(&mut self, line: std::fmt::Arguments) {
        _ = writeln!(self.svg, "{line}");
    }

    /// Draws a line for each tick, the labels of the vertical axis, and the frame.
    fn draw_grid(&mut self, y_label: &str) {
        let Self {
            left,
            right,
            top,
            bottom,
            ..
        } = *self;
        for tick in self.x_ticks() {
            let x = self.pixel_x(tick.value);
            self.add(format_args!(
                r##"<path d="M{x:.1} {top}V{bottom}" stroke="#e4e4e4"/>"##
            ));
        }
        let ticks = y_ticks(self.y, bottom - top);
        for Tick { value, label } in &ticks {
            let y = self.pixel_y(*value);
            let label_end = left - 7.0;
            let baseline = y + BASELINE_OFFSET;
            self.add(format_args!(
                "<path d=\"M{left:.1} {y:.1}H{right:.1}\" stroke=\"#e4e4e4\"/>\
                 <text x=\"{label_end:.1}\" y=\"{baseline:.1}\" text-anchor=\"end\">{label}</text>"
            ));
        }
        self.add(format_args!(
            "<path d=\"M{left:.1} {top}H{right:.1}V{bottom}H{left:.1}Z\" fill=\"none\" \
             stroke=\"#555\"/>"
        ));
        let (x, y) = (left - widest_label(&ticks) - 26.0, top.midpoint(bottom));
        let room = (bottom - top) / LETTER_WIDTH;
        let y_label = escaped(y_label, MAX_VERTICAL_TEXT.min(room as usize));
        self.add(format_args!(
            r#"<text transform="translate({x:.1} {y}) rotate(-90)">{y_label}</text>"#
        ));
    }

    fn x_ticks(&self) -> Vec<Tick> {
        let tick_width = widest_label(&self.x.ticks(MAX_X_TICKS)) + X_TICK_GAP;
        self.x
            .ticks(((self.right - self.left) / tick_width).clamp(2.0, MAX_X_TICKS))
    }

    /// Labels the horizontal axis below the current frame, and ends the picture there.
    fn finish(mut self, title: &str, x_label: &str) -> Picture {
        for Tick { value, label } in self.x_ticks() {
            let (x, baseline) = (self.pixel_x(value), self.bottom + 19.0);
            self.add(format_args!(
                r#"<text x="{x:.1}" y="{baseline}">{label}</text>"#
            ));
        }
        let height = self.bottom + BOTTOM_MARGIN;
        let (centre, baseline) = (self.centre(), height - 12.0);
        let [title, x_label] = [title, x_label].map(|text| escaped(text, MAX_HORIZONTAL_TEXT));
        let svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height}\" \
             viewBox=\"0 0 {WIDTH} {height}\" font-family=\"sans-serif\" font-size=\"13\" \
             text-anchor=\"middle\" fill=\"#222\">\n\
             <title>{title}</title>\n\
             <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n\
             <text x=\"{centre:.1}\" y=\"28\" font-size=\"17\">{title}</text>\n\
             {}<text x=\"{centre:.1}\" y=\"{baseline}\">{x_label}</text>\n</svg>\n",
            self.svg
        );
        Picture { svg, height }
    }
}

/// Returns the ticks for a vertical axis of this height.
fn y_ticks(axis: Axis, height: f64) -> Vec<Tick> {
    axis.ticks((height / Y_TICK_GAP).max(5.0))
}

/// Returns the approximate width of the longest label.
fn widest_label(ticks: &[Tick]) -> f64 {
    let letters = ticks.iter().map(|tick| tick.label.len()).max().unwrap_or(0);
    letters as f64 * LETTER_WIDTH
}

/// Escapes `text` for XML. If it is wider than `max_width` letters, it is cut off with an ellipsis.
fn escaped(text: &str, max_width: usize) -> String {
    let is_too_wide = text.width() > max_width;
    let mut out = String::new();
    let mut width = 0;
    for c in text.chars() {
        width += c.width().unwrap_or(1);
        if is_too_wide && width >= max_width {
            return out + "…";
        }
        match c {
            '<' => out += "&lt;",
            '>' => out += "&gt;",
            '&' => out += "&amp;",
            '"' => out += "&quot;",
            // XML allows neither these two characters nor most control characters.
            '\u{fffe}' | '\u{ffff}' => out.push('\u{fffd}'),
            _ if c.is_control() => out.push(' '),
            _ => out.push(c),
        }
    }
    out
}
