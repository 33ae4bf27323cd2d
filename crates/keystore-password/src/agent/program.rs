//! The command line of `akt-agent`.

use std::io::{self, Write};
use std::process::ExitCode;

use super::process;
use super::server::Server;
use super::socket::{Listener, socket_path};
use crate::Result;
use crate::error::{cannot, shown};

const USAGE: &str = "\
Keeps akt wallets unlocked for a while. 'akt unlock' starts it when it is needed.

Usage: akt-agent [--daemon]

Options:
      --daemon   Go to the background once ready; do nothing if an agent is running
  -h, --help     Print help
  -V, --version  Print the version

Without --daemon it stays in the foreground, for a service manager.
SIGHUP wipes the keys. SIGTERM lets clients finish, then stops the agent.";

/// The whole `akt-agent` program. It may fork, so call it first thing in `main`.
pub fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args_os().skip(1).map(shown).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let print = |text: &str| writeln!(io::stdout(), "{text}").map_err(cannot("print"));
    let result = match arguments[..] {
        [] => run(false),
        ["--daemon"] => run(true),
        ["-h" | "--help"] => print(USAGE),
        ["-V" | "--version"] => print(concat!("akt-agent ", env!("CARGO_PKG_VERSION"))),
        _ => return fail("unknown arguments; see 'akt-agent --help'"),
    };
    result.map_or_else(fail, |()| ExitCode::SUCCESS)
}

fn fail(message: impl std::fmt::Display) -> ExitCode {
    let _ = writeln!(io::stderr(), "akt-agent: {message}");
    ExitCode::FAILURE
}

fn run(as_daemon: bool) -> Result<()> {
    if as_daemon {
        process::close_inherited_descriptors().map_err(cannot("close inherited descriptors"))?;
    }
    process::forbid_dumps().map_err(cannot("turn core dumps off"))?;
    let path = socket_path();
    let listener = match Listener::claim(&path)? {
        Some(listener) => listener,
        None if as_daemon => return Ok(()),
        None => {
            let cause = io::Error::other("another agent is there; 'akt agent kill' stops it");
            return Err(cannot(format!("listen at '{}'", shown(&path)))(cause));
        }
    };
    if as_daemon {
        process::detach().map_err(cannot("go to the background"))?;
    }
    process::forbid_tracing();
    Server::new(listener)
        .and_then(Server::run)
        .map_err(cannot("serve clients"))
}
