//! The agent's side of Assuan.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;

use super::{Agent, unaided};
use crate::support::{PASSWORD, Sandbox, have};

pub struct Connection(BufReader<UnixStream>);

impl Connection {
    pub(super) fn to(agent: &Agent<'_>) -> Self {
        let mut connection = Self(BufReader::new(UnixStream::connect(agent.socket()).unwrap()));
        assert!(connection.line().starts_with("OK"));
        connection
    }

    /// The agent is free to have hung up.
    pub fn send(&mut self, text: &str) {
        let _ = self.0.get_mut().write_all(text.as_bytes());
    }

    /// The first line of the answer, which is empty if the agent has hung up.
    pub fn ask(&mut self, command: &str) -> String {
        self.send(&format!("{command}\n"));
        self.line()
    }

    fn line(&mut self) -> String {
        let mut line = String::new();
        let _ = self.0.read_line(&mut line);
        line.trim_end().to_owned()
    }
}

#[test]
fn gpg_connect_agent_can_use_every_command() {
    if !have(&["gpg-connect-agent"]) {
        return;
    }
    let sandbox = Sandbox::with_wallet();
    let agent = Agent::unlocked(&sandbox);
    let version = format!("D {}", env!("CARGO_PKG_VERSION"));
    let dialogue: &[(&str, &[&str])] = &[
        ("RELOADAGENT", &["OK"]),
        ("nop", &["OK"]),
        ("GETINFO version", &[&version, "OK"]),
        ("GETINFO nothing", &["ERR 536871192 "]),
        ("SETDESC a%0Ab", &["OK"]),
        ("PUT_KEYS a.1 60 60 00ff", &["OK"]),
        ("PUT_KEYS a.2 0 60 00ff", &["ERR 536871192 "]),
        ("PUT_KEYS a.2 60 60 xy", &["ERR 536871192 "]),
        ("KEYINFO", &["S KEYINFO a.1 ", "OK"]),
        ("GET_KEYS a.1", &["D 00ff", "OK"]),
        ("CLEAR_KEYS a", &["OK"]),
        ("GET_KEYS a.1", &["ERR 536870970 "]),
        ("GET_PASSPHRASE a", &["ERR 536871187 "]),
        ("RESET", &["OK"]),
        ("KILLAGENT", &["OK"]),
    ];
    let program = sandbox
        .program("gpg-connect-agent", &["-S"])
        .arg(agent.socket());
    let transcript = program
        .args(dialogue.iter().map(|(command, _)| command))
        .arg("/bye")
        .ok();
    let mut lines = transcript.lines();
    for expected in dialogue.iter().flat_map(|(_, answer)| *answer) {
        assert!(
            lines.next().is_some_and(|line| line.starts_with(expected)),
            "{expected}: {transcript}"
        );
    }
}

#[test]
fn the_agent_holds_keys_and_not_the_password() {
    let sandbox = Sandbox::with_wallet();
    let agent = Agent::unlocked(&sandbox);
    let row = Connection::to(&agent).ask("KEYINFO");
    let held = Connection::to(&agent).ask(&format!("GET_KEYS {}", row.split(' ').nth(2).unwrap()));
    let locked = keystore_core::OpenOptions::new()
        .open(sandbox.path("w.akt"))
        .unwrap();
    let keys = locked.derive_keys(PASSWORD).unwrap().to_bytes();
    assert_eq!(
        held[2..],
        keys.iter()
            .map(|byte| format!("{byte:02x}"))
            .collect::<String>()
    );
}

#[test]
fn stalled_and_noisy_clients_block_no_other() {
    let sandbox = Sandbox::with_wallet();
    let agent = Agent::unlocked(&sandbox);
    let mut stalled: Vec<_> = (0..80).map(|_| Connection::to(&agent)).collect();
    stalled.iter_mut().for_each(|client| client.send("GET_KE"));
    let mut deaf = Connection::to(&agent);
    deaf.send(&"HELP\n".repeat(20_000));
    assert!(
        Connection::to(&agent)
            .ask(&"x".repeat(1001))
            .contains("Line too long")
    );
    assert!(
        Connection::to(&agent)
            .ask(&"x".repeat(5000))
            .contains("Line too long")
    );
    unaided(&sandbox).ok();
    assert_eq!(stalled[0].ask(""), "");
    assert!(stalled[79].ask("YS a").contains("No data"));
}
