//! The JSON of other password managers and authenticators: plain, encrypted or in a zip archive.

use serde_json::{Value, json};

use super::{S, assert_same_in_every_encoding, field, import, refused, warnings};
#[cfg(any(feature = "encrypted-json", feature = "zip"))]
use super::{has_python, python};
use crate::support::Sandbox;

fn bitwarden() -> Value {
    json!({"encrypted": false, "collections": [{"id": "c", "name": "Team/Web"}, {"id": "d", "name": "All"}],
        "items": [{"name": "Café", "notes": "real", "collectionIds": ["c", "d"], "folderId": null,
            "login": {"username": "me", "password": "pw"},
            "fields": [{"name": "notes", "value": "custom"}, {"name": "Password", "value": "second"},
                {"name": "Username", "value": "you"}, {"name": "pin", "value": "1"},
                {"name": "PIN", "value": "2"}, {"name": "pin", "value": "3"},
                {"name": "empty", "value": null, "type": 0}]}]})
}

fn one_password() -> Value {
    let field = |title: &str, id: &str, value| json!({"title": title, "id": id, "value": value});
    json!({"accounts": [{"attrs": {"accountName": "Me"}, "vaults": [{"attrs": {"name": "Home"}, "items": [
        {"state": "archived", "createdAt": 1000, "updatedAt": 2000,
            "overview": {"title": "Café", "url": "a", "urls": [{"url": "a"}, {"url": "b"}], "tags": ["x", "y"]},
            "details": {"notesPlain": "n", "passwordHistory": [{"value": "older"}],
                "loginFields": [{"designation": "password", "value": "pw"}, {"designation": "username", "value": "me"}],
                "sections": [{"fields": [
                    field("code", "", json!({"totp": S})),
                    field("born", "", json!({"date": 86400})),
                    field("", "expiry", json!({"monthYear": 203102})),
                    field("home", "", json!({"address": {"city": "Oz"}})),
                    field("scan", "", json!({"file": {"fileName": "scan.txt", "documentId": "d1"}}))]}]}},
        {"overview": {"title": "Router"},
            "details": {"sections": [{"fields": [field("key", "password", json!({"concealed": "wifi"}))]}]}},
        {"trashed": true, "overview": {"title": "Old"}, "details": {}}]}]}]})
}

fn proton() -> Value {
    let extra = |name: &str, data| json!({"fieldName": name, "data": data});
    json!({"userId": "u", "vaults": {"v": {"name": "Home", "items": [
        {"state": 1, "files": ["scan.txt"], "data": {"metadata": {"name": "Café", "note": "n"},
            "extraFields": [extra("pin", json!({"content": "12"})), extra("2fa", json!({"totpUri": S}))],
            "content": {"itemUsername": "me", "itemEmail": "me@example.org", "password": "pw", "urls": ["a", "b"],
                "sections": [{"sectionFields": [extra("door", json!({"content": "34"}))]}]}}},
        {"state": 2, "data": {"metadata": {"name": "Old"}}}]}}})
}

fn aegis() -> Value {
    json!({"version": 3, "entries": [
        {"type": "hotp", "name": "me", "issuer": "Café", "note": "codes", "info": {"secret": S, "algo": "SHA1", "digits": 6, "counter": 5}},
        {"type": "steam", "name": "me", "issuer": "Game", "info": {"secret": S, "digits": 5, "period": 30}},
        {"type": "motp", "name": "me", "issuer": "Old", "info": {"secret": S, "algo": "MD5", "pin": "1234"}}]})
}

#[test]
fn each_manager_keeps_every_field_in_every_encoding() {
    let field = |kind: &str, label: &str, value: &str| json!({"type": kind, "label": label, "value": value});
    let enpass = json!({"folders": [{"uuid": "w", "title": "Web", "parent_uuid": "h"}, {"uuid": "h", "title": "Home"}],
        "items": [{"title": "Café", "note": "n", "template_type": "login.default", "folders": ["w"], "future": 1,
            "attachments": [{"name": "scan.txt", "data": "c2Nhbg=="}],
            "fields": [field("username", "Login", "me"), field("password", "Passwort", "pw"), field("url", "", "a"),
                field("password", "Admin", "root"), field("totp", "", S), {"type": "text", "label": "x", "value": "y", "deleted": 1}]},
            {"title": "Old", "trashed": 1, "template_type": "login.default"}]});
    let dashlane = json!({"AUTHENTIFIANT": [{"title": "Café", "login": "", "email": "me", "secondaryLogin": "you", "password": 1234, "domain": "a"}],
        "BANKSTATEMENT": [{"BankAccountIBAN": "XX12"}]});
    for (export, name, value, others) in [
        (
            bitwarden(),
            "Team/Web/Café",
            "pw\nusername: me\ncollection: All\nother notes: custom\nother Password: second\n\
             other Username: you\npin: 1\nother PIN: 2\npin (3): 3\nnotes: real",
            "",
        ),
        (
            enpass,
            "Home/Web/Café",
            "pw\nusername: me\nurl: a\ntotp: {S}\nAdmin: root\nfuture: 1\nnotes: n",
            "Home Home/Web Home/Web/Café.attachments Home/Web/Café.attachments/scan.txt otpauth.Caf%C3%A9:me",
        ),
        (
            dashlane,
            "Café",
            "1234\nusername: me\nurl: a\nsecondaryLogin: you",
            "bankstatement/untitled",
        ),
        (
            one_password(),
            "Home/Café",
            "pw\nusername: me\nurl: a\nurl: b\ntotp: {S}\ntags: x;y\nborn: 1970-01-02\nexpiry: 2031-02\n\
             home.city: Oz\npasswordHistory.1.value: older\nstate: archived\nnotes: n",
            "Home/Router otpauth.Caf%C3%A9:me",
        ),
        (
            proton(),
            "Home/Café",
            "pw\nusername: me\nurl: a\nurl: b\ntotp: {S}\nemail: me@example.org\ndoor: 34\npin: 12\nnotes: n",
            "otpauth.Caf%C3%A9:me",
        ),
    ] {
        let sandbox = Sandbox::with_wallet();
        assert_same_in_every_encoding(&sandbox, &format!("{export:#}"));
        assert_eq!(sandbox.value(name), value.replace("{S}", S));
        let mut names = sandbox.names();
        names.retain(|other| other != name);
        assert_eq!(names.join(" "), others);
    }
}

#[test]
fn what_is_left_out_is_said() {
    let sandbox = Sandbox::with_wallet();
    assert_eq!(
        warnings(&sandbox, one_password().to_string(), &[]),
        [
            "item 1: its attachment 'scan.txt' is not in this file, and is left out",
            "left out the items in the trash: 1"
        ]
    );
    assert_eq!(field(&sandbox, "Home/Router", "password"), "wifi");
    let empty = json!({"items": [{"name": "a", "login": {"password": null}}]});
    assert!(
        warnings(&sandbox, empty.to_string(), &[])[0]
            .contains("no login in this file has a password")
    );
}

#[test]
fn authenticators_give_accounts_and_keep_what_gives_no_codes() {
    let two_fas = json!({"schemaVersion": 4, "services": [
        {"name": "Café", "secret": S, "otp": {"account": "me", "issuer": "Was", "tokenType": "HOTP", "counter": 5, "period": 30}},
        {"name": "Game", "secret": S, "otp": {"label": "me", "tokenType": "STEAM", "digits": 5}},
        {"name": "Old", "secret": S, "otp": {"account": "me", "algorithm": "MD5"}}]});
    let andotp = json!([
        {"label": "Café - me", "secret": S, "type": "HOTP", "algorithm": "SHA1", "counter": 5.0},
        {"issuer": "Game", "label": "me", "secret": S, "type": "STEAM", "algorithm": "SHA1", "digits": 5},
        {"issuer": "Old", "label": "me", "secret": S, "type": "MOTP", "algorithm": "SHA1"}]);
    let aegis = json!({"version": 1, "header": {"slots": null}, "db": aegis()});
    for backup in [two_fas, andotp, aegis] {
        let sandbox = Sandbox::with_wallet();
        assert_same_in_every_encoding(&sandbox, &format!("{backup:#}"));
        let warned = warnings(&sandbox, backup.to_string(), &[]);
        assert!(
            warned.len() == 1 && warned[0].contains("'unusable-otp/Old:me'"),
            "{warned:?}"
        );
        assert!(sandbox.value("unusable-otp/Old:me").contains(S));
        assert_eq!(
            sandbox.on_wallet("otp", &["--code", "Café"]).ok(),
            "254676\n"
        );
        assert!(
            sandbox
                .value("otpauth.Game:me")
                .ends_with("&digits=5&encoder=steam")
        );
    }
}

#[test]
#[cfg(feature = "encrypted-json")]
fn encrypted_exports_open_with_their_password_alone() {
    if !has_python("argon2, cryptography") {
        return;
    }
    for (kind, plain, name, notes, data, greedy) in [
        (
            "pbkdf2",
            bitwarden(),
            "Team/Web/Café",
            "real",
            "/data",
            "/kdfIterations",
        ),
        (
            "argon2",
            bitwarden(),
            "Team/Web/Café",
            "real",
            "/data",
            "/kdfMemory",
        ),
        (
            "aegis",
            aegis(),
            "Café",
            "codes",
            "/db",
            "/header/slots/1/n",
        ),
    ] {
        let sandbox = Sandbox::with_wallet();
        let seal = python(&sandbox, include_str!("seal.py")).arg(kind);
        let sealed: Value = serde_json::from_str(&seal.stdin(plain.to_string()).ok()).unwrap();
        let changed = |pointer, value| {
            let mut changed = sealed.clone();
            *changed.pointer_mut(pointer).unwrap() = value;
            changed.to_string()
        };
        sandbox.write("secret", "pw\n");
        let right = ["--file-passfile", "secret"];
        refused(
            &sandbox,
            sealed.to_string(),
            &["--file-password", "x"],
            "does not open",
        );
        refused(
            &sandbox,
            changed(greedy, json!(1u64 << 32)),
            &[],
            "--file-kdf-limit",
        );
        let mut text = sealed.pointer(data).unwrap().as_str().unwrap().to_owned();
        text.replace_range(40..48, "AAAAAAAA");
        refused(&sandbox, changed(data, text.into()), &right, "damaged");
        import(&sandbox, sealed.to_string(), &right);
        assert_eq!(field(&sandbox, name, "notes"), notes);
    }
}

#[test]
#[cfg(feature = "zip")]
fn archives_bring_their_attachments_or_are_named() {
    if !has_python("zipfile") {
        return;
    }
    let zip = |sandbox: &Sandbox, members: &[&str]| {
        let script = "import sys, zipfile\n\
            with zipfile.ZipFile('zip', 'w', zipfile.ZIP_DEFLATED) as archive:\n \
            for name, text in zip(sys.argv[1::2], sys.argv[2::2]):\n  \
            archive.writestr(name, text or bytes(90 << 20), 0 if text == 'scan' else None)";
        python(sandbox, script).args(members).ok();
        sandbox.read("zip")
    };
    for (export, json, file) in [
        ("export.data", one_password(), "files/d1__scan.txt"),
        (
            "Proton Pass/data.json",
            proton(),
            "Proton Pass/files/scan.txt",
        ),
    ] {
        let sandbox = Sandbox::with_wallet();
        let archive = zip(
            &sandbox,
            &[export, &json.to_string(), file, "scan", "stray", "x"],
        );
        let mut flipped = archive.clone();
        let at = archive.windows(6).position(|it| it == b"scanPK").unwrap();
        flipped[at] ^= 1;
        refused(&sandbox, flipped, &[], "damaged");
        refused(&sandbox, &archive[..archive.len() - 30], &[], "cut short");
        assert!(warnings(&sandbox, archive, &[])[1].ends_with("that no item names: 1"));
        assert_eq!(sandbox.value("Home/Café.attachments/scan.txt"), "scan");
    }
    let sandbox = Sandbox::with_wallet();
    for (member, text, message) in [
        ("xl/workbook.xml", "x", "Excel spreadsheet; save it as CSV"),
        ("Proton Pass/data.pgp", "x", "encrypted with PGP"),
        ("credentials.csv", "x", "Dashlane"),
        ("other", "x", "unpack it"),
        ("export.data", "", "unpacks to more than"),
    ] {
        refused(&sandbox, zip(&sandbox, &[member, text]), &[], message);
    }
}

#[test]
fn json_is_never_taken_for_what_it_only_resembles() {
    let sandbox = Sandbox::with_wallet();
    for (json, message) in [
        (
            r#"{"items":[{"name":"a","password":"hunter2"}]}"#,
            "is not from 1Password, Bitwarden",
        ),
        (r#"{"encrypted":false,"items":[{},{}]}"#, "is not from"),
        (r#"[{"label":"a","secret":"hunter2"}]"#, "is not from"),
        (
            r#"{"items":[{"login":{}},{"title":"a","pw":"hunter2"}]}"#,
            "item 2: it is not as Bitwarden",
        ),
        (
            r#"{"AUTHENTIFIANT":[{"password":["hunter2"]}]}"#,
            "item 1: a member is missing, unknown, or of the wrong type",
        ),
        (
            r#"{"AUTHENTIFIANT":[{"password":"a","password":"hunter2"}]}"#,
            "two members of one name",
        ),
        (
            r#"{"schemaVersion":4,"services":[],"servicesEncrypted":"hunter2"}"#,
            "encrypted backup of 2FAS; export it again",
        ),
        (
            "{\"a\":1}\n***5642bee8-a5ff-11dc-8314-0800200c9a66***\n{}",
            "1PIF; export it as 1PUX",
        ),
    ] {
        refused(&sandbox, json, &[], message);
    }
}

#[test]
fn json_that_would_fill_the_memory_is_refused() {
    let sandbox = Sandbox::with_wallet();
    let many = |item: &str, count| vec![item; count].join(",");
    let item = |rest: String| format!(r#"{{"items":[{{"login":{{}},{rest}}}]}}"#);
    let folder = format!(r#""folders":[{{"id":"f","name":"{}"}}]"#, "x".repeat(4000));
    for (json, message) in [
        (
            format!(
                r#"{{"encrypted":false,"items":[{}]}}"#,
                many("{}", 1_000_001)
            ),
            "more than 1000000 values",
        ),
        (
            format!(r#"{{"akt_export":1,"entries":[{}]}}"#, many("0", 1_000_001)),
            "more than 1000000 entries",
        ),
        ("[".repeat(100_000), "more than 128 levels"),
        (
            item(format!(r#""a":[{}]"#, many("0", 20_000))),
            "more than 10000 fields",
        ),
        (
            item(format!(r#""{}":[0]"#, "k".repeat(2000))),
            "longer than 1024 bytes",
        ),
        (
            format!(
                r#"{{{folder},"items":[{}]}}"#,
                many(r#"{"name":"a","folderId":"f"}"#, 100)
            ),
            "longer than 3000 bytes",
        ),
    ] {
        refused(&sandbox, json, &[], message);
    }
}
