//! Checks every block of a wallet and of its children.

use anyhow::{Result, bail};
use keystore_core::{Condition, Report};
use serde::Serialize;

use crate::access::unlock::{Opener, Session, child_names};
use crate::terminal::escape::escape;
use crate::terminal::hints;
use crate::terminal::json::Name;
use crate::terminal::output::row;
use crate::terminal::progress::Progress;
use crate::terminal::report;

/// What was found in a wallet and in the children that could be unlocked. A name in a child has
/// the child's name and a slash before it.
#[derive(Default, Serialize)]
pub(crate) struct Findings {
    pub sound: bool,
    entries: u64,
    data_blocks: u64,
    unsealed_blocks: u64,
    free_bytes: u64,
    damaged: Vec<Damaged>,
    problems: Vec<String>,
    locked_children: Vec<Name<Vec<u8>>>,
    authenticated: bool,
    unaccounted_blocks: u64,
    /// Whether there is damage that no spare makes good.
    #[serde(skip)]
    has_loss: bool,
    #[serde(skip)]
    other_writer: bool,
}

#[derive(Serialize)]
struct Damaged {
    #[serde(flatten)]
    name: Name<Vec<u8>>,
    cause: String,
}

impl Findings {
    pub(crate) fn of(opener: &Opener, session: &Session) -> Result<Self> {
        let mut findings = Self {
            authenticated: true,
            ..Self::default()
        };
        findings.check(opener, session, b"")?;
        findings.sound = findings.damaged.is_empty() && findings.problems.is_empty();
        Ok(findings)
    }

    /// For a command that checks the wallet itself in another way.
    pub(crate) fn require_whole_children(opener: &Opener, session: &Session) -> Result<()> {
        let (mut findings, children) = (Self::default(), child_names(&session.read()?));
        findings.check_children(opener, session, children, b"")?;
        if let Some(Damaged { name, cause }) = findings.damaged.first() {
            bail!(
                "the keystore file is corrupted: '{}' is damaged: {cause}",
                escape(&name.0)
            );
        }
        for Name(child) in &findings.locked_children {
            report::tell_person(format_args!(
                "child '{}' is locked, so it is not checked",
                escape(child)
            ));
        }
        Ok(())
    }

    /// What to do about a wallet that is not sound.
    pub(crate) fn remedy(&self) -> &'static str {
        let remedies = (self.damaged.iter()).map(|it| report::remedy_for_record(&it.name.0));
        if let Some([remedy, ..]) = Option::<Vec<_>>::from_iter(remedies).as_deref() {
            return remedy;
        }
        match (self.damaged.is_empty(), !self.has_loss) {
            (true, true) => "nothing is lost, and 'akt verify --repair' mends it",
            (true, false) => "'akt salvage' copies what is intact into a new wallet",
            (false, _) => {
                "'akt verify --repair --from COPY' takes values from a backup, \
                 and 'akt salvage' copies what is intact into a new wallet"
            }
        }
    }

    pub(crate) fn is_authenticated(&self) -> bool {
        self.authenticated
    }

    fn check(&mut self, opener: &Opener, session: &Session, prefix: &[u8]) -> Result<()> {
        let mut wallet = session.read()?;
        Progress::over_all_values("Verifying", &mut wallet);
        self.add(&wallet.verify()?, &wallet.condition(), prefix);
        let children = child_names(&wallet);
        drop(wallet);
        self.check_children(opener, session, children, prefix)
    }

    fn check_children(
        &mut self,
        opener: &Opener,
        session: &Session,
        children: Vec<Vec<u8>>,
        prefix: &[u8],
    ) -> Result<()> {
        for child in children {
            let name = [prefix, &child].concat();
            match opener.open_child(session, &child, false) {
                Ok(Some(child)) => self.check(opener, &child, &[&name[..], b"/"].concat())?,
                Ok(None) => self.locked_children.push(Name(name)),
                Err(error) if error.is::<keystore_core::Error>() => {
                    self.add_damaged_child(name, error)
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn add(&mut self, report: &Report, condition: &Condition, prefix: &[u8]) {
        self.authenticated &= condition.is_authenticated();
        self.other_writer |= condition.foreign_change().is_some();
        self.unaccounted_blocks += condition.unaccounted_blocks();
        self.has_loss |= !report.is_mendable();
        self.entries += report.entries() as u64;
        self.data_blocks += report.data_blocks();
        self.unsealed_blocks += report.unsealed_blocks();
        // Parent and child may count the same free block.
        self.free_bytes = self.free_bytes.max(report.free_bytes());
        self.damaged
            .extend(report.damaged().iter().map(|damage| Damaged {
                name: Name([prefix, damage.name()].concat()),
                cause: damage.cause().to_owned(),
            }));
        let place = super::place(prefix);
        (self.problems).extend(
            report
                .problems()
                .iter()
                .map(|problem| format!("{place}{problem}")),
        );
    }

    /// The parent's check may have found it already.
    fn add_damaged_child(&mut self, name: Vec<u8>, cause: impl ToString) {
        if self.damaged.iter().all(|known| known.name.0 != name) {
            self.damaged.push(Damaged {
                name: Name(name),
                cause: cause.to_string(),
            });
        }
    }

    pub(crate) fn rows(&self) -> String {
        let mut text = row("Entries:", self.entries)
            + &row("Data blocks:", self.data_blocks)
            + &hints::unsealed_row(self.unsealed_blocks)
            + &row("Free space:", format_args!("{} bytes", self.free_bytes));
        if self.other_writer {
            text += &row("Last written by:", "another tool");
        }
        if self.unaccounted_blocks > 0 {
            text += &row("Unaccounted blocks:", self.unaccounted_blocks);
        }
        for Name(child) in &self.locked_children {
            text += &row(
                "Locked, so not checked:",
                format_args!("child '{}'", escape(child)),
            );
        }
        for Damaged { name, cause } in &self.damaged {
            text += &row("Damaged:", format_args!("'{}': {cause}", escape(&name.0)));
        }
        for problem in &self.problems {
            text += &row("Problem:", problem);
        }
        text + &row("Result:", if self.sound { "sound" } else { "damaged" })
    }
}
