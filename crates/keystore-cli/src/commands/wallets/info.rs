//! `akt info`

use std::ffi::OsString;
use std::path::Path;

use anyhow::Result;
use keystore_core::FileInfo;
use keystore_gpg::KeyId;
use serde::Serialize;

use crate::access::unlock::{Opener, SlotRow, WalletArgs};
use crate::config::context::Context;
use crate::sync::remote_of;
use crate::terminal::escape::{escape, escape_path};
use crate::terminal::output::{self, row};
use crate::terminal::{hints, json, report};

const EXAMPLES: &str = "\
Examples:
  akt info secrets.akt
  akt info secrets.akt --passask --json";

/// Describe a wallet or one of its data files
///
/// This never asks for a password. When an option gives one, or when akt-agent, age or gpg can unlock
/// the wallet, the key slots and the number of entries are shown too.
#[derive(clap::Args)]
#[command(override_usage = "akt info [OPTIONS] WALLET", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet or data file, unless -k names it
    #[arg(value_name = "WALLET", value_hint = clap::ValueHint::FilePath)]
    operands: Vec<OsString>,

    /// Print a JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

#[derive(Serialize)]
struct Description {
    uuid: String,
    #[serde(rename = "type")]
    kind: &'static str,
    file_size: u64,
    storage_id: u32,
    data_files: u32,
    gpg_key_ids: Vec<String>,
    age_recipients: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    remote: Option<String>,
    #[serde(flatten)]
    unlocked: Option<Unlocked>,
}

#[derive(Serialize)]
struct Unlocked {
    slots: Vec<SlotRow>,
    entry_count: usize,
    unsealed_blocks: u64,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let path = args.wallet.only_wallet(&args.operands)?;
    let file = FileInfo::read(path)?;
    let key_ids = file.gpg_records().iter().flat_map(KeyId::all_of);
    let mut description = Description {
        uuid: file.uuid().to_string(),
        kind: if file.is_data_file() {
            "storage"
        } else {
            "keystore"
        },
        file_size: file.size(),
        storage_id: file.storage_id(),
        data_files: file.data_files(),
        gpg_key_ids: key_ids.map(|id| id.to_string()).collect(),
        age_recipients: file
            .age_records()
            .iter()
            .map(|it| it.recipient().into())
            .collect(),
        remote: remote_of(path, &file).map(|it| it.to_string_lossy().into()),
        unlocked: None,
    };
    if !file.is_data_file() {
        // The header is worth showing even so.
        match unlock(context, &args.wallet, path) {
            Ok(unlocked) => description.unlocked = unlocked,
            Err(error) => report::failure(error),
        }
    }
    if args.json {
        return output::print(json::render(&description)?);
    }
    output::print(row("Path", escape_path(path)) + &description.rows())
}

fn unlock(context: &Context, args: &WalletArgs, path: &Path) -> Result<Option<Unlocked>> {
    let opener = Opener::new(context, args)?;
    let Some(session) = opener.open_if_offered(path)? else {
        return Ok(None);
    };
    let slots = session.slot_rows(&opener)?;
    let wallet = session.read()?;
    Ok(Some(Unlocked {
        slots,
        entry_count: wallet.len(),
        unsealed_blocks: wallet.unsealed_blocks()?,
    }))
}

impl Description {
    fn rows(&self) -> String {
        let mut text = row("File size", self.file_size);
        text += &match self.storage_id {
            0 => row("Type", self.kind),
            id => row("Type", format_args!("{} {id}", self.kind)),
        };
        text += &row("UUID", &self.uuid);
        if self.data_files > 0 {
            text += &row("Data files", self.data_files);
        }
        if !self.gpg_key_ids.is_empty() {
            text += &row("GPG keys", self.gpg_key_ids.join(" "));
        }
        if let Some(remote) = &self.remote {
            text += &row("Remote", escape(remote));
        }
        let Some(unlocked) = &self.unlocked else {
            for recipient in &self.age_recipients {
                text += &row("Age recipient", escape(recipient));
            }
            return text;
        };
        let numbers: Vec<_> = unlocked
            .slots
            .iter()
            .map(|slot| slot.number.to_string())
            .collect();
        text += &row("Key slots used:", numbers.join(" "));
        for slot in &unlocked.slots {
            text += &row(&format!("Slot {}:", slot.number), escape(slot.to_string()));
        }
        text += &row("Entry count:", unlocked.entry_count);
        text + &hints::unsealed_row(unlocked.unsealed_blocks)
    }
}
