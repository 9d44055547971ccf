//! What a worker has been told: its shares, and its queue of subtasks.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Condvar, Mutex};
use std::thread::Thread;
use std::time::Duration;

use super::channel::{Body, Channel, Priority};
use super::matrices::{memory_of, read_bundle};
use super::message::{Assignment, Entry, Order, Reply, decode, malformed};
use crate::device::{Kernels, Ring, Shape};
use crate::error::{Error, Result};
use crate::function::Program;
use crate::layout::{Bundle, Coded};
use crate::memory;

/// Asking the system for its free memory is slow, so a worker makes sure of this much at a time.
const MEMORY_STEP: u64 = 32 << 20;

/// An assignment, and the program that was current when it came.
pub(super) struct Assigned {
    pub assignment: Assignment,
    pub program: Arc<Program>,
}

pub(super) struct Queued {
    pub assigned: Arc<Assigned>,
    pub entry: Entry,
    pub weights: Option<Vec<Coded>>,
}

#[derive(Clone)]
pub(super) struct Stored {
    pub rings: Vec<Ring>,
    pub bundle: Bundle,
}

#[derive(Default)]
pub(super) struct Stock {
    /// By their place.
    pub shares: HashMap<usize, Stored>,
    /// The device that the first task chose. The shares become resident on it.
    pub device: Option<Arc<dyn Kernels>>,
    /// Why the worker could not take the batch. It then holds none of the shares.
    refusal: Option<Error>,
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
    pub patience: Duration,
    /// The bytes of shares that it may take before it asks for the free memory again.
    room: u64,
}

/// What the listening and the computing thread share.
pub(super) struct Office {
    pub desk: Mutex<Desk>,
    /// Wakes the computing thread.
    pub bell: Condvar,
    pub listener: Thread,
}

impl Desk {
    pub(super) fn new(patience: Duration) -> Self {
        Self {
            channel: Channel::new(),
            batches: HashMap::new(),
            queue: VecDeque::new(),
            running: None,
            is_closed: false,
            program: None,
            patience,
            room: 0,
        }
    }

    /// The first subtask in the queue whose share has come, and that share.
    pub(super) fn ready(&self) -> Option<(usize, &Stored)> {
        self.queue.iter().enumerate().find_map(|(index, queued)| {
            let stock = self.batches.get(&queued.assigned.assignment.batch)?;
            Some((index, stock.shares.get(&queued.entry.place)?))
        })
    }

    /// Starts the next subtask, if it belongs to this task.
    pub(super) fn begin(&mut self, assigned: &Arc<Assigned>) -> Option<(Queued, Stored)> {
        let is_own = |&(index, _): &(usize, _)| Arc::ptr_eq(&self.queue[index].assigned, assigned);
        let (index, share) = self.ready().filter(is_own)?;
        let share = share.clone();
        let queued = self.queue.remove(index)?;
        self.running = Some((assigned.assignment.task, queued.entry.set));
        Some((queued, share))
    }

    /// Drops the chosen subtasks, be they queued, running or about to be sent.
    pub(super) fn cancel(&mut self, chosen: impl Fn(Key) -> bool) {
        self.queue
            .retain(|queued| !chosen((queued.assigned.assignment.task, queued.entry.set)));
        self.running.take_if(|&mut key| chosen(key));
        self.channel
            .withdraw(Priority::Urgent, |label| label.is_some_and(&chosen));
    }

    /// Drops what is left of a task, and tells the master why.
    pub(super) fn give_up(&mut self, task: u64, error: &Error) {
        (self.queue).retain(|queued| queued.assigned.assignment.task != task);
        if !self.is_closed {
            let cause = error.to_string();
            let reply = Reply::Failed { task, cause };
            self.channel
                .push(Priority::Urgent, None, &reply, Body::None);
        }
    }

    pub(super) fn close(&mut self, last_words: Option<Reply>) {
        self.cancel(|_| true);
        self.is_closed = true;
        if let Some(reply) = last_words {
            self.channel
                .push(Priority::Urgent, None, &reply, Body::None);
        }
    }

    pub(super) fn receive(&mut self, frame: &[u8], now: Duration) -> Result<()> {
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
                rings,
                shapes,
            } => match self.make_room(batch, &rings, &shapes)? {
                true => {
                    let bundle = read_bundle(&rings, &shapes, body)?;
                    let stock = self.batches.entry(batch).or_default();
                    stock.shares.insert(place, Stored { rings, bundle });
                }
                false => self.refuse_tasks(batch),
            },
            Order::Program => self.program = Some(Arc::new(decode(body)?.0)),
            Order::Task(assignment) => {
                let batch = assignment.batch;
                self.enqueue(assignment, body)?;
                self.refuse_tasks(batch);
            }
            Order::Cancel { task, set } => {
                self.cancel(|key| key.0 == task && set.is_none_or(|set| set == key.1));
            }
            Order::Release { batch } => drop(self.batches.remove(&batch)),
            Order::Goodbye => self.close(Some(Reply::Goodbye)),
        }
        Ok(())
    }

    /// Whether a share of a batch can be taken. If the memory is short, the whole batch is refused,
    /// and the job goes on as without this worker. Else the system would kill it without a word.
    fn make_room(&mut self, batch: u64, rings: &[Ring], shapes: &[Shape]) -> Result<bool> {
        let bytes = memory_of(rings, shapes)?;
        let stock = self.batches.entry(batch).or_default();
        if stock.refusal.is_none() && bytes > self.room {
            // Beside the share, the message of the next one and the work on it need about as much.
            let needed = bytes.saturating_mul(3).saturating_add(MEMORY_STEP);
            match memory::shortage(needed) {
                None => self.room = bytes + MEMORY_STEP,
                Some(available) => {
                    stock.shares.clear();
                    stock.refusal = Some(Error::Transport(format!(
                        "it lacks the memory for its shares: the next needs {} MiB, and {} MiB \
                         are left. Use more workers, a lower precision, or hosts with more memory",
                        needed >> 20,
                        available >> 20
                    )));
                }
            }
        }
        self.room = self.room.saturating_sub(bytes);
        Ok(stock.refusal.is_none())
    }

    /// Gives up the queued tasks of a batch, if that was refused.
    fn refuse_tasks(&mut self, batch: u64) {
        let Some(refusal) = self.batches.get(&batch).and_then(|it| it.refusal.clone()) else {
            return;
        };
        let task_of = |queued: &Queued| {
            let assignment = &queued.assigned.assignment;
            (assignment.batch == batch).then_some(assignment.task)
        };
        while let Some(task) = self.queue.iter().find_map(task_of) {
            self.give_up(task, &refusal);
        }
    }

    fn enqueue(&mut self, assignment: Assignment, body: &[u8]) -> Result<()> {
        let program = self.program.clone();
        let program = program.ok_or_else(|| malformed("a task before any program"))?;
        let shapes = assignment.entries.iter().filter_map(|_| assignment.weights);
        let mut weights =
            read_bundle(&assignment.rings, &Vec::from_iter(shapes), body)?.into_iter();
        let assigned = Arc::new(Assigned {
            assignment,
            program,
        });
        self.queue
            .extend(assigned.assignment.entries.iter().map(|&entry| Queued {
                assigned: assigned.clone(),
                entry,
                weights: weights.next(),
            }));
        Ok(())
    }
}
