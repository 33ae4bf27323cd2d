//! `akt agent`

use anyhow::Result;
use keystore_password::agent::{Client, socket_path};

use crate::terminal::escape::escape_path;
use crate::terminal::output;

const EXAMPLES: &str = "\
Examples:
  akt agent status
  akt agent kill";

/// Show or control akt-agent
///
/// None of these starts an agent, and none fails because there is none.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// What to do
    action: Action,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Action {
    /// List the unlocked wallets, without prolonging them
    Status,
    /// Wipe all keys
    Reload,
    /// Wipe all keys and stop the agent
    Kill,
}

pub(crate) fn run(args: Args) -> Result<()> {
    match (args.action, Client::connect()?) {
        (Action::Status, None) => output::print_line("akt-agent is not running"),
        (Action::Status, Some(agent)) => print_status(agent),
        (Action::Reload, Some(mut agent)) => Ok(agent.forget_all()?),
        (Action::Kill, Some(agent)) => Ok(agent.kill()?),
        (Action::Reload | Action::Kill, None) => Ok(()),
    }
}

fn print_status(mut agent: Client) -> Result<()> {
    let (pid, socket) = (agent.pid()?, escape_path(socket_path()));
    output::print_line(format!("akt-agent is running as process {pid} at {socket}"))?;
    for wallet in agent.list()? {
        let seconds = wallet.time_left().as_secs();
        output::print_line(format!("{seconds:>6} s left  {}", wallet.label()))?;
    }
    Ok(())
}
