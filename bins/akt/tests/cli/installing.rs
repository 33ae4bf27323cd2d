//! Help, manual pages and completions.

use crate::support::{Sandbox, have};

/// The commands that `akt help` lists.
fn commands(sandbox: &Sandbox) -> Vec<String> {
    let help = sandbox.akt(&["help"]).ok();
    let rows = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = rows.map_while(|row| row.split_whitespace().next());
    let names: Vec<_> = names
        .filter(|&name| name != "help")
        .map(Into::into)
        .collect();
    assert!(names.contains(&"config".into()), "{help}");
    names
}

#[test]
fn every_command_has_help_with_an_example_and_a_manual_page() {
    let sandbox = Sandbox::new();
    sandbox.akt(&["man-pages", "man1"]).ok();
    for command in commands(&sandbox) {
        let help = sandbox.akt(&["help", &command]).ok();
        let (_, examples) = help.split_once("\nExample").expect(&command);
        assert!(examples.contains(&format!("akt {command}")), "{help}");
        assert_eq!(help, sandbox.akt(&[&command, "--help"]).ok());
        let page = String::from_utf8(sandbox.read(format!("man1/akt-{command}.1"))).unwrap();
        assert!(page.contains(".SH EXAMPLES"), "{page}");
    }
}

#[test]
fn groff_sets_the_pages_without_a_warning() {
    if !have(&["groff"]) {
        return;
    }
    let sandbox = Sandbox::new();
    sandbox.akt(&["man-pages", "."]).ok();
    let typeset = "groff -k -man -ww -Tutf8 -P-cbou *.1";
    let outcome = sandbox.sh(typeset).outcome();
    assert_eq!(outcome.stderr, "");
    assert!(outcome.text().contains("  akt config fill-zero yes\n"));
}

#[test]
fn the_shells_complete_commands_and_options() {
    if !have(&["bash", "zsh", "fish"]) {
        return;
    }
    let sandbox = Sandbox::new();
    for (shell, file) in [("bash", "bash"), ("zsh", "_akt"), ("fish", "fish")] {
        sandbox.write(file, sandbox.akt(&["completions", shell]).ok());
    }
    let bash = "source ./bash; COMP_WORDS=(akt conf); COMP_CWORD=1; _akt akt conf akt
        echo ${COMPREPLY[@]}";
    assert_eq!(sandbox.program("bash", &["-c", bash]).ok(), "config\n");
    let fish = "source ./fish; complete -C 'akt config --list-d'";
    let offered = sandbox.program("fish", &["-Nc", fish]).ok();
    assert!(offered.starts_with("--list-dirs\t"), "{offered}");
    let zsh =
        "zsh -n _akt; fpath=($PWD $fpath); autoload compinit; compinit -uD; echo $_comps[akt]";
    assert_eq!(sandbox.program("zsh", &["-efc", zsh]).ok(), "_akt\n");
}
