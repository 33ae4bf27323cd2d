//! A line that is being typed.

use super::keys::Key;
use crate::secrets::login::Secret;

pub(super) struct Input {
    /// It never grows, which would leave a copy behind.
    text: Secret,
    cursor: usize,
}

impl Input {
    /// `room` is how many bytes can be added.
    pub(super) fn new(text: &str, room: usize) -> Self {
        let mut own = Secret::new(String::with_capacity(text.len() + room));
        own.push_str(text);
        Self {
            text: own,
            cursor: text.len(),
        }
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    /// The text before the cursor, and after it.
    pub(super) fn halves(&self) -> (&str, &str) {
        self.text.split_at(self.cursor)
    }

    /// False if a character found no room.
    pub(super) fn press(&mut self, key: Key) -> bool {
        let (before, after) = self.halves();
        let left = self.cursor - before.chars().next_back().map_or(0, char::len_utf8);
        let right = self.cursor + after.chars().next().map_or(0, char::len_utf8);
        match key {
            Key::Text(character)
                if self.text.len() + character.len_utf8() > self.text.capacity() =>
            {
                return false;
            }
            Key::Text(character) => {
                self.text.insert(self.cursor, character);
                self.cursor += character.len_utf8();
            }
            Key::Backspace => self.erase_from(left),
            Key::Control('w') => {
                self.erase_from(before.trim_end().rfind(' ').map_or(0, |at| at + 1))
            }
            Key::Control('u') => self.erase_from(0),
            Key::Delete => self.text.replace_range(self.cursor..right, ""),
            Key::Left => self.cursor = left,
            Key::Right => self.cursor = right,
            Key::Home => self.cursor = 0,
            Key::End => self.cursor = self.text.len(),
            _ => {}
        }
        true
    }

    fn erase_from(&mut self, start: usize) {
        self.text.replace_range(start..self.cursor, "");
        self.cursor = start;
    }
}
