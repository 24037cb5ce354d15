//! Reads text and files into one list of statements, in which each `use` is replaced by the
//! statements of its file.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use hashbrown::HashSet;

use super::table::is_table;
use crate::error::{Error, ErrorKind, Result};
use crate::model::Model;
use crate::notation::files::{LEAST_FILE_COST, Language, read_source, unreadable};
use crate::notation::formula;
use crate::notation::tree::{self, Arena};
use crate::notation::{BlockId, Expression, Form, Statement, Word};
use crate::script::run::Script;
use crate::source::{Location, Source, Span};

/// A file whose statements are being copied to the list.
struct OpenFile {
    source: Arc<Source>,
    /// The canonical path, or `None` for text that comes from no file.
    identity: Option<PathBuf>,
    /// The statements that have not been copied yet.
    rest: std::vec::IntoIter<Statement>,
}

/// The state of loading one text with all files that it uses.
#[derive(Default)]
struct Loader {
    /// The stack of open files. Each is used by the one before it.
    open: Vec<OpenFile>,
    /// The canonical path of each file that has been used, with the number of the block that used
    /// it. A file is brought into one block only once.
    used: HashSet<(PathBuf, Option<u32>)>,
    /// The number of blocks so far. They are numbered across all files.
    blocks: u32,
    /// The amount of text so far, as it counts against the limit on source size.
    bytes: usize,
    errors: Vec<Error>,
}

impl Loader {
    /// Fails if the file `name`, whose canonical path is `identity`, is open already.
    fn refuse_cycle(&self, name: &str, identity: &Path) -> Result<()> {
        let is_same = |file: &OpenFile| file.identity.as_deref() == Some(identity);
        let Some(start) = self.open.iter().position(is_same) else {
            return Ok(());
        };
        let open = self.open[start..].iter().map(|file| &*file.source.name);
        let cycle: Vec<&str> = open.chain([name]).collect();
        let message = format!(
            "these files use each other in a cycle: {}",
            cycle.join(" -> ")
        );
        let hint = "move what they share to a file of its own";
        Err(Error::new(ErrorKind::Cycle, message).with_hint(hint))
    }
}

impl Model {
    /// Wraps `text` as a source called `name`. Fails if it passes the limit on source size.
    pub(crate) fn admit(&self, name: &str, text: &str) -> Result<Arc<Source>> {
        self.options.limits.admit_source("the text", text.len())?;
        Ok(Source::new(name, text))
    }

    /// Returns the statements of `source`, or all errors from reading it. Its warnings replace the
    /// earlier ones.
    pub(crate) fn load(&mut self, source: &Arc<Source>) -> Result<Vec<Statement>, Vec<Error>> {
        let (statements, errors) = self.load_what_parses(source);
        if errors.is_empty() {
            Ok(statements)
        } else {
            Err(errors)
        }
    }

    /// Works like [`Self::load`], but returns both the statements that can be read and the errors
    /// of the rest.
    pub(crate) fn load_what_parses(
        &mut self,
        source: &Arc<Source>,
    ) -> (Vec<Statement>, Vec<Error>) {
        self.warnings = Default::default();
        let mut loader = Loader::default();
        let mut statements = self.parse_file(&mut loader, source, None);
        let is_use = |statement: &Statement| matches!(statement.form, Form::Use { .. });
        if statements.iter().any(is_use) {
            loader.open.push(OpenFile {
                source: Arc::clone(source),
                identity: Path::new(&*source.name).canonicalize().ok(),
                rest: statements.into_iter(),
            });
            statements = self.expand_uses(&mut loader);
        }
        self.warn_of_divisions(&statements, &|_| false);
        (statements, loader.errors)
    }

    /// Returns the remaining statements of the open files, with each `use` replaced by the
    /// statements of its file.
    fn expand_uses(&mut self, loader: &mut Loader) -> Vec<Statement> {
        let mut statements = Vec::new();
        while let Some(current) = loader.open.last_mut() {
            let Some(statement) = current.rest.next() else {
                loader.open.pop();
                continue;
            };
            let Form::Use { file, location } = statement.form else {
                statements.push(statement);
                continue;
            };
            let folder = Path::new(&*current.source.name)
                .parent()
                .unwrap_or(Path::new(""));
            let path = folder.join(&*file);
            if let Err(error) = self.open_file(loader, &path, statement.block, &location) {
                // Once a limit is passed, further files would only report it again.
                if error.kind() == ErrorKind::Limit {
                    loader.open.clear();
                }
                loader.errors.push(error.at(location));
            }
        }
        statements
    }

    /// Loads text that must end with an expression. Returns the statements before that expression,
    /// and the expression.
    pub(crate) fn load_with_result(
        &mut self,
        source: &Arc<Source>,
    ) -> Result<(Vec<Statement>, Arc<Expression>)> {
        let mut statements = self.load(source).map_err(Error::first)?;
        if let Some(Statement {
            block: None,
            form: Form::Bare(last),
        }) = statements.pop()
        {
            return Ok((statements, last));
        }
        let end = source.text.trim_end().len();
        let message = "this text does not end with an expression";
        let hint = "add the expression whose value you want; `==` compares, where `=` would define";
        let error = Error::new(ErrorKind::Syntax, message).with_hint(hint);
        Err(error.at(source.at(Span::new(end, end))))
    }

    /// Parses text in the formula notation. Its top-level statements go into `block`.
    fn parse_file(
        &mut self,
        loader: &mut Loader,
        source: &Arc<Source>,
        block: Option<BlockId>,
    ) -> Vec<Statement> {
        let symbols = &mut self.names.symbols;
        let parse = formula::parse(source, symbols, &self.options, block, &mut loader.blocks);
        self.warnings.extend(parse.warnings);
        self.warnings.divisions.extend(parse.divisions);
        loader.errors.extend(parse.errors);
        loader.bytes += source.text.len().max(LEAST_FILE_COST);
        parse.statements
    }

    /// Says whether a text is correct in the formula notation, and has a definition. The first
    /// release read a file of any name as formulas.
    fn defines_something(&self, source: &Arc<Source>) -> bool {
        source.text.contains('=') && {
            let parse =
                formula::parse(source, &mut Default::default(), &self.options, None, &mut 0);
            let defines = |statement: &Statement| !matches!(statement.form, Form::Bare(_));
            parse.errors.is_empty() && parse.statements.iter().any(defines)
        }
    }

    /// Compiles the script at `path`, which is used at `at`. Returns one statement that brings it
    /// into `block`, or none if it has errors.
    fn parse_script(
        &mut self,
        loader: &mut Loader,
        source: &Arc<Source>,
        path: &Path,
        block: Option<BlockId>,
        at: &Location,
    ) -> Vec<Statement> {
        loader.bytes += source.text.len().max(LEAST_FILE_COST);
        let script = match Script::compile(source, None, self.options.clone()) {
            Ok((script, _)) => script,
            Err(errors) => {
                loader.errors.extend(errors);
                return Vec::new();
            }
        };
        self.warnings.extend(script.warnings().iter().cloned());
        let form = Form::Script {
            path: path.to_string_lossy().into(),
            script: Arc::new(script),
            location: at.clone(),
        };
        vec![Statement { block, form }]
    }

    /// Returns the statements that put a tree at the top level. `read` parses the tree into an
    /// arena, and returns its root. The warnings of the tree replace the earlier ones.
    pub(crate) fn load_tree(
        &mut self,
        read: impl FnOnce(&mut Arena) -> Result<tree::Id>,
    ) -> Result<Vec<Statement>, Vec<Error>> {
        self.warnings = Default::default();
        let mut loader = Loader::default();
        match self.parse_tree(&mut loader, None, None, read) {
            Ok(statements) if loader.errors.is_empty() => Ok(statements),
            Ok(_) => Err(loader.errors),
            Err(error) => Err(vec![error]),
        }
    }

    /// Returns the statements that put a tree into `block`, or none if it has errors. If a `name`
    /// is given, the tree becomes an object of that name.
    fn parse_tree(
        &mut self,
        loader: &mut Loader,
        name: Option<&str>,
        block: Option<BlockId>,
        read: impl FnOnce(&mut Arena) -> Result<tree::Id>,
    ) -> Result<Vec<Statement>> {
        let name = name.map(|name| Word {
            symbol: self.names.symbols.intern(name),
            span: Span::default(),
        });
        let mut arena = Arena::new(&mut self.names.symbols, &self.options, loader.bytes);
        let root = read(&mut arena)?;
        let mut statements = Vec::new();
        if arena.errors.is_empty() {
            statements = arena.lower(root, name, block, &mut loader.blocks);
        }
        // Turning the tree into statements can find further errors.
        if !arena.errors.is_empty() {
            statements.clear();
        }
        loader.bytes = arena.bytes;
        loader.errors.extend(arena.errors);
        self.warnings.extend(arena.warnings);
        Ok(statements)
    }

    /// Reads the file or folder that a `use` at `location` names, and pushes it on the stack of
    /// open files. Does nothing if `block` has used it before.
    fn open_file(
        &mut self,
        loader: &mut Loader,
        path: &Path,
        block: Option<BlockId>,
        location: &Location,
    ) -> Result<()> {
        if !self.options.allow_files {
            let message = "this host does not allow `use` to read files";
            let hint = "the host can allow it with `Options::allow_files`";
            return Err(Error::new(ErrorKind::File, message).with_hint(hint));
        }
        let name = path.display().to_string();
        let identity = path
            .canonicalize()
            .map_err(|error| unreadable(&name, &error))?;
        loader.refuse_cycle(&name, &identity)?;
        // Opening a pipe or a device could block for ever.
        if !identity.is_file() && !identity.is_dir() {
            let message = format!("cannot read {name}: it is not a plain file");
            return Err(Error::new(ErrorKind::File, message));
        }
        if !loader
            .used
            .insert((identity.clone(), block.map(|block| block.0)))
        {
            return Ok(());
        }
        let language = Language::of(path);
        let limits = &self.options.limits;
        let source = match language {
            // A tree may be a whole folder, so its arena reads and counts the files itself.
            Language::Tree => Source::new(&name, ""),
            _ => read_source(path, limits)?,
        };
        let bytes = loader.bytes + source.text.len();
        limits.admit_source("the text with all files that it uses", bytes)?;
        let statements = match language {
            Language::Formula if is_table(path) && !self.defines_something(&source) => {
                loader.bytes += source.text.len().max(LEAST_FILE_COST);
                self.read_table(path, block, location)?
            }
            Language::Formula => self.parse_file(loader, &source, block),
            Language::Script => self.parse_script(loader, &source, &identity, block, location),
            Language::Tree => {
                let object = tree_name(path, &identity);
                self.parse_tree(loader, Some(&object), block, |arena| arena.read(path))?
            }
        };
        loader.open.push(OpenFile {
            source,
            identity: Some(identity),
            rest: statements.into_iter(),
        });
        Ok(())
    }
}

/// Returns the name of the object for the tree at `path`, whose canonical form is `identity`.
fn tree_name(path: &Path, identity: &Path) -> String {
    let name = if identity.is_dir() {
        // A path such as `..` ends in no name of its own.
        path.file_name().or(identity.file_name())
    } else {
        path.file_stem()
    };
    name.unwrap_or_default().to_string_lossy().into_owned()
}
