//! Merges the entries of one wallet or child, with the code of `akt merge`.

use anyhow::{Result, anyhow};

use super::Surplus;
use crate::access::unlock::{Session, child_names};
use crate::sync::halt::Halt;
use crate::sync::merge::{Doubt, Past, Sessions, Step};
use crate::terminal::escape::escape;

pub(super) fn merge(
    (target, source): (&Session, &Session),
    (past, doubt): (&Past<Session>, Doubt),
    warnings: &mut Vec<String>,
) -> Result<Surplus> {
    let sessions = Sessions {
        ours: target.clone(),
        theirs: source.clone(),
        past: past.clone(),
    };
    let plan = sessions.merge(false, doubt)?;
    let within = match target.is_child() {
        true => format!(" in the {}", target.title()),
        false => String::new(),
    };
    let before = warnings.len();
    if plan.lacks_a_base && past.forks.is_empty() && past.bases.len() > 1 {
        warnings.push(format!(
            "the remote does not have all that the machines had in common, so some entries{within} \
             that were removed may be back, and changed ones in conflict"
        ));
    }
    for name in plan.last_copies.iter().map(escape) {
        warnings.push(format!(
            "conflict: the value of '{name}'{within} had several names, and no machine gave up all \
             of them; it is kept"
        ));
    }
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
    Ok(match plan.doubles_a_value {
        true => Surplus::Doubled,
        false => Surplus::kept_if(plan.lacks_a_base || warnings.len() > before),
    })
}
