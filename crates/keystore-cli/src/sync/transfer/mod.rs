//! Moves a wallet's blocks to and from a remote. It knows nothing of entries, or of merging.

mod archive;
mod changes;
mod download;
mod draft;
mod lease;
mod lineage;
mod snapshot;
mod survey;
mod upload;
mod workers;

pub(super) use archive::{Archive, Folder, Key};
pub(super) use changes::Changes;
pub(super) use download::{Local, check_packs, fetch, keep_intact};
pub(super) use draft::{Avoided, Draft};
pub(super) use lease::Lease;
pub(super) use snapshot::{Sealed, Snapshot};
pub(super) use survey::Survey;
pub(super) use upload::Upload;
