//! Fuzz targets for the formats that `import` reads.

use super::csv::rows::Rows;
use super::json::Json;
use super::{Columns, FileKeys, Options, detect};

/// Any file: decoding, detection, and each format behind them. An encrypted one is read as far as
/// the question for its password, since a key derivation would take all the time.
pub fn import(data: &[u8]) {
    read(data, None);
}

/// The value of `--columns` on the first line, and then a table.
pub fn columns(data: &[u8]) {
    if let Some((columns, table)) = String::from_utf8_lossy(data).split_once('\n')
        && let Ok(columns) = Columns::parse(columns)
    {
        read(table.as_bytes(), Some(&columns));
    }
}

fn read(data: &[u8], columns: Option<&Columns>) {
    let options = Options {
        encoding: None,
        columns,
        keys: FileKeys {
            password: &|_| anyhow::bail!("no password"),
            has_password: false,
            key_file: None,
            kdf_limit: 1,
        },
    };
    let _ = detect::read(data.to_vec().into(), &options);
}

/// What is inside a KeePass database once it is decrypted, and its key file.
#[cfg(feature = "kdbx")]
pub fn keepass(data: &[u8]) {
    super::keepass::fuzz_inside(data);
}

/// Our tree must be the one that `serde_json` builds.
pub fn json(data: &[u8]) {
    fn convert(json: &Json<'_>) -> serde_json::Value {
        match json {
            Json::Null => ().into(),
            Json::Bool(value) => (*value).into(),
            Json::Number(number) => number.clone().into(),
            Json::Text(text) => text.to_string().into(),
            Json::List(elements) => elements.iter().map(convert).collect(),
            Json::Object(members) => (members.iter())
                .map(|(name, _)| (name.to_string(), convert(&json[name])))
                .collect(),
        }
    }
    let text = String::from_utf8_lossy(data);
    if let Ok(json) = Json::parse(&text) {
        let expected: serde_json::Value = serde_json::from_str(&text).unwrap();
        assert_eq!(convert(&json), expected);
    }
    read(data, None);
}

/// Rows that we accept must read the same once the `csv` crate has written them.
pub fn csv(data: &[u8]) {
    let read = |text: &str| {
        let mut rows = Rows::new(text, ',', '\n', 1);
        std::iter::from_fn(|| rows.next_row().transpose())
            .map(|row| Some(row.ok()?.1))
            .collect::<Option<Vec<_>>>()
    };
    let Some(rows) = read(&String::from_utf8_lossy(data)) else {
        return;
    };
    let mut writer = csv::WriterBuilder::new()
        .flexible(true)
        .from_writer(Vec::new());
    for row in &rows {
        writer
            .write_record(row.iter().map(|cell| cell.as_bytes()))
            .unwrap();
    }
    assert_eq!(
        read(&String::from_utf8(writer.into_inner().unwrap()).unwrap()),
        Some(rows)
    );
}

/// Any value must survive being exported and read back, and so must any file that we accept.
pub fn dotenv(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let mut variables = super::dotenv::parse(&text, &mut Vec::new()).unwrap_or_default();
    variables.push(("WHOLE", text.to_string().into()));
    for (name, value) in variables {
        assert_eq!(
            super::dotenv::parse(&super::dotenv::line(name, &value), &mut Vec::new()).unwrap(),
            [(name, value)]
        );
    }
}
