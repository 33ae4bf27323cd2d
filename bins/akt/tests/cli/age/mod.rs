//! age slots, with the real age and keys that each test makes.

mod identities;
mod team;

use serde_json::Value;

use crate::support::{Run, Sandbox, WALLET, have};

const PROGRAMS: [&str; 3] = ["age", "age-keygen", "ssh-keygen"];

fn sandbox() -> Option<Sandbox> {
    have(&PROGRAMS).then(Sandbox::new)
}

/// Makes an identity file, and returns its recipient.
pub fn generate(sandbox: &Sandbox, name: &str) -> String {
    let identity = sandbox.program("age-keygen", &[]).ok();
    sandbox.write(name, &identity);
    let mut words = identity.split_whitespace();
    words.find(|it| it.starts_with("age1")).unwrap().into()
}

/// Makes `name` and `name.pub`.
pub fn generate_ssh(sandbox: &Sandbox, name: &str, passphrase: &str, options: &[&str]) {
    let common = ["-q", "-a", "1", "-C", name, "-f", name, "-N", passphrase];
    sandbox.program("ssh-keygen", &common).args(options).ok();
}

/// `akt COMMAND w.akt --identity IDENTITY ARGUMENTS`
fn with(sandbox: &Sandbox, identity: &str, command: &str, arguments: &[&str]) -> Run {
    (sandbox.akt(&[command, WALLET, "--identity", identity])).args(arguments)
}

/// Each slot's number and type.
pub fn slots(sandbox: &Sandbox, options: &[&str]) -> Vec<String> {
    let info = sandbox.akt(&["info", WALLET, "--json"]).args(options).ok();
    let info: Value = serde_json::from_str(&info).unwrap();
    let slots = info["slots"].as_array().unwrap().iter();
    (slots.map(|it| format!("{} {}", it["number"], it["type"].as_str().unwrap()))).collect()
}

/// Has a command find the programs in the sandbox's `bin` first.
fn with_bin(sandbox: &Sandbox, run: Run) -> Run {
    let path = sandbox
        .sh("mkdir -p bin && printf %s \"$PWD/bin:$PATH\"")
        .ok();
    run.env("PATH", path)
}

/// The arguments of each run of `program` by a command, which must succeed.
pub fn runs_of(sandbox: &Sandbox, program: &str, run: Run) -> Vec<String> {
    let (run, log) = (with_bin(sandbox, run), sandbox.write("runs", ""));
    let real = sandbox.sh(&format!("command -v {program}")).ok();
    let logging = format!("echo \"$*\" >> {log:?}\nexec {} \"$@\"", real.trim());
    sandbox.script(&format!("bin/{program}"), &logging);
    run.ok();
    let runs = String::from_utf8(sandbox.read("runs")).unwrap();
    runs.lines().map(String::from).collect()
}
