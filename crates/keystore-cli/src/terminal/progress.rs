//! A progress bar for work that turns out to be long, when standard error is a terminal.

use std::io::{self, IsTerminal, Read, Write};
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle, WeakProgressBar};
use keystore_core::Wallet;

/// Work that ends sooner shows nothing.
const DELAY: Duration = Duration::from_millis(500);

static ON_SCREEN: Mutex<Option<WeakProgressBar>> = Mutex::new(None);

/// Counts bytes. Clones share one bar, which is erased when the last of them is dropped.
#[derive(Clone)]
pub(crate) struct Progress(Option<(ProgressBar, Arc<Once>)>);

impl Progress {
    /// `action` is a word such as "Storing"; `total` is in bytes, if it is known.
    pub(crate) fn new(action: &'static str, total: Option<u64>) -> Self {
        if !io::stderr().is_terminal() {
            return Self::hidden();
        }
        let template = match total {
            Some(_) => "{msg} [{wide_bar}] {bytes}/{total_bytes}, {eta} left",
            None => "{msg} {bytes} ({bytes_per_sec})",
        };
        let style =
            ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::with_draw_target(total, ProgressDrawTarget::hidden())
            .with_style(style.progress_chars("=> "))
            .with_message(action)
            .with_finish(ProgressFinish::AndClear);
        Self(Some((bar, Arc::new(Once::new()))))
    }

    /// Shows the work of reading every value of `wallet`, until that is dropped.
    pub(crate) fn over_all_values(action: &'static str, wallet: &mut Wallet) {
        let sizes = wallet.list().into_iter().map(|entry| entry.size());
        Self::new(action, Some(sizes.fold(0, u64::saturating_add))).follow(wallet);
    }

    /// Advances by all that is read from `wallet`, until that is dropped.
    pub(crate) fn follow(self, wallet: &mut Wallet) {
        wallet.on_progress(move |bytes| self.advance(bytes));
    }

    pub(crate) fn hidden() -> Self {
        Self(None)
    }

    pub(crate) fn advance(&self, bytes: u64) {
        let Some((bar, reveal)) = &self.0 else { return };
        if !reveal.is_completed() && bar.elapsed() >= DELAY {
            reveal.call_once(|| {
                bar.set_draw_target(ProgressDrawTarget::stderr());
                *on_screen() = Some(bar.downgrade());
            });
        }
        bar.inc(bytes);
    }

    /// Advances by all that is read from `source`.
    pub(crate) fn reading<R: Read>(&self, source: R) -> Counted<'_, R> {
        Counted(self, source)
    }

    /// Advances by all that is written to `sink`.
    pub(crate) fn writing<W: Write>(&self, sink: W) -> Counted<'_, W> {
        Counted(self, sink)
    }
}

pub(crate) struct Counted<'a, T>(&'a Progress, T);

impl<R: Read> Read for Counted<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.1.read(buffer)?;
        self.0.advance(count as u64);
        Ok(count)
    }
}

impl<W: Write> Write for Counted<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.1.write(bytes)?;
        self.0.advance(count as u64);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.1.flush()
    }
}

/// Takes the bar off the screen while `write` runs.
pub(crate) fn suspend<T>(write: impl FnOnce() -> T) -> T {
    let bar = on_screen().as_ref().and_then(WeakProgressBar::upgrade);
    match bar {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

fn on_screen() -> MutexGuard<'static, Option<WeakProgressBar>> {
    ON_SCREEN.lock().unwrap_or_else(PoisonError::into_inner)
}
