//! What a merge tells the user: changes on standard output, and all that needs a look as messages.

use anyhow::{Result, anyhow};

use super::job::Outcome;
use super::{Plan, Step};
use crate::terminal::escape::escape;
use crate::terminal::{output, report};

#[derive(Default)]
pub(crate) struct Summary {
    changes: Vec<(&'static str, String)>,
    conflicts: usize,
}

impl Summary {
    /// Tells at once all that needs a look. What is not merged counts as a failure.
    pub(crate) fn tell(outcome: Outcome) -> Self {
        let mut summary = Self::default();
        summary.add(&outcome.root, "");
        for child in outcome.children {
            let within = child.path.iter().map(|name| format!("{} > ", escape(name)));
            match child.plan {
                Ok(plan) => summary.add(&plan, &within.collect::<String>()),
                Err(error) => report::failure(error),
            }
        }
        summary
    }

    /// `within` goes before each name.
    fn add(&mut self, plan: &Plan, within: &str) {
        let shown = |name| format!("{within}{}", escape(name));
        for name in plan.damaged_here.iter().map(shown) {
            report::failure(anyhow!(
                "'{name}' is damaged in this wallet, and stays as it is"
            ));
        }
        for name in plan.damaged_in_base.iter().map(shown) {
            report::warning(format_args!(
                "'{name}' is damaged in the ancestor, so it is merged without one"
            ));
        }
        for (name, step) in &plan.steps {
            let name = shown(name);
            let mut conflict = |what: &str| {
                self.conflicts += 1;
                report::note(format_args!("conflict: '{name}' {what}"));
            };
            match step {
                Step::Add => self.changes.push(("add", name)),
                Step::Update => self.changes.push(("update", name)),
                Step::Delete => self.changes.push(("delete", name)),
                Step::KeepBoth(spare) => conflict(&format!(
                    "differs; both values are kept, the other copy's as '{}'",
                    escape(spare)
                )),
                Step::KeepChanged => {
                    conflict("is deleted in the other copy, but may have changed here; it is kept")
                }
                Step::TakeChanged => {
                    conflict("is deleted here, but changed in the other copy; it is restored")
                }
                Step::SkipDamaged => report::failure(anyhow!(
                    "'{name}' is damaged in the other copy, and is not merged"
                )),
                Step::LockedChild => report::failure(anyhow!(
                    "the child wallet '{name}' is not merged; merge again with its password, as with --child-passfile"
                )),
                Step::MissingChild => report::failure(anyhow!(
                    "the child wallet '{name}' is only in the other copy, and is not merged; to have it here, make it with 'akt wallet-add' and merge again without --base"
                )),
            }
        }
    }

    pub(crate) fn print(&self, dry_run: bool) -> Result<()> {
        for changes in self.changes.chunks(1024) {
            let lines = changes
                .iter()
                .flat_map(|(action, name)| [action, " ", name, "\n"]);
            output::print(lines.collect::<String>())?;
        }
        let count = |wanted| {
            self.changes
                .iter()
                .filter(|(action, _)| *action == wanted)
                .count()
        };
        let [added, updated, deleted] = ["add", "update", "delete"].map(count);
        let totals = format!(
            "{added} added, {updated} updated, {deleted} deleted, {} in conflict",
            self.conflicts
        );
        output::print_totals(totals, dry_run)
    }
}
