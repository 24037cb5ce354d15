//! Finds the stray quote that a reader of CSV passes over: one that opens a cell, and is closed lines later by the quote
//! that was meant to open another. The rows between would become part of one cell.

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    CellStart,
    Plain,
    Quoted,
    /// After a quote in a quoted cell, which ends the cell unless another follows.
    AfterQuote,
}

pub(super) struct Quotes {
    separator: u8,
    state: State,
    line: u64,
    opened_on: u64,
    /// The line of the first stray quote.
    pub stray: Option<u64>,
}

impl Quotes {
    pub fn new(separator: u8) -> Self {
        Self { separator, state: State::CellStart, line: 1, opened_on: 0, stray: None }
    }

    /// Takes the next bytes of the file, whose line ends are all `\n`.
    pub fn follow(&mut self, mut bytes: &[u8]) {
        // Outside quotes, and with none to come, only the line ends and the last byte matter.
        if matches!(self.state, State::CellStart | State::Plain) && !bytes.contains(&b'"') {
            let before = bytes.split_off(..bytes.len().saturating_sub(1)).unwrap_or_default();
            self.line += before.iter().filter(|&&byte| byte == b'\n').count() as u64;
        }
        for &byte in bytes {
            self.state = match (self.state, byte) {
                (State::CellStart, b'"') => {
                    self.opened_on = self.line;
                    State::Quoted
                }
                (State::Quoted, b'"') => State::AfterQuote,
                (State::Quoted, _) | (State::AfterQuote, b'"') => State::Quoted,
                _ if byte == self.separator || byte == b'\n' => State::CellStart,
                (State::AfterQuote, _) if self.line > self.opened_on => {
                    self.stray.get_or_insert(self.opened_on);
                    State::Plain
                }
                _ => State::Plain,
            };
            self.line += u64::from(byte == b'\n');
        }
    }
}
