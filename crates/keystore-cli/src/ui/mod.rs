//! `akt ui`: the wallet on the whole screen.
//!
//! `screen` and `keys` talk to the terminal, `app` turns keys into changes of its state and of the
//! wallet, and `view` draws that state.

mod app;
mod catalog;
mod form;
mod input;
mod keys;
mod screen;
mod view;

use std::io::{self, IsTerminal};
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, ensure};

use crate::access::unlock::{Opener, WalletArgs};
use crate::config::context::Context;
use crate::terminal::escape::escape;
use app::{App, Next};
use keys::Key;
use screen::{Screen, Signals};

pub(crate) fn run(context: &Context, args: &WalletArgs, path: &Path) -> Result<()> {
    ensure!(
        io::stdin().is_terminal() && io::stdout().is_terminal(),
        "akt ui needs a terminal; scripts have 'akt search' and 'akt get'"
    );
    let app = App::new(context, args, Opener::new(context, args)?.open(path)?)?;
    let signals = Signals::catch()?;
    // Whoever sits down at a locked screen must not get in through the agent.
    let unlock = || {
        App::new(
            context,
            args,
            Opener::new(context, args)?
                .needing_credential()
                .open(path)?,
        )
    };
    let timeout = context
        .config
        .number("ui-timeout")
        .filter(|&seconds| seconds > 0);
    let result = alternate(
        app,
        &signals,
        timeout.map(|it| Duration::from_secs(it.into())),
        unlock,
    );
    signals.deliver();
    result
}

/// Works until the screen locks, and waits until it is unlocked.
fn alternate<'a>(
    mut app: App<'a>,
    signals: &Signals,
    timeout: Option<Duration>,
    unlock: impl Fn() -> Result<App<'a>>,
) -> Result<()> {
    let mut screen = Screen::open(signals)?;
    while work(&mut screen, app, timeout)? == Next::Lock {
        let mut complaint = String::new();
        app = loop {
            screen.draw(|buffer| view::locked(buffer, &complaint))?;
            match screen.keys()?.first() {
                Some(Key::Escape | Key::Control('c' | 'q')) => return Ok(()),
                Some(Key::Enter) => match screen.step_aside(&unlock)? {
                    Ok(app) => break app,
                    Err(error) => complaint = escape(format!("{error:#}")),
                },
                _ => {}
            }
        };
    }
    Ok(())
}

/// The keys and every value go with `app`.
fn work(screen: &mut Screen, mut app: App, timeout: Option<Duration>) -> Result<Next> {
    // The first clock stands still while the machine sleeps, and the second can be set back.
    let clocks = || (Instant::now(), SystemTime::now());
    let mut last_key = clocks();
    loop {
        screen.draw(|buffer| view::draw(buffer, &mut app))?;
        let keys = screen.keys()?;
        let idle = last_key
            .0
            .elapsed()
            .max(last_key.1.elapsed().unwrap_or_default());
        if timeout.is_some_and(|timeout| idle >= timeout) {
            return Ok(Next::Lock);
        }
        if !keys.is_empty() {
            last_key = clocks();
        }
        app.catch_up();
        for key in keys {
            match app.press(key) {
                Next::Stay => {}
                next => return Ok(next),
            }
        }
    }
}
