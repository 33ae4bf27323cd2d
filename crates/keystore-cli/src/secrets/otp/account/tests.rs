use super::*;

const S: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";

fn parse(uri: &str) -> Result<Account> {
    Account::parse(&uri.replace("{S}", S))
}

#[test]
fn every_spelling_of_a_secret_gives_one_code() {
    let grouped = "gezd gnbv gy3t qojq gezd gnbv gy3t qojq";
    let spellings = [S, &S.to_lowercase(), grouped, "{S}%3D%3D", "{S}======"];
    let joined = ["%20", "+", "-"].map(|space| grouped.replace(' ', space));
    for secret in spellings
        .into_iter()
        .chain(joined.iter().map(String::as_str))
    {
        let account = parse(&format!("otpauth://totp/A:b?secret={secret}")).unwrap();
        assert_eq!(account.code(59).unwrap(), "287082", "{secret}");
    }
}

#[test]
fn the_issuer_parameter_wins() {
    for (uri, names) in [
        ("A:%20B:me x?secret={S}&issuer=A%3A+B", ["A: B", "me x"]),
        ("Old:me?secret={S}&issuer=New", ["New", "me"]),
        ("Site%3A%20me+1@x?secret={S}", ["Site", "me+1@x"]),
        ("me?issuer=Site&amp;secret={S}", ["Site", "me"]),
        ("me?secret={S}", ["", "me"]),
        ("?secret={S}&issuer=Site", ["Site", "Site"]),
    ] {
        assert_eq!(
            parse(&format!("otpauth://totp/{uri}")).unwrap().names(),
            names
        );
    }
}

#[test]
fn bad_uris_name_the_cause_and_hide_the_secret() {
    for (uri, cause) in [
        ("totp/a", "missing 'secret'"),
        ("totp/a?secret=", "missing 'secret'"),
        ("totp/a?secret={S}1", "not base32"),
        ("totp/a?secret=A", "cut short"),
        ("totp/a?secret={S}&secret=AAAA", "two different"),
        ("totp/a?secret={S}&digits=11", "'digits'"),
        ("totp/a?secret={S}&digits={S}", "not a number"),
        ("totp/a?secret={S}&period=0", "'period'"),
        ("totp/a?secret={S}&algorithm=MD5", "'algorithm'"),
        ("totp/a?secret={S}&encoder={S}", "'encoder'"),
        ("hotp/a?secret={S}&counter=-1", "'counter'"),
        ("totp/?secret={S}", "label"),
        ("motp/a?secret={S}", "must start"),
    ] {
        let message = parse(&format!("otpauth://{uri}"))
            .err()
            .unwrap()
            .to_string();
        assert!(message.contains(cause) && !message.contains(S), "{message}");
    }
}

#[test]
fn bits_that_fill_no_byte_are_ignored_at_every_length() {
    for length in 2..=S.len() {
        let account = parse(&format!("otpauth://totp/a?secret={}", &S[..length])).unwrap();
        assert_eq!(*account.key, b"12345678901234567890"[..length * 5 / 8]);
    }
}

#[test]
fn every_spelling_of_a_steam_account_gives_its_code() {
    for uri in [
        "steam://{S}",
        "STEAM://{S}",
        "otpauth://steam/Steam:me?secret={S}",
        "otpauth://steam/Steam:me?secret={S}&digits=6",
        "otpauth://totp/me?secret={S}&encoder=steam",
    ] {
        let account = parse(uri).unwrap();
        // RFC 4226 gives 1094287082 for counter 1, whose lowest places in base 26 are 18, 22, 7, 16, 2.
        assert_eq!(account.code(59).unwrap(), "PV9M4", "{uri}");
        let portable = account.portable_uri();
        assert!(portable.ends_with("&digits=5&encoder=steam"), "{uri}");
        assert!(parse(&portable).unwrap().same_codes(&account));
    }
}

#[test]
fn use_advances_only_the_counter() {
    let account = parse("otpauth://hotp/a?Counter=&secret={S}&image=x").unwrap();
    assert_eq!(
        *account.uri_after_use().unwrap(),
        format!("otpauth://hotp/a?secret={S}&image=x&counter=1")
    );
    let last = parse("otpauth://hotp/a?secret={S}&counter=18446744073709551615");
    assert!(last.unwrap().uri_after_use().is_err());
}
