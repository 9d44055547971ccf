//! The master's connections to all workers, and the loop that moves their frames. The master is the
//! MPI process (rank) that has the data, and a frame is a short byte string that carries parts of
//! messages.
//!
//! Engines run on other threads. They queue messages in the shared [`MasterState`], and get each
//! task's responses through a channel of its own. Only the thread that runs [`Master::serve`] uses
//! the link. A *task* is a program that the workers run on their *shares*, the masked and encoded
//! blocks of the data.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::Ordering;
use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::thread::Thread;
use std::time::{Duration, Instant};

use super::channel::{Body, Channel, Priority};
use super::encryption::LinkStatus;
use super::link::{Backoff, Clock, Event, Link};
use super::message::{Answer, MasterMessage, WorkerMessage, decode, malformed};
use super::spill::Spill;
use crate::error::{Error, Result};
use crate::memo::lock;

/// How long a worker may go unheard before it counts as silent. A live one acknowledges a frame
/// well within this time, whatever it is computing.
pub(super) const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(1);
/// The bytes that a worker's message may have beyond the largest results that were asked for. That
/// is ample for a header or an error's text, and keeps a faulty worker from exhausting the memory.
const MAX_REPLY_HEADER_BYTES: usize = 1 << 20;

/// What a message in a worker's queue belongs to, so that it can be withdrawn once it is not
/// needed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Label {
    /// A share of the batch (one part of the data) with this id.
    Share(u64),
    /// A program, which is the list of matrix operations that later tasks run.
    Program,
    /// The start of the task with this id.
    Task(u64),
    /// The cancellation of a part of the task with this id.
    Cancel(u64),
    Other,
}

/// What a worker reports about a task.
pub(super) enum TaskResponse {
    /// Results: the decoded header, the whole message, and the offset at which its matrices begin.
    Answer(Answer, Vec<u8>, usize),
    /// The worker gave up the task, for this cause.
    Failed(String),
}

/// A response, with its sender and its time of arrival.
pub(super) struct ReceivedResponse {
    pub worker: usize,
    pub received_at: Instant,
    pub response: TaskResponse,
}

/// The master's connection to one worker.
pub(super) struct Peer {
    pub channel: Channel<Label>,
    /// The encoding of the last program that was queued for this worker.
    pub program: Option<Arc<Vec<u8>>>,
    /// Whether the worker has left the job, or its link is broken.
    pub has_left: bool,
}

impl Peer {
    /// Queues a control message that has no body.
    pub(super) fn push_urgent(&mut self, label: Label, message: &MasterMessage) {
        self.channel
            .push(Priority::Urgent, label, message, Body::None);
    }

    /// Returns whether the worker has left, or has shown no recent sign of life.
    pub(super) fn is_silent(&self, now: Duration) -> bool {
        self.has_left || now - self.channel.last_heard >= HEARTBEAT_TIMEOUT
    }
}

/// The part of [`Master`] that is behind its lock.
pub(super) struct MasterState {
    /// The connection to each worker. Worker `n` is rank `n + 1`.
    pub peers: Vec<Peer>,
    pub clock: Clock,
    /// For the id of each running task, where to send its responses.
    pub tasks: HashMap<u64, Sender<ReceivedResponse>>,
    /// The size of the largest results that were ever asked for, which limits a worker's messages.
    pub max_result_bytes: usize,
    /// The first protocol violation or broken link. From then on, every task fails with it.
    pub fault: Option<Error>,
    /// For each worker that gave up a task since the last report, the first cause.
    pub failures: BTreeMap<usize, String>,
    /// Whether any engine so far has wanted encryption.
    wants_encryption: bool,
    /// The latest id that was given to a batch or a task.
    last_id: u64,
    /// Whether the master has said goodbye to the workers.
    is_closing: bool,
}

/// The master's end of the MPI job, which all engines of the process share.
pub(super) struct Master {
    state: Mutex<MasterState>,
    pub link_status: Arc<LinkStatus>,
    /// The file for shares that exceed a worker's backlog.
    pub spill: Spill,
    /// The unsent bytes in memory for one worker at which its further shares go to disk. Batches
    /// that are already being queued may exceed it.
    pub max_backlog_bytes: usize,
    /// The thread that runs [`Self::serve`], which is woken when there is something to send.
    mpi_thread: OnceLock<Thread>,
}

impl Master {
    pub(super) fn new(workers: usize, max_backlog_bytes: usize) -> Self {
        let peer = |_| Peer {
            channel: Channel::new(),
            program: None,
            has_left: false,
        };
        Self {
            state: Mutex::new(MasterState {
                peers: (0..workers).map(peer).collect(),
                clock: Clock::new(),
                tasks: HashMap::new(),
                max_result_bytes: 0,
                fault: None,
                failures: BTreeMap::new(),
                wants_encryption: false,
                last_id: 0,
                is_closing: false,
            }),
            link_status: Arc::default(),
            spill: Spill::default(),
            max_backlog_bytes,
            mpi_thread: OnceLock::new(),
        }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, MasterState> {
        lock(&self.state)
    }

    /// Records whether a new engine wants encryption, and returns whether its frames will be
    /// encrypted.
    ///
    /// Frames mix the messages of all engines, so once any has wanted encryption, all get it. With
    /// keys, frames are always encrypted.
    pub(super) fn register_engine(&self, wants_encryption: bool) -> bool {
        let mut state = self.state();
        state.wants_encryption |= wants_encryption;
        (self.link_status.is_unencrypted).store(!state.wants_encryption, Ordering::SeqCst);
        self.link_status.is_encrypted()
    }

    /// Changes the state, and wakes the MPI thread so that any new messages are sent at once.
    pub(super) fn update<T>(&self, change: impl FnOnce(&mut MasterState) -> T) -> T {
        let outcome = change(&mut self.state());
        self.mpi_thread.get().map(Thread::unpark);
        outcome
    }

    /// Sends and receives frames until `is_done`. MPI is never called with the state locked, since
    /// a call that hangs would then block the engines too.
    pub(super) fn serve(
        &self,
        link: &mut impl Link,
        mut is_done: impl FnMut(&MasterState) -> bool,
    ) {
        self.mpi_thread.get_or_init(std::thread::current);
        let mut backoff = Backoff::new();
        loop {
            let events = link.poll();
            let mut state = self.state();
            let now = state.clock.now();
            let mut was_busy = false;
            for event in events {
                match event {
                    Event::Acknowledged(rank) => state.peers[rank - 1].channel.acknowledge(now),
                    Event::Frame(rank, frame) => {
                        was_busy = true;
                        if let Err(error) = state.receive(rank - 1, &frame, now) {
                            state.record_fault(rank - 1, &error);
                        }
                    }
                    Event::Broken(rank, error) => {
                        state.peers[rank - 1].has_left = true;
                        state.record_fault(rank - 1, &error);
                    }
                }
            }
            if is_done(&state) {
                return;
            }
            let frames = state.next_frames(now);
            drop(state);
            for (rank, frame) in frames {
                // An empty frame is a heartbeat, which is no reason to poll faster.
                was_busy |= !frame.is_empty();
                link.send(rank, frame);
            }
            backoff.sleep_if_idle(was_busy);
        }
    }

    /// Withdraws all waiting messages, and tells the workers to exit.
    pub(super) fn say_goodbye(&self) {
        self.update(|state| {
            state.is_closing = true;
            let ended = || Error::Transport("the MPI job has ended".into());
            state.fault.get_or_insert_with(ended);
            for peer in &mut state.peers {
                peer.channel.withdraw(Priority::Urgent, |_| true);
                peer.channel.withdraw(Priority::Bulk, |_| true);
                peer.push_urgent(Label::Other, &MasterMessage::Goodbye);
            }
        });
    }
}

impl MasterState {
    /// Returns a new id for a batch or a task.
    pub(super) fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    pub(super) fn ensure_no_fault(&self) -> Result<()> {
        self.fault.clone().map_or(Ok(()), Err)
    }

    /// Records a fault on the connection to a worker. Returns the first fault that was recorded,
    /// which names its rank.
    pub(super) fn record_fault(&mut self, worker: usize, error: &Error) -> Error {
        let error = Error::Transport(format!("rank {}: {error}", worker + 1));
        self.fault.get_or_insert(error).clone()
    }

    /// Returns the frames to send now, with their ranks. There is at most one for each, so that all
    /// workers get their turn.
    fn next_frames(&mut self, now: Duration) -> Vec<(usize, Vec<u8>)> {
        let mut frames = Vec::new();
        for worker in 0..self.peers.len() {
            let peer = &mut self.peers[worker];
            if peer.has_left {
                continue;
            }
            match peer.channel.next_frame(now, !self.is_closing) {
                Ok(frame) => frames.extend(frame.map(|frame| (worker + 1, frame))),
                Err(error) => {
                    peer.channel.withdraw(Priority::Bulk, |_| true);
                    self.record_fault(worker, &error);
                }
            }
        }
        frames
    }

    /// Takes in a worker's frame, and passes each response that it completes to its task.
    fn receive(&mut self, worker: usize, frame: &[u8], now: Duration) -> Result<()> {
        let max_message_bytes = self.max_result_bytes.saturating_add(MAX_REPLY_HEADER_BYTES);
        for message in self.peers[worker]
            .channel
            .receive(frame, max_message_bytes, now)?
        {
            let (reply, body) = decode(&message)?;
            let body_start = message.len() - body.len();
            let (task, response) = match reply {
                WorkerMessage::Answer(answer) => (
                    answer.task,
                    TaskResponse::Answer(answer, message, body_start),
                ),
                WorkerMessage::Failed { task, cause } => {
                    self.failures.entry(worker).or_insert_with(|| cause.clone());
                    (task, TaskResponse::Failed(cause))
                }
                WorkerMessage::Goodbye if self.is_closing => {
                    self.peers[worker].has_left = true;
                    continue;
                }
                WorkerMessage::Goodbye => return Err(malformed("a goodbye before the end")),
                WorkerMessage::Quit { cause } => {
                    self.peers[worker].has_left = true;
                    return Err(Error::Transport(format!("it left, because {cause}")));
                }
            };
            if task > self.last_id {
                return Err(malformed("a result that nobody asked for"));
            }
            // A task that has ended is no longer listed, so a late result goes nowhere.
            if let Some(inbox) = self.tasks.get(&task) {
                let received_at = Instant::now();
                let _ = inbox.send(ReceivedResponse {
                    worker,
                    received_at,
                    response,
                });
            }
        }
        Ok(())
    }
}
