//! `akt edit`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use anyhow::Result;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::secrets::editing;
use crate::system::editor::Editor;
use crate::terminal::usage::misuse;

const EXAMPLES: &str = "\
Examples:
  akt edit secrets.akt bank/login
  akt edit secrets.akt -e 'code --wait' notes.md";

/// Change or write a value in an editor
///
/// The editor gets a private file, in memory where the system has such a place, which is wiped
/// afterwards. If the editor fails, nothing changes. If the entry changes in the meantime, your
/// version is stored as NAME.conflict.
#[derive(clap::Args)]
#[command(override_usage = "akt edit [OPTIONS] WALLET NAME", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the name of the value
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// The editor's command line [default: $VISUAL, $EDITOR, editor]
    #[arg(short, long, value_name = "COMMAND")]
    editor: Option<String>,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, [name]) = args.wallet.split(&args.operands)? else {
        return Err(misuse("edit takes one name"));
    };
    let name = name.as_bytes();
    let session = Session::open(context, &args.wallet, path)?;
    editing::edit(
        &session,
        name,
        &Editor::choose(args.editor),
        &args.wallet.launcher(),
    )
}
