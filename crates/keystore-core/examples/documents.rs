//! Streams a document in and out, and changes several entries in one transaction.

use std::io::{self, Read};

use keystore_core::{Kind, Wallet};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = tempfile::tempdir()?;
    let mut wallet = Wallet::create(dir.path().join("papers.akt"), "correct horse")?;

    let mut transaction = wallet.transaction()?;
    transaction.put("scan", Kind::File, io::repeat(b'.').take(5_000_000))?;
    transaction.write_at("scan", 1_000, b"signed")?;
    transaction.set("scan.note", "page 1 is signed")?;
    transaction.commit()?;

    let mut word = [0; 6];
    wallet.read_at("scan", 1_000, &mut word)?;
    println!("at 1000: {}", word.escape_ascii());
    println!("streamed {} bytes", wallet.read_to("scan", io::sink())?);
    for entry in wallet.list() {
        println!(
            "{} {} {}",
            entry.name().escape_ascii(),
            entry.kind(),
            entry.size()
        );
    }
    Ok(())
}
