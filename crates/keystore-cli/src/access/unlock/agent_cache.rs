//! The keys that akt-agent holds. An agent that is missing or broken costs only a prompt.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use keystore_core::{FileInfo, Wallet, WalletKeys};
use keystore_password::agent::{CacheId, Client, Lifetime};

use super::session::Place;
use super::{Opened, Opener, Session};
use crate::config::Config;
use crate::terminal::report;

pub(super) struct Cache {
    is_bypassed: bool,
    needs_credential: bool,
    /// Whether `--child` leads on from the root, which is then only a way to the wallet meant.
    root_is_passage: bool,
    keeping: Keeping,
    idle: Duration,
    most: Duration,
    program: Option<PathBuf>,
}

#[derive(PartialEq)]
enum Keeping {
    Never,
    IfPossible,
    OrFail,
}

impl Cache {
    pub(super) fn new(config: &Config, args: &super::WalletArgs) -> Self {
        let seconds = |name| Duration::from_secs(config.number(name).unwrap_or(0).into());
        let (idle, most) = (seconds("default-cache-ttl"), seconds("max-cache-ttl"));
        let keeps = config.flag("use-agent") && !args.no_agent && !idle.min(most).is_zero();
        Self {
            is_bypassed: args.no_agent,
            needs_credential: false,
            root_is_passage: !args.children.is_empty(),
            keeping: if keeps {
                Keeping::IfPossible
            } else {
                Keeping::Never
            },
            idle,
            most,
            program: config.path("agent-program"),
        }
    }

    pub(super) fn need_credential(&mut self) {
        self.needs_credential = true;
    }

    /// The wallet that the command works on, if the agent has it and that will do.
    pub(super) fn recall(&self, place: &Place) -> Option<Session> {
        self.recall_on_the_way(place, !(place.children.is_empty() && self.root_is_passage))
    }

    /// A parent that is only passed through never needs a credential.
    pub(super) fn recall_on_the_way(&self, place: &Place, is_goal: bool) -> Option<Session> {
        if self.is_bypassed || (self.needs_credential && is_goal) {
            return None;
        }
        let found = fetch(place).inspect_err(|error| log::info!("not using the agent: {error:#}"));
        found.ok().flatten().map(|keys| place.with_keys(keys, None))
    }

    pub(super) fn keeps(&self) -> bool {
        self.keeping != Keeping::Never
    }

    /// Leaves freshly derived keys with the agent, if the user wants that.
    pub(super) fn offer(&self, session: &Session) -> Result<()> {
        if !self.keeps() {
            return Ok(());
        }
        match self.store(session) {
            Err(error) if self.keeping == Keeping::IfPossible => {
                report::warning(format_args!("the wallet will not stay unlocked: {error:#}"));
                Ok(())
            }
            result => result,
        }
    }

    fn store(&self, session: &Session) -> Result<()> {
        let place = &session.place;
        let real = Place {
            path: place.path.canonicalize()?,
            ..place.clone()
        };
        let program = self.program.clone().unwrap_or_else(installed_agent);
        let lifetime = Lifetime::new(self.idle, self.most);
        let mut agent = Client::connect_or_start(&program)?;
        Ok(agent.put(
            &id_of(place)?,
            &real.title(),
            &session.keys.to_bytes(),
            lifetime,
        )?)
    }
}

impl Opener<'_> {
    /// The wallet, if the agent has it and every child on the way, and no writer is at work.
    /// It asks nothing, and reads no source of a password.
    pub(crate) fn open_if_cached(&self, path: &Path) -> Result<Option<Session>> {
        let options = self.options()?.read_only(true);
        let mut found = self.cache.recall(&Place {
            path: path.to_owned(),
            children: Vec::new(),
            mentions_condition: false,
            locked: options.lock_timeout(Duration::ZERO).open(path)?,
        });
        for name in &self.args.children {
            let place = found.map(|parent| parent.child_place(name.as_encoded_bytes()));
            found = place
                .transpose()?
                .and_then(|place| self.cache.recall(&place));
        }
        Ok(found)
    }

    /// Makes whatever is unlocked stay so, `idle` after its last use if that is given.
    pub(crate) fn keeping_unlocked(mut self, idle: Option<Duration>) -> Result<Self> {
        let cache = &mut self.cache;
        ensure!(
            !cache.is_bypassed,
            "--no-agent leaves nowhere to keep the keys"
        );
        cache.keeping = Keeping::OrFail;
        if let Some(idle) = idle {
            // Keys from the agent must not be able to prolong their own stay.
            cache.is_bypassed = true;
            cache.idle = idle;
            if idle > cache.most {
                let most = cache.most.as_secs();
                report::warning(format_args!("max-cache-ttl limits the time to {most} s"));
            }
        }
        ensure!(
            !cache.idle.min(cache.most).is_zero(),
            "the keys would be kept for 0 s; raise default-cache-ttl or max-cache-ttl"
        );
        Ok(self)
    }

    /// Has the agent wipe the keys that a change to `wallet` has made useless.
    pub(crate) fn finish_key_change(&self, session: &Session, wallet: Wallet) {
        if !session.is_child() {
            Opened::note_keys(session.path(), wallet.keys());
        }
        let place = Place {
            locked: wallet.locked(),
            ..session.place.clone()
        };
        drop(wallet);
        if !self.cache.is_bypassed {
            let _ = fetch(&place);
        }
    }
}

/// The keys that the agent has for this name, whether or not they fit.
pub(super) fn peek(place: &Place) -> Option<WalletKeys> {
    let bytes = Client::connect().ok()??.get(&id_of(place).ok()?).ok()??;
    WalletKeys::from_bytes(&bytes).ok()
}

fn fetch(place: &Place) -> Result<Option<WalletKeys>> {
    let Some(mut agent) = Client::connect()? else {
        return Ok(None);
    };
    let id = id_of(place)?;
    let Some(bytes) = agent.get(&id)? else {
        return Ok(None);
    };
    let keys = WalletKeys::from_bytes(&bytes)
        .ok()
        .filter(|keys| place.locked.accepts(keys));
    if keys.is_none() {
        log::info!("the agent's keys no longer open {}", place.title());
        let whole_file = CacheId::of_file(&place.path.canonicalize()?);
        agent.forget(if place.children.is_empty() {
            &whole_file
        } else {
            &id
        })?;
    }
    Ok(keys)
}

fn id_of(place: &Place) -> Result<CacheId> {
    cache_id(&place.path, place.locked.info(), &place.children)
}

pub(super) fn cache_id(path: &Path, info: &FileInfo, children: &[Vec<u8>]) -> Result<CacheId> {
    let path = path
        .canonicalize()
        .context("cannot resolve the wallet's path")?;
    Ok(CacheId::new(&path, &info.uuid(), children))
}

/// The one beside this program, so that the two match, or else the one on the search path.
fn installed_agent() -> PathBuf {
    let beside = std::env::current_exe().map(|akt| akt.with_file_name("akt-agent"));
    beside
        .ok()
        .filter(|path| path.is_file())
        .unwrap_or_else(|| "akt-agent".into())
}
