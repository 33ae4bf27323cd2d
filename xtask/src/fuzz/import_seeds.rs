//! Sound files of other password managers, for the targets that read them.

const XML: &str = r#"<KeePassFile><Meta><RecycleBinUUID>Qg==</RecycleBinUUID><Binaries><Binary ID="1">QQ==</Binary></Binaries></Meta><Root><Group><Group><Name>g</Name><Notes>n</Notes><Entry><UUID>qw==</UUID><Tags>t</Tags><Times><Expires>True</Expires><ExpiryTime>2030-01-02T03:04:05Z</ExpiryTime><CreationTime>AAAAABAAAAA=</CreationTime></Times><String><Key>Title</Key><Value>a&amp;b</Value></String><String><Key>Password</Key><Value>{REF:T@I:AB}{S:otp}</Value></String><String><Key>otp</Key><Value>key=GEZDGNBV&amp;size=8</Value></String><String><Key>TOTP Seed</Key><Value>AAAA</Value></String><Binary><Key>f</Key><Value Ref="1"/></Binary><History><Entry><String><Key>URL</Key><Value Protected="True"/></String></Entry></History></Entry></Group></Group></Root></KeePassFile>"#;

const KEY_FILE: &str = r#"<KeyFile><Meta><Version>2.0</Version></Meta><Key><Data Hash="00">00 11</Data></Key></KeyFile>"#;

const JSON: [&str; 9] = [
    r#"{"accounts":[{"attrs":{},"vaults":[{"attrs":{"name":"v"},"items":[{"createdAt":1,"overview":{"title":"t","urls":[{"url":"u"}],"tags":["a"]},"details":{"loginFields":[{"designation":"password","value":"p"}],"sections":[{"fields":[{"id":"a","value":{"date":1,"monthYear":203001,"totp":"AAAA","file":{"documentId":"d"}}}]}]}}]}]}]}"#,
    r#"{"vaults":{"v":{"name":"v","items":[{"state":1,"files":["f"],"data":{"metadata":{"name":"t"},"content":{"password":"p","urls":["u"]},"extraFields":[{"fieldName":"a","data":{"content":"b"}}]}}]}}}"#,
    r#"{"folders":[{"uuid":"a","title":"f","parent_uuid":"b"}],"items":[{"template_type":"","folders":["a"],"attachments":[{"name":"f","data":"QQ=="}],"fields":[{"type":"password","label":"l","value":"p","history":[{"value":"o"}]}]}]}"#,
    r#"{"AUTHENTIFIANT":[{"title":"t","login":"l","password":"p","domain":"d"}],"EMAIL":[{"email":"e"}]}"#,
    r#"{"header":{},"db":{"entries":[{"type":"hotp","name":"n","note":"x","info":{"secret":"AAAA","algo":"SHA1","counter":1}}]}}"#,
    r#"{"header":{"slots":[{"type":1,"n":32768,"r":8,"p":1}]},"db":""}"#,
    r#"{"passwordProtected":true,"encKeyValidation_DO_NOT_EDIT":"","kdfType":1,"kdfIterations":3,"kdfMemory":64,"kdfParallelism":4}"#,
    r#"{"schemaVersion":4,"services":[{"name":"n","secret":"AAAA","otp":{"tokenType":"STEAM"}}]}"#,
    r#"[{"secret":"AAAA","label":"a - b","type":"TOTP","algorithm":"SHA1","period":30}]"#,
];

const TABLES: [&str; 3] = [
    "\"Account\",\"Login Name\",\"Password\",\"Web Site\",\"Comments\"\n\"a\",\"\",\"b\\\\\\\"\",\"\",\"c\\r\\n\"\n",
    "name,fields,login_uri,login_password\na,b: null,\"a://b/,c,d://e\",{REF:P@T:a}\n",
    "!type,!group_id,!group_name,!group_parent,title,password\ngroup,1,a,0,,\nentry,1,,,t,p\n",
];

/// A header of KDBX 3, and room for a block.
fn database() -> Vec<u8> {
    let mut file = b"\x03\xd9\xa2\x9a\x67\xfb\x4b\xb5\x01\0\x03\0".to_vec();
    let aes = 0x31c1f2e6_bf71_4350_be58_05216afc5aff_u128.to_be_bytes();
    for (id, value) in [
        (2, &aes[..]),
        (4, &[0; 32]),
        (5, &[0; 32]),
        (6, &[1]),
        (7, &[0; 16]),
        (0, &[]),
    ] {
        file.extend([id, value.len() as u8, 0]);
        file.extend(value);
    }
    [file, vec![0; 48]].concat()
}

/// A zip archive whose `data.json` holds `{}`.
fn archive() -> Vec<u8> {
    let fields: &[u8] = b"\x14\0\0\0\0\0\0\0\x21\0\x43\xbf\xa6\xa3\x02\0\0\0\x02\0\0\0\x09\0\0\0";
    let end = b"PK\x05\x06\0\0\0\0\x01\0\x01\0\x37\0\0\0\x29\0\0\0\0\0";
    let member = [b"PK\x03\x04", fields, b"data.json{}"].concat();
    [
        &member,
        &b"PK\x01\x02\x14\0"[..],
        fields,
        &[0; 14],
        b"data.json",
        end,
    ]
    .concat()
}

pub fn all() -> Vec<(&'static str, Vec<u8>)> {
    // The header inside KDBX 4: ChaCha20, its key, and an attachment.
    let inner = b"\x01\x04\0\0\0\x03\0\0\0\x02\x01\0\0\0k\x03\x02\0\0\0\0a\0\0\0\0\0";
    let mut seeds = vec![
        ("columns", "title,-,password,pin,...\na,b,c,d,e\n".into()),
        ("columns", "title=a,password=b\nA;B\nc;d\n".into()),
        ("import", archive()),
        ("import", database()),
        ("import", XML.into()),
        ("keepass", [inner, XML.as_bytes()].concat()),
        ("keepass", KEY_FILE.into()),
        ("otp", "steam://GEZDGNBV".into()),
    ];
    seeds.extend(JSON.map(|text| ("json", text.into())));
    seeds.extend(TABLES.map(|text| ("import", text.into())));
    seeds
}
