//! Which copy of the header counts.

use super::Findings;
use crate::crypto::Tag;
use crate::format::header::Header;
use crate::format::master::{Master, Slot};
use crate::format::state::State;
use crate::format::tag_of;
use crate::storage::{Disk, Headers};

/// The root wallet's header, and how it is stored.
#[derive(Clone)]
pub(super) struct StoredHeader {
    pub header: Header,
    /// The tag of block 0, unless that has to be mended.
    pub tag: Option<Tag>,
    /// Where a spare with the current content is, and its tag.
    pub spare: Option<(u32, Tag)>,
}

impl StoredHeader {
    /// Whether the state names this header, or the spare that its link to the roster comes from.
    pub fn is_named_by(&self, state: &State) -> bool {
        self.tag == Some(state.header) || self.spare.is_some_and(|(_, tag)| tag == state.header)
    }
}

/// `findings` has what the master block showed.
pub(super) fn choose(
    disk: &Disk,
    headers: &Headers,
    (master, state): (&Master, Option<&State>),
    findings: &mut Findings,
) -> StoredHeader {
    let tag = disk.read_block(0).ok().map(|block| tag_of(&block));
    let named = (headers.spares.iter())
        .find(|(_, (_, spare))| state.is_some_and(|state| state.header == tag_of(spare)));
    let spare = named.map(|(_, (at, spare))| (*at, tag_of(spare)));
    let mut mended = |header: Header, fault: &str| {
        findings.mended.push(fault.into());
        StoredHeader {
            header,
            tag: None,
            spare,
        }
    };
    let mut own = match &headers.own {
        Ok(own) => own.clone(),
        Err(problem) if headers.spares.is_empty() => {
            let guess = mended(headers.likeliest.clone(), problem);
            findings.problems.extend(findings.mended.pop());
            return guess;
        }
        Err(fault) => return mended(named.map_or(&headers.likeliest, |it| &it.0).clone(), fault),
    };
    // Older tools change a header only together with a slot, and only its records. They may drop
    // the link to the roster, but never make one.
    if let Some((ours, _)) = named.filter(|_| tag != spare.map(|(_, tag)| tag)) {
        own.roster = ours.roster;
        let expected = with_new_records(ours, &own, master);
        let same_records = |tag| expected.gpg_record(tag) == own.gpg_record(tag);
        let is_older_tools = findings.other_writer
            && (own.uuid, &own.data_files) == (ours.uuid, &ours.data_files)
            && master
                .slots
                .iter()
                .filter_map(Slot::gpg_tag)
                .all(same_records);
        if !is_older_tools {
            findings
                .mended
                .push("its header is out of date, or was changed".into());
            return StoredHeader {
                header: expected,
                tag: None,
                spare,
            };
        }
    }
    if state.is_some_and(|state| tag != Some(state.header)) && !findings.other_writer {
        findings
            .mended
            .push("its header was changed, and has no spare".into());
        findings.other_writer = true;
    }
    findings.other_writer |= state.is_none() && own.was_guarded;
    StoredHeader {
        header: own,
        tag,
        spare,
    }
}

/// Our header, and from the other one the records of the slots that were added since.
fn with_new_records(ours: &Header, other: &Header, master: &Master) -> Header {
    let tags = master.slots.iter().filter_map(Slot::gpg_tag);
    let added = tags.filter(|tag| ours.gpg_record(*tag).is_none());
    let mut header = ours.clone();
    (header.records).extend(added.filter_map(|tag| other.gpg_record(tag).cloned()));
    header
}
