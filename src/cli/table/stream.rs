//! Reads, computes and writes the rows of a table in chunks of bounded size.

use std::io::Read;

use super::chunk::Calculator;
use super::writer::Writer;
use crate::cli::Outcome;
use crate::cli::output::Output;
use crate::error::Result;
use crate::notation::table::Layout;
use crate::notation::table::{Notice, Records, Row};

/// The largest number of rows in a chunk.
const CHUNK_ROWS: usize = 2048;
/// A chunk ends early when its rows or its results take about this many bytes.
const CHUNK_BYTES: usize = 4 << 20;
/// Each chunk has at most this many times the rows of the one before it.
const CHUNK_GROWTH: usize = 16;
/// The memory of a row is used again for the next chunk only if the row is smaller than this.
const REUSED_ROW_BYTES: usize = CHUNK_BYTES / CHUNK_ROWS * 4;

/// Computes and writes the remaining rows, and returns the warnings about them.
pub(super) fn run(
    mut records: Records<impl Read>,
    layout: &Layout,
    file: &str,
    mut calculator: Calculator,
    mut writer: Writer,
    out: &mut Output,
) -> Outcome<Vec<Notice>> {
    let mut rows = Vec::new();
    let mut totals_notice = None;
    // Results can be large, so chunks start small and grow while they stay in bounds.
    let mut max_rows = 1;
    loop {
        let count = read_chunk(&mut records, &mut rows, max_rows, layout, file)?;
        let chunk = &rows[..count];
        calculator.compute(chunk)?;
        for (index, row) in chunk.iter().enumerate() {
            writer.row(row, index, &calculator);
        }
        let written_bytes = writer.drain_into(out)?;
        let Some(last) = chunk.last() else {
            break;
        };
        // Each chunk overwrites this, so only the last row of the file counts.
        totals_notice = crate::notation::table::row_of_totals(last);
        let fitting_rows = count * CHUNK_BYTES / written_bytes;
        max_rows = fitting_rows
            .clamp(1, CHUNK_ROWS)
            .min(max_rows * CHUNK_GROWTH);
    }
    let mut notices: Vec<Notice> = calculator.into_notices().collect();
    // If the sample already raised a doubt about the encoding, that has been reported.
    if layout.code_page_doubt.is_none() {
        notices.extend(records.code_page.doubt());
    }
    notices.extend(totals_notice);
    Ok(notices)
}

/// Reads the rows of the next chunk into the start of `rows`, and returns their number.
fn read_chunk(
    records: &mut Records<impl Read>,
    rows: &mut Vec<Row>,
    max_rows: usize,
    layout: &Layout,
    file: &str,
) -> Result<usize> {
    rows.retain(|row| row.size() < REUSED_ROW_BYTES);
    rows.resize_with(max_rows, Row::default);
    let columns = layout.header.len();
    let mut bytes = 0;
    for (count, row) in rows.iter_mut().enumerate() {
        if bytes > CHUNK_BYTES || !records.next(row)? {
            return Ok(count);
        }
        // Empty cells beyond the header are harmless. `len` is tested first as it is cheaper.
        if row.len() > columns && row.width() > columns {
            return Err(layout.too_long(row, file));
        }
        bytes += row.size();
    }
    Ok(max_rows)
}
