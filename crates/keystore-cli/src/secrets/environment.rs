//! Entries as environment variables, for `run` and `export`.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};
use keystore_core::{Entry, Kind, Wallet};
use zeroize::Zeroizing;

use crate::files::with_values;
use crate::secrets::login::Login;
use crate::terminal::escape::escape;
use crate::terminal::{hints, report};

/// Linux starts no program that has a longer variable.
const MAX_VALUE: u64 = 128 << 10;

/// A value by the name of its variable.
pub(crate) type Variables = BTreeMap<String, Zeroizing<Vec<u8>>>;

/// A variable for each entry, named by what follows `prefix`.
pub(crate) fn collect(wallet: &Wallet, entries: &[Entry<'_>], prefix: &[u8]) -> Result<Variables> {
    let (mut variables, mut sources) = (Variables::new(), BTreeMap::new());
    let values = entries.iter().filter(|it| it.kind() != Kind::Directory);
    let fits = |entry: &Entry| entry.kind() != Kind::Wallet && entry.size() < MAX_VALUE;
    for (entry, value) in with_values(wallet, values.copied(), fits) {
        let (shown, value) = (escape(entry.name()), value.transpose()?);
        let Some(value) = value.filter(|value| !value.contains(&0)) else {
            report::warning(format_args!(
                "'{shown}' is left out: a variable holds only text of under 128 KiB"
            ));
            continue;
        };
        let variable = variable_name(entry.name().strip_prefix(prefix).unwrap_or(entry.name()));
        if let Some(other) = sources.insert(variable.clone(), shown.clone()) {
            bail!(
                "'{other}' and '{shown}' would both be the variable {variable}; rename one of them"
            );
        }
        variables.insert(variable, value);
    }
    Ok(variables)
}

pub(crate) fn is_variable_name(name: &[u8]) -> bool {
    name.first().is_some_and(|first| !first.is_ascii_digit())
        && name
            .iter()
            .all(|byte| byte.is_ascii_alphanumeric() || *byte == b'_')
}

/// `http_proxy` is a name already; `db/password` becomes `DB_PASSWORD`.
fn variable_name(name: &[u8]) -> String {
    let text = String::from_utf8_lossy(name);
    if is_variable_name(name) {
        return text.into_owned();
    }
    let text = text
        .to_ascii_uppercase()
        .replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    if is_variable_name(text.as_bytes()) {
        text
    } else {
        format!("_{text}")
    }
}

/// Whether a shell runs code from this variable, however it is quoted: as a hook, as a prompt,
/// or by evaluating it as arithmetic, in which `a[$(command)]` is allowed.
pub(crate) fn shell_evaluates(name: &str) -> bool {
    const EVALUATED: &str = "BASHPID BASH_ENV COLUMNS EGID ERRNO EUID FUNCNEST GID HISTCMD HISTSIZE \
        JOBMAX KEYTIMEOUT LINENO LINES LISTMAX LOGCHECK MAILCHECK MAILPATH OPTIND PPID PROMPT PROMPT2 \
        PROMPT3 PROMPT4 PROMPT_COMMAND PROMPT_EOL_MARK PS0 PS1 PS2 PS3 PS4 RANDOM RPROMPT RPROMPT2 RPS1 \
        RPS2 SAVEHIST SECONDS SHLVL SPROMPT SRANDOM TMOUT TRY_BLOCK_ERROR TRY_BLOCK_INTERRUPT UID \
        ZLE_RPROMPT_INDENT prompt";
    EVALUATED.split(' ').any(|evaluated| evaluated == name)
}

/// The value of `NAME` or `NAME#FIELD`. An entry whose own name holds `#` wins over a field.
pub(crate) fn value_of(wallet: &Wallet, wanted: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
    let mark = wanted.iter().rposition(|&byte| byte == b'#');
    let shown = escape(wanted);
    let unfit =
        || format!("'{shown}' does not fit in a variable, which holds only text of under 128 KiB");
    let value =
        match mark.filter(|&mark| !wallet.contains(wanted) && wallet.contains(&wanted[..mark])) {
            Some(mark) => {
                let (name, key) = (
                    &wanted[..mark],
                    String::from_utf8_lossy(&wanted[mark + 1..]),
                );
                let field = Login::load_field(wallet, name, &key)?;
                Zeroizing::new(field.as_bytes().to_vec())
            }
            None => {
                let entry = wallet
                    .entry(wanted)
                    .map_err(|error| hints::explain(wallet, error))?;
                ensure!(
                    entry.kind() != Kind::Directory,
                    "'{shown}' is a directory; use --prefix for all that is in it"
                );
                ensure!(entry.size() < MAX_VALUE, unfit());
                wallet.get(wanted)?
            }
        };
    ensure!(!value.contains(&0), unfit());
    Ok(value)
}
