//! Threads that run the ciphers while requests go on.

use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::thread;

type Job = Box<dyn FnOnce() + Send>;

pub(super) struct Workers {
    count: usize,
    /// Started on first use, since threads do not survive the daemon's fork.
    queue: Option<Sender<Job>>,
}

impl Workers {
    pub fn new(count: usize) -> Self {
        Self { count, queue: None }
    }

    /// The result arrives on the channel, unless the work panics.
    pub fn start<T: Send + 'static>(
        &mut self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Receiver<T> {
        let (sender, result) = mpsc::channel();
        let queue = self.queue.get_or_insert_with(|| spawn(self.count));
        if let Err(unsent) = queue.send(Box::new(move || drop(sender.send(work())))) {
            // The system had no thread to give.
            (unsent.0)();
        }
        result
    }
}

fn spawn(count: usize) -> Sender<Job> {
    let (queue, jobs) = mpsc::channel::<Job>();
    let jobs = Arc::new(Mutex::new(jobs));
    for _ in 0..count {
        let jobs = Arc::clone(&jobs);
        let next = move || jobs.lock().ok()?.recv().ok();
        let _ = thread::Builder::new().spawn(|| std::iter::from_fn(next).for_each(|job| job()));
    }
    queue
}
