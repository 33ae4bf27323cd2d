//! Installing a replica, whose journal replaces blocks in all files.

use std::io::ErrorKind;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};

use super::device::{Fault, Record, logged, power_cut};
use super::scenarios::{CHANGES, Change, Scenario, open, start, view, without_guard};
use super::unreadable::with_bad_block;
use super::{Run, dice, replay};
use crate::format::journal::spread;
use crate::format::{BLOCK, header, replacement};
use crate::replica::Replica;
use crate::storage::memory::{Contents, Event, Memory, WALLET};
use crate::{DamageKind, Error, OpenOptions, Result, Wallet};

/// A master block that cannot be read looks like a wallet that has changed.
fn install(replica: Replica) -> Result<()> {
    let done = replica.install(|_| Ok::<_, Error>(true))?;
    done.then_some(()).ok_or(Error::invalid("it has changed"))
}

/// Makes the change in a replica, and installs that.
fn through_replica(wallet: &mut Wallet, name: &str) -> Result<()> {
    let (_, change) = CHANGES.iter().find(|it| it.0 == name).unwrap();
    let replica = Replica::over(&wallet.locked(), wallet.blocks()?.layout())?;
    change(&mut replica.open(&OpenOptions::new())?.unlock("pw")?)?;
    install(replica)
}

fn replace_by(wallet: &mut Wallet, contents: &Contents) -> Result<()> {
    let source = open(&Memory::new(contents.clone()), false, true)?.blocks()?;
    let replica = Replica::over(&wallet.locked(), source.layout())?;
    for (file, count) in source.layout() {
        let mut blocks = vec![[0; BLOCK]; count as usize];
        source.read(file, 0, &mut blocks)?;
        replica.put(file, 0, &blocks)?;
    }
    install(replica)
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

fn named(name: &str) -> Scenario {
    scenarios().into_iter().find(|it| it.name == name).unwrap()
}

#[test]
fn leaving_out_any_sync_is_caught() {
    for (name, count) in [("no guard", 4), ("rekeyed, split", 8)] {
        let scenario = &named(name);
        let run = Run::of(scenario);
        let is_sync = |at: &usize| matches!(run.records[*at], Record::Done(_, Event::Sync));
        let syncs: Vec<_> = (0..run.records.len()).filter(is_sync).collect();
        assert_eq!(syncs.len(), count);
        for at in syncs {
            let mut records = run.records.clone();
            records.remove(at);
            let (start, mut dice) = (&scenario.start, dice());
            let mut tries =
                (0..60).map(|_| run.cut_everywhere(start, &records, at, 1, &[&run.new], &mut dice));
            assert!(
                tries.any(|outcome| outcome.is_err()),
                "{name}: the simulator missed the loss of the sync at {at}"
            );
        }
    }
}

/// What a kill leaves at each step at which the fence stands.
fn fenced_states(run: &Run) -> Vec<Contents> {
    let states = (0..run.records.len()).map(|it| replay(&run.scenario.start, &run.records[..it]));
    let fenced: Vec<_> = states.filter(|it| it[WALLET][13] == 2).collect();
    assert!(fenced.len() > 3);
    fenced
}

fn assert_refused(memory: &Memory, read_only: bool) {
    let before = memory.contents();
    let error = open(memory, false, read_only).unwrap_err();
    assert_eq!(error.damage_kind(), Some(DamageKind::Journal), "{error}");
    assert!(memory.contents() == before);
}

#[test]
fn a_stale_journal_is_not_replayed_over_data_files_that_moved_on() {
    let scenario = named("shrinking, split");
    let run = Run::of(&scenario);
    // The last has the marks of another journal, which replaces the very same blocks.
    let again = fenced_states(&Run::of(&scenario)).remove(0);
    for stale in fenced_states(&run) {
        let memory = Memory::new(stale.clone());
        let mut wallet = open(&memory, false, false).unwrap();
        wallet.set("later", [9; 30_000]).unwrap();
        for mut shared in [memory.contents(), again.clone()] {
            shared.insert(WALLET.into(), stale[WALLET].clone());
            let copy = Memory::new(shared);
            assert_refused(&copy, false);
            let reader = open(&copy, false, true).unwrap();
            assert_eq!(*reader.get("small").unwrap(), b"secret");
        }
    }
}

#[test]
fn a_forged_journal_writes_to_no_other_file() {
    let (name, victim) = SPLIT.first_key_value().unwrap();
    let header = header::Header::decode(victim.first_chunk().unwrap()).unwrap();
    let own = start(0, false).unwrap().remove(WALLET).unwrap();
    let (first, blocks) = (own.first_chunk().unwrap(), (own.len() / BLOCK) as u32);
    let run = |file, image| replacement::Run {
        file,
        blocks: 0..1,
        image: Some(image),
    };
    // Another wallet's data file, a link to any file, and one that has the mark but is too short.
    for (file, length, is_marked) in [
        (&victim[..], 1, false),
        (b"text", 1, false),
        (victim, 900, true),
    ] {
        let index = replacement::Replacement {
            uuid: header.uuid,
            nonce: [0; 16],
            images_at: blocks,
            files: vec![(0, blocks), (header.storage_id, length)],
            runs: vec![run(0, 0), run(header.storage_id, 1)],
        }
        .encode();
        let checksum = index.last_chunk().unwrap();
        let images = spread(&[*first, [7; BLOCK]].concat());
        let fence = replacement::fenced(first, checksum);
        let forged = [&fence, &own[BLOCK..], &images, &index].concat();
        let mut file = file.to_vec();
        if is_marked {
            file.extend(*replacement::mark(checksum));
        }
        let contents = [(WALLET.into(), forged), (name.clone(), file)];
        assert_refused(&Memory::new(contents.into()), false);
    }
}

#[test]
fn a_fence_without_its_journal_admits_only_tolerant_readers() {
    let scenario = named("growing, split");
    for whole in fenced_states(&Run::of(&scenario)) {
        let last = whole[WALLET].len() / BLOCK - 1;
        let damaged = |damage: &dyn Fn(&mut Vec<u8>)| {
            let mut contents = whole.clone();
            damage(contents.get_mut(WALLET).unwrap());
            Memory::new(contents)
        };
        for memory in [
            damaged(&|file| file[last * BLOCK + 50] ^= 1),
            damaged(&|file| file.truncate(last * BLOCK)),
            damaged(&|file| file[40] ^= 1),
            with_bad_block(&whole, WALLET, last),
            with_bad_block(&whole, WALLET, 0),
        ] {
            assert_refused(&memory, false);
            assert_refused(&memory, true);
            let locked = memory.open(OpenOptions::new().tolerate_damage(true));
            let wallet = locked.unwrap().unlock("pw").unwrap();
            assert_eq!(*wallet.get("medium").unwrap().first().unwrap(), 2);
            let report = wallet.verify().unwrap();
            assert!(report.problems().iter().any(|it| it.contains("sync")));
        }
    }
    // A header whose version alone is damaged has no fence, and its spare stands in.
    let mut contents = scenario.start;
    contents.get_mut(WALLET).unwrap()[13] = 2;
    let mut wallet = open(&Memory::new(contents), false, false).unwrap();
    wallet.set("later", "1").unwrap();
}

#[test]
fn a_read_that_fails_once_leaves_the_old_or_the_new_state_also_during_recovery() {
    let (mut dice, mut failures) = (dice(), 0);
    for scenario in &scenarios() {
        let run = Run::of(scenario);
        let fenced = fenced_states(&run).swap_remove(2);
        for (start, recovers) in [(&scenario.start, false), (&fenced, true)] {
            let attempt = |failing: usize| {
                let reads = Arc::new(AtomicUsize::new(0));
                let count = Arc::clone(&reads);
                // The many reads of a tag are the witness's, which ignores a failure.
                let memory =
                    Memory::new(start.clone()).failing_reads(Arc::new(move |_, _, size| {
                        size >= BLOCK && count.fetch_add(1, Ordering::SeqCst) == failing
                    }));
                let result = open(&memory, false, !recovers).and_then(|mut it| match recovers {
                    true => Ok(()),
                    false => (scenario.change)(&mut it),
                });
                (result, memory.contents(), reads.load(Ordering::SeqCst))
            };
            let (.., reads) = attempt(usize::MAX);
            for failing in (dice.below(3)..reads).step_by(3) {
                let (result, contents, _) = attempt(failing);
                let allowed = match &result {
                    Ok(()) | Err(Error::Unfinished { .. }) => &run.new,
                    Err(_) if recovers => &run.new,
                    Err(_) => &run.old,
                };
                failures += usize::from(result.is_err());
                (run.check(contents, &[allowed], &mut dice)).unwrap_or_else(|error| {
                    panic!("{}, read {failing}, {result:?}: {error}", scenario.name)
                });
            }
        }
    }
    assert!(failures > 20, "only {failures} reads were missed");
}

#[test]
fn a_journal_that_another_tool_buried_is_wiped() {
    let holed = |with_child| {
        let memory = Memory::new(start(0, with_child).unwrap());
        let mut wallet = open(&memory, false, false).unwrap();
        wallet.remove("medium").unwrap();
        memory.contents()
    };
    // The other tool wrote to this wallet, or only to a locked one beside it.
    for (mut contents, in_child) in [
        (without_guard(holed(false)).unwrap(), false),
        (holed(true), false),
        (holed(true), true),
    ] {
        let before = view(&Memory::new(contents.clone())).unwrap();
        let blocks = contents.get_mut(WALLET).unwrap().chunks_mut(BLOCK);
        let holes: Vec<_> = blocks.filter(|it| **it == [0; BLOCK]).collect();
        assert!(holes.len() > 1);
        for (hole, start) in holes.into_iter().zip([2, 100].into_iter().cycle()) {
            hole[start..].fill(0x5a);
        }
        let memory = Memory::new(contents);
        drop(open(&memory, in_child, false).unwrap());
        assert!(!(memory.contents()[WALLET].chunks(512)).any(|it| it == [0x5a; 512]));
        assert!(view(&memory).unwrap() == before);
    }
}
