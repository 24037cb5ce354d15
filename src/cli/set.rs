//! Applies `--set` to the statements of a file of formulas.
//!
//! A setting replaces the file's own definition before any statement runs, so that statements that
//! run only once, such as `:=`, see the new value too.

use hashbrown::HashMap;

use super::output::{report, report_warnings};
use super::{Failure, Outcome};
use crate::error::{Error, ErrorKind, Warning, nearest};
use crate::model::{Model, WHOLE_LIST, split_path};
use crate::notation::{Form, NodeKind, Statement, Symbol, Symbols, Word};
use crate::source::Source;

/// The paths of blocks are tracked only below this depth. Deeper blocks are refused when they run.
const MAX_BLOCK_DEPTH: usize = 1000;

/// Applies the setting `text`, which has the form `NAME=EXPR`, to `statements`.
pub(super) fn in_formulas(
    text: &str,
    model: &mut Model,
    statements: &mut Vec<Statement>,
) -> Outcome {
    let setting = parse_setting(model, text, statements)?;
    if let Some(warning) = misspelling(&setting, statements, model.symbols()) {
        report(&warning);
    }
    apply(setting, statements).map_err(|reason| {
        Error::new(ErrorKind::Name, format!("`--set {text}` {reason}"))
            .with_hint("write the full path of a variable, as in `--set Dial.Radius=5`")
            .into()
    })
}

/// Parses the text of a setting into one definition.
fn parse_setting(model: &mut Model, text: &str, statements: &[Statement]) -> Outcome<Form> {
    let malformed = || {
        Failure::Usage(format!(
            "--set takes NAME=EXPR, as in --set x=1, not `{text}`"
        ))
    };
    let (name, formula) = text
        .split_once('=')
        .filter(|(name, _)| !name.trim().is_empty())
        .ok_or_else(malformed)?;
    // On the command line, a name such as `Speed (m/s)` or a path such as `balls.2` needs no
    // backticks. They are added here if the left side does not parse without them.
    let quoted_name = in_backticks(name.trim(), statements, model.symbols());
    let mut parse = |text: &str| model.load(&Source::new("--set", text));
    let name_parses = parse(&format!("{name}=0")).is_ok_and(|parsed| is_one_definition(&parsed));
    let parsed = if name_parses {
        parse(text)
    } else {
        parse(&format!("{quoted_name}={formula}"))
    };
    let mut parsed = parsed.map_err(Failure::Input)?;
    if !is_one_definition(&parsed) {
        return Err(malformed());
    }
    report_warnings(model);
    Ok(parsed.remove(0).form)
}

fn is_one_definition(statements: &[Statement]) -> bool {
    let [only] = statements else {
        return false;
    };
    matches!(
        only.form,
        Form::Formula { .. } | Form::Value { .. } | Form::Function { .. }
    )
}

/// Puts `name` in backticks. If it is a path that starts at an object of the file, each of its
/// steps gets backticks of its own.
fn in_backticks(name: &str, statements: &[Statement], symbols: &Symbols) -> String {
    let is_object = |name: &str| {
        statements.iter().any(|statement| match &statement.form {
            Form::Object { path, .. } => path.iter().any(|word| symbols.text(word.symbol) == name),
            _ => false,
        })
    };
    let steps = match split_path(name) {
        Ok(steps) if is_object(&steps[0]) => steps,
        _ => vec![name.into()],
    };
    let quoted: Vec<String> = steps
        .iter()
        .map(|step| format!("`{}`", step.replace('`', "``")))
        .collect();
    quoted.join(".")
}

/// Returns a warning if the statements neither define nor use the name that is set, but define one
/// much like it.
fn misspelling(setting: &Form, statements: &[Statement], symbols: &Symbols) -> Option<Warning> {
    let Form::Formula { path, formula } = setting else {
        return None;
    };
    let name = path.last()?.symbol;
    let defined: Vec<Symbol> = statements
        .iter()
        .filter_map(|statement| Target::of(&statement.form)?.path.last().copied())
        .collect();
    if defined.contains(&name)
        || statements
            .iter()
            .any(|statement| uses(&statement.form, name))
    {
        return None;
    }
    if let Some((list, _)) = symbols.text(name).split_once('[')
        && symbols
            .find(list)
            .is_some_and(|list| defined.contains(&list))
    {
        let message = "this sets no item of a list, and has no effect";
        return Some(Warning::new(
            message.into(),
            WHOLE_LIST.into(),
            formula.target_location(),
        ));
    }
    let name = symbols.text(name);
    let similar = nearest(name, defined.iter().map(|&symbol| symbols.text(symbol)))?;
    Some(Warning::new(
        format!("`{name}` is a new variable, which nothing reads"),
        format!("did you mean `{similar}`?"),
        formula.target_location(),
    ))
}

/// Returns true if the expression of a statement has `name` in it.
fn uses(form: &Form, name: Symbol) -> bool {
    let expression = match form {
        Form::Formula { formula, .. } | Form::Value { formula, .. } => formula,
        Form::Function { body, .. } => body,
        Form::Bare(expression) => expression,
        _ => return false,
    };
    expression.nodes.iter().any(|node| match node.kind {
        NodeKind::Name(used) | NodeKind::Member(used) | NodeKind::Key(used) => used == name,
        _ => false,
    })
}

/// The variable, function or object that a statement defines.
struct Target {
    /// The path as the statement writes it, without the blocks around the statement.
    path: Vec<Symbol>,
    /// The number of parameters of a function. It is `None` for anything else.
    arity: Option<usize>,
}

impl Target {
    /// Returns the target of a statement, or `None` if the statement defines nothing.
    fn of(form: &Form) -> Option<Self> {
        let (path, arity) = match form {
            Form::Formula { path, .. } | Form::Value { path, .. } | Form::Object { path, .. } => {
                (path, None)
            }
            Form::Function {
                path, parameters, ..
            } => (path, Some(parameters.len())),
            _ => return None,
        };
        let path = path.iter().map(|word| word.symbol).collect();
        Some(Self { path, arity })
    }
}

/// A definition that a setting may be meant to replace.
struct Candidate {
    /// The position of the statement in the file.
    index: usize,
    /// The path of its target, including the blocks around the statement.
    path: Vec<Symbol>,
}

/// Puts `setting` in the place of the first definition of its name, and drops the others. If the
/// file does not define the name, the setting is inserted.
///
/// As in a formula, the setting's path may leave out objects at its start where only one can be
/// meant. An error is the end of a sentence that starts with the setting.
fn apply(setting: Form, statements: &mut Vec<Statement>) -> Result<(), &'static str> {
    let Some(target) = Target::of(&setting) else {
        return Ok(());
    };
    let candidates = candidates(&target, statements)?;
    let closest = candidates
        .iter()
        .map(|candidate| &candidate.path)
        .min_by_key(|path| path.len().abs_diff(target.path.len()));
    let Some(closest) = closest else {
        let position = insertion_point(&target, statements);
        statements.insert(
            position,
            Statement {
                block: None,
                form: setting,
            },
        );
        return Ok(());
    };
    let is_rival = |other: &Candidate| other.path.len() == closest.len() && other.path != *closest;
    if candidates.iter().any(is_rival) {
        return Err("is ambiguous: several objects have that name");
    }
    let mut replaced = candidates
        .iter()
        .filter(|candidate| is_same_variable(&candidate.path, closest))
        .map(|candidate| candidate.index)
        .peekable();
    if let Some(first) = replaced.next() {
        statements[first].form = with_path_of(setting, &statements[first].form);
    }
    let mut index = 0;
    statements.retain(|_| {
        let is_replaced = replaced.next_if_eq(&index).is_some();
        index += 1;
        !is_replaced
    });
    Ok(())
}

/// Returns the definitions whose paths fit `wanted`, in the order of the file. Fails if `wanted` is
/// an object.
fn candidates(wanted: &Target, statements: &[Statement]) -> Result<Vec<Candidate>, &'static str> {
    let mut block_paths = HashMap::<u32, Vec<Symbol>>::new();
    let mut candidates = Vec::new();
    for (index, statement) in statements.iter().enumerate() {
        let Some(target) = Target::of(&statement.form) else {
            continue;
        };
        let block_path = statement.block.and_then(|block| block_paths.get(&block.0));
        let mut path = block_path.cloned().unwrap_or_default();
        path.extend(target.path);
        if let Form::Object { opens, .. } = statement.form {
            if path == wanted.path && wanted.arity.is_none() {
                return Err("names an object, which has no value of its own");
            }
            if path.len() < MAX_BLOCK_DEPTH {
                block_paths.insert(opens.0, path);
            }
        } else if target.arity == wanted.arity
            && (path.ends_with(&wanted.path) || (path.len() > 1 && wanted.path.ends_with(&path)))
        {
            candidates.push(Candidate { index, path });
        }
    }
    Ok(candidates)
}

/// Returns true if two paths name one variable. A path through an object may leave out the objects
/// before that one, but a single name always stands for a variable at the top level.
fn is_same_variable(a: &[Symbol], b: &[Symbol]) -> bool {
    a == b || (a.len() > 1 && b.len() > 1 && (a.ends_with(b) || b.ends_with(a)))
}

/// Returns the position for a setting that replaces nothing. That is the start of the file, unless
/// its path leads through a pointer of a tree. Then it goes after that tree, where the pointer is
/// defined.
fn insertion_point(target: &Target, statements: &[Statement]) -> usize {
    let is_pointer_on_path = |statement: &Statement| match &statement.form {
        Form::Formula { path, formula } => {
            formula.alias.is_some() && target.path.contains(&path[0].symbol)
        }
        _ => false,
    };
    let Some(pointer) = statements.iter().position(is_pointer_on_path) else {
        return 0;
    };
    let rest_of_tree = statements[pointer..]
        .iter()
        .take_while(|statement| is_from_tree(&statement.form));
    pointer + rest_of_tree.count()
}

/// Returns true if a statement may come from a tree. An object does not record its notation, so
/// every object counts.
fn is_from_tree(form: &Form) -> bool {
    match form {
        Form::Formula { formula, .. } | Form::Function { body: formula, .. } => {
            formula.is_from_tree
        }
        _ => matches!(form, Form::Object { .. }),
    }
}

/// Gives `setting` the path of the definition that it replaces, so that it fits into that
/// definition's block.
fn with_path_of(mut setting: Form, replaced: &Form) -> Form {
    if let Form::Formula { path, .. } | Form::Value { path, .. } | Form::Function { path, .. } =
        &mut setting
        && let Form::Formula { path: old, .. }
        | Form::Value { path: old, .. }
        | Form::Function { path: old, .. } = replaced
    {
        // The spans of the new words must point into the text of the setting, not of the file.
        let span = path[path.len() - 1].span;
        *path = old.iter().map(|word| Word { span, ..*word }).collect();
    }
    setting
}
