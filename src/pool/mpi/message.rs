//! The messages between the master, which is the process that has the data, and its workers.
//!
//! A message is a header, which is one of the enums here in postcard's encoding, followed by a body
//! that may hold matrices (see `matrices`). Postcard numbers variants and fields by their order, so
//! that order is part of the protocol.
//!
//! The master first sends each worker its shares of a *batch*: masked and encoded blocks of one
//! part of the data, in one or more *rings* (prime fields or float types). The blocks are encoded
//! in groups called *sets*, and a *bundle* holds one share of each input for one set. A *task* then
//! runs a program on the batch, and a *subtask* is that program on one bundle.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::device::{DeviceSettings, Ring, Shape};
use crate::error::{Error, Result};

/// Returns the first frame that each end sends, which must equal the other end's. Raise the
/// protocol number with any change to a message.
pub(super) fn greeting() -> String {
    let byte_order = match cfg!(target_endian = "little") {
        true => "little",
        false => "big",
    };
    let version = env!("CARGO_PKG_VERSION");
    format!("apcc {version}, protocol 3, {byte_order}-endian")
}

/// A message from the master to a worker. The ids of batches and tasks are never reused.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum MasterMessage {
    /// Sets how long the master may be silent before the worker takes it for dead.
    SilenceTimeout(Duration),
    /// The body is the bundle for this position in the worker's queue of subtasks.
    Share {
        batch: u64,
        position: usize,
        rings: Vec<Ring>,
        /// The shape of each input's share.
        shapes: Vec<Shape>,
    },
    /// The body is a program, a list of matrix operations, which tasks run until another is sent.
    Program,
    /// Starts a task. If it has weights, the body holds their share for each subtask.
    Task(Assignment),
    /// Cancels the task's unfinished subtasks of one set, or of all sets if `set` is `None`.
    Cancel { task: u64, set: Option<usize> },
    /// Frees the shares of a batch.
    Release { batch: u64 },
    /// The job is over, and the worker is to answer in kind and exit.
    Goodbye,
}

/// One worker's part of a task.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Assignment {
    pub task: u64,
    pub batch: u64,
    /// The kind of device that the worker is to compute on.
    pub device: DeviceSettings,
    pub rings: Vec<Ring>,
    /// The shape of each input that the batch holds.
    pub shapes: Vec<Shape>,
    /// The shape of the weights, if there are any. They are one more input, which changes from task
    /// to task, and so is sent with the task.
    pub weights: Option<Shape>,
    /// Whether the worker is to falsify its results, in order to test the master's checks.
    pub is_corrupt: bool,
    /// The worker's subtasks, in the order in which it is to run them.
    pub subtasks: Vec<AssignedSubtask>,
}

impl Assignment {
    /// Returns the shapes of all the program's inputs: those of the batch, and then the weights.
    pub(super) fn input_shapes(&self) -> Vec<Shape> {
        self.shapes.iter().copied().chain(self.weights).collect()
    }
}

/// One subtask in a worker's queue.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct AssignedSubtask {
    pub set: usize,
    /// The position of its bundle, as in [`MasterMessage::Share`]. A worker has the same number of
    /// bundles for each set, and those of set 0 come first.
    pub position: usize,
    /// How long to sleep before computing, to imitate a slow worker.
    pub sleep: Duration,
}

/// A message from a worker to the master.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum WorkerMessage {
    /// The body holds a subtask's results, ring by ring.
    Answer(Answer),
    /// The worker gives up a task, but stays in the job.
    Failed { task: u64, cause: String },
    /// The worker leaves the job, because it can't understand the master.
    Quit { cause: String },
    /// The worker has received the master's goodbye, and exits.
    Goodbye,
}

/// The header of one subtask's results.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Answer {
    pub task: u64,
    /// The subtask's position in the worker's queue.
    pub position: usize,
    /// How long the subtask ran, including its [`sleep`](AssignedSubtask::sleep).
    pub duration: Duration,
    pub rings: Vec<Ring>,
    /// The shape of each of the program's outputs.
    pub shapes: Vec<Shape>,
}

/// Returns the error for a message that breaks the protocol.
pub(super) fn malformed(what: impl std::fmt::Display) -> Error {
    Error::Transport(format!("a message is malformed ({what})"))
}

pub(super) fn encode(header: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(header).expect("only a closure has no encoding, and it is refused earlier")
}

/// Returns the header of a message, and the bytes after it.
pub(super) fn decode<T: DeserializeOwned>(message: &[u8]) -> Result<(T, &[u8])> {
    postcard::take_from_bytes(message).map_err(malformed)
}
