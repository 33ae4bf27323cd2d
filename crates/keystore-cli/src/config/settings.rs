//! The table of known settings.

use anyhow::{Result, bail};

use crate::terminal::escape::escape;

pub(crate) struct Setting {
    pub name: &'static str,
    pub kind: Kind,
    /// Empty when there is none, or when the code that reads the setting works one out.
    pub default: &'static str,
    pub help: &'static str,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Flag,
    Number,
    Path,
    /// A program and its arguments, split as a shell would but never given to one.
    Command,
}

pub(crate) const SETTINGS: &[Setting] = &[
    Setting {
        name: "fill-zero",
        kind: Kind::Flag,
        default: "no",
        help: "fill unused space with zeros, as -z does",
    },
    Setting {
        name: "strict",
        kind: Kind::Flag,
        default: "no",
        help: "refuse a wallet that another tool wrote last, until 'verify --accept'",
    },
    Setting {
        name: "keys",
        kind: Kind::Path,
        default: "",
        help: "the directory of the key files that genkey makes",
    },
    Setting {
        name: "gpg-encrypt",
        kind: Kind::Command,
        default: "",
        help: "encrypts standard input for the recipient $USER",
    },
    Setting {
        name: "gpg-decrypt",
        kind: Kind::Command,
        default: "",
        help: "decrypts standard input",
    },
    Setting {
        name: "gpg-list-keys",
        kind: Kind::Command,
        default: "",
        help: "lists the secret keys",
    },
    Setting {
        name: "identity",
        kind: Kind::Path,
        default: "",
        help: "the age identity or SSH key that unlocks, as --identity does",
    },
    Setting {
        name: "age-program",
        kind: Kind::Path,
        default: "",
        help: "the age or rage to run",
    },
    Setting {
        name: "use-agent",
        kind: Kind::Flag,
        default: "no",
        help: "leave the keys with akt-agent after any unlock",
    },
    Setting {
        name: "default-cache-ttl",
        kind: Kind::Number,
        default: "600",
        help: "seconds that the agent keeps keys after their last use",
    },
    Setting {
        name: "max-cache-ttl",
        kind: Kind::Number,
        default: "7200",
        help: "seconds that the agent keeps keys at most",
    },
    Setting {
        name: "agent-program",
        kind: Kind::Path,
        default: "",
        help: "the akt-agent to start",
    },
    Setting {
        name: "pinentry-program",
        kind: Kind::Path,
        default: "",
        help: "asks for passwords in place of the terminal prompt",
    },
    Setting {
        name: "clip-timeout",
        kind: Kind::Number,
        default: "45",
        help: "seconds until --clip clears the clipboard; 0 for never",
    },
    Setting {
        name: "ui-timeout",
        kind: Kind::Number,
        default: "300",
        help: "seconds without a key until akt ui locks itself; 0 for never",
    },
    Setting {
        name: "auto-sync",
        kind: Kind::Flag,
        default: "no",
        help: "sync in the background after each change",
    },
    Setting {
        name: "remote-timeout",
        kind: Kind::Number,
        default: "30",
        help: "seconds that a remote may be silent, and that a failed request is tried again",
    },
    Setting {
        name: "rclone-program",
        kind: Kind::Command,
        default: "",
        help: "the rclone to start for a remote, with any options of its own",
    },
    Setting {
        name: "wallet",
        kind: Kind::Path,
        default: "",
        help: "the wallet of a command that names none; AKT_WALLET overrides it",
    },
];

pub(crate) fn find(name: &str) -> Option<&'static Setting> {
    SETTINGS.iter().find(|setting| setting.name == name)
}

pub(super) fn parse_flag(value: &str) -> Option<bool> {
    match value.to_ascii_lowercase().as_str() {
        "yes" | "true" | "on" | "1" => Some(true),
        "no" | "false" | "off" | "0" => Some(false),
        _ => None,
    }
}

impl Setting {
    /// An empty value is always good: it stands for the default.
    pub(crate) fn check(&self, value: &[u8]) -> Result<()> {
        let name = self.name;
        match (self.kind, str::from_utf8(value)) {
            (_, Ok("")) => Ok(()),
            (_, Err(_)) => bail!("the value of {name} is not UTF-8 text"),
            (Kind::Path, Ok(text)) if text.starts_with(['"', '\'']) => {
                bail!("write the path in {name} without quotes")
            }
            (Kind::Command, Ok(text)) if text.contains('\u{a0}') => {
                bail!("the command in {name} holds a no-break space; type a plain one")
            }
            (Kind::Flag, Ok(text)) if parse_flag(text).is_none() => {
                bail!("{name} must be yes or no")
            }
            (Kind::Number, Ok(text)) if text.parse::<u32>().is_err() => {
                bail!("{name} must be a whole number from 0 to {}", u32::MAX)
            }
            (Kind::Command, Ok(text)) if shell_words::split(text).is_err() => {
                bail!("the command in {name} has a quote that is not closed")
            }
            _ => Ok(()),
        }
    }
}

impl Kind {
    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::Flag => "flag",
            Self::Number => "number",
            Self::Path => "path",
            Self::Command => "command",
        }
    }
}

/// What to say of a name that is not in the table.
pub(crate) fn unknown(name: &str) -> String {
    let name = escape(name);
    format!("akt has no setting '{name}'; 'akt config --list-options' shows those that it has")
}
