//! Finds its way in a command line that may be unfinished, for the help and for completion.

use clap::{Arg, Command};

/// The option that `word` ends with, if the next word is its value.
pub(super) fn awaiting_value<'a>(command: &'a Command, word: &str) -> Option<&'a Arg> {
    let with_value = || {
        (command.get_arguments())
            .filter(|arg| arg.get_action().takes_values() && !arg.is_require_equals_set())
    };
    if let Some(long) = word.strip_prefix("--") {
        let has_alias = |arg: &Arg| arg.get_all_aliases().is_some_and(|all| all.contains(&long));
        return with_value().find(|arg| arg.get_long() == Some(long) || has_alias(arg));
    }
    let mut letters = word.strip_prefix('-')?.chars();
    let arg =
        letters.find_map(|letter| with_value().find(|arg| arg.get_short() == Some(letter)))?;
    letters.next().is_none().then_some(arg)
}

/// The words from the command's name on, past the global options.
pub(super) fn from_command<'w>(akt: &Command, mut words: &'w [String]) -> &'w [String] {
    while let Some(option) = words.first().filter(|word| word.starts_with('-')) {
        let length = 1 + usize::from(awaiting_value(akt, option).is_some());
        words = words.get(length..).unwrap_or_default();
    }
    words
}
