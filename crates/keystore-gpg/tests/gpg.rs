//! The library by itself, with the real gpg. The tests of the `akt` program cover its failures.

use std::io::Write;
use std::process::Command;

use keystore_core::{NewSlot, NewWallet, OpenOptions};
use keystore_gpg::{Error, Gpg, KeyId};

struct Home(tempfile::TempDir);

impl Home {
    fn succeeds(&self, program: &str, arguments: &[&str]) -> bool {
        let output = Command::new(program)
            .env("GNUPGHOME", self.0.path())
            .args(arguments)
            .output();
        output.is_ok_and(|output| output.status.success())
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        self.succeeds("gpgconf", &["--kill", "all"]);
    }
}

#[test]
fn a_wallet_opens_only_in_its_recipients_home() {
    let [ours, theirs] = [(); 2].map(|()| Home(tempfile::tempdir().unwrap()));
    if !ours.succeeds("gpg", &["--version"]) {
        assert_ne!(
            std::env::var("CI").as_deref(),
            Ok("true"),
            "gpg is not installed"
        );
        return writeln!(std::io::stderr(), "SKIPPED: gpg is not installed").unwrap();
    }
    let user = "Ops <ops@example.org>";
    assert!(ours.succeeds(
        "gpg",
        &[
            "--batch",
            "--passphrase",
            "",
            "--quick-gen-key",
            user,
            "future-default"
        ]
    ));
    let gpg = Gpg::new().home(ours.0.path());
    let key = gpg.recipient("ops@example.org").unwrap();
    let path = ours.0.path().join("team.akt");
    let mut wallet = OpenOptions::new()
        .create(&path, NewWallet::new(NewSlot::recipient(&key)))
        .unwrap();
    wallet.set("name", "value").unwrap();
    drop(wallet);

    let locked = OpenOptions::new().open(&path).unwrap();
    let id = KeyId::of(&locked.info().gpg_records()[0]).unwrap();
    assert!(key.has(id));
    assert_eq!(gpg.user_id(id).as_deref(), Some(user));
    assert_eq!(
        *locked
            .open(&gpg.unlock(&locked).unwrap())
            .unwrap()
            .get("name")
            .unwrap(),
        b"value"
    );
    assert!(matches!(
        Gpg::new().home(theirs.0.path()).unlock(&locked),
        Err(Error::NoSecretKey(_))
    ));
}
