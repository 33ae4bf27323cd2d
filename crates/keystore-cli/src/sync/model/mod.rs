//! Four machines edit, sync, prune and fail at random. Then all must agree, and nothing be lost.
//!
//! `AKT_MODEL_SEEDS=FIRST..END` runs other seeds. Ids and keys are random whatever the seed is.

mod decay;
mod edits;
mod forgetting;
mod machine;
mod revivals;
mod store;

use std::cell::{Cell, RefCell};
use std::fs;
use std::ops::Range;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use anyhow::Result;
use keystore_core::{Error, HistoryLimits, NewWallet, OpenOptions};

use super::format::Digest;
use super::halt::Halt;
use super::link::identity;
use super::transfer::Key;
use super::{Choices, Outcome};
use edits::{Ledger, contents, slot};
use machine::{Machine, copy_folder};
use store::{BEFORE_REQUEST, Views};

const MACHINES: usize = 4;
const STEPS: usize = 60;

pub struct Dice(Cell<u64>);

impl Dice {
    fn below(&self, end: usize) -> usize {
        let state = self
            .0
            .get()
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        self.0.set(state);
        (state >> 33) as usize % end
    }

    fn chance(&self, percent: usize) -> bool {
        self.below(100) < percent
    }
}

/// What happened, which a failing test shows.
struct Story(RefCell<Vec<String>>);

impl Story {
    fn of(seed: u64) -> Self {
        Self(vec![format!("seed {seed}")].into())
    }

    fn tell(&self, line: String) {
        self.0.borrow_mut().push(line);
    }
}

impl Drop for Story {
    fn drop(&mut self) {
        if std::thread::panicking() {
            crate::terminal::report::note(format_args!("{}", self.0.borrow().join("\n")));
        }
    }
}

/// Each has the troubles of those before it.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Trouble {
    /// Syncs are cut off at any request.
    Kills,
    /// They overlap with each other, with pruning and with edits. Backups are put back.
    Races,
    /// Objects arrive late and in any order.
    Delays,
}

struct World {
    dice: Dice,
    trouble: Trouble,
    remotes: usize,
    wallet: Digest,
    views: Arc<Mutex<Views>>,
    machines: Vec<Machine>,
    ledger: RefCell<Ledger>,
    /// The machines that are in a sync, the innermost last.
    syncing: RefCell<Vec<usize>>,
    has_forked: Cell<bool>,
    /// Whether a merge went without a base, or a wallet back to its backup.
    has_lost_base: Cell<bool>,
    /// As when a password is added during a sync, which then does not know it.
    has_dropped_slot: Cell<bool>,
    story: Story,
    _folder: tempfile::TempDir,
}

impl World {
    fn new(seed: u64, remotes: usize) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let views = Arc::new(Mutex::new(Views::default()));
        let machines = Machine::all(folder.path(), &views);
        (machines[2..].iter()).for_each(|it| it.knows_children.set(false));
        let new = NewWallet::new(slot("password 0")).data_files(seed as u32 / 3 % 3);
        let mut wallet = OpenOptions::new().create(machines[0].path(), new).unwrap();
        let mut transaction = wallet.transaction().unwrap();
        transaction
            .keep_history(seed.is_multiple_of(2).then_some(HistoryLimits::DEFAULT))
            .unwrap();
        transaction.commit().unwrap();
        let mut ledger = Ledger::default();
        ledger.passwords.push("password 0".into());
        Self {
            dice: Dice(seed.into()),
            trouble: [Trouble::Kills, Trouble::Races, Trouble::Delays][seed as usize % 3],
            remotes,
            wallet: identity(wallet.info()),
            views,
            machines,
            ledger: ledger.into(),
            syncing: RefCell::default(),
            has_forked: Cell::new(false),
            has_lost_base: Cell::new(false),
            has_dropped_slot: Cell::new(false),
            story: Story::of(seed),
            _folder: folder,
        }
    }

    fn log(&self, at: usize, what: &str) {
        let indent = "  ".repeat(self.syncing.borrow().len());
        self.story.tell(format!("{indent}{at} {what}"));
    }

    fn passwords(&self) -> Vec<String> {
        self.ledger.borrow().passwords.clone()
    }

    fn sync(&self, at: usize, choices: &Choices, keep: Option<usize>) -> Result<Outcome> {
        let mut outcome = Outcome::default();
        let passwords = self.passwords();
        let result = self.machines[at].with_link((&passwords, self.wallet), |link, session| {
            let Some(mut session) = session else {
                return link.clone_wallet(None).map(drop);
            };
            self.syncing.borrow_mut().push(at);
            let synced = link.sync(&mut session, choices, &mut outcome);
            let result = synced.and_then(|()| match keep {
                Some(keep) => link.prune(&mut session, keep, &mut outcome).map(drop),
                None => Ok(()),
            });
            self.syncing.borrow_mut().pop();
            result
        });
        self.has_forked.update(|it| it || !outcome.left.is_empty());
        let is_baseless = outcome
            .warnings
            .iter()
            .any(|it| it.contains("may be back, and changed"));
        self.has_lost_base.update(|it| it || is_baseless);
        let drops = outcome.warnings.iter().any(|it| it.contains("is dropped"));
        assert!(!drops || self.trouble >= Trouble::Races);
        self.has_dropped_slot.update(|it| it || drops);
        let Outcome {
            received,
            sent,
            left,
            retired,
            warnings,
            ..
        } = &outcome;
        let left = Vec::from_iter(
            left.iter()
                .map(|(id, why)| format!("{}: {why:.40}", id.short())),
        );
        let (sent, failure) = (
            sent.map(|it| it.0.short()),
            result.as_ref().err().map(|it| format!("{it:#}")),
        );
        let remote = self.machines[at].remote.get();
        self.log(at, &format!(
            "syncs with {remote}, keeping {keep:?}: took {received}, sent {sent:?}, left {left:?}, retired {}, {warnings:?} {failure:?}",
            retired.len()
        ));
        result.map(|()| outcome)
    }

    /// Does what the error tells a user to do. It fails on one that the troubles do not explain.
    fn sync_as_told(
        &self,
        at: usize,
        mut choices: Choices,
        keep: Option<usize>,
    ) -> Option<Outcome> {
        loop {
            let known = self.passwords();
            let error = match self.sync(at, &choices, keep) {
                Ok(outcome) => return Some(outcome),
                Err(error) => error,
            };
            let is_stale = matches!(error.downcast_ref(), Some(Error::StaleKeys));
            match error.downcast_ref() {
                Some(Halt::Unproven(id) | Halt::OnlyRetired(id)) => choices.accept.push(id.short()),
                Some(Halt::NoSlotLeft(_)) => self
                    .ledger
                    .borrow_mut()
                    .add_password(&self.machines[at], None),
                Some(Halt::Store(_) | Halt::Busy | Halt::Forked) => return None,
                // One that was added during the sync is not among those it was given.
                Some(Halt::WouldLockOut) if self.passwords() != known => return None,
                Some(Halt::LockedChildHere) if !self.machines[at].knows_children.get() => {
                    return None;
                }
                Some(Halt::Restless | Halt::NeedsCredential(_))
                    if self.trouble >= Trouble::Races =>
                {
                    return None;
                }
                Some(
                    Halt::NotArrived(_)
                    | Halt::Incomplete(_)
                    | Halt::Headless(_)
                    | Halt::WentBack(_),
                ) if self.trouble == Trouble::Delays => {
                    return None;
                }
                None if is_stale && self.trouble >= Trouble::Races => return None,
                _ => panic!("{error:?}"),
            }
        }
    }

    fn act(&self) {
        let (dice, at) = (&self.dice, self.dice.below(MACHINES));
        let (machine, is_rough) = (&self.machines[at], self.trouble >= Trouble::Races);
        self.views.lock().unwrap().deliver(dice, 60);
        if self.syncing.borrow().contains(&at) || dice.chance(55) {
            return self.edit(at);
        }
        if self.remotes > 1 {
            machine.remote.set(dice.below(self.remotes));
        }
        let cut = dice.chance(25).then(|| dice.below(16));
        self.views.lock().unwrap().of[at].requests_left = cut;
        let keep = (is_rough && dice.chance(15)).then(|| 1 + dice.below(3));
        let edits = self.ledger.borrow().edits[at];
        let is_synced = self.sync_as_told(at, Choices::default(), keep).is_some()
            && self.ledger.borrow().edits[at] == edits;
        self.views.lock().unwrap().of[at].requests_left = None;

        let [files, backup] = ["files", "backup"].map(|it| machine.folder.join(it));
        match dice.below(12) {
            0 => fs::remove_dir_all(machine.folder.join("state")).unwrap(),
            1 | 2 => copy_folder(&files, &backup),
            3 | 4 if self.trouble == Trouble::Races && is_synced && backup.exists() => {
                self.log(at, "puts its backup back");
                copy_folder(&backup, &files);
                self.has_lost_base.set(true);
            }
            _ => {}
        }
    }

    fn before_request(&self) {
        let Some(&at) = self.syncing.borrow().last() else {
            return;
        };
        // This fails if the sync holds a lock.
        drop(self.machines[at].open(&self.passwords()));
        if self.trouble >= Trouble::Races && self.syncing.borrow().len() < 3 && self.dice.chance(7)
        {
            self.act();
        }
    }

    fn settle_on_both(&self) {
        (self.machines.iter()).for_each(|it| it.knows_children.set(true));
        // The machine that sent such a head may have gone back to its backup.
        let mut retired = [Vec::new(), Vec::new()];
        go_round(|at, remote| {
            self.machines[at].remote.set(remote);
            let choices = Choices {
                accept: std::mem::take(&mut retired[remote]),
                ..Choices::default()
            };
            let outcome = self.sync_as_told(at, choices, None)?;
            if at == MACHINES - 1 {
                retired[remote].extend(outcome.retired.iter().map(|id| id.short()));
            }
            let is_quiet = outcome.warnings.is_empty() && outcome.retired.is_empty();
            is_quiet.then(|| contents(&|| self.machines[at].open(&self.passwords())))
        });
        self.machines.iter().for_each(|it| it.remote.set(0));
    }

    fn settle(&self) {
        self.log(0, "and the others settle");
        self.views.lock().unwrap().delays = false;
        self.views.lock().unwrap().deliver(&self.dice, 100);
        if self.remotes > 1 {
            self.settle_on_both();
        }
        let is_quiet = |it: Outcome| {
            it.received == 0 && it.sent.is_none() && it.left.is_empty() && it.retired.is_empty()
        };
        let mut stuck = Vec::new();
        for round in 0..10 {
            if round == 5 && self.trouble >= Trouble::Races {
                // With its base pruned and its memory lost, a machine must look into the children.
                self.log(0, "tells everyone the children's password");
                self.machines
                    .iter()
                    .for_each(|it| it.knows_children.set(true));
            }
            let mut quiet = 0;
            for at in 0..MACHINES {
                // The machines that have such a head may be unable to unlock its children.
                let accept = std::mem::take(&mut stuck);
                let outcome = self.sync_as_told(
                    at,
                    Choices {
                        accept,
                        ..Choices::default()
                    },
                    None,
                );
                if let Some(outcome) = outcome.as_ref().filter(|_| at == 0 && round > 1) {
                    stuck.extend(outcome.retired.iter().map(|id| id.short()));
                }
                quiet += usize::from(outcome.is_some_and(is_quiet));
            }
            if quiet == MACHINES {
                return;
            }
        }
        panic!("the machines do not converge");
    }

    fn judge(&self) {
        let (passwords, ledger) = (self.passwords(), self.ledger.borrow());
        let of = |at: usize| contents(&|| self.machines[at].open(&passwords));
        let all = of(0);
        (1..MACHINES).for_each(|at| assert_eq!(of(at), all));
        for label in &ledger.live {
            assert!(
                all.values().any(|it| it == label),
                "{label} is lost: {all:#?}"
            );
        }
        for password in &passwords {
            let opens = self.machines.iter().map(|it| it.keys(password).is_some());
            let is_dropped =
                self.has_dropped_slot.get() && self.machines[0].keys(password).is_none();
            let should = !is_dropped && !ledger.removed_passwords.contains(password);
            assert_eq!(Vec::from_iter(opens), [should; MACHINES], "{password}");
        }
        if !self.has_lost_base.get() {
            // One machine alone writes each of these.
            for (name, label) in all.iter().filter(|(name, _)| name.starts_with("own")) {
                assert!(ledger.live.contains(label), "{name} has {label} again");
            }
        }
        if self.trouble == Trouble::Kills && !self.has_forked.get() && self.remotes == 1 {
            // Only with several heads may an old key be used.
            let views = self.views.lock().unwrap();
            let mut keys = Vec::from_iter(views.snapshots.iter().map(|it| it.key));
            keys.dedup();
            assert_eq!(
                keys.last(),
                Some(&Key::of(self.machines[0].open(&passwords).keys()).id)
            );
            assert_eq!(keys.len() > 1, ledger.is_rekeyed);
            assert!((1..keys.len()).all(|at| !keys[..at].contains(&keys[at])));
        }
    }

    /// What pruning leaves is whole, and a new machine gets all from it.
    fn judge_remote(&self) {
        let (passwords, last) = (self.passwords(), &self.machines[MACHINES - 1]);
        self.sync(0, &Choices::default(), Some(1))
            .or_else(|it| match it.downcast_ref() {
                Some(Halt::Busy) => Ok(Outcome::default()),
                _ => Err(it),
            })
            .unwrap();
        let checked = last
            .with_link((&passwords, self.wallet), |link, _| link.check())
            .unwrap();
        // A machine that could not see a pruning may have built on what that took.
        assert!(
            checked.faults.is_empty() || self.trouble == Trouble::Delays,
            "{:?}",
            checked.faults
        );
        let before = contents(&|| last.open(&passwords));
        let opening = Vec::from_iter(
            passwords
                .iter()
                .filter(|it| last.keys(it).is_some())
                .cloned(),
        );
        fs::remove_dir_all(&last.folder).unwrap();
        fs::create_dir_all(last.folder.join("files")).unwrap();
        last.with_link((&opening, self.wallet), |link, _| link.clone_wallet(None))
            .unwrap();
        assert_eq!(contents(&|| last.open(&passwords)), before);
    }
}

/// Each machine syncs with each remote in turn, until every sync of a round gives the same.
fn go_round<T: PartialEq>(mut sync: impl FnMut(usize, usize) -> Option<T>) -> T {
    for _ in 0..6 {
        let mut round = Vec::from_iter((0..2 * MACHINES).map(|turn| sync(turn / 2, turn % 2)));
        round.dedup();
        if let Ok([Some(all)]) = <[_; 1]>::try_from(round) {
            return all;
        }
    }
    panic!("the machines do not converge over two remotes");
}

fn run(seed: u64, remotes: usize) {
    let world = Rc::new(World::new(seed, remotes));
    world.story.tell(format!("{:?}", world.trouble));
    (0..MACHINES).for_each(|at| drop(world.sync(at, &Choices::default(), None).unwrap()));
    world.views.lock().unwrap().delays = world.trouble == Trouble::Delays;
    let inner = Rc::downgrade(&world);
    BEFORE_REQUEST.set(Some(Rc::new(move || {
        inner.upgrade().unwrap().before_request()
    })));
    (0..STEPS).for_each(|_| world.act());
    BEFORE_REQUEST.set(None);
    world.settle();
    world.judge();
    world.judge_remote();
}

fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(seeds) = std::env::var("AKT_MODEL_SEEDS") else {
        return usual;
    };
    let (first, end) = seeds.split_once("..").unwrap();
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn machines_converge_and_lose_nothing() {
    seeds(0..9).for_each(|seed| run(seed, 1));
}

#[test]
fn so_do_machines_that_share_two_remotes() {
    seeds(0..6).for_each(|seed| run(seed, 2));
}
