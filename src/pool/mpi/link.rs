//! What carries frames between ranks, and the pace at which it is polled.

use std::time::{Duration, Instant};

use crate::error::Error;

/// What a link has to tell.
pub(super) enum Event {
    /// A frame came from this rank.
    Frame(usize, Vec<u8>),
    /// This rank took a frame that was sent to it, and so is alive.
    Taken(usize),
    /// Nothing more will pass to or from this rank.
    Broken(usize, Error),
}

/// Frames between two ranks arrive in order and without gaps. No call waits for another rank.
pub(super) trait Link {
    fn send(&mut self, rank: usize, frame: Vec<u8>);

    fn poll(&mut self) -> Vec<Event>;
}

/// The time for which this process has been awake.
///
/// A job that is suspended as a whole must not take the pause for the silence of its ranks.
pub(super) struct Clock {
    read: Instant,
    awake: Duration,
}

impl Clock {
    /// Whoever waits reads the clock more often than this.
    const LONGEST_STEP: Duration = Duration::from_millis(250);

    pub(super) fn new() -> Self {
        Self {
            read: Instant::now(),
            awake: Duration::ZERO,
        }
    }

    pub(super) fn now(&mut self) -> Duration {
        let last = std::mem::replace(&mut self.read, Instant::now());
        self.awake += (self.read - last).min(Self::LONGEST_STEP);
        self.awake
    }
}

/// Sleeps between polls, since MPI's own waiting spins. Unparking the thread cuts a sleep short.
pub(super) struct Backoff {
    busy: Instant,
}

impl Backoff {
    pub(super) fn new() -> Self {
        Self {
            busy: Instant::now(),
        }
    }

    pub(super) fn rest(&mut self, was_busy: bool) {
        if was_busy {
            self.busy = Instant::now();
            return;
        }
        // A sleep delays the next message by at most 1 ms, or 0.2% of the wait for it.
        let idle = self.busy.elapsed();
        let sleep = (idle / 4).min(Duration::from_millis(1)).max(idle / 500);
        std::thread::park_timeout(
            sleep.clamp(Duration::from_micros(50), Duration::from_millis(10)),
        );
    }
}
