//! Decides from the flags which columns of a run are drawn, and against what.

use super::Sim;
use super::columns::Printed;
use crate::cli::plot::{Figure, HeatMap, Layout, Plot, Scale, Series, TIME_COLUMN};
use crate::cli::{Failure, Outcome};
use crate::error::list_in_words;

/// A list with more items than this is long, and is not drawn as a curve for each number.
const MOST_CURVES: usize = 12;

/// Returns the figure that the flags ask for, with no rows in it yet.
pub(super) fn empty_plot(
    arguments: &Sim,
    header: &[String],
    printed: &[Printed],
) -> Outcome<Figure> {
    let is_chosen = arguments.paths || arguments.against.is_some();
    let scale = |is_logarithmic| {
        if is_logarithmic {
            Scale::Logarithmic
        } else {
            Scale::Linear
        }
    };
    let scales = [arguments.log_x, arguments.log_y].map(scale);
    let mut numbers = Vec::new();
    let mut paths = Vec::new();
    let mut maps = Vec::new();
    let mut first_column = TIME_COLUMN + 1;
    for variable in printed {
        let columns = first_column..first_column + variable.column_count();
        first_column = columns.end;
        let array = variable.array();
        let width = array.map_or(variable.first.ty().width(), |array| array.element().width());
        let is_long = !is_chosen && columns.len() > MOST_CURVES * width && array.is_some();
        if width > 1 && (arguments.paths || is_long) {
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
    if arguments.paths && paths.is_empty() {
        return Err(nothing_to_draw("a vector or a point"));
    }
    if !arguments.paths && (!numbers.is_empty() || (paths.is_empty() && maps.is_empty())) {
        layouts.push(curves_against(
            arguments.against.as_deref().unwrap_or("time"),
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
    Ok(Figure::new(title(arguments), plots, maps))
}

/// Returns the layout that draws `curves` against time, or against the one called `against`.
fn curves_against(against: &str, mut curves: Vec<Series>) -> Outcome<Layout> {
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
        return Err(Failure::Usage(format!(
            "--against takes a number, such as {known}, and `{against}` is none"
        )));
    };
    if curves.is_empty() {
        return Err(nothing_to_draw("a number"));
    }
    Ok(Layout::Against { horizontal, curves })
}

fn nothing_to_draw(wanted: &str) -> Failure {
    Failure::Usage(format!("there is nothing to draw: --print {wanted}"))
}

/// Returns the `--title`, or else the name of the model's file. Standard input has no name.
fn title(arguments: &Sim) -> String {
    if let Some(title) = &arguments.title {
        return title.clone();
    }
    let stem = arguments.file.file_stem().filter(|&stem| stem != "-");
    stem.unwrap_or_default().to_string_lossy().into_owned()
}
