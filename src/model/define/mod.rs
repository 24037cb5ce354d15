//! Changes the definitions of a model.
//!
//! [`load`] reads text into statements, and [`statements`] gathers their definitions into an
//! [`Edit`]. Committing the edit then accepts or refuses it as a whole:
//!
//! 1. [`affected`] finds all formulas whose meaning the edit can change.
//! 2. Those are linked to the variables that they read, and [`cycle`] reports any cycle.
//! 3. [`types`] checks them in the order of their dependencies.
//!
//! Values and regions are touched only once nothing can fail. So a refused edit has only names and
//! links to undo.

mod affected;
mod cycle;
#[cfg(feature = "cli")]
mod declare;
mod derivatives;
pub(super) mod edit;
pub(super) mod events;
mod load;
mod missing;
pub(super) mod put_off;
pub(super) mod rules;
pub(super) mod statements;
mod table;
mod types;
pub(super) mod warnings;

use affected::Affected;
use edit::Edit;
use hashbrown::HashSet;
use statements::Mode;
pub(crate) use types::Verdict;

use super::Model;
use crate::compile::check::{FunctionId, Mentions, Overload, Owner, VariableId, View};
use crate::error::Result;

impl Model {
    /// Checks `edit` and makes it take effect. If it fails the check, it is undone.
    pub(crate) fn commit(&mut self, mut edit: Edit, mode: &mut Mode) -> Result<()> {
        if edit.is_empty() {
            return Ok(());
        }
        self.checker.forget();
        let events = std::mem::take(&mut edit.events);
        match self.verify(&mut edit, mode) {
            Ok(_) if mode.is_check() => {}
            Ok(verdicts) => {
                self.column_jobs.clear();
                self.edition = Default::default();
                self.install(verdicts, edit.values);
            }
            Err(error) => {
                self.abandon(edit);
                return Err(error);
            }
        }
        if events.is_empty() {
            return Ok(());
        }
        // The formulas of events that have been replaced must not hold up later definitions.
        let mut edit = self.begin_edit();
        for id in self.install_events(events) {
            self.define_value(
                &mut edit,
                self.names[id].scope,
                self.names[id].name,
                false.into(),
            )?;
        }
        self.commit(edit, mode)
    }

    /// Links and checks all that `edit` affects. Returns a verdict for each variable that it
    /// checked, in the order of their dependencies.
    fn verify(&mut self, edit: &mut Edit, mode: &mut Mode) -> Result<Vec<Verdict>> {
        let Affected {
            mut variables,
            functions,
        } = self.affected(edit);
        // When errors are being collected, a variable that has one counts as waiting from then on.
        // That keeps its readers from reporting further errors with the same cause.
        let mut faulty = HashSet::new();
        for &id in &variables {
            if let Err(error) = self.link(edit, id) {
                mode.tolerate(Err(error))?;
                faulty.insert(id);
            }
        }
        while let Err(tangle) = self.graph.repair(&variables) {
            let (closer, error) = self.cycle_error(edit, self.graph.cycle_in(&tangle));
            mode.tolerate(Err(error))?;
            self.graph.links.set_reads(closer, &[]);
            faulty.insert(closer);
        }
        variables.extend(self.put_off_after(edit, &variables));
        variables.extend(self.derivatives_after(&variables));
        let verdicts = self.check_types(edit, &variables, &faulty, mode)?;
        for id in functions {
            let outcome = self.check_function(id, mode);
            mode.tolerate(outcome)?;
        }
        Ok(verdicts)
    }

    /// Links a variable to the variables that it reads. If its names cannot be resolved, this
    /// leaves it without links, and fails.
    fn link(&mut self, edit: &mut Edit, id: VariableId) -> Result<()> {
        if !edit.is_new(id) {
            edit.old_reads
                .push((id, self.graph.links.reads(id).collect()));
        }
        let reads = match View::of_variable(&self.names, id) {
            Some(view) => self
                .watch_mentions(&view, Owner::Variable(id))
                .and_then(|mentions| self.checker.reads(&self.names, &mentions)),
            None => Ok(Vec::new()),
        };
        self.graph
            .links
            .set_reads(id, reads.as_deref().unwrap_or_default());
        reads?;
        Ok(())
    }

    /// Returns the mentions of an expression, and registers its `owner` to be checked again when a
    /// new definition could change them.
    fn watch_mentions(&mut self, view: &View, owner: Owner) -> Result<Mentions> {
        let mentions = Mentions::of(&self.names, view)?;
        self.watchers
            .extend(mentions.watches.iter().map(|&key| (key, owner)));
        Ok(mentions)
    }

    /// Checks the body of each overload of a function, as far as that is possible without the types
    /// of its arguments.
    fn check_function(&mut self, id: FunctionId, mode: &Mode) -> Result<()> {
        for overload in self.names[id].overloads.clone() {
            let Overload::User(function) = overload else {
                continue;
            };
            let view = View::of_function(&self.names, id, &function);
            self.watch_mentions(&view, Owner::Function(id))?;
            if let Err(error) = self.checker.check(&self.names, &view)
                && !self.puts_off(&error, &view, mode)
            {
                return Err(error);
            }
            self.take_doubts();
        }
        Ok(())
    }
}
