//! One-time codes.

use crate::support::{Outcome, Sandbox, have};

const S: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";
/// RFC 4226, from counter 0.
const HOTP: [&str; 6] = ["755224", "287082", "359152", "969429", "338314", "254676"];

fn add(sandbox: &Sandbox, uri: &str) -> String {
    sandbox
        .on_wallet("otp", &[&format!("otpauth://{uri}")])
        .ok()
}

/// The step may end while akt runs, so oathtool is asked before and after.
fn assert_agrees(sandbox: &Sandbox, name: &str, oathtool: &[&str]) {
    let expected = || {
        sandbox
            .program("oathtool", oathtool)
            .args(["--base32", S])
            .ok()
    };
    let (before, code, after) = (
        expected(),
        sandbox.on_wallet("otp", &["--code", name]).ok(),
        expected(),
    );
    assert!(
        code == before || code == after,
        "{name}: {code} is neither {before} nor {after}"
    );
}

#[test]
fn codes_agree_with_oathtool() {
    if !have(&["oathtool"]) {
        return;
    }
    let sandbox = Sandbox::with_wallet();
    let spaced = "gezd gnbv gy3t qojq gezd gnbv gy3t qojq";
    for (name, query, oathtool) in [
        ("plain", S.to_owned(), &["--totp"][..]),
        ("spaced", spaced.to_owned(), &["--totp"]),
        ("padded", format!("{S}%3D%3D"), &["--totp"]),
        (
            "sha256",
            format!("{S}&algorithm=SHA256&digits=7"),
            &["--totp=sha256", "-d7"],
        ),
        (
            "sha512",
            format!("{S}&algorithm=sha512&digits=8&period=60"),
            &["--totp=sha512", "-d8", "-s60"],
        ),
    ] {
        add(&sandbox, &format!("totp/{name}?secret={query}"));
        assert_agrees(&sandbox, name, oathtool);
    }
}

#[test]
fn accounts_are_stored_and_shown_as_the_ada_tool_does() {
    let sandbox = Sandbox::with_wallet();
    let uri = format!("totp/Example:alice?secret={S}&issuer=Example");
    let code = add(&sandbox, &uri);
    assert!(
        code.strip_prefix("Code: ")
            .unwrap()
            .trim()
            .parse::<u32>()
            .is_ok()
            && code.len() == 13
    );
    assert_eq!(
        sandbox.on_wallet("get", &["otpauth.Example:alice"]).ok(),
        format!("otpauth://{uri}\n")
    );
    add(&sandbox, &format!("totp/Example:bob?secret={S}"));
    assert_eq!(
        sandbox.on_wallet("otp", &[]).ok(),
        "Example:alice\nExample:bob\n"
    );
    let digitless = |name| {
        sandbox
            .on_wallet("otp", &[name])
            .ok()
            .replace(|c: char| c.is_ascii_digit(), "#")
    };
    assert_eq!(
        digitless("Example"),
        "Example:alice: code: ######\nExample:bob: code: ######\n"
    );
    assert_eq!(digitless("BOB"), "Example:bob: code: ######\n");
    sandbox
        .on_wallet("otp", &["--code", "Example"])
        .fails("2 accounts match");
    sandbox
        .on_wallet("otp", &["carol"])
        .fails("no otpauth matching account 'carol'");

    sandbox.copy_fixtures();
    let old = sandbox
        .akt(&["otp", "basic.akt", "-p", "correct horse", "alice"])
        .ok();
    assert!(old.starts_with("Example:alice: code: "), "{old}");
}

#[test]
fn odd_labels_are_accepted_and_the_issuer_parameter_wins() {
    let sandbox = Sandbox::with_wallet();
    add(
        &sandbox,
        &format!("totp/A:%20B:me x?secret={S}&issuer=A%3A+B"),
    );
    add(&sandbox, &format!("totp/Old:you?secret={S}&issuer=New"));
    add(&sandbox, &format!("totp/her?secret={S}&issuer=Bare"));
    for (name, label) in [
        ("A: B", "A:%20B:me x"),
        ("me x", "A:%20B:me x"),
        ("New", "Old:you"),
        ("Bare", "her"),
    ] {
        let shown = sandbox.on_wallet("otp", &[name]).ok();
        assert!(
            shown.starts_with(&format!("{label}: code: ")) && shown.lines().count() == 1,
            "{shown}"
        );
    }
}

#[test]
fn a_counter_never_gives_a_code_twice() {
    let sandbox = Sandbox::with_wallet();
    let uri = format!("hotp/Bank:me?secret={S}&counter=0");
    assert_eq!(add(&sandbox, &uri), format!("Code: {}\n", HOTP[0]));
    assert_eq!(
        sandbox.on_wallet("otp", &["Bank"]).ok(),
        format!("Bank:me: code: {}\n", HOTP[1])
    );
    let racers: Vec<_> = (2..6)
        .map(|_| sandbox.on_wallet("otp", &["--code", "me"]).spawn())
        .collect();
    let mut codes: Vec<_> = racers
        .into_iter()
        .map(|racer| Outcome::of(racer).text().trim().to_owned())
        .collect();
    let mut expected = HOTP[2..].to_vec();
    codes.sort();
    expected.sort();
    assert_eq!(codes, expected);
    sandbox
        .on_wallet("otp", &[&format!("otpauth://{uri}")])
        .fails("exists already");
}

#[test]
fn an_authenticator_export_gives_an_entry_for_each_account() {
    let sandbox = Sandbox::with_wallet();
    let export = "otpauth-migration://offline?data=CkAKFDEyMzQ1Njc4OTAxMjM0NTY3ODkwEhlFeGFtcGxlOmFsaW\
        NlQGV4YW1wbGUub3JnGgdFeGFtcGxlIAEoATACCikKFDEyMzQ1Njc4OTAxMjM0NTY3ODkwEgNib2IaBE\
        JhbmsgASgBMAE4ARABGAEgAA%3D%3D";
    let shown = sandbox.on_wallet("otp", &[export]).ok();
    assert!(
        shown.ends_with(&format!("Bank:bob: code: {}\n", HOTP[2])),
        "{shown}"
    );
    assert_eq!(
        sandbox.on_wallet("otp", &[]).ok(),
        "Bank:bob\nExample:alice@example.org\n"
    );
    assert_eq!(
        sandbox
            .on_wallet("get", &["otpauth.Example:alice@example.org"])
            .ok(),
        format!("otpauth://totp/Example:alice@example.org?secret={S}&issuer=Example\n")
    );
    sandbox
        .on_wallet("otp", &[&export[..80]])
        .fails("cut short");
}

#[test]
fn replacing_and_removing_need_a_clear_wish() {
    let sandbox = Sandbox::with_wallet();
    for label in ["A:x", "A:y", "A:z"] {
        add(&sandbox, &format!("totp/{label}?secret={S}"));
    }
    let stored = || sandbox.on_wallet("get", &["-n", "otpauth.A:x"]).ok();
    let [second, third] =
        ["AAAA", "BBBB"].map(|secret| format!("otpauth://totp/A:x?secret={secret}"));
    sandbox.on_wallet("otp", &[&second]).fails("--force");
    let (status, _) = sandbox
        .on_wallet("otp", &[&second])
        .on_terminal()
        .expect("Replace")
        .send("n\n")
        .finish();
    assert!(!status.success() && stored().ends_with(S));
    sandbox
        .on_wallet("otp", &[&second])
        .on_terminal()
        .expect("Replace")
        .send("y\n")
        .ok();
    assert_eq!(stored(), second);
    sandbox.on_wallet("otp", &["-f", &third]).ok();
    assert_eq!(stored(), third);

    sandbox
        .on_wallet("otp", &["-r", "A"])
        .fails("3 accounts match");
    sandbox.on_wallet("otp", &["--remove", "y"]).ok();
    assert_eq!(sandbox.on_wallet("otp", &[]).ok(), "A:x\nA:z\n");
    sandbox.on_wallet("otp", &["-r", "-f", "A"]).ok();
    assert_eq!(sandbox.on_wallet("otp", &[]).ok(), "");
}

#[test]
fn an_account_can_be_typed_or_piped_in() {
    let sandbox = Sandbox::with_wallet();
    let mut terminal = sandbox.on_wallet("otp", &["-i"]).on_terminal();
    terminal
        .expect("Account")
        .send("A & B:me\n")
        .answer_hidden("Secret key", S);
    let screen = terminal.expect("digits").send("8\n").ok();
    assert!(screen.contains("Code: ") && !screen.contains(S), "{screen}");
    assert_eq!(sandbox.on_wallet("otp", &["--code", "A & B"]).ok().len(), 9);
    let piped = sandbox
        .on_wallet("otp", &["-i"])
        .stdin(format!("\notpauth://hotp/b?secret={S}\n"));
    assert_eq!(piped.ok(), format!("Code: {}\n", HOTP[0]));
}

#[test]
fn a_bad_uri_is_neither_stored_nor_repeated() {
    let sandbox = Sandbox::with_wallet();
    for uri in [
        format!("otpauth://totp/a?secret={S}!"),
        format!("otpath://totp/a?secret={S}"),
    ] {
        let outcome = sandbox
            .on_wallet("otp", &[&uri])
            .fails("invalid otpauth URI");
        assert!(!outcome.stderr.contains(S));
    }
    assert_eq!(sandbox.on_wallet("list", &[]).ok(), "");
}

#[test]
fn importing_an_account_again_does_not_turn_its_counter_back() {
    let sandbox = Sandbox::with_wallet();
    for expected in &HOTP[..2] {
        let import = sandbox.on_wallet("import", &["-", "--force"]);
        import
            .stdin(format!("otpauth://hotp/a?secret={S}&counter=0\n"))
            .ok();
        assert_eq!(
            sandbox.on_wallet("otp", &["--code", "a"]).ok().trim(),
            *expected
        );
    }
}

/// Google Authenticator's export of these accounts: each a name, and its further fields.
fn migration(accounts: &[(&str, &[u8])]) -> String {
    let mut payload = Vec::new();
    for (name, rest) in accounts {
        let secret = b"\x0a\x1412345678901234567890\x12";
        let account = [secret, &[name.len() as u8][..], name.as_bytes(), rest].concat();
        payload.extend([&[0x0a, account.len() as u8], &account[..]].concat());
    }
    let data = Sandbox::new().program("base64", &[]).stdin(payload).ok();
    format!(
        "otpauth-migration://offline?data={}",
        data.replace('\n', "")
    )
}

#[test]
fn an_account_that_gives_no_codes_is_kept_and_stops_no_other() {
    let export = migration(&[("old", b"\x20\x04"), ("bank", b"\x30\x01\x38\x05")]);
    let list = format!(
        "# mine\notpauth://totp/old?secret={S}&algorithm=MD5\notpauth://hotp/bank?secret={S}&counter=6\n"
    );
    for (command, operand, input) in [
        ("otp", &*export, ""),
        ("import", "-", &export),
        ("import", "-", &list),
    ] {
        let sandbox = Sandbox::with_wallet();
        let mut outcome = sandbox
            .on_wallet(command, &[operand])
            .stdin(input)
            .outcome();
        assert!(outcome.status.success(), "{outcome}");
        assert!(
            outcome
                .stderr
                .contains("kept as text in 'unusable-otp/old'"),
            "{outcome}"
        );
        assert!(!outcome.stderr.contains(S), "{outcome}");
        assert_eq!(
            sandbox.on_wallet("get", &["unusable-otp/old"]).ok(),
            format!("otpauth://totp/old?secret={S}&algorithm=MD5\n")
        );
        if command == "import" {
            outcome = sandbox.on_wallet("otp", &["bank"]).outcome();
        }
        // The export has counter 5, whose code was used.
        assert!(outcome.text().ends_with(": 287922\n"), "{outcome}");
    }
}

#[test]
fn steam_accounts_give_five_characters() {
    let sandbox = Sandbox::with_wallet();
    for (uri, name) in [
        (format!("steam://{S}"), "Steam"),
        (format!("otpauth://steam/Game:me?secret={S}"), "Game"),
    ] {
        sandbox.on_wallet("otp", &[&uri]).ok();
        let code = sandbox.on_wallet("otp", &["--code", name]).ok();
        let is_steams = |letter| "23456789BCDFGHJKMNPQRTVWXY\n".contains(letter);
        assert!(code.len() == 6 && code.chars().all(is_steams), "{code}");
    }
}

#[test]
fn no_error_repeats_what_may_be_a_secret() {
    let sandbox = Sandbox::with_wallet();
    let uri = format!("steam://{S}");
    let mut runs = vec![
        sandbox.akt(&["otp", &uri]),
        sandbox.on_wallet("import", &[&uri]),
    ];
    for operand in [
        "steam://GEZD!",
        "stem://GEZD",
        "gezd gnbv gy3t qojq",
        "Site:gezd-gnbv-gy3t-qojq",
        "GEZDGNBV",
        "key=GEZD&step=30",
        "otpauth://GEZD/a?secret=AAAA",
    ] {
        runs.push(sandbox.on_wallet("otp", &[operand]));
        runs.push(sandbox.on_wallet("otp", &["--remove", operand]));
    }
    for outcome in runs.into_iter().map(|run| run.outcome()) {
        let is_quiet = !outcome.stderr.to_uppercase().contains("GEZD");
        assert!(!outcome.status.success() && is_quiet, "{outcome}");
    }
}

#[test]
fn a_terminal_gets_labels_decoded_and_a_script_as_they_are_stored() {
    let sandbox = Sandbox::with_wallet();
    add(&sandbox, &format!("totp/A%3A%20B%3Akim?secret={S}"));
    add(&sandbox, &format!("totp/%1B[2J?secret={S}"));
    assert_eq!(
        sandbox.on_wallet("otp", &[]).ok(),
        "%1B[2J\nA%3A%20B%3Akim\n"
    );
    let screen = sandbox.on_wallet("otp", &[]).on_terminal().ok();
    assert!(
        screen.contains("A: B:kim") && screen.contains(r"\x1b[2J"),
        "{screen}"
    );
    let shown = sandbox.on_wallet("otp", &["A: B:kim"]).on_terminal().ok();
    assert!(shown.starts_with("A: B:kim: code: "), "{shown}");
}
