//! Stores one secret and fetches it again.

use keystore_core::Wallet;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = tempfile::tempdir()?;
    let path = dir.path().join("secrets.akt");

    Wallet::create(&path, "correct horse")?.set("bank", "012345")?;

    let secret = Wallet::open(&path, "correct horse")?.get("bank")?;
    println!("the secret has {} bytes", secret.len());
    Ok(())
}
