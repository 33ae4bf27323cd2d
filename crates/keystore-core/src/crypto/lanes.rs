//! The ciphers over many independent messages at once.
//!
//! One CBC or SHA-256 stream leaves most of a core idle, since each step waits for the last.
//! Where the processor allows, kernels run several side by side. The RustCrypto code is the
//! fallback, and the reference that the tests hold the kernels to.

use super::{CipherKey, Mac, Tag, kernels};

/// Messages that are worth handing over together.
pub(crate) const LANES: usize = 16;

type Group<T> = smallvec::SmallVec<[T; LANES]>;

/// The MAC of each of at most [`LANES`] messages.
pub(crate) fn macs<'a>(mac: &Mac, messages: impl Iterator<Item = &'a [u8]>) -> [Tag; LANES] {
    let (mut tags, messages) = ([[0; 32]; LANES], messages.collect::<Group<_>>());
    let done = kernels::macs(mac, &messages, &mut tags[..messages.len()]);
    for (tag, message) in tags.iter_mut().zip(&messages).skip(done) {
        *tag = mac.of(message);
    }
    tags
}

/// A key, the start of a plaintext, and the room for the ciphertext. That holds the rest of the
/// plaintext, in its place.
pub(crate) type Message<'a> = (&'a CipherKey, &'a [u8], &'a mut [u8]);

/// CBC-encrypts each message under its own key.
pub(crate) fn encrypt<'a>(messages: impl Iterator<Item = Message<'a>>) {
    let mut messages: Group<_> = messages.collect();
    if !kernels::encrypt(&mut messages) {
        for (key, start, message) in messages {
            message[..start.len()].copy_from_slice(start);
            key.cipher().encrypt(0, message);
        }
    }
}

/// CBC-decrypts one message into `plain`, which has the same length.
pub(crate) fn decrypt(key: &CipherKey, encrypted: &[u8], plain: &mut [u8]) {
    if !kernels::decrypt(key, encrypted, plain) {
        plain.copy_from_slice(encrypted);
        key.cipher().decrypt(0, plain);
    }
}

/// The first 32 bytes of PBKDF2-HMAC-SHA256. It is one stream, but a kernel saves the copying.
pub(super) fn pbkdf2(password: &[u8], salt: &[u8], rounds: u32, output: &mut Tag) {
    if !kernels::pbkdf2(password, salt, rounds, output) {
        pbkdf2::pbkdf2_hmac::<sha2::Sha256>(password, salt, rounds, output);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::{Cipher, Random, tiers};

    #[test]
    fn every_tier_equals_the_reference() {
        tiers::each(|| {
            macs_equal_the_reference_at_every_length();
            pbkdf2_equals_the_reference_at_every_password_length();
            ciphers_equal_the_reference_at_every_length();
        });
    }

    fn macs_equal_the_reference_at_every_length() {
        let (mut random, mut bytes) = (Random::new().unwrap(), vec![0; 8192]);
        random.fill(&mut bytes);
        for length in 0..=4096 {
            let mac = Mac::new(&random.bytes::<32>());
            // Full groups, smaller ones, and lengths that differ by a little or by a lot.
            for (count, spread) in [
                (LANES, 0),
                (length % LANES, 0),
                (LANES, length / 4),
                (1 + length / 7 % LANES, length),
            ] {
                let messages: Vec<_> = (0..count)
                    .map(|lane| {
                        &bytes[lane * 37..][..length - random.within(0..=spread as u32) as usize]
                    })
                    .collect();
                let expected: Vec<Tag> = messages.iter().map(|it| mac.of_parts([*it])).collect();
                let found = macs(&mac, messages.into_iter());
                assert_eq!(found[..count], expected, "length {length}");
            }
            assert_eq!(mac.of(&bytes[..length]), mac.of_parts([&bytes[..length]]));
        }
    }

    fn pbkdf2_equals_the_reference_at_every_password_length() {
        let mut random = Random::new().unwrap();
        let (password, salt) = (random.bytes::<1024>(), random.bytes::<32>());
        for length in 0..=1024 {
            let (rounds, mut found) = (length as u32 % 50, [0; 32]);
            pbkdf2(&password[..length], &salt, rounds, &mut found);
            assert_eq!(
                found,
                pbkdf2::pbkdf2_hmac_array::<sha2::Sha256, 32>(&password[..length], &salt, rounds)
            );
        }
    }

    fn ciphers_equal_the_reference_at_every_length() {
        let mut random = Random::new().unwrap();
        for (blocks, uneven) in (0..=256).flat_map(|blocks| [(blocks, false), (blocks, true)]) {
            let count = if uneven {
                random.within(1..=LANES as u32) as usize
            } else {
                LANES
            };
            let keys: Vec<CipherKey> = (0..count)
                .map(|_| CipherKey::generate(&mut random))
                .collect();
            let mut plain: Vec<Vec<u8>> = (0..count)
                .map(|_| {
                    vec![
                        0;
                        16 * if uneven {
                            random.within(0..=blocks)
                        } else {
                            blocks
                        } as usize
                    ]
                })
                .collect();
            plain.iter_mut().for_each(|message| random.fill(message));
            let mut encrypted = plain.clone();
            let parts = keys.iter().zip(&plain).zip(&mut encrypted);
            encrypt(parts.map(|((key, plain), room)| {
                let ends = [
                    0,
                    random.within(0..=plain.len() as u32) as usize,
                    plain.len(),
                ];
                let start = &plain[..ends[random.within(0..=2) as usize]];
                room[..start.len()].fill(0);
                (key, start, &mut room[..])
            }));
            for ((key, plain), encrypted) in keys.iter().zip(&plain).zip(&encrypted) {
                let (mut expected, mut decrypted) = (plain.clone(), vec![0; plain.len()]);
                let reference = Cipher::without_kernel(&key.key, &key.iv);
                reference.encrypt(0, &mut expected);
                decrypt(key, encrypted, &mut decrypted);
                assert!(
                    *encrypted == expected && decrypted == *plain,
                    "{blocks} blocks"
                );
                // One message alone, with its IV bound to a block.
                let (number, mut alone) = (random.within(0..=u32::MAX), plain.clone());
                reference.encrypt(number, &mut decrypted);
                key.cipher().encrypt(number, &mut alone);
                assert!(alone == decrypted, "{blocks} blocks");
                key.cipher().decrypt(number, &mut alone);
                assert!(alone == *plain, "{blocks} blocks");
            }
        }
    }
}
