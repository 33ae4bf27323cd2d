//! Each parser must encode what it accepts so that it reads the same again.

use std::time::UNIX_EPOCH;

use sha2::{Digest, Sha256};

use super::wallet::plain_blocks;
use crate::crypto::{CipherKey, InnerSets, Keys, Mac, Random};
use crate::format::data::{self, Fragment};
use crate::format::envelope::{self, BlockType};
use crate::format::header::{GPG_RECORD, Header, Record};
use crate::format::journal::{Change, Journal};
use crate::format::master::{Master, Place};
use crate::format::page::{Name, Page};
use crate::format::replacement::{Replacement, Run};
use crate::format::roster::{self, Link, Member, Roster};
use crate::format::spare::Home;
use crate::format::state::{self, MAC_AT, STATE_AT, State};
use crate::format::{BLOCK, BODY, Block, BlockId, attributes, blank, history, put, u16_at};
use crate::guard::plausible_names;
use crate::{Attributes, WalletKey};

fn block_of(input: &[u8]) -> Box<Block> {
    let mut block = blank();
    put(&mut *block, 0, &[&input[..input.len().min(BLOCK)]]);
    block
}

fn random() -> Random {
    Random::new().expect("the system has random numbers")
}

/// The header block.
pub fn header(input: &[u8]) {
    let mut block = block_of(input);
    let checksum = Mac::zero().of(&block[..BODY]);
    put(&mut *block, BODY, &[&checksum]);
    if let Ok(header) = Header::decode(&block) {
        assert_eq!(
            Header::decode(&header.encode().expect("it fitted before")),
            Ok(header)
        );
    }
}

/// A decrypted master block.
pub fn master(input: &[u8]) {
    let outer = WalletKey::default().0.block_keys();
    let Ok(master) = Master::decode(&block_of(input), &outer.cipher, Place::ROOT) else {
        return;
    };
    crate::slots::describe(&master, &[], Default::default())
        .iter()
        .for_each(|slot| drop(format!("{:?}", slot.kdf())));
    let mut again = master.encode(&outer.cipher, &mut random(), true);
    envelope::close(&mut again, &outer, 1);
    assert_eq!(
        envelope::open(&mut again, &outer, 1, BlockType::Master, 1),
        Ok(())
    );
    assert!(Master::decode(&again, &outer.cipher, Place::ROOT) == Ok(master));
}

/// The content of a roster. Its start is also read as one of the blocks.
pub fn roster(input: &[u8]) {
    if let Ok(roster) = Roster::decode(input) {
        assert_eq!(roster.encode(), input);
        let slots = crate::slots::describe_roster(&roster, Some(&data_keys()));
        assert!(
            slots
                .iter()
                .all(|slot| slot.number() > 7 && slot.is_lapsed())
        );
    }
    let places = vec![[2, 3]; roster::block_count(input)];
    let blocks = roster::chain(input, &places);
    let pieces = blocks
        .iter()
        .rev()
        .map(|(link, it)| link.open(it).expect("it links to it").0);
    assert_eq!(pieces.collect::<Vec<_>>().concat(), input);
    let mut block = block_of(input);
    let tag = Mac::zero().of(&block[..BODY]);
    put(&mut *block, BODY, &[&tag]);
    Link {
        copies: [2, 3],
        tag,
    }
    .open(&block);
}

/// A decrypted directory block.
pub fn directory(input: &[u8]) {
    let Ok(page) = Page::decode(block_of(input)) else {
        return;
    };
    let runs = |page: &Page| {
        page.runs()
            .map(|run| (run.id, run.records().collect::<Vec<_>>()))
            .collect::<Vec<_>>()
    };
    let mut again =
        Page::decode(page.encode(1, &mut random(), false)).expect("it was accepted before");
    assert!(
        again.names().eq(page.names())
            && runs(&again) == runs(&page)
            && again.next() == page.next()
    );
    page.names().for_each(|name| again.remove_name(name.id));
    page.runs().for_each(|run| again.cut_run(run.id, 0));
    assert_eq!(again.room(), Page::empty().room());
}

/// The state of a master block, whose MAC is made right. The input is also read as a spare.
pub fn state(input: &[u8]) {
    let (guard, mut plain) = (data_keys().guard, blank());
    put(
        &mut *plain,
        STATE_AT,
        &[&input[..input.len().min(BODY - STATE_AT)]],
    );
    let signature = state::signature(&guard, &plain);
    put(&mut *plain, MAC_AT, &[&signature]);
    if let Some(found) = State::decode(&plain, &guard) {
        let mut again = blank();
        found.encode(&mut again, &guard);
        assert_eq!(State::decode(&again, &guard), Some(found));
        again[STATE_AT + input.len() % (MAC_AT + 32 - STATE_AT)] ^= 1;
        assert_eq!(State::decode(&again, &guard), None);
    }
    let spare = block_of(input);
    if let Some(home) = Home::named_by(&*spare, 1) {
        let restored = home.restore(spare.clone()).expect("it names that home");
        assert!(home.spare_of(&restored) == spare);
    }
}

/// A decrypted directory block that fails its MAC. The names found in it must make a page again.
pub fn remnant(input: &[u8]) {
    let (block, mut page) = (block_of(input), Page::empty());
    let mut names: Vec<Name<'_>> = plausible_names(&block).collect();
    names.retain(|name| page.push_name(name));
    let again = Page::decode(page.encode(1, &mut random(), false)).expect("it was just encoded");
    assert!(again.names().eq(names));
}

fn data_keys() -> Keys {
    Keys::new(1, &InnerSets::filled(|sets| sets.fill(7)))
}

fn fragment(size: usize) -> [Fragment; 1] {
    [Fragment {
        block: BlockId::in_wallet(3),
        entry: 1,
        offset: 0,
        size,
        key: CipherKey::default(),
    }]
}

fn sealed(plain: &[u8]) -> Block {
    let mut block = [[0; BLOCK]];
    data::seal(
        &data_keys(),
        &fragment(plain.len()),
        plain,
        &mut block,
        (&mut random(), true),
    );
    block[0]
}

/// A data block whose descriptor is decrypted. The input is also sealed as a value.
pub fn data_block(input: &[u8]) {
    let (keys, mut block, mut plain) = (data_keys(), block_of(input), vec![0; (1 << 16) + 16]);
    let (size, digest) = (u16_at(&*block, 20).into(), block[32..64].to_vec());
    if matches!(envelope::encrypted_size(&*block), 48 | 64) {
        envelope::close(&mut block, &keys.data, 3);
    }
    let value = &input[..input.len().min(crate::limits::FRAGMENT)];
    for check in [data::Check::Fragment, data::Check::Block] {
        if data::open(&keys, &fragment(size), &mut [*block], &mut plain, check).is_ok() {
            assert_eq!(Mac::zero().of(&plain[..size])[..], digest);
        }
        let (fragment, mut block) = (fragment(value.len()), [sealed(value)]);
        assert_eq!(
            data::open(&keys, &fragment, &mut block, &mut plain, check),
            Ok(())
        );
        assert_eq!(&plain[..value.len()], value);
    }
}

const JOURNAL_START: u32 = 9;

/// The blocks of a journal of either version, whose checksum is made right.
pub fn journal(input: &[u8]) {
    let mut bytes = input.to_vec();
    bytes.resize(input.len().next_multiple_of(BLOCK).max(BLOCK), 0);
    let end = bytes.len() - 32;
    let checksum = Sha256::digest(&bytes[..end]);
    put(&mut bytes, end, &[&checksum]);
    let last = |bytes: &[u8]| JOURNAL_START + (bytes.len() / BLOCK) as u32 - 1;
    let read = |bytes: &[u8], number: u32| {
        let blocks: &[Block] = bytes.as_chunks().0;
        let block = blocks.get(number.checked_sub(JOURNAL_START)? as usize);
        block.map(|block| Box::new(*block))
    };
    let index = |bytes: &[u8]| Some(Replacement::decode(last(bytes), |it| read(bytes, it))?.0);
    if let Some(found) = index(&bytes).filter(|it| it.index_at() == JOURNAL_START.into()) {
        assert_eq!(index(&found.encode()), Some(found));
    }
    let decode = |bytes: &[u8]| Journal::decode(last(bytes), |it| read(bytes, it));
    if let Some((start, journal)) = decode(&bytes).filter(|(start, _)| *start == JOURNAL_START) {
        assert!(
            journal
                .changes
                .iter()
                .all(|change| change.applies_to(&change.image))
        );
        assert_eq!(decode(&journal.encode(start)), Some((start, journal)));
    }
}

/// The name of an attribute record or of a step in the history, and the history's limits.
pub fn attributes(input: &[u8]) {
    if let Some(record) = history::Record::decode(input) {
        assert_eq!(history::Record::decode(&record.encode()), Some(record));
    }
    if let Some((versions, bytes)) = history::decode_limits(input) {
        let again = history::encode_limits(versions, bytes);
        assert_eq!(
            history::decode_limits(again.as_bytes()),
            Some((versions, bytes))
        );
    }
    if let Some((subject, found)) = attributes::decode(input) {
        assert_eq!(
            attributes::decode(&attributes::encode(subject, found)),
            Some((subject, found))
        );
        assert_eq!(found.at(found.modified()), found);
    }
}

pub(super) fn seeds() -> Vec<(&'static str, Vec<u8>)> {
    let records = vec![Record {
        kind: GPG_RECORD,
        bytes: vec![1; 40],
    }];
    let header = Header {
        data_files: vec![1, 2],
        records,
        roster: Some(Link {
            copies: [6, 7],
            tag: [8; _],
        }),
        ..Header::default()
    }
    .encode();
    let mut data = sealed(b"a value");
    data_keys().data.cipher.decrypt(3, &mut data[16..80]);
    let name = Name {
        id: 1,
        kind: 4,
        name: b"",
        created: 2,
        updated: 3,
        size: 4,
    };
    let changes = vec![Change::new(2, &blank(), block_of(b"new"))];
    let journal = Journal {
        changes,
        freed: vec![(0, 3..5), (1, 1..2)],
    };
    let run = |file, blocks, image| Run {
        file,
        blocks,
        image,
    };
    let replacement = Replacement {
        uuid: [7; 16],
        nonce: [8; 16],
        images_at: JOURNAL_START - 3,
        files: vec![(0, 6), (1, 4)],
        runs: vec![run(0, 0..2, Some(0)), run(1, 1..3, None)],
    };
    let member = |name| Member {
        id: [1; _],
        name,
        message: vec![2; 9],
        wrapped: [3; _],
        check: [4; _],
    };
    let members = [(7, member(Some("age1".into()))), (9, member(None))].into();
    let mut seeds = vec![
        (
            "roster",
            Roster {
                members,
                ..Roster::default()
            }
            .encode(),
        ),
        ("journal", replacement.encode()),
        ("header", header.expect("it fits").to_vec()),
        ("data_block", data.to_vec()),
        (
            "attributes",
            b".akt/history/2.0.65000000.replaced/web/shop".to_vec(),
        ),
        ("journal", journal.encode(JOURNAL_START)),
        (
            "attributes",
            attributes::encode(name.into(), Attributes::new(0o644, UNIX_EPOCH)).to_vec(),
        ),
    ];
    for block in plain_blocks() {
        match BlockType::of(&block) {
            Some(BlockType::Master) => seeds.extend([
                ("master", block.to_vec()),
                ("state", block[STATE_AT..].to_vec()),
            ]),
            Some(BlockType::Directory) => {
                seeds.extend(["directory", "remnant"].map(|it| (it, block.to_vec())))
            }
            None => seeds.push(("state", block[..64].to_vec())),
            Some(BlockType::Data) => {}
        }
    }
    seeds
}
