//! How long `akt ui` takes to answer a key, from the byte that we send to the end of its frame.

use std::fs::File;
use std::io::{Read, Write};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{Winsize, tcsetwinsize};

use super::lab::{Lab, PASSWORD};
use super::logins::write_csv;
use super::race::verdict;

const LOGINS: usize = 10_000;
const FRAME_END: &[u8] = b"\x1b[?2026l";
const TARGET: Duration = Duration::from_millis(16);
/// Matches in every name, in few names, only in the fields, and in nothing.
const QUERIES: [&str; 4] = ["site", "mail/site-4242", "user example", "zzzz"];

pub fn keystrokes(lab: &Lab) -> Result<()> {
    write_csv(lab, "logins.csv", LOGINS, 0)?;
    lab.create("akt", "logins.akt")?;
    lab.run(&format!("akt import logins.akt {PASSWORD} logins.csv"))?;

    let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY)?;
    pty::grantpt(&master)?;
    pty::unlockpt(&master)?;
    let slave = File::options()
        .read(true)
        .write(true)
        .open(pty::ptsname(&master, [])?.to_str()?)?;
    tcsetwinsize(
        &slave,
        Winsize {
            ws_row: 40,
            ws_col: 120,
            ws_xpixel: 0,
            ws_ypixel: 0,
        },
    )?;
    let mut command = lab.command(&format!("akt ui logins.akt {PASSWORD}"));
    let mut ui = command.stdin(slave.try_clone()?).stdout(slave).spawn()?;
    drop(command);
    let mut terminal = File::from(master);
    let times = type_queries(&mut terminal, 2 * lab.rounds);
    ui.kill().and_then(|()| ui.wait())?;

    let mut times = times?;
    times.sort();
    let [median, high, worst] =
        [50, 99, 100].map(|percent| times[(times.len() - 1) * percent / 100]);
    let [median_ms, high_ms, worst_ms] = [median, high, worst].map(|it| it.as_secs_f64() * 1000.0);
    println!(
        "| `ui`: each of {} keys among 10,000 logins | {median_ms:.1} ms; 99% within {high_ms:.1} ms, all within {worst_ms:.1} ms | | | ≤ 16 ms: {} |",
        times.len(),
        verdict(worst <= TARGET)
    );
    Ok(())
}

fn type_queries(terminal: &mut File, rounds: usize) -> Result<Vec<Duration>> {
    read_frame(terminal)?;
    let mut times = Vec::new();
    for query in QUERIES.repeat(rounds) {
        let letters = query.as_bytes().chunks(1);
        let moves: [&[u8]; 2] = [b"\x1b[B", b"\x1b[6~"];
        for key in letters
            .clone()
            .chain(moves)
            .chain(letters.map(|_| &b"\x7f"[..]))
        {
            let start = Instant::now();
            terminal.write_all(key)?;
            read_frame(terminal)?;
            times.push(start.elapsed());
        }
    }
    Ok(times)
}

fn read_frame(terminal: &mut File) -> Result<()> {
    let (mut frame, mut piece) = (Vec::new(), [0; 8192]);
    while !frame.ends_with(FRAME_END) {
        let count = terminal.read(&mut piece)?;
        ensure!(count > 0, "akt ui has ended");
        frame.extend(&piece[..count]);
    }
    Ok(())
}
