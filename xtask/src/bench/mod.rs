//! `cargo xtask bench`: whole commands, side by side with their peers.

mod files;
mod guard;
mod lab;
mod logins;
mod mount;
mod race;
mod secrets;
mod sync;
mod tiers;
mod ui;

use anyhow::Result;
use clap::ValueEnum;

/// Time akt beside age, tar, pass, OpenSSL, KeePassXC, gocryptfs and restic, and print a Markdown table
///
/// The Ada tool joins when AKT_REFERENCE names its binary, and akt 0.1 when AKT_RELEASE does.
/// All groups together need 5 GiB in /dev/shm and 21 GiB on the disk that holds target/.
#[derive(clap::Args)]
pub struct Args {
    /// The groups to run [default: all]
    groups: Vec<Group>,
    /// Timed rounds of the long jobs; short jobs get several times as many
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: u8,
    /// The tiers of kernels to run beside the processor's own [default: all that it has]
    #[arg(long, value_delimiter = ',')]
    tiers: Vec<String>,
    /// The size of the wallet that is synced; sync-memory takes ten times that
    #[arg(long, value_name = "MIB", default_value_t = 1024)]
    sync_size: u64,
}

#[derive(Clone, Copy, ValueEnum)]
enum Group {
    Large,
    Disk,
    Tree,
    Entries,
    Logins,
    Unlocking,
    Guard,
    Memory,
    Mount,
    Ui,
    Sync,
    SyncMemory,
}

pub fn run(args: Args) -> Result<()> {
    let lab = lab::Lab::new(args.rounds.into(), tiers::Tier::all(&args.tiers)?)?;
    lab.tiers[0].print_processor();
    race::print_head();
    let groups = if args.groups.is_empty() {
        Group::value_variants()
    } else {
        &args.groups
    };
    groups.iter().try_for_each(|group| match group {
        Group::Large => files::large(&lab),
        Group::Disk => files::disk(&lab),
        Group::Tree => files::tree(&lab),
        Group::Entries => secrets::entries(&lab),
        Group::Logins => logins::logins(&lab),
        Group::Unlocking => secrets::unlocking(&lab),
        Group::Guard => guard::guard(&lab),
        Group::Memory => files::memory(&lab),
        Group::Mount => mount::mount(&lab),
        Group::Ui => ui::keystrokes(&lab),
        Group::Sync => sync::sync(&lab, args.sync_size),
        Group::SyncMemory => sync::memory(&lab, args.sync_size),
    })
}
