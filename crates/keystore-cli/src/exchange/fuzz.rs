//! Fuzz targets for the formats that `import` reads.

use super::table::Rows;

/// Any file: decoding, detection, and each format behind them.
pub fn import(data: &[u8]) {
    let _ = super::read(data.to_vec().into(), None);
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
    let mut variables = super::dotenv::parse(&text).unwrap_or_default();
    variables.push(("WHOLE", text.to_string().into()));
    for (name, value) in variables {
        assert_eq!(
            super::dotenv::parse(&super::dotenv::line(name, &value)).unwrap(),
            [(name, value)]
        );
    }
}
