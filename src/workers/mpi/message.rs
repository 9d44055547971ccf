//! What master and workers tell each other: a head, and then the raw entries of any matrices.

use std::sync::Arc;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::device::{Device, Host, Ring, Tensor};
use crate::error::{Error, Result};

pub(super) type Shape = (usize, usize);

/// The first frame in each direction. Raise the protocol's number with any change to a message.
pub(super) fn greeting() -> String {
    let order = match cfg!(target_endian = "little") {
        true => "little",
        false => "big",
    };
    let version = env!("CARGO_PKG_VERSION");
    format!("apcc {version}, protocol 1, {order}-endian")
}

/// From the master to a worker. The numbers of batches and tasks are never used twice.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Order {
    /// How long a silence of the master means that it is dead.
    Patience(Duration),
    /// The share at this place of the worker's queue follows.
    Share {
        batch: u64,
        place: usize,
        ring: Ring,
        shape: Shape,
    },
    /// The program of all further tasks follows.
    Program,
    /// The operand of each subtask follows, if there are operands.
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
    pub device: Device,
    pub ring: Ring,
    pub block: Shape,
    pub operand: Option<Shape>,
    pub entries: Vec<Entry>,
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
    /// The program's results follow.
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
    pub ring: Ring,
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

/// The matrix behind a tensor that has been downloaded.
pub(super) fn on_host(matrix: &Tensor) -> Result<Arc<Host>> {
    match matrix {
        Tensor::Host(host) => Ok(host.clone()),
        Tensor::Gpu(_) => Err(Error::Device("a download left a matrix behind".into())),
    }
}

/// The matrices that make up `bytes`, if they are fit for a kernel.
pub(super) fn matrices(ring: Ring, shapes: &[Shape], mut bytes: &[u8]) -> Result<Vec<Tensor>> {
    let read = |&(rows, columns): &Shape| {
        let length = rows.saturating_mul(columns).saturating_mul(ring.width());
        let entries = bytes.split_off(..length).filter(|_| length > 0);
        let entries =
            entries.ok_or_else(|| malformed(format!("no {rows} × {columns} matrix is there")))?;
        let mut matrix = Host::scratch(ring.width(), (rows, columns));
        matrix.values_mut().copy_from_slice(entries);
        if let Some(prime) = ring.prime() {
            // The kernels' bounds against overflow hold for centred residues only.
            let sizes = matrix.values::<i16>().iter();
            let largest = sizes.fold(0, |largest, value| value.unsigned_abs().max(largest));
            if i32::from(largest) > prime.half() {
                return Err(malformed(format!(
                    "±{largest} is no centred residue modulo {}",
                    prime.value()
                )));
            }
        }
        Ok(matrix.into())
    };
    let matrices = shapes.iter().map(read).collect::<Result<_>>()?;
    match bytes.len() {
        0 => Ok(matrices),
        left => Err(malformed(format!("{left} bytes are left over"))),
    }
}
