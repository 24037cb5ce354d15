//! Checks the types of the formulas that an edit affects.
//!
//! Variables are checked from the lowest rank up, so each comes after all that it reads. A reader
//! depends only on the [`Facts`] of its sources, so the check spreads downstream only as far as
//! facts change.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::HashSet;

use super::edit::Edit;
use super::statements::Mode;
use crate::compile::check::{Action, Checked, Effects, Facts, VariableId, View};
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::model::Model;
use crate::model::storage::VariableKind;
use crate::value::Ty;

/// The result of checking a variable, as far as the schedule needs it.
pub(crate) struct Verdict {
    pub id: VariableId,
    pub kind: VariableKind,
    /// The effects of its formula.
    pub effects: Effects,
    /// The number of steps in its formula after inlining.
    pub size: usize,
}

/// The result of checking a variable, for the schedule and for its readers.
struct Finding {
    verdict: Verdict,
    facts: Facts,
}

impl Finding {
    /// Describes a variable that has no code to run.
    fn without_code(id: VariableId, kind: VariableKind, facts: Facts) -> Self {
        let verdict = Verdict {
            id,
            kind,
            effects: Effects::default(),
            size: 0,
        };
        Self { verdict, facts }
    }

    fn waiting(id: VariableId) -> Self {
        Self::without_code(id, VariableKind::Waiting, Facts::default())
    }

    fn input(id: VariableId, facts: Facts) -> Self {
        Self::without_code(id, VariableKind::Input, facts)
    }

    fn formula(id: VariableId, checked: &Checked) -> Self {
        let Checked {
            ty, effects, size, ..
        } = *checked;
        Self {
            verdict: Verdict {
                id,
                kind: VariableKind::Formula,
                effects,
                size,
            },
            facts: Facts {
                ty,
                fallible: effects.fallible,
            },
        }
    }
}

/// A variable whose type the edit changes.
#[derive(Clone, Copy)]
struct Retyped {
    id: VariableId,
    old: Ty,
}

/// A priority queue of variables, which yields the lowest rank first.
///
/// Usually nearly all entries are known at the start. Sorting those once is faster than a heap, so
/// the heap holds only the ones that are added later.
struct Worklist {
    /// The initial ranks and variables, with the lowest last.
    initial: Vec<(i64, VariableId)>,
    added: BinaryHeap<Reverse<(i64, VariableId)>>,
}

impl Worklist {
    fn new(mut initial: Vec<(i64, VariableId)>) -> Self {
        initial.sort_unstable_by_key(|&entry| Reverse(entry));
        Self {
            initial,
            added: BinaryHeap::new(),
        }
    }

    fn push(&mut self, rank: i64, id: VariableId) {
        self.added.push(Reverse((rank, id)));
    }

    /// Removes the variable of the lowest rank. One that was added twice comes out twice in a row.
    fn pop(&mut self) -> Option<VariableId> {
        let added_is_lower = match (self.added.peek(), self.initial.last()) {
            (Some(Reverse(added)), Some(initial)) => added < initial,
            (added, _) => added.is_some(),
        };
        let (_, id) = if added_is_lower {
            self.added.pop()?.0
        } else {
            self.initial.pop()?
        };
        Some(id)
    }
}

impl Model {
    /// Checks `changed`, and the readers of each variable whose facts change. The variables in
    /// `faulty` have an error already, and count as waiting.
    pub(super) fn check_types(
        &mut self,
        edit: &mut Edit,
        changed: &[VariableId],
        faulty: &HashSet<VariableId>,
        mode: &mut Mode,
    ) -> Result<Vec<Verdict>> {
        let ranked = changed.iter().map(|&id| (self.graph.rank(id), id));
        let mut worklist = Worklist::new(ranked.collect());
        let mut verdicts: Vec<Verdict> = Vec::with_capacity(changed.len());
        let mut first_retyped = None;
        while let Some(id) = worklist.pop() {
            if verdicts.last().is_some_and(|last| last.id == id) {
                continue;
            }
            let mut finding = Finding::waiting(id);
            if !faulty.contains(&id) {
                match self.check_variable(edit, id, mode) {
                    Ok(found) => finding = found,
                    Err(error) => {
                        let error = self.with_retyping_hint(error, edit, id, first_retyped);
                        mode.tolerate(Err(error))?;
                    }
                }
            }
            let Finding { verdict, facts } = finding;
            verdicts.push(verdict);
            let old = self.names[id].facts;
            if facts == old {
                continue;
            }
            self.names.set_facts(id, facts, &mut edit.log);
            if first_retyped.is_none() && old.ty != facts.ty && old.ty.is_settled() {
                first_retyped = Some(Retyped { id, old: old.ty });
            }
            // The readers of a new variable are among `changed` already.
            if !edit.is_new(id) {
                for &reader in self.graph.links.readers(id) {
                    worklist.push(self.graph.rank(reader), reader);
                }
            }
        }
        Ok(verdicts)
    }

    /// Checks one variable. A constant formula is computed here, and its variable becomes an input.
    /// While errors are being collected, this also reports those that would wait for a read.
    fn check_variable(&mut self, edit: &mut Edit, id: VariableId, mode: &Mode) -> Result<Finding> {
        let strict = mode.is_check();
        let Some(view) = View::of_variable(&self.names, id) else {
            let facts = edit.facts.get(&id).copied().unwrap_or(self.names[id].facts);
            return Ok(Finding::input(id, facts));
        };
        // An edit must not make an older formula wait if that has worked so far.
        let may_wait = !edit.is_final
            && (self.is_defined_in(edit, id) || self.names[id].facts.ty == Ty::Unknown);
        let checked = match self.checker.check(&self.names, &view) {
            Err(error) if may_wait && self.puts_off(&error, &view, mode) => {
                self.put_off.variables.insert(id);
                return Ok(Finding::waiting(id));
            }
            outcome => outcome?,
        };
        self.take_doubts();
        if checked.ty == Ty::Unknown {
            return Ok(Finding::waiting(id));
        }
        if is_constant(&checked) {
            match self.compute_constant(&checked) {
                Ok(value) => {
                    let facts = Facts::infallible(value.ty());
                    edit.values.push((id, value));
                    return Ok(Finding::input(id, facts));
                }
                // A long loop stays a formula, and runs only when it is read.
                Err(error)
                    if checked.effects.loops
                        && matches!(error.kind(), ErrorKind::Limit | ErrorKind::Interrupted) => {}
                // A constant that fails must not replace a definition that works.
                Err(error) if strict || edit.redefined.contains(&id) => return Err(error),
                // A new variable holds its error, as any formula does.
                Err(_) => {}
            }
        }
        if strict {
            self.check_derivatives(&checked, self.graph.links.reads(id).collect())?;
        }
        Ok(Finding::formula(id, &checked))
    }

    /// Adds a hint to the error of the variable `failed`, unless `edit` defines that variable. The
    /// hint names the change of type that led to the error.
    fn with_retyping_hint(
        &self,
        error: Error,
        edit: &Edit,
        failed: VariableId,
        retyped: Option<Retyped>,
    ) -> Error {
        let Some(Retyped { id, old }) = retyped else {
            return error;
        };
        if self.is_defined_in(edit, failed) {
            return error;
        }
        let name = excerpt(&self.names.spelled(id));
        let old = old.in_words();
        let new = self.names[id].facts.ty.in_words();
        let place = match self.names.formula(id) {
            Some(formula) => format!(" at {}", formula.target_location()),
            None => String::new(),
        };
        error.with_hint(format!("`{name}` would change from {old} to {new}{place}"))
    }
}

/// Returns whether only a new definition can change the value of a formula.
fn is_constant(checked: &Checked) -> bool {
    let is_dependency =
        |action: &Action| matches!(action, Action::Variable(_) | Action::Function { .. });
    !checked.effects.volatile
        && !checked.effects.calls
        && !checked.steps.iter().any(|step| is_dependency(&step.action))
}
