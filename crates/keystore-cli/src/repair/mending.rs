//! Mends a wallet and its children in place.

use anyhow::{Result, ensure};
use keystore_core::{Error, Repair};
use serde::Serialize;

use crate::access::slots::seen::reset_damaged_records;
use crate::access::unlock::{Opener, Session, child_names};
use crate::system::file_identity::is_same_file;
use crate::terminal::escape::escape;
use crate::terminal::json::Name;
use crate::terminal::output::row;
use crate::terminal::report;

/// What the user allows beyond mending from the spares.
#[derive(Clone, Copy)]
pub(crate) struct Consent {
    /// To what another tool wrote, whatever the setting `strict` says.
    pub accept: bool,
    pub force: bool,
}

/// What was done. A name in a child has the child's name and a slash before it.
#[derive(Default, Serialize)]
pub(crate) struct Mended {
    mended: Vec<String>,
    restored: Vec<Name<Vec<u8>>>,
}

impl Mended {
    pub(crate) fn of(
        opener: &Opener,
        session: &Session,
        copy: Option<&Session>,
        consent: Consent,
    ) -> Result<Self> {
        ensure!(
            copy.is_none_or(|copy| !is_same_file(copy.path(), session.path())),
            "--from names the wallet itself; name a copy of it"
        );
        let mut mended = Self::default();
        mended.mend(opener, (session, copy), consent, b"")?;
        Ok(mended)
    }

    fn mend(
        &mut self,
        opener: &Opener,
        (session, copy): (&Session, Option<&Session>),
        consent: Consent,
        prefix: &[u8],
    ) -> Result<()> {
        let wallet = session.read()?;
        let (condition, children) = (wallet.condition(), child_names(&wallet));
        drop(wallet);
        let source = copy.map(Session::read).transpose()?;
        let repair = || {
            let repair = Repair::new().force(consent.force);
            source.iter().fold(repair, Repair::from_copy)
        };
        match session.repair(repair, consent.accept) {
            Ok(restored) => {
                let place = super::place(prefix);
                (self.mended).extend(condition.faults().iter().map(|it| format!("{place}{it}")));
                (self.restored).extend(restored.iter().map(|it| Name([prefix, it].concat())));
                if consent.force && reset_damaged_records(session)? {
                    (self.mended).push(format!("{place}a damaged record of sync was given up"));
                }
            }
            // The check that follows says what is left.
            Err(error) if matches!(error.downcast_ref(), Some(Error::Corrupted { .. })) => {
                report::warning(format_args!("cannot mend {}: {error}", session.title()));
                if copy.is_some() {
                    report::note(
                        "a copy mends only values; go on with the backup or with a new 'akt clone', and \
                         bring in later changes with 'akt salvage' and 'akt merge'",
                    );
                }
            }
            Err(error) => return Err(error),
        }
        let in_copy = source.map_or_else(Vec::new, |it| child_names(&it));
        for name in children {
            let Ok(Some(child)) = opener.open_child(session, &name, false) else {
                continue;
            };
            let copy = match copy.filter(|_| in_copy.contains(&name)) {
                Some(copy) => opener.open_child_copy(&child, copy, &name, false)?,
                None => None,
            };
            let prefix = [prefix, &name, b"/"].concat();
            self.mend(opener, (&child, copy.as_ref()), consent, &prefix)?;
        }
        Ok(())
    }

    pub(crate) fn rows(&self) -> String {
        let restored =
            |Name(name): &Name<Vec<u8>>| row("Restored:", format_args!("'{}'", escape(name)));
        let mended = self.mended.iter().map(|fault| row("Mended:", fault));
        mended.chain(self.restored.iter().map(restored)).collect()
    }
}
