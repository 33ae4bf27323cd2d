//! `akt ui`, in a tmux server that each test starts for itself.

use rustix::process::{Pid, Signal, kill_process};

use crate::agent::Agent;
use crate::history::with_history;
use crate::support::{PASSWORD, Sandbox, WALLET, have, wait_until};

const SHOP: &str = "hunter2\nusername: alice\nurl: shop.example\npin: 4711\n\
    totp: otpauth://totp/x?secret=GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ&period=4000000000";

struct Tmux<'a>(&'a Sandbox);

impl<'a> Tmux<'a> {
    /// A shell in a pane of 80 by 24, with a stand-in for the clipboard that writes `board`.
    fn start(sandbox: &'a Sandbox) -> Option<Self> {
        have(&["tmux", "bash"]).then_some(())?;
        sandbox.script("xclip", "cat > board.new; mv board.new board");
        sandbox.akt(&["config", "clip-timeout", "0"]).ok();
        let tmux = Self(sandbox);
        let shell = "PS1='$ ' PATH=$PWD:$PATH DISPLAY=none exec bash --norc";
        tmux.run(&[
            "-f",
            "/dev/null",
            "new-session",
            "-d",
            "-x",
            "80",
            "-y",
            "24",
            shell,
        ]);
        tmux.shows("$");
        Some(tmux)
    }

    fn run(&self, arguments: &[&str]) -> String {
        self.0
            .program("tmux", &["-u", "-S", "../run/tmux"])
            .args(arguments)
            .ok()
    }

    /// Names of keys, or text, with `|` between them.
    fn press(&self, keys: &str) -> &Self {
        self.run(&[&["send-keys"][..], &keys.split('|').collect::<Vec<_>>()].concat());
        self
    }

    fn open(&self, options: &str) -> &Self {
        self.press(&format!(
            "sh -c 'echo $$ > pid; exec akt ui {WALLET} {options}'|Enter"
        ))
    }

    /// The screen and all its scrollback.
    fn text(&self) -> String {
        self.run(&["capture-pane", "-p", "-S", "-"])
    }

    #[track_caller]
    fn shows(&self, text: &str) -> String {
        let mut screen = String::new();
        wait_until(text, || {
            screen = self.text();
            screen.contains(text)
        });
        screen
    }

    #[track_caller]
    fn copies(&self, keys: &str, text: &str) {
        self.press(keys);
        wait_until(text, || {
            std::fs::read(self.0.path("board")).is_ok_and(|it| it == text.as_bytes())
        });
    }

    fn is_restored(&self) -> bool {
        self.run(&["display", "-p", "#{alternate_on}#{cursor_flag}#{wrap_flag}"]) == "011\n"
    }
}

impl Drop for Tmux<'_> {
    fn drop(&mut self) {
        self.0
            .program("tmux", &["-S", "../run/tmux", "kill-server"])
            .outcome();
    }
}

fn with_logins() -> Sandbox {
    with_history(&[
        ("bank", "b"),
        ("odd\x1b[2J", "c\nurl: \x1b]0;x\x07"),
        ("web/shop", SHOP),
    ])
}

#[test]
fn it_searches_hides_secrets_copies_and_holds_no_lock() {
    let sandbox = with_logins();
    let Some(tmux) = Tmux::start(&sandbox) else {
        return;
    };
    tmux.open(&format!("-p {PASSWORD}")).shows("3/3");
    assert!(
        tmux.press("Down")
            .shows(r"\x1b]0;x\x07")
            .contains(r"odd\x1b[2J")
    );
    let hidden = tmux.press("wsp|Space|ALI").shows("> wsp ALI");
    assert!(
        hidden.contains("1/3") && hidden.contains("shop.example"),
        "{hidden}"
    );
    for secret in ["hunter2", "pin", "4711", "GEZD", "755224"] {
        assert!(!hidden.contains(secret), "{hidden}");
    }
    wait_until("the countdown", || tmux.text() != hidden);
    let shown = tmux.press("C-r").shows("hunter2");
    assert!(
        shown.contains("4711") && shown.contains("755224"),
        "{shown}"
    );
    tmux.copies("Enter", "hunter2");
    tmux.copies("C-u", "alice");
    tmux.copies("C-t", "755224");

    sandbox
        .on_wallet("set", &["web/shop", "--field", "username", "alina"])
        .ok();
    assert!(!tmux.shows("alina").contains("hunter2"));
    for (width, height, text) in [
        ("20", "3", "too small"),
        ("30", "8", "1/3"),
        ("120", "40", "alina"),
    ] {
        tmux.run(&["resize-window", "-x", width, "-y", height]);
        tmux.shows(text);
    }
}

#[test]
fn it_adds_edits_removes_and_restores() {
    let sandbox = with_logins();
    let Some(tmux) = Tmux::start(&sandbox) else {
        return;
    };
    tmux.open(&format!("-p {PASSWORD}")).shows("3/3");
    tmux.press("bank|C-n|C-g|Enter")
        .shows("'bank' exists already");
    tmux.press("2|Tab|Tab|zoë|Tab|Tab|Tab");
    // Pasted, a line end does not save and a control character does not quit.
    tmux.run(&["set-buffer", "one\n\x03two", ";", "paste-buffer", "-p"]);
    tmux.press("Enter").shows("saved 'bank2'");
    assert_eq!(
        &sandbox.value("bank2")[24..],
        "\nusername: zoë\nnotes: one\n  \x03two"
    );

    tmux.press("C-w|shop|C-e|C-u|changed").shows("Edit");
    sandbox
        .on_wallet("set", &["web/shop", "--field", "pin", "0"])
        .ok();
    tmux.press("Enter").shows("saved 'web/shop'");
    let edited = SHOP.replace("hunter2", "changed").replace("4711", "0");
    assert_eq!(sandbox.value("web/shop"), edited);

    tmux.press("C-d|n|C-d").shows("Remove 'web/shop'?");
    assert_eq!(sandbox.value("web/shop"), edited);
    tmux.press("y").shows("web/shop (removed)");
    sandbox.on_wallet("get", &["web/shop"]).fails("not found");
    tmux.press("Tab|Down|Down|C-r").shows("4711");
    tmux.press("Enter").shows("restored 'web/shop'");
    assert_eq!(sandbox.value("web/shop"), SHOP);
}

#[test]
fn it_locks_itself_and_then_wants_the_password_whatever_the_agent_holds() {
    let sandbox = with_logins();
    let _agent = Agent::unlocked(&sandbox);
    let Some(tmux) = Tmux::start(&sandbox) else {
        return;
    };
    sandbox.akt(&["config", "ui-timeout", "1"]).ok();
    assert!(!tmux.open("").shows("Locked").contains("bank"));
    tmux.press("Enter").shows("Enter password");
    tmux.press("C-d").shows("cancelled");
    tmux.press("Escape");
    wait_until("the shell", || tmux.is_restored());

    sandbox.akt(&["config", "ui-timeout", "0"]).ok();
    tmux.press("clear; tmux clear-history|Enter")
        .open("")
        .shows("3/3");
    tmux.press("C-l").shows("Locked");
    sandbox.akt(&["get", WALLET, "bank"]).fails("no password");
    tmux.press("Enter").shows("Enter password");
    tmux.press(&format!("{PASSWORD}|Enter")).shows("3/3");
}

#[test]
fn every_way_out_restores_the_terminal_and_leaves_no_secret() {
    let sandbox = with_logins();
    sandbox.on_wallet("ui", &[]).fails("needs a terminal");
    let Some(tmux) = Tmux::start(&sandbox) else {
        return;
    };
    let keys = ["Escape|Escape", "C-c", "C-z"].map(Ok);
    let signals = [Signal::TERM, Signal::INT, Signal::HUP, Signal::QUIT].map(Err);
    for way in keys.into_iter().chain(signals) {
        // A shell that is not interactive does not mend the terminal behind us.
        let run = format!("sh -c 'echo $$ > pid; exec akt ui {WALLET} -p {PASSWORD}'");
        sandbox.write(
            "once",
            format!("stty -g > before; {run}; stty -g > new; mv new after"),
        );
        let _ = std::fs::remove_file(sandbox.path("after"));
        tmux.press("sh once|Enter").shows("3/3");
        tmux.press("shop|C-r").shows("hunter2");
        let pid = String::from_utf8(sandbox.read("pid")).unwrap();
        let pid = Pid::from_raw(pid.trim().parse().unwrap()).unwrap();
        match way {
            Ok(keys) => drop(tmux.press(keys)),
            Err(signal) => kill_process(pid, signal).unwrap(),
        }
        wait_until("the terminal", || tmux.is_restored());
        let text = tmux.text();
        assert!(
            !text.contains("hunter2") && !text.contains("alice"),
            "{text}"
        );
        if way == Ok("C-z") {
            tmux.shows("Stopped");
            tmux.press("fg|Enter").shows("1/3");
            tmux.press("C-q");
        }
        wait_until("the end", || sandbox.path("after").exists());
        assert_eq!(sandbox.read("before"), sandbox.read("after"), "{way:?}");
    }
}
