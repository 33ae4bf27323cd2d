//! A client of what version 0.2 added to the libraries. It is frozen: if it stops compiling or
//! passing, programs that depend on akt have broken. A release adds a file beside it.

use std::ffi::{OsStr, OsString};
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io::{self, Write};
use std::num::NonZero;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use keystore_core::{
    Action, AgeRecord, Backup, Condition, Damage, DamageKind, Entry, Error, GpgRecord, GpgSecret,
    HistoryLimits, Kdf, Kind, LockedWallet, Metadata, NewSlot, NewWallet, OpenOptions, Recipient,
    Repair, Report, Result, Salvage, SlotChanges, SlotInfo, SlotKind, Step, ValueWriter, Wallet,
    WalletKeys, Zeroizing, limits,
};
use keystore_gpg::{Gpg, KeyId, PublicKey, Reader};
use keystore_password::Prompt;
use keystore_password::age::{self, Age, Identity};

type Failure = Box<dyn std::error::Error + Send + Sync>;

const AGE_KEY: &str = "age14us5u0c9j3xknal2asxgyxl6627z84700q3va94vk78nkkdvqgvsj0gcfa";

macro_rules! require {
    ($bounds:tt for $($name:ty),+) => {{ require!(@check $bounds); $(check::<$name>();)+ }};
    (@check [$($bound:tt)+]) => { fn check<T: $($bound)+>() {} };
}

struct Plain;

impl Recipient for Plain {
    fn encrypt(&self, secret: &GpgSecret) -> Result<Vec<u8>, Failure> {
        Ok([b"age-encryption.org/v1\n", &secret.expose()[..]].concat())
    }
}

fn new_wallet() -> NewWallet<'static> {
    NewWallet::new(NewSlot::password(b"pw", Kdf::pbkdf2(1, 1).unwrap()))
}

#[test]
fn values_in_memory() -> Result<(), Failure> {
    let mut wallet: Wallet = OpenOptions::new().create_in_memory(new_wallet())?;
    let mut transaction = wallet.transaction()?;
    let mut writer: ValueWriter<'_, '_> = transaction.writer("web/b", Kind::File)?;
    writer.write_all(b"hello")?;
    writer.flush()?;
    assert_eq!(writer.finish()?, 5u64);
    drop(transaction.writer(b"dropped", Metadata::new(Kind::File))?);
    let not_send = io::Cursor::new(Rc::<[u8]>::from(&b"12"[..]));
    assert_eq!(transaction.put_local("web/a", Kind::File, not_send)?, 2u64);
    transaction.put_local(b"bank", Metadata::new(Kind::Binary), &b"3"[..])?;
    transaction.commit()?;

    let bytes: Vec<u8> = wallet.to_bytes()?;
    let wallet: Wallet = Wallet::from_bytes(&bytes[..], "pw")?;
    let text: Zeroizing<String> = wallet.get_string("web/b")?;
    let mut output = Vec::new();
    let not_send: &mut dyn Write = &mut output;
    assert_eq!(wallet.read_to_local("web/a", not_send)?, 2u64);
    assert_eq!((&text[..], &output[..]), ("hello", &b"12"[..]));
    let all: Vec<Entry<'_>> = wallet.entries().collect();
    let web: Vec<Entry<'_>> = wallet.with_prefix(&String::from("web/")).collect();
    assert_eq!(all.iter().map(Entry::size).sum::<u64>(), 8);
    assert!(web.iter().map(Entry::name).eq([b"web/a", b"web/b"]));
    let values: Vec<Result<Zeroizing<Vec<u8>>>> = wallet.get_many(["dropped", "bank"]).collect();
    assert!(matches!(&values[..], [Err(Error::NotFound { .. }), Ok(it)] if **it == b"3"));

    let locked: LockedWallet = OpenOptions::new().strict(true).open_bytes(&bytes[..])?;
    let condition: Condition = locked.unlock("pw")?.condition();
    let faults: &[String] = condition.faults();
    assert!(faults.is_empty() && condition.is_authenticated() && !condition.hides_entries());
    assert_eq!(condition.foreign_change(), None::<u64>);
    assert_eq!(condition.unaccounted_blocks(), 0u64);
    let error = Wallet::from_bytes(&bytes[..bytes.len() - 1], b"pw").unwrap_err();
    assert_eq!(error.damage_kind(), Some(DamageKind::Truncated));
    Ok(())
}

#[test]
fn history() -> Result<(), Failure> {
    const LIMITS: HistoryLimits = HistoryLimits::new(NonZero::new(5).unwrap(), 1 << 20);
    let versions: NonZero<u32> = HistoryLimits::versions(&LIMITS);
    assert_eq!((versions.get(), LIMITS.bytes()), (5, 1u64 << 20));
    let mut wallet = OpenOptions::new().create_in_memory(new_wallet())?;
    let mut transaction = wallet.transaction()?;
    let () = transaction.keep_history(Some(HistoryLimits::DEFAULT))?;
    transaction.commit()?;
    assert_eq!(wallet.history_limits(), Some(HistoryLimits::DEFAULT));
    wallet.set("a", "1")?;
    wallet.set("a", "2")?;
    wallet.rename("a", "b")?;
    wallet.remove("b")?;

    let steps: Vec<Step<'_>> = wallet.history();
    let actions: Vec<Action<'_>> = steps.iter().map(Step::action).collect();
    assert_eq!(actions[..2], [Action::Removed, Action::RenamedFrom(b"a")]);
    assert_eq!(actions[2..], [Action::Replaced, Action::Added]);
    assert!(steps[2].name() == b"a" && steps[2].present_name() == b"b");
    assert!(steps[0].change() > steps[1].change() && steps[0].time() > 0u64);
    let first = steps[2].old_value().unwrap().name().to_vec();

    let mut transaction = wallet.transaction()?;
    let () = transaction.undo()?;
    let () = transaction.restore(first, "c")?;
    transaction.commit()?;
    assert!(*wallet.get("b")? == b"2" && *wallet.get("c")? == b"1");
    let (mut transaction, chosen) = (wallet.transaction()?, b"b".to_vec());
    let () = transaction.purge(|name: &[u8]| name == chosen)?;
    transaction.commit()?;
    assert!(!wallet.contains("b") && wallet.contains("c"));
    Ok(())
}

#[test]
fn backups_and_repair() -> Result<(), Failure> {
    let dir = tempfile::tempdir()?;
    let [path, copy, data] = ["w.akt", "copy.akt", "data"].map(|it| dir.path().join(it));
    let options = OpenOptions::new();
    let mut wallet = options.create(&path, new_wallet().data_files(1))?;
    wallet.set("a", "1")?;
    let backup: Backup = Backup::new(&copy).data_dir(&data).replace(false);
    let report: Report = wallet.back_up(backup)?;
    assert!(report.entries() == 1 && report.is_mendable());
    let mut transaction = wallet.transaction()?;
    transaction.add_child("child", NewSlot::password(b"kid", Kdf::pbkdf2(1, 1)?))?;
    transaction.commit()?;
    let child = wallet.child("child")?.unlock("kid");
    assert!(matches!(child, Err(Error::Busy { by_this_thread, .. }) if by_this_thread));
    let (locked, keys) = (wallet.locked(), wallet.keys().clone());
    drop(wallet);

    let copy = options.data_dir(data).open(copy)?.unlock("pw")?;
    let repair: Repair<'_> = Repair::new().force(false).from_copy(&copy);
    let restored: Vec<Vec<u8>> = locked.repair(&keys, repair)?;
    assert!(restored.is_empty());
    let reader: Wallet = Wallet::open_read_only(&path, "pw")?;
    assert_eq!(
        reader.get("a")?,
        Wallet::open_read_only(path, b"pw")?.get("a")?
    );
    Ok(())
}

#[test]
fn age_slots() -> Result<(), Failure> {
    let slot: NewSlot<'_> = NewSlot::age(&Plain as &dyn Recipient, AGE_KEY);
    let mut wallet = OpenOptions::new().create_in_memory(new_wallet().slot(slot))?;
    let id: [u8; 16] = wallet.slots()[1].id();
    wallet.change_slots(SlotChanges::new().renew(8u8, slot))?;
    let (info, locked): (&SlotInfo, _) = (&wallet.slots()[1], wallet.locked());
    assert_eq!((info.kind(), info.id()), (SlotKind::Age, id));
    assert!(info.is_authenticated() && !info.is_lapsed());
    let records: &[AgeRecord] = locked.info().age_records();
    assert_eq!(info.age_record(), Some(&records[0]));
    let (name, message): (&str, &[u8]) = (records[0].recipient(), records[0].message());
    let secret = GpgSecret::from_bytes(message.strip_prefix(b"age-encryption.org/v1\n").unwrap())?;
    let keys: WalletKeys = locked.derive_age_keys(&records[0], &secret)?;
    assert_eq!((name, keys.slot()), (AGE_KEY, 8));
    Ok(())
}

#[test]
fn age_recipients() -> age::Result<(), age::Error> {
    let line = format!("{AGE_KEY} ada");
    let recipient: age::Recipient = age::Recipient::parse(&line)?;
    let (key, name): (&str, &str) = (recipient.key(), recipient.name());
    assert_eq!((key, name), (AGE_KEY, &line[..]));
    let named: Vec<age::Recipient> = age::Recipient::named(OsStr::new(AGE_KEY))?;
    assert_eq!(named, [recipient]);
    let refused = age::Recipient::parse("no key");
    assert!(matches!(refused, Err(age::Error::Invalid { .. })));
    Ok(())
}

/// What needs gpg, age, a terminal, damage or a slow key derivation to run has only to compile.
#[test]
#[allow(clippy::type_complexity, reason = "the types are the test")]
fn signatures_variants_and_traits() {
    let _: [usize; 3] = [
        limits::MAX_SLOTS,
        limits::MAX_RECIPIENT,
        limits::MAX_MESSAGE,
    ];
    let _: fn(&'static str) -> Result<Wallet> = Wallet::in_memory;
    let _: fn(&Damage) -> DamageKind = Damage::kind;
    let _: fn(&Salvage) -> &[Vec<u8>] = Salvage::other_versions;
    // What a step gives borrows from the wallet, and outlives the step.
    let _: for<'a> fn(Step<'a>) -> ([&'a [u8]; 2], Action<'a>, Option<Entry<'a>>) =
        |it| ([it.name(), it.present_name()], it.action(), it.old_value());
    let _: fn(&Step<'static>) -> u64 = Step::change;
    let _: fn(&'static [u8]) -> Action<'static> = Action::RenamedFrom;
    let _ = |error: Error| -> Option<(Option<DamageKind>, PathBuf)> {
        let mut all = <(Option<DamageKind>, PathBuf)>::default();
        match error {
            Error::Corrupted { kind, .. } | Error::Damaged { kind, .. } => all.0 = Some(kind),
            Error::Unauthenticated { path, .. } => all.1 = path,
            _ => return None,
        }
        Some(all)
    };
    {
        use DamageKind::*;
        let _: [DamageKind; 5] = [Header, MasterBlock, Directory, Entry, DataBlock];
        let _: [DamageKind; 5] = [DataFile, Journal, MixedVersions, Truncated, Unreadable];
    }

    let _: fn(&Gpg, &GpgRecord) -> Vec<Reader> = Gpg::readers_of;
    let _: fn(&Gpg, KeyId) -> keystore_gpg::Result<PublicKey> = Gpg::recipient_with;
    let _: fn(&GpgRecord) -> Vec<KeyId> = KeyId::all_of;
    let _: fn(&PublicKey) -> String = PublicKey::name;
    let _: fn(&Reader) -> Option<KeyId> = Reader::id;
    let _: fn(&Reader) -> Option<&str> = Reader::user_id;
    let _: fn(&Reader) -> bool = Reader::is_additional;
    let _: keystore_gpg::Error = keystore_gpg::Error::NoTerminal;
    let _: fn(String) -> keystore_gpg::Error = keystore_gpg::Error::SeveralRecipients;

    let _: fn(Prompt) -> Prompt = Prompt::or_terminal;
    let _: Age = Age::new().program("rage").without_variable("NAME");
    let _: fn(Age, PathBuf) -> Age = Age::program;
    let _: fn(Age, OsString) -> Age = Age::without_variable;
    let _: fn(&Path, &Age) -> age::Result<Identity> = Identity::read;
    let _: fn(&Age, &age::Recipient, &[u8]) -> age::Result<Vec<u8>> = Age::encrypt;
    let _ = |age: &Age, identity: &Identity, records: &[(&str, &[u8])]| -> age::Result<Vec<u8>> {
        let mut tried = Vec::new();
        age.decrypt(identity, records, |index: usize, secret: &[u8]| {
            tried.push(index);
            Some(secret.to_vec())
        })
    };
    let _ = |error: age::Error| -> Option<(String, String, &'static str, PathBuf)> {
        use age::Error::*;
        let mut all = <(String, String, &str, PathBuf)>::default();
        let _: [age::Error; 3] = [BadPassphrase, NoTerminal, UselessRecord];
        match error {
            NotInstalled(name) | MissingPlugin(name) => all.0 = name,
            NoMatch(path) => all.3 = path,
            Invalid { what, fault, .. } => (all.0, all.2) = (what, fault),
            Refused { plugin, reason, .. } => (all.0, all.1) = (plugin, reason),
            Failed {
                program, reason, ..
            } => (all.0, all.1) = (program, reason),
            Io { action, cause, .. } => (all.0, _) = (action, io::Error::kind(&cause)),
            _ => return None,
        }
        Some(all)
    };

    require!([Send + Sync + Unpin + Debug] for Repair<'_>, ValueWriter<'_, '_>, age::Error);
    require!([Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Debug] for Action<'_>, AgeRecord, Backup, Condition, DamageKind, HistoryLimits, Step<'_>, Reader, Age, Identity, age::Recipient);
    require!([Clone] for AgeRecord, Backup, Condition, Reader, Age, age::Recipient);
    require!([Copy] for Action<'_>, DamageKind, HistoryLimits, Step<'_>);
    require!([Eq] for Action<'_>, AgeRecord, DamageKind, HistoryLimits, age::Recipient);
    require!([std::error::Error + 'static] for age::Error);
    require!([Default] for Repair<'_>, Age);
    require!([Display] for Reader, age::Recipient);
    require!([Hash] for DamageKind);
    require!([Write] for ValueWriter<'_, '_>);
}
