//! Matches the headings of a data file to the names in a model.

use hashbrown::{HashMap, HashSet};

use crate::builtins::CONSTANTS;
use crate::compile::check::VariableId;
use crate::error::{Error, ErrorKind, Result, excerpt, list_in_words};
use crate::model::Model;
use crate::notation::table::{Headings, Row};

/// A column, and the name in the model that it stands for.
pub(super) struct Binding {
    pub column: usize,
    pub name: String,
}

/// The names that columns can stand for.
///
/// A heading matches an input or an undefined name in any letter case. It replaces a formula or a
/// constant only if it is spelled exactly the same.
#[derive(Default)]
pub(super) struct Wanted {
    /// All of the names.
    exact: HashSet<String>,
    /// The names that have no value unless a column gives them one.
    needed: HashSet<String>,
    /// The names that match in any letter case, under their lower-case form.
    by_lower_case: HashMap<String, Vec<String>>,
}

impl Wanted {
    /// Collects the names of a model, except for those that one of the `--set` flags in `settings`
    /// has given a value.
    pub fn of(model: &mut Model, settings: &[String]) -> Self {
        let set_names: Vec<&str> = settings
            .iter()
            .filter_map(|setting| Some(setting.split('=').next()?.trim().trim_matches('`')))
            .collect();
        let id_of = |name: &str| model.lookup(name).ok().flatten();
        let set_ids: HashSet<VariableId> =
            set_names.iter().filter_map(|name| id_of(name)).collect();
        let mut wanted = Self::default();
        for variable in model
            .variables()
            .filter(|variable| !set_ids.contains(&variable.id))
        {
            let name = variable.name();
            // As in a formula, a property also goes by its last name if that can mean no other.
            if let Some((_, last)) = name.rsplit_once('.')
                && id_of(last) == Some(variable.id)
            {
                wanted.add(last.to_owned(), variable.is_input());
            }
            wanted.add(name, variable.is_input());
        }
        for (name, _) in model.undefined_variables() {
            wanted.needed.insert(name.clone());
            wanted.add(name, true);
        }
        for (name, _) in CONSTANTS.iter() {
            if model.has_seen(name) && !set_names.contains(name) {
                wanted.add(name.to_string(), false);
            }
        }
        wanted
    }

    fn add(&mut self, name: String, in_any_case: bool) {
        if in_any_case {
            self.by_lower_case
                .entry(name.to_lowercase())
                .or_default()
                .push(name.clone());
        }
        self.exact.insert(name);
    }

    /// Returns the names that a heading can mean. An exact match rules out all others.
    fn meanings(&self, heading: &str) -> &[String] {
        if let Some(name) = self.exact.get(heading) {
            return std::slice::from_ref(name);
        }
        self.by_lower_case
            .get(&heading.to_lowercase())
            .map_or(&[], Vec::as_slice)
    }

    /// Returns the columns of `header` that stand for names.
    ///
    /// # Errors
    ///
    /// Fails if two columns stand for one name, or one column could stand for several.
    pub fn bindings(&self, header: &Row, file: &str) -> Result<Vec<Binding>> {
        let headings: HashSet<&str> = header.cells().collect();
        let mut bindings = Vec::new();
        let mut column_of_name = HashMap::new();
        for (column, heading) in header.cells().enumerate() {
            let error = |message: String| {
                Error::new(ErrorKind::Name, message).in_cell(file, header.line, column + 1)
            };
            // A name that has a column in its own spelling needs no other.
            let meanings: Vec<&String> = self
                .meanings(heading)
                .iter()
                .filter(|name| *name == heading || !headings.contains(name.as_str()))
                .collect();
            match meanings[..] {
                [] => {}
                [name] => {
                    if let Some(other) = column_of_name.insert(name, column) {
                        let message = format!(
                            "columns {} and {} both stand for `{}`",
                            other + 1,
                            column + 1,
                            excerpt(name)
                        );
                        return Err(error(message).with_hint("rename one of them"));
                    }
                    bindings.push(Binding {
                        column,
                        name: name.clone(),
                    });
                }
                _ => {
                    let names: Vec<String> = meanings
                        .iter()
                        .map(|name| format!("`{}`", excerpt(name)))
                        .collect();
                    let message = format!(
                        "the column `{}` could stand for {}",
                        excerpt(heading),
                        list_in_words(&names, "or")
                    );
                    return Err(error(message).with_hint("spell it as the variable that is meant"));
                }
            }
        }
        Ok(bindings)
    }
}

impl Headings for Wanted {
    fn matches(&self, cell: &str) -> bool {
        !self.meanings(cell).is_empty()
    }

    fn needed_in(&self, row: &Row) -> usize {
        let names = row.cells().flat_map(|cell| self.meanings(cell));
        let needed: HashSet<_> = names.filter(|name| self.needed.contains(*name)).collect();
        needed.len()
    }
}
