//! `akt search`

use std::ffi::OsString;

use anyhow::Result;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::secrets::search;
use crate::terminal::escape::escape;
use crate::terminal::usage::misuse;
use crate::terminal::{hints, json, output, report};

const EXAMPLES: &str = "\
Examples:
  akt search alice
  akt search secrets.akt example.org --json";

/// Find entries by name, user name, address or notes
///
/// Case is ignored. Each row has a name, a tab, and the fields that matched. Passwords, one-time
/// secrets and the contents of files are not searched, and no value is printed.
#[derive(clap::Args)]
#[command(override_usage = "akt search [OPTIONS] WALLET TEXT", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the text to find
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// Print a JSON array, with the name and the fields of each match
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

#[derive(serde::Serialize)]
struct Match {
    #[serde(flatten)]
    name: json::Name<Vec<u8>>,
    fields: Vec<&'static str>,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, [text]) = args.wallet.split(&args.operands)? else {
        return Err(misuse("give one text to find; quote it if it has spaces"));
    };
    let wallet = Session::open(context, &args.wallet, path)?.read()?;
    let mut found = Vec::new();
    for (entry, login) in search::with_logins(&wallet) {
        let fields = search::places_of(&text.to_string_lossy(), &entry, login);
        if !fields.is_empty() {
            let name = json::Name(entry.name().to_vec());
            found.push(Match { name, fields });
        }
    }
    hints::mention_unsealed(&wallet);
    drop(wallet);
    if args.json {
        return output::print(json::render(&found)?);
    }
    if found.is_empty() {
        report::tell_person("nothing matches");
    }
    let row = |it: &Match| format!("{}\t{}\n", escape(&it.name.0), it.fields.join(", "));
    output::print(found.iter().map(row).collect::<String>())
}
