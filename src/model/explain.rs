//! What `impel explain` and `impel bench` need beyond the library's [`Variable`](super::Variable).

use super::Model;
use super::graph::Id;
use super::storage::Kind;
use crate::check::{VariableId, View};
use crate::error::excerpt;
use crate::ir::Callee;
use crate::options::Engine;
use crate::syntax::write_tree;
use crate::tier;
use crate::value::Ty;

impl Model {
    /// For a model that has not run anything yet.
    pub(crate) fn choose_engine(&mut self, engine: Engine) {
        self.options.engine = engine;
    }

    /// Runs every region, also one that no input has made stale, such as that of `x = f(2)`.
    pub(crate) fn update_all(&mut self) {
        self.schedule.stale[2..].fill(true);
        self.update();
    }

    /// Why the formula of a variable is not native although the model is compiled.
    pub(crate) fn why_interpreted(&mut self, id: VariableId) -> String {
        let (port, ty) = (self.store[id], self.names[id].facts.ty);
        if port.kind == Kind::Waiting {
            let direct = View::of_variable(&self.names, id).and_then(|view| {
                let node = *self.checker.check(&self.names, &view).ok()?.missing.first()?;
                Some(excerpt(view.expression.source.slice(view.expression.nodes[node as usize].span)))
            });
            return direct.map_or_else(
                || "it waits for a name that is not defined".into(),
                |text| format!("it waits for `{text}` to be defined"),
            );
        }
        if let Some(site) = self.first_dynamic_site(id) {
            let text = excerpt(site.location.text());
            return match (&site.callee, site.result.unwrap_or(ty)) {
                (Callee::Lazy(_), _) => format!("`{text}` calls a lazy function"),
                (_, Ty::Any) if ty == Ty::Any || ty.is_numeric() => {
                    format!("the type of `{text}` is known only when it runs")
                }
                _ if !ty.is_numeric() => format!("its value is {}", ty.in_words()),
                (_, made) => format!("`{text}` makes {}", made.in_words()),
            };
        }
        let chosen = (self.options.engine == Engine::Interp).then_some("the interpreter was chosen");
        let refusal = self.schedule.regions[port.region.index()].refusal.as_deref();
        chosen.or(tier::unavailable()).or(refusal).unwrap_or_default().to_owned()
    }

    /// The tree of a variable's formula, one node a line.
    pub(crate) fn tree_of(&self, id: VariableId) -> Option<String> {
        let mut text = String::new();
        write_tree(&mut text, self.names.formula(id)?, &self.names.symbols).ok().map(|()| text)
    }

    /// The members and the machine code of each native region.
    pub(crate) fn listings(&mut self) -> Vec<(Vec<VariableId>, String)> {
        let mut listings = Vec::new();
        #[cfg(feature = "jit")]
        for id in self.schedule.real_regions() {
            let region = &self.schedule.regions[id.index()];
            if region.code.as_ref().is_some_and(tier::Executable::is_native) {
                let members = region.members.clone();
                listings.push((
                    members,
                    crate::jit::Batch::listing(&self.region_program(id)).unwrap_or_else(|refusal| refusal),
                ));
            }
        }
        listings.shrink_to_fit();
        listings
    }
}
