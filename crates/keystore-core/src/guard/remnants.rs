//! Reads pages that are off the chain or damaged, record by record. A record counts only if the
//! block that it names verifies with its key.

use zeroize::Zeroizing;

use crate::crypto::{Buffer, KeySet};
use crate::directory::{Context, Directory, rewrap, unwrap_child, unwrap_fragment};
use crate::format::data::{self, MAX_UNSEALED_FRAGMENT};
use crate::format::envelope::{self, BlockType, HEAD, Stamp};
use crate::format::page::{Name, Page, RECORD, Record};
use crate::format::{BLOCK, BODY, Block, BlockId, array_at, u32_at};
use crate::metadata::Kind;
use crate::storage::Space;

/// A page as it was stored, and the number that its keys are wrapped with.
pub(super) struct Remnant {
    pub number: u32,
    pub stored: Box<Block>,
}

fn is_of_child(record: &Record) -> bool {
    usize::from(record.size) == BODY
}

/// The entry whose fragment the record opens; 0 if it opens a child's master block.
fn owner(context: &Context, page: u32, record: &Record) -> Option<u32> {
    let (keys, mut block, size) = (&context.keys, [[0; BLOCK]], usize::from(record.size));
    if !is_of_child(record) && !(1..=MAX_UNSEALED_FRAGMENT).contains(&size) {
        return None;
    }
    context.disk.read(record.block, &mut block).ok()?;
    let (mut plain, number) = (block[0], record.block.number);
    if is_of_child(record) {
        let outer: KeySet = unwrap_child(&keys.wrap, page, record);
        let (kind, id) = (BlockType::Master, envelope::wallet_id(&plain));
        let opened = envelope::open(&mut plain, &outer.block_keys(), number, kind, id);
        return opened.ok().map(|()| 0);
    }
    data::open_descriptor(keys, record.block, &mut plain).ok()?;
    let (entry, offset) = (u32_at(&plain, HEAD), data::recorded_offset(&plain));
    let (fragment, mut value) = (
        unwrap_fragment(&keys.wrap, page, record, entry, offset),
        Buffer::default(),
    );
    value.grow_to(size + 16);
    data::open(
        keys,
        &[fragment],
        &mut block,
        &mut value,
        data::Check::Block,
    )
    .ok()?;
    Some(entry)
}

fn records(page: &Page) -> impl Iterator<Item = Record> {
    page.runs().flat_map(|run| run.records())
}

/// Whether `later` provably came after `earlier`, another version of the same page.
pub(super) fn is_superseded(
    context: &Context,
    number: u32,
    earlier: &Block,
    later: &Block,
) -> bool {
    let open = |stored: &Block| Page::open(Box::new(*stored), &context.keys, number).ok();
    let Some((old, new)) = open(earlier).zip(open(later)) else {
        return false;
    };
    let only_in = |page: &Page, other: &Page| -> Vec<Record> {
        records(page)
            .filter(|it| !records(other).any(|other| other == *it))
            .collect()
    };
    let is_live = |record: &Record| owner(context, number, record).is_some();
    // The Ada tool keeps the stamp of the page that it starts from. akt wipes what it removes.
    Stamp::of(earlier) == Stamp::of(later) && !Stamp::of(later).is_blank()
        || !only_in(&old, &new).iter().all(is_live)
        || only_in(&new, &old).iter().any(is_live)
}

impl Remnant {
    /// The page if it verifies, or else its bytes, decrypted all the same.
    fn open(&self, context: &Context) -> Result<Page, Box<Zeroizing<Block>>> {
        Page::open(self.stored.clone(), &context.keys, self.number).map_err(|_| {
            let mut plain = Box::new(Zeroizing::new(*self.stored));
            (context.keys.directory.cipher).decrypt(self.number, &mut plain[HEAD..BODY]);
            plain
        })
    }

    /// Its records that open a block which nothing else refers to, in order, each with its entry.
    fn unclaimed_records(&self, context: &Context, space: &Space) -> Vec<(u32, Record)> {
        let found: Vec<Record> = match self.open(context) {
            Ok(page) => records(&page).collect(),
            Err(plain) => (HEAD..=BODY - RECORD)
                .rev()
                .map(|at| Record::decode(&array_at(&**plain, at)))
                .collect(),
        };
        let unclaimed = found.into_iter().filter(|it| space.is_unclaimed(it.block));
        unclaimed
            .filter_map(|record| Some((owner(context, self.number, &record)?, record)))
            .collect()
    }

    /// Whether it holds the only key to some block.
    pub fn matters(&self, context: &Context, space: &Space) -> bool {
        !self.unclaimed_records(context, space).is_empty()
    }

    /// A page for the place `number`, with what this one has and the directory lacks.
    fn rebuild(&self, number: u32, directory: &Directory, space: &mut Space) -> Option<Page> {
        let (context, mut page) = (directory.context(), Page::empty());
        let (mut records, opened) = (self.unclaimed_records(context, space), self.open(context));
        let names: Vec<Name<'_>> = match &opened {
            Ok(page) => page.names().collect(),
            Err(plain) => plausible_names(plain).collect(),
        };
        for name in &names {
            let master = BlockId::in_wallet(name.size as u32);
            let of_child = |(id, it): &&mut (u32, Record)| *id == 0 && it.block == master;
            records
                .iter_mut()
                .filter(of_child)
                .for_each(|it| it.0 = name.id);
            let has_run = records.iter().any(|(id, _)| *id == name.id)
                || directory.strays().iter().any(|stray| stray.id == name.id);
            // What is left out of a page that verifies is known, or was removed.
            if has_run || name.size == 0 || opened.is_err() {
                let _ = page.push_name(name);
            }
        }
        for (id, record) in records.iter().filter(|(id, _)| *id != 0) {
            let moved = rewrap(
                &context.keys.wrap,
                record,
                self.number,
                number,
                is_of_child(record),
            );
            if page.push_record(*id, &moved) {
                space.claim(record.block);
            }
        }
        (page.room() < Page::empty().room()).then_some(page)
    }
}

/// Damage turns at least 16 bytes into noise, which is no text and passes for no time or size.
pub(crate) fn plausible_names(plain: &Block) -> impl Iterator<Item = Name<'_>> {
    let mut at = HEAD;
    std::iter::from_fn(move || {
        while at < BODY {
            let name = Name::decode(&plain[at..BODY]).filter(is_plausible);
            at += name.map_or(1, |name| name.room());
            if name.is_some() {
                return name;
            }
        }
        None
    })
}

fn is_plausible(name: &Name<'_>) -> bool {
    let is_text = |text: &str| !text.is_empty() && !text.contains(char::is_control);
    Kind::from_code(name.kind).is_some_and(|kind| kind == Kind::Wallet || name.size < 1 << 44)
        && name.id != 0
        && name.created.max(name.updated) < 1 << 34
        && str::from_utf8(name.name).is_ok_and(is_text)
}

/// Pages with what the remnants add to the directory, under numbers that no file has.
pub(crate) fn rebuild_remnants(
    leftovers: &super::Leftovers,
    directory: &Directory,
    mut space: Space,
    problems: &mut Vec<String>,
) -> Vec<(u32, Page)> {
    let mut pages = Vec::new();
    for (remnant, number) in leftovers.remnants.iter().zip((0..u32::MAX).rev()) {
        let Some(page) = remnant.rebuild(number, directory, &mut space) else {
            continue;
        };
        if remnant.open(directory.context()).is_err() && page.names().next().is_some() {
            problems.push(format!(
                "the names found in directory block {} cannot be verified, though their values can",
                remnant.number
            ));
        }
        pages.push((number, page));
    }
    pages
}
