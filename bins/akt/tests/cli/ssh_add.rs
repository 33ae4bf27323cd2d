//! `akt ssh-add`, with an ssh-agent that the test starts.

use std::process::Child;

use crate::age::generate_ssh;
use crate::support::{Run, Sandbox, have, wait_until};

struct SshAgent(Child);

impl SshAgent {
    fn start(sandbox: &Sandbox) -> Self {
        let agent = Self(
            sandbox
                .program("ssh-agent", &["-D", "-a", "socket"])
                .spawn(),
        );
        wait_until("ssh-agent to answer", || {
            let asked = connected(sandbox.program("ssh-add", &["-l"])).outcome();
            asked.status.code() == Some(1)
        });
        agent
    }
}

impl Drop for SshAgent {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn connected(run: Run) -> Run {
    run.env("SSH_AUTH_SOCK", "socket")
}

#[test]
fn keys_reach_the_agent_for_their_time_and_no_file() {
    if !have(&["ssh-agent", "ssh-add", "ssh-keygen"]) {
        return;
    }
    let sandbox = Sandbox::with_values(&[("text", "no key")]);
    for (name, passphrase) in [
        ("work", ""),
        ("pasted", ""),
        ("brief", ""),
        ("locked", "phrase"),
    ] {
        generate_ssh(&sandbox, name, passphrase, &["-t", "ed25519"]);
        let key = String::from_utf8(sandbox.read(name)).unwrap();
        let value = match name {
            "pasted" => format!("note\r\n{}", key.trim().replace('\n', "\r\n")),
            _ => key,
        };
        sandbox.on_wallet("store", &["--", name]).stdin(value).ok();
    }
    let add = |arguments| connected(sandbox.on_wallet("ssh-add", arguments));
    let held = || {
        connected(sandbox.program("ssh-add", &["-l"]))
            .outcome()
            .text()
    };
    sandbox
        .on_wallet("ssh-add", &["work"])
        .fails("SSH_AUTH_SOCK is not set");
    add(&["work"]).fails("no ssh-agent answers");

    let _agent = SshAgent::start(&sandbox);
    add(&["work", "text"]).fails("'text' holds no private SSH key");
    add(&["work", "absent"]).fails("not found");
    assert!(!held().contains("work"));
    // With a limit of 0, writing to any file would kill the writer.
    let limited = "ulimit -f 0; exec akt ssh-add w.akt -p correct-horse work pasted";
    assert_eq!(connected(sandbox.sh(limited)).ok(), "");
    add(&["locked"]).fails("cannot add 'locked'");
    // As on a desktop that has no ssh-askpass.
    add(&["locked"])
        .env("DISPLAY", "unused")
        .env("SSH_ASKPASS", "false")
        .on_terminal()
        .answer_hidden("passphrase", "phrase")
        .ok();
    add(&["brief", "--ttl", "1"]).ok();
    wait_until("the key to expire", || !held().contains("brief"));
    assert!(
        ["work", "pasted", "locked"]
            .iter()
            .all(|it| held().contains(it))
    );
}
