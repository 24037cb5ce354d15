//! `impel sim`: moves a model through time, and writes its states as CSV or draws them.

mod recorder;
mod schedule;

use std::path::{Path, PathBuf};

use clap::Args;
use recorder::Recorder;

use super::arguments::{Common, names};
use super::output::{Output, report};
use super::{Failure, Outcome, open};
use crate::model::Model;
use crate::run::{self, Journey, Picture, Rows};
use crate::sim::{Method, Statistics};

/// The exit status by which shells know that Ctrl-C ended a process: 128 plus SIGINT.
const INTERRUPTED_STATUS: i32 = 130;

#[derive(Args)]
pub(super) struct Sim {
    /// `-` is standard input
    file: PathBuf,
    #[command(flatten)]
    flags: Flags,
}

/// The flags of a run, which the prompt takes too.
#[derive(Args, Clone)]
pub(super) struct Flags {
    /// The time at which the run ends; a formula such as 2*pi will do
    #[arg(
        long,
        value_name = "T",
        allow_hyphen_values = true,
        required_unless_present = "at"
    )]
    pub until: Option<String>,
    /// Write rows at just these times; a list such as 0..10 will do
    #[arg(long, value_name = "A,B", allow_hyphen_values = true)]
    pub at: Option<String>,
    /// The time between rows, and the length of a fixed step [default: the file's `dt`]
    #[arg(long, value_name = "H", allow_hyphen_values = true)]
    pub dt: Option<String>,
    /// How the states with a `der` rule are advanced [default: auto, or rk4 if only a step is
    /// given]
    #[arg(long, value_enum)]
    method: Option<Method>,
    /// The error that a step may make, as a share of each state [default: 1e-6]
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    rtol: Option<f64>,
    /// The error that a step may make in a state that is near 0 [default: 1e-9]
    #[arg(long, value_name = "A", allow_hyphen_values = true)]
    atol: Option<f64>,
    /// The longest step that an adaptive method may take
    #[arg(long, value_name = "H", allow_hyphen_values = true)]
    longest_step: Option<f64>,
    /// Print the counts of steps and evaluations to standard error
    #[arg(long)]
    stats: bool,
    /// Write only every Nth row, and the last
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    every: u64,
    /// The variables to write, in place of the states
    #[arg(long, value_name = "A,B")]
    print: Vec<String>,
    /// Write the rows to this file
    #[arg(long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Draw the printed values over time
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
    /// Draw them against this variable or coordinate, in place of time
    #[arg(long, value_name = "X", requires = "plot")]
    against: Option<String>,
    /// Draw each printed vector or point as its path in the plane of x and y
    #[arg(long, requires = "plot", conflicts_with = "against")]
    paths: bool,
    /// Make the horizontal axis logarithmic
    #[arg(long, requires = "plot", conflicts_with = "paths")]
    log_x: bool,
    /// Make the vertical axis logarithmic
    #[arg(long, requires = "plot", conflicts_with = "paths")]
    log_y: bool,
    /// The title of the plot, in place of the file's name
    #[arg(long, requires = "plot")]
    title: Option<String>,
}

/// Runs the simulation of a file.
pub(super) fn sim(Sim { file, flags }: &Sim, common: &Common) -> Outcome {
    check_paths(Some(file), flags)?;
    let model = open::file(file, common)?.define()?;
    stop_on_ctrl_c(&model);
    // Standard input has no name.
    let name = file.file_stem().filter(|&stem| stem != "-");
    simulate(
        model,
        flags,
        &name.unwrap_or_default().to_string_lossy(),
        true,
    )
}

/// Runs the simulation of a model, which has a `name` for its plot. It writes the plot that the
/// flags ask for, and the rows if it `writes_rows`.
pub(super) fn simulate(model: Model, flags: &Flags, name: &str, writes_rows: bool) -> Outcome {
    let (mut simulation, schedule) = schedule::start(flags, model)?;
    let fixed_steps = match schedule.rows {
        Rows::Grid(steps) if !simulation.method().is_adaptive() => Some(steps),
        _ => None,
    };
    let limits = &simulation.options().limits;
    let budget = limits.step_budget();
    // An event may stop the run before it has used up its budget.
    if let Some(steps) = fixed_steps.filter(|&steps| steps > budget && !simulation.has_events()) {
        let hint = format!("this run takes {steps} steps");
        return Err(limits.why_stopped(false).with_hint(hint).into());
    }

    let chosen = names(&flags.print).into_iter().map(str::to_owned).collect();
    let printed = run::printed(&mut simulation, chosen, flags.against.as_deref())?;
    let shown: Vec<_> = printed.iter().map(|variable| &variable.shown).collect();
    let header = run::header(shown.iter().copied());
    let mut plot = None;
    let mut plot_file = None;
    if let Some(path) = &flags.plot {
        let picture = Picture {
            title: flags.title.as_deref().unwrap_or(name).into(),
            against: flags.against.clone(),
            paths: flags.paths,
            log_x: flags.log_x,
            log_y: flags.log_y,
        };
        plot = Some(picture.figure(&shown).map_err(schedule::of_flags)?);
        plot_file = Some(Output::open(Some(path))?);
    }
    let out = writes_rows
        .then(|| Output::open(flags.output.as_deref()))
        .transpose()?;

    let mut recorder = Recorder::new(schedule.until, printed, out, plot);
    recorder.write_header(&header)?;
    let mut journey = Journey::new(&mut simulation, &schedule, &mut recorder);
    journey.budget = budget;
    // The rows before an error in the model are worth having, so the files are finished first.
    let model_result = match journey.run() {
        Err(failure @ Failure::Input(_)) => Err(failure),
        other => Ok(other?),
    };
    recorder.progress.finish_and_clear();
    let is_short = !simulation.has_stopped() && !simulation.has_reached(schedule.until);
    if let Some(steps) = fixed_steps.filter(|_| is_short && model_result.is_ok()) {
        report(&schedule::stops_short(
            schedule.start,
            simulation.time(),
            schedule.until,
            steps,
        ));
    }
    if flags.stats {
        report(&describe(simulation.statistics()));
    }
    if let (Some(plot), Some(mut file)) = (&recorder.plot, plot_file) {
        file.bytes(plot.to_svg().as_bytes())?;
        file.finish()?;
    }
    let write_result = recorder.finish();
    model_result?;
    write_result
}

/// Returns the counts for `--stats`, one on each line.
fn describe(counts: Statistics) -> String {
    let lines = [
        ("steps", counts.steps),
        ("stiff steps", counts.stiff_steps),
        ("rejected steps", counts.rejected_steps),
        ("evaluations", counts.evaluations),
        ("Jacobians", counts.jacobians),
        ("factorisations", counts.factorisations),
        ("events", counts.events),
    ];
    lines
        .map(|(name, count)| format!("{name}: {count}"))
        .join("\n")
}

/// Refuses paths that would overwrite the model or each other, and a plot that is not named as SVG.
pub(super) fn check_paths(model: Option<&PathBuf>, flags: &Flags) -> Outcome {
    let paths = [model, flags.output.as_ref(), flags.plot.as_ref()];
    let mut files = Vec::new();
    for file in paths
        .into_iter()
        .flatten()
        .filter_map(|path| regular_file(path))
    {
        if files.contains(&file) {
            return Err(Failure::Usage(
                "the model, --output and --plot must be different files".into(),
            ));
        }
        files.push(file);
    }
    match flags.plot.as_ref().and_then(|path| path.extension()) {
        Some(extension) if !extension.eq_ignore_ascii_case("svg") => Err(Failure::Usage(
            "--plot writes SVG, so its file ends in .svg".into(),
        )),
        _ => Ok(()),
    }
}

/// Returns the absolute path of a regular file, which need not exist yet. Returns `None` for `-`
/// and for devices, which may be named more than once.
fn regular_file(path: &Path) -> Option<PathBuf> {
    let is_new = !path.exists() && path.as_os_str() != "-";
    if !path.is_file() && !is_new {
        return None;
    }
    path.canonicalize()
        .or_else(|_| std::path::absolute(path))
        .ok()
}

/// Makes Ctrl-C interrupt the simulation. A second Ctrl-C ends the process, because a run that is
/// blocked on writing its output never notices the first.
fn stop_on_ctrl_c(model: &Model) {
    let interrupt = model.options().interrupt.clone();
    // If no handler can be set, the run still works.
    _ = ctrlc::set_handler(move || {
        if interrupt.is_triggered() {
            std::process::exit(INTERRUPTED_STATUS);
        }
        interrupt.trigger();
    });
}
