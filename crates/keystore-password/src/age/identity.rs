//! A file of secret keys, and what it tells about their recipients.

use std::ffi::OsString;
use std::fmt;
use std::path::{Path, PathBuf};

use data_encoding::BASE64;
use zeroize::Zeroizing;

use super::process::{Input, Outcome};
use super::text::{self, is_secret, ssh_string};
use super::{Age, Error, MAGIC, Recipient, Result};
use crate::error::shown;

/// It fits in a pipe on any system.
const MAX_IDENTITY: usize = 16 * 1024;
const ARMOR: &str = "-----BEGIN AGE ENCRYPTED FILE-----";
const OPENSSH: &str = "-----BEGIN OPENSSH PRIVATE KEY-----";

/// The content of an identity file. It is wiped on drop.
pub struct Identity {
    path: PathBuf,
    /// Where the program can read the same. Otherwise it gets `text` through a pipe.
    file: Option<PathBuf>,
    text: Zeroizing<String>,
    kind: Kind,
    /// Those that its comments name, or its public half.
    recipients: Vec<Recipient>,
}

enum Kind {
    /// With the plugins that its keys need.
    Age(Vec<String>),
    /// Its public key is in the clear.
    OpenSsh,
    /// An RSA key in an older format.
    Pem,
}

impl Identity {
    /// Reads age keys, an SSH key or the keys of plugins, from a file or a pipe. If the file is
    /// encrypted as a whole, the program asks for its passphrase now, and only now.
    pub fn read(path: &Path, age: &Age) -> Result<Self> {
        if is_secret(&path.to_string_lossy()) {
            return Err(Error::Invalid {
                what: "the identity".into(),
                fault: "must be the name of a file, not the key itself",
            });
        }
        let content = text::read_file(path, MAX_IDENTITY).map_err(|cause| Error::Io {
            action: format!("read the identity '{}'", shown(path)),
            cause,
        })?;
        let clean = text::clean(&content);
        let armored =
            Some(clean.trim_start().as_bytes()).filter(|it| it.starts_with(ARMOR.as_bytes()));
        if let Some(message) = armored.or(content.starts_with(MAGIC).then_some(&content)) {
            let outcome = age.run(&["--decrypt".into()], Input::Standard(message))?;
            return Self::of(path, &outcome.output(&[])?);
        }
        let mut identity = Self::of(path, &content)?;
        let is_as_stored = identity.text.as_bytes() == *content;
        identity.file = (path.canonicalize().ok()).filter(|file| is_as_stored && file.is_file());
        if matches!(identity.kind, Kind::Pem) {
            let mut public = OsString::from(path);
            public.push(".pub");
            identity.recipients = Recipient::named(&public).unwrap_or_default();
        }
        Ok(identity)
    }

    pub(super) fn of(path: &Path, content: &[u8]) -> Result<Self> {
        let text = text::clean(content);
        let invalid = |fault| Error::Invalid {
            what: format!("the identity '{}'", shown(path)),
            fault,
        };
        let (kind, recipients) = if let Some(body) = text.trim_start().strip_prefix(OPENSSH) {
            let public = public_half(body).ok_or_else(|| invalid("is a damaged SSH key"))?;
            (
                Kind::OpenSsh,
                vec![Recipient::of_line(&public).map_err(invalid)?],
            )
        } else if text.contains("PRIVATE KEY-----") {
            (Kind::Pem, Vec::new())
        } else if is_secret(&text) {
            let plugins = text.lines().filter_map(|line| {
                let (name, _) = line.strip_prefix("AGE-PLUGIN-")?.rsplit_once("-1")?;
                Some(shown(name.to_ascii_lowercase()))
            });
            let comments = text.lines().filter(|line| line.starts_with('#'));
            let words = comments.flat_map(|line| line.split([' ', '\t', ':', '#']));
            let named = words.filter_map(|word| Recipient::of_line(word).ok());
            (Kind::Age(plugins.collect()), named.collect())
        } else {
            return Err(invalid(
                "holds no secret key; give the file from age-keygen or a plugin, or a private SSH key",
            ));
        };
        Ok(Self {
            path: path.to_owned(),
            file: None,
            text,
            kind,
            recipients,
        })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn plugins(&self) -> Vec<&str> {
        match &self.kind {
            Kind::Age(plugins) => plugins.iter().map(String::as_str).collect(),
            Kind::OpenSsh | Kind::Pem => Vec::new(),
        }
    }

    pub(super) fn has_plugin(&self) -> bool {
        !self.plugins().is_empty()
    }

    pub(super) fn claims(&self, recipient: &Recipient) -> bool {
        self.recipients.contains(recipient)
    }

    /// Of the recipients that it does not claim, those that may be its own, the likeliest first.
    /// A comment can be missing or wrong, and must not lock anyone out.
    pub(super) fn possible_among(
        &self,
        mut others: Vec<(usize, Recipient)>,
        age: &Age,
    ) -> Vec<(usize, Recipient)> {
        match &self.kind {
            Kind::OpenSsh => others.clear(),
            Kind::Pem => others.retain(|(_, it)| it.is_ssh()),
            Kind::Age(plugins) => {
                others.retain(|(_, it)| !it.is_ssh());
                if plugins.is_empty()
                    && others.len() > 1
                    && let Some(own) = age.recipients_of(self.text.as_bytes())
                {
                    others.retain(|(_, it)| own.contains(it));
                }
                // A plugin may also serve recipients that do not bear its name.
                let is_its_own =
                    |it: &Recipient| plugins.iter().any(|name| it.plugin() == Some(name));
                others.sort_by_key(|(_, it)| !is_its_own(it));
            }
        }
        others
    }

    pub(super) fn run_on<'a>(&self, message: &[u8], age: &'a Age) -> Result<Outcome<'a>> {
        let (name, input) = match &self.file {
            Some(file) => (file.into(), Input::Standard(message)),
            None => ("-".into(), Input::Both(self.text.as_bytes(), message)),
        };
        age.run(&["--decrypt".into(), "--identity".into(), name], input)
    }
}

/// As a line of a `.pub` file. It follows the cipher, the derivation, its options and a count.
fn public_half(body: &str) -> Option<String> {
    let mut encoded = Zeroizing::new(Vec::with_capacity(body.len()));
    encoded.extend(
        body.bytes()
            .take_while(|it| *it != b'-')
            .filter(|it| *it != b'\n'),
    );
    let key = Zeroizing::new(BASE64.decode(&encoded).ok()?);
    let mut rest = key.strip_prefix(b"openssh-key-v1\0")?;
    (0..3).try_for_each(|_| ssh_string(&mut rest).map(drop))?;
    let public = ssh_string(&mut rest.get(4..)?)?;
    let kind = str::from_utf8(ssh_string(&mut &*public)?).ok()?;
    Some(format!("{kind} {}", BASE64.encode(public)))
}

impl fmt::Debug for Identity {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        (out.debug_struct("Identity").field("path", &self.path)).finish_non_exhaustive()
    }
}
