use keystore_password::{Error, Password};

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn spellings(password: &Password) -> Vec<&[u8]> {
    password.spellings().collect()
}

#[test]
fn every_way_to_save_a_line_gives_one_password() {
    for line in [
        "pw",
        "pw\n",
        "pw\r\n",
        "pw\n\n",
        "\u{feff}pw",
        "\u{feff}pw\r\n",
    ] {
        for content in [
            line.into(),
            utf16(line, u16::to_le_bytes),
            utf16(line, u16::to_be_bytes),
        ] {
            let password = Password::from_content(&content).unwrap();
            assert_eq!(password.expose(), b"pw", "{content:?}");
            assert!(spellings(&password).contains(&&content[..]), "{content:?}");
        }
    }
}

#[test]
fn a_plain_password_is_tried_once() {
    assert_eq!(spellings(&Password::from_content("pw").unwrap()), [b"pw"]);
}

#[test]
fn spaces_are_kept() {
    assert_eq!(
        Password::from_content(" p w\t \n").unwrap().expose(),
        b" p w\t "
    );
    assert_eq!(Password::new(" pw\n").unwrap().expose(), b" pw\n");
}

#[test]
fn accents_are_composed_and_tried_both_ways() {
    for typed in ["caf\u{e9}", "cafe\u{301}"] {
        let password = Password::new(typed).unwrap();
        assert_eq!(
            spellings(&password),
            ["caf\u{e9}".as_bytes(), "cafe\u{301}".as_bytes()]
        );
    }
}

#[test]
fn keys_are_never_trimmed_or_decoded() {
    let mut like_utf16 = vec![0xff, 0xfe];
    like_utf16.extend((0..38).flat_map(|index| [0x41 + index, 0x4e]));
    like_utf16.extend(b"\n\0");
    for key in [
        &b"\x80\x81 \r\n"[..],
        b"\x01\x02\n",
        b"\xef\xbb\xbf\xff\n",
        &like_utf16,
    ] {
        assert_eq!(spellings(&Password::from_content(key).unwrap()), [key]);
    }
}

#[test]
fn a_utf16_password_of_a_keys_size_is_still_text() {
    let text = "x".repeat(39);
    let content = utf16(&format!("\u{feff}{text}"), u16::to_le_bytes);
    assert_eq!(
        Password::from_content(content).unwrap().expose(),
        text.as_bytes()
    );
}

#[test]
fn limits_apply_to_the_clean_form() {
    for empty in ["", "\n", "\u{feff}\r\n"] {
        assert!(matches!(Password::from_content(empty), Err(Error::Empty)));
    }
    let longest = format!("\u{feff}{}\r\n", "x".repeat(1024));
    let password = Password::from_content(utf16(&longest, u16::to_le_bytes)).unwrap();
    assert_eq!(spellings(&password), ["x".repeat(1024).as_bytes()]);
    assert!(matches!(
        Password::new("x".repeat(1025)),
        Err(Error::TooLong)
    ));
}

#[test]
fn debug_output_hides_the_password() {
    assert_eq!(
        format!("{:?}", Password::new("secret").unwrap()),
        "Password(..)"
    );
}
