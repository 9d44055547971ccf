//! The master's end of all channels, and the loop that serves them.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::Ordering;
use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::thread::Thread;
use std::time::{Duration, Instant};

use super::channel::{Body, Channel, Priority};
use super::link::{Backoff, Clock, Event, Link};
use super::message::{Answer, Order, Reply, decode, malformed};
use super::secure::Panel;
use super::spill::Spill;
use crate::error::{Error, Result};
use crate::memo::lock;

/// A live worker takes a frame well within this time, whatever it is computing.
pub(super) const SILENCE: Duration = Duration::from_secs(1);
/// The room in a reply for all but its matrices.
const HEAD_BYTES: usize = 1 << 20;

/// What a message in a worker's queue belongs to.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Label {
    Share(u64),
    Program,
    Task(u64),
    Cancel(u64),
    Other,
}

/// What a worker has to say of a task.
pub(super) enum News {
    /// The head, the whole message, and where in it the matrices begin.
    Answer(Answer, Vec<u8>, usize),
    Failed(String),
}

pub(super) struct Letter {
    pub worker: usize,
    pub came: Instant,
    pub news: News,
}

pub(super) struct Peer {
    pub channel: Channel<Label>,
    /// The last program that was queued for it.
    pub program: Option<Arc<Vec<u8>>>,
    /// Whether it has left the job.
    pub is_gone: bool,
}

impl Peer {
    pub(super) fn order(&mut self, label: Label, order: &Order) {
        self.channel
            .push(Priority::Urgent, label, order, Body::None);
    }

    pub(super) fn is_silent(&self, now: Duration) -> bool {
        self.is_gone || now - self.channel.heard >= SILENCE
    }
}

pub(super) struct State {
    /// Worker `n` is rank `n + 1`.
    pub peers: Vec<Peer>,
    pub clock: Clock,
    /// Where the news of each task under way go.
    pub tasks: HashMap<u64, Sender<Letter>>,
    /// The bytes of the largest results that were ever asked for.
    pub result_bytes: usize,
    /// The first breach of the protocol. It fails every job from then on.
    pub fault: Option<Error>,
    /// For each worker that gave up a task since the last report, the first cause.
    pub failures: BTreeMap<usize, String>,
    /// Whether any engine so far has wanted encryption.
    has_secrets: bool,
    /// The numbers given to batches and tasks so far.
    numbers: u64,
    is_closing: bool,
}

/// What all engines of a process share.
pub(super) struct Hub {
    state: Mutex<State>,
    pub panel: Arc<Panel>,
    pub spill: Spill,
    /// The bytes of shares that may wait in memory for one worker, beside the batches under way.
    pub backlog_bytes: usize,
    server: OnceLock<Thread>,
}

impl Hub {
    pub(super) fn new(workers: usize, backlog_bytes: usize) -> Self {
        let peer = |_| Peer {
            channel: Channel::new(),
            program: None,
            is_gone: false,
        };
        Self {
            state: Mutex::new(State {
                peers: (0..workers).map(peer).collect(),
                clock: Clock::new(),
                tasks: HashMap::new(),
                result_bytes: 0,
                fault: None,
                failures: BTreeMap::new(),
                has_secrets: false,
                numbers: 0,
                is_closing: false,
            }),
            panel: Arc::default(),
            spill: Spill::default(),
            backlog_bytes,
            server: OnceLock::new(),
        }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Takes in a new engine's wish, and tells whether its frames will be encrypted.
    ///
    /// Frames mix the messages of all engines, so one that wants encryption gets it for all.
    pub(super) fn admit(&self, wants_encryption: bool) -> bool {
        let mut state = self.state();
        state.has_secrets |= wants_encryption;
        (self.panel.is_clear).store(!state.has_secrets, Ordering::SeqCst);
        self.panel.is_encrypted()
    }

    /// Changes the state, and has whatever that queued sent at once.
    pub(super) fn post<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let outcome = change(&mut self.state());
        self.server.get().map(Thread::unpark);
        outcome
    }

    /// Moves frames until `is_done`. MPI is never called with the state locked.
    pub(super) fn serve(&self, link: &mut impl Link, mut is_done: impl FnMut(&State) -> bool) {
        self.server.get_or_init(std::thread::current);
        let mut backoff = Backoff::new();
        loop {
            let events = link.poll();
            let mut state = self.state();
            let now = state.clock.now();
            let mut was_busy = false;
            for event in events {
                match event {
                    Event::Taken(rank) => state.peers[rank - 1].channel.taken(now),
                    Event::Frame(rank, frame) => {
                        was_busy = true;
                        if let Err(error) = state.receive(rank - 1, &frame, now) {
                            state.blame(rank - 1, &error);
                        }
                    }
                    Event::Broken(rank, error) => {
                        state.peers[rank - 1].is_gone = true;
                        state.blame(rank - 1, &error);
                    }
                }
            }
            if is_done(&state) {
                return;
            }
            let frames = state.frames(now);
            drop(state);
            for (rank, frame) in frames {
                was_busy |= !frame.is_empty();
                link.send(rank, frame);
            }
            backoff.rest(was_busy);
        }
    }

    /// Withdraws all that waits, and tells the workers to leave.
    pub(super) fn say_goodbye(&self) {
        self.post(|state| {
            state.is_closing = true;
            let ended = || Error::Transport("the MPI job has ended".into());
            state.fault.get_or_insert_with(ended);
            for peer in &mut state.peers {
                peer.channel.withdraw(Priority::Urgent, |_| true);
                peer.channel.withdraw(Priority::Bulk, |_| true);
                peer.order(Label::Other, &Order::Goodbye);
            }
        });
    }
}

impl State {
    pub(super) fn number(&mut self) -> u64 {
        self.numbers += 1;
        self.numbers
    }

    pub(super) fn check(&self) -> Result<()> {
        self.fault.clone().map_or(Ok(()), Err)
    }

    /// Enters a worker's breach of the protocol, and gives the error that names it.
    pub(super) fn blame(&mut self, worker: usize, error: &Error) -> Error {
        let error = Error::Transport(format!("rank {}: {error}", worker + 1));
        self.fault.get_or_insert(error).clone()
    }

    /// At most one frame for each rank, so that all get their turn.
    fn frames(&mut self, now: Duration) -> Vec<(usize, Vec<u8>)> {
        let mut frames = Vec::new();
        for worker in 0..self.peers.len() {
            let peer = &mut self.peers[worker];
            if peer.is_gone {
                continue;
            }
            match peer.channel.frame(now, !self.is_closing) {
                Ok(frame) => frames.extend(frame.map(|frame| (worker + 1, frame))),
                Err(error) => {
                    peer.channel.withdraw(Priority::Bulk, |_| true);
                    self.blame(worker, &error);
                }
            }
        }
        frames
    }

    fn receive(&mut self, worker: usize, frame: &[u8], now: Duration) -> Result<()> {
        let limit = self.result_bytes.saturating_add(HEAD_BYTES);
        for message in self.peers[worker].channel.receive(frame, limit, now)? {
            let (reply, body) = decode(&message)?;
            let start = message.len() - body.len();
            let (task, news) = match reply {
                Reply::Answer(answer) => (answer.task, News::Answer(answer, message, start)),
                Reply::Failed { task, cause } => {
                    self.failures.entry(worker).or_insert_with(|| cause.clone());
                    (task, News::Failed(cause))
                }
                Reply::Goodbye if self.is_closing => {
                    self.peers[worker].is_gone = true;
                    continue;
                }
                Reply::Goodbye => return Err(malformed("a goodbye before the end")),
                Reply::Quit { cause } => {
                    self.peers[worker].is_gone = true;
                    return Err(Error::Transport(format!("it left, because {cause}")));
                }
            };
            if task > self.numbers {
                return Err(malformed("a result that nobody asked for"));
            }
            // A task that has ended is no longer listed, so a late result goes nowhere.
            if let Some(inbox) = self.tasks.get(&task) {
                let came = Instant::now();
                let _ = inbox.send(Letter { worker, came, news });
            }
        }
        Ok(())
    }
}
