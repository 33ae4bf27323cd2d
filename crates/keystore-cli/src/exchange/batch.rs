//! The entries that a source yields, before they have a place in a wallet.

use anyhow::{Context, Result, ensure};
use keystore_core::{Kind, Metadata};
use zeroize::Zeroizing;

use super::limits::{MAX_ENTRIES, max_yield};
use crate::secrets::otp::{Account, Found};

pub(super) type Bytes = Zeroizing<Vec<u8>>;

/// An entry on its way into a wallet.
pub(crate) struct Item {
    pub(crate) name: Vec<u8>,
    pub(super) kind: Kind,
    pub(super) metadata: Metadata,
    pub(super) value: Bytes,
    /// What the entry held before, oldest first.
    pub(super) history: Vec<Item>,
}

impl Item {
    pub(super) fn new(name: impl Into<Vec<u8>>, kind: Kind, value: impl Into<Vec<u8>>) -> Self {
        Self {
            name: name.into(),
            kind,
            metadata: kind.into(),
            value: Zeroizing::new(value.into()),
            history: Vec::new(),
        }
    }
}

/// All that one source holds.
pub(crate) struct Batch {
    pub(crate) format: &'static str,
    pub(crate) items: Vec<Item>,
    /// Files, each with the index of its login. They get their folder once that has its name.
    pub(super) attachments: Vec<(usize, Item)>,
    /// What the user should know. Never a value.
    pub(crate) notes: Vec<String>,
    /// Which column of a table became which field.
    pub(crate) columns: Vec<String>,
    /// `None` until there is a login.
    pub(super) has_password: Option<bool>,
    /// Whether the source has its own entries for the directories above its files.
    pub(super) has_directories: bool,
    room: usize,
}

impl Batch {
    /// For a source of `size` bytes, once it is unpacked.
    pub(super) fn new(format: &'static str, size: usize) -> Self {
        Self {
            format,
            items: Vec::new(),
            attachments: Vec::new(),
            notes: Vec::new(),
            columns: Vec::new(),
            has_password: None,
            has_directories: false,
            room: max_yield(size),
        }
    }

    /// Accounts for memory that is about to be used.
    pub(super) fn spend(&mut self, bytes: usize) -> Result<()> {
        self.room = self.room.checked_sub(bytes).context(
            "its entries repeat so much that they would take more than 256 MiB plus 8 times its size; export it in parts",
        )?;
        Ok(())
    }

    pub(super) fn push(&mut self, item: Item) -> Result<()> {
        check_count(self.items.len() + self.attachments.len())?;
        self.spend(item.name.len() + item.value.len())?;
        self.items.push(item);
        Ok(())
    }

    fn add_account(&mut self, account: &Account) -> Result<()> {
        self.push(Item::new(account.entry_name(), Kind::String, account.uri()))
    }

    /// Adds accounts that stand alone. Those that give no codes are kept as text.
    pub(super) fn add_accounts(&mut self, found: Found, place: &str) -> Result<()> {
        for account in &found.accounts {
            self.add_account(account)?;
        }
        for unusable in &found.unusable {
            let name = unusable.entry_name();
            self.notes
                .push(format!("{place}: {}", unusable.warning(name.as_bytes())));
            self.push(Item::new(name, Kind::String, unusable.uri()))?;
        }
        Ok(())
    }

    /// Adds the one-time secrets of the login at `place`, which keeps its own copy in any case.
    pub(super) fn add_accounts_of_login(&mut self, mut found: Found, place: &str) -> Result<()> {
        self.notes.extend(found.unusable.drain(..).map(|unusable| {
            format!(
                "{place}: the one-time secret stays in the login, but 'akt otp' cannot use it: {}",
                unusable.cause()
            )
        }));
        self.add_accounts(found, place)
    }

    /// Says how many of something are not imported, if any.
    pub(super) fn left_out(&mut self, what: &str, count: usize) {
        if count > 0 {
            self.notes.push(format!("left out {what}: {count}"));
        }
    }
}

/// Refuses one more entry after `count` of them.
pub(super) fn check_count(count: usize) -> Result<()> {
    ensure!(
        count < MAX_ENTRIES,
        "it has more than {MAX_ENTRIES} entries; export it in parts"
    );
    Ok(())
}
