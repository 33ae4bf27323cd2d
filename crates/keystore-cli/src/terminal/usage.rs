//! Errors in the command line itself.
//!
//! Any argument may be a password or a value that landed in the wrong place, so these messages
//! point at arguments. They repeat only a lone letter, or a plain word in the place of the command.

use std::error::Error as _;
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use anyhow::anyhow;
use clap::error::{ContextKind, ErrorKind};

/// A command was given the wrong operands.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Misuse(String);

/// An error that is shown with the usage line of the running command.
pub(crate) fn misuse(message: impl Into<String>) -> anyhow::Error {
    Misuse(message.into()).into()
}

impl Misuse {
    pub(crate) fn with_usage_of(&self, mut akt: clap::Command, command: &str) -> anyhow::Error {
        akt.build();
        let usage = match akt.find_subcommand_mut(command) {
            Some(command) => command.render_usage(),
            None => akt.render_usage(),
        };
        anyhow!("{self}\n{usage}\nRun 'akt help {command}' for more.")
    }
}

/// Puts an error of the parser into our own words.
pub(crate) fn explain(error: &clap::Error, arguments: &[OsString]) -> anyhow::Error {
    let detail = |kind| {
        let text = error.get(kind).map(ToString::to_string);
        text.filter(|text| !text.is_empty())
    };
    // For every kind of error but an unknown argument, this is our own name for the option.
    let option = detail(ContextKind::InvalidArg).unwrap_or_default();
    let mut message = match error.kind() {
        ErrorKind::MissingSubcommand => "missing command".to_owned(),
        ErrorKind::InvalidSubcommand => match detail(ContextKind::InvalidSubcommand) {
            Some(name) if could_be_command(&name) => format!("unknown command '{name}'"),
            _ => "unknown command".to_owned(),
        },
        ErrorKind::UnknownArgument => unknown_argument(&option, arguments),
        ErrorKind::InvalidValue if detail(ContextKind::InvalidValue).is_none() => {
            format!("'{option}' needs a value")
        }
        ErrorKind::InvalidValue | ErrorKind::ValueValidation => {
            let choices = detail(ContextKind::ValidValue).map(|all| format!(": use one of {all}"));
            let cause = error.source().map(|cause| format!(": {cause}"));
            let why = choices.or(cause).unwrap_or_default();
            format!("invalid value for '{option}'{why}")
        }
        ErrorKind::ArgumentConflict => match detail(ContextKind::PriorArg) {
            Some(other) if other != option => format!("'{option}' cannot be used with '{other}'"),
            _ => format!("'{option}' cannot be repeated or combined in this way"),
        },
        ErrorKind::MissingRequiredArgument => format!("missing {option}"),
        ErrorKind::TooManyValues => format!("too many values for '{option}'"),
        kind => kind.as_str().unwrap_or("invalid arguments").to_owned(),
    };
    let suggestion = detail(ContextKind::SuggestedArg).or(detail(ContextKind::SuggestedSubcommand));
    // The likeliest comes last.
    if let Some(best) = suggestion.as_deref().and_then(|all| all.rsplit(' ').next()) {
        message += &format!("; did you mean {best}?");
    } else if error.kind() == ErrorKind::UnknownArgument && option.starts_with('-') {
        message += "\nGlobal options go before the command, and '--' before an operand that starts with a dash.";
    }
    if let Some(usage) = detail(ContextKind::Usage) {
        message += &format!("\n{usage}");
    }
    anyhow!("{message}\nRun 'akt help' for the commands, or 'akt help COMMAND' for one.")
}

fn could_be_command(word: &str) -> bool {
    word.len() <= 20
        && (word.bytes()).all(|byte| byte.is_ascii_lowercase() || b"-_".contains(&byte))
}

fn unknown_argument(start: &str, arguments: &[OsString]) -> String {
    if matches!(start.as_bytes(), [b'-', letter] if letter.is_ascii_alphabetic())
        && arguments.iter().any(|argument| argument == start)
    {
        return format!("unrecognized option '{start}'");
    }
    let mut positions = (arguments.iter().enumerate().skip(1))
        .filter(|(_, argument)| argument.as_bytes().starts_with(start.as_bytes()));
    let which = match (positions.next(), positions.next()) {
        (Some((position, _)), None) => format!("argument {position}"),
        _ => "an argument".to_owned(),
    };
    if start.starts_with('-') {
        format!("{which} is an unknown option here (not shown, in case it is a secret)")
    } else {
        format!("{which} is one too many")
    }
}
