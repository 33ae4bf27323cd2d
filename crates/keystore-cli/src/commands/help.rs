//! The help: the commands in groups, and a screen for each.

use std::ffi::OsString;
use std::fmt::Write;

use anyhow::{Result, bail};
use clap::error::ErrorKind;
use clap::{Arg, Command};

use super::operands::{can_use_default, has_arg};
use super::{GROUPS, words};
use crate::terminal::{output, usage};

const WIDTH: usize = 100;

/// The one page of help that is about no command.
pub(super) const TOPIC: &str = "unlocking";

const UNLOCKING: &str = "\
The options of every command that opens a wallet.

WALLET may be left out once 'akt init' or AKT_WALLET has set a default. The first operand is still \
the wallet if it is a wallet file, ends in .akt, or starts with /, ./ or ../.

Without a password option, akt tries akt-agent, the setting identity, gpg, then a prompt. A \
command that sets a password takes it through the same options with new- in front, such as --new-passfile.";

/// Prints the help that the parser stopped for, or else explains its error.
pub(crate) fn answer(akt: Command, error: &clap::Error, arguments: &[OsString]) -> Result<()> {
    let text = |word: &OsString| word.to_string_lossy().into_owned();
    let all: Vec<_> = arguments.iter().skip(1).map(text).collect();
    let akt = with_optional_wallets(akt.max_term_width(WIDTH));
    let (is_asked, name) = match words::from_command(&akt, &all) {
        [help, rest @ ..] if help == "help" => (true, rest.first()),
        rest => (false, rest.first()),
    };
    let command = name.and_then(|name| akt.find_subcommand(name));
    match (error.kind(), command, akt.find_subcommand("set")) {
        (_, None, Some(set)) if is_asked && name.is_some_and(|name| name == TOPIC) => {
            output::print(unlocking(set))
        }
        (ErrorKind::DisplayHelp, Some(command), _) => output::print(screen(command.clone())),
        (ErrorKind::DisplayHelp, None, _) => output::print(overview(akt)),
        (ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand, ..) => {
            bail!("missing command\n{}", overview(akt).trim_end())
        }
        _ => Err(usage::explain(error, arguments)),
    }
}

/// Builds the whole tree, with brackets around each `WALLET` that the default can stand in for.
pub(super) fn with_optional_wallets(mut akt: Command) -> Command {
    akt.build();
    akt.mut_subcommands(|command| match command.get_overridden_usage() {
        Some(usage) if can_use_default(&command) => {
            let usage = usage.to_string().replace(" WALLET", " [WALLET]");
            command.override_usage(usage)
        }
        _ => command,
    })
}

fn overview(akt: Command) -> String {
    let mut template = "{about}\n\n{usage-heading} {usage}\n\nCommands:\n".to_owned();
    let is_listed = |command: &&Command| !command.is_hide_set() && command.get_name() != "help";
    for command in akt.get_subcommands().filter(is_listed) {
        let name = command.get_name();
        if let Some((title, _)) = GROUPS.iter().find(|(_, first)| *first == name) {
            template += &format!("\n{title}\n");
        }
        let names: Vec<_> = [name]
            .into_iter()
            .chain(command.get_visible_aliases())
            .collect();
        let about = command.get_about().unwrap_or_default();
        // Writing to a `String` cannot fail.
        let _ = writeln!(template, "  {:17}{about}", names.join(", "));
    }
    template += "\nOptions:\n{options}{after-help}";
    akt.help_template(template).render_help().to_string()
}

/// Whether [`TOPIC`] describes it.
fn is_common(arg: &Arg) -> bool {
    matches!(arg.get_help_heading(), Some("Unlocking" | "New password"))
        || ["keystore", "data_path", "counter_range", "kdf"].contains(&arg.get_id().as_str())
}

fn screen(mut command: Command) -> String {
    if let Some(about) = command.get_long_about().cloned() {
        command = command.about(about);
    }
    let mut template = "{about}\n\n{usage-heading} {usage}\n\n{all-args}".to_owned();
    if has_arg(&command, "no_agent") {
        let further = ["kdf", "new-password"]
            .into_iter()
            .filter(|id| has_arg(&command, id));
        let further: String = further.map(|id| format!(", --{id}")).collect();
        template += &format!("\n\nFor -k, -p{further} and the like, see 'akt help unlocking'.");
        command = command.mut_args(|arg| match is_common(&arg) {
            true => arg.hide(true),
            false => arg,
        });
    }
    let mut command = command.mut_args(spell_out_actions);
    command = command.help_template(template + "{after-help}");
    command.render_help().to_string()
}

fn spell_out_actions(arg: Arg) -> Arg {
    let values = arg.get_possible_values();
    let lines = (values.iter()).map(|it| Some(format!("{}: {}", it.get_name(), it.get_help()?)));
    match lines.collect::<Option<Vec<_>>>() {
        Some(lines) if !lines.is_empty() && !arg.is_hide_set() && arg.is_positional() => {
            arg.help(lines.join("\n")).hide_possible_values(true)
        }
        _ if arg.get_id() == "help" => arg.help("Print help"),
        _ => arg,
    }
}

fn unlocking(model: &Command) -> String {
    let common = model.get_arguments().filter(|arg| is_common(arg));
    Command::new(TOPIC)
        .about(UNLOCKING)
        .args(common.map(|arg| arg.clone().help_heading(None)))
        .disable_help_flag(true)
        .max_term_width(WIDTH)
        .help_template("{about}\n\n{all-args}")
        .render_help()
        .to_string()
}
