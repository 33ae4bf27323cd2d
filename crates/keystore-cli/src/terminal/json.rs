//! The output of `--json`.

use anyhow::Result;
use data_encoding::BASE64;
use serde::{Serialize, Serializer};

use crate::terminal::escape::is_control;

/// An entry's name as the fields of an object: `name`, and `name_base64` if it is not UTF-8.
pub(crate) struct Name<T>(pub T);

impl<T: AsRef<[u8]>> Serialize for Name<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let bytes = self.0.as_ref();
        let text = String::from_utf8_lossy(bytes);
        let exact =
            (text.as_bytes() != bytes).then(|| ("name_base64", BASE64.encode(bytes).into()));
        serializer.collect_map([("name", text)].into_iter().chain(exact))
    }
}

/// Also escapes the control characters that JSON lets through but a terminal would act on.
pub(crate) fn render(value: &impl Serialize) -> Result<String> {
    let json = serde_json::to_string_pretty(value)?;
    let mut safe = String::with_capacity(json.len());
    for character in json.chars() {
        if character > ' ' && is_control(character) {
            safe += &format!("\\u{:04x}", u32::from(character));
        } else {
            safe.push(character);
        }
    }
    Ok(safe + "\n")
}
