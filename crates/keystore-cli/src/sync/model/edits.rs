//! What the users do to their wallets, and what must be left of it in the end.

use std::collections::{BTreeMap, BTreeSet};

use keystore_core::{Kdf, NewSlot, Rekey, SlotChanges, Wallet};

use super::machine::{CHILD_PASSWORD, Machine};
use super::{Dice, MACHINES, World};
use crate::access::slots::seen::note_before_change;

const MOST_PASSWORDS: usize = 5;

/// Each value is written once, and starts with a label of its own.
#[derive(Default)]
pub struct Ledger {
    written: usize,
    /// How many each machine has made.
    pub edits: [usize; MACHINES],
    pub is_rekeyed: bool,
    /// The values of which nobody has replaced or removed the last copy.
    pub live: BTreeSet<String>,
    pub passwords: Vec<String>,
    pub removed_passwords: BTreeSet<String>,
}

pub fn slot(password: &str) -> NewSlot<'_> {
    NewSlot::password(password.as_bytes(), Kdf::pbkdf2(1, 1).unwrap())
}

fn text(name: &[u8]) -> String {
    String::from_utf8(name.to_vec()).unwrap()
}

pub fn label(wallet: &Wallet, name: &str) -> Option<String> {
    Some(wallet.get_string(name).ok()?.trim_end().to_owned())
}

fn children(wallet: &Wallet) -> Vec<String> {
    let children = wallet
        .list()
        .into_iter()
        .filter(|it| it.child_id().is_some());
    children.map(|it| text(it.name())).collect()
}

pub fn enter(parent: Wallet, name: &str) -> Wallet {
    let child = parent.child(name).unwrap();
    drop(parent);
    child.unlock(CHILD_PASSWORD).unwrap()
}

pub fn add_child(parent: &mut Wallet, name: &str) {
    let mut transaction = parent.transaction().unwrap();
    if !transaction.contains(name) {
        transaction.add_child(name, slot(CHILD_PASSWORD)).unwrap();
    }
    transaction.commit().unwrap();
}

pub fn remove_child(parent: Wallet, name: &str) {
    let mut transaction = parent.into_transaction().unwrap();
    transaction.remove_child(name).unwrap();
    transaction.commit().unwrap();
}

pub fn rekey_child(mut child: Wallet) {
    let slots = Rekey::new().slot(child.keys().slot(), slot(CHILD_PASSWORD));
    child.rekey(slots).unwrap();
}

/// Adds the children to `rekey`, down to `depth` levels.
pub fn with_children<'a>(
    mut rekey: Rekey<'a>,
    open: &dyn Fn() -> Wallet,
    depth: usize,
) -> Rekey<'a> {
    let names = children(&open());
    for name in names.iter().filter(|_| depth > 0) {
        let open = || enter(open(), name);
        let keys = open().keys().clone();
        let inner = Rekey::new().slot(keys.slot(), slot(CHILD_PASSWORD));
        rekey = rekey.child(name, keys, with_children(inner, &open, depth - 1));
    }
    rekey
}

/// The label of each value, by its path through the children.
pub fn contents(open: &dyn Fn() -> Wallet) -> BTreeMap<String, String> {
    let wallet = open();
    assert!(wallet.verify().unwrap().is_sound());
    let names = wallet.list().into_iter().map(|it| text(it.name()));
    let mut all: BTreeMap<_, _> = names
        .filter_map(|it| Some((it.clone(), label(&wallet, &it)?)))
        .collect();
    let children = children(&wallet);
    drop(wallet);
    for child in children {
        let inner = contents(&|| enter(open(), &child)).into_iter();
        all.extend(inner.map(|(name, label)| (format!("{child}>{name}"), label)));
    }
    all
}

impl Ledger {
    fn edit_entry(&mut self, dice: &Dice, mut wallet: Wallet, own_name: &str) -> String {
        let values = wallet
            .list()
            .into_iter()
            .filter(|it| it.child_id().is_none());
        let shared = values
            .map(|it| text(it.name()))
            .filter(|it| !it.starts_with("own"));
        let mut names = Vec::from_iter(shared.chain(["a", "b", "c"].map(String::from)));
        names.extend([own_name; 3].map(String::from));
        let name = &names[dice.below(names.len())];
        let old = label(&wallet, name);
        let free = ["a", "b", "c", "d"]
            .into_iter()
            .find(|it| !wallet.contains(it));
        if let Some(free) = free.filter(|_| old.is_some() && name != own_name && dice.chance(30)) {
            wallet.rename(name, free).unwrap();
            return format!("renames {name} to {free}");
        }
        let is_double = |it: &String| it != name && label(&wallet, it) == old;
        if let Some(old) = old.as_ref().filter(|_| !names.iter().any(is_double)) {
            self.live.remove(old);
        }
        if old.is_some() && dice.chance(30) {
            wallet.remove(name).unwrap();
            return format!("removes {name}");
        }
        self.written += 1;
        let label = format!("{name}={}", self.written);
        let padding = [0, 0, 0, 9000, 300_000][dice.below(5)];
        wallet
            .set(name, label.clone() + &" ".repeat(padding))
            .unwrap();
        self.live.insert(label.clone());
        format!("sets {label}")
    }

    fn open_for_slots(&self, machine: &Machine) -> Wallet {
        let mut wallet = machine.open(&self.passwords);
        note_before_change(&mut wallet).unwrap();
        wallet
    }

    pub fn add_password(&mut self, machine: &Machine, replaced: Option<u8>) {
        let password = format!("password {}", self.passwords.len());
        let changes = match replaced {
            Some(number) => SlotChanges::new().replace(number, slot(&password)),
            None => SlotChanges::new().add(slot(&password)),
        };
        self.open_for_slots(machine).change_slots(changes).unwrap();
        self.passwords.push(password);
    }

    fn slots(&self, machine: &Machine) -> Vec<(u8, String)> {
        let opened = |it: &String| Some((machine.keys(it)?.slot(), it.clone()));
        self.passwords.iter().filter_map(opened).collect()
    }

    fn edit_slots(&mut self, dice: &Dice, machine: &Machine) -> String {
        let slots = self.slots(machine);
        let (number, password) = slots[dice.below(slots.len())].clone();
        let count = self.passwords.len() - self.removed_passwords.len();
        if count < MOST_PASSWORDS && slots.len() < MOST_PASSWORDS && dice.chance(50) {
            self.add_password(machine, None);
            return "adds a password".into();
        }
        if slots.len() > 1 && (count >= MOST_PASSWORDS || dice.chance(50)) {
            let removal = SlotChanges::new().remove(number);
            self.open_for_slots(machine).change_slots(removal).unwrap();
        } else {
            self.add_password(machine, Some(number));
        }
        self.removed_passwords.insert(password.clone());
        format!("removes or changes {password}")
    }

    fn rekey(&mut self, machine: &Machine) -> String {
        let (slots, open) = (self.slots(machine), || machine.open(&self.passwords));
        let rekey = (slots.iter()).fold(Rekey::new(), |it, (number, password)| {
            it.slot(*number, slot(password))
        });
        let rekey = with_children(rekey, &open, machine.knows_children.get().into());
        open().rekey(rekey).unwrap();
        self.is_rekeyed = true;
        "rekeys".into()
    }

    /// Somewhere among the children, at any depth.
    fn edit_child(&mut self, dice: &Dice, machine: &Machine, own_name: &str) -> String {
        let passwords = self.passwords.clone();
        let open = |path: &[String]| {
            path.iter()
                .fold(machine.open(&passwords), |it, name| enter(it, name))
        };
        let mut path = Vec::new();
        loop {
            let names = children(&open(&path));
            if names.is_empty() || (!path.is_empty() && dice.chance(50)) {
                break;
            }
            path.push(names[dice.below(names.len())].clone());
        }
        let new = format!("kid{}", dice.below(3));
        let done = match (dice.below(12), path.split_last()) {
            (0, Some((name, above))) => {
                for label in contents(&|| open(&path)).values() {
                    self.live.remove(label);
                }
                remove_child(open(above), name);
                "removes it".into()
            }
            (1, Some((name, above))) if !open(above).contains(&new) => {
                open(above).rename(name, &new).unwrap();
                format!("renames it to {new}")
            }
            (5, Some((name, above))) if *name != new && children(&open(above)).contains(&new) => {
                for (from, to) in [(&**name, "aside"), (&new, name), ("aside", &new)] {
                    open(above).rename(from, to).unwrap();
                }
                format!("trades names with {new}")
            }
            (2, Some(_)) => {
                rekey_child(open(&path));
                "rekeys it".into()
            }
            (3 | 4, _) | (_, None) => {
                path.truncate(dice.below(2));
                add_child(&mut open(&path), &new);
                format!("adds {new}")
            }
            _ => self.edit_entry(dice, open(&path), own_name),
        };
        format!("in {path:?} {done}")
    }
}

impl World {
    pub fn edit(&self, at: usize) {
        let (machine, dice) = (&self.machines[at], &self.dice);
        let (mut ledger, own_name) = (self.ledger.borrow_mut(), format!("own{at}"));
        let done = match dice.below(24) {
            0 => ledger.rekey(machine),
            1 => {
                machine.open(&ledger.passwords).compact().unwrap();
                "compacts".into()
            }
            2..=4 => ledger.edit_slots(dice, machine),
            5..=11 if machine.knows_children.get() => ledger.edit_child(dice, machine, "inner"),
            _ => {
                let wallet = machine.open(&ledger.passwords);
                ledger.edit_entry(dice, wallet, &own_name)
            }
        };
        ledger.edits[at] += 1;
        self.log(at, &done);
    }
}
