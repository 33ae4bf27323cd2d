//! Remotes as releases wrote them.

use super::{A, B, CHILD_PASSWORD, REMOTE};
use crate::merge::{change, contents};
use crate::support::{PASSWORD, Sandbox, workspace};

fn with_remote(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let fixture = workspace()
        .join("crates/keystore-core/tests/fixtures")
        .join(name);
    sandbox.program("cp", &["-R"]).arg(fixture).arg(REMOTE).ok();
    sandbox
}

#[test]
fn the_first_format_of_a_remote_is_still_read() {
    let sandbox = with_remote("remote-v1");
    sandbox.clone_to(A).ok();
    assert_eq!(sandbox.on(A, "get", &["a", "b"]).ok(), "1\n2\n");
    assert_eq!(sandbox.in_child([A, "kid"], "get", &["s"]).ok(), "3\n");
    assert!(
        sandbox
            .on(A, "sync", &["--check"])
            .ok()
            .contains("Faults:                      0")
    );
    change(&sandbox, A, "c=3");
    sandbox.sync(&[A]);
}

#[test]
fn so_is_a_teams_with_a_long_past_and_two_heads() {
    let sandbox = with_remote("remote-v1-team");
    assert_eq!(sandbox.objects("heads").len(), 2);
    sandbox.clone_to(A).ok();
    // Only with their base does the merge of the heads know that `gone` was removed.
    assert_eq!(contents(&sandbox, A), "count=260 of-a=1 of-b=2");
    assert!(sandbox.on(A, "info", &[]).ok().contains("age1"));
    sandbox.on(A, "sync", &["--check"]).ok();
    sandbox.on(A, "sync", &["--prune", "--keep", "1"]).ok();
    assert!(sandbox.objects("leases").is_empty());
}

#[test]
fn so_is_one_whose_marker_notes_a_revived_child() {
    let sandbox = with_remote("remote-v1-revived");
    sandbox.clone_to(A).args(CHILD_PASSWORD).ok();
    let names = sandbox.names_in_child([A, "kid"]);
    assert_eq!(names, ["of-a", "of-c", "s", "s.conflict"]);
}

#[test]
fn so_is_one_whose_marker_notes_a_doubled_value() {
    let sandbox = with_remote("remote-v1-doubled");
    for (wallet, removed) in [(A, "y"), (B, "z")] {
        sandbox.clone_to(wallet).ok();
        change(&sandbox, wallet, removed);
    }
    sandbox.sync(&[A, B]);
    assert_eq!(contents(&sandbox, B), "z=only");
}

#[test]
fn so_is_one_of_data_alone() {
    let sandbox = with_remote("remote-v1-data");
    sandbox.write(A, sandbox.read("remote/w.akt"));
    sandbox
        .akt(&["clone", "--data-only", REMOTE, A, "-p", PASSWORD])
        .ok();
    assert_eq!(contents(&sandbox, A), "a=1");
}
