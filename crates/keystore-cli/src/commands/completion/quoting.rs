//! A shell's quoting, read from a line that is unfinished. Nothing in it is expanded or run.

#[derive(Default)]
pub(super) struct Line {
    /// The finished words, without their quotes.
    pub words: Vec<String>,
    /// The word at the cursor.
    pub last: String,
    open_quote: Option<char>,
}

impl Line {
    pub(super) fn split(text: &str) -> Self {
        Self::default().continued(text)
    }

    fn continued(mut self, text: &str) -> Self {
        let (mut characters, mut in_word) = (text.chars(), false);
        while let Some(character) = characters.next() {
            match (self.open_quote, character) {
                (None, ' ' | '\t' | '\n') => {
                    if std::mem::take(&mut in_word) {
                        self.words.push(std::mem::take(&mut self.last));
                    }
                    continue;
                }
                (None, '\\') => self.last.extend(characters.next()),
                (None, '\'' | '"') => self.open_quote = Some(character),
                (Some(quote), _) if quote == character => self.open_quote = None,
                (Some('"'), '\\') if characters.as_str().starts_with(['"', '\\', '$', '`']) => {
                    self.last.extend(characters.next());
                }
                _ => self.last.push(character),
            }
            in_word = true;
        }
        self
    }

    /// What to put in place of `end`, the line's last characters, so that its last word is `word`.
    pub(super) fn replacement(&self, end: &str, word: &str) -> String {
        let in_same_quote = Self {
            open_quote: self.open_quote,
            ..Self::default()
        };
        let kept = self.last.strip_suffix(&in_same_quote.continued(end).last);
        let mut text = String::new();
        for character in word
            .strip_prefix(kept.unwrap_or(""))
            .unwrap_or(word)
            .chars()
        {
            let is_plain = !character.is_ascii()
                || character.is_alphanumeric()
                || "-_./:@=+,%".contains(character);
            match (self.open_quote, character) {
                (None, _) if !is_plain => text.extend(['\\', character]),
                // Only outside the quotes does a backslash stop these.
                (Some(quote @ '\''), '\'') | (Some(quote @ '"'), '!') => {
                    text.extend([quote, '\\', character, quote]);
                }
                (Some('"'), '"' | '\\' | '$' | '`') => text.extend(['\\', character]),
                _ => text.push(character),
            }
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::Line;

    #[test]
    fn a_replacement_reads_back_as_the_word_in_any_quoting() {
        let word = r#"a:b $(c) `d` 'e' "f" !g \h é"#;
        for (kept, end, close) in [
            ("", "a", ""),
            ("a:", r"b\ ", ""),
            ("'", "a:b ", "'"),
            ("a:\"", r"b \$", "\""),
        ] {
            let replacement = Line::split(&format!("akt {kept}{end}")).replacement(end, word);
            let line = format!("{kept}{replacement}{close}");
            assert_eq!(shell_words::split(&line).unwrap(), [word], "{line}");
        }
    }
}
