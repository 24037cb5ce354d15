//! Draws the rows of a simulation as an SVG plot.
//!
//! Each curve is thinned as its rows arrive, so a plot takes the same memory however long the run
//! is. A curve over time is thinned by `envelope`, and any other by `trail`.

mod axis;
mod envelope;
mod heat;
mod panels;
mod svg;
mod trail;

pub(super) use axis::Scale;
use envelope::Envelope;
pub(super) use heat::HeatMap;
use trail::Trail;

/// The column of a row that holds the time.
pub(super) const TIME_COLUMN: usize = 0;

/// A position in the units of the data, indexed by [`X`] and [`Y`].
type Point = [f64; 2];

const X: usize = 0;
const Y: usize = 1;

/// A named column of the rows.
pub(super) struct Series {
    pub name: String,
    pub column: usize,
}

/// The choice of the columns that are drawn.
pub(super) enum Layout {
    /// Each of `curves` is drawn against `horizontal`, which is usually the time.
    Against {
        horizontal: Series,
        curves: Vec<Series>,
    },
    /// Each series is a path with x in its column and y in the next. Both axes have one scale.
    Paths(Vec<Series>),
}

/// The points that are kept of a curve.
enum Thinned {
    Envelope(Envelope),
    Trail(Trail),
}

struct Curve {
    name: String,
    /// The columns that give x and y.
    columns: [usize; 2],
    points: Thinned,
}

impl Curve {
    fn new(name: String, columns: [usize; 2]) -> Self {
        let points = if columns[X] == TIME_COLUMN {
            Thinned::Envelope(Envelope::default())
        } else {
            Thinned::Trail(Trail::default())
        };
        Self {
            name,
            columns,
            points,
        }
    }

    /// Returns the unbroken pieces of the curve.
    fn lines(&self) -> Vec<Vec<Point>> {
        match &self.points {
            Thinned::Envelope(envelope) => envelope.lines(),
            Thinned::Trail(trail) => trail.lines(),
        }
    }
}

/// A plot that is built up row by row.
pub(super) struct Plot {
    scales: [Scale; 2],
    x_label: String,
    /// True if one unit is to have the same length on both axes.
    has_equal_scales: bool,
    curves: Vec<Curve>,
}

impl Plot {
    pub fn new(layout: Layout, scales: [Scale; 2]) -> Self {
        match layout {
            Layout::Against { horizontal, curves } => {
                let curves = curves
                    .into_iter()
                    .map(|series| Curve::new(series.name, [horizontal.column, series.column]))
                    .collect();
                Self {
                    scales,
                    x_label: horizontal.name,
                    has_equal_scales: false,
                    curves,
                }
            }
            Layout::Paths(paths) => Self {
                scales: [Scale::Linear; 2],
                x_label: "x".into(),
                has_equal_scales: true,
                curves: paths
                    .into_iter()
                    .map(|Series { name, column }| Curve::new(name, [column, column + 1]))
                    .collect(),
            },
        }
    }

    fn is_over_time(&self) -> bool {
        self.curves
            .iter()
            .all(|curve| curve.columns[X] == TIME_COLUMN)
    }

    /// Adds a point from `row` to each curve. A point that is not finite leaves a gap.
    pub fn add(&mut self, row: &[f64]) {
        for curve in &mut self.curves {
            let point = [X, Y].map(|axis| self.scales[axis].position(row[curve.columns[axis]]));
            let point = point.iter().all(|value| value.is_finite()).then_some(point);
            match &mut curve.points {
                Thinned::Envelope(envelope) => envelope.add(point),
                Thinned::Trail(trail) => trail.add(point),
            }
        }
    }
}

/// Plots and heat maps, one below the other.
pub struct Figure {
    title: String,
    plots: Vec<Plot>,
    maps: Vec<HeatMap>,
    /// The times of events, which are thinned as they arrive.
    events: Vec<f64>,
}

impl Figure {
    pub(super) fn new(title: String, plots: Vec<Plot>, maps: Vec<HeatMap>) -> Self {
        Self {
            title,
            plots,
            maps,
            events: Vec::new(),
        }
    }

    /// Adds a row, which has the time and then the columns of the variables.
    pub fn add(&mut self, row: &[f64]) {
        self.plots.iter_mut().for_each(|plot| plot.add(row));
        self.maps.iter_mut().for_each(|map| map.add(row));
    }

    pub fn mark_event(&mut self, time: f64) {
        const MOST_EVENTS: usize = 1 << 13;
        self.events.push(time);
        if self.events.len() > MOST_EVENTS {
            // This gap is less than a pixel, and at most half of the events can keep it.
            let gap = (time - self.events[0]) / (MOST_EVENTS / 2) as f64;
            self.events
                .dedup_by(|later, earlier| *later - *earlier <= gap);
        }
    }

    /// Returns the text of the SVG file.
    pub fn to_svg(&self) -> String {
        let maps = self
            .maps
            .iter()
            .map(|map| svg::heat::draw(map, &self.title));
        let plots = self
            .plots
            .iter()
            .map(|plot| svg::curves::draw(plot, &self.title, &self.events));
        svg::stacked(maps.chain(plots).collect())
    }
}
