//! `sync` and `clone`. Each wallet file stands for a machine, since akt remembers each by its path.

mod background;
mod child_keys;
mod children;
mod credentials;
mod decay;
mod distrust;
mod everyday;
mod forks;
mod released;
mod revivals;
mod servers;
mod strangers;
mod two_remotes;
mod upkeep;

use std::fs;
use std::path::PathBuf;

use crate::support::{PASSWORD, Run, Sandbox, WALLET};

const REMOTE: &str = "remote";
const DISK: &str = "disk";
const A: &str = WALLET;
const B: &str = "b.akt";
const CHILD_PASSWORD: [&str; 2] = ["--child-password", "pw"];

/// A wallet with `a=0` and `b=0`, and its clone.
fn two_machines() -> Sandbox {
    let sandbox = Sandbox::with_values(&[("a", "0"), ("b", "0")]);
    sandbox.on(A, "sync", &[REMOTE]).ok();
    sandbox.clone_to(B).ok();
    sandbox
}

impl Sandbox {
    fn add_child(&self, wallet: &str, name: &str, password: &str) {
        let new = [name, "--new-password", password, "-c", "1:1"];
        self.on(wallet, "wallet-add", &new).ok();
    }

    /// For a child whose password is `pw`.
    fn in_child(&self, [wallet, child]: [&str; 2], command: &str, operands: &[&str]) -> Run {
        (self.on(wallet, command, operands).args(["--child", child])).args(CHILD_PASSWORD)
    }

    fn names_in_child(&self, place: [&str; 2]) -> Vec<String> {
        self.names_in(self.in_child(place, "list", &[]))
    }

    fn clone_to(&self, wallet: &str) -> Run {
        self.akt(&["clone", REMOTE, wallet, "-p", PASSWORD])
    }

    /// Each must succeed. Returns their messages.
    #[track_caller]
    fn sync(&self, wallets: &[&str]) -> String {
        let mut messages = String::new();
        for wallet in wallets {
            let outcome = self.on(wallet, "sync", &[]).outcome();
            assert!(
                outcome.status.success() && outcome.stdout.is_empty(),
                "{outcome}"
            );
            messages += &outcome.stderr;
        }
        messages
    }

    /// The files in one folder of the remote, sorted.
    fn objects(&self, folder: &str) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.path(REMOTE).join(folder)).unwrap();
        let mut paths = Vec::from_iter(entries.map(|it| it.unwrap().path()));
        paths.sort();
        paths
    }

    #[track_caller]
    fn only_head(&self, remote: &str) -> String {
        let heads = self.sh(&format!("ls {remote}/heads")).ok();
        assert_eq!(heads.lines().count(), 1);
        heads.trim().to_owned()
    }

    /// The ids of the snapshots, the latest first.
    fn snapshots(&self, wallet: &str) -> Vec<String> {
        let list = self.on(wallet, "sync", &["--list"]).ok();
        Vec::from_iter(
            list.lines()
                .map(|it| it.split_whitespace().next().unwrap().into()),
        )
    }
}
