//! `akt config` and the configuration file.

use crate::support::{Outcome, Sandbox};

const FILE: &str = "../home/.config/akt/akt.properties";

#[test]
fn a_setting_is_set_shown_and_unset() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.akt(&["config", "fill-zero"]).ok(), "no\n");
    assert_eq!(sandbox.akt(&["config", "fill-zero", "yes"]).ok(), "");
    assert_eq!(sandbox.akt(&["config", "fill-zero"]).ok(), "yes\n");
    assert_eq!(sandbox.mode(FILE), 0o600);
    assert_eq!(sandbox.mode("../home/.config/akt"), 0o700);
    sandbox.akt(&["config", "--unset", "fill-zero"]).ok();
    assert_eq!(sandbox.akt(&["config", "fill-zero"]).ok(), "no\n");
    sandbox.akt(&["config", "gpg-decrypt"]).fails("not set");
}

#[test]
fn comments_unknown_lines_and_links_survive_a_change() {
    let sandbox = Sandbox::new();
    sandbox.write("real", b"# caf\xe9\r\nkeys = old\r\nodd line\r\nother=1");
    std::os::unix::fs::symlink("real", sandbox.path("link")).unwrap();
    sandbox.akt(&["-c", "link", "config", "keys", "new"]).ok();
    sandbox.akt(&["-c", "link", "config", "more", "a=b"]).ok();
    let expected = b"# caf\xe9\r\nkeys=new\r\nodd line\r\nother=1\r\nmore=a=b\r\n";
    assert_eq!(sandbox.read("real"), expected);
    assert!(sandbox.path("link").is_symlink());
}

#[test]
fn the_file_reads_the_same_however_it_was_saved() {
    let sandbox = Sandbox::new();
    let utf16 = "\u{feff}keys=/clé\r\n".encode_utf16();
    let texts = [
        "keys=/clé",
        "keys\u{a0}=\u{a0}/clé",
        "\u{feff}keys=/clé\r\n",
        "#keys=/no\r\t keys = /clé \r",
        "keys=/earlier\nkeys=/clé\nkeys-too=/no\n",
    ];
    let utf16 = utf16.flat_map(u16::to_le_bytes).collect();
    for content in texts.map(Vec::from).into_iter().chain([utf16]) {
        sandbox.write(FILE, content);
        assert_eq!(sandbox.akt(&["config", "keys"]).ok(), "/clé\n");
    }
}

#[test]
fn bad_names_and_values_change_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write(FILE, "keys=/k\n");
    let set = |name, value| sandbox.akt(&["config", name, value]);
    set("fill-zero", "maybe").fails("yes or no");
    set("keys", "a\ngpg-decrypt=b").fails("one line");
    set("a=b", "c").fails("only letters");
    set("gpg-decrypt", "gpg 'open").fails("quote");
    assert_eq!(sandbox.read(FILE), b"keys=/k\n");
}

#[test]
fn a_path_that_would_be_misread_is_refused_with_its_line() {
    let sandbox = Sandbox::new();
    for (content, cause) in [
        (&b"\nkeys=/cl\xe9"[..], "UTF-8"),
        (b"\nkeys=\"/a b\"", "quotes"),
    ] {
        sandbox.write(FILE, content);
        let outcome = sandbox.akt(&["config", "keys"]).fails("line 2");
        assert!(outcome.stderr.contains(cause), "{outcome}");
    }
}

#[test]
fn changes_at_once_all_arrive() {
    let sandbox = Sandbox::new();
    let start = |n| sandbox.akt(&["config", &format!("n{n}"), "1"]).spawn();
    for child in (0..8).map(start).collect::<Vec<_>>() {
        assert!(Outcome::of(child).status.success());
    }
    assert_eq!(sandbox.read(FILE).len(), 8 * "n0=1\n".len());
}

#[test]
fn listings_follow_xdg_and_escape_their_fields() {
    let sandbox = Sandbox::new();
    let akt = |arguments: &[&str]| {
        let run = sandbox.akt(&["config"]).args(arguments);
        run.env("XDG_CONFIG_HOME", sandbox.path("a:b")).ok()
    };
    akt(&["gpg-decrypt", "/no/such/gpg 100%"]);
    akt(&["gpg-encrypt", "sh -c true"]);
    assert!(sandbox.path("a:b/akt/akt.properties").is_file());
    assert!(akt(&["--list-dirs"]).contains("/work/a%3ab/akt/keys\n"));
    assert!(akt(&["--list-options"]).contains("\ngpg-decrypt:command::/no/such/gpg 100%25:"));
    let programs = akt(&["--check-programs"]);
    assert!(programs.contains("gpg-decrypt:/no/such/gpg::0\n"));
    assert!(programs.contains("/sh:1\n"));
}

#[test]
fn without_a_home_there_is_no_file_to_change() {
    let sandbox = Sandbox::new();
    let run = sandbox.akt(&["config", "keys", "k"]).env_remove("HOME");
    run.fails("set HOME");
}

#[test]
fn the_listing_reaches_a_terminal() {
    let sandbox = Sandbox::new();
    let mut terminal = sandbox.akt(&["config", "--list-options"]).on_terminal();
    assert!(terminal.expect("fill-zero").ok().contains("keys:path:"));
}
