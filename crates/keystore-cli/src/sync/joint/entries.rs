//! Merges the entries of one wallet or child, with the code of `akt merge`.

use anyhow::{Result, anyhow};

use crate::access::unlock::{Session, child_names};
use crate::sync::halt::Halt;
use crate::sync::merge::{Past, Sessions, Step, Unchanged};
use crate::terminal::escape::escape;

pub(super) fn merge(
    (target, source): (&Session, &Session),
    past: &Past<Session>,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let sessions = Sessions {
        ours: target.clone(),
        theirs: source.clone(),
        past: past.clone(),
    };
    // The two may have a later state in common on another remote, whose edits they have forgotten.
    let plan = sessions.merge(false, Unchanged::ByValueAndTime)?;
    let within = match target.is_child() {
        true => format!(" in the {}", target.title()),
        false => String::new(),
    };
    let children = child_names(&target.read()?);
    for (name, step) in &plan.steps {
        if *step == Step::KeepChanged && children.contains(name) {
            continue;
        }
        let name = escape(name);
        match step {
            Step::SkipDamaged => return Err(anyhow!("'{name}'{within} is damaged").context(Halt::Unsound)),
            Step::KeepChanged | Step::TakeChanged => warnings.push(format!(
                "conflict: '{name}'{within} was removed on one machine and changed on another; it is kept"
            )),
            _ => {}
        }
    }
    Ok(())
}
