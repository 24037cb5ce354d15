//! Measures Impel beside C and other expression engines. The program prints one Markdown table from
//! one run, and fails if the answers of the engines disagree.

// What the parts share.
mod answers;
mod child;
mod engines;
mod expression;
mod random;
mod report;
mod rk4;
mod suite;
mod timing;

// The parts, each of which can run alone.
mod binding;
mod columns;
mod fallback;
mod graph;
mod grid;
mod growth;
mod parts;
mod scaling;
mod scripts;
mod simulation;
mod single;
mod solvers;
mod table;
mod ticks;
mod trees;

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Parser, ValueEnum};
use suite::Suite;

const GEAR: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples/shape.impel");

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// One formula at a time, and the times to its first answer and to native code
    Single,
    /// A graph of 10,000 formulas
    Graph,
    /// Partial updates, redefinitions, and loading large models
    Scaling,
    /// Text formulas and host functions
    Fallback,
    /// Formulas over columns
    Columns,
    /// A model over a grid, and two threads against one
    Grid,
    /// `impel table`
    Table,
    /// RK4, gradients and ensembles
    Simulation,
    /// Models of many like parts; Numba is measured if `$PYTHON` or `python3` has it
    Parts,
    /// The adaptive methods; this part needs SUNDIALS and KLU
    Solvers,
    /// Models at one size and at ten times that size
    Growth,
    /// One round of a host's loop, and the longest pause to compile
    Ticks,
    /// Scripts; this part needs `luajit`
    Scripts,
    /// The tree notation
    Trees,
    /// The C library
    Binding,
}

#[derive(Parser)]
struct Arguments {
    /// Files of expressions, in place of those in `expressions/`
    files: Vec<PathBuf>,
    /// Run only these parts
    #[arg(long, value_enum, value_delimiter = ',')]
    only: Vec<Part>,
    /// Take fewer samples, fewer expressions and smaller sizes, for rough figures
    #[arg(long)]
    quick: bool,
    /// The model whose `field` is computed over a grid of `x` and `y`
    #[arg(long, default_value = GEAR)]
    shape: PathBuf,
    /// A file of cases with published models, for the part `solvers`
    #[arg(long)]
    published: Option<PathBuf>,
    /// Also show the times of each expression in the part `single`
    #[arg(long)]
    each: bool,
}

fn main() -> Result<()> {
    if let Some(task) = child::task() {
        return run_child(&task);
    }
    let arguments = Arguments::parse();
    timing::set_quick(arguments.quick);
    let suites = if arguments.files.is_empty() {
        Suite::bundled()?
    } else {
        let files = arguments.files.iter();
        files.map(|path| Suite::read(path)).collect::<Result<_>>()?
    };
    report::header();
    for &part in Part::value_variants() {
        if arguments.only.is_empty() || arguments.only.contains(&part) {
            run(part, &suites, &arguments)?;
        }
    }
    Ok(())
}

fn run(part: Part, suites: &[Suite], arguments: &Arguments) -> Result<()> {
    match part {
        Part::Single => single::run(suites, arguments.each),
        Part::Graph => graph::run(),
        Part::Scaling => scaling::run(),
        Part::Fallback => fallback::run(),
        Part::Columns => columns::run(suites),
        Part::Grid => grid::run(&arguments.shape).and_then(|()| columns::threads()),
        Part::Table => table::run(),
        Part::Simulation => simulation::run(),
        Part::Parts => parts::run(),
        Part::Solvers => solvers::run(arguments.published.as_deref()),
        Part::Growth => growth::run(),
        Part::Ticks => ticks::run(),
        Part::Scripts => scripts::run(),
        Part::Trees => trees::run(),
        Part::Binding => binding::run(suites),
    }
}

/// Does the task of a child process: `table`, `simulate`, `grow`, or a count followed by what to do that
/// many of.
fn run_child(task: &str) -> Result<()> {
    match task {
        "table" => return table::run_command(),
        "simulate" => return parts::simulate(),
        "grow" => return growth::grow(),
        _ => {}
    }
    let (count, what) = task.split_once(' ').context("no such task")?;
    match what {
        "cycles" => scaling::compile_and_drop(count.parse()?),
        "like formulas" => parts::costs::like_formulas(count.parse()?),
        "states" => parts::costs::long_state(count.parse()?),
        order => scaling::load(count.parse()?, order),
    }
}
