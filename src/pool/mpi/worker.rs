//! The main loop of an MPI worker. It exchanges frames with the master, which is rank 0, while a
//! second thread computes. So the worker acknowledges heartbeats and sees cancellations even during
//! a long computation. A frame is a short byte string that carries parts of messages, and an empty
//! one is a heartbeat.

use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

use super::compute::compute;
use super::link::{Backoff, Clock, Event, Link};
use super::message::WorkerMessage;
use super::worker_state::{SharedState, WorkerState};
use crate::error::{Error, Result};
use crate::memo::lock;

/// How long an exiting worker waits for its last message to be acknowledged, and then for a running
/// kernel to end. It must not wait for ever, since the master may be gone or the kernel stuck.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(2);
/// The shortest silence after which a worker takes the master for dead. Even under a very short
/// time-out, the worker must outlast the pauses of a busy machine.
const MIN_SILENCE_TIMEOUT: Duration = Duration::from_secs(5);

/// Returns how long one end may be silent before the other takes it for dead, for a job's time-out.
///
/// A live master is heard five times a second, whatever it is doing, but the link may be down for a
/// while, and a worker must not give up before the master would.
pub(super) fn silence_timeout(timeout: Duration) -> Duration {
    timeout.max(MIN_SILENCE_TIMEOUT)
}

/// Why a worker stopped serving before the master's goodbye.
pub(super) enum EarlyExit {
    /// Nothing came from the master for this long.
    MasterIsSilent(Duration),
    /// The link broke, a message was malformed, or the computing thread could not start.
    Failed(Error),
}

/// Serves the master until it says goodbye. `silence_timeout` holds until the master sets another.
pub(super) fn serve(link: &mut impl Link, silence_timeout: Duration) -> Result<(), EarlyExit> {
    let shared = Arc::new(SharedState {
        state: Mutex::new(WorkerState::new(silence_timeout)),
        wakeup: Condvar::new(),
        listener: std::thread::current(),
    });
    let for_compute_thread = shared.clone();
    let compute_thread = std::thread::Builder::new()
        .name("compute".into())
        .spawn(move || compute(&for_compute_thread))
        .map_err(|error| Error::Transport(format!("a thread can't be started: {error}")))
        .map_err(EarlyExit::Failed)?;

    let outcome = listen(link, &shared);
    lock(&shared.state).close(None);
    shared.wakeup.notify_one();
    // Some drivers crash if the process exits under a running kernel.
    let began = Instant::now();
    while !compute_thread.is_finished() && began.elapsed() < SHUTDOWN_TIMEOUT {
        std::thread::sleep(Duration::from_millis(1));
    }
    outcome
}

/// Moves frames between the link and the shared state, until the worker is closed or the master has
/// been silent for too long.
fn listen(link: &mut impl Link, shared: &SharedState) -> Result<(), EarlyExit> {
    let mut clock = Clock::new();
    let mut backoff = Backoff::new();
    let mut outcome = Ok(());
    loop {
        let events = link.poll();
        let now = clock.now();
        let mut was_busy = false;
        let mut state = lock(&shared.state);
        for event in events {
            match event {
                Event::Acknowledged(0) => state.channel.acknowledge(now),
                Event::Frame(0, frame) if !state.is_closed => {
                    was_busy |= !frame.is_empty();
                    if let Err(error) = state.receive(&frame, now) {
                        let cause = error.to_string();
                        state.close(Some(WorkerMessage::Quit { cause }));
                        outcome = Err(EarlyExit::Failed(error));
                    }
                }
                Event::Broken(0, error) if !state.is_closed => {
                    state.close(None);
                    outcome = Err(EarlyExit::Failed(error));
                }
                _ => {}
            }
        }
        if was_busy {
            shared.wakeup.notify_one();
        }
        let silence = now - state.channel.last_heard;
        if state.is_closed && (state.channel.is_flushed() || silence > SHUTDOWN_TIMEOUT) {
            return outcome;
        }
        if silence > state.silence_timeout {
            return Err(EarlyExit::MasterIsSilent(state.silence_timeout));
        }
        let frame = state.channel.next_frame(now, false);
        drop(state);
        if let Some(frame) = frame.map_err(EarlyExit::Failed)? {
            was_busy = true;
            link.send(0, frame);
        }
        backoff.sleep_if_idle(was_busy);
    }
}
