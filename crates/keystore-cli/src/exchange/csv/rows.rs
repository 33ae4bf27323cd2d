//! Rows of delimited text.
//!
//! The `csv` crate's reader accepts any input by guessing: it drops the quotes of `"a"b`, and an
//! open quote swallows the rows after it. Either would change a password without a word.

use anyhow::{Context, Result, bail, ensure};

use crate::exchange::limits::MAX_FIELDS;
use crate::secrets::login::{Secret, secret};

/// Where KeePass 1 has its notes, the only cell in which it may write `\n` for a line break.
const NOTES_CELL: usize = 4;

#[derive(Clone)]
pub(crate) struct Rows<'a> {
    rest: &'a str,
    delimiter: char,
    /// LF, or CR in a file from a spreadsheet on a Mac.
    row_end: char,
    line: usize,
    /// Whether a backslash guards quotes and backslashes.
    has_backslashes: bool,
}

impl<'a> Rows<'a> {
    pub(crate) fn new(text: &'a str, delimiter: char, row_end: char, first_line: usize) -> Self {
        Self {
            rest: text,
            delimiter,
            row_end,
            line: first_line,
            has_backslashes: false,
        }
    }

    /// Reads as KeePass 1 writes from here on, if all the text is written so.
    pub(super) fn try_backslashes(&mut self) -> bool {
        let mut trial = self.clone();
        trial.has_backslashes = true;
        self.has_backslashes =
            std::iter::from_fn(|| trial.next_row().transpose()).all(|row| row.is_ok());
        self.has_backslashes
    }

    /// The next row and the line on which it starts.
    pub(crate) fn next_row(&mut self) -> Result<Option<(usize, Vec<Secret>)>> {
        if self.rest.is_empty() {
            return Ok(None);
        }
        let (start, mut cells) = (self.line, Vec::new());
        loop {
            ensure!(
                cells.len() < MAX_FIELDS,
                "line {start}: the row has more than {MAX_FIELDS} fields"
            );
            cells.push(match self.has_backslashes {
                true => self.cell_with_backslashes(cells.len() == NOTES_CELL)?,
                false => self.cell()?,
            });
            if let Some(rest) = self.rest.strip_prefix(self.delimiter) {
                self.rest = rest;
                continue;
            }
            let end = self
                .rest
                .trim_start_matches(|c| c == '\r' && c != self.row_end);
            let Some(rest) = end
                .strip_prefix(self.row_end)
                .or(end.is_empty().then_some(""))
            else {
                bail!(
                    "line {}: text follows a closing quote; a quote inside a quoted field must be doubled",
                    self.line
                );
            };
            self.rest = rest;
            self.line += 1;
            return Ok(Some((start, cells)));
        }
    }

    fn cell_with_backslashes(&mut self, may_break: bool) -> Result<Secret> {
        const OTHERWISE: &str = "a cell is not as KeePass 1 writes it";
        let Some(mut rest) = self.rest.strip_prefix('"') else {
            let cell = self.cell()?;
            ensure!(!cell.contains('\\'), OTHERWISE);
            return Ok(cell);
        };
        let mut pieces = Vec::new();
        loop {
            let (plain, special) = rest.split_at(rest.find(['"', '\\']).context(OTHERWISE)?);
            self.line += plain.matches('\n').count();
            pieces.push(plain);
            pieces.push(match special.as_bytes() {
                [b'"', ..] => {
                    self.rest = &special[1..];
                    return Ok(pieces.concat().into());
                }
                [_, b'"' | b'\\', ..] => &special[1..2],
                [_, b'n', ..] if may_break => "\n",
                [_, b'r', b'\\', b'n', ..] if may_break => "",
                _ => bail!(OTHERWISE),
            });
            rest = &special[2..];
        }
    }

    fn cell(&mut self) -> Result<Secret> {
        let Some(body) = self.rest.strip_prefix('"') else {
            let end = self
                .rest
                .find([self.delimiter, self.row_end])
                .unwrap_or(self.rest.len());
            let (cell, rest) = self.rest.split_at(end);
            self.rest = rest;
            let is_last = !rest.starts_with(self.delimiter);
            return Ok(secret(if is_last {
                cell.trim_end_matches('\r')
            } else {
                cell
            }));
        };
        let mut rest = body;
        loop {
            (_, rest) = rest.split_once('"').with_context(|| {
                format!(
                    "line {}: a quote is never closed; the file may be cut short",
                    self.line
                )
            })?;
            match rest.strip_prefix('"') {
                Some(after_pair) => rest = after_pair,
                None => break,
            }
        }
        let cell = &body[..body.len() - rest.len() - 1];
        self.rest = rest;
        self.line += cell.matches('\n').count();
        Ok(cell.replace("\"\"", "\"").into())
    }
}
