//! The wallet as it was last read. With it in memory, a key needs neither the file nor its lock.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use keystore_core::{Entry, Kind, Wallet};
use nucleo_matcher::pattern::{AtomKind, CaseMatching, Normalization, Pattern};
use nucleo_matcher::{Matcher, Utf32String};

use crate::files::Value;
use crate::files::versions;
use crate::secrets::login::Login;
use crate::secrets::search;
use crate::terminal::escape::escape;

/// Larger values are described, and not read.
const MAX_READ: u64 = 64 << 10;

pub(super) enum Content {
    Login(Login),
    /// A description of what is there instead.
    Other(String),
    /// Only its history is left.
    Removed,
}

pub(super) struct Item {
    pub name: Vec<u8>,
    pub label: String,
    pub content: Content,
    pub updated: u64,
    searched_name: Utf32String,
    /// With the user name and the address.
    searched_whole: Utf32String,
}

pub(super) struct Version {
    pub number: u32,
    pub verb: &'static str,
    pub time: u64,
    /// Its name in the history.
    pub hidden: Vec<u8>,
    pub content: Content,
}

/// Differs after any write to a file, or after it is replaced.
pub(super) type Stamp = Option<(u64, u64, i64, i64)>;

pub(super) fn stamp_of(path: &Path) -> Stamp {
    let file = path.metadata().ok()?;
    Some((file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
}

impl Content {
    fn of(entry: Entry, value: Option<Value>) -> Self {
        let described =
            |why: &str| Self::Other(format!("{}, {} bytes{why}", entry.kind(), entry.size()));
        match value
            .as_ref()
            .map(|read| read.as_ref().map(|it| str::from_utf8(it)))
        {
            Some(Ok(Ok(text))) => Self::Login(Login::parse(text)),
            Some(Err(_)) => described(", damaged; run 'akt verify'"),
            _ if entry.kind() == Kind::Wallet => {
                Self::Other("a child wallet; open it with --child".into())
            }
            _ => described(""),
        }
    }

    pub(super) fn login(&self) -> Option<&Login> {
        match self {
            Self::Login(login) => Some(login),
            _ => None,
        }
    }
}

impl Item {
    fn new(name: &[u8], content: Content, updated: u64) -> Self {
        let label = escape(name);
        let field = |key| {
            content
                .login()
                .and_then(|login| login.get(key))
                .unwrap_or_default()
        };
        let whole = format!("{label} {} {}", *field("username"), *field("url"));
        Self {
            name: name.to_vec(),
            searched_name: label.as_str().into(),
            searched_whole: whole.into(),
            label,
            content,
            updated,
        }
    }
}

/// The entries by name, and then those that were removed and can be restored.
pub(super) fn items(wallet: &Wallet) -> Vec<Item> {
    let entries =
        search::with_strings(wallet, MAX_READ).filter(|(it, _)| it.kind() != Kind::Directory);
    let item = |(entry, value): (Entry, _)| {
        Item::new(entry.name(), Content::of(entry, value), entry.updated())
    };
    let mut items: Vec<_> = entries.map(item).collect();
    let mut steps = wallet.history();
    let mut seen = HashSet::new();
    steps.retain(|step| {
        step.old_value()
            .is_some_and(|it| it.kind() != Kind::Directory)
            && !wallet.contains(step.present_name())
            && seen.insert(step.present_name())
    });
    let removed: BTreeMap<_, _> = steps
        .iter()
        .map(|it| (it.present_name(), it.time()))
        .collect();
    items.extend(
        removed
            .into_iter()
            .map(|(name, time)| Item::new(name, Content::Removed, time)),
    );
    items
}

pub(super) fn versions_of(wallet: &Wallet, name: &[u8]) -> Vec<Version> {
    let own = versions::numbered(wallet).filter(|(step, _)| step.present_name() == name);
    let version = |(step, number): (keystore_core::Step, Option<u32>)| {
        let value = step.old_value()?;
        let is_read = value.kind() == Kind::String && value.size() <= MAX_READ;
        Some(Version {
            number: number?,
            verb: versions::verb(&step),
            time: step.time(),
            hidden: value.name().to_vec(),
            content: Content::of(value, is_read.then(|| wallet.get(value.name()))),
        })
    };
    own.filter_map(version).collect()
}

#[derive(Default)]
pub(super) struct Search {
    matcher: Matcher,
    pattern: Pattern,
}

impl Search {
    /// The indices of the items that have the letters of each word in order, the best first.
    pub(super) fn run(&mut self, query: &str, items: &[Item]) -> Vec<usize> {
        self.pattern = Pattern::new(
            query,
            CaseMatching::Ignore,
            Normalization::Smart,
            AtomKind::Fuzzy,
        );
        // The first match of each word, not its best: finding that takes several frames.
        let mut score = |text: &Utf32String| {
            let scores = self.pattern.atoms.iter().map(|atom| {
                let word = atom.needle_text();
                self.matcher.config.normalize = word.is_ascii();
                self.matcher
                    .fuzzy_match_greedy(text.slice(..), word)
                    .map(u32::from)
            });
            scores.sum::<Option<u32>>()
        };
        let mut found = Vec::new();
        for (index, item) in items.iter().enumerate() {
            let in_name = score(&item.searched_name);
            if let Some(best) = in_name.or_else(|| score(&item.searched_whole)) {
                let is_removed = matches!(item.content, Content::Removed);
                found.push((is_removed, in_name.is_none(), Reverse(best), index));
            }
        }
        found.sort_unstable();
        found.into_iter().map(|(.., index)| index).collect()
    }

    /// Which characters of the label matched.
    pub(super) fn marks(&mut self, item: &Item) -> Vec<u32> {
        let mut marks = Vec::new();
        self.pattern
            .indices(item.searched_whole.slice(..), &mut self.matcher, &mut marks);
        marks
    }
}
