//! What can stand at the end of a command line.

use std::path::Path;

use clap::{Arg, Command, FromArgMatches, ValueHint};

use super::names;
use crate::commands::operands::{Call, Operands};
use crate::commands::{help, words};
use crate::config::context::GlobalArgs;
use crate::config::settings::SETTINGS;

pub(super) enum Offer {
    Files,
    Names(Vec<String>),
    /// Each with its description.
    Words(Vec<(String, String)>),
}

impl Offer {
    const NOTHING: Self = Self::Words(Vec::new());

    fn plain<'a>(words: impl IntoIterator<Item = &'a str>) -> Self {
        Self::Words(
            words
                .into_iter()
                .map(|it| (it.into(), String::new()))
                .collect(),
        )
    }
}

/// `before` are the finished words, and `last` is the start of the next.
pub(super) fn at_end_of(akt: Command, before: &[String], last: &str) -> Offer {
    let mut akt = akt.ignore_errors(true);
    akt.build();
    let is_assignment = |word: &&String| word.contains('=');
    let before: Vec<_> = (before.iter().skip_while(is_assignment).skip(1))
        .map(|word| expand_home(word))
        .collect();
    let (command, given) = match words::from_command(&akt, &before) {
        [] => (&akt, &before[..]),
        [name, given @ ..] => match akt.find_subcommand(name) {
            Some(command) => (command, given),
            None => return Offer::NOTHING,
        },
    };
    let after_dashes = given.iter().any(|word| word == "--");
    let awaiting = |word: &str| words::awaiting_value(command, word).filter(|_| !after_dashes);
    if let Some(option) = given.last().and_then(|word| awaiting(word)) {
        return value_of(option);
    }
    if last.starts_with('-') && !after_dashes {
        return match last.split_once('=') {
            None => options(command),
            Some((name, _)) => match awaiting(name).map_or(Offer::NOTHING, value_of) {
                Offer::Words(values) => Offer::Words(
                    (values
                        .into_iter()
                        .map(|(it, about)| (format!("{name}={it}"), about)))
                    .collect(),
                ),
                other => other,
            },
        };
    }
    let is_first = given.iter().all(|word| word.starts_with('-'));
    let first = command.get_positionals().next();
    match command.get_name() {
        "akt" => Offer::Words(commands(&akt)),
        "help" => {
            Offer::Words([commands(&akt), vec![(help::TOPIC.into(), String::new())]].concat())
        }
        "config" if is_first => settings(),
        "run" if after_dashes => Offer::Files,
        _ => match first.filter(|first| is_first && !first.get_possible_values().is_empty()) {
            Some(action) => value_of(action),
            None => operand(&akt, &before, last, after_dashes).unwrap_or(Offer::Files),
        },
    }
}

fn expand_home(word: &str) -> String {
    match (word.strip_prefix("~/"), std::env::var("HOME")) {
        (Some(rest), Ok(home)) => format!("{home}/{rest}"),
        _ => word.to_owned(),
    }
}

fn commands(akt: &Command) -> Vec<(String, String)> {
    let mut offered = Vec::new();
    for command in akt.get_subcommands().filter(|it| !it.is_hide_set()) {
        let about = command.get_about().unwrap_or_default();
        let names = command.get_name_and_visible_aliases();
        offered.extend(names.into_iter().map(|it| (it.into(), about.to_string())));
    }
    offered
}

fn options(command: &Command) -> Offer {
    let visible = command.get_arguments().filter(|arg| !arg.is_hide_set());
    let describe = |arg: &Arg| {
        let about = arg.get_help().unwrap_or_default();
        Some((format!("--{}", arg.get_long()?), about.to_string()))
    };
    Offer::Words(visible.filter_map(describe).collect())
}

fn settings() -> Offer {
    Offer::Words((SETTINGS.iter().map(|it| (it.name.into(), it.help.into()))).collect())
}

fn value_of(arg: &Arg) -> Offer {
    match (arg.get_id().as_str(), arg.get_value_hint()) {
        ("field", _) => Offer::plain(["password", "username", "url", "totp", "notes"]),
        ("unset", _) => settings(),
        (_, ValueHint::AnyPath | ValueHint::FilePath | ValueHint::DirPath) => Offer::Files,
        _ => Offer::plain(arg.get_possible_values().iter().map(|it| it.get_name())),
    }
}

/// `None` where a file belongs.
fn operand(akt: &Command, before: &[String], last: &str, after_dashes: bool) -> Option<Offer> {
    let line = ["akt"].into_iter().chain(before.iter().map(String::as_str));
    let matches = akt.clone().try_get_matches_from(line).ok()?;
    let (global, call) = (
        GlobalArgs::from_arg_matches(&matches).ok()?,
        Call::of(akt, &matches)?,
    );
    let mut operands = call.values("operands");
    let named = call
        .values("keystore")
        .pop()
        .or(global.keystore.as_deref().map(Path::as_os_str));
    let could_start_wallet = named.is_none() && operands.is_empty() && !after_dashes;
    let wallet = match named
        .map(Into::into)
        .or_else(|| call.implied_wallet(&global))
    {
        Some(wallet) => wallet,
        None if operands.is_empty() => return None,
        None => operands.remove(0).into(),
    };
    let most = match (call.command.get_name(), call.operands()) {
        ("store", _) if after_dashes => 1,
        ("set", _) => 1,
        ("create" | "init" | "git-credential" | "wallet-add", _) | (_, Operands::Variables) => 0,
        (_, Operands::Words(most)) => most,
        (_, Operands::OneFile | Operands::Files | Operands::Remote) => return None,
    };
    let mut names = Vec::new();
    if operands.len() < most {
        names = names::starting_with(last, global, call, wallet);
        // Such a name would be taken for an option.
        names.retain(|name| after_dashes || !name.starts_with('-'));
    }
    // With nothing typed, a locked wallet would otherwise list the directory.
    let wants_wallet = could_start_wallet && names.is_empty() && (most == 0 || !last.is_empty());
    (!wants_wallet).then_some(Offer::Names(names))
}
