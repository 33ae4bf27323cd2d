//! KeePass databases, in and out, against the real KeePassXC and pykeepass.

use serde_json::Value;

use super::{S, field, has_python, import, python, refused, warnings};
use crate::support::{Run, Sandbox, have, noise};

const PASSWORD: &str = "sésame";
const WITH_PASSWORD: [&str; 2] = ["--file-password", PASSWORD];
const ARGON2ID: &str = "9e298b1956db4773b23dfc3ec6f0a1e6";

fn pykeepass(sandbox: &Sandbox, arguments: &[&str]) -> String {
    let script = python(sandbox, include_str!("keepass.py"));
    script.args(arguments).ok()
}

fn show(sandbox: &Sandbox, arguments: &[&str]) -> Value {
    serde_json::from_str(&pykeepass(sandbox, &[&["show"], arguments].concat())).unwrap()
}

fn keepassxc(sandbox: &Sandbox, arguments: &[&str]) -> Run {
    let run = sandbox.program("keepassxc-cli", arguments).arg("--quiet");
    run.stdin(format!("{PASSWORD}\n{PASSWORD}\n"))
}

fn entry(strings: &[(&str, &str)], rest: &str) -> String {
    let strings: String = (strings.iter())
        .map(|(key, value)| format!("<String><Key>{key}</Key><Value>{value}</Value></String>"))
        .collect();
    format!("<Entry>{rest}{strings}</Entry>")
}

fn document(meta: &str, content: &str) -> String {
    format!(
        "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n<KeePassFile><Meta>{meta}</Meta>\n\
         <Root><Group><Name>Top</Name>\n{content}\n</Group></Root></KeePassFile>\n"
    )
}

#[test]
fn every_field_and_attachment_survives_the_round_trip() {
    if !has_python("pykeepass") || !have(&["keepassxc-cli"]) {
        return;
    }
    let sandbox = Sandbox::with_wallet();
    pykeepass(&sandbox, &["make", "in.kdbx", "aes256"]);
    let import = |file| sandbox.on_wallet("import", &[file]).args(WITH_PASSWORD);
    let outcome = import("in.kdbx").outcome();
    assert_eq!(
        outcome.text(),
        "KeePass database: 10 added, 0 replaced, 0 already there\n",
        "{outcome}"
    );
    assert!(outcome.stderr.contains("recycle bin: 1"), "{outcome}");
    assert!(outcome.stderr.contains("keeps no history: 1"), "{outcome}");
    let mail = "Web & <more>/Mail";
    assert_eq!(field(&sandbox, mail, "password"), " p<&>\"'\\ w€ ");
    assert_eq!(field(&sandbox, mail, "expires"), "2031-02-03T04:05:06Z");
    assert_eq!(
        sandbox.value(&format!("{mail}.attachments/note.txt")),
        "text\n"
    );
    assert_eq!(sandbox.on_wallet("otp", &["--code", "Game"]).ok().len(), 6);

    let export = sandbox.on_wallet("export", &["-o", "out.kdbx"]);
    export.args(WITH_PASSWORD).ok();
    assert_eq!(sandbox.mode("out.kdbx"), 0o600);
    let (before, after) = (show(&sandbox, &["in.kdbx"]), show(&sandbox, &["out.kdbx"]));
    assert_eq!(before["entries"].as_object().unwrap().len(), 4);
    assert!(before["entries"] == after["entries"], "{after:.3000}");
    assert_eq!(
        (&after["version"][0], &after["kdf"]),
        (&4.into(), &ARGON2ID.into())
    );

    // KeePassXC reads it, computes our codes, and makes the same of it as of the original.
    let code = || sandbox.on_wallet("otp", &["--code", "Game"]).ok();
    let (early, theirs) = (
        code(),
        keepassxc(&sandbox, &["show", "-t", "out.kdbx", "Game"]).ok(),
    );
    assert!(
        theirs == early || theirs == code(),
        "{theirs} is not {early}"
    );
    let [before, after] = ["in.kdbx", "out.kdbx"].map(|file| {
        keepassxc(&sandbox, &["mkdir", file, "New"]).ok();
        show(&sandbox, &[file])
    });
    assert!(before["entries"] == after["entries"], "{after:.3000}");
    let again = Sandbox::with_wallet();
    let import = again.on_wallet("import", &["-"]).args(WITH_PASSWORD);
    import.stdin(sandbox.read("out.kdbx")).ok();
    assert_eq!(again.names(), sandbox.names());
    for key in ["password", "username", "url", "totp", "Recovery codes"] {
        assert_eq!(field(&again, mail, key), field(&sandbox, mail, key));
    }
}

#[test]
fn each_cipher_opens_and_damage_changes_nothing() {
    if !has_python("pykeepass") {
        return;
    }
    for cipher in ["chacha20", "twofish"] {
        let sandbox = Sandbox::with_wallet();
        pykeepass(&sandbox, &["make", "in.kdbx", cipher]);
        let whole = sandbox.read("in.kdbx");
        let mut flipped = whole.clone();
        flipped[whole.len() / 2] ^= 1;
        // The last 36 bytes are the empty block that says that nothing is missing.
        for damaged in [&flipped, &whole[..whole.len() - 36], &whole[..100]] {
            refused(&sandbox, damaged, &WITH_PASSWORD, "damaged or cut short");
        }
        refused(
            &sandbox,
            &whole,
            &["--file-password", "x"],
            "add --file-key",
        );
        refused(&sandbox, &whole, &[], "nobody to ask; give --file-passfile");
        // Another keyboard spells the accent apart.
        import(&sandbox, &whole, &["--file-password", "se\u{301}same"]);
        assert_eq!(field(&sandbox, "Web & <more>/Mail", "PIN"), " 12");
    }
}

#[test]
fn a_database_of_keepassxc_comes_in_with_its_key_file_and_as_xml() {
    if !have(&["keepassxc-cli"]) {
        return;
    }
    let sandbox = Sandbox::with_wallet();
    let create = [
        "db-create",
        "-p",
        "-t",
        "100",
        "--set-key-file",
        "key",
        "x.kdbx",
    ];
    keepassxc(&sandbox, &create).ok();
    let file = noise(1, 5000);
    sandbox.write("file", &file);
    for step in [
        &["mkdir", "x.kdbx", "Bank"][..],
        &["add", "-p", "-u", "me", "x.kdbx", "Bank/Card"],
        &["attachment-import", "x.kdbx", "Bank/Card", "a.bin", "file"],
        &["add", "-p", "x.kdbx", "Old"],
        &["rm", "x.kdbx", "Old"],
    ] {
        keepassxc(&sandbox, step).args(["-k", "key"]).ok();
    }
    let import = sandbox.on_wallet("import", &["x.kdbx", "--file-key", "key"]);
    import
        .args(["--file-passenv", "PW"])
        .env("PW", PASSWORD)
        .ok();
    assert_eq!(
        sandbox.value("Bank/Card"),
        format!("{PASSWORD}\nusername: me")
    );
    let attachment = sandbox.on_wallet("get", &["-n", "Bank/Card.attachments/a.bin"]);
    assert!(attachment.bytes() == file);
    assert!(!sandbox.names().iter().any(|name| name.contains("Old")));

    let xml = keepassxc(&sandbox, &["export", "-k", "key", "x.kdbx"]).ok();
    assert!(super::import(&sandbox, xml, &[]).starts_with("KeePass XML: 0 added, 0 replaced"));
}

#[test]
fn each_kind_of_key_file_is_the_key_that_keepassxc_takes_it_for() {
    if !have(&["keepassxc-cli"]) {
        return;
    }
    let sandbox = Sandbox::with_wallet();
    // Keys that are there twice must not make the database unreadable.
    sandbox.set(
        "a",
        "1\ntitle: x\ntitle: y\nb\u{1}: 1\nb\u{2}: 2\nURL: u\nPassword: p",
    );
    let xml = |version: &str, data: &str| {
        format!("<KeyFile><Meta><Version>{version}</Version></Meta><Key>{data}</Key></KeyFile>")
    };
    // The hash is the start of the SHA-256 of 32 zeros.
    let second = xml(
        "2.0",
        &format!("<Data Hash=\"66687AAD\">\n{}</Data>", "0000 ".repeat(16)),
    );
    let first = xml("1.00", &format!("<Data>{}A=</Data>", "QUJ".repeat(14)));
    for key in [
        &noise(1, 32),
        "a5".repeat(32).as_bytes(),
        first.as_bytes(),
        second.as_bytes(),
    ] {
        sandbox.write("key", key);
        let options = ["-fo", "k.kdbx", "--file-key", "key", "--file-password", ""];
        sandbox.on_wallet("export", &options).ok();
        let list = keepassxc(&sandbox, &["ls", "--no-password", "-k", "key", "k.kdbx"]);
        assert_eq!(list.ok(), "a\n");
    }
    let database = sandbox.read("k.kdbx");
    import(&sandbox, &database, &["--file-key", "key", "--prefix", "p"]);
    assert_eq!(field(&sandbox, "p/a", "password"), "1");
    sandbox.write("key", second.replace("0000 <", "0001 <"));
    refused(
        &sandbox,
        &database,
        &["--file-key", "key"],
        "the key file is damaged",
    );
}

#[test]
fn passwords_are_asked_for_and_an_export_is_never_plain_by_mistake() {
    let sandbox = Sandbox::with_wallet();
    let value = "{TITLE}\u{1}\nlogin: me\nfree text\nTitle: x\ntotp: steam://AAAA";
    sandbox.on_wallet("set", &["a/b", value]).ok();
    sandbox
        .on_wallet("otp", &[&format!("otpauth://hotp/Bank:me?secret={S}")])
        .ok();
    let in_script = sandbox.on_wallet("export", &["-o", "out.kdbx"]);
    in_script.stdin("the next line\n").fails("--file-passfile");
    assert!(!sandbox.path("out.kdbx").exists());
    let mut export = sandbox
        .on_wallet("export", &["-o", "out.kdbx"])
        .on_terminal();
    export.answer_hidden("New password for the KeePass database", "pw");
    let screen = export.answer_hidden("Repeat", "pw").ok();
    assert!(
        screen.contains("placeholder") && screen.contains("counter-based"),
        "{screen}"
    );

    let other = Sandbox::with_wallet();
    other.write("in", sandbox.read("out.kdbx"));
    let mut import = other.on_wallet("import", &["in"]).on_terminal();
    import
        .answer_hidden("password for the KeePass database 'in'", "pw")
        .ok();
    for (key, expected) in [
        ("password", "{TITLE}\u{1}"),
        ("username", "me"),
        ("notes", "free text"),
        ("other Title", "x"),
    ] {
        assert_eq!(field(&other, "a/b", key), expected);
    }
    assert_eq!(other.on_wallet("otp", &["--code", "Bank"]).ok(), "287082\n");

    sandbox.write("key", "key");
    for (options, message) in [
        (
            &["-o", "x.csv", "--file-password", "pw"][..],
            "only --format kdbx",
        ),
        (&["-o", "x.kdbx", "--file-password", ""], "needs a password"),
        (
            &[
                "-fo",
                "key",
                "--format",
                "kdbx",
                "--file-key",
                "key",
                "--file-password",
                "pw",
            ],
            "what unlocks",
        ),
    ] {
        let outcome = sandbox.on_wallet("export", options).outcome();
        assert!(
            !outcome.status.success() && outcome.stderr.contains(message),
            "{outcome}"
        );
    }
    assert!(!sandbox.path("x.csv").exists() && !sandbox.path("x.kdbx").exists());
}

#[test]
fn earlier_versions_go_into_a_history_that_the_wallet_keeps() {
    let sandbox = Sandbox::with_values(&[("mine", "own")]);
    sandbox.on_wallet("history", &["--keep", "2"]).ok();
    let login = |title, passwords: &[&str], rest: &str| -> String {
        let version = |password: &&str| entry(&[("Title", title), ("Password", password)], rest);
        passwords.iter().map(version).collect()
    };
    let entries = ["mail", "mine"].map(|title| {
        let history = login(title, &["1", "2", "3", "3", "4"], "");
        login(title, &["4"], &format!("<History>{history}</History>"))
    });
    let warned = warnings(&sandbox, document("", &entries.concat()), &["--force"]);
    assert!(
        warned[0].ends_with("has already: 3") && warned[1].ends_with("allows: 1"),
        "{warned:?}"
    );
    let version = |name, number| sandbox.on_wallet("get", &["-n", name, "--version", number]);
    let values = [
        version("mail", "1"),
        version("mail", "2"),
        version("mine", "1"),
    ];
    assert_eq!(values.map(Run::ok), ["3", "2", "own"]);
    assert_eq!(sandbox.value("mail"), "4");
    sandbox.on_wallet("undo", &[]).ok();
    assert_eq!(sandbox.names(), ["mine"]);
    assert_eq!(sandbox.value("mine"), "own");
}

#[test]
fn references_are_resolved_where_that_is_certain() {
    let sandbox = Sandbox::with_wallet();
    let id = "<UUID>q6urq6urq6urq6urq6urqw==</UUID>";
    let by_id = |letter| format!("{{REF:{letter}@I:{}}}", "ab".repeat(16));
    let entries = [
        entry(
            &[
                ("Title", "main"),
                ("UserName", "me"),
                ("Password", "{S:pin}!"),
                ("pin", "12"),
            ],
            id,
        ),
        entry(
            &[
                ("Title", "clone"),
                ("UserName", &by_id('U')),
                ("Password", &by_id('P')),
            ],
            "",
        ),
        entry(
            &[
                ("Title", "titled"),
                ("Password", "a{ref:p@t:clone}"),
                ("Notes", "{PASSWORD}"),
            ],
            "",
        ),
        entry(&[("Title", "loop"), ("Password", "{PASSWORD}")], ""),
        entry(&[("Title", "vague"), ("Password", "{REF:P@T:l}")], ""),
        entry(&[("Title", "plain"), ("Password", "{x}{{URL")], ""),
    ];
    let warned = warnings(&sandbox, document("", &entries.concat()), &[]);
    assert_eq!(warned.len(), 2, "{warned:?}");
    assert!(warned[0].starts_with("'loop': ") && warned[1].starts_with("'vague': "));
    for (name, value) in [
        ("clone", "12!\nusername: me"),
        ("titled", "a12!\nnotes: {PASSWORD}"),
        ("loop", "{PASSWORD}"),
        ("vague", "{REF:P@T:l}"),
        ("plain", "{x}{{URL"),
    ] {
        assert_eq!(sandbox.value(name), value);
    }
}

#[test]
fn every_way_to_keep_a_one_time_secret_gives_an_account() {
    let sandbox = Sandbox::with_wallet();
    let kee_otp = format!("key={S}&amp;size=8&amp;step=60&amp;otpHashMode=Sha256");
    let hex = "31323334353637383930".repeat(2);
    for (title, strings, options) in [
        (
            "a",
            &[("otp", kee_otp.as_str())][..],
            "&algorithm=Sha256&digits=8&period=60",
        ),
        (
            "b",
            &[("TOTP Seed", S), ("TOTP Settings", "45;7")],
            "&digits=7&period=45",
        ),
        (
            "c",
            &[("TOTP Seed", S), ("TOTP Settings", "30;S")],
            "&period=30&digits=5&encoder=steam",
        ),
        (
            "d",
            &[
                ("TimeOtp-Secret-Hex", &hex),
                ("TimeOtp-Algorithm", "HMAC-SHA-512"),
            ],
            "&algorithm=SHA-512",
        ),
        (
            "e",
            &[
                ("HmacOtp-Secret", "12345678901234567890"),
                ("HmacOtp-Counter", "3"),
            ],
            "&counter=3",
        ),
    ] {
        let entry = entry(&[&[("Title", title)], strings].concat(), "");
        assert!(warnings(&sandbox, document("", &entry), &[]).is_empty());
        let uri = sandbox.value(&format!("otpauth.{title}"));
        assert!(
            uri.ends_with(&format!("/{title}?secret={S}&issuer={title}{options}")),
            "{uri}"
        );
    }
}

#[test]
fn attachments_follow_their_login_to_its_numbered_name() {
    let sandbox = Sandbox::with_wallet();
    let twin = |password, file: &str| {
        let binary = format!("<Binary><Key>../f</Key>{file}</Binary>");
        entry(&[("Title", "twin"), ("Password", password)], &binary)
    };
    let twins = [
        twin("1", "<Value Ref=\"7\"/>"),
        twin("2", "<Value>dHdv</Value>"),
        twin("3", "<Value Ref=\"8\"/>"),
    ];
    let group = format!(
        "<Group>{}<Notes>ours</Notes><Name>g</Name></Group>",
        twins.concat()
    );
    let xml = document(
        "<Binaries><Binary ID=\"7\">b25l</Binary></Binaries>",
        &group,
    );
    let warned = warnings(&sandbox, &xml, &["--prefix", "p"]);
    assert!(
        warned[0].contains("'../f' is not in this file"),
        "{warned:?}"
    );
    assert_eq!(sandbox.value("p/g/twin.attachments/.._f"), "one");
    assert_eq!(sandbox.value("p/g/twin (2).attachments/.._f"), "two");
    assert_eq!(field(&sandbox, "p/g/Group notes", "notes"), "ours");
    assert!(import(&sandbox, &xml, &["--prefix", "p"]).contains(" 0 added"));
    sandbox.on_wallet("extract", &["p"]).ok();
    assert_eq!(sandbox.read("p/g/twin.attachments/.._f"), b"one");
}

#[test]
fn xml_reads_the_same_however_it_is_saved() {
    let strings = [
        ("Title", "Café"),
        ("Password", "&#8364;<![CDATA[<]]>"),
        ("Notes", "a\nb"),
    ];
    let xml = document("", &entry(&strings, ""));
    let sandbox = Sandbox::with_wallet();
    super::assert_same_in_every_encoding(&sandbox, &xml);
    assert_eq!(sandbox.value("Café"), "€<\nnotes: a\n  b");
    let (head, tail) = xml.split_once("Café").unwrap();
    let head = head.replace("utf-8", "windows-1251");
    let russian = [head.as_bytes(), b"\xcf\xf0", tail.as_bytes()];
    assert!(warnings(&sandbox, russian.concat(), &[]).is_empty());
    assert_eq!(field(&sandbox, "Пр", "password"), "€<");
}

#[test]
fn doubtful_or_hostile_xml_is_refused() {
    let sandbox = Sandbox::with_wallet();
    let with = |value: &str| document("", &entry(&[("Title", "t"), ("Password", value)], ""));
    let doubled: String = (0..9)
        .map(|n| {
            let many = format!("{{REF:P@T:t{}}}", n + 1).repeat(20);
            entry(&[("Title", &format!("t{n}")), ("Password", &many)], "")
        })
        .collect();
    let entities = "<!DOCTYPE x [<!ENTITY e SYSTEM \"input\">]><KeePassFile>";
    for (xml, message) in [
        (
            with("&e;").replace("<KeePassFile>", entities),
            "expands no entities",
        ),
        (
            with("&hunter2;"),
            "line 4: an entity is not one of XML's own",
        ),
        (with("a<hunter2>b"), "an element inside a value"),
        (with("a&hunter2"), "not valid XML"),
        (
            with("hunter2").replace("<Value>h", "<Value Protected=\"True\">h"),
            "import the .kdbx",
        ),
        (with("hunter2").replace("</KeePassFile>", ""), "cut short"),
        (with("hunter2").repeat(2), "a second document"),
        (
            document("", &"<Group>".repeat(100_000)),
            "more than 128 levels deep",
        ),
        (
            document(&"<a>".repeat(100_000), ""),
            "more than 128 levels deep",
        ),
        (
            document("", &(doubled + &entry(&[("Title", "t9")], ""))),
            "references expand",
        ),
    ] {
        refused(&sandbox, xml, &[], message);
    }
}

#[test]
fn an_attachment_that_is_repeated_without_end_is_refused() {
    let sandbox = Sandbox::with_wallet();
    let pool = format!(
        "<Binaries><Binary ID=\"0\">{}</Binary></Binaries>",
        "A".repeat(1 << 20)
    );
    let many = "<Binary><Key>f</Key><Value Ref=\"0\"/></Binary>".repeat(5000);
    refused(
        &sandbox,
        document(&pool, &entry(&[], &many)),
        &[],
        "repeat so much",
    );
}

#[test]
fn a_greedy_database_is_refused_before_its_password_is_asked_for() {
    let sandbox = Sandbox::with_wallet();
    let sized = |bytes: &[u8]| [&(bytes.len() as u32).to_le_bytes(), bytes].concat();
    let uuid = |hex| u128::from_str_radix(hex, 16).unwrap().to_be_bytes();
    let database = |kdf, numbers: &[(&str, u64)]| {
        let mut settings = [&[0, 1, 0x42], &sized(b"$UUID")[..], &sized(&uuid(kdf))].concat();
        settings.extend([&[0x42], &sized(b"S")[..], &sized(&[0; 32])].concat());
        for (name, number) in [("V", 0x13), ("P", 1)].iter().chain(numbers) {
            settings.extend(
                [
                    &[5],
                    &sized(name.as_bytes())[..],
                    &sized(&number.to_le_bytes()),
                ]
                .concat(),
            );
        }
        settings.push(0);
        let mut file = b"\x03\xd9\xa2\x9a\x67\xfb\x4b\xb5\0\0\x04\0".to_vec();
        let aes = uuid("31c1f2e6bf714350be5805216afc5aff");
        for (id, value) in [
            (2, &aes[..]),
            (4, &[0; 32]),
            (7, &[0; 16]),
            (11, &settings),
            (0, &[]),
        ] {
            file.push(id);
            file.extend(sized(value));
        }
        file.extend(<sha2::Sha256 as sha2::Digest>::digest(&file));
        [file, vec![0; 68]].concat()
    };
    let aes = "c9d9f39a628a4460bf740d08c18a4fea";
    let large = database(ARGON2ID, &[("M", 2 << 30), ("I", 1)]);
    refused(
        &sandbox,
        &large,
        &[],
        "2048 MiB of memory, and the limit is 1024; if you trust the file, add --file-kdf-limit 2",
    );
    refused(
        &sandbox,
        &large,
        &["--file-kdf-limit", "2"],
        "nobody to ask",
    );
    let long = database(ARGON2ID, &[("M", 1 << 20), ("I", u64::MAX)]);
    refused(&sandbox, long, &[], "in all its passes");
    refused(
        &sandbox,
        database(aes, &[("R", 1 << 40)]),
        &[],
        "rounds of AES",
    );
}

#[test]
fn a_database_that_unpacks_hugely_is_refused() {
    if !has_python("pykeepass") {
        return;
    }
    let sandbox = Sandbox::with_wallet();
    let script = "import pykeepass\n\
        database = pykeepass.create_database('bomb', 'pw')\n\
        database.add_binary(bytes(90 << 20))\n\
        database.save()";
    python(&sandbox, script).ok();
    let options = ["--file-password", "pw"];
    refused(
        &sandbox,
        sandbox.read("bomb"),
        &options,
        "unpacks to more than",
    );
}

#[test]
fn a_text_that_is_no_login_comes_back_exactly() {
    let texts = [
        (
            "key",
            "key",
            "-----BEGIN KEY-----\nProc-Type: 4\n\nAAAA\n-----END KEY-----\n",
        ),
        (
            "list",
            "list.attachments/original.txt",
            "k1\nfe80::1\nAB:CD:EF\nlast:",
        ),
        (
            "json",
            "json.attachments/original.txt",
            "{\n  \"a\": [\n    1\n  ]\n}",
        ),
    ];
    let sandbox = Sandbox::with_wallet();
    for (name, _, text) in texts {
        sandbox.on_wallet("store", &["--", name]).stdin(text).ok();
    }
    let export = |options: &[&str]| {
        sandbox
            .on_wallet("export", &["-o", "out.kdbx"])
            .args(options)
    };
    export(&["--file-password", "x", "--file-key", crate::support::WALLET])
        .fails("cannot be a key file");
    export(&["--file-passenv", "E", "--file-key", "key"])
        .env("E", "")
        .fails("empty");
    assert!(export(&["--file-password", "x"]).outcome().status.success());
    sandbox.on("new.akt", "create", &["-c", "1"]).ok();
    sandbox
        .on("new.akt", "import", &["out.kdbx", "--file-password", "x"])
        .outcome();
    for (_, name, text) in texts {
        assert_eq!(sandbox.on("new.akt", "get", &["-n", name]).ok(), text);
    }
}
