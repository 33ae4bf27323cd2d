//! `.env` files. Nothing is expanded or run: `$X` and backquotes stay as they are written.

use std::collections::HashMap;

use anyhow::{Context, Result, anyhow, bail, ensure};

use crate::secrets::login::{Secret, secret};

const BLANKS: [char; 3] = [' ', '\t', '\r'];

/// Whether the first line that is not a comment assigns a variable.
pub(super) fn is_dotenv(text: &str) -> bool {
    let first = skip_comments(text);
    // `sep=;` is how spreadsheets announce a CSV file's separator.
    let is_csv_hint = first
        .lines()
        .next()
        .is_some_and(|line| line.starts_with("sep=") && line.len() == 5);
    assignment(first).is_some() && !is_csv_hint
}

pub(crate) fn parse(text: &str) -> Result<Vec<(&str, Secret)>> {
    let mut variables: Vec<(&str, Secret)> = Vec::new();
    let mut seen = HashMap::new();
    let (mut line, mut counted, mut rest) = (1, text, text);
    loop {
        rest = skip_comments(rest);
        if rest.is_empty() {
            return Ok(variables);
        }
        line += counted[..counted.len() - rest.len()].matches('\n').count();
        counted = rest;
        let (name, after) = assignment(rest).with_context(|| {
            format!("line {line}: expected NAME=value; a value of several lines needs quotes")
        })?;
        rest = after;
        let value = value(&mut rest).map_err(|cause| anyhow!("line {line}: {cause}"))?;
        let (first_line, index) = *seen.entry(name).or_insert((line, variables.len()));
        match variables.get(index) {
            None => variables.push((name, value)),
            Some((_, first)) if *first == value => {}
            Some(_) => bail!(
                "line {line}: {name} has another value on line {first_line}; delete or rename one of them"
            ),
        }
    }
}

fn skip_comments(mut text: &str) -> &str {
    loop {
        text = text.trim_start();
        if !text.starts_with('#') {
            return text;
        }
        text = split_line(text).1;
    }
}

fn split_line(text: &str) -> (&str, &str) {
    text.split_once('\n').unwrap_or((text, ""))
}

/// The name, and all the text after its `=`.
fn assignment(text: &str) -> Option<(&str, &str)> {
    let (head, rest) = text.split_once('=')?;
    let head = head.trim_end_matches(BLANKS);
    let exported = head
        .strip_prefix("export")
        .filter(|name| name.starts_with(BLANKS));
    let name = exported.unwrap_or(head).trim_start_matches(BLANKS);
    let is_name = !name.is_empty()
        && name
            .chars()
            .all(|c| c.is_alphanumeric() || "_.-".contains(c));
    is_name.then_some((name, rest))
}

fn value(rest: &mut &str) -> Result<Secret> {
    if !rest.trim_start_matches(BLANKS).starts_with(['\'', '"']) {
        let line;
        (line, *rest) = split_line(rest);
        let comment = line
            .match_indices('#')
            .map(|(at, _)| &line[..at])
            .find(|before| before.ends_with(BLANKS));
        return Ok(secret(comment.unwrap_or(line).trim_matches(BLANKS)));
    }
    *rest = rest.trim_start_matches(BLANKS);
    // Quoted pieces join as in a shell, which is how `'it'\''s'` holds a quote.
    let mut pieces = Vec::new();
    loop {
        if let Some(body) = rest.strip_prefix('\'') {
            let piece;
            (piece, *rest) = body.split_once('\'').context("a quote is never closed")?;
            pieces.push(piece);
        } else if let Some(body) = rest.strip_prefix('"') {
            *rest = double_quoted(body, &mut pieces).context("a quote is never closed")?;
        } else if let Some(after) = rest.strip_prefix("\\'") {
            pieces.push("'");
            *rest = after;
        } else {
            break;
        }
    }
    let tail;
    (tail, *rest) = split_line(rest);
    ensure!(
        skip_comments(tail).is_empty(),
        "text follows a closing quote; put the whole value in quotes of the other kind"
    );
    Ok(pieces.concat().into())
}

/// Returns what follows the closing quote.
fn double_quoted<'a>(mut body: &'a str, pieces: &mut Vec<&'a str>) -> Option<&'a str> {
    loop {
        let (plain, special) = body.split_at(body.find(['"', '\\'])?);
        pieces.push(plain);
        let (piece, length) = match special.as_bytes() {
            [b'"', ..] => return special.get(1..),
            [_, b'n', ..] => ("\n", 2),
            [_, b'r', ..] => ("\r", 2),
            [_, b't', ..] => ("\t", 2),
            [_, b'"' | b'\\' | b'$' | b'`', ..] => (special.get(1..2)?, 2),
            _ => ("\\", 1),
        };
        pieces.push(piece);
        body = special.get(length..)?;
    }
}

/// A line that sets and exports `name` in a POSIX shell, and that [`parse`] reads back.
pub(crate) fn line(name: &str, value: &str) -> Secret {
    let mut parts = vec!["export ", name, "='"];
    parts.extend(value.split('\'').flat_map(|piece| ["'\\''", piece]).skip(1));
    parts.push("'\n");
    parts.concat().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_read_as_dotenv_libraries_read_them() {
        for (text, expected) in [
            ("A='x#y'", "x#y"),
            ("A=x#y # comment", "x#y"),
            ("A=#y", "#y"),
            ("A= # comment", ""),
            ("export\tA = 1 \r\n", "1"),
            ("# c\n\nA=\"one\ntwo\" # c", "one\ntwo"),
            (r#"A="a\n\"\\\$\d""#, "a\n\"\\$\\d"),
            (r"A=' $B\n '", r" $B\n "),
            ("A=it's=$(x)", "it's=$(x)"),
            ("A=1\nA='1'", "1"),
            (&line("A", "'a''\n\\"), "'a''\n\\"),
        ] {
            assert!(is_dotenv(text));
            assert_eq!(parse(text).unwrap(), [("A", secret(expected))], "{text}");
        }
    }

    #[test]
    fn doubt_is_an_error_with_its_line() {
        for (text, message) in [
            ("A='1\n2'\nB='x", "line 3: a quote is never closed"),
            ("A=1\n\nsecret\nB=2", "line 3: expected NAME=value"),
            ("A='it's'", "line 1: text follows a closing quote"),
            ("A=1\nA=2", "line 2: A has another value on line 1"),
        ] {
            assert!(
                parse(text).unwrap_err().to_string().starts_with(message),
                "{text}"
            );
        }
    }
}
