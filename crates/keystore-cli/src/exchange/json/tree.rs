//! JSON as a tree that borrows its text, and stays within a few times the size of that text.
//!
//! `serde_json::Value` takes some 600 bytes for each object, and cannot be given a limit.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt;
use std::ops::Index;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::Number;
use serde_json::error::Category;
use zeroize::Zeroize;

use crate::exchange::limits::{MAX_ENTRIES, MAX_JSON_VALUES};
use crate::exchange::record::Record;
use crate::secrets::login::{Secret, secret};

const WRONG_TYPE: &str = "a member is missing, unknown, or of the wrong type";
/// Bytes in the name of a field that is made of the names above it.
const MAX_PATH: usize = 1024;

pub(in crate::exchange) enum Json<'a> {
    Null,
    Bool(bool),
    Number(Number),
    Text(Cow<'a, str>),
    List(Box<[Json<'a>]>),
    /// Sorted by name, and no name is there twice.
    Object(Box<[(Cow<'a, str>, Json<'a>)]>),
}

impl Drop for Json<'_> {
    fn drop(&mut self) {
        if let Self::Text(Cow::Owned(text)) = self {
            text.zeroize();
        }
    }
}

impl<'a> Index<&str> for Json<'a> {
    type Output = Json<'a>;

    /// Null if there is no such member.
    fn index(&self, name: &str) -> &Json<'a> {
        static NULL: Json<'static> = Json::Null;
        self.get(name).unwrap_or(&NULL)
    }
}

impl<'a> Json<'a> {
    pub(in crate::exchange) fn parse(text: &'a str) -> Result<Self> {
        let state = State::default();
        let mut parser = serde_json::Deserializer::from_str(text);
        let parsed = (&state).deserialize(&mut parser);
        let parsed = parsed.and_then(|json| parser.end().map(|()| json));
        parsed.map_err(|error| match state.refusal.take() {
            Some(refusal) => anyhow!("line {}: {refusal}", error.line()),
            None => explain(error),
        })
    }

    fn get(&self, name: &str) -> Option<&Self> {
        let Self::Object(members) = self else {
            return None;
        };
        let index = members.binary_search_by(|(key, _)| (**key).cmp(name));
        Some(&members[index.ok()?].1)
    }

    pub(in crate::exchange) fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub(super) fn is(&self, text: &str) -> bool {
        matches!(self, Self::Text(own) if own == text)
    }

    /// Exporters write `true` or 1.
    pub(super) fn is_true(&self) -> bool {
        matches!(self, Self::Bool(true)) || self.number().is_some_and(|number| number > 0)
    }

    pub(super) fn number(&self) -> Option<u64> {
        match self {
            // A program that passes JSON on may write 6 as 6.0.
            Self::Number(number) => number.as_u64().or_else(|| {
                let float = number.as_f64()?;
                (float.fract() == 0.0 && (0.0..1e15).contains(&float)).then_some(float as u64)
            }),
            _ => None,
        }
    }

    /// Unix seconds. Exporters write zero for a time that they do not know.
    pub(super) fn time(&self) -> Option<u64> {
        self.number()
            .filter(|seconds| (1..1 << 35).contains(seconds))
    }

    pub(super) fn scalar(&self) -> Option<Secret> {
        match self {
            Self::Text(text) => Some(secret(text)),
            Self::Number(number) => {
                let whole = self.number().map(|whole| whole.to_string());
                Some(whole.unwrap_or_else(|| number.to_string()).into())
            }
            Self::Bool(value) => Some(value.to_string().into()),
            _ => None,
        }
    }

    // Null counts as empty in the next three. Any other type is an error, and never lost.

    pub(in crate::exchange) fn text(&self) -> Result<Secret> {
        match self {
            Self::Null => Ok(Secret::default()),
            _ => self.scalar().context(WRONG_TYPE),
        }
    }

    pub(in crate::exchange) fn list(&self) -> Result<&[Self]> {
        match self {
            Self::Null => Ok(&[]),
            Self::List(elements) => Ok(elements),
            _ => bail!(WRONG_TYPE),
        }
    }

    pub(super) fn members(&self) -> Result<impl Iterator<Item = (&str, &Self)>> {
        let members: &[_] = match self {
            Self::Null => &[],
            Self::Object(members) => members,
            _ => bail!(WRONG_TYPE),
        };
        Ok(members.iter().map(|(name, value)| (&**name, value)))
    }

    /// Whether this is a list, and some element of it is as wanted.
    pub(super) fn any(&self, wanted: impl Fn(&Self) -> bool) -> bool {
        self.list().is_ok_and(|list| list.iter().any(wanted))
    }

    /// Makes a field of each value in this, named by its path.
    pub(super) fn flatten(&self, path: &str, record: &mut Record) -> Result<()> {
        ensure!(
            path.len() <= MAX_PATH,
            "the name of a field is longer than {MAX_PATH} bytes"
        );
        match self {
            Self::Object(members) => (members.iter())
                .try_for_each(|(key, member)| member.flatten(&format!("{path}.{key}"), record)),
            Self::List(elements) => (1..).zip(elements).try_for_each(|(number, element)| {
                element.flatten(&format!("{path}.{number}"), record)
            }),
            _ => record.push(path, &self.text()?),
        }
    }

    /// Flattens the members that are not `known`, so that what an exporter adds is not lost.
    pub(super) fn flatten_rest(&self, known: &str, record: &mut Record) -> Result<()> {
        self.members()?
            .filter(|(name, _)| !known.split_whitespace().any(|known| known == *name))
            .try_for_each(|(name, value)| value.flatten(name, record))
    }
}

/// The parser's own messages quote the input.
pub(in crate::exchange) fn explain(error: serde_json::Error) -> anyhow::Error {
    let cause = match error.classify() {
        Category::Eof => "the JSON is cut short",
        Category::Data => WRONG_TYPE,
        _ if error.to_string().starts_with("recursion limit") => {
            "the JSON is more than 128 levels deep"
        }
        Category::Syntax | Category::Io => "this is not valid JSON",
    };
    anyhow!("line {}, column {}: {cause}", error.line(), error.column())
}

#[derive(Default)]
struct State {
    values: Cell<usize>,
    refusal: Cell<Option<String>>,
}

impl State {
    fn refuse<E: de::Error>(&self, refusal: String) -> E {
        self.refusal.set(Some(refusal));
        E::custom("refused")
    }

    /// Counts one more value, after `siblings` others in its list or object.
    fn count<E: de::Error>(&self, siblings: usize) -> Result<(), E> {
        self.values.set(self.values.get() + 1);
        if siblings < MAX_ENTRIES && self.values.get() <= MAX_JSON_VALUES {
            return Ok(());
        }
        Err(self.refuse(format!(
            "the JSON has more than {MAX_ENTRIES} values in one place, or {MAX_JSON_VALUES} in all; export it in parts"
        )))
    }
}

impl<'a> DeserializeSeed<'a> for &State {
    type Value = Json<'a>;

    fn deserialize<D: de::Deserializer<'a>>(self, parser: D) -> Result<Json<'a>, D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'a> Visitor<'a> for &State {
    type Value = Json<'a>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Json<'a>, E> {
        Ok(Json::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Json<'a>, E> {
        Ok(Json::Bool(value))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Json<'a>, E> {
        Ok(Json::Number(number.into()))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Json<'a>, E> {
        Ok(Json::Number(number.into()))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Json<'a>, E> {
        Ok(Number::from_f64(number).map_or(Json::Null, Json::Number))
    }

    fn visit_borrowed_str<E>(self, text: &'a str) -> Result<Json<'a>, E> {
        Ok(Json::Text(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Json<'a>, E> {
        Ok(Json::Text(text.to_owned().into()))
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut list: A) -> Result<Json<'a>, A::Error> {
        let mut elements = Vec::new();
        while let Some(element) = list.next_element_seed(self)? {
            self.count(elements.len())?;
            elements.push(element);
        }
        Ok(Json::List(elements.into()))
    }

    fn visit_map<A: MapAccess<'a>>(self, mut object: A) -> Result<Json<'a>, A::Error> {
        let mut members = Vec::new();
        while let Some((Json::Text(name), value)) = &mut object.next_entry_seed(self, self)? {
            self.count(members.len())?;
            members.push((std::mem::take(name), std::mem::replace(value, Json::Null)));
        }
        members.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        if members.windows(2).any(|pair| pair[0].0 == pair[1].0) {
            let refusal = "an object that ends here has two members of one name; delete one";
            return Err(self.refuse(refusal.into()));
        }
        Ok(Json::Object(members.into()))
    }
}
