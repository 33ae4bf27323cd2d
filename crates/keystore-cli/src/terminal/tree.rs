//! Draws names as a tree.

use std::collections::BTreeSet;

use crate::terminal::escape::escape;

/// Takes each name, and whether it is a folder even if nothing is in it.
pub(crate) fn draw<'a>(names: impl Iterator<Item = (&'a [u8], bool)>) -> String {
    // A folder's row ends with its slash, so that it sorts just before what it holds.
    let mut rows = BTreeSet::new();
    for (name, is_folder) in names {
        let slashes = (0..name.len()).filter(|&at| name[at] == b'/');
        rows.extend(slashes.map(|at| name[..=at].to_vec()));
        let needs_slash = is_folder && !name.ends_with(b"/");
        rows.insert([name, if needs_slash { b"/" } else { b"" }].concat());
    }
    // From the bottom up, since a line goes on only to a later row of the same folder.
    let (mut lines, mut goes_on) = (Vec::new(), Vec::new());
    for row in rows.iter().rev() {
        let parts: Vec<_> = row.split_inclusive(|&byte| byte == b'/').collect();
        goes_on.resize(parts.len(), false);
        let (Some(leaf), Some((own, outer))) = (parts.last(), goes_on.split_last_mut()) else {
            continue;
        };
        let stems = outer.iter().map(|&on| if on { "│   " } else { "    " });
        let branch = if *own { "├── " } else { "└── " };
        let margin: String = stems.chain([branch]).skip(1).collect();
        lines.push(format!("{margin}{}\n", escape(leaf)));
        *own = true;
    }
    lines.into_iter().rev().collect()
}
