//! Key material. Each type is wiped on drop, and none implements `Debug`.

use zeroize::Zeroizing;

use super::{BlockKeys, Cipher, Mac, Random};

/// An AES key and its IV: a fragment's, or the lock of a slot.
#[derive(Clone, Default)]
pub(crate) struct CipherKey {
    pub key: Zeroizing<[u8; 32]>,
    pub iv: Zeroizing<[u8; 16]>,
}

impl CipherKey {
    pub fn generate(random: &mut Random) -> Self {
        let mut new = Self::default();
        random.fill(&mut *new.key);
        random.fill(&mut *new.iv);
        new
    }

    /// From the key followed by the IV.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        let mut new = Self::default();
        new.key.copy_from_slice(&bytes[..32]);
        new.iv.copy_from_slice(&bytes[32..48]);
        new
    }

    pub fn cipher(&self) -> Cipher {
        Cipher::new(&self.key, &self.iv)
    }
}

/// A key set: key (32), IV (16), sign key (32). Boxed, so that moves leave no copies.
#[derive(Clone)]
pub(crate) struct KeySet(Box<Zeroizing<[u8; Self::SIZE]>>);

impl KeySet {
    pub const SIZE: usize = 80;

    /// The outer set of wallets that have no wallet key. It is no secret.
    pub const PUBLIC: [u8; Self::SIZE] = *b"\
        \xa0\xd2\x42\x06\x25\x68\xba\x7f\x28\x1f\x28\x0c\xdc\x88\x32\xd9\
        \xd5\x0e\x05\x3a\xba\xac\x6f\xab\xac\xed\xfc\x95\x0a\x43\xdc\x08\
        \xfc\x2f\xc5\xcb\x67\xe4\x8d\x36\x06\x97\x49\x98\x6d\xc1\x0e\xec\
        \xc4\x41\x63\x6a\x6e\x37\x56\x02\x0c\xbd\x59\xe4\x51\xad\x50\xe0\
        \x8d\x68\x65\x7a\x35\x52\x90\x67\xdb\x98\x6e\xc3\x7b\x8c\x22\xf9";

    fn filled(fill: impl FnOnce(&mut [u8])) -> Self {
        let mut new = Self(Box::new(Zeroizing::new([0; Self::SIZE])));
        fill(&mut **new.0);
        new
    }

    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self::filled(|set| set.copy_from_slice(bytes))
    }

    pub fn generate(random: &mut Random) -> Self {
        Self::filled(|set| random.fill(set))
    }

    /// A child's outer set: its own key and IV, with the public sign key.
    pub fn of_child(key_and_iv: &[u8; 48]) -> Self {
        Self::filled(|set| {
            set[..48].copy_from_slice(key_and_iv);
            set[48..].copy_from_slice(&Self::PUBLIC[48..]);
        })
    }

    pub fn generate_for_child(random: &mut Random) -> Self {
        let mut key_and_iv = Zeroizing::new([0; 48]);
        random.fill(&mut *key_and_iv);
        Self::of_child(&key_and_iv)
    }

    pub fn expose(&self) -> &[u8; Self::SIZE] {
        &self.0
    }

    pub fn block_keys(&self) -> BlockKeys {
        block_keys(self.expose())
    }
}

/// A wallet's three inner sets, one after the other: directory, data, wrap.
#[derive(Clone)]
pub(crate) struct InnerSets(Box<Zeroizing<[u8; Self::SIZE]>>);

impl InnerSets {
    pub const SIZE: usize = 3 * KeySet::SIZE;

    /// The sizes of the nine secrets, each of which is wrapped by itself.
    pub const SECRETS: [usize; 9] = [32, 16, 32, 32, 16, 32, 32, 16, 32];

    pub fn filled(fill: impl FnOnce(&mut [u8; Self::SIZE])) -> Self {
        let mut new = Self(Box::new(Zeroizing::new([0; Self::SIZE])));
        fill(&mut new.0);
        new
    }

    pub fn generate(random: &mut Random) -> Self {
        Self::filled(|sets| random.fill(sets))
    }

    pub fn expose(&self) -> &[u8; Self::SIZE] {
        &self.0
    }
}

/// The inner sets with their key schedules computed, and the wallet that they belong to.
pub(crate) struct Keys {
    pub wallet_id: u32,
    pub directory: BlockKeys,
    /// The format uses only the data set's key for the block: its IV and sign key are zeros.
    pub data: BlockKeys,
    pub seal: Mac,
    pub wrap: Cipher,
    /// For the state and the stamps. Each use starts its message with a word of its own.
    pub guard: Mac,
}

impl Keys {
    pub fn new(wallet_id: u32, sets: &InnerSets) -> Self {
        let (directory, rest) = sets.expose().split_at(KeySet::SIZE);
        let (data, wrap) = rest.split_at(KeySet::SIZE);
        let data_cipher = Cipher::new(&CipherKey::from_bytes(data).key, &[0; 16]);
        let directory = block_keys(directory);
        Self {
            wallet_id,
            // That key otherwise signs only whole blocks, so no block's MAC is this key.
            guard: Mac::new(&*Zeroizing::new(directory.mac.of(b"akt guard v1"))),
            directory,
            data: BlockKeys {
                cipher: data_cipher,
                mac: Mac::zero(),
            },
            seal: Mac::new(&data[48..]),
            wrap: CipherKey::from_bytes(wrap).cipher(),
        }
    }
}

fn block_keys(set: &[u8]) -> BlockKeys {
    BlockKeys {
        cipher: CipherKey::from_bytes(set).cipher(),
        mac: Mac::new(&set[48..]),
    }
}
