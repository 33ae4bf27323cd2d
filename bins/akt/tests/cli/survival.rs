//! Real processes against one wallet: kills, crowds and full disks.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Instant;

use crate::support::{Outcome, PASSWORD, Run, Sandbox, WALLET, noise};

/// Kills `run` at moments spread over the time that it takes, until 20 kills have struck a
/// running process. Calls `check` after each, with whether the command had reported success.
fn kill_repeatedly(run: impl Fn(u64) -> Run, mut check: impl FnMut(u64, bool)) {
    let start = Instant::now();
    run(0).ok();
    let mut span = start.elapsed();
    check(0, true);
    let mut struck = 0;
    for (round, dice) in (1..).zip(noise(7, 400)) {
        let mut child = run(round).spawn();
        thread::sleep(span * u32::from(dice) / 256);
        child.kill().unwrap();
        let outcome = Outcome::of(child);
        assert!(matches!(outcome.status.code(), None | Some(0)), "{outcome}");
        check(round, outcome.status.success());
        // The machine's load changes, so the span follows what the command does.
        span = span.mul_f32(if outcome.status.success() { 0.8 } else { 1.05 });
        struck += u32::from(!outcome.status.success());
        if struck == 20 {
            return;
        }
    }
    panic!("only {struck} kills struck a running process");
}

#[test]
fn a_kill_while_replacing_values_leaves_all_the_old_or_all_the_new() {
    for layout in [&[][..], &["--split", "2"]] {
        let sandbox = Sandbox::new();
        sandbox.on_wallet("create", &["-c", "1"]).args(layout).ok();
        sandbox.set("bystander", "safe");
        let version = |round: u64| {
            [
                noise(round, 600_000 + 9_000 * (round % 5) as usize),
                noise(round, 50),
            ]
        };
        let store = |round| {
            let [large, small] = version(round);
            sandbox.write("tree/large", large);
            sandbox.write("tree/small", small);
            sandbox.on_wallet("store", &["tree"])
        };
        let mut current = 0;
        kill_repeatedly(store, |round, finished| {
            let found = sandbox
                .on_wallet("get", &["-n", "bystander", "tree/large", "tree/small"])
                .bytes();
            let is = |round| found == [&b"safe"[..], &version(round).concat()].concat();
            if finished || is(round) {
                current = round;
            }
            assert!(is(current), "round {round} left neither version");
            sandbox.on_wallet("verify", &[]).ok();
        });
    }
}

#[test]
fn a_kill_while_compacting_or_rekeying_loses_nothing() {
    for command in ["compact", "rekey"] {
        let sandbox = Sandbox::with_wallet();
        let value = noise(1, 400_000);
        let store = |name| sandbox.on_wallet("store", &["--", name]).stdin(&value).ok();
        let run = |_| {
            store("hole");
            store("kept");
            sandbox.on_wallet("remove", &["hole"]).ok();
            sandbox.on_wallet(command, &[])
        };
        kill_repeatedly(run, |_, _| {
            assert!(sandbox.on_wallet("get", &["-n", "kept"]).bytes() == value);
            sandbox.on_wallet("verify", &[]).ok();
        });
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_kill_while_extracting_leaves_no_part_of_a_file() {
    let sandbox = Sandbox::with_wallet();
    let value = noise(1, 3_000_000);
    sandbox
        .on_wallet("store", &["--", "file"])
        .stdin(&value)
        .ok();
    let extract = |_| sandbox.on_wallet("extract", &["-o", "out", "file"]);
    kill_repeatedly(extract, |_, _| {
        for file in std::fs::read_dir(sandbox.path("out")).unwrap().flatten() {
            assert!(sandbox.read(file.path()) == value, "{file:?} is not whole");
            std::fs::remove_file(file.path()).unwrap();
        }
    });
}

#[test]
fn twenty_commands_at_once_make_one_wallet_and_all_are_stored() {
    let sandbox = Sandbox::new();
    let names: Vec<_> = (10..30).map(|number| format!("name-{number}")).collect();
    let set = |name: &String| {
        sandbox
            .on_wallet("set", &["--create", "-c", "1", name, name])
            .spawn()
    };
    for outcome in names
        .iter()
        .map(set)
        .collect::<Vec<_>>()
        .into_iter()
        .map(Outcome::of)
    {
        assert!(outcome.status.success(), "{outcome}");
    }
    assert_eq!(
        sandbox.on_wallet("get", &["-n"]).args(&names).ok(),
        names.concat()
    );
}

#[test]
fn readers_among_writers_see_only_whole_values() {
    let sandbox = Sandbox::with_wallet();
    let version = |seed: u8| {
        [
            vec![seed],
            noise(seed.into(), 30_000 + 2_000 * usize::from(seed)),
        ]
        .concat()
    };
    let store = |seed| {
        sandbox
            .on_wallet("store", &["--", "shared"])
            .stdin(version(seed))
            .ok()
    };
    store(0);
    let done = AtomicBool::new(false);
    let write = |first: u8| {
        for seed in first..first + 8 {
            store(seed);
            sandbox.on_wallet("set", &[&seed.to_string(), "x"]).ok();
        }
        sandbox.on_wallet("compact", &[]).ok();
    };
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                while !done.load(Ordering::Relaxed) {
                    let found = sandbox.on_wallet("get", &["-n", "shared"]).bytes();
                    assert!(found == version(found[0]));
                }
            });
        }
        let writers = [10, 20, 30, 40].map(|first| scope.spawn(move || write(first)));
        let results = writers.map(|writer| writer.join());
        done.store(true, Ordering::Relaxed);
        assert!(results.iter().all(Result::is_ok));
    });
    assert_eq!(sandbox.names().len(), 33);
    sandbox.on_wallet("verify", &[]).ok();
}

#[test]
fn a_limit_on_file_size_is_an_error_that_loses_nothing() {
    let sandbox = Sandbox::with_values(&[("a", "old")]);
    let script = format!("ulimit -f 200; akt store {WALLET} -p {PASSWORD} -- a");
    sandbox
        .sh(&script)
        .stdin(noise(1, 900_000))
        .fails("too large");
    assert_eq!(sandbox.on_wallet("get", &["a"]).ok(), "old\n");
}

/// Runs on a tmpfs of 1 MiB, in a mount namespace of its own.
const ON_A_FULL_DISK: &str = r#"
    mount -t tmpfs -o size=1m tmpfs disk
    cd disk
    w() { command=$1; shift; akt "$command" w.akt -p pw "$@"; }
    intact() { w verify > /dev/null; w get -n kept | cmp - ../value; }
    refused() { if "$@" 2> ../error; then exit 9; fi; grep -i 'no space left' ../error; intact; }

    w create -c 1
    w store -- doomed < ../value
    w store -- kept < ../value
    refused w store -- kept < ../huge
    cat /dev/zero > filler 2> /dev/null || true
    refused w set another value
    refused w rekey
    refused w extract kept
    refused akt create other.akt -p pw -c 1
    test "$(ls -A | xargs)" = "filler w.akt"

    # Either it works as it is, or it works with as much room as it asks for.
    if ! w remove doomed 2> ../error; then
        intact
        needed=$(sed -n 's/.* \([0-9]*\) KiB.*/\1/p' ../error)
        truncate -s "-${needed}K" filler
        w remove doomed
    fi
    intact
    rm filler
    w set another value
    intact
    echo survived
"#;

#[test]
fn a_really_full_disk_loses_nothing() {
    let sandbox = Sandbox::new();
    if !sandbox.has_small_disk() {
        return;
    }
    sandbox.write("value", noise(1, 200_000));
    sandbox.write("huge", noise(2, 2_000_000));
    let said = sandbox
        .program("unshare", &["-rm", "sh", "-exc", ON_A_FULL_DISK])
        .ok();
    assert!(said.ends_with("survived\n"), "{said}");
}
