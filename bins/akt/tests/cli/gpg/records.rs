//! Wallets with records that akt did not write, and who can read a wallet's records.

use sha2::{Digest, Sha256};

use super::Keyring;
use crate::support::WALLET;

impl Keyring {
    pub fn fingerprint(&self, name: &str) -> String {
        self.fingerprints(name).remove(0)
    }

    /// The id of the first subkey, which is the one that encrypts.
    pub fn id(&self, name: &str) -> String {
        self.fingerprints(name)[1][24..].to_owned()
    }

    /// Leaves this keyring unable to decrypt for these keys.
    pub fn lose_secrets(&self, names: &[&str]) {
        for name in names {
            let subkey = format!("{}!", self.fingerprints(name)[1]);
            self.gpg(&["--delete-secret-keys", &subkey]).ok();
        }
    }

    /// The Ada tool's wallet, with its two records encrypted to these keys, in this order.
    pub fn old_wallet(&self, readers: [&[&str]; 2]) {
        self.copy_fixtures();
        self.write(WALLET, self.read("gpg.akt"));
        self.change_records(|index, _| {
            let secret = self.read(format!("gpg-record-{}.bin", index + 1));
            let names = readers[index];
            let options = names.iter().flat_map(|name| ["-r", name]);
            let command = self.gpg(&["-z0", "--encrypt"]).args(options);
            let message = command.stdin(secret).bytes();
            let (packets, data) = split(&message);
            let packet_for = |name: &&str| {
                let id = self.id(name);
                *packets.iter().find(|packet| reader(packet) == id).unwrap()
            };
            let ordered: Vec<_> = names.iter().map(packet_for).collect();
            [&ordered.concat(), data].concat()
        });
    }

    /// Puts a packet for this key in front of the first record. It takes no secret.
    pub fn put_in_front(&self, name: &str) {
        let other = self.gpg(&["--encrypt", "-r", name]).stdin("x").bytes();
        self.change_records(|index, message| match index {
            0 => [split(&other).0[0], message].concat(),
            _ => message.to_vec(),
        });
    }

    /// Rewrites each message in the header of a wallet without data files.
    fn change_records(&self, change: impl Fn(usize, &[u8]) -> Vec<u8>) {
        let info = keystore_core::FileInfo::read(self.path(WALLET)).unwrap();
        let mut file = self.read(WALLET);
        let mut header = file[..46].to_vec();
        for (index, record) in info.gpg_records().iter().enumerate() {
            let message = change(index, record.message());
            header.extend((4 + message.len() as u16).to_be_bytes());
            header.extend([0, 2]);
            header.extend(record.tag().to_be_bytes());
            header.extend(message);
        }
        header.resize(4064, 0);
        // The checksum is an HMAC under the empty key.
        let hash = |pad, text: &[u8]| Sha256::digest([&[pad; 64], text].concat());
        header.extend(hash(0x5c, &hash(0x36, &header)));
        file[..4096].copy_from_slice(&header);
        self.write(WALLET, file);
    }

    /// The records must be for just these keys, each record's in this order.
    #[track_caller]
    pub fn assert_readers(&self, wallet: &str, expected: &[&[&str]]) {
        let info = keystore_core::FileInfo::read(self.path(wallet)).unwrap();
        let readers = |message| split(message).0.into_iter().map(reader).collect();
        let ids = |names: &&[&str]| names.iter().map(|name| self.id(name)).collect();
        let records = info.gpg_records().iter();
        let mut found: Vec<Vec<String>> = records.map(|it| readers(it.message())).collect();
        let mut expected: Vec<Vec<String>> = expected.iter().map(ids).collect();
        found.sort();
        expected.sort();
        assert_eq!(found, expected);
    }
}

/// The packets for cv25519 keys, under heads of either style, and the data after them.
fn split(mut message: &[u8]) -> (Vec<&[u8]>, &[u8]) {
    let mut packets = Vec::new();
    while let [0x84 | 0xc1, length, ..] = message {
        let (packet, rest) = message.split_at(2 + usize::from(*length));
        packets.push(packet);
        message = rest;
    }
    (packets, message)
}

fn reader(packet: &[u8]) -> String {
    let id = u64::from_be_bytes(packet[3..11].try_into().unwrap());
    format!("{id:016X}")
}
