//! Parameters that are conditions.
//!
//! The engine's parameters are numbers. One that a formula needs as a boolean becomes a variable
//! that compares a stand-in parameter with 0. The type checker finds out which those are: each
//! parameter is tried as a number while those after it have the type *any*, which fits everywhere.

use std::ops::Range;

use impel::{Error, ErrorKind, Model, Result, Type};

use crate::formula::Code;

/// A parameter that takes booleans.
pub struct Condition {
    pub position: usize,
    /// The error for a number in its place.
    pub refusal: Error,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Number,
    Condition,
    Undecided,
}

/// Compiles the formula in a model, with parameters of these names.
type Make<'a> = dyn Fn(&Model, &[&str]) -> Result<Code> + 'a;

struct Inference<'a> {
    model: &'a Model,
    make: &'a Make<'a>,
    parameters: &'a [&'a str],
    roles: Vec<Role>,
    conditions: Vec<Condition>,
}

/// Makes a formula in which some parameters are conditions. `refusal` is the error from the attempt
/// in which all parameters were numbers.
///
/// # Errors
/// Fails if the text has an error that no choice of conditions removes.
pub fn infer(
    model: &Model,
    make: &Make,
    parameters: &[&str],
    refusal: Error,
) -> Result<(Code, Vec<Condition>)> {
    if refusal.kind() != ErrorKind::Type {
        return Err(refusal);
    }
    let role = |name: &&str| match model
        .variable(name)
        .ok()
        .and_then(|variable| variable.kind())
    {
        Some(Type::Number) => Role::Number,
        _ => Role::Undecided,
    };
    let roles = parameters.iter().map(role).collect();
    let mut inference = Inference {
        model,
        make,
        parameters,
        roles,
        conditions: Vec::new(),
    };
    if let Err(error) = inference.check_undecided() {
        // If both errors are about the same place, the first says more, since the types were known
        // then.
        let is_elsewhere = error.location().is_some() && place(&error) != place(&refusal);
        return Err(if is_elsewhere { error } else { refusal });
    }
    inference.decide(0..parameters.len())?;
    Ok((inference.compile()?, inference.conditions))
}

fn place(error: &Error) -> Option<Range<usize>> {
    error.location().map(|location| location.span())
}

impl Inference<'_> {
    /// Checks the text before any choice is made. A parameter that `diff` differentiates by must be
    /// a number even then.
    fn check_undecided(&mut self) -> Result<()> {
        while let Err(error) = self.compile() {
            let marked = error
                .location()
                .map(|location| location.text().trim_matches('`'));
            match self
                .parameters
                .iter()
                .position(|&name| Some(name) == marked)
            {
                Some(position) if self.roles[position] == Role::Undecided => {
                    self.roles[position] = Role::Number
                }
                _ => return Err(error),
            }
        }
        Ok(())
    }

    /// Makes numbers of these parameters as far as the formula allows it, and conditions of the
    /// rest. It halves the range, so that a few conditions among many parameters take few trials.
    fn decide(&mut self, positions: Range<usize>) -> Result<()> {
        let undecided: Vec<usize> = positions
            .clone()
            .filter(|&at| self.roles[at] == Role::Undecided)
            .collect();
        if undecided.is_empty() {
            return Ok(());
        }
        self.give(&undecided, Role::Number);
        let Err(refusal) = self.compile() else {
            return Ok(());
        };
        if refusal.kind() != ErrorKind::Type {
            return Err(refusal);
        }
        if let [position] = undecided[..] {
            self.roles[position] = Role::Condition;
            if self.compile().is_err() {
                return Err(refusal);
            }
            self.conditions.push(Condition { position, refusal });
            return Ok(());
        }
        self.give(&undecided, Role::Undecided);
        let middle = positions.start.midpoint(positions.end);
        self.decide(positions.start..middle)?;
        self.decide(middle..positions.end)
    }

    fn give(&mut self, positions: &[usize], role: Role) {
        for &position in positions {
            self.roles[position] = role;
        }
    }

    /// Compiles the formula with the current roles of the parameters.
    fn compile(&self) -> Result<Code> {
        let mut names: Vec<String> = self
            .parameters
            .iter()
            .map(|&name| name.to_owned())
            .collect();
        let mut definitions = String::new();
        for (position, name) in names.iter_mut().enumerate() {
            let stand_in = format!("(the argument at {position})");
            let formula = match self.roles[position] {
                Role::Number => continue,
                Role::Condition => format!("`{stand_in}` != 0"),
                Role::Undecided => format!("if(`{stand_in}` > 0, true, 0)"),
            };
            definitions += &format!(
                "`{stand_in}` = 0\n{} = {formula}\n",
                spelled(self.model, name)
            );
            *name = stand_in;
        }
        let mut model = self.model.clone();
        model.run(&definitions)?;
        // Check that each definition reached its parameter. Otherwise the formula would ignore an
        // argument.
        for (&parameter, name) in self.parameters.iter().zip(&names) {
            if parameter != name
                && !model
                    .variable(parameter)?
                    .reads()
                    .any(|read| read.name() == *name)
            {
                return Err(Error::host(format!("`{parameter}` cannot be a condition")));
            }
        }
        (self.make)(
            &model,
            &names.iter().map(String::as_str).collect::<Vec<_>>(),
        )
    }
}

/// Returns how source text spells the variable that the host calls `name`.
fn spelled(model: &Model, name: &str) -> String {
    let quoted = |name: &str| format!("`{}`", name.replace('`', "``"));
    let path = model
        .variable(name)
        .map_or_else(|_| name.to_owned(), |variable| variable.name());
    if model.variable(&quoted(&path)).is_ok() {
        quoted(&path)
    } else if path.contains('`')
        || path.ends_with(']') && !path.contains(" [")
        || path.contains("].")
    {
        path
    } else {
        path.split('.').map(quoted).collect::<Vec<_>>().join(".")
    }
}
