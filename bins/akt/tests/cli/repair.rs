//! `verify`, `compact` and `salvage`.

use serde_json::Value;

use crate::support::{Sandbox, WALLET, noise};

const DATA: u8 = 3;

#[test]
fn verify_names_the_damaged_entry_and_salvage_saves_the_others() {
    let sandbox = Sandbox::with_fixtures();
    let original = sandbox.read("damaged.akt");
    let akt = |command, file| sandbox.akt(&[command, file, "-p", "pw"]);
    assert!(
        akt("verify", "damaged.akt")
            .fails("akt salvage")
            .text()
            .contains("'item-1'")
    );
    let json = akt("verify", "damaged.akt")
        .arg("--json")
        .fails("corrupted")
        .stdout;
    let json: Value = serde_json::from_slice(&json).unwrap();
    assert_eq!(json["sound"], false);
    assert_eq!(json["damaged"].as_array().unwrap().len(), 1);
    assert_eq!(json["damaged"][0]["name"], "item-1");

    let listing = akt("salvage", "damaged.akt")
        .arg("new.akt")
        .fails("keep 'damaged.akt'")
        .text();
    assert!(
        listing.contains("Lost:") && listing.contains("'item-1'"),
        "{listing}"
    );
    assert!(sandbox.read("damaged.akt") == original);
    assert!(!akt("verify", "new.akt").ok().contains("Unsealed"));
    let saved = sandbox.names_in(akt("list", "new.akt"));
    assert_eq!(saved.len(), 4);
    let values = |file| akt("get", file).args(&saved).bytes();
    assert!(values("new.akt") == values("damaged.akt"));
}

#[test]
fn salvage_reaches_beyond_a_broken_directory_block() {
    let sandbox = Sandbox::with_wallet();
    for index in 0..300 {
        sandbox.write(format!("files/{index}"), format!("files/{index}"));
    }
    sandbox.on_wallet("store", &["files"]).ok();
    // The first directory block and its spare.
    let mut file = sandbox.read(WALLET);
    file[2 * 4096..4 * 4096].fill(0);
    sandbox.write(WALLET, file);
    sandbox.on_wallet("list", &[]).fails("corrupted");
    assert!(
        sandbox
            .on_wallet("verify", &[])
            .fails("corrupted")
            .text()
            .contains("Problem:")
    );
    sandbox.on_wallet("salvage", &["new.akt"]).fails("may lack");
    let mut saved = sandbox.names_in(sandbox.on("new.akt", "list", &[]));
    saved.retain(|name| name.starts_with("files/"));
    assert!((200..=300).contains(&saved.len()), "{}", saved.len());
    assert_eq!(
        sandbox.on("new.akt", "get", &["-n"]).args(&saved).ok(),
        saved.concat()
    );
}

#[test]
fn partial_keeps_the_intact_blocks_under_another_name() {
    let sandbox = Sandbox::with_wallet();
    let value = noise(1, 40_000);
    sandbox
        .on_wallet("store", &["--", "photo"])
        .stdin(&value)
        .ok();
    sandbox.damage_block(WALLET, DATA, 5);
    let listing = sandbox
        .on_wallet("salvage", &["--partial", "new.akt"])
        .fails("may lack")
        .text();
    assert!(listing.contains("'lost+found/photo'"), "{listing}");
    sandbox.on("new.akt", "get", &["photo"]).fails("not found");
    let kept = sandbox
        .on("new.akt", "get", &["-n", "lost+found/photo"])
        .bytes();
    assert!(kept[..5 * 3984] == value[..5 * 3984] && kept.ends_with(&value[6 * 3984..]));
}

#[test]
fn children_are_checked_and_salvaged_when_their_passwords_are_given() {
    let sandbox = Sandbox::with_fixtures();
    let akt = |command| sandbox.akt(&[command, "nested.akt", "-p", "parent"]);
    let (one, other) = (
        ["--child-password", "child"],
        ["--child-password", "sibling"],
    );
    let checked = akt("verify").args(one).ok();
    assert!(
        checked.contains("child 'family'") && !checked.contains("'work'"),
        "{checked}"
    );
    assert!(
        akt("salvage")
            .arg("some.akt")
            .args(one)
            .fails("may lack")
            .text()
            .contains("'family'")
    );

    akt("salvage").arg("all.akt").args(one).args(other).ok();
    let token = |file| {
        let get = sandbox.akt(&["get", file, "-p", "parent", "--child", "family", "token"]);
        get.args(other).ok()
    };
    assert_eq!(token("all.akt"), token("nested.akt"));
}

#[test]
fn damage_inside_a_child_is_found() {
    let sandbox = Sandbox::with_wallet();
    sandbox
        .on_wallet(
            "wallet-add",
            &["work", "--new-password", "inner", "-c", "1"],
        )
        .ok();
    let inner = ["--child-password", "inner"];
    sandbox
        .on_wallet("set", &["--child", "work", "token", "t"])
        .args(inner)
        .ok();
    sandbox.damage_block(WALLET, DATA, 0);
    assert!(
        sandbox
            .on_wallet("verify", &inner)
            .fails("corrupted")
            .text()
            .contains("'work/token'")
    );
}

#[test]
fn salvage_replaces_no_file() {
    let sandbox = Sandbox::with_wallet();
    sandbox.write("taken", "precious");
    for target in [WALLET, "taken"] {
        let before = sandbox.read(target);
        sandbox
            .on_wallet("salvage", &[target])
            .fails("exists already");
        assert_eq!(sandbox.read(target), before);
    }
}

#[test]
fn compact_returns_the_free_space_and_keeps_every_slot() {
    let sandbox = Sandbox::with_wallet();
    sandbox
        .on_wallet("password-add", &["--new-password", "second", "-c", "1"])
        .ok();
    sandbox
        .on_wallet("store", &["--", "gone"])
        .stdin(noise(1, 2_000_000))
        .ok();
    sandbox
        .on_wallet("store", &["--", "kept"])
        .stdin(noise(2, 50_000))
        .ok();
    sandbox.on_wallet("remove", &["gone"]).ok();
    let free = || {
        let json: Value =
            serde_json::from_str(&sandbox.on_wallet("verify", &["--json"]).ok()).unwrap();
        json["free_bytes"].as_u64().unwrap()
    };
    assert!(free() >= 2_000_000);
    let before = sandbox.read(WALLET).len();
    let said = sandbox.on_wallet("compact", &[]).ok();
    let after = sandbox.read(WALLET).len();
    assert_eq!(said, format!("Returned {} bytes\n", before - after));
    assert!(after < 100_000 && free() < 20_000);
    assert!(
        sandbox
            .akt(&["get", WALLET, "-p", "second", "-n", "kept"])
            .bytes()
            == noise(2, 50_000)
    );
}

#[test]
fn salvage_passes_a_damaged_header_and_can_give_another_password() {
    let sandbox = Sandbox::with_values(&[("a", "1")]);
    let mut file = sandbox.read(WALLET);
    // The header and its spare.
    [0, 4]
        .iter()
        .for_each(|block| file[block * 4096 + 2000] ^= 1);
    sandbox.write(WALLET, file);
    let salvage = sandbox.on_wallet("salvage", &["new.akt", "--new-password", "fresh"]);
    assert!(salvage.fails("may lack").text().contains("header"));
    sandbox
        .on("new.akt", "get", &["a"])
        .fails("invalid password");
    assert_eq!(
        sandbox.akt(&["get", "new.akt", "-p", "fresh", "a"]).ok(),
        "1\n"
    );
}
