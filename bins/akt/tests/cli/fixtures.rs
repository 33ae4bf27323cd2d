//! The wallets that the Ada tool wrote, read and changed through the command line.

use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::support::{Run, Sandbox};

/// A wallet among the fixtures, and the options that unlock it.
struct Fixture<'a> {
    sandbox: &'a Sandbox,
    unlock: Vec<String>,
}

impl Fixture<'_> {
    fn akt(&self, command: &str, arguments: &[&str]) -> Run {
        self.sandbox
            .akt(&[command])
            .args(&self.unlock)
            .args(arguments)
    }

    /// Holds the wallet to its description in the index.
    fn check(&self, described: &Value) {
        let entries = described["entries"].as_object().unwrap();
        let listed: Vec<Value> = serde_json::from_str(&self.akt("list", &["--json"]).ok()).unwrap();
        let damaged = strings(&described["damaged"]);
        assert_eq!(listed.len(), entries.len() + damaged.len());
        for row in listed {
            let name = row["name"].as_str().unwrap();
            let get = self.akt("get", &["-n", name]);
            if damaged.contains(&name.to_owned()) {
                assert_eq!(get.fails(name).stdout, b"");
                continue;
            }
            let entry = &entries[name];
            assert_eq!(row["kind"], entry["kind"], "{name}");
            if entry["kind"] == "wallet" {
                get.fails("no content for an item of type wallet");
            } else {
                let digest = Sha256::digest(get.bytes());
                let digest: String = digest.iter().map(|byte| format!("{byte:02x}")).collect();
                assert_eq!(entry["sha256"], digest, "{name}");
                assert_eq!(entry["size"], row["size"], "{name}");
            }
        }
        for (name, child) in described["children"].as_object().into_iter().flatten() {
            let password = child["password"].as_str().unwrap();
            let mut unlock = self.unlock.clone();
            unlock.extend(["--child", name, "--child-password", password].map(Into::into));
            Fixture { unlock, ..*self }.check(child);
        }
    }
}

fn strings(array: &Value) -> Vec<String> {
    let items = array.as_array().into_iter().flatten();
    items
        .map(|item| item.as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn every_fixture_matches_the_index_before_and_after_changes() {
    let sandbox = Sandbox::with_fixtures();
    sandbox
        .akt(&["config", "gpg-decrypt", "cat gpg-record-1.bin"])
        .ok();
    sandbox
        .akt(&[
            "config",
            "gpg-list-keys",
            "echo sec:u:3072:1:6898C4A19DC04A75:",
        ])
        .ok();
    let index: Value = serde_json::from_slice(&sandbox.read("index.json")).unwrap();
    for (file, described) in index.as_object().unwrap() {
        let unlock = [vec![file.clone()], strings(&described["unlock"])].concat();
        let fixture = Fixture {
            sandbox: &sandbox,
            unlock,
        };
        let untouched = sandbox.read(file);
        fixture.check(described);
        for password in strings(&described["also_opens_with"]) {
            sandbox.akt(&["list", file, "-p", &password]).ok();
        }
        for password in strings(&described["refuses"]) {
            sandbox
                .akt(&["list", file, "-p", &password])
                .fails("invalid password");
        }
        assert!(sandbox.read(file) == untouched, "reading changed {file}");

        fixture.akt("store", &["index.json"]).ok();
        fixture.akt("rename", &["index.json", "new"]).ok();
        assert_eq!(
            fixture.akt("get", &["-n", "new"]).bytes(),
            sandbox.read("index.json")
        );
        fixture.akt("remove", &["new"]).ok();
        fixture.check(described);
    }
}

#[test]
fn a_tree_from_the_ada_tool_extracts_as_private_files() {
    let sandbox = Sandbox::with_fixtures();
    sandbox
        .akt(&["extract", "basic.akt", "-p", "correct horse", "papers"])
        .ok();
    assert_eq!(sandbox.read("papers/photos (old)/file 5.dat").len(), 4500);
    assert_eq!(sandbox.mode("papers/tax/2024/file 0.dat"), 0o600);
}

#[test]
fn info_needs_no_password_and_adds_the_slots_with_one() {
    let sandbox = Sandbox::with_fixtures();
    let uuid = "EF30484C-1DEE-69F6-C3A9-D7A149D3BB25";
    let words = |arguments: &[&str]| {
        let text = sandbox.akt(&["info"]).args(arguments).ok();
        text.split_whitespace().collect::<Vec<_>>().join(" ")
    };
    let size = sandbox.read("split.akt").len();
    let locked = format!("Path split.akt File size {size} Type keystore UUID {uuid} Data files 3");
    assert_eq!(words(&["split.akt"]), locked);
    assert!(words(&[&format!("split/{uuid}-2.dkt")]).contains("Type storage 2 UUID EF30"));
    assert!(
        words(&["slots.akt", "-p", "one"]).contains("Key slots used: 1 3 4 5 6 7 Slot 1: password")
    );

    let json = sandbox
        .akt(&["info", "split.akt", "-p", "pw", "--json"])
        .ok();
    let json: Value = serde_json::from_str(&json).unwrap();
    assert_eq!(
        (&json["uuid"], &json["entry_count"]),
        (&uuid.into(), &2.into())
    );
    assert_eq!(json["slots"][0]["type"], "pbkdf2");
    sandbox
        .akt(&["info", "split.akt", "-p", "wrong"])
        .fails("invalid password");
}

#[test]
fn data_files_are_found_with_d_and_named_when_missing() {
    let sandbox = Sandbox::with_fixtures();
    std::fs::rename(sandbox.path("split"), sandbox.path("moved")).unwrap();
    let extract = || sandbox.akt(&["extract", "split.akt", "-p", "pw", "-o", "out", "."]);
    extract().fails(".dkt is missing; if it is in another directory");
    extract().args(["-d", "moved"]).ok();
}

#[test]
fn unsealed_data_is_pointed_out_until_it_is_rekeyed() {
    let sandbox = Sandbox::with_fixtures();
    let akt = |command| sandbox.akt(&[command, "basic.akt", "-p", "correct horse"]);
    for unsealed in [true, false] {
        assert_eq!(akt("info").ok().contains("akt rekey"), unsealed);
        assert_eq!(akt("verify").ok().contains("akt rekey"), unsealed);
        assert_eq!(akt("get").arg("grown").outcome().stderr, "");
        let screen = akt("get").arg("bank.password").on_terminal().ok();
        assert_eq!(screen.contains("akt rekey"), unsealed);
        assert_eq!(
            akt("list").on_terminal().ok().contains("akt rekey"),
            unsealed
        );
        akt("rekey").ok();
    }
}
