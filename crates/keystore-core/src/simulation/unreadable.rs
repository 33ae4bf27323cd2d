//! Reads that fail: for good, as on a bad sector, or once.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use super::scenarios::{self, View, open, view, view_with_gaps};
use super::{Run, dice};
use crate::Repair;
use crate::format::BLOCK;
use crate::storage::memory::{Contents, Event, Memory};

/// As on a real disk, writing the block makes it readable again.
pub fn with_bad_block(contents: &Contents, file: &str, number: usize) -> Memory {
    let (file, is_bad) = (file.to_owned(), Arc::new(AtomicBool::new(true)));
    let hits = move |name: &str, at: usize, length: usize| {
        name == file && at < (number + 1) * BLOCK && number * BLOCK < at + length
    };
    let (is_still_bad, is_hit) = (Arc::clone(&is_bad), hits.clone());
    let device = Arc::new(move |name: &str, event: Event, file: &mut Vec<u8>| {
        if matches!(&event, Event::Write(at, bytes) if hits(name, *at, bytes.len())) {
            is_bad.store(false, Ordering::SeqCst);
        }
        event.apply(file);
        Ok(())
    });
    Memory::on(contents.clone(), device).failing_reads(Arc::new(move |name, at, length| {
        is_still_bad.load(Ordering::SeqCst) && is_hit(name, at, length)
    }))
}

#[test]
fn an_unreadable_block_costs_at_most_its_own_value() {
    for (data_files, with_child) in [(0, false), (2, true)] {
        let start = scenarios::start(data_files, with_child).unwrap();
        let whole = view(&Memory::new(start.clone())).unwrap();
        for (file, bytes) in &start {
            for (number, block) in bytes.chunks(BLOCK).enumerate() {
                let (memory, place) = (with_bad_block(&start, file, number), (file, number));
                let lost = |found: View| {
                    whole
                        .iter()
                        .filter(|(name, it)| found.get(*name) != Some(it))
                        .count()
                };
                let expected = usize::from(block[..2] == [3, 3]);
                assert_eq!(
                    lost(view_with_gaps(&memory).unwrap()),
                    expected,
                    "{place:?}"
                );
                for in_child in [false, with_child] {
                    let wallet = open(&memory, in_child, true).unwrap();
                    wallet
                        .locked()
                        .repair(wallet.keys(), Repair::new())
                        .unwrap();
                }
                // Only now: a parent reports its child's master block, which only the child can mend.
                for in_child in [false, with_child] {
                    let report = open(&memory, in_child, true).unwrap().verify().unwrap();
                    assert_eq!(report.problems(), [""; 0], "{place:?}");
                }
                assert_eq!(
                    lost(view_with_gaps(&memory).unwrap()),
                    expected,
                    "{place:?}"
                );
            }
        }
    }
}

#[test]
fn a_read_that_fails_once_leaves_the_old_or_the_new_state() {
    let (mut dice, mut failures) = (dice(), 0);
    for scenario in &scenarios::all() {
        let run = Run::of(scenario);
        let attempt = |failing: usize| {
            let reads = Arc::new(AtomicUsize::new(0));
            let count = Arc::clone(&reads);
            let fails =
                Arc::new(move |_: &str, _, _| count.fetch_add(1, Ordering::SeqCst) == failing);
            let memory = Memory::new(scenario.start.clone()).failing_reads(fails);
            let result = open(&memory, scenario.in_child, false)
                .and_then(|mut it| (scenario.change)(&mut it));
            (result, memory.contents(), reads.load(Ordering::SeqCst))
        };
        let (.., reads) = attempt(usize::MAX);
        for failing in (0..12).map(|_| dice.below(reads)).collect::<Vec<_>>() {
            let (result, contents, _) = attempt(failing);
            let allowed: &[&View] = match &result {
                // Limits that cannot be read prune nothing, which is neither state.
                Ok(()) if scenario.name.contains("past the limit") => continue,
                Ok(()) | Err(crate::Error::Unfinished { .. }) => &[&run.new],
                Err(_) => &[&run.old],
            };
            failures += usize::from(result.is_err());
            (run.check(contents, allowed, &mut dice)).unwrap_or_else(|error| {
                panic!("{}, read {failing}, {result:?}: {error}", scenario.name)
            });
        }
    }
    assert!(failures > 20, "only {failures} reads were missed");
}
