//! The agent as a process: starting, stopping, and its socket.

use std::fs;
use std::os::unix::fs::symlink;
use std::os::unix::net::UnixListener;
use std::process::Child;

use rustix::process::{Signal, geteuid};

use super::protocol::Connection;
use super::{Agent, LOCKED, unaided};
use crate::support::{Outcome, PASSWORD, Sandbox, agent_program, send_signal, wait_until};

#[cfg(target_os = "linux")]
const NOBODY: u32 = 65534;

fn in_foreground(agent: &Agent<'_>) -> Child {
    let child = agent.0.program(agent_program(), &[]).spawn();
    wait_until("the agent to listen", || {
        agent.status().contains(&format!("process {} ", child.id()))
    });
    child
}

#[test]
fn a_started_agent_inherits_no_descriptor_and_no_password() {
    let sandbox = Sandbox::with_wallet();
    let agent = Agent::of(&sandbox);
    let wrapper = sandbox.script("agent", r#"env > environment; exec akt-agent "$@""#);
    sandbox.akt(&["config", "agent-program"]).arg(wrapper).ok();
    let script = "x=$(akt unlock w.akt --passenv PW 3>&1 9>&1)";
    sandbox.sh(script).env("PW", PASSWORD).ok();
    assert_eq!(agent.count(), 1);
    assert!(
        !String::from_utf8(sandbox.read("environment"))
            .unwrap()
            .contains(PASSWORD)
    );
}

#[test]
fn agents_that_start_at_once_become_one() {
    let sandbox = Sandbox::with_wallet();
    let agent = Agent::of(&sandbox);
    let unlock = |number| {
        let name = format!("{number}.akt");
        sandbox.write(&name, sandbox.read("w.akt"));
        sandbox.akt(&["unlock", &name, "-p", PASSWORD]).spawn()
    };
    for outcome in (0..8)
        .map(unlock)
        .collect::<Vec<_>>()
        .into_iter()
        .map(Outcome::of)
    {
        assert!(outcome.status.success(), "{outcome}");
    }
    assert_eq!(agent.count(), 8);
    let second = sandbox.program(agent_program(), &[]).outcome();
    assert!(
        !second.status.success() && second.stderr.contains("another agent"),
        "{second}"
    );
}

#[test]
fn a_dead_or_hung_agent_costs_only_a_prompt() {
    let sandbox = Sandbox::with_wallet();
    let agent = Agent::of(&sandbox);
    let mut child = in_foreground(&agent);
    sandbox.on_wallet("unlock", &[]).ok();
    send_signal(&child, Signal::STOP);
    let (hung, lock) = (
        unaided(&sandbox).stdin(PASSWORD).spawn(),
        sandbox.akt(&["lock"]).outcome(),
    );
    let hung = Outcome::of(hung);
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(hung.status.success(), "{hung}");
    assert!(
        lock.stderr.contains("does not answer") && !lock.status.success(),
        "{lock}"
    );

    assert!(agent.socket().exists());
    unaided(&sandbox).fails(LOCKED);
    sandbox.on_wallet("unlock", &[]).ok();
    unaided(&sandbox).ok();
}

#[test]
fn sighup_wipes_the_keys_and_sigterm_lets_clients_finish() {
    let sandbox = Sandbox::with_wallet();
    let agent = Agent::of(&sandbox);
    let child = in_foreground(&agent);
    sandbox.on_wallet("unlock", &[]).ok();
    send_signal(&child, Signal::HUP);
    wait_until("the keys to go", || agent.count() == 0);

    let mut client = Connection::to(&agent);
    client.send("NO");
    send_signal(&child, Signal::TERM);
    wait_until("the socket to go", || !agent.socket().exists());
    assert_eq!(client.ask("P"), "OK");
    drop(client);
    assert!(Outcome::of(child).status.success());
}

#[test]
fn an_agent_exits_when_its_socket_is_taken() {
    let sandbox = Sandbox::with_wallet();
    let agent = Agent::of(&sandbox);
    let child = in_foreground(&agent);
    sandbox.on_wallet("unlock", &[]).ok();
    fs::remove_file(agent.socket()).unwrap();
    let _successor = UnixListener::bind(agent.socket()).unwrap();
    assert!(Outcome::of(child).status.success());
    assert!(agent.socket().exists());
}

#[test]
fn the_socket_needs_a_private_directory() {
    let sandbox = Sandbox::with_wallet();
    drop(Agent::unlocked(&sandbox));
    assert_eq!(sandbox.mode("../run/akt"), 0o700);
    sandbox.chmod("../run/akt", 0o755);
    sandbox.on_wallet("unlock", &[]).fails("mode 700");
    unaided(&sandbox).stdin(PASSWORD).ok();
    fs::remove_dir(sandbox.path("../run/akt")).unwrap();
    symlink(sandbox.home(), sandbox.path("../run/akt")).unwrap();
    sandbox.on_wallet("unlock", &[]).fails("mode 700");
}

#[test]
fn without_a_runtime_directory_the_temporary_one_serves() {
    let sandbox = Sandbox::with_wallet();
    fs::remove_dir(sandbox.path("../run")).unwrap();
    let agent = Agent::unlocked(&sandbox);
    let directory = sandbox
        .root()
        .join(format!("tmp/akt-{}", geteuid().as_raw()));
    assert!(agent.status().contains(directory.to_str().unwrap()));
    assert_eq!(sandbox.mode(directory), 0o700);
}

/// Root runs the agent as another user, since a process of root's has root's `/proc` files anyway.
#[test]
#[cfg(target_os = "linux")]
fn the_agent_is_closed_to_debuggers_swap_and_other_users() {
    use std::io::Read;
    use std::os::unix::fs::{MetadataExt, chown};
    use std::os::unix::{net::UnixStream, process::CommandExt};

    let sandbox = Sandbox::new();
    let (program, is_root) = (sandbox.root().join("akt-agent"), geteuid().is_root());
    sandbox
        .program("cp", &[])
        .arg(agent_program())
        .arg(&program)
        .ok();
    let mut command = sandbox.program(&program, &[]).into_command();
    if is_root {
        sandbox.chmod(sandbox.root(), 0o755);
        chown(sandbox.root().join("run"), Some(NOBODY), None).unwrap();
        command.uid(NOBODY).gid(NOBODY).current_dir("/");
    }
    let mut child = command.spawn().unwrap();
    let socket = sandbox.root().join("run/akt/agent.sock");
    wait_until("the agent to listen", || {
        UnixStream::connect(&socket).is_ok()
    });
    let process = format!("/proc/{}", child.id());
    let memory_owner = fs::metadata(format!("{process}/mem")).unwrap().uid();
    let greeting = UnixStream::connect(&socket)
        .unwrap()
        .read(&mut [0])
        .unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!((memory_owner, greeting), (0, usize::from(!is_root)));

    let sandbox = Sandbox::with_wallet();
    let agent = Agent::unlocked(&sandbox);
    let pid = Connection::to(&agent).ask("GETINFO pid");
    let status = fs::read_to_string(format!("/proc/{}/status", &pid[2..])).unwrap();
    let locked = status
        .lines()
        .find(|line| line.starts_with("VmLck:"))
        .unwrap();
    assert!(!locked.ends_with(" 0 kB"), "{locked}");
}
