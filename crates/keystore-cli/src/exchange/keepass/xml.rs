//! XML as KeePass writes it, one element at a time. No error here quotes the text.

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use data_encoding::BASE64_MIME_PERMISSIVE;
use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};

use super::DAMAGED;
use super::cipher::Stream;
use crate::exchange::batch::Bytes;
use crate::exchange::limits::MAX_DEPTH;
use crate::exchange::text::line_at;
use crate::secrets::login::{Secret, secret};

const MALFORMED: &str = "this is not valid XML";

pub(super) struct Xml<'a> {
    text: &'a str,
    reader: Reader<&'a [u8]>,
    depth: usize,
    /// `None` for XML that is not inside a database.
    stream: Option<Stream>,
}

/// Whoever gets one must read it to its end, by its children, its text or [`Xml::skip`].
pub(super) struct Element<'a>(BytesStart<'a>);

impl Element<'_> {
    pub(super) fn name(&self) -> &str {
        self.0.name().0
    }

    pub(super) fn attribute(&self, name: &str) -> Option<String> {
        Some(self.0.try_get_attribute(name).ok()??.value.into_owned())
    }

    pub(super) fn has_flag(&self, name: &str) -> bool {
        (self.attribute(name)).is_some_and(|value| value.eq_ignore_ascii_case("true"))
    }
}

impl<'a> Xml<'a> {
    pub(super) fn new(text: &'a str, stream: Option<Stream>) -> Self {
        let text = text.trim_start_matches('\u{feff}');
        let mut reader = Reader::from_str(text);
        reader.config_mut().expand_empty_elements = true;
        Self {
            text,
            reader,
            depth: 0,
            stream,
        }
    }

    pub(super) fn size(&self) -> usize {
        self.text.len()
    }

    fn position(&self) -> usize {
        usize::try_from(self.reader.buffer_position()).unwrap_or(usize::MAX)
    }

    pub(super) fn error(&self, cause: &str) -> Error {
        let line = line_at(self.text.as_bytes(), self.position());
        match self.stream {
            Some(_) => anyhow!("line {line} of the XML inside: {cause}"),
            None => anyhow!("line {line}: {cause}"),
        }
    }

    fn event(&mut self) -> Result<Event<'a>> {
        let event = self.reader.read_event();
        let event = event.map_err(|_| self.error(MALFORMED))?;
        match event {
            Event::Start(_) if self.depth == MAX_DEPTH => {
                bail!(self.error(&format!("the XML is more than {MAX_DEPTH} levels deep")))
            }
            Event::Start(_) => self.depth += 1,
            Event::End(_) => self.depth = self.depth.saturating_sub(1),
            Event::DocType(_) => {
                bail!(self.error("KeePass writes no DOCTYPE, and akt expands no entities"))
            }
            Event::Eof if self.depth > 0 => bail!(self.error("the XML is cut short")),
            _ => {}
        }
        Ok(event)
    }

    /// The next child of the element that is being read, or `None` at its end.
    pub(super) fn child(&mut self) -> Result<Option<Element<'a>>> {
        loop {
            match self.event()? {
                Event::Start(start) => return Ok(Some(Element(start))),
                Event::End(_) | Event::Eof => return Ok(None),
                _ => {}
            }
        }
    }

    /// A protected value takes its part of the key stream even where nobody wants it.
    pub(super) fn skip(&mut self, element: &Element<'_>) -> Result<()> {
        if element.has_flag("Protected") {
            return self.bytes(element).map(drop);
        }
        while let Some(child) = self.child()? {
            self.skip(&child)?;
        }
        Ok(())
    }

    pub(super) fn text(&mut self, element: &Element<'_>) -> Result<Secret> {
        if !element.has_flag("Protected") {
            return self.characters();
        }
        let bytes = self.bytes(element)?;
        Ok(secret(str::from_utf8(&bytes).ok().context(DAMAGED)?))
    }

    /// The content of an element that holds base64.
    pub(super) fn bytes(&mut self, element: &Element<'_>) -> Result<Bytes> {
        let is_protected = element.has_flag("Protected");
        let mut text = self.characters()?;
        ensure!(
            !is_protected || self.stream.is_some() || text.is_empty(),
            self.error("a value is marked as encrypted, with a key that only the database has; import the .kdbx file")
        );
        text.retain(|character| !character.is_ascii_whitespace());
        let bytes = BASE64_MIME_PERMISSIVE.decode(text.as_bytes());
        let mut bytes = Bytes::new(bytes.map_err(|_| self.error("a value is not base64"))?);
        if let Some(stream) = self.stream.as_mut().filter(|_| is_protected) {
            stream.apply(&mut bytes)?;
        }
        Ok(bytes)
    }

    fn characters(&mut self) -> Result<Secret> {
        // Growing would leave copies.
        let length = (self.text.get(self.position()..)).and_then(|rest| rest.find('<'));
        let mut text = Secret::new(String::with_capacity(length.unwrap_or(0)));
        loop {
            match self.event()? {
                Event::Text(piece) => text.push_str(&piece.xml10_content()),
                Event::CData(piece) => text.push_str(&piece.xml10_content()),
                Event::GeneralRef(name) => {
                    match (name.resolve_char_ref(), resolve_xml_entity(&name)) {
                        (Ok(Some(character)), _) => text.push(character),
                        (_, Some(piece)) => text.push_str(piece),
                        _ => bail!(self.error("an entity is not one of XML's own")),
                    }
                }
                Event::Start(_) => bail!(self.error("there is an element inside a value")),
                Event::End(_) | Event::Eof => return Ok(text),
                _ => {}
            }
        }
    }
}
