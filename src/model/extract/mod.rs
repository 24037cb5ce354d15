//! Cuts the formulas between some variables and others out of a model, for programs that run on a
//! memory of their own.
//!
//! A [`Cut`] names the *sources*, whose values those programs will be given, and the variables that
//! are wanted. Each variable on the way either depends on a source, and is computed in every run,
//! or is an *invariant*. Formulas, gradients, columns, simulations and ensembles differ only in
//! what they do with the invariants, and in how they arrange the rest into programs.

pub(super) mod columns;
mod functions;
mod layout;
mod packing;
pub(super) mod standalone;

use hashbrown::{HashMap, HashSet};
pub(crate) use layout::Layout;

use super::Model;
use super::storage::VariableKind;
use crate::compile::check::{Effects, VariableId};
use crate::compile::lower::{Lowering, NamedFormula, Place};
use crate::engine::memory::{Binding, Memory};
use crate::notation::{Node, NodeKind};
use crate::value::Value;

/// The ways in which a program can get the values that depend on no source.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Invariants {
    /// They become constants in the code. One that holds an error is computed in every run, so that
    /// the error shows only where it is read.
    Folded,
    /// The caller copies them from the model. The code is valid as long as the same ones hold
    /// errors.
    Copied,
    /// The caller copies only inputs, and runs the invariant formulas itself when those change.
    Recomputed,
}

/// A description of what to cut out.
#[derive(Clone, Copy)]
pub(crate) struct Cut<'a> {
    pub sources: &'a [VariableId],
    pub wanted: &'a [VariableId],
    pub invariants: Invariants,
    /// If set, a volatile formula is computed in every run even if it depends on no source.
    pub repeats_volatile: bool,
}

/// The formulas that a [`Cut`] has found, and the places of all variables that they touch.
#[derive(Default)]
pub(crate) struct Extraction {
    /// The formulas for every run, each after those that it reads.
    pub formulas: Vec<NamedFormula>,
    /// The effects of all those formulas together.
    pub effects: Effects,
    /// The invariant formulas in the same kind of order, if they are to be recomputed.
    pub invariant_formulas: Vec<NamedFormula>,
    /// The invariants that the caller must copy from the model.
    pub shared: Vec<Binding>,
    /// Those among the copied invariants that hold an error now.
    pub failed: Vec<VariableId>,
    pub layout: Layout,
    sources: Vec<VariableId>,
    constants: HashMap<VariableId, Value>,
    /// The variables that hold no error whenever the program runs.
    sound: HashSet<VariableId>,
}

impl Model {
    /// Makes a cut. `layout` may have places for some variables already, and the sources get the
    /// next ones, in order. With [`Invariants::Copied`], it reads values within the current
    /// request.
    pub(crate) fn extract(&mut self, cut: Cut, layout: Layout) -> Extraction {
        let mut varying: HashSet<VariableId> = cut.sources.iter().copied().collect();
        let mut found = Extraction {
            layout,
            sources: cut.sources.to_vec(),
            sound: varying.clone(),
            ..Extraction::default()
        };
        for &id in cut.sources {
            found.layout.bind(self, id);
        }
        let mut invariants = Vec::new();
        for id in self.upstream(cut.wanted.to_vec(), &varying) {
            if self.store[id].kind == VariableKind::Waiting {
                continue;
            }
            let varies = (cut.repeats_volatile && self.schedule.traits[id.index()].class.volatile)
                || self.sources_of(id).any(|source| varying.contains(&source));
            if !varies && cut.invariants != Invariants::Folded {
                invariants.push(id);
            } else if !varies && let Ok(value) = self.read_alone(id) {
                found.constants.insert(id, value);
            } else {
                varying.insert(id);
                found.layout.bind(self, id);
                if let Some(checked) = self.checked(id) {
                    found.effects = found.effects.with(checked.effects);
                    found.formulas.push(NamedFormula { id, checked });
                }
            }
        }
        if cut.invariants == Invariants::Copied {
            self.copy_invariants(&mut found, invariants, cut.wanted);
        } else {
            self.recompute_invariants(&mut found, invariants);
        }
        found
    }

    /// Reads a variable as a request of its own.
    fn read_alone(&mut self, id: VariableId) -> crate::Result<Value> {
        self.begin_request();
        self.read(id)
    }

    /// Shares those invariants that a program reads directly.
    fn copy_invariants(
        &mut self,
        found: &mut Extraction,
        mut invariants: Vec<VariableId>,
        wanted: &[VariableId],
    ) {
        // A derivative may read any variable upstream, so in that case all invariants are kept.
        if !found.effects.differentiates {
            let read = found
                .formulas
                .iter()
                .flat_map(|formula| self.sources_of(formula.id));
            let read: HashSet<VariableId> = read.chain(wanted.iter().copied()).collect();
            invariants.retain(|id| read.contains(id));
        }
        for id in invariants {
            found.shared.push(found.layout.bind(self, id));
            if self.facts_of(id).fallible && self.read(id).is_err() {
                found.failed.push(id);
            } else {
                found.sound.insert(id);
            }
        }
    }

    /// Shares the invariants that are inputs, and collects the formulas of the others.
    fn recompute_invariants(&mut self, found: &mut Extraction, invariants: Vec<VariableId>) {
        for id in invariants {
            let binding = found.layout.bind(self, id);
            if self.store[id].kind == VariableKind::Input {
                found.shared.push(binding);
            } else if let Some(checked) = self.checked(id) {
                found.invariant_formulas.push(NamedFormula { id, checked });
            }
        }
    }

    /// Returns `roots` and all that they depend on, each after its sources. The walk stops at
    /// `ends`, which are left out.
    pub(crate) fn upstream(
        &self,
        roots: Vec<VariableId>,
        ends: &HashSet<VariableId>,
    ) -> Vec<VariableId> {
        enum Visit {
            Enter(VariableId),
            Leave(VariableId),
        }
        let mut seen = HashSet::new();
        let mut order = Vec::new();
        // The walk is depth first, so that a formula is computed right before its first use.
        let mut pending: Vec<Visit> = roots.into_iter().rev().map(Visit::Enter).collect();
        while let Some(visit) = pending.pop() {
            match visit {
                Visit::Leave(id) => order.push(id),
                Visit::Enter(id) if !ends.contains(&id) && seen.insert(id) => {
                    pending.push(Visit::Leave(id));
                    let first = pending.len();
                    pending.extend(self.sources_of(id).map(Visit::Enter));
                    pending[first..].reverse();
                }
                Visit::Enter(_) => {}
            }
        }
        order
    }

    /// Copies the values or the errors of some variables to another memory, within the current
    /// request.
    pub(crate) fn export(&mut self, bindings: &[Binding], memory: &mut Memory) {
        for &binding in bindings {
            memory.write_outcome(binding, self.read(binding.id));
        }
    }

    /// Returns the variables that a variable reads.
    pub(crate) fn sources_of(&self, id: VariableId) -> impl Iterator<Item = VariableId> {
        self.graph.links.reads(id)
    }

    /// Says whether any formula is volatile.
    pub(crate) fn has_volatile_formulas(&self) -> bool {
        self.schedule
            .traits
            .iter()
            .any(|traits| traits.class.volatile)
    }

    /// Says whether reading a variable is sure to be short and to call nothing, until the next
    /// definition. This is for the Python package.
    #[doc(hidden)]
    pub fn is_short_to_read(&mut self, name: &str) -> bool {
        const MOST_FORMULAS: usize = 1000;
        let Ok(id) = self.find(name) else {
            return false;
        };
        let upstream = self.upstream(vec![id], &HashSet::new());
        let is_plain = |id: VariableId| {
            self.checked(id)
                .is_none_or(|own| own.effects == Effects::default())
        };
        upstream.len() <= MOST_FORMULAS && upstream.into_iter().all(is_plain)
    }

    /// Says whether any formula reads a variable.
    pub(crate) fn is_read(&self, id: VariableId) -> bool {
        !self.graph.links.readers(id).is_empty()
    }

    /// Says whether the formula of a variable stays with the interpreter.
    pub(crate) fn is_interpreted(&self, id: VariableId) -> bool {
        self.schedule.traits[id.index()].class.interpreted
    }

    /// Returns a number that is equal for formulas which differ only in their names and numbers,
    /// and seldom for others.
    pub(crate) fn outline_of(&self, id: VariableId) -> u64 {
        let nodes = self
            .names
            .formula(id)
            .map_or(&[][..], |formula| &formula.nodes);
        let code = |node: &Node| match node.kind {
            NodeKind::Operator { operator, .. } => 3 + operator as u64,
            NodeKind::Call { .. } => 2,
            NodeKind::Number(_) => 1,
            _ => 0,
        };
        nodes.iter().fold(0, |hash, node| {
            hash.wrapping_mul(31).wrapping_add(code(node) + 1)
        })
    }

    /// Returns about how many operations the formula of a variable has.
    pub(crate) fn size_of(&self, id: VariableId) -> usize {
        self.schedule.traits[id.index()].size as usize
    }
}

impl Extraction {
    /// Calls `build` with an empty program that finds each variable where the extraction has put
    /// it.
    pub fn lower<T>(&self, model: &Model, build: impl FnOnce(Lowering) -> T) -> T {
        let place = |id: VariableId| {
            if let Some(value) = self.constants.get(&id) {
                return Place::Constant(value.clone());
            }
            let storage = self
                .layout
                .get(id)
                .map(|binding| binding.storage)
                .unwrap_or_default();
            if self.sound.contains(&id) {
                Place::Sound(storage)
            } else {
                Place::Stored(storage)
            }
        };
        let mut lowering = model.lowering(&place);
        lowering.sources.extend(&self.sources);
        build(lowering)
    }

    /// Adds a formula to a program. With `stores`, its value also goes to its slots. `stores` must
    /// be set if another program or a function that is not inlined reads it.
    pub fn add(&self, lowering: &mut Lowering, formula: &NamedFormula, stores: bool) {
        lowering.formula(
            formula.id,
            &formula.checked,
            self.layout[formula.id].storage,
            stores,
        );
    }

    /// Adds all the formulas for every run, as [`add`](Self::add) does.
    pub fn add_all(&self, lowering: &mut Lowering, stores: bool) {
        for formula in &self.formulas {
            self.add(lowering, formula, stores);
        }
    }
}
