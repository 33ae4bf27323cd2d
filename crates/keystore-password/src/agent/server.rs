//! The agent's loop. It has one thread, and waits only in `poll`.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::backend::SignalDelivery;
use signal_hook::iterator::exfiltrator::SignalOnly;

use super::cache::{Cache, now};
use super::peer::{Next, Peer};
use super::socket::Listener;

/// One more makes the longest silent client leave.
const MAX_CLIENTS: usize = 64;
const MAX_SILENCE: Duration = Duration::from_secs(60);
/// How long clients may go on after SIGTERM.
const GRACE: Duration = Duration::from_secs(2);

/// The timeout of `poll` stands still during suspend, so no wait is longer than this while keys
/// are held.
const TICK_WITH_KEYS: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_secs(4);

pub(super) struct Server {
    /// `None` once the agent is finishing.
    listener: Option<Listener>,
    signals: SignalDelivery<UnixStream, SignalOnly>,
    peers: Vec<Peer>,
    cache: Cache,
    deadline: Duration,
}

impl Server {
    pub(super) fn new(listener: Listener) -> io::Result<Self> {
        let (read, write) = UnixStream::pair()?;
        Ok(Self {
            listener: Some(listener),
            signals: SignalDelivery::with_pipe(read, write, SignalOnly, [SIGHUP, SIGINT, SIGTERM])?,
            peers: Vec::new(),
            cache: Cache::default(),
            deadline: Duration::MAX,
        })
    }

    /// Serves until it is told to stop, or its socket is taken away. The keys are wiped on return.
    pub(super) fn run(mut self) -> io::Result<()> {
        loop {
            self.wait()?;
            let now = now();
            self.cache.expire(now);
            for signal in self.signals.pending() {
                match signal {
                    SIGHUP => self.cache.clear(),
                    SIGTERM => self.finish_by(now + GRACE),
                    _ => return Ok(()),
                }
            }
            // Nobody could reach it to lock a wallet any more.
            if self
                .listener
                .as_ref()
                .is_some_and(|listener| !listener.is_reachable())
            {
                return Ok(());
            }
            self.accept(now);
            if self.serve(now) == Next::ShutDown
                || now >= self.deadline
                || (self.listener.is_none() && self.peers.is_empty())
            {
                return Ok(());
            }
        }
    }

    fn finish_by(&mut self, deadline: Duration) {
        self.listener = None;
        self.deadline = self.deadline.min(deadline);
    }

    fn wait(&self) -> io::Result<()> {
        let now = now();
        let expiries = self
            .cache
            .entries()
            .iter()
            .map(|entry| entry.expiry.min(now + TICK_WITH_KEYS));
        let wake = expiries.fold(self.deadline.min(now + TICK), Duration::min);
        let timeout = Timespec::try_from(wake.saturating_sub(now)).unwrap_or_default();
        let mut watched: Vec<PollFd<'_>> = (self.peers.iter().map(|peer| peer.stream.as_fd()))
            .chain(self.listener.iter().map(|listener| listener.socket.as_fd()))
            .chain([self.signals.get_read().as_fd()])
            .map(|descriptor| PollFd::from_borrowed_fd(descriptor, PollFlags::IN))
            .collect();
        match poll(&mut watched, Some(&timeout)) {
            Ok(_) | Err(Errno::INTR) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    fn accept(&mut self, now: Duration) {
        let Some(listener) = &self.listener else {
            return;
        };
        let Ok((stream, _)) = listener.socket.accept() else {
            return;
        };
        let Some(peer) = Peer::greet(stream, now) else {
            return;
        };
        if self.peers.len() == MAX_CLIENTS {
            self.peers
                .sort_by_key(|peer| std::cmp::Reverse(peer.last_active));
            self.peers.pop();
        }
        self.peers.push(peer);
    }

    /// Gives every client one turn.
    fn serve(&mut self, now: Duration) -> Next {
        let mut outcome = Next::Continue;
        self.peers
            .retain_mut(|peer| match peer.serve(&mut self.cache, now) {
                Next::Continue => now < peer.last_active + MAX_SILENCE,
                Next::HangUp => false,
                // The client waits for the connection to close, which is after the socket is gone.
                Next::ShutDown => {
                    outcome = Next::ShutDown;
                    true
                }
            });
        outcome
    }
}
