//! Why a sync stops. These messages hold no name of an entry, so they may be kept in a file.

use super::format::SnapshotId;
use crate::access::unlock::Session;

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum Part {
    #[error("the wallet")]
    Root,
    #[error("a child wallet")]
    Child,
}

impl Part {
    pub(super) fn of(session: &Session) -> Self {
        if session.is_child() {
            Self::Child
        } else {
            Self::Root
        }
    }

    fn option(self) -> &'static str {
        match self {
            Self::Root => "",
            Self::Child => " --child NAME",
        }
    }
}

/// akt cannot tell which of two copies is the stale one.
const KEEP_ONE: &str = "keep the one with the later keys and the right slots, which is this wallet \
    with a new remote or else a clone, and bring the other in with 'akt merge'";

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Halt {
    #[error("cannot use the remote: {0}")]
    Store(String),

    #[error("'{0}' has not arrived on the remote yet; try again later")]
    NotArrived(String),

    #[error(
        "only part of '{0}' has arrived on the remote; try again later, and if it stays so, use \
         'akt sync --resend', first on a machine that has the latest snapshot"
    )]
    Incomplete(String),

    #[error(
        "the remote has the snapshot {}, but no head that leads to it has arrived; try again \
         later, and if it stays so, use 'akt sync --resend'",
        .0.short()
    )]
    Headless(SnapshotId),

    #[error(
        "'{0}' on the remote is damaged or forged; use 'akt sync --resend', first on a machine \
         that has the latest snapshot"
    )]
    Damaged(String),

    #[error(
        "the remote's snapshot {} is of another wallet; give each wallet a remote of its own",
        .0.short()
    )]
    Foreign(SnapshotId),

    #[error(
        "'{0}' on the remote was written by a later akt; upgrade this one, or if there is none, use \
         'akt sync --resend'"
    )]
    TooNew(String),

    #[error(
        "the remote has gone back in time: it had the snapshot {}, and has lost it; if you know \
         why, 'akt sync --resend' merges what it has and sends the wallet anew",
        .0.short()
    )]
    WentBack(SnapshotId),

    #[error(
        "nothing proves that the keys of the remote's snapshot {short} follow from this wallet's: \
         it is forged, or the wallet was rekeyed in two places; if you trust it, use \
         'akt sync --accept {short}', and if not, remove 'heads/{0}' from the remote",
        short = .0.short()
    )]
    Unproven(SnapshotId),

    #[error(
        "the remote's snapshot {} has other keys or slots, and no credential at hand opens it; \
         run 'akt sync' on a terminal, or give its password with --other-passfile, and a new wallet \
         key with --other-wallet-key-file",
        .0.short()
    )]
    NeedsCredential(SnapshotId),

    #[error(
        "this merge needs a credential, or someone to read its warnings; run 'akt sync --no-agent'"
    )]
    NeedsPerson,

    #[error(
        "a credential that may be someone's only one was added on one machine while another rekeyed; \
         run 'akt sync' on a terminal to say whether it gets the new keys, or for yes, give its \
         password with --other-passfile"
    )]
    NeedsConsent,

    #[error(
        "this merge would drop a slot that may be someone's only way in; run 'akt sync' on a terminal \
         to see which and why, or if it only lacks its password, give that with --other-passfile"
    )]
    WouldLockOut,

    #[error(
        "child wallets may have changed on two machines, and all changes are kept; to merge them, run \
         'akt sync' on a terminal or with --child-passfile, on any machine"
    )]
    LockedChild,

    #[error(
        "child wallets may have changed here and on the remote, and nothing is sent until they are \
         merged; run 'akt sync' on a terminal or with --child-passfile, on this machine; if you are \
         shut out of one, copy what you need out of it, and remove it here"
    )]
    LockedChildHere,

    #[error(
        "a child wallet is damaged, or a killed command or an older tool has written to it; to have \
         it checked, run 'akt sync' on a terminal or with --child-passfile, or send it as it is with \
         --resend"
    )]
    DoubtfulChild,

    #[error(
        "between them, two machines have removed every slot of {0} that can be kept; give the \
         password of a new one with --other-passfile, or add one with 'akt password-add{option}', and sync \
         with that",
        option = .0.option()
    )]
    NoSlotLeft(Part),

    #[error(
        "two machines have each removed a slot of {0}, and none that is known to be yours is left; \
         add one with 'akt password-add{option}', give the password of one that stays with \
         --other-passfile, or tell 'akt sync' on a terminal to go on",
        option = .0.option()
    )]
    NoOwnSlotLeft(Part),

    #[error(
        "between them, two machines have added more slots to {0} than fit; remove one with \
         'akt password-remove{option}', and sync again",
        option = .0.option()
    )]
    TooManySlots(Part),

    #[error(
        "the remote holds data blocks alone; use --data-only, or another remote for the whole wallet"
    )]
    DataOnly,

    #[error("the remote holds the whole wallet; --data-only needs a remote of its own")]
    NotDataOnly,

    #[error(
        "so far only this wallet's data blocks have left the machine; for a new remote, choose \
         --data-only again, or --whole to send its slots and names too"
    )]
    KeysNeverSent,

    #[error("the wallet is damaged, so it is not synced; 'akt verify' says what to do")]
    Unsound,

    #[error(
        "the remote's heads {} and {} have keys of which neither follows from the other; sync a \
         machine that has the wallet first, or choose one with --snapshot",
        .0.short(),
        .1.short()
    )]
    Rivals(SnapshotId, SnapshotId),

    #[error(
        "nothing is pruned until the remote's heads are merged; try again, and if that leaves one, \
         'akt sync' says why"
    )]
    Forked,

    #[error(
        "this copy was never synced under any key of the remote's snapshot {short}, so that is forged, \
         or one of the two is from before a rekey; {KEEP_ONE}; removing 'heads/{0}' gives the \
         snapshot up",
        short = .0.short()
    )]
    Unrelated(SnapshotId),

    #[error(
        "this wallet and the remote's snapshot {short} were first synced from different copies, and \
         nothing shows whether the slots in which they differ were added or removed; \
         'akt sync --accept {short}' merges them and keeps only the remote's slots, so first remove \
         from that copy any that should be gone",
        short = .0.short()
    )]
    OtherSlots(SnapshotId),

    #[error(
        "this wallet and the remote's snapshot {} were first synced from different copies, and a merge \
         could bring a removed slot back, or lock someone out; sync the other copy with this one's \
         remote, or {KEEP_ONE}",
        .0.short()
    )]
    SlotsAtOdds(SnapshotId),

    #[error(
        "nothing is sent, since the remote's snapshots are from before a rekey, and may be another \
         copy's; sync it first from a machine that has used it, or name a new remote; only if you \
         trust what it has, use 'akt sync --accept {}'",
        .0.short()
    )]
    OnlyRetired(SnapshotId),

    #[error(
        "the Ada tool wrote this wallet, so its keys may be guessable without a password; run \
         'akt rekey' before it leaves the machine"
    )]
    WeakKeys,

    #[error("nothing is pruned while a sync is under way, or for a day after one was cut off")]
    Busy,

    #[error("the wallet or the remote keeps changing; try again")]
    Restless,
}

impl Halt {
    pub(super) fn is_missing(error: &anyhow::Error) -> bool {
        matches!(error.downcast_ref(), Some(Self::NotArrived(_)))
    }

    pub(super) fn is_late(error: &anyhow::Error) -> bool {
        Self::is_missing(error) || matches!(error.downcast_ref(), Some(Self::Incomplete(_)))
    }

    pub(super) fn is_restless(error: &anyhow::Error) -> bool {
        matches!(error.downcast_ref(), Some(Self::Restless))
    }

    pub(super) fn is_of_object(error: &anyhow::Error) -> bool {
        Self::is_late(error)
            || matches!(
                error.downcast_ref(),
                Some(Self::Damaged(_) | Self::TooNew(_))
            )
    }

    pub(super) fn is_of_store(error: &anyhow::Error) -> bool {
        matches!(error.downcast_ref(), Some(Self::Store(_)))
    }
}
