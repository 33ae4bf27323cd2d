//! The terminal: its alternate screen, its modes and its signals.

use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use anyhow::{Context as _, Result, ensure};
use ratatui_core::buffer::{Buffer, Cell};
use ratatui_core::layout::{Position, Rect};
use ratatui_core::style::{Color, Modifier};
use rustix::stdio::{stdin, stdout};
use rustix::termios::{self, OptionalActions, Termios};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP, SIGWINCH};
use signal_hook::low_level::emulate_default_handler;
use zeroize::Zeroizing;

use super::keys::{Decoder, Key};
use crate::terminal::output;

/// The alternate screen, no wrapping, which could scroll it, and marked pastes.
const ENTER: &str = "\x1b[?1049h\x1b[?7l\x1b[?2004h";
const LEAVE: &str = "\x1b[?2004l\x1b[?7h\x1b[?25h\x1b[H\x1b[?1049l";
/// A terminal that knows these shows a frame all at once.
const FRAME: [&str; 2] = ["\x1b[?2026h\x1b[?25l", "\x1b[?2026l"];

const TICK_MS: u16 = 250;
const ESCAPE_MS: u16 = 50;
/// Bounds the memory that a terminal's claim about its size can cost.
const MAX_SIDE: u16 = 1000;

/// Holds back the signals that would leave the terminal as we set it.
pub(super) struct Signals {
    ending: Arc<AtomicUsize>,
    stopping: Arc<AtomicBool>,
}

impl Signals {
    pub(super) fn catch() -> Result<Self> {
        let (ending, stopping) = (Arc::default(), Arc::default());
        for signal in [SIGHUP, SIGINT, SIGQUIT, SIGTERM] {
            signal_hook::flag::register_usize(signal, Arc::clone(&ending), signal as usize)?;
        }
        signal_hook::flag::register(SIGTSTP, Arc::clone(&stopping))?;
        // Any handler ends the wait for a key.
        signal_hook::flag::register(SIGWINCH, Arc::default())?;
        Ok(Self { ending, stopping })
    }

    fn ending(&self) -> Option<i32> {
        Some(self.ending.load(Ordering::SeqCst) as i32).filter(|&signal| signal != 0)
    }

    /// Ends the process as the signal would have, if there was one.
    pub(super) fn deliver(&self) {
        self.ending().map(emulate_default_handler);
    }
}

/// The terminal is ours until this is dropped.
pub(super) struct Screen<'a> {
    signals: &'a Signals,
    former: Termios,
    shown: Buffer,
    decoder: Decoder,
    /// Whether a key has been read since the last frame. It may have moved only the cursor.
    owes_frame: bool,
}

impl<'a> Screen<'a> {
    pub(super) fn open(signals: &'a Signals) -> Result<Self> {
        let mut screen = Self {
            signals,
            former: termios::tcgetattr(stdin()).context("cannot set up the terminal")?,
            shown: Buffer::default(),
            decoder: Decoder::default(),
            owes_frame: true,
        };
        screen.enter()?;
        Ok(screen)
    }

    fn enter(&mut self) -> Result<()> {
        let mut raw = self.former.clone();
        raw.make_raw();
        termios::tcsetattr(stdin(), OptionalActions::Now, &raw)?;
        self.shown = Buffer::default();
        output::print(ENTER)
    }

    /// After a hangup there is no terminal left to restore.
    fn leave(&self) {
        let _ = output::print(erasure(self.shown.area) + LEAVE);
        // What was typed or pasted for us is not for the shell.
        let _ = termios::tcsetattr(stdin(), OptionalActions::Flush, &self.former);
    }

    /// Gives the terminal back while `other` runs.
    pub(super) fn step_aside<T>(&mut self, other: impl FnOnce() -> T) -> Result<T> {
        self.leave();
        let result = other();
        self.enter().map(|()| result)
    }

    /// Sends what differs from the last frame. `paint` says where the cursor is, if it shows.
    pub(super) fn draw(
        &mut self,
        paint: impl FnOnce(&mut Buffer) -> Option<Position>,
    ) -> Result<()> {
        let size = termios::tcgetwinsize(stdout())?;
        let side = |given: u16, usual| {
            if given == 0 {
                usual
            } else {
                given.min(MAX_SIDE)
            }
        };
        let area = Rect::new(0, 0, side(size.ws_col, 80), side(size.ws_row, 24));
        let mut text = Zeroizing::new(String::with_capacity(32 * area.area() as usize));
        *text += FRAME[0];
        if self.shown.area != area {
            *text += &erasure(area);
            self.shown = Buffer::empty(area);
        }
        let mut next = Buffer::empty(area);
        let cursor = paint(&mut next);
        let (mut place, mut pen) = (None, None);
        for (x, y, cell) in self.shown.diff(&next) {
            // Terminals disagree on the width of what is not ASCII.
            if place != Some((x, y)) {
                write!(text, "\x1b[{};{}H", y + 1, x + 1)?;
            }
            place = cell.symbol().is_ascii().then_some((x + 1, y));
            if pen.replace((cell.fg, cell.modifier)) != Some((cell.fg, cell.modifier)) {
                *text += &style_of(cell);
            }
            *text += cell.symbol();
        }
        self.shown = next;
        if !std::mem::take(&mut self.owes_frame) && text.len() == FRAME[0].len() {
            return Ok(());
        }
        if let Some(Position { x, y }) = cursor {
            write!(text, "\x1b[{};{}H\x1b[?25h", y + 1, x + 1)?;
        }
        write!(text, "\x1b[m{}", FRAME[1])?;
        output::print(text.as_bytes())
    }

    /// The keys that come within a moment. A signal that ends us is an error.
    pub(super) fn keys(&mut self) -> Result<Vec<Key>> {
        let mut keys = Vec::new();
        self.read(TICK_MS, &mut keys)?;
        if self.decoder.is_undecided() && !self.read(ESCAPE_MS, &mut keys)? {
            keys.extend(self.decoder.pause());
        }
        ensure!(self.signals.ending().is_none(), "interrupted");
        let is_typed = keys.contains(&Key::Control('z'));
        if is_typed || self.signals.stopping.load(Ordering::SeqCst) {
            keys.clear();
            self.step_aside(|| {
                // As the terminal would: a script that started us must stop too.
                if is_typed {
                    rustix::process::kill_current_process_group(rustix::process::Signal::TSTP)?;
                }
                emulate_default_handler(SIGTSTP)
            })??;
            self.signals.stopping.store(false, Ordering::SeqCst);
        }
        self.owes_frame |= !keys.is_empty();
        Ok(keys)
    }

    /// Whether anything came.
    fn read(&mut self, milliseconds: u16, keys: &mut Vec<Key>) -> Result<bool> {
        if !keystore_password::has_input(stdin(), milliseconds)? {
            return Ok(false);
        }
        let mut bytes = Zeroizing::new([0; 4096]);
        let count = rustix::io::read(stdin(), &mut *bytes).context("cannot read the terminal")?;
        ensure!(count > 0, "the terminal has closed");
        keys.extend(
            bytes[..count]
                .iter()
                .filter_map(|&byte| self.decoder.push(byte)),
        );
        Ok(true)
    }
}

impl Drop for Screen<'_> {
    fn drop(&mut self) {
        self.leave();
    }
}

/// Row by row: some terminals save a screen that is erased whole in their scrollback.
fn erasure(area: Rect) -> String {
    (1..=area.height)
        .map(|row| format!("\x1b[{row}H\x1b[2K"))
        .collect()
}

fn style_of(cell: &Cell) -> String {
    let modifiers = [
        (Modifier::BOLD, ";1"),
        (Modifier::DIM, ";2"),
        (Modifier::REVERSED, ";7"),
    ];
    let codes = modifiers
        .into_iter()
        .filter(|(it, _)| cell.modifier.contains(*it));
    let colour = match cell.fg {
        _ if std::env::var_os("NO_COLOR").is_some_and(|it| !it.is_empty()) => "",
        Color::Red => ";31",
        Color::Green => ";32",
        Color::Cyan => ";36",
        _ => "",
    };
    format!(
        "\x1b[0{}{colour}m",
        codes.map(|(_, code)| code).collect::<String>()
    )
}
