//! The top of the command line: the global options, then a command.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use clap::error::ErrorKind;
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser};

use crate::commands::operands::Call;
use crate::commands::{Command, help};
use crate::config::context::GlobalArgs;
use crate::sync::background;
use crate::terminal::usage::{self, Misuse};
use crate::terminal::{output, report};

const EXAMPLES: &str = "\
Examples:
  akt init
  akt set bank/pin
  akt get secrets.akt bank/pin
  akt help store";

/// An encrypted wallet for passwords, one-time codes and documents
#[derive(Parser)]
#[command(name = "akt", bin_name = "akt", version, after_help = EXAMPLES)]
#[command(args_override_self = true)]
struct Cli {
    #[command(flatten)]
    global: GlobalArgs,
    #[command(subcommand)]
    command: Command,
}

/// Parses the command line and runs its command.
pub(crate) fn run(mut arguments: Vec<OsString>) -> Result<()> {
    let matches = match parse_with_wallet(&mut arguments) {
        Ok(matches) => matches,
        Err(error) if error.kind() == ErrorKind::DisplayVersion => {
            return output::print(error.render().to_string());
        }
        Err(error) => return help::answer(Cli::command(), &error, &arguments),
    };
    let cli = Cli::from_arg_matches(&matches).map_err(|e| usage::explain(&e, &arguments))?;
    report::start_logging(cli.global.verbose);
    let name = matches.subcommand_name().unwrap_or_default();
    log::debug!("akt {}, command {name}", env!("CARGO_PKG_VERSION"));
    let config = cli
        .global
        .config
        .as_ref()
        .and_then(|it| std::path::absolute(it).ok());
    let result = cli.command.run(&cli.global, Cli::command);
    background::after_command(config.as_deref(), !["sync", "clone"].contains(&name));
    result.map_err(|error| match error.downcast_ref::<Misuse>() {
        Some(misuse) => misuse.with_usage_of(Cli::command(), name),
        None => error,
    })
}

/// A wallet that is implied reaches the command as its own `-k` would.
fn parse_with_wallet(arguments: &mut [OsString]) -> clap::error::Result<ArgMatches> {
    let mut akt = Cli::command();
    let matches = parse(&mut akt, arguments)?;
    let global = GlobalArgs::from_arg_matches(&matches)?;
    let wallet = Call::of(&akt, &matches).and_then(|call| call.implied_wallet(&global));
    let (Some(wallet), Some(name)) = (wallet, matches.subcommand_name()) else {
        return Ok(matches);
    };
    if global.keystore.is_none() {
        crate::config::default_wallet::note_implied();
    }
    let wallet = PathBuf::leak(wallet).as_os_str();
    // Unlike `mut_arg`, this keeps the order, on which a command that is built already relies.
    let imply = |command: clap::Command| {
        command.mut_args(|arg| match arg.get_id() == "keystore" {
            true => arg.default_value(wallet),
            false => arg,
        })
    };
    parse(&mut akt.mut_subcommand(name, imply), arguments)
}

/// In `store` and `extract`, `--` is an option that asks for the standard streams, and other
/// options may follow it. Only a single argument after it is a name whatever it looks like.
fn parse(akt: &mut clap::Command, arguments: &mut [OsString]) -> clap::error::Result<ArgMatches> {
    let matches = akt.try_get_matches_from_mut(&*arguments)?;
    let after_dashes = match matches.subcommand() {
        Some(("store" | "extract", command)) => {
            command.get_raw("streamed").map_or(0, |all| all.len())
        }
        _ => 0,
    };
    match arguments.iter_mut().nth_back(after_dashes) {
        Some(dashes) if after_dashes > 1 && dashes == "--" => *dashes = "--stream".into(),
        _ => return Ok(matches),
    }
    akt.try_get_matches_from_mut(&*arguments)
}
