//! Reads a file or a text into statements, with `--set` applied.

use std::path::Path;
use std::sync::Arc;

use hashbrown::HashMap;

use super::arguments::Common;
use super::output::report;
use super::{Failure, Outcome};
use crate::error::{Error, ErrorKind};
use crate::model::{Mode, Model, split_path};
use crate::options::Options;
use crate::source::{Language, Source, read_from, read_source};
use crate::syntax::{Form, Statement, Symbol};
use crate::tree::{Arena, Id};

/// An empty model, and the statements that are to run in it.
#[derive(Clone)]
pub(super) struct Opened {
    pub model: Model,
    pub statements: Vec<Statement>,
    pub is_tree: bool,
}

impl Opened {
    /// The model with all definitions, and no bare expression evaluated.
    pub fn define(mut self) -> Outcome<Model> {
        self.model.execute(&self.statements, &mut Mode::Define)?;
        Ok(self.model)
    }
}

pub(super) fn source(path: &Path, options: &Options) -> Outcome<Arc<Source>> {
    if path.as_os_str() == "-" {
        return Ok(read_from("<stdin>", std::io::stdin().lock(), &options.limits)?);
    }
    Ok(read_source(path, &options.limits)?)
}

pub(super) fn file(path: &Path, common: &Common) -> Outcome<Opened> {
    if common.language(path) == Language::Script {
        return Err(Failure::Usage(
            "this command takes formulas; those can call a script after `use \"file.imp\"`".into(),
        ));
    }
    match common.language(path) {
        Language::Tree if path.is_dir() => tree(common, |arena| arena.read(path)),
        language => in_language(&source(path, &common.options())?, language, common),
    }
}

fn in_language(source: &Arc<Source>, language: Language, common: &Common) -> Outcome<Opened> {
    if language == Language::Tree { tree(common, |arena| Ok(arena.parse(source))) } else { whole(source, common) }
}

fn tree(common: &Common, read: impl FnOnce(&mut Arena) -> Result<Id, Error>) -> Outcome<Opened> {
    let settings = common.set.iter().map(|text| {
        let wrong = || Failure::Usage(format!("--set takes PATH=VALUE, as in --set balls.1.mass=2, not `{text}`"));
        text.split_once('=')
            .and_then(|(path, value)| Some((split_path(path.trim().trim_start_matches('@')).ok()?, value)))
            .ok_or_else(wrong)
    });
    let (settings, mut model) = (settings.collect::<Outcome<Vec<_>>>()?, Model::with_options(common.options()));
    let statements = model.load_tree(|arena| {
        let root = read(arena)?;
        if arena.errors.is_empty() {
            settings.iter().try_for_each(|(path, value)| arena.set(root, path, value))?;
        }
        Ok(root)
    });
    model.warnings().iter().for_each(report);
    Ok(Opened { model, statements: statements.map_err(Failure::Input)?, is_tree: true })
}

pub(super) fn text(text: &str, common: &Common) -> Outcome<Opened> {
    in_language(&Source::new("<eval>", text), common.lang.unwrap_or(Language::Formula), common)
}

fn whole(source: &Arc<Source>, common: &Common) -> Outcome<Opened> {
    let (opened, errors) = what_parses(source, common)?;
    if errors.is_empty() { Ok(opened) } else { Err(Failure::Input(errors)) }
}

/// Reports the warnings, and returns the statements that could be read and the errors of the others.
pub(super) fn what_parses(source: &Arc<Source>, common: &Common) -> Outcome<(Opened, Vec<Error>)> {
    let mut model = Model::with_options(common.options());
    let (mut statements, errors) = model.load_what_parses(source);
    model.warnings().iter().for_each(report);
    for text in &common.set {
        let setting = setting(&mut model, text)?;
        if !apply(setting, &mut statements) {
            let error =
                Error::new(ErrorKind::Name, format!("`--set {text}` is ambiguous: several objects have that name"));
            return Err(error.with_hint("write the full path, as in `--set Dial.Radius=5`").into());
        }
    }
    Ok((Opened { model, statements, is_tree: false }, errors))
}

fn setting(model: &mut Model, text: &str) -> Outcome<Form> {
    let wrong = || Failure::Usage(format!("--set takes NAME=EXPR, as in --set x=1, not `{text}`"));
    let (name, formula) = text.split_once('=').filter(|(name, _)| !name.trim().is_empty()).ok_or_else(wrong)?;
    let mut load = |text: &str| model.load(&Source::new("--set", text));
    let defines = |statements: &Vec<Statement>| {
        matches!(
            statements[..],
            [Statement { form: Form::Formula { .. } | Form::Value { .. } | Form::Function { .. }, .. }]
        )
    };
    // A name such as `Speed (m/s)` needs no backticks here.
    let text = if load(&format!("{name}=0")).is_ok_and(|statements| defines(&statements)) {
        text.to_owned()
    } else {
        format!("`{}`={formula}", name.trim())
    };
    let mut statements = Some(load(&text).map_err(Failure::Input)?).filter(defines).ok_or_else(wrong)?;
    model.warnings().iter().for_each(report);
    Ok(statements.remove(0).form)
}

/// The path of what a statement defines, and for a function the number of its parameters.
fn target(form: &Form) -> Option<(Vec<Symbol>, Option<usize>)> {
    let (path, count) = match form {
        Form::Formula { path, .. } | Form::Value { path, .. } | Form::Object { path, .. } => (path, None),
        Form::Function { path, parameters, .. } => (path, Some(parameters.len())),
        _ => return None,
    };
    Some((path.iter().map(|word| word.symbol).collect(), count))
}

/// Puts `setting` in the place of the first definition of its name, and drops the others. As in a formula, its path may
/// leave out objects at the start where only one can be meant. A name that the file does not define is defined first.
/// Returns false if several can be meant.
fn apply(setting: Form, statements: &mut Vec<Statement>) -> bool {
    let Some((wanted, count)) = target(&setting) else { return true };
    let (mut blocks, mut matches) = (HashMap::<u32, Vec<Symbol>>::new(), Vec::new());
    for (index, statement) in statements.iter().enumerate() {
        let Some((path, own_count)) = target(&statement.form) else { continue };
        let full =
            [statement.block.and_then(|block| blocks.get(&block.0)).map_or(&[][..], |outer| outer), &path].concat();
        if let Form::Object { opens, .. } = statement.form {
            // Deeper blocks are refused when they run.
            blocks.extend((full.len() < 1000).then_some((opens.0, full)));
        } else if own_count == count && (full.ends_with(&wanted) || (full.len() > 1 && wanted.ends_with(&full))) {
            matches.push((index, full));
        }
    }
    let Some((_, nearest)) = matches.iter().min_by_key(|(_, path)| path.len().abs_diff(wanted.len())).cloned() else {
        statements.insert(0, Statement { block: None, form: setting });
        return true;
    };
    if matches.iter().any(|(_, path)| path.len() == nearest.len() && *path != nearest) {
        return false;
    }
    let is_same = |path: &[Symbol]| {
        path.ends_with(&nearest) && path.len() == nearest.len()
            || (nearest.len() > 1 && (path.ends_with(&nearest) || path.len() > 1 && nearest.ends_with(path)))
    };
    let mut replaced = matches.iter().filter(|(_, path)| is_same(path)).map(|&(index, _)| index).peekable();
    if let Some(first) = replaced.next() {
        statements[first].form = with_path_of(setting, &statements[first].form);
    }
    let mut indices = 0..;
    statements.retain(|_| indices.next().and_then(|index| replaced.next_if_eq(&index)).is_none());
    true
}

fn with_path_of(mut setting: Form, old: &Form) -> Form {
    if let (
        Form::Formula { path, .. } | Form::Value { path, .. } | Form::Function { path, .. },
        Form::Formula { path: old, .. } | Form::Value { path: old, .. } | Form::Function { path: old, .. },
    ) = (&mut setting, old)
    {
        // Its words are placed in the text of the setting.
        let span = path[path.len() - 1].span;
        *path = old.iter().map(|word| crate::syntax::Word { span, ..*word }).collect();
    }
    setting
}
