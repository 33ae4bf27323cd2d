//! Holding back the signals that would leave a terminal with its echo off.
//!
//! `signal-hook` cannot give a signal its former action back, which a library must.

#![allow(unsafe_code)]

use std::sync::atomic::{AtomicI32, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{mem, ptr};

use libc::c_int;

const HELD: [c_int; 5] = [
    libc::SIGINT,
    libc::SIGTERM,
    libc::SIGHUP,
    libc::SIGQUIT,
    libc::SIGTSTP,
];

static CAUGHT: AtomicI32 = AtomicI32::new(0);
static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

extern "C" fn note(signal: c_int) {
    CAUGHT.store(signal, Ordering::SeqCst);
}

/// While this lives, a signal is only noted. Dropping it delivers the signal.
pub(crate) struct HeldSignals {
    former: Vec<(c_int, libc::sigaction)>,
    _turn: MutexGuard<'static, ()>,
}

impl HeldSignals {
    pub(crate) fn hold() -> Self {
        let turn = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
        let mut former = Vec::new();
        for signal in HELD {
            // SAFETY: all zeros is a valid `sigaction`, both pointers are to live values, and
            // the handler only stores to an atomic.
            unsafe {
                let (mut ours, mut theirs): (libc::sigaction, libc::sigaction) = mem::zeroed();
                ours.sa_sigaction = note as extern "C" fn(c_int) as libc::sighandler_t;
                if libc::sigaction(signal, ptr::null(), &mut theirs) == 0
                    && theirs.sa_sigaction != libc::SIG_IGN
                    && libc::sigaction(signal, &ours, ptr::null_mut()) == 0
                {
                    former.push((signal, theirs));
                }
            }
        }
        Self {
            former,
            _turn: turn,
        }
    }

    pub(crate) fn caught(&self) -> Option<c_int> {
        Some(CAUGHT.load(Ordering::SeqCst)).filter(|signal| *signal != 0)
    }
}

impl Drop for HeldSignals {
    fn drop(&mut self) {
        for (signal, action) in &self.former {
            // SAFETY: `action` is what the system reported for this signal.
            unsafe { libc::sigaction(*signal, action, ptr::null_mut()) };
        }
        let signal = CAUGHT.swap(0, Ordering::SeqCst);
        if signal != 0 {
            // SAFETY: `raise` has no preconditions.
            unsafe { libc::raise(signal) };
        }
    }
}
