//! The setting `auto-sync`.

use super::{A, B, two_machines};
use crate::merge::{change, contents};
use crate::support::{PASSWORD, wait_until};

#[test]
fn each_change_is_sent_and_a_failure_is_reported_once() {
    let sandbox = two_machines();
    sandbox.akt(&["config", "auto-sync", "yes"]).ok();
    change(&sandbox, A, "a=1 a=2 secret-name=3");
    let arrives = |expected: &str| {
        wait_until("the changes", || {
            sandbox.sync(&[B]);
            contents(&sandbox, B) == expected
        });
        // It waits for the one in the background.
        sandbox.sync(&[A]);
    };
    arrives("a=2 b=0 secret-name=3");
    let get = || sandbox.akt(&["get", A, "b", "-p", PASSWORD]).outcome();
    sandbox.on(A, "rekey", &[]).ok();
    wait_until("the new keys", || {
        get().stderr.contains("earlier snapshots still open")
    });
    arrives("a=2 b=0 secret-name=3");

    // What came under the old keys is not taken in behind the user's back.
    let config = sandbox.write("manual", "");
    let by_hand = |arguments: &[&str]| {
        sandbox
            .akt(&["-c"])
            .arg(&config)
            .args(arguments)
            .args(["-p", PASSWORD])
    };
    by_hand(&["set", B, "b", "doubtful"]).ok();
    by_hand(&["sync", B]).ok();
    sandbox.on(A, "rekey", &[]).ok();
    wait_until("the refusal", || get().stderr.contains("read its warnings"));
    assert_eq!(get().text(), "0\n");
    assert!(sandbox.sync(&[A]).contains("from before the rekey"));

    sandbox.sh("mv remote unplugged").ok();
    change(&sandbox, A, "b=1");
    wait_until("the report", || {
        let outcome = get();
        assert!(outcome.status.success() && outcome.text() == "1\n");
        outcome.stderr.contains("in the background failed")
    });
    assert_eq!(get().stderr, "");
}

#[test]
fn only_a_wallet_that_was_synced_is_said_to_lack_a_remote() {
    let sandbox = two_machines();
    sandbox.akt(&["config", "auto-sync", "yes"]).ok();
    sandbox.on("local.akt", "create", &["-c", "1:1"]).ok();
    sandbox.write("moved.akt", sandbox.read(B));
    let set = |wallet| sandbox.on(wallet, "set", &["a", "1"]).outcome().stderr;
    assert_eq!(set("local.akt"), "");
    assert!(set("moved.akt").contains("knows no remote"));
}
