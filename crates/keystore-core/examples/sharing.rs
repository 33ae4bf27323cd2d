//! Gives a wallet a second password, and a child that needs a third.

use keystore_core::{Kdf, NewSlot, SlotChanges, Wallet};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = tempfile::tempdir()?;
    let mut wallet = Wallet::create(dir.path().join("team.akt"), "first password")?;

    let second = NewSlot::password(b"second password", Kdf::argon2id());
    wallet.change_slots(SlotChanges::new().add(second))?;
    for slot in wallet.slots() {
        println!("slot {}: {:?}", slot.number(), slot.kind());
    }

    let mut transaction = wallet.transaction()?;
    transaction.add_child(
        "admin",
        NewSlot::password(b"third password", Kdf::default()),
    )?;
    transaction.commit()?;

    // Parent and child share one file lock.
    let child = wallet.child("admin")?;
    drop(wallet);
    child
        .unlock("third password")?
        .set("root", "for administrators only")?;
    Ok(())
}
