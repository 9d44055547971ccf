//! A worker's end of the channel. It listens while another thread computes.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Condvar, Mutex};
use std::thread::Thread;
use std::time::{Duration, Instant};

use super::channel::{Body, Channel, Lane};
use super::compute::compute;
use super::link::{Backoff, Clock, Event, Link, lock};
use super::message::{Assignment, Entry, Order, Reply, decode, malformed, matrices};
use crate::device::{Kernels, Ring, Tensor};
use crate::error::{Error, Result};
use crate::function::Program;

/// How long a worker that leaves waits for its last words to be taken, and for its kernel to end.
const PARTING: Duration = Duration::from_secs(2);

/// The silence after which a worker takes the master for dead. A live one is heard five times a
/// second, whatever it is doing.
pub(super) fn patience(timeout: Duration) -> Duration {
    (timeout / 4).max(Duration::from_secs(5))
}

/// Why a worker stopped serving before the master's goodbye.
pub(super) enum Departure {
    MasterIsSilent(Duration),
    Failed(Error),
}

pub(super) struct Job {
    pub assignment: Assignment,
    pub program: Arc<Program>,
}

pub(super) struct Queued {
    pub job: Arc<Job>,
    pub entry: Entry,
    pub operand: Option<Tensor>,
}

#[derive(Default)]
pub(super) struct Stock {
    /// By their place.
    pub shares: HashMap<usize, (Ring, Tensor)>,
    /// The device that the first task chose. The shares become resident on it.
    pub device: Option<Arc<dyn Kernels>>,
}

/// A subtask's task and set.
pub(super) type Key = (u64, usize);

pub(super) struct Desk {
    /// Results are labelled, so that one that has not left yet can be cancelled too.
    pub channel: Channel<Option<Key>>,
    pub batches: HashMap<u64, Stock>,
    pub queue: VecDeque<Queued>,
    /// The subtask that runs. Cancelling it empties this.
    pub running: Option<Key>,
    pub is_closed: bool,
    program: Option<Arc<Program>>,
    patience: Duration,
}

/// What the listening and the computing thread share.
pub(super) struct Office {
    pub desk: Mutex<Desk>,
    /// Wakes the computing thread.
    pub bell: Condvar,
    pub listener: Thread,
}

/// Serves rank 0 until it says goodbye. Its `patience` holds until the master sets another.
pub(super) fn serve(link: &mut impl Link, patience: Duration) -> Result<(), Departure> {
    let office = Arc::new(Office {
        desk: Mutex::new(Desk {
            channel: Channel::new(),
            batches: HashMap::new(),
            queue: VecDeque::new(),
            running: None,
            is_closed: false,
            program: None,
            patience,
        }),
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
    let (mut clock, mut backoff, mut outcome) = (Clock::new(), Backoff::new(), Ok(()));
    loop {
        let events = link.poll();
        let (now, mut was_busy) = (clock.now(), false);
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

impl Desk {
    /// Drops the chosen subtasks, be they queued, running or about to be sent.
    pub(super) fn cancel(&mut self, chosen: impl Fn(Key) -> bool) {
        self.queue
            .retain(|queued| !chosen((queued.job.assignment.task, queued.entry.set)));
        self.running.take_if(|&mut key| chosen(key));
        self.channel
            .withdraw(Lane::Urgent, |label| label.is_some_and(&chosen));
    }

    fn close(&mut self, last_words: Option<Reply>) {
        self.cancel(|_| true);
        self.is_closed = true;
        if let Some(reply) = last_words {
            self.channel.push(Lane::Urgent, None, &reply, Body::None);
        }
    }

    fn receive(&mut self, frame: &[u8], now: Duration) -> Result<()> {
        let messages = self.channel.receive(frame, usize::MAX, now)?;
        messages.iter().try_for_each(|message| self.obey(message))
    }

    fn obey(&mut self, message: &[u8]) -> Result<()> {
        let (order, body) = decode(message)?;
        match order {
            Order::Patience(patience) => self.patience = patience,
            Order::Share {
                batch,
                place,
                ring,
                shape,
            } => {
                let share = matrices(ring, &[shape], body)?.swap_remove(0);
                let stock = self.batches.entry(batch).or_default();
                stock.shares.insert(place, (ring, share));
            }
            Order::Program => self.program = Some(Arc::new(decode(body)?.0)),
            Order::Task(assignment) => self.enqueue(assignment, body)?,
            Order::Cancel { task, set } => {
                self.cancel(|key| key.0 == task && set.is_none_or(|set| set == key.1));
            }
            Order::Release { batch } => drop(self.batches.remove(&batch)),
            Order::Goodbye => self.close(Some(Reply::Goodbye)),
        }
        Ok(())
    }

    fn enqueue(&mut self, assignment: Assignment, body: &[u8]) -> Result<()> {
        let program = self.program.clone();
        let program = program.ok_or_else(|| malformed("a task before any program"))?;
        let shapes = assignment.entries.iter().filter_map(|_| assignment.operand);
        let mut operands = matrices(assignment.ring, &Vec::from_iter(shapes), body)?.into_iter();
        let job = Arc::new(Job {
            assignment,
            program,
        });
        self.queue
            .extend(job.assignment.entries.iter().map(|&entry| Queued {
                job: job.clone(),
                entry,
                operand: operands.next(),
            }));
        Ok(())
    }
}
