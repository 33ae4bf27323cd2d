//! Fields, searching, auditing and passphrases.

use crate::support::{Sandbox, WALLET};

const SHOP: &str = "hunter2\nLogin: Alice\nemail: a@example.org\nurl: https://Straße.example\npin: 4711\nsee the drawer\n";

#[test]
fn one_field_changes_and_the_rest_stays() {
    let sandbox = Sandbox::with_values(&[("shop", SHOP), ("mail", "pw\nemail: e\nfree")]);
    let set = |name, key, value| sandbox.on_wallet("set", &[name, "--field", key, value]);
    set("shop", "username", "bob").ok();
    set("shop", "password", "new").ok();
    set("shop", "PIN", "").ok();
    let expected = SHOP
        .replace("hunter2", "new")
        .replace("Alice", "bob")
        .replace("pin: 4711\n", "");
    assert_eq!(sandbox.value("shop"), expected);
    set("mail", "username", "u").ok();
    set("mail", "notes", "1\nurl: 2").ok();
    assert_eq!(
        sandbox.value("mail"),
        "pw\nemail: e\nfree\nusername: u\nnotes: 1\n  url: 2"
    );
    sandbox
        .on_wallet("set", &["new", "--field", "url"])
        .stdin("x\n")
        .ok();
    assert_eq!(sandbox.value("new"), "\nurl: x");

    set("shop", "a: b", "c").fails("colon");
    set("missing", "url", "").fails("not found");
    sandbox
        .on_wallet("store", &["--", "raw"])
        .stdin([0xff])
        .ok();
    set("raw", "url", "x").fails("not a login");
}

#[test]
fn the_prompt_says_what_it_replaces_and_m_takes_several_lines() {
    let sandbox = Sandbox::with_values(&[("shop", SHOP)]);
    let mut field = sandbox
        .on_wallet("set", &["shop", "--field", "url"])
        .on_terminal();
    field
        .answer_hidden("url in 'shop' (replaces the present one)", "x")
        .ok();
    let mut whole = sandbox.on_wallet("set", &["-m", "shop"]).on_terminal();
    whole.expect("replaces its password and also its notes, other lines, url, username;");
    let screen = whole.expect("Ctrl-D").send("one\nurl: two\n\x04").ok();
    assert!(
        !screen.contains("pin") && !screen.contains("hunter2"),
        "{screen}"
    );
    assert_eq!(sandbox.value("shop"), "one\nurl: two");
}

#[test]
fn search_looks_everywhere_but_in_secrets() {
    let sandbox = Sandbox::with_values(&[
        ("shop", SHOP),
        (
            "alice\x1b",
            "\npassword: long\n  hunter2\ntotp: hunter2\nother password: hunter2\nother url: alice",
        ),
    ]);
    sandbox
        .on_wallet("set", &["key"])
        .stdin("-----BEGIN KEY-----\nhunter2")
        .ok();
    let search = |text| sandbox.on_wallet("search", &[text]).ok();
    assert_eq!(search("aLiCe"), "alice\\x1b\tname, url\nshop\tusername\n");
    assert_eq!(search("STRASSE"), "shop\turl\n");
    assert_eq!(search("drawer"), "shop\tnotes\n");
    assert_eq!(search("hunter2") + &search("4711"), "");
}

#[cfg(feature = "words")]
#[test]
fn generate_makes_a_passphrase_and_the_wallet() {
    let sandbox = Sandbox::new();
    let generate = |name| sandbox.on_wallet("generate", &[name, "--words", "8"]);
    let first = generate("a")
        .args(["--create", "--counter-range", "1"])
        .ok();
    assert_eq!(first.trim(), sandbox.value("a"));
    let words: Vec<_> = first.trim().split('-').collect();
    // Four words of the list have a hyphen of their own.
    assert!((8..=16).contains(&words.len()), "{first}");
    assert!(
        words.concat().bytes().all(|byte| byte.is_ascii_lowercase()),
        "{first}"
    );
    assert_ne!(generate("b").ok(), first);
    generate("c")
        .args(["--length", "3"])
        .fails("cannot be used with");
}

#[cfg(feature = "audit")]
#[test]
fn audit_names_weak_reused_old_and_breached_passwords() {
    use keystore_core::{Kind, Metadata, Wallet};

    const SHARED: &str = "Zq8#vT2!pLw9^rXe";
    let sandbox = Sandbox::with_values(&[
        ("bank", SHARED),
        ("mail", &format!("{SHARED}\nusername: me")),
        ("own-name", "Xylophanta77\nusername: xylophanta77"),
        ("shop", "password"),
        ("otpauth.a", "otpauth://totp/a?secret=AAAAAAAA"),
        ("otpauth.b", "otpauth://totp/a?secret=AAAAAAAA"),
    ]);
    let mut wallet = Wallet::open(sandbox.path(WALLET), crate::support::PASSWORD).unwrap();
    let mut transaction = wallet.transaction().unwrap();
    let long_ago = Metadata::new(Kind::String).times(1, 1);
    transaction
        .put("attic", long_ago, &b"u7$Kd0(mWq3&Yb"[..])
        .unwrap();
    transaction.commit().unwrap();
    drop(wallet);

    // The SHA-1 of "password", first, last, alone and among others.
    let hit = "5BAA61E4C9B93F3F0682250B6CF8331B7EE68FD8:42".to_owned();
    let lines = |range: std::ops::Range<u32>| range.map(|n| format!("{n:04X}{:036}:{n}", 0));
    let audit = |options: &[&str]| sandbox.on_wallet("audit", options);
    for (below, above, end) in [(0, 0, ""), (0, 900, "\r\n"), (900, 0, ""), (333, 777, "\n")] {
        let all = lines(0..below)
            .chain([hit.clone()])
            .chain(lines(0x6000..0x6000 + above));
        let separator = if end.is_empty() { "\n" } else { end };
        sandbox.write("pwned", all.collect::<Vec<_>>().join(separator) + end);
        let text = audit(&["--pwned", "pwned"]).ok();
        let (head, tail) = text.split_once("old      attic (").unwrap();
        let expected = "breached shop (seen 42 times)\nweak     own-name\nweak     shop\nreused   bank, mail\n";
        assert_eq!(head, expected);
        assert!(
            tail.ends_with("\n5 checked: 1 breached, 2 weak, 1 reused, 1 old\n"),
            "{tail}"
        );
    }
    let text = audit(&["--json"]).ok();
    let json: serde_json::Value = serde_json::from_str(&text).unwrap();
    assert_eq!(
        json["reused"],
        serde_json::json!([[{"name": "bank"}, {"name": "mail"}]])
    );
    assert!(
        json["breached"].is_null() && !text.contains(SHARED),
        "{text}"
    );

    sandbox.write("pwned", lines(0..900).rev().collect::<Vec<_>>().join("\n"));
    audit(&["--pwned", "pwned"]).fails("not sorted");
    sandbox.write("pwned", "8846F7EAEE8FB117AD06BDD830B7586C:1\n");
    audit(&["--pwned", "pwned"]).fails("SHA-1");
}

#[test]
fn otp_gives_the_code_of_a_login_and_never_repeats_a_counted_one() {
    const HOTP: &str = "otpauth://hotp/x?secret=GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ&counter=5";
    let sandbox = Sandbox::with_values(&[
        // Its period is so long that the counter is still 0.
        (
            "timed",
            "pw\ntotp: otpauth://totp/?secret=GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ&period=4000000000",
        ),
        ("bare", "pw\nOTP: gezd gnbv gy3t qojq"),
        ("field", &format!("pw\ntotp: {HOTP}\nurl: u")),
        ("pass-otp", &format!("pw\n{HOTP}")),
        ("none", "pw"),
        ("bad", "pw\ntotp: hunter1"),
    ]);
    let code = |name| sandbox.on_wallet("otp", &[name, "--code"]);
    assert_eq!(
        sandbox.on_wallet("otp", &["timed"]).ok(),
        "timed: code: 755224\n"
    );
    assert_eq!(code("bare").ok().trim().len(), 6);
    assert_eq!(code("field").ok() + &code("field").ok(), "254676\n287922\n");
    assert!(sandbox.value("field").ends_with("counter=7\nurl: u"));
    assert_eq!(
        code("pass-otp").ok() + &code("pass-otp").ok(),
        "287922\n162583\n"
    );
    // With an account for the same secret, the two share one counter.
    sandbox.set("otpauth.x", HOTP);
    assert_eq!(
        code("field").ok() + &code("x").ok() + &code("field").ok(),
        "162583\n399871\n520489\n"
    );
    code("none").fails("no one-time secret");
    assert!(
        !code("bad")
            .fails("gives no codes")
            .stderr
            .contains("hunter1")
    );
}
