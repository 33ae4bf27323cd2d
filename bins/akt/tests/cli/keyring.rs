//! `--passkeyring`, against gnome-keyring on a session bus of the test's own.

#![cfg(feature = "keyring")]

use crate::support::{PASSWORD, Sandbox, have};

/// A bus that starts no service by itself.
const BUS: &str = r#"<busconfig>
  <type>session</type>
  <listen>unix:path=SOCKET</listen>
  <policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy>
</busconfig>"#;

const SCRIPT: &str = r#"
step() { name=$1; shift; akt "$@" >/dev/null 2>"$name"; echo "$name $?"; }
step no-service list w.akt --passkeyring

printf login | gnome-keyring-daemon --foreground --unlock --components=secrets >/dev/null 2>&1 &
trap "kill $!" EXIT
until akt keyring forget w.akt 2>/dev/null; do sleep 0.05; done

step absent list w.akt --passkeyring
step wrong keyring store w.akt -p wrong
step store keyring store w.akt --passenv PW
step use list w.akt --passkeyring
step other list other.akt --passkeyring
step change password-set w.akt -c 1 --passkeyring --new-password new
step follows list w.akt --passkeyring
step elsewhere password-set w.akt -c 1 -p new --new-password newer
step stale list w.akt --passkeyring
step renew keyring store w.akt -p newer
step renewed list w.akt --passkeyring
step forget keyring forget w.akt
step forgotten list w.akt --passkeyring
"#;

#[test]
fn the_desktop_keyring_holds_a_wallets_password() {
    if !have(&["dbus-run-session", "gnome-keyring-daemon"]) {
        return;
    }
    let sandbox = Sandbox::with_wallet();
    sandbox
        .akt(&["create", "other.akt", "-c", "1", "-p", PASSWORD])
        .ok();
    let socket = sandbox.root().join("run/bus");
    sandbox.write("bus.conf", BUS.replace("SOCKET", socket.to_str().unwrap()));
    let session = sandbox.program(
        "dbus-run-session",
        &["--config-file=bus.conf", "--", "sh", "-c", SCRIPT],
    );
    let statuses = session.env("PW", PASSWORD).ok();

    let failures = [
        ("no-service", "cannot use the desktop keyring"),
        ("absent", "akt keyring store"),
        ("wrong", "invalid password"),
        ("other", "no password for 'other.akt'"),
        ("stale", "renew it"),
        ("forgotten", "no password for 'w.akt'"),
    ];
    assert_eq!(statuses.lines().count(), SCRIPT.matches("\nstep ").count());
    for (step, status) in statuses.lines().filter_map(|line| line.split_once(' ')) {
        let said = String::from_utf8(sandbox.read(step)).unwrap();
        match failures.iter().find(|(name, _)| *name == step) {
            Some((_, text)) => assert!(status == "1" && said.contains(text), "{step}: {said}"),
            None => assert!(status == "0" && said.is_empty(), "{step}: {said}"),
        }
    }
}
