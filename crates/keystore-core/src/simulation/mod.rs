//! The crash simulator: cuts the power, or fails, at every step of every kind of change.

mod device;
mod installing;
mod scenarios;
mod unreadable;

use std::io::ErrorKind;

use device::{Dice, Fault, Record, logged, power_cut};
use scenarios::{Scenario, View, open, view};

use crate::Error;
use crate::format::BLOCK;
use crate::storage::memory::{Contents, Event, Memory, WALLET};

/// A scenario, run once without trouble.
struct Run<'a> {
    scenario: &'a Scenario,
    records: Vec<Record>,
    old: View,
    new: View,
}

impl<'a> Run<'a> {
    fn of(scenario: &'a Scenario) -> Self {
        let (memory, log) = logged(&scenario.start, None);
        let old = view(&memory).unwrap();
        (scenario.change)(&mut open(&memory, scenario.in_child, false).unwrap()).unwrap();
        let (records, new) = (log.lock().unwrap().records.clone(), view(&memory).unwrap());
        assert!(
            old != new || scenario.name.starts_with("compact"),
            "{} changes nothing",
            scenario.name
        );
        Self {
            scenario,
            records,
            old,
            new,
        }
    }

    /// The files show one of the allowed states, to a reader and to a writer, and take a change.
    fn check(&self, contents: Contents, allowed: &[&View], dice: &mut Dice) -> Result<(), String> {
        let (memory, failed) = (Memory::new(contents), |error: Error| error.to_string());
        let found = view(&memory).map_err(failed)?;
        if !allowed.contains(&&found) {
            return Err(format!(
                "the state is not allowed (old: {}, new: {})",
                found == self.old,
                found == self.new
            ));
        }
        // The view would not show it, since the backup stands in.
        let locked = memory.open(crate::OpenOptions::new().read_only(true));
        if !self.scenario.mends && locked.map_err(failed)?.info().misses_recipients() {
            return Err("the roster's blocks are gone".into());
        }
        // Either wallet may be the one that recovers.
        let mut wallet =
            open(&memory, self.scenario.in_child && dice.below(2) == 0, false).map_err(failed)?;
        wallet.set("~later", [5; 9000]).map_err(failed)?;
        let mut after = view(&memory).map_err(failed)?;
        let later: Vec<_> = after
            .extract_if(.., |name, _| name.contains("~later"))
            .map(|(_, value)| value)
            .collect();
        let condition = wallet.condition();
        if !condition.is_authenticated() || condition.unaccounted_blocks() > 0 {
            return Err(format!("after a later change, {condition:?}"));
        }
        if after != found || later != [[5; 9000]] {
            return Err("a later change went wrong".into());
        }
        Ok(())
    }

    /// Checks `tries` power cuts after each record from `first` on, and returns how many that made.
    /// After the last record, only `at_end` is allowed.
    fn cut_everywhere(
        &self,
        start: &Contents,
        records: &[Record],
        first: usize,
        tries: usize,
        at_end: &[&View],
        dice: &mut Dice,
    ) -> Result<usize, String> {
        for point in first..=records.len() {
            let either = [&self.old, &self.new];
            for _ in 0..tries {
                self.check(
                    power_cut(start, &records[..point], dice),
                    if point == records.len() {
                        at_end
                    } else {
                        &either
                    },
                    dice,
                )
                .map_err(|error| {
                    format!(
                        "{}: cut after {point} of {}: {error}",
                        self.scenario.name,
                        records.len()
                    )
                })?;
            }
        }
        Ok(tries * (records.len() + 1 - first))
    }
}

fn dice() -> Dice {
    Dice::new(std::env::var("AKT_CRASH_SEED").map_or(1843, |seed| seed.parse().unwrap()))
}

#[test]
fn a_power_cut_leaves_the_old_or_the_new_state() {
    let (mut dice, mut states) = (dice(), 0);
    for scenario in &scenarios::all() {
        let run = Run::of(scenario);
        states += run
            .cut_everywhere(&scenario.start, &run.records, 1, 9, &[&run.new], &mut dice)
            .unwrap();
    }
    println!("{states} crash states");
    assert!(states >= 10_000, "only {states} crash states");
}

#[test]
fn a_power_cut_during_recovery_does_too() {
    let (mut dice, mut states) = (dice(), 0);
    for scenario in &scenarios::all() {
        let run = Run::of(scenario);
        for _ in 0..4 {
            let crashed = power_cut(
                &scenario.start,
                &run.records[..dice.below(run.records.len())],
                &mut dice,
            );
            let (memory, log) = logged(&crashed, None);
            let seen = view(&memory).unwrap();
            assert!(log.lock().unwrap().records.is_empty(), "a reader wrote");
            drop(open(&memory, scenario.in_child, false).unwrap());
            let records = log.lock().unwrap().records.clone();
            states += run
                .cut_everywhere(&crashed, &records, 0, 1, &[&seen], &mut dice)
                .unwrap();
        }
    }
    println!("{states} crash states");
    assert!(states >= 1_000, "only {states} crash states");
}

fn fail_everywhere(kind: ErrorKind) {
    let (mut dice, mut states) = (dice(), 0);
    for scenario in &scenarios::all() {
        let run = Run::of(scenario);
        for after in 0..run.records.len() {
            let fault = Fault {
                after,
                kind,
                lasting: dice.below(2) == 0,
                eighths: dice.below(9),
            };
            let (memory, log) = logged(&scenario.start, Some(fault));
            let mut wallet = open(&memory, scenario.in_child, false).unwrap();
            let result = (scenario.change)(&mut wallet);
            let (failed_at, place) = (
                log.lock().unwrap().records.len(),
                format!("{}, request {after}", scenario.name),
            );
            log.lock().unwrap().fault = None;

            let committed = matches!(result, Ok(()) | Err(Error::Unfinished { .. }));
            let usable = wallet.transaction().is_ok();
            assert!(
                result.is_err() || scenario.name.starts_with("rekey") || scenario.mends,
                "{place}: the failure went unreported"
            );
            assert!(
                !usable || kind == ErrorKind::StorageFull,
                "{place}: the handle still writes"
            );
            let allowed: &[&View] = match (committed, usable) {
                (true, _) => &[&run.new],
                (false, true) => &[&run.old],
                (false, false) => &[&run.old, &run.new],
            };
            let records = log.lock().unwrap().records.clone();
            states += run
                .cut_everywhere(&scenario.start, &records, failed_at, 1, allowed, &mut dice)
                .unwrap();

            // The same handle if it can, or else the next process, goes on without a power cut.
            let seen = view(&memory).unwrap_or_else(|error| panic!("{place}: {error}"));
            assert!(allowed.contains(&&seen), "{place}");
            if !usable {
                wallet = open(&memory, scenario.in_child, false).unwrap();
            }
            let recovered_at = log.lock().unwrap().records.len();
            wallet
                .set("~passing", [3; 5000])
                .and_then(|()| wallet.remove("~passing"))
                .unwrap();
            let records = log.lock().unwrap().records.clone();
            for (point, allowed) in [
                (
                    failed_at + dice.below(recovered_at - failed_at + 1),
                    allowed,
                ),
                (records.len(), &[&seen]),
            ] {
                run.check(
                    power_cut(&scenario.start, &records[..point], &mut dice),
                    allowed,
                    &mut dice,
                )
                .unwrap_or_else(|error| panic!("{place}, then a cut after {point}: {error}"));
                states += 1;
            }
        }
    }
    println!("{states} crash states");
}

#[test]
fn a_full_disk_leaves_the_old_or_the_new_state() {
    fail_everywhere(ErrorKind::StorageFull);
}

#[test]
fn an_io_error_leaves_the_old_or_the_new_state() {
    fail_everywhere(ErrorKind::Other);
}

#[test]
fn leaving_out_any_of_the_three_syncs_is_caught() {
    let scenarios = scenarios::all();
    let run = Run::of(&scenarios[0]);
    let syncs = (0..run.records.len())
        .filter(|at| matches!(run.records[*at], Record::Done(_, Event::Sync)));
    assert_eq!(syncs.clone().count(), 3);
    for at in syncs {
        let mut records = run.records.clone();
        records.remove(at);
        let outcome = run.cut_everywhere(
            &run.scenario.start,
            &records,
            1,
            60,
            &[&run.new],
            &mut dice(),
        );
        assert!(
            outcome.is_err(),
            "the simulator missed the loss of the sync at {at}"
        );
    }
}

#[test]
fn freed_blocks_are_wiped_even_across_a_power_cut() {
    let data_blocks = |contents: &Contents| -> Vec<Vec<u8>> {
        let blocks = contents.values().flat_map(|file| file.chunks_exact(BLOCK));
        blocks
            .filter(|block| block[0] == 3)
            .map(|block| block[BLOCK - 512..].to_vec())
            .collect()
    };
    let (scenarios, mut dice, mut committed) = (scenarios::all(), dice(), 0);
    for scenario in scenarios
        .iter()
        .filter(|it| it.name.starts_with("remove,") || it.name.starts_with("rekey"))
        .filter(|it| !it.mends)
    {
        let run = Run::of(scenario);
        let (mut freed, kept) = (
            data_blocks(&scenario.start),
            data_blocks(&replay(&scenario.start, &run.records)),
        );
        freed.retain(|block| !kept.contains(block));
        assert!(freed.len() >= 3);
        for point in (0..=run.records.len()).cycle().take(100) {
            let memory = Memory::new(power_cut(&scenario.start, &run.records[..point], &mut dice));
            drop(open(&memory, false, false).unwrap());
            if view(&memory).unwrap() == run.new {
                let contents = memory.contents();
                let mut ends = contents.values().flat_map(|file| file.chunks(512));
                assert!(
                    !ends.any(|end| freed.iter().any(|it| it == end)),
                    "{} at {point}",
                    scenario.name
                );
                committed += 1;
            }
        }
    }
    assert!(committed > 300);
}

fn replay(start: &Contents, records: &[Record]) -> Contents {
    let mut contents = start.clone();
    for record in records {
        if let Record::Done(name, event) = record {
            event.apply(contents.get_mut(name).unwrap());
        }
    }
    contents
}

#[test]
fn a_journal_is_not_replayed_over_another_programs_change() {
    let scenarios = scenarios::all();
    let (run, other) = (Run::of(&scenarios[3]), Run::of(&scenarios[5]));
    let replay = |records| replay(&run.scenario.start, records);
    let journal_written = run
        .records
        .iter()
        .position(|it| matches!(it, Record::Done(_, Event::Sync)))
        .unwrap();
    let mut contents = replay(&run.records[..journal_written]);
    assert!(view(&Memory::new(contents.clone())).unwrap() == run.new);

    // As the Ada tool would: in place, with no look at the end of the file.
    let changed = &replay(&other.records)[WALLET];
    contents.get_mut(WALLET).unwrap()[..changed.len()].copy_from_slice(changed);
    run.check(contents, &[&other.new], &mut dice()).unwrap();
}
