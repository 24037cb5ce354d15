//! Decides which columns of a run are drawn, and against what.

use super::columns::{Shown, header};
use super::plot::{Figure, HeatMap, Layout, Plot, Scale, Series, TIME_COLUMN};
use crate::error::{Error, ErrorKind, Result, list_in_words};

/// A list with more items than this is long, and is not drawn as a curve for each number.
const MOST_CURVES: usize = 12;

/// The choices for the picture of a run.
#[derive(Default)]
pub struct Picture {
    pub title: String,
    /// The column on the horizontal axis, in place of the time.
    pub against: Option<String>,
    /// Set if each vector or point is drawn as its path.
    pub paths: bool,
    pub log_x: bool,
    pub log_y: bool,
}

impl Picture {
    /// Returns the figure for these variables, with no rows in it yet.
    ///
    /// # Errors
    /// Fails with [`ErrorKind::Usage`] if the choices leave nothing to draw.
    pub fn figure(&self, shown: &[&Shown]) -> Result<Figure> {
        let header = header(shown.iter().copied());
        let is_chosen = self.paths || self.against.is_some();
        let scale = |is_logarithmic| {
            if is_logarithmic {
                Scale::Logarithmic
            } else {
                Scale::Linear
            }
        };
        let scales = [self.log_x, self.log_y].map(scale);
        let mut numbers = Vec::new();
        let mut paths = Vec::new();
        let mut maps = Vec::new();
        let mut first_column = TIME_COLUMN + 1;
        for variable in shown {
            let columns = first_column..first_column + variable.column_count();
            first_column = columns.end;
            let array = variable.array();
            let width = array.map_or(variable.first.ty().width(), |array| array.element().width());
            let is_long = !is_chosen && columns.len() > MOST_CURVES * width && array.is_some();
            if width > 1 && (self.paths || is_long) {
                paths.extend(columns.step_by(width).map(|column| {
                    Series {
                        name: header[column]
                            .strip_suffix(".x")
                            .unwrap_or_default()
                            .to_owned(),
                        column,
                    }
                }));
            } else if let Some(array) = array.filter(|_| is_long) {
                maps.push(HeatMap::new(
                    variable.name.clone(),
                    columns,
                    array,
                    scales[0],
                ));
            } else if width > 0 {
                numbers.extend(columns.map(|column| Series {
                    name: header[column].clone(),
                    column,
                }));
            }
        }
        let mut layouts = Vec::new();
        if self.paths && paths.is_empty() {
            return Err(nothing_to_draw("a vector or a point"));
        }
        if !self.paths && (!numbers.is_empty() || (paths.is_empty() && maps.is_empty())) {
            layouts.push(curves_against(
                self.against.as_deref().unwrap_or("time"),
                numbers,
            )?);
        }
        if !paths.is_empty() {
            layouts.push(Layout::Paths(paths));
        }
        let plots = layouts
            .into_iter()
            .map(|layout| Plot::new(layout, scales))
            .collect();
        Ok(Figure::new(self.title.clone(), plots, maps))
    }
}

/// Returns the layout that draws `curves` against time, or against the one called `against`.
fn curves_against(against: &str, mut curves: Vec<Series>) -> Result<Layout> {
    // A coordinate may be written in either letter case, as `p.x` or `p.X`.
    let is_named = |series: &Series| {
        series.name == against
            || (series.name.contains('.') && series.name.eq_ignore_ascii_case(against))
    };
    let horizontal = if against == "time" {
        Series {
            name: against.into(),
            column: TIME_COLUMN,
        }
    } else if let Some(position) = curves.iter().position(is_named) {
        curves.remove(position)
    } else {
        let known: Vec<String> = curves
            .iter()
            .take(MOST_CURVES)
            .map(|curve| format!("`{}`", curve.name))
            .collect();
        let known = list_in_words(&known, "or");
        return Err(Error::new(
            ErrorKind::Usage,
            format!("--against takes a number, such as {known}, and `{against}` is none"),
        ));
    };
    if curves.is_empty() {
        return Err(nothing_to_draw("a number"));
    }
    Ok(Layout::Against { horizontal, curves })
}

fn nothing_to_draw(wanted: &str) -> Error {
    Error::new(
        ErrorKind::Usage,
        format!("there is nothing to draw: --print {wanted}"),
    )
}
