//! Tab, pressed in the real shells, which are set up as the manual says.

use crate::agent::Agent;
use crate::support::{Sandbox, Terminal, WALLET, have, wait_until, workspace};

const NASTY: &str = "odd: $(touch run) `touch run` 'a' \"b\" !c *\\";

/// A wallet that is the default, with each entry's value different.
fn with_names() -> Sandbox {
    let names = [
        "web/shop",
        "web/social",
        "my bank",
        NASTY,
        "--passcmd=touch run",
        "bell\x07",
    ];
    let sandbox = Sandbox::with_wallet();
    for (number, name) in names.into_iter().enumerate() {
        sandbox
            .on_wallet("set", &["--", name, &format!("value{number}")])
            .ok();
    }
    sandbox
        .akt(&["config", "wallet"])
        .arg(sandbox.path(WALLET))
        .ok();
    sandbox.write("report.txt", "value-of-file");
    sandbox
}

fn installed(sandbox: &Sandbox) {
    let page = std::fs::read_to_string(workspace().join("docs/installing.md")).unwrap();
    let block = page
        .split("```sh\n")
        .find(|block| block.starts_with("akt man-pages"));
    let (script, _) = block.unwrap().split_once("```").unwrap();
    sandbox.program("sh", &["-ec", script]).ok();
}

fn press_tab_in(shell: &str, prelude: &str) {
    if !have(&[shell]) {
        return;
    }
    let sandbox = with_names();
    let _agent = Agent::unlocked(&sandbox);
    installed(&sandbox);
    // Otherwise fish would first read every manual page of the machine.
    sandbox.write("../home/.local/share/fish/generated_completions/none", "");
    let mut terminal = sandbox.program(shell, &["-i"]).on_terminal();
    let run = |terminal: &mut Terminal, keys: &str, output: &str| {
        // Until the line editor is reading, the terminal itself would take the keys.
        wait_until("the prompt", || !terminal.echoes());
        terminal.send(format!("{keys}; printf 'en%s' ded\n"));
        terminal.expect(output).expect("ended");
    };
    run(
        &mut terminal,
        &format!("{prelude}; printf 'go%s' ne"),
        "gone",
    );
    for (keys, output) in [
        ("akt sho\twe\tsh\t", "value0"),
        ("akt get ./w.a\tweb/so\t", "value1"),
        ("akt -k w.akt get --no-new\tmy\t", "value2"),
        ("akt get 'my b\t", "value2"),
        ("akt get od\t", "value3"),
        ("akt get \"od\t", "value3"),
        ("akt get odd:\t", "value3"),
        ("akt get -- --pa\t", "value4"),
        ("akt get web/shop --field pas\t", "value0"),
        ("akt store rep\t; akt get report.txt", "value-of-file"),
    ] {
        run(&mut terminal, keys, output);
    }
    assert!(!sandbox.path("run").exists());
}

#[test]
fn bash_completes() {
    press_tab_in("bash", "source /usr/share/bash-completion/bash_completion");
}

#[test]
fn zsh_completes() {
    press_tab_in("zsh", "true");
}

#[test]
fn fish_completes() {
    press_tab_in("fish", "true");
}

#[test]
fn names_come_only_from_the_agent_and_never_after_a_wait() {
    let sandbox = with_names();
    let offered = |line: &str| sandbox.akt(&["complete", "fish"]).stdin(line).ok();
    assert_eq!(offered("akt get --passcmd 'touch run' "), "names\n");
    assert!(!sandbox.path("run").exists());
    let _agent = Agent::unlocked(&sandbox);
    assert_eq!(
        offered("akt get "),
        format!("names\nmy bank\n{NASTY}\nweb/\n")
    );
    for line in [
        "akt get --no-agent ",
        "akt set web/shop ",
        "akt edit w.akt a ",
    ] {
        assert_eq!(offered(line), "names\n", "{line}");
    }
    for line in [
        "akt import ",
        "akt merge w.akt ",
        "akt extract -o ",
        "akt info ",
        "akt -c ",
    ] {
        assert_eq!(offered(line), "files\n", "{line}");
    }
    assert!(offered("akt config use-").starts_with("words\nuse-agent\t"));
    let writer = keystore_core::Wallet::open(sandbox.path(WALLET), crate::support::PASSWORD);
    assert!(writer.is_ok());
    assert_eq!(offered("akt get "), "names\n");
}
