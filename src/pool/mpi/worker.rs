//! A worker's end of the channel. It listens while another thread computes.

use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

use super::compute::compute;
use super::desk::{Desk, Office};
use super::link::{Backoff, Clock, Event, Link};
use super::message::Reply;
use crate::error::{Error, Result};
use crate::memo::lock;

/// How long a worker that leaves waits for its last words to be taken, and for its kernel to end.
const PARTING: Duration = Duration::from_secs(2);

/// The silence after which a worker takes the master for dead. A live one is heard five times a
/// second, whatever it is doing, but the link may be out. A worker must not give up before the
/// master would, and under a very short time-out it must still outlast a busy machine's pauses.
pub(super) fn patience(timeout: Duration) -> Duration {
    timeout.max(Duration::from_secs(5))
}

/// Why a worker stopped serving before the master's goodbye.
pub(super) enum Departure {
    MasterIsSilent(Duration),
    Failed(Error),
}

/// Serves rank 0 until it says goodbye. Its `patience` holds until the master sets another.
pub(super) fn serve(link: &mut impl Link, patience: Duration) -> Result<(), Departure> {
    let office = Arc::new(Office {
        desk: Mutex::new(Desk::new(patience)),
        bell: Condvar::new(),
        listener: std::thread::current(),
    });
    let shared = office.clone();
    let computer = std::thread::Builder::new()
        .name("compute".into())
        .spawn(move || compute(&shared))
        .map_err(|error| Error::Transport(format!("a thread can't be started: {error}")))
        .map_err(Departure::Failed)?;

    let outcome = listen(link, &office);
    lock(&office.desk).close(None);
    office.bell.notify_one();
    // Some drivers crash if the process exits under a running kernel.
    let began = Instant::now();
    while !computer.is_finished() && began.elapsed() < PARTING {
        std::thread::sleep(Duration::from_millis(1));
    }
    outcome
}

fn listen(link: &mut impl Link, office: &Office) -> Result<(), Departure> {
    let mut clock = Clock::new();
    let mut backoff = Backoff::new();
    let mut outcome = Ok(());
    loop {
        let events = link.poll();
        let now = clock.now();
        let mut was_busy = false;
        let mut desk = lock(&office.desk);
        for event in events {
            match event {
                Event::Taken(0) => desk.channel.taken(now),
                Event::Frame(0, frame) if !desk.is_closed => {
                    was_busy |= !frame.is_empty();
                    if let Err(error) = desk.receive(&frame, now) {
                        let cause = error.to_string();
                        desk.close(Some(Reply::Quit { cause }));
                        outcome = Err(Departure::Failed(error));
                    }
                }
                Event::Broken(0, error) if !desk.is_closed => {
                    desk.close(None);
                    outcome = Err(Departure::Failed(error));
                }
                _ => {}
            }
        }
        if was_busy {
            office.bell.notify_one();
        }
        let silence = now - desk.channel.heard;
        if desk.is_closed && (desk.channel.is_flushed() || silence > PARTING) {
            return outcome;
        }
        if silence > desk.patience {
            return Err(Departure::MasterIsSilent(desk.patience));
        }
        let frame = desk.channel.frame(now, false);
        drop(desk);
        if let Some(frame) = frame.map_err(Departure::Failed)? {
            was_busy = true;
            link.send(0, frame);
        }
        backoff.rest(was_busy);
    }
}
