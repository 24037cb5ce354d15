//! Opens the data file, with a progress bar for a large one.

use std::io::{self, Read};
use std::path::Path;

use encoding_rs::Encoding;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::error::Result;
use crate::notation::files::unreadable;
use crate::notation::table::Input;

/// A file of up to this size gets no progress bar.
const SMALL_BYTES: u64 = 1 << 20;

/// Opens a file, or standard input for `-`.
pub(super) fn open(
    path: &Path,
    encoding: Option<&'static Encoding>,
    shows_progress: bool,
) -> Result<Input> {
    let name = if path.as_os_str() == "-" {
        "<stdin>".into()
    } else {
        path.display().to_string()
    };
    let raw = open_raw(path, shows_progress).map_err(|error| unreadable(&name, &error))?;
    Input::new(name, raw, encoding)
}

/// Opens the undecoded bytes of a file, or of standard input for `-`. With `shows_progress`,
/// reading them moves a progress bar, unless the file is known to be small.
fn open_raw(path: &Path, shows_progress: bool) -> io::Result<Box<dyn Read>> {
    let mut length = None;
    let raw: Box<dyn Read> = if path.as_os_str() == "-" {
        Box::new(io::stdin())
    } else {
        let file = std::fs::File::open(path)?;
        if let Ok(metadata) = file.metadata()
            && metadata.is_file()
        {
            length = Some(metadata.len());
        }
        Box::new(file)
    };
    if !shows_progress || length.is_some_and(|length| length <= SMALL_BYTES) {
        return Ok(raw);
    }
    let (bar, template) = match length {
        Some(length) => (
            ProgressBar::new(length),
            "{wide_bar} {percent}% of {total_bytes}, {eta} left",
        ),
        None => (ProgressBar::new_spinner(), "{spinner} {bytes}"),
    };
    let style = ProgressStyle::with_template(template).map_err(io::Error::other)?;
    let bar = bar.with_style(style).with_finish(ProgressFinish::AndClear);
    Ok(Box::new(bar.wrap_read(raw)))
}
