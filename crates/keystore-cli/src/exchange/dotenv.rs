//! `.env` files. Nothing is expanded or run: `$X` and `$(x)` stay as they are written.

use std::collections::HashMap;

use anyhow::{Context, Result, anyhow, bail, ensure};
use keystore_core::Kind;

use super::batch::{Batch, Item, check_count};
use crate::secrets::environment::is_variable_name;
use crate::secrets::login::{Secret, secret};

const BLANKS: [char; 3] = [' ', '\t', '\r'];

/// Whether the first line that is neither a comment nor a bare name assigns a variable.
pub(super) fn is_dotenv(text: &str) -> bool {
    let mut first = skip_comments(text);
    while let Some(rest) = after_bare_name(first) {
        first = skip_comments(rest);
    }
    // `sep=;` is how spreadsheets announce a CSV file's separator.
    let is_csv_hint = first
        .lines()
        .next()
        .is_some_and(|line| line.starts_with("sep=") && line.len() == 5);
    assignment(first).is_some() && !is_csv_hint
}

pub(super) fn read(text: &str) -> Result<Batch> {
    let mut batch = Batch::new(".env", text.len());
    for (name, value) in parse(text, &mut batch.notes)? {
        batch.push(Item::new(name, Kind::String, value.as_bytes()))?;
    }
    Ok(batch)
}

pub(super) fn parse<'a>(text: &'a str, notes: &mut Vec<String>) -> Result<Vec<(&'a str, Secret)>> {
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
        check_count(variables.len().max(notes.len()))?;
        if let Some(after) = after_bare_name(rest) {
            // The word is not shown: it may be the end of the secret above it.
            notes.push(format!("line {line} has no '=', and is not imported"));
            rest = after;
            continue;
        }
        let (name, after) = assignment(rest).with_context(|| {
            format!("line {line}: expected NAME=value; a value of several lines needs quotes")
        })?;
        rest = after;
        let value = value(&mut rest).map_err(|cause| anyhow!("line {line}: {cause}"))?;
        if after.trim_start_matches(BLANKS).starts_with('`') && value.contains('\n') {
            notes.push(format!(
                "line {line}: a backquote makes the lines that follow part of {name}"
            ));
        }
        if has_expansion(&after[..after.len() - rest.len()]) {
            notes.push(format!(
                "line {line}: some programs would expand the '$' in {name}; it is kept as it is written"
            ));
        }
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

/// What follows a line such as `NAME` or `export NAME`, which passes a variable on and sets none.
fn after_bare_name(text: &str) -> Option<&str> {
    let (line, rest) = split_line(text);
    let line = line.split_once(" #").map_or(line, |(line, _)| line);
    let name = line.strip_prefix("export ").unwrap_or(line).trim();
    is_variable_name(name.as_bytes()).then_some(rest)
}

/// Whether a value, as it is written, has `$NAME`, `${` or `$(` that no quote or backslash guards.
fn has_expansion(written: &str) -> bool {
    let written = written.trim_start_matches(BLANKS);
    let value = match written.starts_with('"') {
        true => written.rsplit_once('"'),
        false => written.split_once(" #"),
    };
    let value = value.map_or(written, |(value, _)| value);
    let starts_name = |c: char| c.is_ascii_alphabetic() || "_{(".contains(c);
    !value.starts_with('\'')
        && (value.match_indices('$'))
            .any(|(at, _)| !value[..at].ends_with('\\') && value[at + 1..].starts_with(starts_name))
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
    let start = rest.trim_start_matches(BLANKS);
    let quoted = match start.chars().next() {
        Some('"') => Some(as_in_a_shell(start)?),
        Some('\'') => {
            Some(as_in_a_shell(start).or_else(|error| enclosed(start, '\'').ok_or(error))?)
        }
        // A backquote that does not enclose the value is part of it.
        Some('`') => enclosed(start, '`'),
        _ => None,
    };
    if let Some((value, after)) = quoted {
        *rest = after;
        return Ok(value);
    }
    let line;
    (line, *rest) = split_line(rest);
    let comment = line
        .match_indices('#')
        .map(|(at, _)| &line[..at])
        .find(|before| before.ends_with(BLANKS));
    Ok(secret(comment.unwrap_or(line).trim_matches(BLANKS)))
}

/// The lines after a value, unless more than a comment follows it on its own.
fn after_value(rest: &str) -> Option<&str> {
    let (tail, rest) = split_line(rest);
    skip_comments(tail).is_empty().then_some(rest)
}

/// Quoted pieces join, which is how `'it'\''s'` holds a quote. Also returns the lines that follow.
fn as_in_a_shell(mut rest: &str) -> Result<(Secret, &str)> {
    let mut pieces = Vec::new();
    loop {
        if let Some(body) = rest.strip_prefix('\'') {
            let piece;
            (piece, rest) = body.split_once('\'').context("a quote is never closed")?;
            // In `'a\''` the last quote opens nothing.
            ensure!(
                !(piece.ends_with('\\') && rest.starts_with('\'')),
                "a quote is never closed"
            );
            pieces.push(piece);
        } else if let Some(body) = rest.strip_prefix('"') {
            rest = double_quoted(body, &mut pieces).context("a quote is never closed")?;
        } else if let Some(after) = rest.strip_prefix("\\'") {
            pieces.push("'");
            rest = after;
        } else {
            break;
        }
    }
    let rest = after_value(rest)
        .context("text follows a closing quote; put the whole value in quotes of the other kind")?;
    Ok((pieces.concat().into(), rest))
}

/// As dotenv libraries read it: one pair of quotes, in which a backslash guards only that quote.
fn enclosed(text: &str, quote: char) -> Option<(Secret, &str)> {
    let body = text.strip_prefix(quote)?;
    let (end, _) = (body.match_indices(quote)).find(|(at, _)| !body[..*at].ends_with('\\'))?;
    let value = body[..end].replace(&format!("\\{quote}"), &quote.to_string());
    Some((value.into(), after_value(&body[end + 1..])?))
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
            ("A=`red 'fox'\n\"` # c", "red 'fox'\n\""),
            ("A=`x", "`x"),
            ("A=`x`y", "`x`y"),
            (r"A='it\'s'", "it's"),
            (r"A='\'a\''", "'a'"),
            (r"A='C:\dir\'", r"C:\dir\"),
            ("B\nexport C # c\nA=1", "1"),
            (&line("A", r"a\'\"), r"a\'\"),
            (&line("A", "'a''\n\\"), "'a''\n\\"),
        ] {
            assert!(is_dotenv(text));
            assert_eq!(
                parse(text, &mut Vec::new()).unwrap(),
                [("A", secret(expected))],
                "{text}"
            );
        }
    }

    #[test]
    fn only_a_dollar_that_could_expand_is_warned_of() {
        let text = "A=pg://${H}/x\nB=\"$H\"\nC=$(x)\nD='${H}'\nE=\"\\$H\"\nF=5$ # $H\nG=$1";
        let mut notes = Vec::new();
        assert_eq!(*parse(text, &mut notes).unwrap()[0].1, "pg://${H}/x");
        let lines: Vec<_> = notes.iter().map(|note| &note[..6]).collect();
        assert_eq!(lines, ["line 1", "line 2", "line 3"]);
    }

    #[test]
    fn doubt_is_an_error_with_its_line() {
        for (text, message) in [
            ("A='1\n2'\nB='x", "line 3: a quote is never closed"),
            ("A=1\n\nsec ret\nB=2", "line 3: expected NAME=value"),
            ("A='it's'", "line 1: text follows a closing quote"),
            ("A=1\nA=2", "line 2: A has another value on line 1"),
        ] {
            assert!(
                parse(text, &mut Vec::new())
                    .unwrap_err()
                    .to_string()
                    .starts_with(message),
                "{text}"
            );
        }
    }
}
