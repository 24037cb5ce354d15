//! Notices when text that is read as Windows-1252 looks like that of another legacy code page.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::WINDOWS_1252;

use super::{Notice, Row};
use crate::error::excerpt;

/// The guess is made from about this many bytes.
const EVIDENCE_BYTES: usize = 1 << 16;

/// The symbols of Windows-1252 that tables use in amounts and units.
const SYMBOLS: &str = "€£¥¢°±²³µ¼½¾×©®§";

/// A symbol with more letters than this around it is more likely a letter of another code page.
const MAX_UNIT_LETTERS: usize = 2;

/// A cell that is not UTF-8, with its undecoded bytes.
struct Cell {
    line: u64,
    column: usize,
    bytes: Vec<u8>,
}

impl Cell {
    /// Returns true if, in Windows-1252, each word that is not ASCII is an amount or a short unit
    /// with one symbol, such as `£5` or `cm³`.
    fn has_only_symbols(&self) -> bool {
        let (text, _) = WINDOWS_1252.decode_without_bom_handling(&self.bytes);
        let is_amount_or_unit = |word: &str| {
            let letters = word.chars().filter(char::is_ascii_alphabetic).count();
            let mut others = word.chars().filter(|c| !c.is_ascii());
            others.next().is_some_and(|symbol| SYMBOLS.contains(symbol))
                && others.next().is_none()
                && letters <= MAX_UNIT_LETTERS
        };
        text.split(|c: char| c.is_ascii() && !c.is_ascii_alphabetic())
            .all(|word| word.is_ascii() || is_amount_or_unit(word))
    }
}

/// The evidence for a file's code page: its first cells that are not UTF-8.
#[derive(Default)]
pub(crate) struct CodePage {
    cells: Vec<Cell>,
    /// The total number of bytes in `cells`.
    size: usize,
}

impl CodePage {
    /// Keeps the cells of `row` that are not UTF-8. The row must not have been decoded yet.
    pub(super) fn observe(&mut self, row: &Row) {
        for column in 0..row.len() {
            let bytes = row.bytes_of(column);
            if self.size < EVIDENCE_BYTES && std::str::from_utf8(bytes).is_err() {
                let bytes = bytes[..bytes.len().min(EVIDENCE_BYTES)].to_vec();
                self.size += bytes.len();
                self.cells.push(Cell {
                    line: row.line,
                    column,
                    bytes,
                });
            }
        }
    }

    /// Returns a warning for the first cell that the likeliest code page would read differently.
    pub fn doubt(&self) -> Option<Notice> {
        // The detector is made for prose. Given only `£5` or `µm`, it prefers a code page in which
        // the symbol is a letter.
        if self.cells.iter().all(Cell::has_only_symbols) {
            return None;
        }
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        for cell in &self.cells {
            detector.feed(&cell.bytes, false);
            detector.feed(b"\n", false);
        }
        let likeliest = detector.guess(None, Utf8Detection::Deny);
        self.cells.iter().find_map(|cell| {
            let [read, other] = [WINDOWS_1252, likeliest]
                .map(|page| page.decode_without_bom_handling(&cell.bytes).0);
            let name = likeliest.name().to_lowercase();
            (read != other).then(|| Notice {
                line: cell.line,
                column: cell.column,
                message: format!(
                    "this is not UTF-8, and is read as Windows-1252, \"{}\", but looks like \
                     {name}, \"{}\"",
                    excerpt(&read),
                    excerpt(&other)
                ),
                hint: format!(
                    "name the file's encoding, as in `--encoding {name}` or `--encoding \
                     windows-1252`"
                ),
            })
        })
    }
}
