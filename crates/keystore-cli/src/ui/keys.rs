//! The bytes that a terminal sends, as keys.

use zeroize::Zeroizing;

const ESCAPE: u8 = 0x1b;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Key {
    /// Typed or pasted. Only a paste yields a control character.
    Text(char),
    /// With a small letter.
    Control(char),
    Enter,
    Escape,
    Tab,
    BackTab,
    Backspace,
    Delete,
    Up,
    Down,
    Left,
    Right,
    Home,
    End,
    PageUp,
    PageDown,
}

#[derive(Default)]
pub(super) struct Decoder {
    /// The start of a key whose end has not arrived.
    pending: Zeroizing<Vec<u8>>,
    /// What is pasted is text, whatever it holds.
    is_pasting: bool,
    after_return: bool,
}

impl Decoder {
    pub(super) fn push(&mut self, byte: u8) -> Option<Key> {
        let after_return = std::mem::replace(&mut self.after_return, byte == b'\r');
        if byte == ESCAPE {
            let earlier = self.pause();
            *self.pending = vec![ESCAPE];
            return earlier;
        }
        self.pending.push(byte);
        let key = match self.pending[..] {
            [ESCAPE, b'[' | b'O'] => return None,
            [ESCAPE, b'[', .., b' '..=b'?'] if self.pending.len() < 32 => return None,
            [ESCAPE, b'[', b'2', b'0', mark @ (b'0' | b'1'), b'~'] => {
                self.is_pasting = mark == b'0';
                None
            }
            [ESCAPE, _, ref sequence @ ..] => special(sequence).filter(|_| !self.is_pasting),
            [b'\n'] if self.is_pasting && after_return => None,
            [b'\r' | b'\n'] if self.is_pasting => Some(Key::Text('\n')),
            [control @ (..b' ' | 0x7f)] if !self.is_pasting => Some(match control {
                b'\r' => Key::Enter,
                b'\t' => Key::Tab,
                0x08 | 0x7f => Key::Backspace,
                _ => Key::Control(char::from(control | 0x60)),
            }),
            _ => match str::from_utf8(&self.pending) {
                Err(error) if error.error_len().is_none() => return None,
                text => text
                    .ok()
                    .and_then(|text| text.chars().next())
                    .map(Key::Text),
            },
        };
        self.pending.clear();
        key
    }

    /// Whether only a pause can tell the Escape key from the start of another.
    pub(super) fn is_undecided(&self) -> bool {
        *self.pending == [ESCAPE] && !self.is_pasting
    }

    pub(super) fn pause(&mut self) -> Option<Key> {
        self.is_undecided()
            .then(|| self.pending.clear())
            .map(|()| Key::Escape)
    }
}

fn special(sequence: &[u8]) -> Option<Key> {
    Some(match sequence {
        [.., b'A'] => Key::Up,
        [.., b'B'] => Key::Down,
        [.., b'C'] => Key::Right,
        [.., b'D'] => Key::Left,
        [.., b'H'] | b"1~" | b"7~" => Key::Home,
        [.., b'F'] | b"4~" | b"8~" => Key::End,
        b"Z" => Key::BackTab,
        b"3~" => Key::Delete,
        b"5~" => Key::PageUp,
        b"6~" => Key::PageDown,
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::Decoder;
    use super::Key::*;

    #[test]
    fn keys_are_told_apart_and_a_paste_is_only_text() {
        let mut decoder = Decoder::default();
        let bytes =
            b"\xc3\xa9\xff\x1b[1;5A\x1bOB\x1b[99~\x1bx\x04\x1b[200~\x04\r\n\x1b[A\x1b[201~\r\x1b";
        let mut keys: Vec<_> = bytes
            .iter()
            .filter_map(|&byte| decoder.push(byte))
            .collect();
        keys.extend(decoder.pause());
        assert_eq!(
            keys,
            [
                Text('é'),
                Up,
                Down,
                Control('d'),
                Text('\x04'),
                Text('\n'),
                Enter,
                Escape
            ]
        );
    }
}
