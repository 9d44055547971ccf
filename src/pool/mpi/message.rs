//! What master and workers tell each other: a head, and then any `matrices`.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::device::{Choice, Ring, Shape};
use crate::error::{Error, Result};

/// The first frame in each direction. Raise the protocol's number with any change to a message.
pub(super) fn greeting() -> String {
    let order = match cfg!(target_endian = "little") {
        true => "little",
        false => "big",
    };
    let version = env!("CARGO_PKG_VERSION");
    format!("apcc {version}, protocol 3, {order}-endian")
}

/// From the master to a worker. The numbers of batches and tasks are never used twice.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Order {
    /// How long a silence of the master means that it is dead.
    Patience(Duration),
    /// The bundle at this place of the worker's queue follows.
    Share {
        batch: u64,
        place: usize,
        rings: Vec<Ring>,
        /// Of each input.
        shapes: Vec<Shape>,
    },
    /// The program of all further tasks follows.
    Program,
    /// The weights of each subtask follow, if there are weights.
    Task(Assignment),
    /// Drop what is left of one set, or of all.
    Cancel {
        task: u64,
        set: Option<usize>,
    },
    /// Forget the shares of a batch.
    Release {
        batch: u64,
    },
    Goodbye,
}

/// One worker's part of a task.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Assignment {
    pub task: u64,
    pub batch: u64,
    pub device: Choice,
    pub rings: Vec<Ring>,
    /// Of each input that the batch holds.
    pub shapes: Vec<Shape>,
    /// Of a last input that comes with the task.
    pub weights: Option<Shape>,
    /// Whether the worker is to get its results wrong, to try the master's checks.
    pub is_corrupt: bool,
    pub entries: Vec<Entry>,
}

impl Assignment {
    pub(super) fn input_shapes(&self) -> Vec<Shape> {
        self.shapes.iter().copied().chain(self.weights).collect()
    }
}

/// One subtask in a worker's queue.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Entry {
    pub set: usize,
    /// Its share is the one at `set * slots + slot`.
    pub place: usize,
    pub sleep: Duration,
}

/// From a worker to the master.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Reply {
    /// The program's results follow, ring by ring.
    Answer(Answer),
    /// The worker gives up a task.
    Failed {
        task: u64,
        cause: String,
    },
    /// The worker leaves, because it can't make sense of the master.
    Quit {
        cause: String,
    },
    Goodbye,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Answer {
    pub task: u64,
    pub place: usize,
    /// How long the subtask ran.
    pub took: Duration,
    pub rings: Vec<Ring>,
    pub shapes: Vec<Shape>,
}

pub(super) fn malformed(what: impl std::fmt::Display) -> Error {
    Error::Transport(format!("a message is malformed ({what})"))
}

pub(super) fn encode(head: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(head).expect("only a closure has no encoding, and it is refused earlier")
}

/// The head of a message, and the bytes after it.
pub(super) fn decode<T: DeserializeOwned>(message: &[u8]) -> Result<(T, &[u8])> {
    postcard::take_from_bytes(message).map_err(malformed)
}
