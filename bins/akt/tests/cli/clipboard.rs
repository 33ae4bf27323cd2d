//! `--clip`, on an X server that each test starts for itself.

use std::io::{BufRead, BufReader};
use std::process::Child;

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{PASSWORD, Run, Sandbox, WALLET, have, wait_until};

struct Desktop {
    sandbox: Sandbox,
    _server: Stopper,
    display: String,
}

impl Desktop {
    /// akt finds only `tool` on its path, behind a script that logs its runs in `log`.
    fn start(tool: &str) -> Self {
        let sandbox = Sandbox::with_wallet();
        sandbox.set("shop", "pw é\nusername: me");
        sandbox.akt(&["config", "clip-timeout", "0"]).ok();
        let real = sandbox.program("sh", &["-c", "command -v $0", tool]).ok();
        let log = sandbox.path("log");
        sandbox.script(
            tool,
            &format!(
                r#"{} "$@" && echo "$*$PW" >> {}"#,
                real.trim(),
                log.display()
            ),
        );
        let mut server = sandbox
            .program("Xvfb", &["-displayfd", "1", "-nolisten", "tcp", "-noreset"])
            .spawn();
        let mut number = String::new();
        BufReader::new(server.stdout.as_mut().unwrap())
            .read_line(&mut number)
            .unwrap();
        let display = format!(":{}", number.trim().parse::<u32>().unwrap());
        Self {
            sandbox,
            _server: Stopper(server),
            display,
        }
    }

    fn clip(&self, command: &str, arguments: &[&str]) -> Run {
        let run = self
            .sandbox
            .akt(&[command, WALLET, "--passenv", "PW", "--clip"])
            .args(arguments);
        run.env("PW", PASSWORD)
            .env("DISPLAY", &self.display)
            .env("PATH", self.sandbox.path(""))
    }

    fn shell(&self, script: &str) -> Run {
        self.sandbox.sh(script).env("DISPLAY", &self.display)
    }

    fn wait_for(&self, text: &str) {
        wait_until(text, || {
            // X never answers a request that the clipboard's owner left behind when it went.
            self.shell("timeout 2 xclip -selection clipboard -out")
                .outcome()
                .text()
                == text
        });
    }

    fn log(&self) -> String {
        String::from_utf8(self.sandbox.read("log")).unwrap()
    }
}

#[test]
fn get_generate_and_otp_copy_and_print_nothing() {
    if !have(&["Xvfb", "xclip"]) {
        return;
    }
    let desktop = Desktop::start("xclip");
    assert_eq!(desktop.clip("get", &["shop"]).ok(), "");
    desktop.wait_for("pw é");
    desktop.clip("get", &["shop", "--field", "username"]).ok();
    desktop.wait_for("me");
    assert_eq!(desktop.clip("generate", &["new"]).ok(), "");
    desktop.wait_for(&desktop.sandbox.value("new"));
    desktop
        .sandbox
        .on_wallet(
            "otp",
            &["otpauth://hotp/a?secret=GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ"],
        )
        .ok();
    assert_eq!(desktop.clip("otp", &["a"]).ok(), "");
    desktop.wait_for("287082");
    assert!(!desktop.log().contains(PASSWORD));
    // The substitution would never end if the program that serves the clipboard held its pipe.
    desktop
        .shell(&format!(
            "x=$(akt get {WALLET} -p {PASSWORD} --clip shop 3>&1)"
        ))
        .ok();
}

#[test]
fn the_clipboard_is_cleared_only_if_it_is_unchanged() {
    if !have(&["Xvfb", "xclip", "xsel"]) {
        return;
    }
    for tool in ["xclip", "xsel"] {
        let desktop = Desktop::start(tool);
        desktop.clip("get", &["shop"]).ok();
        desktop.wait_for("pw é");
        desktop.sandbox.akt(&["config", "clip-timeout", "1"]).ok();
        assert!(
            desktop
                .clip("get", &["shop"])
                .outcome()
                .stderr
                .contains("cleared in 1 s")
        );
        desktop.wait_for("");

        // The timer itself, in the foreground, so that we know when it has decided.
        desktop
            .shell("printf mine | xclip -selection clipboard >/dev/null 2>&1")
            .ok();
        desktop.wait_for("mine");
        let timer = desktop
            .sandbox
            .akt(&["clear-clipboard", "0"])
            .env("DISPLAY", &desktop.display);
        let digest = <sha2::Sha256 as sha2::Digest>::digest("pw é");
        timer
            .env("PATH", desktop.sandbox.path(""))
            .stdin(digest)
            .ok();
        assert_eq!(
            desktop.shell("xclip -selection clipboard -out").ok(),
            "mine"
        );
    }
}

#[test]
fn without_a_clipboard_nothing_is_stored_or_shown() {
    let sandbox = Sandbox::with_wallet();
    let generate = || {
        sandbox
            .on_wallet("generate", &["new", "--clip"])
            .env("PATH", sandbox.path(""))
    };
    assert!(generate().fails("clipboard").stdout.is_empty());
    generate()
        .env("WAYLAND_DISPLAY", "none")
        .fails("install wl-clipboard");
    assert_eq!(sandbox.on_wallet("list", &[]).ok(), "");
    assert_eq!(sandbox.akt(&["config", "clip-timeout"]).ok(), "45\n");
}

#[test]
fn without_data_control_wl_copy_is_used_and_cleared_through_stand_ins() {
    let sandbox = Sandbox::with_wallet();
    sandbox.akt(&["config", "clip-timeout", "1"]).ok();
    let copy =
        r#"cd "${0%/*}"; if [ "$1" = --clear ]; then mv board cleared; else cat > board; fi"#;
    sandbox.script("wl-copy", copy);
    sandbox.script(
        "wl-paste",
        r#"cat "${0%/*}/board"; [ "$1" = --no-newline ] || echo"#,
    );
    sandbox.script("xclip", "exit 1");
    let path = format!("{}:/usr/bin:/bin", sandbox.path("").display());
    let generate = sandbox
        .on_wallet("generate", &["new", "--clip"])
        .env("PATH", path);
    generate
        .env("WAYLAND_DISPLAY", "none")
        .env("DISPLAY", "none")
        .ok();
    wait_until("the clearing", || sandbox.path("cleared").exists());
    assert_eq!(
        sandbox.read("cleared"),
        sandbox.on_wallet("get", &["-n", "new"]).bytes()
    );
}

/// Ends a server that a test started, and with it the programs that serve its clipboard.
struct Stopper(Child);

impl Drop for Stopper {
    fn drop(&mut self) {
        let _ = kill_process(Pid::from_child(&self.0), Signal::TERM);
        let _ = self.0.wait();
    }
}

#[test]
fn on_wayland_the_value_is_marked_secret_served_from_memory_and_cleared() {
    if !have(&["sway", "wl-paste", "wl-copy", "unshare"]) {
        return;
    }
    let sandbox = Sandbox::with_values(&[("shop", "pw é\nusername: me")]);
    // sway will not run as root, so there it gets a namespace in which it is someone else.
    let as_user = match rustix::process::geteuid().is_root() {
        true => "unshare --map-user=1000 --map-group=1000",
        false => "",
    };
    sandbox.write("sway.conf", "xwayland disable\n");
    let sway = sandbox.sh(&format!("exec {as_user} sway -c sway.conf >sway.log 2>&1"));
    let _sway = Stopper(
        sway.env("WLR_BACKENDS", "headless")
            .env("WLR_RENDERER", "pixman")
            .spawn(),
    );
    wait_until("sway", || sandbox.root().join("run/wayland-1").exists());
    let shell = |script: &str| sandbox.sh(script).env("WAYLAND_DISPLAY", "wayland-1");
    shell("wl-copy before >/dev/null 2>&1").ok();
    // With no program on its path, akt cannot hand the value to one that writes a file.
    let copy = |seconds: &str| {
        sandbox.akt(&["config", "clip-timeout", seconds]).ok();
        let get = sandbox.on_wallet("get", &["-c", "shop"]).env("PATH", "");
        assert_eq!(get.env("WAYLAND_DISPLAY", "wayland-1").ok(), "");
    };
    copy("0");
    assert_eq!(shell("wl-paste -n").ok(), "pw é");
    assert_eq!(
        shell("wl-paste -n -t x-kde-passwordManagerHint").ok(),
        "secret"
    );
    copy("1");
    wait_until("the clearing", || {
        !shell("wl-paste").outcome().status.success()
    });
}
