//! Keeps history within its limits.

use std::collections::{HashMap, HashSet};

use super::{HistoryLimits, Step};
use crate::error::Result;
use crate::format::BLOCK;
use crate::wallet::Transaction;

/// Steps that hold no data take no block, but each slows the opening of the wallet a little.
const MAX_EMPTY_STEPS: usize = 1000;

impl Transaction<'_> {
    pub(super) fn prune(&mut self, limits: HistoryLimits) -> Result<()> {
        let steps = self.history();
        let doomed = steps
            .iter()
            .zip(kept(&steps, limits))
            .filter(|(_, is_kept)| !is_kept);
        let doomed: Vec<_> = doomed
            .flat_map(|(step, _)| step.records())
            .map(Vec::from)
            .collect();
        doomed.iter().try_for_each(|record| self.erase(record))
    }
}

fn weight(step: &Step<'_>) -> u64 {
    step.entry.fragments() * BLOCK as u64
}

/// Whether each step stays. They come latest first.
fn kept(steps: &[Step<'_>], limits: HistoryLimits) -> Vec<bool> {
    let latest =
        steps.partition_point(|step| Some(step.change()) == steps.first().map(Step::change));
    let (mut versions, mut empty) = (HashMap::new(), 0);
    let mut is_kept = Vec::new();
    for (index, step) in steps.iter().enumerate() {
        let count: &mut u32 = versions.entry(step.present_name).or_default();
        *count += u32::from(step.old_value().is_some());
        empty += usize::from(index >= latest && weight(step) == 0);
        let too_many = (step.old_value().is_some() && *count > limits.versions.get())
            || (weight(step) == 0 && empty > MAX_EMPTY_STEPS);
        is_kept.push(index < latest || !too_many);
    }

    // The small first, so that one document does not push out every password.
    let mut by_size: Vec<_> = (latest..steps.len())
        .filter(|&index| is_kept[index])
        .collect();
    by_size.sort_by_key(|&index| weight(&steps[index]));
    let mut total = 0;
    for index in by_size {
        total += weight(&steps[index]);
        is_kept[index] = total <= limits.bytes;
    }

    // A renaming is what ties the values before it to their entry, for restoring and for purging.
    let mut have_values = HashSet::new();
    for (step, is_kept) in steps.iter().zip(&mut is_kept).rev() {
        *is_kept |= step.from.is_some() && have_values.contains(step.present_name);
        if *is_kept && weight(step) > 0 {
            have_values.insert(step.present_name);
        }
    }
    is_kept
}
