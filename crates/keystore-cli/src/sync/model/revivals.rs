//! Nested children are changed, removed and so revived, while the machines move between two remotes
//! and prune them. Each sync is judged by the values that it takes from its wallet.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use keystore_core::{NewWallet, OpenOptions, Rekey, Wallet};

use super::edits::{
    add_child, contents, enter, label, rekey_child, remove_child, slot, with_children,
};
use super::machine::Machine;
use super::{Dice, MACHINES, Story, go_round, seeds};
use crate::sync::format::Digest;
use crate::sync::link::identity;
use crate::sync::{Choices, Outcome};

type Path = &'static [&'static str];

const PASSWORD: &str = "password";
const STEPS: usize = 24;
const CHILDREN: [Path; 5] = [
    &["top"],
    &["top", "kid"],
    &["top", "kid", "inner"],
    &["other"],
    &["other", "inner"],
];

struct World {
    wallet: Digest,
    machines: Vec<Machine>,
    written: BTreeSet<String>,
    replaced: BTreeSet<String>,
    /// Each value that went with a child, and that child.
    removed: BTreeSet<(String, Path)>,
    /// The children that each machine has changed since its last sync.
    unsent: [Vec<Path>; MACHINES],
    /// The machine that rekeys the root, if there is one of that number.
    rekeyer: usize,
    story: Story,
}

impl World {
    fn open(&self, at: usize, path: &[&str]) -> Option<Wallet> {
        let root = self.machines[at].open(&[PASSWORD.into()]);
        (path.iter()).try_fold(root, |it, name| it.contains(name).then(|| enter(it, name)))
    }

    fn values(&self, at: usize, path: Path) -> BTreeMap<String, String> {
        contents(&|| self.open(at, path).unwrap())
    }

    /// With `is_nested`, the value goes into a new child of that one.
    fn set(&mut self, at: usize, path: Path, is_nested: bool) {
        if let Some(mut child) = self.open(at, path) {
            let value = format!("value {}", self.written.len());
            (self.story).tell(format!(
                "{at} sets {value} in {path:?}, nested: {is_nested}"
            ));
            if is_nested {
                add_child(&mut child, &value);
                child = enter(child, &value);
            }
            self.replaced.extend(label(&child, "entry"));
            child.set("entry", &value).unwrap();
            self.written.insert(value);
            self.unsent[at].push(path);
        }
    }

    fn remove(&mut self, at: usize, path: Path) {
        if self.open(at, path).is_some() {
            self.story.tell(format!("{at} removes {path:?}"));
            let values = self.values(at, path).into_values();
            self.removed.extend(values.map(|it| (it, path)));
            let (name, above) = path.split_last().unwrap();
            remove_child(self.open(at, above).unwrap(), name);
        }
    }

    fn rekey(&mut self, at: usize, path: Path) {
        if let Some(child) = self.open(at, path) {
            self.story.tell(format!("{at} rekeys {path:?}"));
            rekey_child(child);
        }
    }

    /// With all the children, this drops the blocks that removed ones have left.
    fn rekey_root(&mut self, at: usize, depth: usize) {
        self.story.tell(format!(
            "{at} rekeys the root, and {depth} levels of children"
        ));
        let open = || self.open(at, &[]).unwrap();
        let number = open().keys().slot();
        let rekey = with_children(Rekey::new().slot(number, slot(PASSWORD)), &open, depth);
        open().rekey(rekey).unwrap();
    }

    fn take_turn(&mut self, dice: &Dice, remote: usize, may_prune: bool) {
        // Mostly the same two, so that the others' copies grow stale.
        let at = dice.below(if dice.chance(60) { 2 } else { MACHINES });
        let is_current = dice.chance(25);
        if is_current {
            self.sync(at, remote, may_prune && dice.chance(25));
        }
        let path = CHILDREN[dice.below(CHILDREN.len())];
        match dice.below(100) {
            0..70 if is_current => self.remove(at, CHILDREN[dice.below(2)]),
            0..10 => self.rekey(at, path),
            // Two that rekey at once need a person.
            10..50 if at == self.rekeyer => self.rekey_root(at, [0, 1, 9, 9][dice.below(4)]),
            _ => self.set(at, path, dice.chance(20)),
        }
        self.sync(at, remote, may_prune && dice.chance(25));
    }

    /// Whether someone meant the value to go. A removal does not count against a change in that child.
    fn may_go(&self, value: &String, changed: &[Path]) -> bool {
        let is_changed = |child| changed.iter().any(|it| it.starts_with(child));
        self.replaced.contains(value)
            || (self.removed.iter()).any(|(it, child)| it == value && !is_changed(child))
    }

    fn sync(&mut self, at: usize, remote: usize, prunes: bool) {
        let (machine, mut outcome) = (&self.machines[at], Outcome::default());
        machine.remote.set(remote);
        let before = machine.path().exists().then(|| self.values(at, &[]));
        let synced = machine.with_link((&[PASSWORD.into()], self.wallet), |link, session| {
            let Some(mut session) = session else {
                return link.clone_wallet(None).map(drop);
            };
            link.sync(&mut session, &Choices::default(), &mut outcome)?;
            // A head under earlier keys waits for its own machine.
            let prunes = prunes && outcome.retired.is_empty();
            let prune = || link.prune(&mut session, 1, &mut outcome);
            prunes.then(prune).transpose().map(drop)
        });
        let warnings = outcome.warnings;
        (self.story).tell(format!(
            "{at} syncs with {remote}, pruning {prunes}: {warnings:?}"
        ));
        synced.unwrap();
        let (changed, after) = (std::mem::take(&mut self.unsent[at]), self.values(at, &[]));
        for value in before.iter().flat_map(BTreeMap::values) {
            let is_kept = after.values().any(|it| it == value);
            assert!(
                is_kept || self.may_go(value, &changed),
                "{value} is lost: {after:#?}"
            );
        }
    }
}

fn run(seed: u64) {
    let (dice, folder) = (Dice(seed.into()), tempfile::tempdir().unwrap());
    let views = Arc::default();
    let machines = Machine::all(folder.path(), &views);
    let created = OpenOptions::new().create(machines[0].path(), NewWallet::new(slot(PASSWORD)));
    let mut world = World {
        wallet: identity(created.unwrap().info()),
        machines,
        written: BTreeSet::new(),
        replaced: BTreeSet::new(),
        removed: BTreeSet::new(),
        unsent: Default::default(),
        rekeyer: dice.below(2 * MACHINES),
        story: Story::of(seed),
    };
    for path in CHILDREN {
        let (name, above) = path.split_last().unwrap();
        add_child(&mut world.open(0, above).unwrap(), name);
        world.set(0, path, false);
    }
    (0..MACHINES).for_each(|at| world.sync(at, 0, false));
    for _ in 0..STEPS {
        let remote = usize::from(dice.chance(25));
        // For two turns, no machine sees what the other sends.
        let is_at_once = dice.chance(15);
        views.lock().unwrap().delays = is_at_once;
        for _ in 0..=u8::from(is_at_once) {
            world.take_turn(&dice, remote, !is_at_once);
        }
        let mut views = views.lock().unwrap();
        views.delays = false;
        views.deliver(&dice, 100);
    }
    let all = go_round(|at, remote| {
        world.sync(at, remote, false);
        Some(world.values(at, &[]))
    });
    for value in &world.written {
        let is_kept = all.values().any(|it| it == value);
        assert!(
            is_kept || world.may_go(value, &[]),
            "{value} is lost: {all:#?}"
        );
    }
}

#[test]
fn revived_children_lose_nothing_on_two_remotes() {
    seeds(0..6).for_each(run);
}
