//! Help and manual pages.

use crate::support::{Sandbox, have};

/// The commands that `akt help` lists.
fn commands(sandbox: &Sandbox) -> Vec<String> {
    let help = sandbox.akt(&["help"]).ok();
    let rows = help.lines().skip_while(|line| *line != "Commands:");
    let rows = rows.take_while(|line| *line != "Options:");
    let names = rows.filter_map(|row| row.strip_prefix("  ")?.split([' ', ',']).next());
    let names: Vec<_> = names.map(Into::into).collect();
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
fn the_help_is_grouped_and_a_command_fits_a_screen() {
    let sandbox = Sandbox::new();
    assert!(
        sandbox
            .akt(&["help"])
            .ok()
            .contains("\nEntries\n  get, show ")
    );
    for command in commands(&sandbox) {
        let help = sandbox.akt(&["-c", "list", &command, "-h"]).ok();
        assert!(help.contains(&format!("Usage: akt {command}")), "{help}");
        assert!(help.lines().count() <= 40, "{help}");
        assert!(
            help.lines().all(|line| line.chars().count() <= 100),
            "{help}"
        );
        assert!(!help.contains("--passsocket"), "{help}");
    }
    assert!(
        sandbox
            .akt(&["help", "ls"])
            .ok()
            .contains("akt help unlocking")
    );
    assert!(
        sandbox
            .akt(&["help", "unlocking"])
            .ok()
            .contains("--passsocket")
    );
}
