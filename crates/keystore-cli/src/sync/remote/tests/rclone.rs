use super::server::{SECRET, Server};
use super::*;

/// `before` is a command that starts rclone.
fn open(before: &[&str], config: &Path, target: &str) -> Result<Rclone> {
    let words = [before, &["rclone", "--config", config.to_str().unwrap()]].concat();
    let program = words.into_iter().map(String::from).collect();
    let target = super::super::rclone::Target::parse(target).unwrap();
    Rclone::open(&target, program, &Launcher::default(), PATIENCE)
}

fn served_by(protocol: &'static str) {
    if !have("rclone") {
        return;
    }
    let server = Server::start(protocol, &[]);
    // With a bundle of authorities, rclone's S3 client does not start.
    let before = ["env", "-u", "AWS_CA_BUNDLE"];
    let store = open(&before, &server.rclone_config(SECRET), "test:bucket/é w").unwrap();
    keeps_the_contract(&store, &server.bucket().join("é w"));

    // A refusal is not an empty remote, and is not tried again.
    let store = open(&before, &server.rclone_config("hunter2"), "test:bucket/é w").unwrap();
    let refusal = store.list("heads").unwrap_err();
    assert!(!refusal.is::<retry::Transient>(), "{refusal}");
    for text in [describe(&refusal), failure(store.get("packs/1", 9))] {
        assert!(text.contains("rclone says") && !text.contains("hunter2"));
    }
}

#[test]
fn sftp_keeps_the_contract() {
    served_by("sftp");
}

#[test]
fn webdav_keeps_the_contract() {
    served_by("webdav");
}

#[test]
fn a_store_that_cannot_rename_keeps_the_contract() {
    served_by("s3");
}

/// A directory with a configuration in which `here:` is this machine.
fn local() -> (tempfile::TempDir, PathBuf, String) {
    let home = tempfile::tempdir().unwrap();
    let config = home.path().join("rclone.conf");
    fs::write(&config, "[here]\ntype = local\n").unwrap();
    let target = format!("here:{}/remote", home.path().display());
    (home, config, target)
}

#[test]
fn an_rclone_that_cannot_listen_is_run_for_each_request() {
    if !have("rclone") {
        return;
    }
    let (home, config, target) = local();
    let script = r#"case " $* " in *" rcd "*) exit 1;; esac; exec "$@""#;
    let before = ["sh", "-c", script, "sh"];
    let store = open(&before, &config, &target).unwrap();
    keeps_the_contract(&store, &home.path().join("remote"));
    let unknown = open(&before, &config, "absent:").unwrap();
    assert!(failure(unknown.list("heads")).contains("says: didn't find section"));
}

#[test]
fn one_rclone_serves_all_requests_and_ends_with_the_store() {
    if !have("rclone") {
        return;
    }
    let (home, config, target) = local();
    let log = home.path().join("started");
    let script = r#"echo $$ >> "$0"; exec "$@""#;
    let store = open(
        &["sh", "-c", script, log.to_str().unwrap()],
        &config,
        &target,
    )
    .unwrap();
    let started = || -> Vec<_> {
        let pid = |line: &str| rustix::process::Pid::from_raw(line.parse().unwrap()).unwrap();
        fs::read_to_string(&log).unwrap().lines().map(pid).collect()
    };
    store.put("heads/1", b"").unwrap();

    let heads = home.path().join("remote/heads");
    let fresh = format!("akt-tmp-{}-a", crate::terminal::time::now());
    for name in ["akt-tmp-1000-a", &fresh] {
        fs::write(heads.join(name), "half").unwrap();
    }
    assert_eq!(listed(&store, "heads"), [("1".into(), 0)]);
    assert!(heads.join(fresh).exists() && !heads.join("akt-tmp-1000-a").exists());
    assert_eq!(started().len(), 1);

    rustix::process::kill_process(started()[0], rustix::process::Signal::KILL).unwrap();
    let store = Retrying::new(Box::new(store), target, PATIENCE);
    assert_eq!(store.get("heads/1", 0).unwrap(), Some(vec![]));
    assert_eq!(started().len(), 2);
    drop(store);
    assert!(rustix::process::test_kill_process(started()[1]).is_err());
}

#[test]
fn a_missing_rclone_is_named() {
    let opened = open(&["/no/rclone"], Path::new(""), "nas:");
    assert!(failure(opened).contains("'/no/rclone'; install rclone"));
}
