//! `akt salvage`

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Context as _, Result, anyhow, ensure};

use crate::access::unlock::{NewPasswordArgs, Opener, RecipientKey, WalletArgs};
use crate::config::context::Context;
use crate::repair::rescue::Rescue;
use crate::system::mount_table::check_outside_its_mount;
use crate::terminal::escape::escape_path;
use crate::terminal::output::{self, row};
use crate::terminal::report;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt salvage papers.akt rescued.akt
  akt salvage --partial papers.akt rescued.akt";

/// Copy what is intact from a damaged wallet into a new one
///
/// WALLET is only read. NEW must not exist; it opens with the password or key that opened
/// WALLET, or with the one from --gpg, --age or a --new-... option. The password of each child wallet is
/// asked for, unless a --child-... option gives it. Whatever could not be copied is listed, and the
/// exit status is then 1.
#[derive(clap::Args)]
#[command(override_usage = "akt salvage [OPTIONS] WALLET NEW", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The damaged wallet, unless -k names it, then the wallet to make
    #[arg(value_name = "OPERAND", value_hint = clap::ValueHint::FilePath)]
    operands: Vec<OsString>,

    /// Also keep the intact parts of damaged values, under lost+found/
    #[arg(long)]
    partial: bool,

    /// Encrypt the new wallet to this recipient's GPG key
    #[arg(short, long, value_name = "RECIPIENT", allow_hyphen_values = true)]
    gpg: Option<String>,

    /// Encrypt the new wallet to this age recipient
    #[arg(long, value_name = "RECIPIENT", conflicts_with = "gpg")]
    age: Option<OsString>,

    #[command(flatten)]
    new_password: NewPasswordArgs,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, [new]) = args.wallet.split(&args.operands)? else {
        return Err(misuse("give the damaged wallet and the name of a new one"));
    };
    let (new, shown) = (Path::new(new), escape_path(new));
    ensure!(
        new.symlink_metadata().is_err(),
        "'{shown}' exists already; salvage makes a new wallet, so choose another name"
    );
    check_outside_its_mount(path, new)?;
    let opener = Opener::new(context, &args.wallet)?.tolerant();
    let name = args.gpg.as_deref();
    let rival = (name.map(|_| "--gpg")).or(args.age.as_ref().map(|_| "--age"));
    let new_password = (args.new_password).source(&context.config, rival)?;
    let recipient = match (name, &opener.age_keys(args.age.as_slice())?[..]) {
        (Some(name), _) => Some(RecipientKey::Gpg(opener.gpg().recipient(name)?)),
        (None, [key]) => Some(RecipientKey::Age(key.clone())),
        (None, []) => None,
        _ => {
            return Err(misuse(
                "the new wallet has one slot; 'akt password-add' adds the others",
            ));
        }
    };
    let damaged = opener.open(path)?;
    let fresh = opener
        .create_like(&damaged, new, new_password.as_ref(), recipient)
        .with_context(|| format!("cannot make '{shown}'"))?;
    let mut rescue = Rescue::new(opener, args.partial);
    if let Err(error) = rescue.copy(&damaged, &fresh, "") {
        // An empty wallet must not pass for the result.
        let _ = std::fs::remove_file(new);
        return Err(error);
    }
    let printed = output::print(rescue.rows + &row("Entries copied:", rescue.copied));
    if !rescue.complete {
        report::failure(anyhow!(
            "'{shown}' holds all that could be saved, but it may lack some; keep '{}' as well",
            escape_path(path)
        ));
    }
    printed
}
