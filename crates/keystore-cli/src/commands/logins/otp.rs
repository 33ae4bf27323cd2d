//! `akt otp`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context as _, Result, bail, ensure};
use keystore_core::Wallet;

use crate::access::unlock::{Session, WalletArgs};
use crate::config::context::Context;
use crate::secrets::otp::{self, Account, Counter, label_of, lookup, migration};
use crate::system::clipboard::Clipboard;
use crate::terminal::usage::misuse;
use crate::terminal::{hints, output, question, report};

const EXAMPLES: &str = "\
Examples:
  akt otp secrets.akt --interactive
  akt otp secrets.akt 'otpauth://totp/Example:alice?secret=JBSWY3DPEHPK3PXP'
  akt otp secrets.akt Example
  akt otp secrets.akt --clip Example:alice";

/// Add accounts for one-time codes, list them, or show a code
///
/// An otpauth:// URI adds an account, and an otpauth-migration:// URI adds all that it holds.
/// A NAME shows the code of each account with that label, issuer or user. With neither, the labels
/// are listed.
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
    #[arg(long)]
    clip: bool,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, operands) = args.wallet.split(&args.operands)?;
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
    let uri = text.filter(|text| otp::is_uri(text) || text.to_lowercase().contains("secret="));
    let accounts = uri.map(|uri| accounts_of(&uri)).transpose()?;
    let clipboard = Clipboard::if_wanted(args.clip, context, args.wallet.launcher())?;
    let session = Session::open(context, &args.wallet, path)?;
    let job = Job {
        args: &args,
        session,
        clipboard,
    };
    match (accounts, operand) {
        (Some(accounts), _) if args.remove => job.remove(|_| {
            Ok(accounts
                .iter()
                .map(|account| account.entry_name().into())
                .collect())
        }),
        (Some(accounts), _) => job.add(&accounts),
        (None, Some(name)) if args.remove => job.remove(|wallet| lookup::matching(wallet, name)),
        (None, Some(name)) => job.show_codes(name),
        (None, None) if args.interactive => job.add(&ask_accounts()?),
        (None, None) => {
            let names = lookup::all(&job.session.read()?);
            names
                .iter()
                .try_for_each(|name| output::print_line(label_of(name)))
        }
    }
}

fn accounts_of(uri: &str) -> Result<Vec<Account>> {
    if !migration::is_export(uri) {
        return otp::parse_accounts(uri);
    }
    let export = migration::parse(uri)?;
    if export.parts > 1 {
        report::note(format_args!(
            "this export has {} QR codes; add each of them",
            export.parts
        ));
    }
    Ok(export.accounts)
}

fn ask_accounts() -> Result<Vec<Account>> {
    let label = question::ask("Account, as ISSUER:USER (empty if you have a URI)")?;
    let secret = question::ask_hidden("Secret key or URI")?;
    if otp::is_uri(&secret) {
        return accounts_of(&secret);
    }
    ensure!(
        !label.trim().is_empty(),
        "a secret key needs the name of its account"
    );
    let digits = question::ask("Number of digits [6]")?;
    let digits = match digits.trim() {
        "" => 6,
        text => text
            .parse::<u8>()
            .ok()
            .context("the number of digits must be from 1 to 10")?,
    };
    let (issuer, user) = label.split_once(':').unwrap_or(("", &label));
    Ok(vec![Account::assemble(
        "totp",
        issuer,
        user,
        &secret,
        &format!("&digits={digits}"),
    )?])
}

fn now() -> Result<u64> {
    Ok(SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .context("the clock is before 1970")?
        .as_secs())
}

fn ambiguous(names: &[Vec<u8>], remedy: &str) -> anyhow::Error {
    let labels: String = names
        .iter()
        .map(|name| format!("\n  {}", label_of(name)))
        .collect();
    anyhow::anyhow!("{} accounts match; {remedy}{labels}", names.len())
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

    fn add(&self, accounts: &[Account]) -> Result<()> {
        ensure!(
            accounts.len() == 1 || !self.wants_one_code(),
            "--code and --clip need a URI with one account"
        );
        let names = lookup::distinct_names(accounts);
        let taken = |wallet: &Wallet| {
            // Adding a counter-based account again would turn its counter back.
            let differs = |(name, account): &(&Vec<u8>, &Account)| {
                wallet.contains(name)
                    && wallet
                        .get(name)
                        .map_or(true, |uri| **uri != *account.uri().as_bytes())
            };
            names
                .iter()
                .zip(accounts)
                .filter(differs)
                .map(|(name, _)| label_of(name))
                .collect::<Vec<_>>()
        };
        let mut approved = Vec::new();
        if !self.args.force && question::has_person() {
            let labels = taken(&self.session.read()?);
            for label in labels {
                ensure!(
                    question::confirm(&format!("Replace the account '{label}'?"))?,
                    "nothing was changed"
                );
                approved.push(label);
            }
        }
        let mut transaction = self.session.write()?.into_transaction()?;
        if let Some(label) = taken(&transaction)
            .iter()
            .find(|label| !self.args.force && !approved.contains(label))
        {
            bail!("the account '{label}' exists already; --force replaces it");
        }
        for (name, account) in names.iter().zip(accounts) {
            transaction.set(name, account.uri_after_use()?.as_bytes())?;
        }
        transaction.commit()?;
        for (name, account) in names.iter().zip(accounts) {
            let heading = if accounts.len() == 1 {
                "Code".to_owned()
            } else {
                format!("{}: code", label_of(name))
            };
            self.deliver(&heading, &account.code(now()?)?)?;
        }
        Ok(())
    }

    fn remove(&self, choose: impl FnOnce(&Wallet) -> Result<Vec<Vec<u8>>>) -> Result<()> {
        let mut transaction = self.session.write()?.into_transaction()?;
        let names = choose(&transaction)?;
        if names.len() > 1 && !self.args.force {
            return Err(ambiguous(
                &names,
                "give a whole label, or --force to remove them all",
            ));
        }
        names.iter().try_for_each(|name| transaction.remove(name))?;
        Ok(transaction.commit()?)
    }

    fn show_codes(&self, wanted: &[u8]) -> Result<()> {
        let find = |wallet: &Wallet| {
            let names = lookup::matching(wallet, wanted)?;
            if names.len() > 1 && self.wants_one_code() {
                return Err(ambiguous(&names, "give a whole label"));
            }
            let found: Vec<_> = names
                .into_iter()
                .map(|name| (otp::load(wallet, &name), name))
                .collect();
            Ok(found)
        };
        let counts = |account: &Account| matches!(account.counter(), Counter::Next(_));
        let wallet = self.session.read()?;
        let mut found = find(&wallet)?;
        hints::mention_unsealed(&wallet);
        drop(wallet);
        if found
            .iter()
            .any(|(account, _)| account.as_ref().is_ok_and(counts))
        {
            // Read again under the writer's lock and saved before it is shown: no code appears twice.
            let mut transaction = self.session.write()?.into_transaction()?;
            found = find(&transaction)?;
            for (account, name) in &found {
                if let Some(account) = account.as_ref().ok().filter(|account| counts(account)) {
                    transaction.set(name, account.uri_after_use()?.as_bytes())?;
                }
            }
            transaction.commit()?;
        }
        for (account, name) in found {
            match account {
                Ok(account) => self.deliver(
                    &format!("{}: code", label_of(&name)),
                    &account.code(now()?)?,
                )?,
                Err(error) => report::failure(error),
            }
        }
        Ok(())
    }
}
