//! Copies what is intact in a wallet and its children into new ones.

use anyhow::{Result, anyhow};

use crate::access::unlock::{Opener, Session};
use crate::terminal::escape::escape;
use crate::terminal::output::row;
use crate::terminal::progress::Progress;
use crate::terminal::report;

pub(crate) struct Rescue<'a> {
    opener: Opener<'a>,
    partial: bool,
    pub copied: u64,
    pub complete: bool,
    /// A row for each loss and each problem.
    pub rows: String,
}

impl<'a> Rescue<'a> {
    /// `partial` also keeps the intact parts of damaged values.
    pub(crate) fn new(opener: Opener<'a>, partial: bool) -> Self {
        Self {
            opener,
            partial,
            copied: 0,
            complete: true,
            rows: String::new(),
        }
    }

    /// `prefix` leads from the outermost wallet to this one, for the listing.
    pub(crate) fn copy(&mut self, from: &Session, to: &Session, prefix: &str) -> Result<()> {
        let mut source = from.read()?;
        Progress::over_all_values("Salvaging", &mut source);
        let salvage = source.salvage_into(&mut to.write()?, self.partial)?;
        drop(source);

        let shown = |name: &[u8]| format!("{prefix}{}", escape(name));
        self.copied += salvage.copied() as u64;
        for problem in salvage.problems() {
            self.complete = false;
            self.rows += &row("Problem:", problem);
        }
        for damage in salvage.lost() {
            self.lose(&shown(damage.name()), damage.cause());
        }
        for name in salvage.partial() {
            self.rows += &row("Kept in part:", format_args!("'{}'", shown(name)));
        }
        for name in salvage.other_versions() {
            self.rows += &row("Other version:", format_args!("'{}'", shown(name)));
        }
        for name in salvage.children() {
            if let Err(error) = self.copy_child(from, to, name, &format!("{}/", shown(name))) {
                self.lose(&shown(name), &report::describe(&error));
            }
        }
        Ok(())
    }

    fn copy_child(
        &mut self,
        from: &Session,
        to: &Session,
        name: &[u8],
        prefix: &str,
    ) -> Result<()> {
        let Some(child) = self.opener.open_child(from, name, true)? else {
            return Err(anyhow!("a child wallet whose password was not given"));
        };
        let copy = self.opener.add_child_like(&child, to, name)?;
        self.copied += 1;
        self.copy(&child, &copy, prefix)
    }

    fn lose(&mut self, name: &str, cause: &str) {
        self.complete = false;
        self.rows += &row("Lost:", format_args!("'{name}': {cause}"));
    }
}
