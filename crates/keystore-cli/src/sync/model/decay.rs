//! A damaged value is removed after a sync has read it, and before that verifies it.

use std::fs;
use std::sync::{Arc, Mutex};

use keystore_core::{NewWallet, OpenOptions};

use super::edits::{add_child, contents, enter, slot};
use super::machine::Machine;
use super::store::Views;
use crate::sync::format::{BLOCK, Digest, LEAF_BLOCKS};
use crate::sync::halt::Halt;
use crate::sync::link::identity;
use crate::sync::soundness::verify_root;
use crate::sync::transfer::{Changes, Local, Survey};
use crate::sync::{Choices, Outcome};

const PASSWORD: &str = "password";

/// The first has a wallet whose only value is damaged.
fn machines(
    folder: &tempfile::TempDir,
    views: &Arc<Mutex<Views>>,
    child: Option<&str>,
) -> (Vec<Machine>, Digest) {
    let machines = Machine::all(folder.path(), views);
    let path = machines[0].path();
    let mut wallet = OpenOptions::new()
        .create(&path, NewWallet::new(slot(PASSWORD)))
        .unwrap();
    let id = identity(wallet.info());
    if let Some(name) = child {
        add_child(&mut wallet, name);
        wallet = enter(wallet, name);
    }
    wallet.set("damaged", "value").unwrap();
    drop(wallet);
    let mut file = fs::read(&path).unwrap();
    let data = file.chunks_mut(BLOCK).filter(|it| it.starts_with(&[3, 3]));
    data.for_each(|it| it[40] ^= 1);
    fs::write(path, file).unwrap();
    (machines, id)
}

#[test]
fn the_roots_verification_does_not_pass() {
    let folder = tempfile::tempdir().unwrap();
    let (machines, wallet) = machines(&folder, &Arc::default(), None);
    let checked = machines[0].with_link((&[PASSWORD.into()], wallet), |_, session| {
        let (session, mut read) = (session.unwrap(), Changes::default());
        let wallet = &session.locked();
        let survey = &Survey::of(&wallet.blocks()?)?;
        read.add((0, 0), &Vec::from_iter(0..LEAF_BLOCKS));
        let verify = || verify_root(&session, Local { wallet, survey }, &read);
        assert!(matches!(
            verify().unwrap_err().downcast_ref(),
            Some(Halt::Unsound)
        ));
        session.write()?.remove("damaged")?;
        verify()
    });
    assert!(Halt::is_restless(&checked.unwrap_err()));
}

#[test]
fn a_blank_block_stops_the_sync_before_there_is_time_for_that() {
    let (folder, views) = (tempfile::tempdir().unwrap(), Arc::default());
    let (machines, wallet) = machines(&folder, &views, None);
    let (machine, passwords) = (&machines[0], [PASSWORD.into()]);
    let sync = || {
        machine.with_link((&passwords, wallet), |link, session| {
            link.sync(
                &mut session.unwrap(),
                &Choices::default(),
                &mut Outcome::default(),
            )
        })
    };
    machine.open(&passwords).remove("damaged").unwrap();
    sync().unwrap();
    let before = fs::read(machine.path()).unwrap();
    machine.open(&passwords).set("lost", "value").unwrap();
    let mut file = fs::read(machine.path()).unwrap();
    let is_new =
        |it: &&mut [u8]| it.starts_with(&[3, 3]) && before.chunks(BLOCK).all(|old| old != *it);
    file.chunks_mut(BLOCK).find(is_new).unwrap().fill(0);
    fs::write(machine.path(), file).unwrap();
    views.lock().unwrap().before_pack = Some(Box::new(|| ()));
    assert!(matches!(
        sync().unwrap_err().downcast_ref(),
        Some(Halt::Unsound)
    ));
    assert!(views.lock().unwrap().before_pack.is_some());
}

#[test]
fn a_child_is_sent_as_it_is_afterwards() {
    let (folder, views) = (tempfile::tempdir().unwrap(), Arc::default());
    let (machines, wallet) = machines(&folder, &views, Some("kid"));
    let (passwords, user) = (
        [PASSWORD.into()],
        Machine::all(folder.path(), &views).remove(0),
    );
    views.lock().unwrap().before_pack = Some(Box::new(move || {
        enter(user.open(&[PASSWORD.into()]), "kid")
            .remove("damaged")
            .unwrap();
    }));
    for machine in &machines[..2] {
        let synced = machine.with_link((&passwords, wallet), |link, session| match session {
            Some(mut it) => link.sync(&mut it, &Choices::default(), &mut Outcome::default()),
            None => link.clone_wallet(None).map(drop),
        });
        synced.unwrap();
    }
    assert!(contents(&|| machines[1].open(&passwords)).is_empty());
}
