//! Sound inputs for each target to start from.

use std::fs;
use std::path::Path;

use anyhow::Result;

const CSV: &str = "Group,Title,Username,Password,URL,Notes,TOTP\r\nweb,Shop,me,\"a\"\"b\",https://shop.example,\"two\nlines\",GEZDGNBV\r\n";
const DOTENV: &str = "# note\nexport A='x#y'\nB=\"two\\nlines\" # note\nC=1\n";

const TEXTS: &[(&str, &str)] = &[
    (
        "age_keys",
        "# team\nage1qqqqqq ops\nage1yubikey1qqqqqq\nno-pty ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAAQA= me\n",
    ),
    (
        "age_keys",
        "# Recipient: age1tpm1qqqqqq\nAGE-PLUGIN-TPM-1QQQQQQ\n",
    ),
    (
        "age_keys",
        "-----BEGIN OPENSSH PRIVATE KEY-----\nb3BlbnNzaC1rZXktdjEAAAAAAAAAAAAAAAAAAAAAAQAAAA8AAAALc3NoLWVkMjU1MTk=\n-----END",
    ),
    ("agent_request", "GETINFO version"),
    ("agent_request", "KILLAGENT"),
    ("assuan_reply", "D a%25b%0A"),
    ("assuan_reply", "ERR 83886179 Operation cancelled"),
    (
        "config",
        "\u{feff}# note\r\nkeys = /keys\r\nfill-zero=yes\n",
    ),
    ("csv", CSV),
    ("dotenv", DOTENV),
    (
        "git_credential",
        "protocol=https\nhost=git.example\npath=a/b.git\nusername=me\npassword=pw\n\n",
    ),
    (
        "gpg_listing",
        "pub:u:255:22:0123456789ABCDEF:1:::u:::scESC:\nfpr:::::::::0123456789ABCDEF:\nuid:u::::1::X::A \\x3a <a@b.example>:\nsub:u:255:18:FEDCBA9876543210:1::::::e:\n",
    ),
    ("import", CSV),
    ("import", DOTENV),
    (
        "import",
        r#"{"encrypted":false,"folders":[{"id":"f","name":"web"}],"items":[{"folderId":"f","type":1,"name":"Shop","notes":"n","fields":[{"name":"a","value":"b"}],"login":{"uris":[{"uri":"u"}],"username":"me","password":"pw","totp":"GEZDGNBV"}}]}"#,
    ),
    (
        "login",
        "pw\nusername: me\nurl: https://shop.example\nfree text\n",
    ),
    (
        "otp",
        "otpauth://totp/A:%20me?secret=GEZDGNBVGY3TQOJQ&issuer=A&algorithm=sha512&digits=8&period=60",
    ),
    (
        "mount_table",
        "36 25 0:40 / /home/me/a\\040b rw,nosuid - fuse.akt /home/me/w.akt rw,user_id=1000\n",
    ),
    ("otp", "otpauth://hotp/me?secret=GEZDGNBV&counter=4"),
    ("otp", "\n\x12\n\x0512345\x12\x02me\x1a\x01A \x010\x02"),
    ("password_content", "\u{feff}cafe\u{301}\r\n"),
    ("remote", "s3://bucket/a//b/"),
    ("remote", "rclone:nas:/wallets/"),
    ("remote", "https://[::1]:9000/base"),
    (
        "remote",
        "[default]\nregion = a\ns3 =\n  endpoint_url = b\n",
    ),
    (
        "remote",
        "HTTP/1.0 404 Not Found\r\n\r\n{\"error\": \"no\"}",
    ),
    ("remote", "<Error><Code>NoSuchKey</Code></Error>"),
    (
        "remote",
        "<ListBucketResult><IsTruncated>true</IsTruncated><Contents><Key>a&amp;&#x62;</Key><Size>1</Size></Contents><NextContinuationToken>t</NextContinuationToken></ListBucketResult>",
    ),
    ("socket_address", "127.0.0.1:4000"),
    ("socket_address", "[::1]:4000"),
];

/// A packet for one recipient, then one of encrypted data.
const GPG_MESSAGE: &[u8] = b"\x84\x0c\x03ABCDEFGH\x12\x00\x00\xd2\x03\x01ab";

pub fn write(corpus: &Path) -> Result<()> {
    let texts = TEXTS
        .iter()
        .map(|(target, text)| (*target, text.as_bytes().to_vec()));
    let all = texts
        .chain(super::import_seeds::all())
        .chain([("gpg_message", GPG_MESSAGE.to_vec())])
        .chain(keystore_core::fuzzing::seeds());
    for (index, (target, bytes)) in all.enumerate() {
        fs::create_dir_all(corpus.join(target))?;
        fs::write(corpus.join(target).join(format!("seed-{index}")), bytes)?;
    }
    Ok(())
}
