//! `akt otp`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Result, ensure};
use keystore_core::Wallet;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::secrets::login::code;
use crate::secrets::otp::{self, Found, changes, enrolment, label_of, lookup};
use crate::system::clipboard::Clipboard;
use crate::terminal::escape::escape;
use crate::terminal::time::now;
use crate::terminal::usage::misuse;
use crate::terminal::{output, report};

const EXAMPLES: &str = "\
Examples:
  akt otp secrets.akt --interactive
  akt otp secrets.akt 'otpauth://totp/Example:alice?secret=JBSWY3DPEHPK3PXP'
  akt otp secrets.akt Example
  akt otp secrets.akt --clip Example:alice";

/// Add accounts for one-time codes, list them, or show a code
///
/// An otpauth:// URI adds an account, and an otpauth-migration:// URI adds all that it holds.
/// A NAME shows the code of each account with that label, issuer or user, or else of the login
/// with that name. With neither, the labels are listed.
#[derive(clap::Args)]
#[command(override_usage = "akt otp [OPTIONS] WALLET [NAME | URI]", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the name or the URI of an account
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    /// Remove the account
    #[arg(short, long, conflicts_with_all = ["interactive", "code", "clip"])]
    remove: bool,

    /// Replace an account without asking; with --remove, remove every match
    #[arg(short, long)]
    force: bool,

    /// Ask for the account, which keeps its secret out of the shell's history
    #[arg(short, long)]
    interactive: bool,

    /// Print only the digits; exactly one account must match
    #[arg(long, conflicts_with = "clip")]
    code: bool,

    /// Copy the code to the clipboard; exactly one account must match
    #[arg(short, long)]
    clip: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, operands) = args.wallet.split(&args.operands)?;
    if otp::holds_secret(&path.to_string_lossy()) && !path.exists() {
        return Err(misuse("missing the wallet, which comes before the URI"));
    }
    let operand = match operands {
        [] if !args.interactive && (args.remove || args.code || args.clip) => {
            return Err(misuse("missing the name of the account"));
        }
        [] => None,
        [operand] if !args.interactive => Some(operand.as_bytes()),
        _ => {
            return Err(misuse(
                "too many operands; put quotes around a URI or a name with spaces",
            ));
        }
    };
    // Whatever has a secret in it must not come back in a "not found" message.
    let text = operand.map(String::from_utf8_lossy);
    let uri = text.filter(|text| otp::holds_secret(text));
    let accounts = uri.map(|uri| enrolment::accounts_of(&uri)).transpose()?;
    let clipboard = Clipboard::if_wanted(args.clip, context, args.wallet.launcher())?;
    let session = Session::open(context, &args.wallet, path)?;
    let job = Job {
        args: &args,
        session,
        clipboard,
    };
    match (accounts, operand) {
        (Some(accounts), _) if args.remove => changes::remove(&job.session, args.force, |_| {
            Ok((accounts.accounts.iter())
                .map(|account| account.entry_name().into())
                .collect())
        }),
        (Some(accounts), _) => job.add(&accounts),
        (None, Some(name)) if args.remove => changes::remove(&job.session, args.force, |wallet| {
            lookup::matching(wallet, name)
        }),
        (None, Some(name)) => job.show_codes(name),
        (None, None) if args.interactive => job.add(&enrolment::ask_accounts()?),
        (None, None) => {
            let names = lookup::all(&job.session.read()?);
            names
                .iter()
                .try_for_each(|name| output::print_line(label_of(name)))
        }
    }
}

struct Job<'a> {
    args: &'a Args,
    session: Session,
    clipboard: Option<Clipboard>,
}

impl Job<'_> {
    fn wants_one_code(&self) -> bool {
        self.args.code || self.args.clip
    }

    fn deliver(&self, heading: &str, code: &str) -> Result<()> {
        match &self.clipboard {
            Some(clipboard) => clipboard.copy(code.as_bytes()),
            None if self.args.code => output::print_line(code),
            None => output::print_line(format!("{heading}: {code}")),
        }
    }

    fn add(&self, found: &Found) -> Result<()> {
        let accounts = &found.accounts;
        ensure!(
            accounts.len() == 1 || !self.wants_one_code(),
            "--code and --clip need a URI with one account"
        );
        let names = changes::add(&self.session, found, self.args.force)?;
        for (name, account) in names.iter().zip(accounts) {
            let heading = if accounts.len() == 1 {
                "Code".to_owned()
            } else {
                format!("{}: code", label_of(name))
            };
            self.deliver(&heading, &account.code(now())?)?;
        }
        Ok(())
    }

    fn show_codes(&self, wanted: &[u8]) -> Result<()> {
        let is_login =
            |wallet: Wallet| wallet.contains(wanted) && lookup::matching(&wallet, wanted).is_err();
        if is_login(self.session.read()?) {
            let account = code::use_account(&self.session, wanted)?;
            return self.deliver(&format!("{}: code", escape(wanted)), &account.code(now())?);
        }
        let found = changes::use_matching(&self.session, wanted, self.wants_one_code())?;
        for (account, name) in found {
            match account {
                Ok(account) => {
                    self.deliver(&format!("{}: code", label_of(&name)), &account.code(now())?)?
                }
                Err(error) => report::failure(error),
            }
        }
        Ok(())
    }
}
