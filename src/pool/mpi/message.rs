//! What master and workers tell each other: a head, and then the raw entries of any matrices.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::device::{Choice, Host, Ring, Shape, Tensor};
use crate::error::{Error, Result};
use crate::layout::{Bundle, Coded, Results};

/// The first frame in each direction. Raise the protocol's number with any change to a message.
pub(super) fn greeting() -> String {
    let order = match cfg!(target_endian = "little") {
        true => "little",
        false => "big",
    };
    let version = env!("CARGO_PKG_VERSION");
    format!("apcc {version}, protocol 2, {order}-endian")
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

/// Appends the entries of matrices that are on the host.
pub(super) fn write<'a>(
    matrices: impl IntoIterator<Item = &'a Tensor>,
    bytes: &mut Vec<u8>,
) -> Result<()> {
    for matrix in matrices {
        bytes.extend_from_slice(matrix.host()?.values());
    }
    Ok(())
}

/// Takes a matrix off the front of `bytes`, if it is fit for a kernel.
fn read(ring: Ring, (rows, columns): Shape, bytes: &mut &[u8]) -> Result<Tensor> {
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
            let modulus = prime.value();
            return Err(malformed(format!(
                "±{largest} is no centred residue modulo {modulus}"
            )));
        }
    }
    Ok(matrix.into())
}

fn all_of<T>(mut bytes: &[u8], take: impl FnOnce(&mut &[u8]) -> Result<T>) -> Result<T> {
    let taken = take(&mut bytes)?;
    match bytes.len() {
        0 => Ok(taken),
        left => Err(malformed(format!("{left} bytes are left over"))),
    }
}

/// The bundle that makes up `bytes`: for each shape, a matrix in each ring.
pub(super) fn read_bundle(rings: &[Ring], shapes: &[Shape], bytes: &[u8]) -> Result<Bundle> {
    all_of(bytes, |bytes| {
        let in_rings = |&shape| {
            rings
                .iter()
                .map(|&ring| read(ring, shape, bytes).map(Coded::from))
                .collect()
        };
        shapes.iter().map(in_rings).collect()
    })
}

/// The results that make up `bytes`: for each ring, a matrix of each shape.
pub(super) fn read_results(rings: &[Ring], shapes: &[Shape], bytes: &[u8]) -> Result<Results> {
    all_of(bytes, |bytes| {
        let outputs = |&ring| {
            shapes
                .iter()
                .map(|&shape| read(ring, shape, bytes))
                .collect()
        };
        rings.iter().map(outputs).collect()
    })
}
