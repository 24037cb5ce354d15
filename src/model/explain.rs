//! The facts about a model that the commands show, beyond those in the library's
//! [`Variable`](super::Variable).

use super::Model;
use super::schedule::graph::Id;
use super::storage::VariableKind;
use crate::compile::check::{Checked, FunctionId, VariableId, View};
use crate::engine::tier;
use crate::error::excerpt;
use crate::ir::{Callee, Site};
use crate::notation::formula::write_tree;
use crate::options::Engine;
use crate::source::Location;
use crate::value::Ty;

impl Model {
    /// Changes the engine of a model that has not run anything yet.
    pub(crate) fn choose_engine(&mut self, engine: Engine) {
        self.options.engine = engine;
    }

    /// Returns the names of the variables, objects and functions as formulas spell them. The name
    /// of a function ends with its opening bracket.
    pub(crate) fn spelled_names(&self) -> impl Iterator<Item = String> {
        let variables = (1..self.names.variables.len() as u32)
            .map(VariableId)
            .filter(|&id| !self.names.rules.contains(&id) && !self.names.is_hidden(id));
        let functions = (0..self.names.functions.len() as u32)
            .map(|id| self.names.function_name(FunctionId(id)) + "(");
        variables.map(|id| self.names.spelled(id)).chain(functions)
    }

    /// Returns the definitions of the user's functions, as source text.
    pub(crate) fn function_definitions(&self) -> impl Iterator<Item = String> {
        self.names.functions.iter().flat_map(move |function| {
            let path: String = self
                .names
                .path(function.scope)
                .iter()
                .map(|name| format!("{name}."))
                .collect();
            self.definitions_of(function)
                .map(move |text| format!("{path}{text}"))
        })
    }

    /// Runs every region, also one that no input has made stale, such as that of `x = f(2)`.
    pub(crate) fn update_all(&mut self) {
        self.schedule.mark_all();
        self.update();
    }

    /// Says whether the formula of a variable has vector loops, and none that goes item by item.
    pub(crate) fn runs_as_loops(&mut self, id: VariableId) -> bool {
        let has_loops = |checked: Checked| checked.effects.loops;
        if self.store[id].kind != VariableKind::Formula || !self.checked(id).is_some_and(has_loops)
        {
            return false;
        }
        let sites = self.program_of(&[id]).sites;
        sites
            .iter()
            .any(|site| matches!(site.callee, Callee::Loops(_)))
            && sites.iter().all(|site| obstacle_of(site).is_none())
    }

    /// Returns the groups of like formulas that the regions run as loops.
    pub(crate) fn alike_in_regions(&mut self) -> Vec<Vec<VariableId>> {
        let mut groups = Vec::new();
        for region in self.schedule.real_regions() {
            let members = self.schedule.regions[region.index()].members.clone();
            let formulas = self.formulas_in_order(&members);
            let loops = self
                .batches_of(&formulas)
                .into_iter()
                .filter(|batch| batch.len() > 1);
            groups.extend(loops.map(|batch| batch.iter().map(|formula| formula.id).collect()));
        }
        groups
    }

    /// Returns the reason why the formula of a variable is not native although the model is
    /// compiled.
    pub(crate) fn why_interpreted(&mut self, id: VariableId) -> String {
        let port = self.store[id];
        let ty = self.names[id].facts.ty;
        if port.kind == VariableKind::Waiting {
            return match self.first_missing_name(id) {
                Some(name) => format!("it waits for `{name}` to be defined"),
                None => "it waits for a name that is not defined".into(),
            };
        }
        let program = self.program_of(&[id]);
        if let Some(obstacle) = program.sites.iter().find_map(obstacle_of) {
            let text = excerpt(obstacle.text());
            return format!("it goes item by item, since `{text}` cannot be part of a vector loop");
        }
        if let Some(site) = program.first_dynamic_site() {
            let text = excerpt(site.location.text());
            return match (&site.callee, site.result.unwrap_or(ty)) {
                (Callee::Lazy(_), _) => format!("`{text}` calls a lazy function"),
                (_, Ty::Any) if ty == Ty::Any || ty.is_numeric() => {
                    format!("the type of `{text}` is known only when it runs")
                }
                _ if !ty.is_numeric() && ty != Ty::Any => format!("its value is {}", ty.in_words()),
                (_, made) => format!("`{text}` makes {}", made.in_words()),
            };
        }
        let chosen =
            (self.options.engine == Engine::Interp).then_some("the interpreter was chosen");
        let refusal = self.schedule.regions[port.region.index()]
            .refusal
            .as_deref();
        chosen
            .or(tier::unavailable())
            .or(refusal)
            .unwrap_or_default()
            .to_owned()
    }

    /// Returns the first name in a variable's own formula that is not defined.
    fn first_missing_name(&mut self, id: VariableId) -> Option<String> {
        let view = View::of_variable(&self.names, id)?;
        let checked = self.checker.check(&self.names, &view).ok()?;
        let node = &view.expression.nodes[*checked.missing.first()? as usize];
        Some(excerpt(view.expression.source.slice(node.span)))
    }

    /// Returns the syntax tree of a variable's formula, with one node on each line.
    pub(crate) fn tree_of(&self, id: VariableId) -> Option<String> {
        let mut text = String::new();
        write_tree(&mut text, self.names.formula(id)?, &self.names.symbols)
            .ok()
            .map(|()| text)
    }

    /// Returns the members and the machine code of each native region.
    #[cfg(feature = "jit")]
    pub(crate) fn listings(&mut self) -> Vec<(Vec<VariableId>, String)> {
        let mut listings = Vec::new();
        for id in self.schedule.real_regions() {
            let region = &self.schedule.regions[id.index()];
            if region
                .code
                .as_ref()
                .is_some_and(tier::Executable::is_native)
            {
                let members = region.members.clone();
                let listing = crate::engine::jit::Batch::listing(&self.region_program(id));
                listings.push((members, listing.unwrap_or_else(|refusal| refusal)));
            }
        }
        listings
    }

    #[cfg(not(feature = "jit"))]
    pub(crate) fn listings(&mut self) -> Vec<(Vec<VariableId>, String)> {
        Vec::new()
    }
}

/// Returns what keeps a site from being a vector loop, if it goes through a list item by item.
fn obstacle_of(site: &Site) -> Option<&Location> {
    match &site.callee {
        Callee::Each(obstacle) => Some(obstacle),
        _ => None,
    }
}
