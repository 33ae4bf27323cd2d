//! A client of the libraries as version 0.1 released them. It is frozen: if it stops compiling or
//! passing, programs that depend on akt have broken. A release adds a file beside it.

use std::fmt::{Debug, Display};
use std::fs::File;
use std::hash::Hash;
use std::io::{self, Read, Seek, SeekFrom};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use keystore_core::{
    Attributes, Damage, Entry, Error, FileInfo, GpgRecord, GpgSecret, Kdf, Kind, LockedWallet,
    Metadata, NewSlot, NewWallet, OpenOptions, Recipient, Rekey, Report, Result, Salvage,
    SlotChanges, SlotInfo, SlotKind, Transaction, Wallet, WalletKey, WalletKeys, Zeroizing, limits,
};
use keystore_gpg::{Gpg, KeyId, PublicKey};
use keystore_password::agent::{self, CacheId, Client, Lifetime, Unlocked};
use keystore_password::{
    Password, Prompt, SocketAddress, Source, StandardInput, Terminal, key_file,
};

type Secret = Zeroizing<Vec<u8>>;
type Failure = Box<dyn std::error::Error + Send + Sync>;

macro_rules! require {
    ($bounds:tt for $($name:ty),+) => {{ require!(@check $bounds); $(check::<$name>();)+ }};
    (@check [$($bound:tt)+]) => { fn check<T: $($bound)+>() {} };
}

struct Plain;

impl Recipient for Plain {
    fn encrypt(&self, secret: &GpgSecret) -> Result<Vec<u8>, Failure> {
        Ok(secret.expose().to_vec())
    }
}

fn slot(password: &str) -> NewSlot<'_> {
    NewSlot::password(password.as_bytes(), Kdf::pbkdf2(1, 1).unwrap())
}

#[test]
fn values_and_transactions() -> Result<(), Failure> {
    let dir = tempfile::tempdir()?;
    let path = dir.path().join("w.akt");
    let options = OpenOptions::default()
        .threads(2)
        .zero_fill(true)
        .kdf_limit(1);
    let options = options
        .data_dir(dir.path().join("data"))
        .lock_timeout(Duration::ZERO);
    let mut wallet = options.create(
        &path,
        NewWallet::new(slot("pw")).data_files(2).replace(false),
    )?;
    wallet.on_progress(|_: u64| {});
    wallet.set("a", "1")?;
    wallet.add("b", b"2")?;
    wallet.rename("b", "c")?;
    wallet.remove("a")?;
    assert!(matches!(wallet.get("a"), Err(Error::NotFound { name, .. }) if name == b"a"));
    assert!(matches!(wallet.add("c", ""), Err(Error::Exists { .. })));
    assert!(matches!(
        options.open(&path)?.unlock("pw"),
        Err(Error::Busy { .. })
    ));

    let (attributes, mut transaction) = (Attributes::new(0o640, UNIX_EPOCH), wallet.transaction()?);
    let metadata = Metadata::new(Kind::File).attributes(attributes).times(1, 2);
    assert_eq!(transaction.put("file", metadata, &b"hello"[..])?, 5u64);
    transaction.put("dir", Kind::Directory, io::empty())?;
    transaction.write_at("file", 5, b" world!")?;
    transaction.truncate("file", 11)?;
    transaction.set_attributes("file", attributes)?;
    transaction.add("x", "")?;
    transaction.set("x", "y")?;
    transaction.rename("x", "y")?;
    let hidden: Vec<u8> = transaction.detach("y")?;
    transaction.remove(hidden)?;
    assert!(transaction.is_dirty() && transaction.pending_bytes() > 0u64);
    transaction.save()?;
    transaction.commit()?;

    let (mut text, mut start, mut whole) = (String::new(), [0; 5], Vec::new());
    let mut reader = wallet.reader("file")?;
    reader.seek(SeekFrom::Start(6))?;
    reader.read_to_string(&mut text)?;
    drop(reader);
    assert_eq!(
        (
            wallet.read_at("file", 0, &mut start)?,
            wallet.read_to("file", &mut whole)?
        ),
        (5usize, 11u64)
    );
    assert_eq!(
        (&text[..], &start, wallet.get("file")?),
        ("world", b"hello", Secret::new(whole))
    );
    let (entry, listed): (Entry<'_>, Vec<Entry<'_>>) = (wallet.entry("file")?, wallet.list());
    assert_eq!(
        listed.iter().map(Entry::name).collect::<Vec<_>>(),
        [&b"c"[..], b"dir", b"file"]
    );
    assert_eq!(
        (
            entry.kind(),
            entry.size(),
            entry.fragments(),
            entry.created()
        ),
        (Kind::File, 11, 1, 1)
    );
    assert!(entry.updated() > 2u64 && !entry.is_damaged() && entry.metadata() != metadata);
    assert_eq!(
        entry
            .attributes()
            .map(|it| (it.mode(), it.modified(), it.is_symlink())),
        Some((0o640, UNIX_EPOCH, false))
    );
    assert!(wallet.contains("c") && wallet.len() == 3 && !wallet.is_empty());
    assert!(wallet.unsealed_blocks()? == 0u64 && !wallet.has_read_unsealed());
    assert!(wallet.free_bytes()? >= wallet.compact()?);

    let (info, paths): (&FileInfo, Vec<PathBuf>) = (wallet.info(), wallet.paths());
    let data = FileInfo::read(&paths[2])?;
    assert!(data.is_data_file() && data.uuid() == info.uuid() && data.size() > 0u64);
    assert_eq!((data.storage_id(), info.data_files()), (2u32, 2u32));
    let owned: Transaction<'static> = wallet.into_transaction()?;
    drop(owned);

    let wallet = options
        .read_only(true)
        .tolerate_damage(true)
        .open(&path)?
        .unlock("pw")?;
    let report: Report = wallet.verify()?;
    assert!(report.is_sound() && report.damaged().is_empty() && report.problems().is_empty());
    assert_eq!(
        (report.entries(), report.data_blocks(), report.stray_runs()),
        (3usize, 2u64, 0usize)
    );
    assert_eq!(report.unsealed_blocks() + report.foreign_blocks(), 0u64);
    assert!(report.free_bytes().is_multiple_of(4096));
    let salvage: Salvage =
        wallet.salvage_into(&mut Wallet::create(dir.path().join("new"), "pw")?, true)?;
    let (lost, problems): (&[Damage], &[String]) = (salvage.lost(), salvage.problems());
    assert!(lost.is_empty() && problems.is_empty() && salvage.partial() == salvage.children());
    assert_eq!(
        salvage.copied(),
        Wallet::open(dir.path().join("new"), "pw")?.len()
    );
    Ok(())
}

#[test]
fn slots_keys_and_children() -> Result<(), Failure> {
    let dir = tempfile::tempdir()?;
    let (path, key) = (
        dir.path().join("w.akt"),
        WalletKey::from_bytes(WalletKey::generate()?.expose())?,
    );
    let options = OpenOptions::new().wallet_key(key.clone());
    let mut wallet = options.create(&path, NewWallet::new(slot("pw")).slot(slot("second")))?;
    let changes = SlotChanges::new()
        .add(NewSlot::recipient(&Plain))
        .replace(1, slot("new"));
    wallet.change_slots(changes.remove(2).wallet_key(key).allow_lockout(false))?;
    let slots: Vec<SlotInfo> = wallet.slots();
    assert_eq!(
        slots.iter().map(SlotInfo::number).collect::<Vec<u8>>(),
        [1, 3]
    );
    assert!(matches!(
        slots[0].kind(),
        SlotKind::Pbkdf2 {
            key_rounds: 1,
            iv_rounds: 1,
            ..
        }
    ));
    assert!(slots[0].kdf() == Some(Kdf::pbkdf2(1, 1)?) && slots[1].kind() == SlotKind::Gpg);
    let mut transaction = wallet.transaction()?;
    transaction.add_child("child", slot("kid"))?;
    transaction.add_child("other", slot("kid"))?;
    transaction.remove_child("other")?;
    transaction.commit()?;
    let (child, locked): (LockedWallet, LockedWallet) = (wallet.child("child")?, wallet.locked());
    assert!(child.is_child() && !wallet.wallet_key().is_default() && locked.accepts(wallet.keys()));
    drop(wallet);

    assert_eq!(options.open(&path)?.slots()?, slots);
    assert!(matches!(
        Wallet::open(&path, "new"),
        Err(Error::WalletKeyNeeded)
    ));
    assert!(matches!(
        locked.derive_keys("pw"),
        Err(Error::WrongPassword)
    ));
    let record: &GpgRecord = &locked.info().gpg_records()[0];
    assert_eq!(
        slots[1].gpg_record().map(GpgRecord::tag),
        Some::<u32>(record.tag())
    );
    let keys: WalletKeys =
        locked.derive_gpg_keys(record, &GpgSecret::from_bytes(record.message())?)?;
    let cached = WalletKeys::from_bytes(&keys.to_bytes())?;
    assert!(
        cached.slot() == 3
            && locked
                .with_options(|it| it.read_only(true))
                .open(&cached)?
                .contains("child")
    );
    let of_child = Rekey::new().slot(1, slot("kid"));
    let plan = Rekey::new()
        .slot(1, slot("pw"))
        .wallet_key(WalletKey::default());
    locked
        .open(&keys)?
        .rekey(plan.child("child", child.derive_keys("kid")?, of_child))?;
    assert!(matches!(locked.open(&keys), Err(Error::StaleKeys)));
    assert_eq!(
        Wallet::open(&path, "pw")?.entry("child")?.kind(),
        Kind::Wallet
    );
    Ok(())
}

#[test]
fn passwords() -> keystore_password::Result<()> {
    let password: Password =
        Source::Command("echo pw".into()).read("Password", StandardInput::Reserved)?;
    assert!(password == Password::new("pw")? && Password::from_content("pw\n")?.expose() == b"pw");
    assert_eq!(password.spellings().next(), Some(&b"pw"[..]));
    assert!(matches!(
        Password::new(""),
        Err(keystore_password::Error::Empty)
    ));
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("keys/new.key");
    assert!(key_file::generate(&path)? && key_file::read(&path)?.len() == 80);
    Ok(())
}

/// What needs a terminal, an agent or a keyring to run has only to compile.
#[test]
#[allow(clippy::type_complexity, reason = "the types are the test")]
fn signatures_variants_and_traits() {
    type Asked<T> = keystore_password::Result<T>;
    type ByGpg<T> = keystore_gpg::Result<T>;
    let _: [fn() -> ExitCode; 2] = [keystore_cli::main, agent::main];
    let _: [usize; 5] = [
        limits::MAX_NAME,
        limits::MAX_PASSWORD,
        limits::MAX_CHILD_DEPTH,
        limits::SLOTS,
        limits::FRAGMENT,
    ];
    let _: (u32, u64, u64) = (
        limits::MAX_DATA_FILES,
        limits::MAX_PBKDF2_ROUNDS,
        limits::MAX_ARGON2_KIB,
    );
    let _: (fn() -> Kdf, fn(u32, u32, u32) -> Result<Kdf>) = (Kdf::argon2id, Kdf::argon2id_with);
    let _: (fn(SystemTime) -> Attributes, fn(Kind) -> Metadata) =
        (Attributes::symlink, Metadata::from);
    let _: (fn(&Damage) -> &[u8], fn(&Damage) -> &str) = (Damage::name, Damage::cause);
    let _ = [
        Kind::String,
        Kind::Binary,
        Kind::Wallet,
        Kind::File,
        Kind::Directory,
    ];
    let _ = |kind: SlotKind| {
        matches!(
            kind,
            SlotKind::Unknown
                | SlotKind::Argon2id {
                    memory_kib: 1u32,
                    passes: 1u32,
                    lanes: 1u32,
                    ..
                }
        )
    };
    let _ = |error: Error| -> Option<(PathBuf, Vec<u8>, String, u64)> {
        use Error::*;
        let mut all = <(PathBuf, Vec<u8>, String, u64)>::default();
        match error {
            CredentialNeeded | NoFreeSlot | LastSlot | HeaderFull | ReadOnly | Poisoned => {}
            MissingDataFile { path, .. }
            | WalletExists { path, .. }
            | Busy { path, .. }
            | Replaced { path, .. } => all.0 = path,
            NotAWallet { path, cause, .. } => (all.0, all.2) = (path, str::to_owned(cause)),
            IsWallet { name, .. } | NotAChild { name, .. } | Exists { name, .. } => all.1 = name,
            Corrupted { cause, .. } | Invalid { cause, .. } => all.2 = cause,
            Damaged { name, cause, .. } => (all.1, all.2) = (name, cause),
            TooMuchWork { factor, .. } => all.3 = factor,
            DiskFull { path, needed, .. } => (all.0, all.3) = (path, needed),
            Io {
                action,
                path,
                error,
                ..
            } => (all.0, all.2) = (path, format!("{action}{}", io::Error::kind(&error))),
            Input(error) | Output(error) => drop::<io::Error>(error),
            Recipient(error) => drop::<Failure>(error),
            Unfinished { cause, .. } => drop::<Box<Error>>(cause),
            _ => return None,
        }
        Some(all)
    };

    let _: [fn(Gpg, &str) -> ByGpg<Gpg>; 3] = [
        Gpg::encrypt_command,
        Gpg::decrypt_command,
        Gpg::list_command,
    ];
    let _: Gpg = Gpg::new()
        .locate(false)
        .home("directory")
        .without_variable("NAME");
    let _: fn(&Gpg, &str) -> ByGpg<PublicKey> = Gpg::recipient;
    let _: fn(&Gpg, &GpgRecord) -> ByGpg<PublicKey> = Gpg::recipient_of;
    let _: fn(&Gpg, &str) -> ByGpg<Vec<KeyId>> = Gpg::key_ids;
    let _: fn(&Gpg, KeyId) -> Option<String> = Gpg::user_id;
    let _: fn(&Gpg, File) -> ByGpg<Secret> = Gpg::decrypt_file;
    let _: fn(&Gpg, &LockedWallet) -> ByGpg<WalletKeys> = Gpg::unlock;
    let _: (
        fn(&GpgRecord) -> Option<KeyId>,
        fn(&PublicKey, KeyId) -> bool,
    ) = (KeyId::of, PublicKey::has);
    let _ = |error: keystore_gpg::Error| -> Option<String> {
        use keystore_gpg::Error::*;
        match error {
            BadCommand | HiddenRecipient | Cancelled | BadPassphrase | NoPinentry
            | UselessRecord => None,
            NotInstalled(it) | NotFound(it) | Expired(it) | Revoked(it) | Disabled(it) => Some(it),
            CannotEncrypt(it) | Untrusted(it) | NoSecretKey(it) => Some(it),
            Ambiguous { name, matches, .. } => Some(name + &matches.concat()),
            BadMessage {
                key: it,
                fault: why,
                ..
            }
            | Failed {
                program: it,
                reason: why,
                ..
            } => Some(it + &why),
            Io { program, cause, .. } => Some(program + &cause.kind().to_string()),
            Wallet(error) => Some(keystore_gpg::Error::from(error).to_string()),
            _ => None,
        }
    };

    let _ = |address: SocketAddress, given: Password| {
        [
            Source::Given(given),
            Source::File("file".into()),
            Source::Environment("NAME".into()),
            Source::Descriptor(3),
            Source::Askpass,
            Source::Socket(address),
        ]
    };
    let _: fn(&'static str) -> Asked<SocketAddress> = SocketAddress::parse;
    let _ = || {
        [
            Prompt::pinentry("program"),
            Prompt::new(StandardInput::Free).preferring_pinentry("program"),
        ]
    };
    let _: [fn(&mut Prompt, &str) -> Asked<Password>; 2] = [Prompt::ask, Prompt::ask_new];
    let _: fn(&mut Prompt, &str) -> Asked<Option<Password>> = Prompt::ask_again;
    let _: (fn(&Prompt) -> bool, fn() -> Option<Terminal>) =
        (Prompt::is_interactive, Terminal::open);
    let _: fn(&Terminal, &str) -> Asked<Secret> = Terminal::ask_hidden;
    let _ = |path: &Path| {
        [
            CacheId::new(path, "uuid", &["child"]),
            CacheId::of_file(path),
        ]
    };
    let _: (fn() -> io::Result<()>, fn() -> PathBuf) = (agent::forbid_dumps, agent::socket_path);
    let _: (fn() -> Asked<Option<Client>>, fn(&Path) -> Asked<Client>) =
        (Client::connect, Client::connect_or_start);
    let _: fn(&mut Client, &CacheId, &str, &[u8], Lifetime) -> Asked<()> = Client::put;
    let _: fn(&mut Client, &CacheId) -> Asked<Option<Secret>> = Client::get;
    let _: (
        fn(&mut Client, &CacheId) -> Asked<()>,
        fn(&mut Client) -> Asked<()>,
    ) = (Client::forget, Client::forget_all);
    let _: (
        fn(&mut Client) -> Asked<Vec<Unlocked>>,
        fn(&mut Client) -> Asked<u32>,
    ) = (Client::list, Client::pid);
    let _: (fn(Client) -> Asked<()>, fn(Duration, Duration) -> Lifetime) =
        (Client::kill, Lifetime::new);
    let _: (fn(&Unlocked) -> &str, fn(&Unlocked) -> Duration) =
        (Unlocked::label, Unlocked::time_left);
    #[cfg(feature = "keyring")]
    {
        use keystore_password::keyring::{find, forget, store};
        let _: (fn(&str) -> Asked<Option<Password>>, fn(&str) -> Asked<bool>) = (find, forget);
        let _: fn(&str, &str, &[u8]) -> Asked<()> = store;
    }
    let _ = |error: keystore_password::Error| -> Option<(String, PathBuf, i32)> {
        use keystore_password::Error::*;
        let mut all = <(String, PathBuf, i32)>::default();
        match error {
            TooLong | Mismatch | Cancelled | NobodyToAsk | NotOneLine | StandardInputTaken
            | NotLoopback => {}
            UnsetVariable(name) => all.0 = name,
            ClosedDescriptor(number) => all.2 = number,
            ExposedFile(path)
            | ExposedDirectory(path)
            | NotAKeyFile(path)
            | UnsafeSocketDirectory(path) => all.1 = path,
            CommandFailed {
                program, status, ..
            } => (all.0, all.2) = (program, status.code()?),
            Io { action, cause, .. } => (all.0, all.2) = (action, cause.raw_os_error()?),
            _ => return None,
        }
        Some(all)
    };

    require!([Send + Sync + Unpin + Debug] for Wallet, LockedWallet, Transaction<'_>, Entry<'_>, GpgSecret, Prompt, Terminal, Unlocked);
    require!([Send + Sync + UnwindSafe + RefUnwindSafe + Clone + Debug] for OpenOptions, FileInfo, Report, Salvage, WalletKey, WalletKeys, Gpg, PublicKey, Password);
    require!([Send + Sync + Clone + Debug + Eq] for Damage, GpgRecord, SlotInfo, PublicKey, CacheId, SocketAddress, Password);
    require!([Send + Sync + Copy + Debug + Eq] for Attributes, Metadata, Kdf, Kind, SlotKind, KeyId, Lifetime, StandardInput);
    require!([Send + Sync + std::error::Error + 'static] for Error, keystore_gpg::Error, keystore_password::Error);
    require!([Default] for OpenOptions, Kdf, WalletKey, Salvage, Rekey<'_>, SlotChanges<'_>, Gpg);
    require!([Debug] for NewWallet<'_>, NewSlot<'_>, Rekey<'_>, SlotChanges<'_>);
    require!([Clone] for LockedWallet, Source);
    require!([Copy] for Entry<'_>, NewSlot<'_>);
    require!([Display] for Kind, KeyId, PublicKey, CacheId);
    require!([Hash] for Kind, KeyId);
    require!([Recipient] for PublicKey);
    require!([Send + Sync] for Client, Source);
    assert_eq!((limits::SLOTS, limits::FRAGMENT), (7, 3984));
}
