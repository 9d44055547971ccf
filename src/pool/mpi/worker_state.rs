//! The state of an MPI worker: the shares that it holds, its queue of subtasks, and how each of the
//! master's messages changes them.
//!
//! A *share* is a masked and encoded block of the master's data. Shares arrive in *batches*, as one
//! *bundle* (a share of each input) for each position in the worker's queue. A *task* runs a
//! program on one batch, and a *subtask* runs it on one bundle. Each subtask belongs to a *set* of
//! blocks, and the master cancels a set's subtasks once other workers have returned enough results.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Condvar, Mutex};
use std::thread::Thread;
use std::time::Duration;

use super::channel::{Body, Channel, Priority};
use super::matrices::{bundle_memory_bytes, read_bundle};
use super::message::{
    AssignedSubtask, Assignment, MasterMessage, WorkerMessage, decode, malformed,
};
use crate::device::{Kernels, Ring, Shape};
use crate::error::{Error, Result};
use crate::function::Program;
use crate::layout::{Bundle, ShareMatrix};
use crate::memory;

/// The extra memory that a worker checks for, beyond the share in hand. Asking the system for its
/// free memory is slow, so small shares are counted against this margin until it is used up.
const MEMORY_CHECK_BYTES: u64 = 32 << 20;

/// This worker's part of a task, and the program that was current when it arrived.
pub(super) struct ReceivedTask {
    pub assignment: Assignment,
    pub program: Arc<Program>,
}

/// A subtask that waits for its turn, or for its bundle to arrive.
pub(super) struct QueuedSubtask {
    pub received: Arc<ReceivedTask>,
    pub subtask: AssignedSubtask,
    /// This subtask's share of the input that came with the task, in each ring, if there is one.
    pub weights: Option<Vec<ShareMatrix>>,
}

/// A bundle, and the rings (prime fields or float types) in which each of its shares is encoded.
#[derive(Clone)]
pub(super) struct StoredBundle {
    pub rings: Vec<Ring>,
    pub bundle: Bundle,
}

/// What the worker holds of one batch.
#[derive(Default)]
pub(super) struct StoredBatch {
    /// The bundles that have arrived, keyed by their position in the queue.
    pub shares: HashMap<usize, StoredBundle>,
    /// The device that the batch's first task chose. The shares stay on it once they are uploaded.
    pub device: Option<Arc<dyn Kernels>>,
    /// Why the worker could not take the batch. It then holds none of the shares.
    refusal: Option<Error>,
}

/// The id of a subtask's task, and the index of its set. The master cancels by these two.
pub(super) type SubtaskKey = (u64, usize);

/// Everything that the master has sent this worker, and everything that waits to go back.
pub(super) struct WorkerState {
    /// The connection to the master. Results are labelled with their subtask, so that one that has
    /// not been sent yet can be cancelled too.
    pub channel: Channel<Option<SubtaskKey>>,
    /// The batches that the worker holds, keyed by their id.
    pub batches: HashMap<u64, StoredBatch>,
    pub queue: VecDeque<QueuedSubtask>,
    /// The subtask that is running. Cancelling it sets this to `None`, which the computing thread
    /// sees.
    pub running: Option<SubtaskKey>,
    /// Whether the worker is shutting down, and takes no more work.
    pub is_closed: bool,
    /// The latest program from the master, which applies to all later tasks.
    program: Option<Arc<Program>>,
    /// How long the master may be silent before the worker takes it for dead.
    pub silence_timeout: Duration,
    /// The bytes of shares that may still be stored before the free memory is checked again.
    checked_free_bytes: u64,
}

/// What the thread that talks to the master shares with the thread that computes.
pub(super) struct SharedState {
    pub state: Mutex<WorkerState>,
    /// Wakes the computing thread when the state has changed.
    pub wakeup: Condvar,
    /// The thread that talks to the master, which is unparked when there is something to send.
    pub listener: Thread,
}

impl WorkerState {
    pub(super) fn new(silence_timeout: Duration) -> Self {
        Self {
            channel: Channel::new(),
            batches: HashMap::new(),
            queue: VecDeque::new(),
            running: None,
            is_closed: false,
            program: None,
            silence_timeout,
            checked_free_bytes: 0,
        }
    }

    /// Returns the index in the queue of the first subtask whose bundle has arrived, and that
    /// bundle.
    pub(super) fn next_ready(&self) -> Option<(usize, &StoredBundle)> {
        self.queue.iter().enumerate().find_map(|(index, queued)| {
            let stored_batch = self.batches.get(&queued.received.assignment.batch)?;
            Some((index, stored_batch.shares.get(&queued.subtask.position)?))
        })
    }

    /// Marks the next ready subtask as running and returns it, if it belongs to the given task.
    pub(super) fn start_next(
        &mut self,
        received: &Arc<ReceivedTask>,
    ) -> Option<(QueuedSubtask, StoredBundle)> {
        let is_own = |&(index, _): &(usize, _)| Arc::ptr_eq(&self.queue[index].received, received);
        let (index, stored) = self.next_ready().filter(is_own)?;
        let stored = stored.clone();
        let queued = self.queue.remove(index)?;
        self.running = Some((received.assignment.task, queued.subtask.set));
        Some((queued, stored))
    }

    /// Drops the chosen subtasks, whether they are queued, running, or finished but not yet sent.
    pub(super) fn cancel(&mut self, is_chosen: impl Fn(SubtaskKey) -> bool) {
        self.queue
            .retain(|queued| !is_chosen((queued.received.assignment.task, queued.subtask.set)));
        self.running.take_if(|&mut key| is_chosen(key));
        self.channel
            .withdraw(Priority::Urgent, |label| label.is_some_and(&is_chosen));
    }

    /// Drops the queued subtasks of a task, and tells the master why.
    pub(super) fn give_up(&mut self, task: u64, error: &Error) {
        (self.queue).retain(|queued| queued.received.assignment.task != task);
        if !self.is_closed {
            let cause = error.to_string();
            let reply = WorkerMessage::Failed { task, cause };
            self.channel
                .push(Priority::Urgent, None, &reply, Body::None);
        }
    }

    /// Cancels all work, and queues a last message for the master if one is given.
    pub(super) fn close(&mut self, last_message: Option<WorkerMessage>) {
        self.cancel(|_| true);
        self.is_closed = true;
        if let Some(reply) = last_message {
            self.channel
                .push(Priority::Urgent, None, &reply, Body::None);
        }
    }

    /// Takes in a frame from the master, and acts on each message that it completes.
    pub(super) fn receive(&mut self, frame: &[u8], now: Duration) -> Result<()> {
        // A worker can't know how large the master's data is, so it sets no limit on a message.
        let messages = self.channel.receive(frame, usize::MAX, now)?;
        messages
            .iter()
            .try_for_each(|message| self.handle_message(message))
    }

    fn handle_message(&mut self, message: &[u8]) -> Result<()> {
        let (header, body) = decode(message)?;
        match header {
            MasterMessage::SilenceTimeout(silence_timeout) => {
                self.silence_timeout = silence_timeout
            }
            MasterMessage::Share {
                batch,
                position,
                rings,
                shapes,
            } => match self.reserve_memory(batch, &rings, &shapes)? {
                true => {
                    let bundle = read_bundle(&rings, &shapes, body)?;
                    let stored_batch = self.batches.entry(batch).or_default();
                    stored_batch
                        .shares
                        .insert(position, StoredBundle { rings, bundle });
                }
                false => self.fail_tasks_if_refused(batch),
            },
            MasterMessage::Program => self.program = Some(Arc::new(decode(body)?.0)),
            MasterMessage::Task(assignment) => {
                let batch = assignment.batch;
                self.enqueue(assignment, body)?;
                self.fail_tasks_if_refused(batch);
            }
            MasterMessage::Cancel { task, set } => {
                self.cancel(|key| key.0 == task && set.is_none_or(|set| set == key.1));
            }
            MasterMessage::Release { batch } => drop(self.batches.remove(&batch)),
            MasterMessage::Goodbye => self.close(Some(WorkerMessage::Goodbye)),
        }
        Ok(())
    }

    /// Returns whether there is memory for another bundle of a batch.
    ///
    /// If there is not, the whole batch is refused, and the job goes on without this worker. The
    /// system would otherwise kill the process, with no message for the master.
    fn reserve_memory(&mut self, batch: u64, rings: &[Ring], shapes: &[Shape]) -> Result<bool> {
        let bytes = bundle_memory_bytes(rings, shapes)?;
        let stored_batch = self.batches.entry(batch).or_default();
        if stored_batch.refusal.is_none() && bytes > self.checked_free_bytes {
            // The share, the message that carries the next one, and the work on it each need about
            // `bytes`.
            let needed = bytes.saturating_mul(3).saturating_add(MEMORY_CHECK_BYTES);
            match memory::shortage(needed) {
                None => self.checked_free_bytes = bytes + MEMORY_CHECK_BYTES,
                Some(available) => {
                    stored_batch.shares.clear();
                    stored_batch.refusal = Some(Error::Transport(format!(
                        "it lacks the memory for its shares: the next needs {} MiB, and {} MiB \
                         are left. Use more workers, a lower precision, or hosts with more memory",
                        needed >> 20,
                        available >> 20
                    )));
                }
            }
        }
        self.checked_free_bytes = self.checked_free_bytes.saturating_sub(bytes);
        Ok(stored_batch.refusal.is_none())
    }

    /// Gives up the queued tasks of a batch, if that batch was refused.
    fn fail_tasks_if_refused(&mut self, batch: u64) {
        let Some(refusal) = self
            .batches
            .get(&batch)
            .and_then(|stored_batch| stored_batch.refusal.clone())
        else {
            return;
        };
        let task_of = |queued: &QueuedSubtask| {
            let assignment = &queued.received.assignment;
            (assignment.batch == batch).then_some(assignment.task)
        };
        while let Some(task) = self.queue.iter().find_map(task_of) {
            self.give_up(task, &refusal);
        }
    }

    /// Queues the subtasks of a new task. `body` holds their shares of the weights, if it has any.
    fn enqueue(&mut self, assignment: Assignment, body: &[u8]) -> Result<()> {
        let program = self.program.clone();
        let program = program.ok_or_else(|| malformed("a task before any program"))?;
        // The body is read as if it were one bundle, with an input for each subtask.
        let shapes = assignment
            .subtasks
            .iter()
            .filter_map(|_| assignment.weights);
        let mut weights =
            read_bundle(&assignment.rings, &Vec::from_iter(shapes), body)?.into_iter();
        let received = Arc::new(ReceivedTask {
            assignment,
            program,
        });
        self.queue.extend(
            received
                .assignment
                .subtasks
                .iter()
                .map(|&subtask| QueuedSubtask {
                    received: received.clone(),
                    subtask,
                    weights: weights.next(),
                }),
        );
        Ok(())
    }
}
