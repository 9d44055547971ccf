//! The trait for carrying frames, which are short byte strings, between the processes (ranks) of an
//! MPI job, and two helpers for the loops that poll it.

use std::time::{Duration, Instant};

use crate::error::Error;

/// Something that happened on a link. The number in each variant is the other end's rank.
pub(super) enum Event {
    /// A frame arrived from this rank.
    Frame(usize, Vec<u8>),
    /// This rank received the oldest unacknowledged frame that was sent to it, and so is alive.
    Acknowledged(usize),
    /// Nothing more will pass to or from this rank.
    Broken(usize, Error),
}

/// A connection to other ranks. Frames between two ranks arrive in order and without gaps, and no
/// call waits for another rank.
pub(super) trait Link {
    /// Starts to send a frame. [`Event::Acknowledged`] reports its arrival.
    fn send(&mut self, rank: usize, frame: Vec<u8>);

    /// Returns what has happened since the last call.
    fn poll(&mut self) -> Vec<Event>;
}

/// A clock that counts only the time for which this process has been running.
///
/// If the whole job is suspended and resumed, time-outs must not mistake the pause for the silence
/// of other ranks.
pub(super) struct Clock {
    last_read: Instant,
    awake: Duration,
}

impl Clock {
    /// The most time that one reading adds. Every waiting loop reads the clock more often than
    /// this, so a longer gap means that the process was suspended or held up.
    const MAX_STEP: Duration = Duration::from_millis(250);

    pub(super) fn new() -> Self {
        Self {
            last_read: Instant::now(),
            awake: Duration::ZERO,
        }
    }

    /// Returns the running time since the clock was created.
    pub(super) fn now(&mut self) -> Duration {
        let previous = std::mem::replace(&mut self.last_read, Instant::now());
        self.awake += (self.last_read - previous).min(Self::MAX_STEP);
        self.awake
    }
}

/// Sleeps between polls, for longer the longer the link has been idle. MPI's own waiting calls
/// would spin on a core. Unparking the thread cuts a sleep short.
pub(super) struct Backoff {
    last_busy: Instant,
}

impl Backoff {
    pub(super) fn new() -> Self {
        Self {
            last_busy: Instant::now(),
        }
    }

    pub(super) fn sleep_if_idle(&mut self, was_busy: bool) {
        if was_busy {
            self.last_busy = Instant::now();
            return;
        }
        // Sleep for a quarter of the idle time, so that a quick reply is seen quickly, but for no
        // more than 1 ms, or 0.2% of the idle time if that is more. The clamp's lower limit keeps
        // the loop from spinning, and its upper keeps it responsive.
        let idle = self.last_busy.elapsed();
        let sleep = (idle / 4).min(Duration::from_millis(1)).max(idle / 500);
        std::thread::park_timeout(
            sleep.clamp(Duration::from_micros(50), Duration::from_millis(10)),
        );
    }
}
