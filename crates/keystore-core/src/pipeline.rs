//! Runs jobs on several threads, while they start and end in order.
//!
//! Every thread takes its turn at all three stages, so a job stays in one core's cache.

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use crate::error::{Error, Result};

/// Beyond two for each thread: the others go on with these while one waits for the disk.
const SPARE_JOBS: usize = 12;

/// A poisoned mutex means that a panic is on its way to the caller already.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Fills jobs with `produce` until it returns false, runs `work` on them in parallel, and hands
/// them to `consume` in order. Jobs are made only when none is idle, up to a bound.
/// The error returned is the first in job order, and no later job is consumed.
pub(crate) fn run<J: Default + Send>(
    threads: usize,
    produce: impl FnMut(&mut J) -> Result<bool> + Send,
    work: impl Fn(&mut J) -> Result<()> + Sync,
    consume: impl FnMut(&mut J) -> Result<()> + Send,
) -> Result<()> {
    run_reusing(&mut Vec::new(), threads, produce, work, consume)
}

/// The same, for a caller that runs often: it starts with these jobs, and leaves its own there.
pub(crate) fn run_reusing<J: Default + Send>(
    jobs: &mut Vec<J>,
    threads: usize,
    produce: impl FnMut(&mut J) -> Result<bool> + Send,
    work: impl Fn(&mut J) -> Result<()> + Sync,
    consume: impl FnMut(&mut J) -> Result<()> + Send,
) -> Result<()> {
    let pipeline = Pipeline {
        source: Mutex::new(Source {
            produce,
            produced: 0,
            ended: false,
        }),
        work,
        consume: Mutex::new(consume),
        state: Mutex::new(State {
            unmade: (2 * threads.max(1) + SPARE_JOBS).saturating_sub(jobs.len()),
            idle: std::mem::take(jobs),
            finished: BTreeMap::new(),
            consumed: 0,
            stopped: false,
            error: None,
        }),
        changed: Condvar::new(),
        shared: threads > 1,
    };
    thread::scope(|scope| {
        for _ in 1..threads {
            // If the system has no thread to give, the others do its share.
            let _ = thread::Builder::new().spawn_scoped(scope, || pipeline.serve());
        }
        pipeline.serve();
    });
    let mut state = lock(&pipeline.state);
    *jobs = std::mem::take(&mut state.idle);
    let first = state.error.take();
    // An earlier job may only have met the poison that a later job's failure left.
    let later = std::mem::take(&mut state.finished).into_values();
    let errors = first.into_iter().chain(later.filter_map(|job| job.1.err()));
    let cause = errors.min_by_key(|error| matches!(error, Error::Poisoned));
    cause.map_or(Ok(()), Err)
}

struct Source<P> {
    produce: P,
    produced: u64,
    ended: bool,
}

struct State<J> {
    idle: Vec<J>,
    unmade: usize,
    finished: BTreeMap<u64, (J, Result<()>)>,
    consumed: u64,
    stopped: bool,
    error: Option<Error>,
}

struct Pipeline<J, P, W, C> {
    source: Mutex<Source<P>>,
    work: W,
    consume: Mutex<C>,
    state: Mutex<State<J>>,
    changed: Condvar,
    /// Waking costs a system call, which a lone thread can do without.
    shared: bool,
}

impl<J, P, W, C> Pipeline<J, P, W, C>
where
    J: Default,
    P: FnMut(&mut J) -> Result<bool>,
    W: Fn(&mut J) -> Result<()>,
    C: FnMut(&mut J) -> Result<()>,
{
    fn serve(&self) {
        let _guard = StopOnPanic(&self.state, &self.changed);
        while let Some(mut job) = self.idle_job() {
            let Some((turn, produced)) = self.fill(&mut job) else {
                return lock(&self.state).idle.push(job);
            };
            let result = produced.and_then(|()| (self.work)(&mut job));
            self.finish(turn, job, result);
        }
    }

    fn idle_job(&self) -> Option<J> {
        let mut state = lock(&self.state);
        while !state.stopped {
            if let Some(job) = state.idle.pop() {
                return Some(job);
            }
            if state.unmade > 0 {
                state.unmade -= 1;
                return Some(J::default());
            }
            state = self
                .changed
                .wait(state)
                .unwrap_or_else(PoisonError::into_inner);
        }
        None
    }

    fn fill(&self, job: &mut J) -> Option<(u64, Result<()>)> {
        let mut source = self.source.lock().ok().filter(|source| !source.ended)?;
        let result = (source.produce)(job);
        source.ended = !matches!(result, Ok(true));
        if matches!(result, Ok(false)) {
            return None;
        }
        source.produced += 1;
        Some((source.produced - 1, result.map(drop)))
    }

    /// Leaves the job for its turn, then consumes all that are due. Only one thread can hold
    /// the due job, so the others go back to work instead of waiting.
    fn finish(&self, turn: u64, job: J, result: Result<()>) {
        let mut state = lock(&self.state);
        state.finished.insert(turn, (job, result));
        while !state.stopped {
            let due = state.consumed;
            let Some((mut job, result)) = state.finished.remove(&due) else {
                return;
            };
            drop(state);
            let result = result.and_then(|()| lock(&self.consume)(&mut job));
            state = lock(&self.state);
            state.consumed += 1;
            state.idle.push(job);
            if let Err(error) = result {
                state.error = Some(error);
                state.stopped = true;
            }
            if self.shared {
                self.changed.notify_all();
            }
        }
    }
}

/// A caller's reader or writer may panic; the other threads must not wait for it for ever.
struct StopOnPanic<'a, J>(&'a Mutex<State<J>>, &'a Condvar);

impl<J> Drop for StopOnPanic<'_, J> {
    fn drop(&mut self) {
        if thread::panicking() {
            lock(self.0).stopped = true;
            self.1.notify_all();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn consumed(threads: usize, failing: u32) -> (Vec<u32>, Result<()>) {
        let (mut numbers, mut seen) = (0..500, Vec::new());
        let result = run(
            threads,
            |job: &mut u32| Ok(numbers.next().map(|number| *job = number).is_some()),
            |job| {
                if job.is_multiple_of(7) {
                    thread::yield_now();
                }
                if *job >= failing {
                    Err(Error::invalid(job.to_string()))
                } else {
                    Ok(())
                }
            },
            |job| {
                seen.push(*job);
                Ok(())
            },
        );
        (seen, result)
    }

    #[test]
    fn jobs_end_in_order_and_stop_at_the_first_error() {
        for threads in [1, 2, 5] {
            let (seen, result) = consumed(threads, 500);
            assert!(result.is_ok() && seen.into_iter().eq(0..500));
            let (seen, result) = consumed(threads, 123);
            assert_eq!(result.unwrap_err().to_string(), "123");
            assert!(seen.into_iter().eq(0..123));
        }
    }

    #[test]
    #[should_panic]
    fn a_panic_reaches_the_caller_instead_of_hanging() {
        let _ = run(
            3,
            |_: &mut u32| Ok(true),
            |_| Ok(()),
            |_| panic!("the writer panicked"),
        );
    }
}
