//! Moving in from other password managers.

mod json;
#[cfg(feature = "kdbx")]
mod keepass;
mod tables;

use crate::support::{Run, Sandbox, WALLET, have, skip};

const S: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";

fn import(sandbox: &Sandbox, content: impl AsRef<[u8]>, options: &[&str]) -> String {
    sandbox.write("input", content);
    sandbox.on_wallet("import", &["input"]).args(options).ok()
}

fn field(sandbox: &Sandbox, name: &str, key: &str) -> String {
    sandbox.on_wallet("get", &["-n", name, "--field", key]).ok()
}

/// Imports, and returns the warnings.
#[track_caller]
fn warnings(sandbox: &Sandbox, content: impl AsRef<[u8]>, options: &[&str]) -> Vec<String> {
    sandbox.write("input", content);
    let outcome = sandbox
        .on_wallet("import", &["input"])
        .args(options)
        .outcome();
    assert!(outcome.status.success(), "{outcome}");
    let lines = outcome.stderr.lines();
    lines
        .map(|line| line.replace("akt: warning: ", ""))
        .collect()
}

/// The import must fail, repeat no `hunter2`, and leave the wallet as it was.
#[track_caller]
fn refused(sandbox: &Sandbox, content: impl AsRef<[u8]>, options: &[&str], message: &str) {
    sandbox.write("input", content);
    let before = sandbox.read(WALLET);
    let outcome = sandbox
        .on_wallet("import", &["input"])
        .args(options)
        .fails(message);
    assert!(!outcome.stderr.contains("hunter2"), "{outcome}");
    assert!(sandbox.read(WALLET) == before);
}

/// Imports `text`, whose letters are in Latin-1, and then finds nothing new in its other forms.
#[track_caller]
fn assert_same_in_every_encoding(sandbox: &Sandbox, text: &str) {
    import(sandbox, text, &[]);
    let marked = format!("\u{feff}{text}").replace('\n', "\r\n");
    for variant in [
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.chars().map(|letter| letter as u8).collect(),
        text.replace('\n', "\r").into_bytes(),
        marked.into_bytes(),
    ] {
        let summary = import(sandbox, &variant, &[]);
        assert!(summary.contains(": 0 added, 0 replaced"), "{summary}");
    }
}

/// The system's own, which has the modules that the system's packages install.
const PYTHON: &str = "/usr/bin/python3";

fn python(sandbox: &Sandbox, script: &str) -> Run {
    sandbox.program(PYTHON, &["-c", script])
}

/// As [`have`], for Python's modules.
#[track_caller]
fn has_python(modules: &str) -> bool {
    let mut command = std::process::Command::new(PYTHON);
    let probe = command.args(["-c", &format!("import {modules}")]).output();
    let is_there = probe.is_ok_and(|output| output.status.success());
    if !is_there {
        skip(&format!("{PYTHON} cannot import {modules}"));
    }
    is_there
}

#[test]
fn every_managers_csv_keeps_every_field() {
    let uri = format!("otpauth://totp/Mail:me?secret={S}");
    let common = "pw\nusername: me\nurl: https://m.example/in";
    for (header, row, name, rest) in [
        (
            "Group,Title,Username,Password,URL,Notes,TOTP,Icon,Last Modified,Created",
            format!("Root/Web,Mail,me,pw,https://m.example/in,n,{uri},0,2024,2023"),
            "Root/Web/Mail",
            format!("totp: {uri}\ncreated: 2023\nicon: 0\nlast modified: 2024\nnotes: n"),
        ),
        (
            "folder,favorite,type,name,notes,fields,reprompt,login_uri,login_username,login_password,login_totp",
            format!("Web,1,login,Mail,n,\"PIN: 12\nQ: a\",0,https://m.example/in,me,pw,{S}"),
            "Web/Mail",
            format!("totp: {S}\nPIN: 12\nQ: a\nfavorite: 1\nreprompt: 0\ntype: login\nnotes: n"),
        ),
        (
            "Title,Url,Username,Password,OTPAuth,Favorite,Archived,Tags,Notes",
            format!("Mail,https://m.example/in,me,pw,{uri},false,false,a;b,n"),
            "Mail",
            format!("totp: {uri}\narchived: false\nfavorite: false\ntags: a;b\nnotes: n"),
        ),
        ("name,url,username,password,note", "Mail,https://m.example/in,me,pw,n".into(), "Mail", "notes: n".into()),
        (
            "url,username,password,httpRealm,formActionOrigin,guid,timeCreated,timeLastUsed,timePasswordChanged",
            "https://m.example/in,me,pw,,o,{g},1,2,3".into(),
            "m.example",
            "formactionorigin: o\nguid: {g}\ntimecreated: 1\ntimelastused: 2\ntimepasswordchanged: 3".into(),
        ),
        (
            "url,username,password,totp,extra,name,grouping,fav",
            format!("https://m.example/in,me,pw,{S},n,Mail,Home\\Web,0"),
            "Home/Web/Mail",
            format!("totp: {S}\nfav: 0\nnotes: n"),
        ),
        (
            "Title,URL,Username,Password,Notes,OTPAuth",
            format!("Mail,https://m.example/in,me,pw,n,{uri}"),
            "Mail",
            format!("totp: {uri}\nnotes: n"),
        ),
    ] {
        let sandbox = Sandbox::with_wallet();
        import(&sandbox, format!("{header}\n{row}\n"), &[]);
        assert_eq!(sandbox.value(name), format!("{common}\n{rest}"));
        let accounts = if row.contains(S) { "Mail:me\n" } else { "" };
        assert_eq!(sandbox.on_wallet("otp", &[]).ok(), accounts, "{header}");
    }
}

#[test]
fn awkward_rows_are_kept_exactly() {
    let sandbox = Sandbox::with_wallet();
    let csv = "url,username,password,totp,extra,name,grouping,fav\n\
        ,,\"a\"\"\"\"b\",,,twin,,\n\
        ,, spaced ,,,twin,,\n\
        ,,\"two\nlines\",,,twin (2),,\n\
        http://sn,,,,\"first\n\nurl: second\",../memo/,/,\n\
        https://u:hidden@h.example/?t=hidden,,x,motp://AAAA,,,,\n";
    sandbox.write("input", csv);
    let outcome = sandbox.on_wallet("import", &["input"]).outcome();
    assert_eq!(
        outcome.text(),
        "add twin (3), because 'twin' is taken\nCSV: 5 added, 0 replaced, 0 already there\n"
    );
    assert!(
        outcome
            .stderr
            .contains("line 9: the one-time secret stays in the login"),
        "{outcome}"
    );
    for (name, key, value) in [
        ("twin", "password", "a\"\"b"),
        ("twin (3)", "password", " spaced "),
        ("twin (2)", "password", "two\nlines"),
        ("memo", "notes", "first\n\nurl: second"),
        ("memo", "title", "../memo/"),
        ("h.example", "TOTP", "motp://AAAA"),
    ] {
        assert_eq!(field(&sandbox, name, key), value);
    }
    sandbox
        .on_wallet("get", &["memo", "--field", "url"])
        .fails("has no field 'url'");
}

#[test]
fn files_as_people_save_them_equal_the_clean_one() {
    let clean = "name,url,username,password,note\nCafé,u,me, pw€ ,\"a\nb\"\n";
    let utf16 = |to_bytes: fn(u16) -> [u8; 2], text: &str| {
        text.encode_utf16().flat_map(to_bytes).collect::<Vec<_>>()
    };
    let sandbox = Sandbox::with_wallet();
    import(&sandbox, clean, &[]);
    assert_eq!(
        sandbox.value("Café"),
        " pw€ \nusername: me\nurl: u\nnotes: a\n  b"
    );
    let variants: [Vec<u8>; 12] = [
        "name,url,username,password,note\rCafé,u,me, pw€ ,\"a\nb\"\r".into(),
        format!("\u{feff}{clean}").into(),
        utf16(
            u16::to_le_bytes,
            &format!("\u{feff}{}", clean.replace(',', "\t")),
        ),
        utf16(u16::to_be_bytes, clean),
        b"name,url,username,password,note\nCaf\xe9,u,me, pw\x80 ,\"a\nb\"".into(),
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        format!("sep=;\n{}", clean.replace(',', ";")).into(),
        "Note, Password ,User Name,URL,NAME\n\"a\nb\", pw€ ,me,u,Café\n".into(),
        format!("\n{clean}\n,,,,\n  \n").into(),
        format!("My \"passwords, 2024\n,,\n{clean}").into(),
        "name,url,username,password,note,,\r\nCafé,u,me, pw€ ,\"a\nb\",,\r\n".into(),
    ];
    for variant in variants {
        assert_eq!(
            import(&sandbox, &variant, &[]),
            "CSV: 0 added, 0 replaced, 1 already there\n",
            "{}",
            variant.escape_ascii()
        );
    }
    import(
        &sandbox,
        b"name,password\nru,\xcf\xf0\n",
        &["--encoding", "windows-1251"],
    );
    assert_eq!(sandbox.value("ru"), "Пр");
}

#[test]
fn a_doubtful_file_names_its_line_and_changes_nothing() {
    let sandbox = Sandbox::with_wallet();
    for (content, message) in [
        (
            "name,password\na,b\nc,hunter2,x\n",
            "line 3: 3 fields, but the header has 2",
        ),
        ("name,password\na,b\nhunter2\n", "line 3: the row ends"),
        (
            "name,password\na,\"hunter2\nb,c\n",
            "line 2: a quote is never closed",
        ),
        (
            "name,password\na,\"hunter2\"x\n",
            "line 2: text follows a closing quote",
        ),
        (
            "name,password,Password\na,b,hunter2\n",
            "line 1: two columns",
        ),
        ("name,password\na,b\n.akt/x,hunter2\n", "reserved"),
        (
            "name, password\na, hunter2\n",
            "line 2: a space after a separator",
        ),
        ("A=1\nhunter2+\n", "line 2: expected NAME=value"),
        ("\nhunter2\n", "line 2: the format is not known"),
        (
            "{\"items\":\n[\"hunter2",
            "line 2, column 9: the JSON is cut short",
        ),
        (r#"{"akt_export":1,"entries":["hunter2"]}"#, "wrong type"),
        (r#"{"akt_export":2}"#, "newer akt"),
        (r#"{"encrypted":true,"data":"hunter2"}"#, "is encrypted"),
        ("", "is empty"),
    ] {
        refused(&sandbox, content, &[], message);
    }
    std::fs::File::create(sandbox.path("huge"))
        .unwrap()
        .set_len(1 << 30)
        .unwrap();
    sandbox
        .on_wallet("import", &["huge"])
        .fails("larger than 64 MiB");
    sandbox.on_wallet("import", &[WALLET]).fails("'akt merge'");
    assert_eq!(sandbox.on_wallet("list", &[]).ok(), "");
}

#[test]
fn nothing_is_overwritten_without_a_word() {
    let sandbox = Sandbox::with_wallet();
    sandbox.on_wallet("set", &["app/A", "mine"]).ok();
    let env = "# settings\nA='x#y'\nexport B=1\nC=\"one\ntwo\"\n";
    let before = sandbox.read(WALLET);
    assert_eq!(
        import(&sandbox, env, &["--prefix", "app", "--dry-run"]),
        "add app/A (2), because 'app/A' is taken\nadd app/B\nadd app/C\n\
         .env: 3 added, 0 replaced, 0 already there (dry run: nothing was changed)\n"
    );
    assert!(sandbox.read(WALLET) == before);
    import(&sandbox, env, &["--prefix", "app/"]);
    let values = sandbox
        .on_wallet("get", &["app/A", "app/A (2)", "app/B", "app/C"])
        .ok();
    assert_eq!(values, "mine\nx#y\n1\none\ntwo\n");
    assert_eq!(
        import(&sandbox, env, &["--prefix", "app"]),
        ".env: 0 added, 0 replaced, 3 already there\n"
    );
    assert!(import(&sandbox, env, &["--prefix", "app", "--force"]).starts_with("replace app/A\n"));
    assert_eq!(sandbox.value("app/A"), "x#y");
}

#[test]
fn a_dotenv_file_is_read_as_its_libraries_read_it_and_doubt_is_said() {
    let sandbox = Sandbox::with_wallet();
    let env = "hunter2\nA=`red fox`\nB='it\\'s'\nU=pg://${H}/x\n";
    assert_eq!(
        warnings(&sandbox, env, &[]),
        [
            "line 1 has no '=', and is not imported",
            "line 4: some programs would expand the '$' in U; it is kept as it is written"
        ]
    );
    let values = sandbox.on_wallet("get", &["A", "B", "U"]).ok();
    assert_eq!(values, "red fox\nit's\npg://${H}/x\n");
}

#[test]
fn pass_otp_stores_the_last_counter_used_and_may_leave_out_the_label() {
    let sandbox = Sandbox::with_wallet();
    let entry = format!("pw\notpauth://hotp/?secret={S}&counter=5\n");
    sandbox.write("store/bank.gpg", entry);
    sandbox.akt(&["config", "gpg-decrypt", "cat"]).ok();
    sandbox.on_wallet("import", &["--pass", "store"]).ok();
    assert_eq!(
        sandbox.on_wallet("otp", &["--code", "bank"]).ok(),
        "287922\n"
    );
    let csv = sandbox.on_wallet("export", &["--format", "csv"]).ok();
    assert!(
        csv.lines().count() == 2 && csv.contains("counter=7"),
        "{csv}"
    );
}

#[test]
fn bitwarden_json_keeps_cards_histories_and_custom_fields() {
    let sandbox = Sandbox::with_wallet();
    let json = serde_json::json!({
        "encrypted": false,
        "folders": [{"id": "f1", "name": "Web"}],
        "items": [
            {"folderId": "f1", "name": "Mail", "notes": null, "type": 1,
             "fields": [{"name": "PIN", "value": " 12", "type": 1}],
             "passwordHistory": [{"password": "older"}],
             "login": {"username": "me", "password": "pw", "totp": S,
                       "uris": [{"match": null, "uri": "a"}, {"match": 3, "uri": "b"}]}},
            {"folderId": null, "name": "Visa", "card": {"number": "4111", "code": null}},
        ],
    });
    let summary = sandbox
        .on_wallet("import", &["-", "--prefix", "bw"])
        .stdin(json.to_string())
        .ok();
    assert_eq!(
        summary,
        "Bitwarden JSON: 3 added, 0 replaced, 0 already there\n"
    );
    assert_eq!(
        sandbox.value("bw/Web/Mail"),
        format!(
            "pw\nusername: me\nurl: a\nurl: b\ntotp: {S}\nPIN:  12\nurl.2.match: 3\npasswordHistory.1.password: older\ntype: 1"
        )
    );
    assert_eq!(field(&sandbox, "bw/Visa", "card.number"), "4111");
    assert_eq!(sandbox.on_wallet("otp", &["--code", "Mail"]).ok().len(), 7);
}

#[test]
fn a_real_pass_store_comes_in_whole_or_not_at_all() {
    if !have(&["gpg", "gpgconf", "pass"]) {
        return;
    }
    struct Agent<'a>(&'a Sandbox);
    impl Drop for Agent<'_> {
        fn drop(&mut self) {
            self.0.program("gpgconf", &["--kill", "all"]).outcome();
        }
    }
    let sandbox = Sandbox::with_wallet();
    let _agent = Agent(&sandbox);
    let key = [
        "--batch",
        "--passphrase",
        "",
        "--quick-generate-key",
        "me@example.org",
        "future-default",
    ];
    sandbox.program("gpg", &key).ok();
    sandbox.program("pass", &["init", "me@example.org"]).ok();
    let login = format!("pw\nlogin: me\notpauth://totp/Mail:me?secret={S}\n");
    let binary = crate::support::noise(1, 200_000);
    for (name, value) in [
        ("web/mail.example", login.as_bytes()),
        ("-a b", b"x\n"),
        ("key", &binary),
    ] {
        sandbox
            .program("pass", &["insert", "-m", "--", name])
            .stdin(value)
            .bytes();
    }
    let store = sandbox.home().join(".password-store");
    let import = || sandbox.on_wallet("import", &["--pass"]).arg(&store);

    let broken = sandbox.write(store.join("zz.gpg"), "not a message");
    import().fails("zz.gpg");
    assert_eq!(sandbox.on_wallet("list", &[]).ok(), "");
    std::fs::remove_file(broken).unwrap();

    assert_eq!(
        import().ok(),
        "pass store: 4 added, 0 replaced, 0 already there\n"
    );
    assert_eq!(sandbox.on_wallet("get", &["web/mail.example"]).ok(), login);
    assert_eq!(field(&sandbox, "web/mail.example", "username"), "me");
    assert!(sandbox.on_wallet("get", &["-n", "key"]).bytes() == binary);
    assert_eq!(sandbox.on_wallet("otp", &[]).ok(), "Mail:me\n");
}

#[test]
fn a_row_that_is_there_under_a_number_is_recognised() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "first.csv",
        "title,username,password\nmail,a,p1\nmail,b,p2\n",
    );
    sandbox
        .on_wallet("import", &["first.csv", "--create", "--counter-range", "1"])
        .ok();
    import(
        &sandbox,
        "title,username,password\nmail,b,p2\n",
        &["--force"],
    );
    import(
        &sandbox,
        "title,username,password\nmail,b,p2\nmail,a,p1\n",
        &[],
    );
    assert_eq!(sandbox.names().len(), 2);
    assert!(sandbox.value("mail").starts_with("p1") && sandbox.value("mail (2)").starts_with("p2"));
}

#[test]
fn gpg_sees_neither_the_passwords_variable_nor_its_descriptor() {
    let sandbox = Sandbox::with_wallet();
    sandbox.write("store/site.gpg", "");
    sandbox.write("secret", crate::support::PASSWORD);
    let spy = sandbox.script(
        "spy",
        r#"echo "seen:$SECRET:$(test -e /dev/fd/3 && echo open)""#,
    );
    sandbox
        .akt(&["config", "gpg-decrypt", spy.to_str().unwrap()])
        .ok();
    let import = format!("akt import {} --force --pass store", crate::support::WALLET);
    for script in [
        format!("SECRET=$(cat secret) {import} --passenv SECRET"),
        format!("{import} --passfd 3 3<secret"),
    ] {
        sandbox.program("sh", &["-c", &script]).ok();
        assert_eq!(sandbox.value("site").trim_end(), "seen::");
    }
}
