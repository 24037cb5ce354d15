//! From text and files to one row of statements, with each `use` replaced by the statements of its file.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hashbrown::HashSet;

use super::{Model, first};
use crate::error::{Error, ErrorKind, Result};
use crate::options::Limits;
use crate::source::{Source, Span, decode};
use crate::syntax::{self, BlockId, Expression, Form, Script, Statement};

/// What a used file counts at least against the limit on source size, so that tiny files cannot use each other without end.
const LEAST_FILE_COST: usize = 4096;

pub(crate) fn read_source(path: &Path, limits: &Limits) -> Result<Arc<Source>> {
    let name = path.display().to_string();
    let file = std::fs::File::open(path).map_err(|error| unreadable(&name, &error))?;
    limits.admit_source(&name, file.metadata().map_or(0, |metadata| metadata.len() as usize))?;
    read_from(&name, file, limits)
}

pub(crate) fn read_from(name: &str, reader: impl Read, limits: &Limits) -> Result<Arc<Source>> {
    let mut bytes = Vec::new();
    let most = limits.source_bytes.min(u32::MAX as usize) as u64;
    reader.take(most + 1).read_to_end(&mut bytes).map_err(|error| unreadable(name, &error))?;
    limits.admit_source(name, bytes.len())?;
    let text = decode(&bytes);
    limits.admit_source(name, text.len())?;
    Ok(Source::new(name, text))
}

pub(crate) fn unreadable(name: &str, error: &std::io::Error) -> Error {
    let cause = match error.kind() {
        std::io::ErrorKind::NotFound => "there is no such file".to_owned(),
        std::io::ErrorKind::IsADirectory => "it is a folder".to_owned(),
        _ => error.to_string(),
    };
    Error::new(ErrorKind::File, format!("cannot read {name}: {cause}"))
}

/// A file whose statements are being taken over.
struct OpenFile {
    source: Arc<Source>,
    identity: Option<PathBuf>,
    rest: std::vec::IntoIter<Statement>,
}

#[derive(Default)]
struct Loader {
    open: Vec<OpenFile>,
    /// A file is brought into one block only once.
    used: HashSet<(PathBuf, Option<u32>)>,
    blocks: u32,
    bytes: usize,
    errors: Vec<Error>,
}

impl Model {
    pub(crate) fn admit(&self, name: &str, text: &str) -> Result<Arc<Source>> {
        self.options.limits.admit_source("the text", text.len())?;
        Ok(Source::new(name, text))
    }

    /// Reads `source`, and keeps its warnings in place of the last ones.
    pub(crate) fn load(&mut self, source: &Arc<Source>) -> Result<Vec<Statement>, Vec<Error>> {
        let (statements, errors) = self.load_what_parses(source);
        if errors.is_empty() { Ok(statements) } else { Err(errors) }
    }

    pub(crate) fn load_what_parses(&mut self, source: &Arc<Source>) -> (Vec<Statement>, Vec<Error>) {
        self.warnings.clear();
        let mut loader = Loader::default();
        let statements = self.parse_file(&mut loader, source, None);
        if !statements.iter().any(|statement| matches!(statement.form, Form::Use { .. })) {
            return (statements, loader.errors);
        }
        let identity = Path::new(&*source.name).canonicalize().ok();
        loader.open.push(OpenFile { source: Arc::clone(source), identity, rest: statements.into_iter() });
        let mut statements = Vec::new();
        while let Some(file) = loader.open.last_mut() {
            match file.rest.next() {
                Some(Statement { block, form: Form::Use { file: name, location } }) => {
                    let path = Path::new(&*file.source.name).parent().unwrap_or(Path::new("")).join(&*name);
                    if let Err(error) = self.open_file(&mut loader, &path, block) {
                        loader.open.truncate(if error.kind() == ErrorKind::Limit { 0 } else { usize::MAX });
                        loader.errors.push(error.at(location));
                    }
                }
                Some(statement) => statements.push(statement),
                None => drop(loader.open.pop()),
            }
        }
        (statements, loader.errors)
    }

    /// Reads text that must end with an expression, and returns that apart from the statements before it.
    pub(super) fn load_with_result(&mut self, source: &Arc<Source>) -> Result<(Vec<Statement>, Arc<Expression>)> {
        let mut statements = self.load(source).map_err(first)?;
        if let Some(Statement { block: None, form: Form::Bare(last) }) = statements.pop() {
            return Ok((statements, last));
        }
        let end = source.text.trim_end().len();
        Err(Error::new(ErrorKind::Syntax, "this text does not end with an expression")
            .with_hint("add the expression whose value you want; `==` compares, where `=` would define")
            .at(source.at(Span::new(end, end))))
    }

    fn parse_file(&mut self, loader: &mut Loader, source: &Arc<Source>, block: Option<BlockId>) -> Vec<Statement> {
        let Script { statements, warnings, errors } =
            syntax::parse(source, &mut self.names.symbols, &self.options, block, &mut loader.blocks);
        self.warnings.extend(warnings);
        loader.errors.extend(errors);
        loader.bytes += source.text.len().max(LEAST_FILE_COST);
        statements
    }

    fn open_file(&mut self, loader: &mut Loader, path: &Path, block: Option<BlockId>) -> Result<()> {
        if !self.options.allow_files {
            return Err(Error::new(ErrorKind::File, "this host does not allow `use` to read files")
                .with_hint("the host can allow it with `Options::allow_files`"));
        }
        let name = path.display().to_string();
        let identity = path.canonicalize().map_err(|error| unreadable(&name, &error))?;
        if let Some(start) = loader.open.iter().position(|file| file.identity.as_ref() == Some(&identity)) {
            let circle: Vec<&str> =
                loader.open[start..].iter().map(|file| &*file.source.name).chain([&*name]).collect();
            return Err(Error::new(
                ErrorKind::Cycle,
                format!("these files use each other in a cycle: {}", circle.join(" -> ")),
            )
            .with_hint("move what they share to a file of its own"));
        }
        // Opening a pipe or a device could wait for ever.
        if !identity.is_file() && !identity.is_dir() {
            return Err(Error::new(ErrorKind::File, format!("cannot read {name}: it is not a plain file")));
        }
        if loader.used.insert((identity.clone(), block.map(|block| block.0))) {
            let source = read_source(path, &self.options.limits)?;
            self.options
                .limits
                .admit_source("the text with all files that it uses", loader.bytes + source.text.len())?;
            let rest = self.parse_file(loader, &source, block).into_iter();
            loader.open.push(OpenFile { source, identity: Some(identity), rest });
        }
        Ok(())
    }
}
