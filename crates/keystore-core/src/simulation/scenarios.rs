//! Every kind of change, and all that can be seen of a wallet.

use std::collections::BTreeMap;
use std::time::UNIX_EPOCH;

use crate::crypto::Keys;
use crate::format::BLOCK;
use crate::format::envelope::{self, BlockType, Stamp};
use crate::format::header::Header;
use crate::format::state::STATE_AT;
use crate::storage::memory::{Contents, Memory, WALLET};
use crate::*;

pub struct Scenario {
    pub name: String,
    pub start: Contents,
    pub in_child: bool,
    pub change: Change,
    /// Whether the guard is first brought up to date, in a commit of its own.
    pub mends: bool,
}

pub type Change = fn(&mut Wallet) -> Result<()>;

/// Stands in for gpg: its message is the secret itself.
struct Plain;

impl Recipient for Plain {
    fn encrypt(
        &self,
        secret: &GpgSecret,
    ) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>> {
        Ok(secret.expose().repeat(5))
    }
}

fn slot(password: &str) -> NewSlot<'_> {
    NewSlot::password(password.as_bytes(), Kdf::pbkdf2(1, 1).unwrap())
}

fn bytes(seed: u8, length: usize) -> Vec<u8> {
    (0..length).map(|at| (at % 251) as u8 ^ seed).collect()
}

fn within(
    wallet: &mut Wallet,
    changes: impl FnOnce(&mut Transaction<'_>) -> Result<()>,
) -> Result<()> {
    let mut transaction = wallet.transaction()?;
    changes(&mut transaction)?;
    transaction.commit()
}

pub const CHANGES: &[(&str, Change)] = &[
    ("set", |wallet| wallet.set("new", "value")),
    ("replace", |wallet| wallet.set("medium", bytes(7, 14_000))),
    ("replace with a stream", |wallet| {
        wallet.set("small", bytes(8, 270_000))
    }),
    ("remove", |wallet| wallet.remove("medium")),
    ("remove a whole page", |wallet| wallet.remove([b'y'; 3000])),
    ("rename", |wallet| wallet.rename("small", "little")),
    ("rename to another page", |wallet| {
        wallet.rename("medium", [b'z'; 2900])
    }),
    ("write and truncate", |wallet| {
        within(wallet, |it| {
            it.write_at("medium", 3000, &bytes(9, 2000))?;
            it.truncate("small", 5000)
        })
    }),
    ("a tree", |wallet| {
        within(wallet, |it| {
            let file = Metadata::new(Kind::File).attributes(Attributes::new(0o640, UNIX_EPOCH));
            it.put("tree", Kind::Directory, &[][..])?;
            (0..8).try_for_each(|n| {
                it.put(
                    format!("tree/{n:0600}"),
                    file,
                    &bytes(n, 700 * n as usize)[..],
                )
                .map(drop)
            })?;
            it.remove("small")
        })
    }),
    ("add a password", |wallet| {
        wallet.change_slots(SlotChanges::new().add(slot("third")))
    }),
    ("change a password", |wallet| {
        wallet.change_slots(SlotChanges::new().replace(2, slot("third")))
    }),
    ("remove a password", |wallet| {
        wallet.change_slots(SlotChanges::new().remove(2))
    }),
    ("add a child", |wallet| {
        within(wallet, |it| it.add_child("another", slot("pw")))
    }),
    ("compact", |wallet| wallet.compact().map(drop)),
    ("rekey", |wallet| {
        let mut plan = Rekey::new().slot(1, slot("pw")).slot(3, slot("third"));
        if wallet.contains("child") {
            plan = plan.child(
                "child",
                wallet.child("child")?.derive_keys("pw")?,
                Rekey::new().slot(1, slot("pw")),
            );
        }
        wallet.rekey(plan)
    }),
];

const ROOT_CHANGES: &[(&str, Change)] = &[
    ("add a recipient", |wallet| {
        wallet.change_slots(SlotChanges::new().add(NewSlot::recipient(&Plain)))
    }),
    ("start a roster", |wallet| {
        wallet.change_slots(SlotChanges::new().add(member("first")))
    }),
    ("remove a recipient", |wallet| {
        wallet.change_slots(SlotChanges::new().remove(3))
    }),
];

const PARENT_CHANGES: &[(&str, Change)] = &[
    ("remove a child", |wallet| {
        within(wallet, |it| it.remove_child("child"))
    }),
    ("rekey around a locked child", |wallet| {
        wallet.rekey(Rekey::new().slot(1, slot("pw")))
    }),
];

const HISTORY_CHANGES: &[(&str, Change)] = &[
    ("replace, past the limit", |wallet| {
        wallet.set("medium", bytes(7, 5000))
    }),
    ("remove and keep", |wallet| wallet.remove([b'y'; 3000])),
    ("undo", |wallet| within(wallet, |it| it.undo())),
    ("purge", |wallet| {
        within(wallet, |it| it.purge(|name| name == b"medium"))
    }),
];

fn member(name: &str) -> NewSlot<'_> {
    NewSlot::age(&Plain, name)
}

const ROSTER_CHANGES: &[(&str, Change)] = &[
    ("add a member", |wallet| {
        wallet.change_slots(SlotChanges::new().add(member("new")))
    }),
    ("remove a member", |wallet| {
        wallet.change_slots(SlotChanges::new().remove(9))
    }),
    ("remove all members", |wallet| {
        wallet.change_slots((8..=12).fold(SlotChanges::new(), SlotChanges::remove))
    }),
    ("compact", |wallet| wallet.compact().map(drop)),
    ("rekey", |wallet| {
        wallet.rekey(Rekey::new().slot(1, slot("pw")).slot(8, member("a")))
    }),
];

/// A roster of two blocks.
fn with_roster() -> Result<Contents> {
    let memory = Memory::new(start(0, false)?);
    let members = ["a", "b", "c", "d", "e"].map(member).into_iter();
    open(&memory, false, false)?
        .change_slots(members.fold(SlotChanges::new(), SlotChanges::add))?;
    Ok(memory.contents())
}

/// One version of each entry, and a change to undo.
fn with_history() -> Result<Contents> {
    let memory = Memory::new(start(0, false)?);
    within(&mut open(&memory, false, false)?, |it| {
        it.keep_history(Some(HistoryLimits::new(
            std::num::NonZero::<u32>::MIN,
            1 << 20,
        )))?;
        it.set("medium", bytes(3, 9000))?;
        it.rename("small", "little")
    })?;
    Ok(memory.contents())
}

/// Three pages, and holes between the blocks.
fn furnish(wallet: &mut Wallet) -> Result<()> {
    wallet.set("hole", bytes(1, 9000))?;
    wallet.set("small", "secret")?;
    wallet.set("medium", bytes(2, 9000))?;
    wallet.set([b'x'; 3000], "first long name")?;
    wallet.set([b'y'; 3000], "second long name")?;
    wallet.remove("hole")?;
    wallet.change_slots(SlotChanges::new().add(slot("second")))
}

pub fn open(memory: &Memory, in_child: bool, read_only: bool) -> Result<Wallet> {
    let root = memory
        .open(OpenOptions::new().read_only(read_only))?
        .unlock("pw")?;
    if in_child {
        root.child("child")?.unlock("pw")
    } else {
        Ok(root)
    }
}

pub fn start(data_files: u32, with_child: bool) -> Result<Contents> {
    let memory = Memory::create(&NewWallet::new(slot("pw")).data_files(data_files))?;
    if with_child {
        within(&mut open(&memory, false, false)?, |it| {
            it.add_child("child", slot("pw"))
        })?;
        furnish(&mut open(&memory, true, false)?)?;
    }
    let mut root = open(&memory, false, false)?;
    furnish(&mut root)?;
    root.change_slots(SlotChanges::new().add(NewSlot::recipient(&Plain)))?;
    Ok(memory.contents())
}

pub fn all() -> Vec<Scenario> {
    let layouts = [
        ("one file", 0, false, false, [CHANGES, ROOT_CHANGES]),
        ("split", 2, false, false, [CHANGES, &[]]),
        ("beside a child", 0, true, false, [CHANGES, PARENT_CHANGES]),
        ("in a child, split", 2, true, true, [CHANGES, &[]]),
    ];
    let mut scenarios = Vec::new();
    for (layout, data_files, with_child, in_child, changes) in layouts {
        let start = start(data_files, with_child).unwrap();
        for (name, change) in changes.concat() {
            scenarios.push(Scenario {
                name: format!("{name}, {layout}"),
                start: start.clone(),
                in_child,
                change,
                mends: false,
            });
        }
    }
    for (feature, start, changes) in [
        ("history", with_history().unwrap(), HISTORY_CHANGES),
        ("a roster", with_roster().unwrap(), ROSTER_CHANGES),
    ] {
        scenarios.extend(changes.iter().map(|&(name, change)| Scenario {
            name: format!("{name}, with {feature}"),
            start: start.clone(),
            in_child: false,
            change,
            mends: false,
        }));
    }
    for (condition, start) in unsettled().unwrap() {
        for (name, change) in [CHANGES[3], CHANGES[11]] {
            scenarios.push(Scenario {
                name: format!("{name}, {condition}"),
                start: start.clone(),
                in_child: false,
                change,
                mends: true,
            });
        }
    }
    scenarios
}

/// Wallets whose first change must mend or guard them.
fn unsettled() -> Result<[(&'static str, Contents); 4]> {
    let memory = Memory::new(start(1, false)?);
    let earlier = memory.contents();
    open(&memory, false, false)?.set("small", "another secret")?;
    let (mut destroyed, mut stale) = (memory.contents(), memory.contents());
    destroyed
        .values_mut()
        .for_each(|file| file[..BLOCK].fill(0));
    destroyed.entry(WALLET.into()).or_default()[..3 * BLOCK].fill(0);
    let master_and_page = BLOCK..3 * BLOCK;
    stale.entry(WALLET.into()).or_default()[master_and_page.clone()]
        .copy_from_slice(&earlier[WALLET][master_and_page]);
    Ok([
        ("destroyed blocks", destroyed),
        ("stale blocks", stale),
        ("no guard", without_guard(start(0, false)?)?),
        (
            "a wiped roster",
            without_free_tail(without_guard(with_roster()?)?)?,
        ),
    ])
}

fn without_free_tail(contents: Contents) -> Result<Contents> {
    let memory = Memory::new(contents);
    open(&memory, false, false).map(|_| memory.contents())
}

/// The wallet as akt 0.1 would have written it.
pub fn without_guard(mut contents: Contents) -> Result<Contents> {
    let keys = open(&Memory::new(contents.clone()), false, true)?
        .keys()
        .clone();
    let (outer, directory) = (
        keys.outer.0.block_keys(),
        Keys::new(1, &keys.inner).directory,
    );
    for (block, number) in contents
        .entry(WALLET.into())
        .or_default()
        .as_chunks_mut()
        .0
        .iter_mut()
        .zip(0..)
    {
        match BlockType::of(block) {
            Some(BlockType::Data) => {}
            Some(kind) => {
                let keys = if kind == BlockType::Master {
                    &outer
                } else {
                    &directory
                };
                envelope::open(block, keys, number, kind, 1).unwrap();
                Stamp::default().write(block);
                if kind == BlockType::Master {
                    block[STATE_AT..].fill(0);
                }
                envelope::close(block, keys, number);
            }
            None if number == 0 => {
                let header = Header {
                    was_guarded: false,
                    ..Header::decode(block).unwrap()
                };
                *block = *header.encode().unwrap();
            }
            None => block.fill(0),
        }
    }
    Ok(contents)
}

/// Every value and every credential that works, in the root and in all children.
pub type View = BTreeMap<String, Vec<u8>>;

pub fn view(memory: &Memory) -> Result<View> {
    let (mut view, mut failures) = (View::new(), Vec::new());
    look(&open(memory, false, true)?, "", &mut view, &mut failures)?;
    failures.pop().map_or(Ok(view), Err)
}

/// Without the values that cannot be read.
pub fn view_with_gaps(memory: &Memory) -> Result<View> {
    let mut view = View::new();
    look(&open(memory, false, true)?, "", &mut view, &mut Vec::new())?;
    Ok(view)
}

fn look(wallet: &Wallet, path: &str, view: &mut View, failures: &mut Vec<Error>) -> Result<()> {
    let locked = wallet.locked();
    for password in ["second", "third"] {
        view.insert(
            format!("{path}password {password}"),
            locked
                .derive_keys(password)
                .iter()
                .map(WalletKeys::slot)
                .collect(),
        );
    }
    for (index, record) in locked
        .info()
        .gpg_records()
        .iter()
        .enumerate()
        .filter(|_| path.is_empty())
    {
        let keys =
            locked.derive_gpg_keys(record, &GpgSecret::from_bytes(&record.message()[..128])?)?;
        view.insert(format!("record {index}"), vec![keys.slot()]);
    }
    for record in locked
        .info()
        .age_records()
        .iter()
        .filter(|_| path.is_empty())
    {
        let keys =
            locked.derive_age_keys(record, &GpgSecret::from_bytes(&record.message()[..128])?)?;
        view.insert(format!("member {}", record.recipient()), vec![keys.slot()]);
    }
    view.insert(
        format!("{path}slots"),
        wallet.slots().iter().map(SlotInfo::number).collect(),
    );
    // A tilde marks what the simulator itself changes afterwards.
    for step in wallet
        .history()
        .iter()
        .filter(|it| !it.name().starts_with(b"~"))
    {
        let name = format!(
            "{path}{} before {}",
            step.name().escape_ascii(),
            step.change()
        );
        match step.old_value().map(|old| wallet.get(old.name())) {
            Some(Ok(value)) => drop(view.insert(name, value.to_vec())),
            Some(Err(error)) => failures.push(error),
            None => {}
        }
    }
    for entry in wallet.list() {
        let name = format!(
            "{path}{} {} {:?}/",
            entry.name().escape_ascii(),
            entry.kind(),
            entry.attributes()
        );
        match entry.kind() {
            Kind::Wallet => look(
                &wallet.child(entry.name())?.unlock("pw")?,
                &name,
                view,
                failures,
            )?,
            _ => match wallet.get(entry.name()) {
                Ok(value) => drop(view.insert(name, value.to_vec())),
                Err(error) => failures.push(error),
            },
        }
    }
    Ok(())
}
