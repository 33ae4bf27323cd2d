//! Through real servers on loopback.

#[allow(dead_code)]
#[path = "../../../../../crates/keystore-cli/tests/support/server.rs"]
mod server;

use std::fs;
use std::net::TcpListener;
use std::path::Path;

use rustix::process::{Pid, Signal, test_kill_process};

use super::{A, B};
use crate::support::{Outcome, PASSWORD, Run, Sandbox, have, noise, send_signal, wait_until};
use server::{SECRET, Server};

const RCLONE: &str = "rclone:test:bucket/wallet";

type Variables = [(&'static str, String)];

fn with(variables: &Variables, run: Run) -> Run {
    (variables.iter()).fold(run, |run, (name, value)| run.env(name, value))
}

fn rclone_variables(server: &Server, password: &str) -> Vec<(&'static str, String)> {
    let config = server.rclone_config(password);
    // Under this, a write would do nothing and succeed.
    let dry_run = ("RCLONE_DRY_RUN", "true".into());
    vec![("RCLONE_CONFIG", config.display().to_string()), dry_run]
}

fn files_in(folder: &Path) -> Vec<Vec<u8>> {
    // An S3 server drops a folder that is empty.
    let entries = fs::read_dir(folder).into_iter().flatten();
    Vec::from_iter(entries.map(|it| fs::read(it.unwrap().path()).unwrap()))
}

/// Returns the sandbox, with both machines in step.
fn two_machines_share(server: &Server, remote: &str, variables: &Variables) -> Sandbox {
    let sandbox = Sandbox::with_values(&[("a", "0"), ("b", "0"), ("telltale", "telltale")]);
    let sync = |wallet, arguments: &[&str]| with(variables, sandbox.on(wallet, "sync", arguments));
    let clone = |wallet| {
        with(
            variables,
            sandbox.akt(&["clone", remote, wallet, "-p", PASSWORD]),
        )
    };
    let large = noise(1, 5 << 20);
    sandbox.write("large", &large);
    sandbox.on(A, "store", &["large"]).ok();
    sync(A, &[remote]).ok();
    clone(B).ok();
    assert!(sandbox.on(B, "get", &["-n", "large"]).bytes() == large);

    // At once, so that there may be two heads.
    sandbox.on(A, "set", &["a", "1"]).ok();
    sandbox.on(B, "set", &["b", "2"]).ok();
    for running in [A, B].map(|wallet| sync(wallet, &[]).spawn()) {
        let outcome = Outcome::of(running);
        assert!(outcome.status.success(), "{outcome}");
    }
    sync(A, &[]).ok();
    sync(B, &["--prune", "--keep", "1"]).ok();
    sync(A, &["--check"]).ok();
    clone("c.akt").ok();
    for wallet in [A, B, "c.akt"] {
        assert_eq!(sandbox.on(wallet, "get", &["a", "b"]).ok(), "1\n2\n");
    }

    let folders = ["heads", "snapshots", "leases", "packs"];
    let [heads, snapshots, leases, packs] =
        folders.map(|name| files_in(&server.bucket().join("wallet").join(name)));
    assert_eq!([heads.len(), snapshots.len(), leases.len()], [1, 1, 0]);
    let stored = [snapshots, packs].concat().concat();
    assert!(stored.len() > large.len() && !stored.windows(8).any(|it| it == b"telltale"));
    assert_eq!(fs::read_dir(sandbox.root().join("tmp")).unwrap().count(), 0);
    sandbox
}

/// Even the fullest log names no secret, and the wallet stays as it is.
#[track_caller]
fn is_refused(sandbox: &Sandbox, variables: &Variables, why: &str) {
    let before = sandbox.read(A);
    let run = with(variables, sandbox.akt(&["-vvv", "sync", A, "-p", PASSWORD]));
    let log = run.fails(why).stderr;
    assert!(!log.contains("hunter2") && !log.contains(SECRET), "{log}");
    assert!(sandbox.read(A) == before);
}

#[cfg(feature = "s3")]
#[test]
fn over_s3() {
    if !have(&["rclone"]) {
        return;
    }
    let server = Server::start("s3", &[]);
    let good = server.variables();
    let sandbox = two_machines_share(&server, "s3://bucket/wallet", &good);
    let changed = |name, value: &str| [good.clone(), vec![(name, value.into())]].concat();
    let wrong = changed("AWS_SECRET_ACCESS_KEY", "hunter2");
    is_refused(&sandbox, &wrong, "check the credentials");
    let half = changed("AWS_ACCESS_KEY_ID", "");
    is_refused(&sandbox, &half, "lack AWS_ACCESS_KEY_ID");

    // The key from a profile.
    let (endpoint, key) = good.split_at(1);
    let lines = key
        .iter()
        .map(|(name, value)| format!("{} = {value}\n", name.to_lowercase()));
    let profile = format!("[default]\n{}", String::from_iter(lines));
    sandbox.write(sandbox.home().join(".aws/credentials"), profile);
    with(endpoint, sandbox.on(A, "sync", &[])).ok();

    // A server that takes the connection and says nothing.
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    sandbox.akt(&["config", "remote-timeout", "1"]).ok();
    let variables = server::variables_for(silent.local_addr().unwrap().port());
    is_refused(&sandbox, &variables, "name the remote again");
    with(&variables, sandbox.on(A, "sync", &["s3://bucket/wallet"])).fails("no answer in time");
}

fn through_rclone(protocol: &'static str) {
    if !have(&["rclone"]) {
        return;
    }
    let server = Server::start(protocol, &[]);
    let sandbox = two_machines_share(&server, RCLONE, &rclone_variables(&server, SECRET));
    let wrong = rclone_variables(&server, "hunter2");
    is_refused(&sandbox, &wrong, "rclone says");
}

#[test]
fn over_sftp() {
    through_rclone("sftp");
}

#[test]
fn over_webdav() {
    through_rclone("webdav");
}

#[test]
fn rclone_gets_no_password_and_goes_when_akt_is_killed() {
    if !have(&["rclone"]) {
        return;
    }
    let sandbox = Sandbox::with_wallet();
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", server.local_addr().unwrap());
    let spy = sandbox.script(
        "spy",
        r#"env > seen; echo "$*" >> seen; echo $$ > pid; exec rclone "$@""#,
    );
    sandbox.akt(&["config", "rclone-program"]).arg(spy).ok();
    let akt = (sandbox.akt(&["sync", A, RCLONE, "--passenv", "PIN"]))
        .env("PIN", PASSWORD)
        .env("RCLONE_CONFIG_TEST_TYPE", "webdav")
        .env("RCLONE_CONFIG_TEST_URL", url)
        .env("RCLONE_RC_ADDR", "127.0.0.1:0")
        .env("RCLONE_MAX_AGE", "1h")
        .env("RCLONE_IGNORE_EXISTING", "true")
        .spawn();
    server.set_nonblocking(true).unwrap();
    let mut unanswered = None;
    wait_until("a request", || {
        unanswered = server.accept().ok();
        unanswered.is_some()
    });
    let text = |name| String::from_utf8(sandbox.read(name)).unwrap();
    assert!(!text("seen").contains(PASSWORD) && !text("seen").contains("RCLONE_RC_ADDR"));
    assert!(!text("seen").contains("RCLONE_MAX_AGE"));
    assert!(!text("seen").contains("RCLONE_IGNORE_EXISTING"));
    let temporary = || fs::read_dir(sandbox.root().join("tmp")).unwrap().next();
    assert_eq!(sandbox.mode(temporary().unwrap().unwrap().path()), 0o700);

    send_signal(&akt, Signal::KILL);
    Outcome::of(akt);
    let rclone = Pid::from_raw(text("pid").trim().parse().unwrap()).unwrap();
    // In a container, nobody may reap it.
    let state = || fs::read_to_string(format!("/proc/{}/stat", rclone.as_raw_nonzero()));
    let is_zombie = || state().is_ok_and(|state| state.contains(") Z "));
    wait_until("rclone to end", || {
        test_kill_process(rclone).is_err() || is_zombie()
    });
    wait_until("its directory to go", || temporary().is_none());
}
