//! The two XML documents that a store answers with: a page of a listing, and an error.

use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::Event;

const MAX_DEPTH: usize = 16;
const MAX_TOKEN: usize = 4096;

pub(super) struct Page {
    /// Each with its size.
    pub keys: Vec<(String, u64)>,
    /// What to ask for the next page with.
    pub next: Option<String>,
}

impl Page {
    /// Strict where a fault could hide an object.
    pub(super) fn parse(body: &[u8]) -> Option<Self> {
        let (mut keys, mut key, mut size) = (Vec::new(), None, None);
        let (mut is_listing, mut is_truncated, mut token) = (false, false, None);
        each_element(body, |path, text| {
            match path.strip_prefix("/ListBucketResult")? {
                "" => is_listing = true,
                "/IsTruncated" => is_truncated = text.trim().to_lowercase().parse().ok()?,
                "/NextContinuationToken" => token = Some(text.to_owned()),
                "/Contents/Key" => key = Some(text.to_owned()),
                "/Contents/Size" => size = Some(text.trim().parse().ok()?),
                "/Contents" => keys.push((key.take()?, size.take()?)),
                _ => {}
            }
            Some(())
        })?;
        let next = match is_truncated {
            true => Some(token.filter(|token| (1..=MAX_TOKEN).contains(&token.len()))?),
            false => None,
        };
        is_listing.then_some(Self { keys, next })
    }
}

/// Empty if there is none. The rest of an error is of no use: it may quote our credentials.
pub(super) fn error_code(body: &[u8]) -> String {
    let mut code = String::new();
    each_element(body, |path, text| {
        let is_word = text.len() <= 64 && text.bytes().all(|byte| byte.is_ascii_alphabetic());
        if path == "/Error/Code" && is_word {
            text.clone_into(&mut code);
        }
        Some(())
    });
    code
}

/// Visits each element at its end, with its path and its last text. `None` stops, and is returned.
fn each_element(body: &[u8], mut visit: impl FnMut(&str, &str) -> Option<()>) -> Option<()> {
    // Another program's key may be any bytes.
    let body = String::from_utf8_lossy(body);
    let mut reader = Reader::from_str(&body);
    reader.config_mut().expand_empty_elements = true;
    let (mut path, mut parents, mut text) = (String::new(), Vec::new(), String::new());
    loop {
        match reader.read_event().ok()? {
            Event::Start(_) if parents.len() == MAX_DEPTH => return None,
            Event::Start(start) => {
                parents.push(path.len());
                path.extend(["/", start.name().0.rsplit(':').next()?]);
                text.clear();
            }
            Event::End(_) => {
                visit(&path, &text)?;
                path.truncate(parents.pop()?);
                text.clear();
            }
            Event::Text(piece) => text.push_str(&piece.xml10_content()),
            Event::CData(piece) => text.push_str(&piece.xml10_content()),
            Event::GeneralRef(name) => match name.resolve_char_ref() {
                Ok(Some(character)) => text.push(character),
                _ => text.push_str(resolve_xml_entity(&name).unwrap_or("\u{fffd}")),
            },
            Event::Eof => return parents.is_empty().then_some(()),
            _ => {}
        }
    }
}
