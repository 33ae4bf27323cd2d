//! Finds where a table starts, and how its cells are separated.

use anyhow::{Result, bail};

use super::columns::{self, Column, Columns, Plan};
use super::rows::Rows;
use crate::exchange::unreadable::refusal;
use crate::secrets::login::Secret;

/// How far down a header may be, below a title.
const HEADER_LINES: usize = 30;
const DELIMITERS: [char; 4] = [',', ';', '\t', '|'];

pub(in crate::exchange) struct Table<'a> {
    /// The header in lower case. Empty if there is none.
    pub(super) names: Vec<String>,
    pub(super) columns: Vec<Column>,
    /// Whether a row may have more cells than there are columns.
    pub(super) is_open: bool,
    pub(super) header: &'a str,
    pub(super) header_line: usize,
    pub(super) has_title: bool,
    /// Whether the first row has a space after each separator.
    pub(super) is_spaced: bool,
    pub(super) rows: Rows<'a>,
}

pub(super) fn names_of(cells: &[Secret]) -> impl Iterator<Item = String> {
    cells.iter().map(|cell| cell.trim().to_lowercase())
}

fn is_spaced(cells: &[Secret]) -> bool {
    cells.iter().skip(1).all(|cell| cell.starts_with(' '))
}

fn row_end(text: &str) -> char {
    let first_line = text.split('\n').next().unwrap_or_default();
    match first_line.trim_end_matches('\r').contains('\r') {
        true => '\r',
        false => '\n',
    }
}

/// The rows after any `sep=;` and blank lines, by each separator that might be theirs, with the
/// cells of the first.
fn readings(text: &str) -> impl Iterator<Item = (Rows<'_>, Vec<Secret>)> {
    let row_end = row_end(text);
    let is_preamble =
        |line: &&str| line.trim().is_empty() || line.starts_with("sep=") && line.len() <= 7;
    let preamble = text.split_inclusive(row_end).take_while(is_preamble);
    let (lines, start) = preamble.fold((0, 0), |(lines, bytes), line| {
        (lines + 1, bytes + line.len())
    });
    DELIMITERS.into_iter().filter_map(move |delimiter| {
        let rows = Rows::new(&text[start..], delimiter, row_end, lines + 1);
        let (_, cells) = rows.clone().next_row().ok()??;
        Some((rows, cells))
    })
}

impl<'a> Table<'a> {
    /// `None` if nothing in `text` is a header that we know.
    pub(in crate::exchange) fn find(text: &'a str) -> Option<Self> {
        Self::with_header(text, |names| {
            columns::is_header(names).then(|| columns::by_name(names, Vec::new()))
        })
    }

    pub(in crate::exchange) fn as_told(text: &'a str, Columns(plan): &Columns) -> Result<Self> {
        let (columns, is_open) = match plan {
            Plan::Listed { columns, is_open } => (columns.clone(), *is_open),
            Plan::Mapped(pairs) => match Self::with_header(text, |it| columns::mapped(pairs, it)) {
                Some(table) => return Ok(table),
                None => bail!(
                    "no header has all the names that --columns gives; write each as FIELD=HEADER, as in password=Secret"
                ),
            },
        };
        let fit = |cells: &[Secret]| (cells.len() == columns.len(), cells.len());
        let mut readings: Vec<_> = readings(text).collect();
        readings.sort_by_key(|(_, cells)| std::cmp::Reverse(fit(cells)));
        let Some((mut rows, cells)) = readings.into_iter().next() else {
            bail!("its first row is not CSV; check its quotes");
        };
        let mut names: Vec<_> = names_of(&cells).collect();
        let mut header_line = 0;
        if columns::is_header(&names) {
            header_line = rows.next_row()?.map_or(0, |(line, _)| line);
        } else {
            names.clear();
        }
        Ok(Self {
            names,
            columns,
            is_open,
            header: "",
            header_line,
            has_title: false,
            is_spaced: cells.len() > 1 && is_spaced(&cells),
            rows,
        })
    }

    fn with_header(
        text: &'a str,
        columns_of: impl Fn(&[String]) -> Option<Vec<Column>>,
    ) -> Option<Self> {
        let (mut rest, mut has_title, row_end) = (text, false, row_end(text));
        // Below a row of data, what looks like a header is data too.
        let mut delimiters = DELIMITERS.to_vec();
        for (header_line, header) in (1..=HEADER_LINES).zip(text.split_inclusive(row_end)) {
            rest = &rest[header.len()..];
            for delimiter in delimiters.clone() {
                let row = Rows::new(header, delimiter, row_end, header_line).next_row();
                let Ok(Some((_, cells))) = row else {
                    continue;
                };
                let names: Vec<_> = names_of(&cells).collect();
                if let Some(columns) = columns_of(&names) {
                    return Some(Self {
                        names,
                        columns,
                        is_open: false,
                        header,
                        header_line,
                        has_title,
                        is_spaced: is_spaced(&cells),
                        rows: Rows::new(rest, delimiter, row_end, header_line + 1),
                    });
                }
                if names.iter().filter(|name| !name.is_empty()).count() > 3 {
                    delimiters.retain(|other| *other != delimiter);
                }
            }
            has_title |= header.contains(char::is_alphanumeric) && !header.starts_with("sep=");
        }
        None
    }
}

/// What to do with a table that has no header that we know. Its cells may be secrets.
pub(in crate::exchange) fn advice(text: &str) -> Option<anyhow::Error> {
    // The first row may be a title, or an entry that has nothing else.
    let wide = |(mut rows, first): (Rows<'_>, Vec<Secret>)| match first.len() {
        1 => rows
            .next_row()
            .ok()
            .flatten()
            .map(|(_, second)| second)
            .filter(|it| it.len() > 2),
        _ => Some(first),
    };
    let cells = readings(text).filter_map(wide).max_by_key(Vec::len)?;
    let names: Vec<_> = cells.iter().map(|cell| columns::simplified(cell)).collect();
    let has = |wanted: &str| names.iter().any(|name| name == wanted);
    let known = columns::by_name(&names, Vec::new());
    let known = known
        .iter()
        .filter(|column| column.role != columns::Role::Other);
    let count = cells.len();
    Some(
        if names.starts_with(&["title", "field", "value"].map(String::from)) {
            refusal("the CSV of Enpass 5", "export JSON from Enpass 6")
        } else if has("secretdata") {
            refusal("Zoho Vault's own CSV", "export its 'General CSV'")
        } else if known.count() >= 2 {
            refusal(
                "CSV whose header names no password column",
                "say which it is, as in --columns password=HEADER",
            )
        } else if count >= 7 && text.trim_start().starts_with('"') {
            refusal(
                &format!(
                    "CSV with {count} columns and no header that akt knows, such as Keeper writes"
                ),
                "name the columns in turn, which for Keeper is --columns folder,title,username,password,url,notes,shared,...",
            )
        } else if count >= 2 {
            refusal(
                &format!("CSV with {count} columns and no header that akt knows"),
                "name the columns in turn, as in --columns title,username,password, or by their headers, as in --columns title=Site,password=Secret",
            )
        } else {
            return None;
        },
    )
}
