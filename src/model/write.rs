//! Writes a model as source text.

use std::fmt::{self, Write};

use hashbrown::HashMap;

use super::Model;
use super::storage::VariableKind;
use crate::compile::check::{Definition, Function, Overload, UserFunction, VariableId};
use crate::notation::NodeKind;
use crate::notation::formula::{
    write_expression, write_function_name, write_lone_name, write_name,
};
use crate::value::{Style, Value, write_value};

/// The state of writing one model. The `depth` that its methods take is the level of indentation.
struct Writer<'a> {
    model: &'a Model,
    /// The functions that are still to be written, by the object that they are defined in.
    functions: HashMap<VariableId, Vec<&'a Function>>,
    /// Set if an input is written as its value, also where it still has that of its definition.
    evaluates_inputs: bool,
    out: String,
}

impl Model {
    /// Returns source text that reads back to the same formulas, and to values with the same bits.
    ///
    /// Inputs are written with their current values. The statements of used files are written in
    /// place, and a script is used by its full path. Brackets make the text mean the same under
    /// either precedence rule. Comments are not kept.
    ///
    /// The host must again supply its functions, its objects and its resolver, and say which
    /// variables are local.
    ///
    /// A model can hold a definition with wrong types: a formula that fails whenever it is read, or
    /// an unused function of a variable whose type has changed. That is written as it stands, so
    /// running the text may report its error, as it would in any file.
    ///
    /// ```
    /// let mut model = impel::Model::parse("y = 3; x = y+3")?;
    /// model.set_value("y", 0.1)?;
    /// assert_eq!(model.to_source(), "y = 0.1\nx = y + 3\n");
    /// # Ok::<(), impel::Error>(())
    /// ```
    pub fn to_source(&self) -> String {
        self.write_source(false)
    }

    /// Returns source text that is the same whether an input has its value from a definition, such
    /// as `k = 1 / 3`, or has been set to it.
    pub(crate) fn to_canonical_source(&self) -> String {
        self.write_source(true)
    }

    fn write_source(&self, evaluates_inputs: bool) -> String {
        let mut functions: HashMap<VariableId, Vec<&Function>> = HashMap::new();
        for function in &self.names.functions {
            functions.entry(function.scope).or_default().push(function);
        }
        let mut writer = Writer {
            model: self,
            functions,
            evaluates_inputs,
            out: String::new(),
        };
        let written = writer
            .scope(VariableId::ROOT, 0)
            .and_then(|()| writer.events());
        debug_assert!(written.is_ok(), "a string takes any text");
        writer.out
    }

    /// Returns the source text of each overload of `function`. Those of the host have none.
    pub(super) fn definitions_of(&self, function: &Function) -> impl Iterator<Item = String> {
        function.overloads.iter().filter_map(move |overload| {
            let Overload::User(user) = overload else {
                return None;
            };
            let mut out = String::new();
            self.write_function(&mut out, function, user).ok()?;
            Some(out)
        })
    }

    /// Writes the definition of `overload`, which belongs to `function`.
    fn write_function(
        &self,
        out: &mut String,
        function: &Function,
        overload: &UserFunction,
    ) -> fmt::Result {
        let symbols = &self.names.symbols;
        write_function_name(out, symbols.text(function.name))?;
        out.push('(');
        for (index, &parameter) in overload.parameters.iter().enumerate() {
            if index > 0 {
                out.push_str(", ");
            }
            write_name(out, symbols.text(parameter))?;
        }
        out.push_str(") = ");
        write_expression(out, &overload.body, symbols)
    }
}

impl Writer<'_> {
    fn indent(&mut self, depth: usize) {
        self.out.extend(std::iter::repeat_n("    ", depth));
    }

    fn name(&mut self, id: VariableId) -> fmt::Result {
        write_name(&mut self.out, self.model.names.name_of(id))
    }

    /// Returns whether the formula of `id` uses its own name for a variable outside its object, as
    /// `Line.Width = Width` does. Inside the braces of the object, it would refer to itself.
    fn looks_outwards(&self, id: VariableId) -> bool {
        let variable = &self.model.names[id];
        let Definition::Formula {
            expression,
            dotted: true,
        } = &variable.definition
        else {
            return false;
        };
        expression.nodes.iter().any(|node| match node.kind {
            NodeKind::Name(name) | NodeKind::Key(name) => name == variable.name,
            _ => false,
        })
    }

    /// Writes the scripts, functions and members of an object. This recurses as deeply as objects
    /// nest, which is limited.
    fn scope(&mut self, scope: VariableId, depth: usize) -> fmt::Result {
        let names = &self.model.names;
        for (_, path) in self.model.scripts.iter().filter(|(home, _)| *home == scope) {
            self.indent(depth);
            writeln!(self.out, "use {:?}", Value::Text(path.clone()))?;
        }
        for function in self.functions.remove(&scope).unwrap_or_default() {
            for text in self.model.definitions_of(function) {
                self.indent(depth);
                writeln!(self.out, "{text}")?;
            }
        }
        for &id in names.members(scope) {
            if names.is_object(id) {
                self.object(id, depth)?;
            } else if !self.looks_outwards(id) && !self.model.is_part_of_event(id) {
                self.indent(depth);
                self.variable(id)?;
            }
        }
        Ok(())
    }

    /// Writes the events. They come last and each in its own braces, since their order counts.
    fn events(&mut self) -> fmt::Result {
        let names = &self.model.names;
        for event in &self.model.events {
            let is_in_object = event.scope != VariableId::ROOT;
            if is_in_object {
                write!(self.out, "{} {{ ", names.spelled(event.scope))?;
            }
            // Without brackets, a condition such as `[a]` could be read as a step of a path.
            let is_plain = event.text.starts_with(|c: char| c.is_alphanumeric());
            let [open, close] = if is_plain { ["", ""] } else { ["(", ")"] };
            write!(self.out, "when {open}{}{close} {{", event.text)?;
            let mut separator = " ";
            for [target, value] in &event.syntax.assignments {
                self.out.push_str(separator);
                write_expression(&mut self.out, target, &names.symbols)?;
                self.out.push_str(" := ");
                write_expression(&mut self.out, value, &names.symbols)?;
                separator = "; ";
            }
            if event.syntax.stops {
                write!(self.out, "{separator}stop")?;
            }
            self.out
                .push_str(if is_in_object { " } }\n" } else { " }\n" });
        }
        Ok(())
    }

    /// Writes an object in braces, followed by its members that must be defined from outside.
    fn object(&mut self, id: VariableId, depth: usize) -> fmt::Result {
        self.indent(depth);
        self.name(id)?;
        self.out.push_str(" {\n");
        self.scope(id, depth + 1)?;
        self.indent(depth);
        self.out.push_str("}\n");
        for &member in self.model.names.members(id) {
            if self.looks_outwards(member) {
                self.indent(depth);
                self.name(id)?;
                self.out.push('.');
                self.variable(member)?;
            }
        }
        Ok(())
    }

    /// Writes the definition of a variable, or a comment if its value has no source text.
    fn variable(&mut self, id: VariableId) -> fmt::Result {
        let Some(right_side) = self.right_side(id) else {
            self.out.push_str("# supplied by the host: ");
            self.name(id)?;
            return writeln!(self.out);
        };
        if self.looks_outwards(id) {
            self.name(id)?;
        } else {
            write_lone_name(&mut self.out, self.model.names.name_of(id))?;
        }
        writeln!(self.out, " = {right_side}")
    }

    /// Returns the text of the formula of a variable, or of its value if it has no formula or has
    /// been set since. Returns `None` for a value that cannot be written, such as a host object.
    fn right_side(&self, id: VariableId) -> Option<String> {
        let Model { names, store, .. } = self.model;
        let mut text = String::new();
        if let Some(expression) = names.formula(id)
            && !store.is_overwritten(id)
            && !(self.evaluates_inputs && store[id].kind == VariableKind::Input)
        {
            write_expression(&mut text, expression, &names.symbols).ok()?;
        } else {
            write_value(&mut text, &store.read(id).ok()?, Style::Source).ok()?;
        }
        Some(text)
    }
}
