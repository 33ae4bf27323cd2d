//! `akt unlock`, `lock` and `agent`, with the real agent.

mod daemon;
mod protocol;

use std::path::PathBuf;

use crate::gpg::Keyring;
use crate::passwords::{INVALID, create, open};
use crate::support::{PASSWORD, Run, Sandbox, WALLET, agent_program, wait_until};

const LOCKED: &str = "no terminal";

/// Stops the sandbox's agent when it is dropped.
pub struct Agent<'a>(&'a Sandbox);

impl<'a> Agent<'a> {
    pub fn of(sandbox: &'a Sandbox) -> Self {
        agent_program();
        Self(sandbox)
    }

    pub fn unlocked(sandbox: &'a Sandbox) -> Self {
        let agent = Self::of(sandbox);
        assert_eq!(sandbox.on_wallet("unlock", &[]).ok(), "");
        agent
    }

    fn status(&self) -> String {
        self.0.akt(&["agent", "status"]).ok()
    }

    fn count(&self) -> usize {
        self.status().lines().count() - 1
    }

    fn socket(&self) -> PathBuf {
        self.0.root().join("run/akt/agent.sock")
    }
}

impl Drop for Agent<'_> {
    fn drop(&mut self) {
        self.0.akt(&["agent", "kill"]).outcome();
    }
}

fn unaided(sandbox: &Sandbox) -> Run {
    open(sandbox, WALLET, &[])
}

#[test]
fn an_unlocked_wallet_needs_no_password_until_it_is_locked() {
    let sandbox = Sandbox::with_wallet();
    create(&sandbox, "other.akt", &["-p", "pw"]).ok();
    let agent = Agent::unlocked(&sandbox);
    sandbox.akt(&["unlock", "other.akt", "-p", "pw"]).ok();
    sandbox.akt(&["set", WALLET, "name", "value"]).ok();
    sandbox.program("ln", &["-s", WALLET, "link"]).ok();
    assert_eq!(sandbox.akt(&["get", "link", "name"]).ok(), "value\n");
    sandbox.akt(&["unlock", WALLET]).ok();
    assert!(agent.status().contains("/work/w.akt'"));
    unaided(&sandbox).arg("--no-agent").fails(LOCKED);

    sandbox.akt(&["lock", "typo.akt"]).fails("does not exist");
    sandbox.akt(&["lock", "link"]).ok();
    unaided(&sandbox).fails(LOCKED);
    open(&sandbox, "other.akt", &[]).ok();
    sandbox.akt(&["lock"]).ok();
    open(&sandbox, "other.akt", &[]).fails(LOCKED);
}

#[test]
fn nothing_is_cached_unless_asked_for() {
    let sandbox = Sandbox::with_wallet();
    let agent = Agent::of(&sandbox);
    sandbox.on_wallet("list", &[]).ok();
    sandbox
        .akt(&["unlock", WALLET, "-p", "wrong"])
        .fails(INVALID);
    sandbox.akt(&["config", "use-agent", "yes"]).ok();
    sandbox.on_wallet("list", &["--no-agent"]).ok();
    for action in [&["lock"][..], &["agent", "reload"], &["agent", "kill"]] {
        sandbox.akt(action).ok();
    }
    assert!(agent.status().contains("not running"));

    sandbox.on_wallet("list", &[]).ok();
    unaided(&sandbox).ok();
    sandbox.akt(&["agent", "reload"]).ok();
    unaided(&sandbox).fails(LOCKED);
}

#[test]
fn an_agent_that_cannot_start_fails_only_unlock() {
    let sandbox = Sandbox::with_wallet();
    sandbox
        .akt(&["config", "agent-program", "/nonexistent"])
        .ok();
    sandbox.akt(&["config", "use-agent", "yes"]).ok();
    sandbox
        .on_wallet("unlock", &[])
        .fails("cannot start the agent");
    sandbox.on_wallet("list", &[]).ok();
}

#[test]
fn a_given_password_is_checked_and_changing_keys_needs_one() {
    let sandbox = Sandbox::with_wallet();
    let _agent = Agent::unlocked(&sandbox);
    open(&sandbox, WALLET, &["-p", "wrong"]).fails(INVALID);
    sandbox
        .akt(&["password-add", WALLET, "--new-password", "x"])
        .fails(LOCKED);
    sandbox
        .akt(&["password-set", WALLET, "--new-password", "x"])
        .fails(LOCKED);
    sandbox
        .akt(&["password-remove", WALLET, "--force"])
        .fails(LOCKED);
    sandbox.akt(&["rekey", WALLET]).fails(LOCKED);
    sandbox
        .akt(&["unlock", WALLET, "--ttl", "7000"])
        .fails(LOCKED);
    unaided(&sandbox).ok();
}

#[test]
fn cached_keys_end_with_their_slot() {
    let changes = [
        &["password-set", "-c", "1", "--new-password", PASSWORD][..],
        &["password-remove"],
        &["rekey", "--force"],
    ];
    for change in changes {
        // With --no-agent the agent is not told, as when the change is made on another machine.
        for is_told in [true, false] {
            let sandbox = Sandbox::with_wallet();
            let agent = Agent::unlocked(&sandbox);
            sandbox
                .on_wallet("password-add", &["-c", "1", "--new-password", "2"])
                .ok();
            unaided(&sandbox).ok();
            sandbox
                .on_wallet(change[0], &change[1..])
                .args((!is_told).then_some("--no-agent"))
                .ok();
            assert_eq!(agent.count(), usize::from(!is_told));
            unaided(&sandbox).fails(LOCKED);
            assert_eq!(agent.count(), 0);
        }
    }
}

#[test]
fn another_file_with_the_same_uuid_gains_nothing() {
    let sandbox = Sandbox::with_wallet();
    create(&sandbox, "other.akt", &["-p", "other"]).ok();
    let _agent = Agent::unlocked(&sandbox);
    let ours = sandbox.read(WALLET);
    sandbox.write("copy.akt", &ours);
    open(&sandbox, "copy.akt", &[]).fails(LOCKED);
    sandbox.write(
        WALLET,
        [&ours[..4096], &sandbox.read("other.akt")[4096..]].concat(),
    );
    sandbox.akt(&["set", WALLET, "name", "value"]).fails(LOCKED);
}

#[test]
fn children_are_unlocked_and_locked_one_by_one() {
    let sandbox = Sandbox::new();
    sandbox.copy_fixtures();
    let agent = Agent::of(&sandbox);
    let child = |name| open(&sandbox, "nested.akt", &["--child", name]);
    sandbox
        .akt(&["unlock", "nested.akt", "--child", "work"])
        .stdin("parent\nchild\n")
        .ok();
    assert!(child("work").ok().contains("token"));
    child("work")
        .args(["--child-password", "wrong"])
        .fails(INVALID);
    child("family").fails(LOCKED);
    sandbox
        .akt(&[
            "password-add",
            "nested.akt",
            "--child",
            "work",
            "--new-password",
            "x",
        ])
        .fails(LOCKED);
    sandbox
        .akt(&[
            "unlock",
            "nested.akt",
            "--child",
            "family",
            "--child-password",
            "sibling",
        ])
        .ok();
    sandbox.akt(&["lock", "nested.akt", "--child", "work"]).ok();
    child("work").fails(LOCKED);
    child("family").ok();
    sandbox.akt(&["lock", "-k", "nested.akt"]).ok();
    assert_eq!(agent.count(), 0);
}

#[test]
fn a_gpg_wallet_stays_unlocked_without_gpg() {
    let Some(keyring) = Keyring::with(&["ops@example.org"]) else {
        return;
    };
    let _agent = Agent::of(&keyring);
    keyring.create_for(&["ops"]).ok();
    keyring.akt(&["unlock", WALLET]).ok();
    unaided(&keyring).env("PATH", "/nonexistent").ok();
}

#[test]
fn polling_the_status_does_not_keep_a_wallet_unlocked() {
    let sandbox = Sandbox::with_wallet();
    let agent = Agent::of(&sandbox);
    sandbox.on_wallet("unlock", &["--ttl", "1"]).ok();
    wait_until("the keys to expire", || agent.count() == 0);
    unaided(&sandbox).fails(LOCKED);
}

#[test]
fn use_does_not_keep_a_wallet_unlocked_past_the_limit() {
    let sandbox = Sandbox::with_wallet();
    sandbox.akt(&["config", "max-cache-ttl", "1"]).ok();
    sandbox.akt(&["config", "use-agent", "yes"]).ok();
    let _agent = Agent::unlocked(&sandbox);
    let succeeds = |command| sandbox.akt(&[command, WALLET]).outcome().status.success();
    wait_until("the keys to expire", || {
        !succeeds("list") || !succeeds("unlock")
    });
}

#[test]
fn a_piped_password_never_becomes_part_of_the_value() {
    let sandbox = Sandbox::with_wallet();
    let _agent = Agent::unlocked(&sandbox);
    for (first_line, expected) in [(PASSWORD, "value\n"), ("other", "other\nvalue\n")] {
        sandbox
            .akt(&["store", WALLET, "--", "name"])
            .stdin(format!("{first_line}\nvalue\n"))
            .ok();
        assert_eq!(sandbox.value("name"), expected);
    }
}

#[test]
fn an_agent_that_cannot_lock_memory_takes_no_keys_and_still_ends() {
    let sandbox = Sandbox::with_wallet();
    // Root may lock memory whatever the limit, unless it gives that right up.
    let is_root = rustix::process::geteuid().is_root();
    if is_root && !crate::support::have(&["setpriv"]) {
        return;
    }
    let agent = Agent::of(&sandbox);
    let humbly = if is_root {
        "setpriv --bounding-set -ipc_lock"
    } else {
        ""
    };
    let unlock = format!("ulimit -l 0; {humbly} akt unlock {WALLET} -p {PASSWORD}");
    sandbox.sh(&unlock).fails("lock");
    assert_eq!(agent.count(), 0);
    assert!(agent.socket().exists());
    sandbox.akt(&["lock"]).ok();
    sandbox.akt(&["agent", "kill"]).ok();
    assert!(agent.status().contains("not running"));
}
