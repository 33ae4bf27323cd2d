//! Any CSV: the usual column names, `--columns`, and the habits of particular exporters.

use super::{S, field, import, refused, warnings};
use crate::support::Sandbox;

#[test]
fn the_usual_names_are_understood_however_they_are_spelled() {
    let sandbox = Sandbox::with_wallet();
    for header in [
        "label,User_ID,Pwd,domain,twofaSecret,additionalInfo",
        "nickname,username_value,password_value,origin_url,2FA Secret,Description",
        "Display_Name,Login_Username,Login_Password,Login_URLs,Login_TOTP,Notes",
        "ENTRY NAME,User Name,PASS WORD,Site URL,TOTP secret,comment",
        "Titel,Benutzername,Passwort,Webseite,OTP,Notizen",
    ] {
        let summary = import(&sandbox, format!("{header}\nMail,me,pw,u,{S},n\n"), &[]);
        assert_eq!(
            sandbox.names(),
            ["Mail", "otpauth.Mail:me"],
            "{header}: {summary}"
        );
    }
    assert_eq!(
        sandbox.value("Mail"),
        format!("pw\nusername: me\nurl: u\ntotp: {S}\nnotes: n")
    );
}

#[test]
fn columns_can_be_mapped_or_named_and_a_dry_run_shows_them() {
    let sandbox = Sandbox::with_wallet();
    let table = "Where;Who;Word;Password;Junk;URL\nMail;me;pw;hint;x;u\n";
    let map = "title=where,username=Who,password=Word,hint=password,-=Junk";
    sandbox.write("input", table);
    let dry = sandbox
        .on_wallet("import", &["input", "-n", "--columns", map])
        .outcome();
    assert_eq!(
        dry.stderr,
        "akt: column 1 ('where') becomes title\nakt: column 2 ('who') becomes username\n\
         akt: column 3 ('word') becomes password\nakt: column 4 ('password') becomes the field 'hint'\n\
         akt: column 5 ('junk') becomes nothing\nakt: column 6 ('url') becomes url\n"
    );
    import(&sandbox, table, &["--columns", map]);
    assert_eq!(
        sandbox.value("Mail"),
        "pw\nusername: me\nurl: u\nhint: hint"
    );

    let bare = "x,Shop,\"a;b\",12,more\ny,Bank,c,34\n";
    refused(
        &sandbox,
        bare,
        &[],
        "CSV with 5 columns and no header that akt knows; name the columns",
    );
    refused(
        &sandbox,
        bare,
        &["--columns", "-,title,password,pin"],
        "line 1: 5 fields, but --columns names 4",
    );
    refused(
        &sandbox,
        table,
        &["--columns", "Word=password,Who=username"],
        "FIELD=HEADER",
    );
    refused(
        &sandbox,
        "[]",
        &["--columns", "title"],
        "this JSON is not from",
    );
    import(&sandbox, bare, &["--columns", "-,title,password,pin,..."]);
    assert_eq!(sandbox.value("Shop"), "a;b\ncolumn 5: more\npin: 12");
    assert_eq!(sandbox.value("Bank"), "c\npin: 34");
    let warned = warnings(&sandbox, "y, pw\n", &["--columns", "title,password"]);
    assert!(warned[0].contains("a space after each separator"));
    let warned = warnings(
        &sandbox,
        "name,password\nz,pw\n",
        &["--columns", "title,password"],
    );
    assert_eq!(
        warned,
        ["line 1 is taken for a header, and is not imported"]
    );
}

#[test]
fn keepass_1_guards_with_backslashes_unless_the_file_shows_otherwise() {
    let sandbox = Sandbox::with_wallet();
    let header = r#""Account","Login Name","Password","Web Site","Comments""#;
    let rows = [
        r#""a","","red\\fox","","one\r\ntwo""#,
        r#""b","","red\"fox\\","","""#,
    ];
    assert!(warnings(&sandbox, [header, rows[0], rows[1]].join("\r\n"), &[]).is_empty());
    assert_eq!(sandbox.value("a"), "red\\fox\nnotes: one\n  two");
    assert_eq!(sandbox.value("b"), "red\"fox\\");

    let rows = [r#""c","","red\fox","","""#, r#""d","","red\\fox","","""#];
    let warned = warnings(&sandbox, [header, rows[0], rows[1]].join("\n"), &[]);
    assert!(
        warned.len() == 1 && warned[0].starts_with("line 3: KeePass doubles"),
        "{warned:?}"
    );
    assert_eq!(
        [sandbox.value("c"), sandbox.value("d")],
        [r"red\fox", r"red\\fox"]
    );
}

#[test]
fn an_exporters_references_and_escapes_are_resolved_or_named() {
    let sandbox = Sandbox::with_wallet();
    let by_id = format!("{{REF:P@I:{}}}", "AB".repeat(16));
    let keepassxc = format!(
        "Group,Title,Username,Password\n,main,me,pw\n,id,,{by_id}\n,title,,{{REF:P@T:main}}\n"
    );
    let lastpass = "url,username,password,extra,name,grouping\n,,x,,ok,(none)\n,,salt&amp;oil,,salad,\nhttp://group,,,,,Empty\n";
    for table in [&keepassxc, lastpass] {
        let warned = warnings(&sandbox, table, &[]);
        assert!(
            warned.len() == 1 && warned[0].starts_with("line 3: "),
            "{warned:?}"
        );
        assert!(!warned[0].contains("salt"));
    }
    assert_eq!(sandbox.names(), ["id", "main", "ok", "salad", "title"]);
    for (name, value) in [
        ("id", by_id.as_str()),
        ("title", "pw"),
        ("salad", "salt&amp;oil"),
    ] {
        assert_eq!(sandbox.value(name), value);
    }
}

#[test]
fn each_exporters_habits_give_the_right_logins() {
    for (table, name, value) in [
        (
            "name,fields,login_uri,login_password\na,\"empty: null\npin: 1\",\"https://a.example/x,y,https://b.example,c.example\",pw",
            "a",
            "pw\nurl: https://a.example/x,y\nurl: https://b.example\nurl: c.example\npin: 1",
        ),
        (
            "name,password,cardholdername,cvc,folder\nWeb,,,,\na,pw,,,Web",
            "Web/a",
            "pw",
        ),
        (
            "name,password,cardholdername,cvc,folder,type\nWeb,,,,,folder\na,pw,,,Web,",
            "Web/a",
            "pw",
        ),
        (
            "!type,!group_id,!group_name,!group_parent,title,password\nentry,2,,,a,pw\ngroup,2,Web,1,,\ngroup,1,Home,0,,",
            "Home/Web/a",
            "pw",
        ),
        (
            "domain,label,username,email,password\nundefined,a,me,,undefined",
            "a",
            "\nusername: me",
        ),
        (
            "label,password,custom_fields,files\na,pw,\"[{\"\"label\"\":\"\"pin\"\",\"\"value\"\":\"\"1\"\"}]\",[]",
            "a",
            "pw\npin: 1",
        ),
        (
            "Name,Login,Pwd,Folder,Rf_fields\na,me,pw,/Web,User ID$:txt:me,Password$:pwd:pw,PIN:txt:1",
            "Web/a",
            "pw\nusername: me\ncolumn 7: PIN:txt:1",
        ),
    ] {
        let sandbox = Sandbox::with_wallet();
        import(&sandbox, table, &[]);
        assert_eq!(sandbox.names(), [name], "{table}");
        assert_eq!(sandbox.value(name), value);
    }
}

#[test]
fn a_row_names_a_one_time_secret_that_has_no_name() {
    let sandbox = Sandbox::with_wallet();
    let table = format!(
        "title,username,password,totp\nA: B,me,,otpauth://totp/?secret={S}\n\
         Bare,,,otpauth://totp?secret={S}\nGame,me,,steam://{S}\n"
    );
    assert!(warnings(&sandbox, table, &[]).is_empty());
    assert_eq!(
        sandbox.on_wallet("otp", &[]).ok(),
        "A%3A%20B:me\nBare\nGame:me\n"
    );
    assert_eq!(field(&sandbox, "Game", "totp"), format!("steam://{S}"));
}

#[test]
fn a_refusal_says_what_the_file_is_and_how_to_go_on() {
    let sandbox = Sandbox::with_wallet();
    let wide = format!("name,password\na,b{}", ",".repeat(20_000));
    for (content, message) in [
        (
            &b"\"F\",\"t\",\"me\",\"hunter2\",\"\",\"\",\"\"\n"[..],
            "for Keeper is --columns folder,title",
        ),
        (
            b"a,b,c,hunter2\nlogin,password,c,hunter2\n",
            "no header that akt knows",
        ),
        (
            b"Title,Field,Value,Field,Value\nt,Username,me,Password,hunter2\n",
            "Enpass 5",
        ),
        (b"name,url,word\na,b,hunter2\n", "--columns password=HEADER"),
        (
            b"\x03\xd9\xa2\x9a\x65\xfb\x4b\xb5\0",
            "a KeePass 1 database; import it into KeePassXC",
        ),
        (b"PWS3\0", "a Password Safe database"),
        (b"\x8c\x0d\x04\x09\0", "an OpenPGP message; decrypt it"),
        (
            b"<!DOCTYPE KEEPASSX_DATABASE>\n<database>hunter2",
            "KeePassX",
        ),
        (
            wide.as_bytes(),
            "line 2: the row has more than 10000 fields",
        ),
    ] {
        refused(&sandbox, content, &[], message);
    }
}

#[test]
fn a_table_without_passwords_says_so() {
    let sandbox = Sandbox::with_wallet();
    assert!(
        warnings(&sandbox, "name,password,word\na,,x\n", &[])[0]
            .contains("no login in this file has a password")
    );
    assert_eq!(
        warnings(&sandbox, "name,password\n", &[]),
        ["the file holds nothing to import"]
    );
}
