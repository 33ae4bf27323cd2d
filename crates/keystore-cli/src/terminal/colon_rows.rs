//! Rows for scripts, with fields separated by colons.

use anyhow::Result;

use crate::terminal::escape::is_control;
use crate::terminal::output;

pub(crate) fn print_row(fields: &[&[u8]]) -> Result<()> {
    let fields: Vec<_> = fields.iter().map(|field| encode(field)).collect();
    output::print_line(fields.join(":"))
}

fn encode(field: &[u8]) -> String {
    let hex =
        |bytes: &[u8]| -> String { bytes.iter().map(|byte| format!("%{byte:02x}")).collect() };
    let mut text = String::new();
    for chunk in field.utf8_chunks() {
        for character in chunk.valid().chars() {
            if matches!(character, ':' | '%') || is_control(character) {
                text += &hex(character.to_string().as_bytes());
            } else {
                text.push(character);
            }
        }
        text += &hex(chunk.invalid());
    }
    text
}
