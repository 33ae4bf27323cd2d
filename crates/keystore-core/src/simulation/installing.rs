//! Installing a replica, whose journal replaces blocks in all files.

use std::io::ErrorKind;
use std::sync::LazyLock;

use super::device::{Fault, Record, logged, power_cut};
use super::scenarios::{CHANGES, Change, Scenario, open, start, view, without_guard};
use super::{Run, dice, replay};
use crate::format::{BLOCK, header};
use crate::replica::Replica;
use crate::storage::memory::{Contents, Event, Memory, WALLET};
use crate::{Error, OpenOptions, Result, Wallet};

/// Makes the change in a replica, and installs that.
fn through_replica(wallet: &mut Wallet, name: &str) -> Result<()> {
    let (_, change) = CHANGES.iter().find(|it| it.0 == name).unwrap();
    let replica = Replica::over(&wallet.locked(), wallet.blocks()?.layout()?)?;
    change(&mut replica.open(&OpenOptions::new())?.unlock("pw")?)?;
    replica.install(|_| Ok(true)).map(|done| assert!(done))
}

fn replace_by(wallet: &mut Wallet, contents: &Contents) -> Result<()> {
    let source = open(&Memory::new(contents.clone()), false, true)?.blocks()?;
    let replica = Replica::over(&wallet.locked(), source.layout()?)?;
    for (file, count) in source.layout()? {
        let mut blocks = vec![[0; BLOCK]; count as usize];
        source.read(file, 0, &mut blocks)?;
        replica.put(file, 0, &blocks)?;
    }
    replica.install(|_| Ok(true)).map(|done| assert!(done))
}

static SPLIT: LazyLock<Contents> = LazyLock::new(|| start(2, true).unwrap());
static UNGUARDED: LazyLock<Contents> =
    LazyLock::new(|| without_guard(start(0, false).unwrap()).unwrap());

fn scenarios() -> Vec<Scenario> {
    let changes: [(_, Change); 3] = [
        ("growing", |it| through_replica(it, "a tree")),
        ("shrinking", |it| through_replica(it, "remove a whole page")),
        ("rekeyed", |it| through_replica(it, "rekey")),
    ];
    let scenario = |name, start, change| Scenario {
        name,
        start,
        in_child: false,
        change,
        mends: false,
    };
    let with_child = start(0, true).unwrap();
    let mut plain = start(0, false).unwrap();
    // The simulated disk knows only the files that it starts with.
    for name in SPLIT.keys() {
        plain.entry(name.clone()).or_default();
    }
    let mut all = vec![
        scenario("new data files".into(), plain, |it| replace_by(it, &SPLIT)),
        scenario("no guard".into(), with_child.clone(), |it| {
            replace_by(it, &UNGUARDED)
        }),
    ];
    for (layout, start) in [
        ("split", start(2, false).unwrap()),
        ("beside a child", with_child),
    ] {
        let each = |(name, change)| scenario(format!("{name}, {layout}"), start.clone(), change);
        all.extend(changes.map(each));
    }
    all
}

/// What a tool that knows no such journal takes for the wallet, unless it refuses the header.
fn view_without_journal(mut contents: Contents) -> Option<Result<super::View>> {
    let file = contents.get_mut(WALLET).unwrap();
    header::recognise(file).ok()?;
    file.extend([0; 2 * BLOCK]);
    Some(view(&Memory::new(contents)))
}

#[test]
fn a_power_cut_leaves_the_old_or_the_new_state_also_during_recovery() {
    let (mut dice, mut fenced) = (dice(), 0);
    for scenario in &scenarios() {
        let (run, start) = (Run::of(scenario), &scenario.start);
        (run.cut_everywhere(start, &run.records, 1, 4, &[&run.new], &mut dice)).unwrap();
        for point in 0..run.records.len() {
            let crashed = power_cut(start, &run.records[..point], &mut dice);
            let (memory, log) = logged(&crashed, None);
            let seen = view(&memory).unwrap();
            assert!(log.lock().unwrap().records.is_empty(), "a reader wrote");
            match view_without_journal(crashed.clone()) {
                Some(older) => assert!(older.unwrap() == seen, "{} at {point}", scenario.name),
                None => fenced += 1,
            }
            if dice.below(6) == 0 {
                drop(open(&memory, false, false).unwrap());
                let records = log.lock().unwrap().records.clone();
                (run.cut_everywhere(&crashed, &records, 0, 1, &[&seen], &mut dice)).unwrap();
            }
        }
    }
    assert!(fenced > 50, "only {fenced} states had the fence");
}

#[test]
fn a_failing_disk_leaves_the_old_or_the_new_state() {
    let mut dice = dice();
    for scenario in &scenarios() {
        let (run, start) = (Run::of(scenario), &scenario.start);
        for (after, kind) in (0..run.records.len())
            .flat_map(|it| [ErrorKind::StorageFull, ErrorKind::Other].map(|kind| (it, kind)))
        {
            let fault = Fault {
                after,
                kind,
                lasting: dice.below(2) == 0,
                eighths: dice.below(9),
            };
            let (memory, log) = logged(start, Some(fault));
            let result = (scenario.change)(&mut open(&memory, false, true).unwrap());
            log.lock().unwrap().fault = None;
            let (seen, place) = (
                view(&memory).unwrap(),
                format!("{}, {after}", scenario.name),
            );
            let either = [&run.new, &run.old];
            let allowed = match result.expect_err(&place) {
                Error::Unfinished { .. } => &either[..1],
                _ => &either,
            };
            assert!(allowed.contains(&&seen), "{place}");

            // The next process goes on, and then the power goes.
            let failed_at = log.lock().unwrap().records.len();
            let mut wallet = open(&memory, false, false).unwrap();
            let recovered_at = log.lock().unwrap().records.len();
            wallet.set("~passing", [3; 5000]).unwrap();
            wallet.remove("~passing").unwrap();
            let records = log.lock().unwrap().records.clone();
            let during = failed_at + dice.below(recovered_at - failed_at + 1);
            for (point, allowed) in [(during, allowed), (records.len(), &[&seen])] {
                let crashed = power_cut(start, &records[..point], &mut dice);
                (run.check(crashed, allowed, &mut dice))
                    .unwrap_or_else(|error| panic!("{place}, then a cut after {point}: {error}"));
            }
        }
    }
}

#[test]
fn nothing_of_the_old_state_is_left_in_the_new_one() {
    let mut dice = dice();
    let sectors = |contents: &Contents| -> std::collections::HashSet<Vec<u8>> {
        let all = contents.values().flat_map(|file| file.chunks(512));
        all.map(Vec::from).collect()
    };
    for scenario in &scenarios() {
        let (run, start) = (Run::of(scenario), &scenario.start);
        let mut gone = &sectors(start) - &sectors(&replay(start, &run.records));
        gone.remove(&vec![0; 512]);
        assert!(gone.len() > 16);
        for point in 0..=run.records.len() {
            let memory = Memory::new(power_cut(start, &run.records[..point], &mut dice));
            drop(open(&memory, false, false).unwrap());
            let is_clean = sectors(&memory.contents()).is_disjoint(&gone);
            assert!(
                is_clean || view(&memory).unwrap() == run.old,
                "{} at {point}",
                scenario.name
            );
        }
    }
}

#[test]
fn leaving_out_any_of_the_four_syncs_is_caught() {
    let scenario = &scenarios()[1];
    let run = Run::of(scenario);
    let is_sync = |at: &usize| matches!(run.records[*at], Record::Done(_, Event::Sync));
    let syncs: Vec<_> = (0..run.records.len()).filter(is_sync).collect();
    assert_eq!(syncs.len(), 4);
    for at in syncs {
        let mut records = run.records.clone();
        records.remove(at);
        let outcome =
            run.cut_everywhere(&scenario.start, &records, at, 60, &[&run.new], &mut dice());
        assert!(
            outcome.is_err(),
            "the simulator missed the loss of the sync at {at}"
        );
    }
}
