//! What each key does.

use anyhow::{Context as _, Result, bail, ensure};
use keystore_core::{Transaction, Wallet};

use super::catalog::{self, Item, Search, Stamp, Version};
use super::form::Form;
use super::input::Input;
use super::keys::Key;
use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::files::versions;
use crate::secrets::login::{Login, code};
use crate::secrets::otp::Counter;
use crate::system::clipboard::Clipboard;
use crate::terminal::escape::escape;
use crate::terminal::time::now;

const MAX_QUERY: usize = 200;
const PAGE: usize = 10;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Next {
    Stay,
    Lock,
    Quit,
}

/// Each names its entry, since another command may change the list meanwhile.
pub(super) enum Mode {
    Browsing,
    Editing(Form),
    Removing(Vec<u8>),
    History {
        name: Vec<u8>,
        versions: Vec<Version>,
        chosen: usize,
    },
}

pub(super) struct App<'a> {
    context: &'a Context,
    args: &'a WalletArgs,
    session: Session,
    stamp: Stamp,
    pub keeps_history: bool,
    pub items: Vec<Item>,
    pub query: Input,
    pub search: Search,
    /// Indices of `items`, and an index of those.
    pub found: Vec<usize>,
    pub chosen: usize,
    pub mode: Mode,
    /// Secrets show until another entry or version does.
    pub is_revealing: bool,
    /// What the last key did, or why it failed.
    pub message: Result<String, String>,
}

fn moved(place: usize, count: usize, key: Key) -> Option<usize> {
    let place = match key {
        Key::Up => place.saturating_sub(1),
        Key::Down => place + 1,
        Key::PageUp => place.saturating_sub(PAGE),
        Key::PageDown => place + PAGE,
        _ => return None,
    };
    Some(place.min(count.saturating_sub(1)))
}

impl<'a> App<'a> {
    pub(super) fn new(
        context: &'a Context,
        args: &'a WalletArgs,
        session: Session,
    ) -> Result<Self> {
        let wallet = session.read()?;
        let mut app = Self {
            context,
            args,
            session,
            stamp: None,
            keeps_history: false,
            items: Vec::new(),
            query: Input::new("", MAX_QUERY),
            search: Search::default(),
            found: Vec::new(),
            chosen: 0,
            mode: Mode::Browsing,
            is_revealing: false,
            message: Ok(String::new()),
        };
        app.load(&wallet, None);
        Ok(app)
    }

    pub(super) fn item(&self) -> Option<&Item> {
        self.items.get(*self.found.get(self.chosen)?)
    }

    /// Chooses `name` if it is found.
    fn load(&mut self, wallet: &Wallet, name: Option<Vec<u8>>) {
        self.stamp = catalog::stamp_of(self.session.path());
        self.keeps_history = wallet.history_limits().is_some();
        self.items = catalog::items(wallet);
        self.filter();
        let is_wanted = |&index: &usize| Some(&self.items[index].name) == name.as_ref();
        self.chosen = self.found.iter().position(is_wanted).unwrap_or(0);
    }

    fn filter(&mut self) {
        self.found = self.search.run(self.query.text(), &self.items);
        (self.chosen, self.is_revealing) = (0, false);
    }

    /// Reads the wallet again if another program has changed it.
    pub(super) fn catch_up(&mut self) {
        const BEHIND: &str = "this may be out of date";
        if catalog::stamp_of(self.session.path()) == self.stamp {
            return;
        }
        match self.session.at_once(true) {
            Ok(wallet) => {
                self.load(&wallet, self.item().map(|item| item.name.clone()));
                if self
                    .message
                    .as_ref()
                    .is_err_and(|it| it.starts_with(BEHIND))
                {
                    self.message = Ok(String::new());
                }
            }
            Err(error) => self.message = Err(format!("{BEHIND}: {error:#}")),
        }
    }

    pub(super) fn press(&mut self, key: Key) -> Next {
        let is_empty = matches!(self.mode, Mode::Browsing) && self.query.text().is_empty();
        let outcome = match (key, &mut self.mode) {
            (Key::Control('c' | 'q'), _) => return Next::Quit,
            (Key::Escape, _) if is_empty => return Next::Quit,
            (Key::Control('l'), _) => {
                // Our own keys go whatever the agent does.
                let _ = self.session.leave_agent(self.args);
                return Next::Lock;
            }
            (Key::Control('r'), _) => {
                self.is_revealing ^= true;
                Ok(String::new())
            }
            (_, Mode::Browsing) => self.browse(key),
            (Key::Enter, Mode::Editing(_) | Mode::History { .. })
            | (Key::Text('y'), Mode::Removing(_)) => self.confirm(),
            (Key::Escape, _) | (Key::Tab, Mode::History { .. }) | (_, Mode::Removing(_)) => {
                self.enter(Mode::Browsing)
            }
            (_, Mode::Editing(form)) => form.press(key).map(|()| String::new()),
            (
                _,
                Mode::History {
                    versions, chosen, ..
                },
            ) => {
                *chosen = moved(*chosen, versions.len(), key).unwrap_or(*chosen);
                self.is_revealing = false;
                Ok(String::new())
            }
        };
        self.message = outcome.map_err(|error| format!("{error:#}"));
        Next::Stay
    }

    fn enter(&mut self, mode: Mode) -> Result<String> {
        (self.mode, self.is_revealing) = (mode, false);
        Ok(String::new())
    }

    fn browse(&mut self, key: Key) -> Result<String> {
        if let Some(place) = moved(self.chosen, self.found.len(), key) {
            self.chosen = place;
            return self.enter(Mode::Browsing);
        }
        match key {
            Key::Enter => return self.copy("password", &self.login()?.1.password),
            Key::Control('u') => {
                return self.copy(
                    "user name",
                    &self.login()?.1.get("username").unwrap_or_default(),
                );
            }
            Key::Control('t') => return self.copy_code(),
            Key::Control('n') => return self.enter(Mode::Editing(Form::adding(self.query.text()))),
            Key::Control('e') => {
                let (name, login) = self.login()?;
                ensure!(!login.is_armoured(), "change a key with 'akt edit'");
                return self.enter(Mode::Editing(Form::editing(name, login)));
            }
            Key::Control('d') => return self.enter(Mode::Removing(self.name()?)),
            Key::Tab => return self.open_history(),
            Key::Escape => self.query = Input::new("", MAX_QUERY),
            Key::Text(character) if character.is_control() => return Ok(String::new()),
            key => drop(self.query.press(key)),
        }
        if matches!(
            key,
            Key::Text(_) | Key::Backspace | Key::Delete | Key::Escape | Key::Control('w')
        ) {
            self.filter();
        }
        Ok(String::new())
    }

    fn name(&self) -> Result<Vec<u8>> {
        Ok(self
            .item()
            .context("nothing matches; ^N adds a login")?
            .name
            .clone())
    }

    fn login(&self) -> Result<(&[u8], &Login)> {
        let item = self.item().context("nothing matches; ^N adds a login")?;
        Ok((
            &item.name,
            item.content.login().context("this is not a login")?,
        ))
    }

    fn copy(&self, what: &str, value: &str) -> Result<String> {
        ensure!(!value.is_empty(), "it has no {what}");
        Ok(format!(
            "{what} {}",
            self.clipboard()?.copy_quietly(value.as_bytes())?
        ))
    }

    fn clipboard(&self) -> Result<Clipboard> {
        Clipboard::find(self.context, self.args.launcher())
    }

    fn copy_code(&mut self) -> Result<String> {
        let (name, login) = self.login()?;
        let mut account = login
            .one_time(name)
            .context("it has no one-time secret")??
            .account;
        if let Counter::Next(_) = account.counter() {
            let (name, _) = (name.to_vec(), self.clipboard()?);
            self.change(|transaction| {
                account = code::count_use(transaction, &name)?;
                Ok(name)
            })?;
        }
        self.copy("code", &account.code(now())?)
    }

    fn open_history(&mut self) -> Result<String> {
        let (name, wallet) = (self.name()?, self.session.at_once(true)?);
        versions::require_history(&wallet)?;
        let versions = catalog::versions_of(&wallet, &name);
        ensure!(!versions.is_empty(), "it has no earlier version");
        self.enter(Mode::History {
            name,
            versions,
            chosen: 0,
        })
    }

    /// Carries out what the mode has prepared. After a failure the mode stays, with what was typed.
    fn confirm(&mut self) -> Result<String> {
        let mode = std::mem::replace(&mut self.mode, Mode::Browsing);
        let (verb, done) = match &mode {
            Mode::Editing(form) => ("saved", self.change(|transaction| form.save(transaction))),
            Mode::Removing(name) => (
                "removed",
                self.change(|transaction| Ok(transaction.remove(name).map(|()| name.clone())?)),
            ),
            Mode::History {
                name,
                versions,
                chosen,
            } => (
                "restored",
                self.change(|transaction| {
                    let version = &versions[*chosen].hidden;
                    ensure!(
                        transaction.contains(version),
                        "that version has gone meanwhile"
                    );
                    versions::restore(transaction, version, name).map(|()| name.clone())
                }),
            ),
            Mode::Browsing => bail!("there is nothing to confirm"),
        };
        if done.is_err() && !matches!(mode, Mode::Removing(_)) {
            self.mode = mode;
        }
        Ok(format!("{verb} '{}'", escape(done?)))
    }

    /// The only time that we hold the writer's lock. `edit` returns the name to show afterwards.
    fn change(
        &mut self,
        edit: impl FnOnce(&mut Transaction) -> Result<Vec<u8>>,
    ) -> Result<Vec<u8>> {
        let mut wallet = self.session.at_once(false)?;
        let mut transaction = wallet.transaction()?;
        let name = edit(&mut transaction)?;
        transaction.commit()?;
        self.load(&wallet, Some(name.clone()));
        Ok(name)
    }
}
