//! Carries shares to the workers and results back, behind the trait [`Pool`].
//!
//! A *share* is the encoded and masked input that one worker gets for one *set* of blocks, and a
//! *subtask* is the worker's computation on it. The *master*, which is the process that holds the
//! data, sends shares in *batches*, each of which is one piece of the inputs in some *rings* (prime
//! fields, or a float type). It hands out a batch's shares, starts a task on them, and takes results
//! until every set has enough. Several batches may be in progress at once, each from a thread of its
//! own. A *round* is one pass over all batches. Every pool runs the same [`Worker`].

#[cfg(feature = "mpi")]
mod mpi;
mod simulated;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

#[cfg(feature = "mpi")]
pub use self::mpi::MpiOptions;
use crate::device::{DeviceSettings, Kernels, Ring};
use crate::error::{Error, Result};
use crate::field::Seed;
use crate::field::packing::packed_length;
use crate::layout::{Results, Shares};
use crate::schedule::Subtask;
use crate::worker::Worker;

/// Where the workers are.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Transport {
    /// The workers are queues on the master's own device, with virtual clocks.
    #[default]
    Simulated,
    /// The workers are the other ranks of an MPI job. This needs the `mpi` feature, and
    /// [`serve_if_worker`].
    Mpi,
    /// The workers are parties of a study, who exchange sealed files. Only a report has this
    /// transport, and no engine can be built with it.
    Files,
}

impl std::fmt::Display for Transport {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Simulated => "simulated",
            Self::Mpi => "mpi",
            Self::Files => "files",
        })
    }
}

/// What a pool is opened with.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PoolSettings {
    /// The number of workers, if the user gave it.
    pub workers: Option<usize>,
    /// The kind of device that real workers compute on.
    pub device: DeviceSettings,
    /// How long the master waits for a result that it needs.
    pub timeout: Duration,
    /// If real workers are to sleep for their simulated delays, the factor by which those are
    /// multiplied.
    pub injected_delays: Option<f64>,
    /// Whether the user wants the links to real workers encrypted.
    pub encrypts: bool,
}

impl Transport {
    /// Opens a pool of workers of this kind.
    pub(crate) fn connect(self, settings: PoolSettings) -> Result<Arc<dyn Pool>> {
        match self {
            Self::Simulated => Ok(Arc::new(simulated::Simulated {
                workers: settings.workers.unwrap_or(simulated::DEFAULT_WORKERS),
            })),
            Self::Files => Err(Error::setting(
                "transport",
                self,
                "use the steps of a study",
            )),
            #[cfg(feature = "mpi")]
            Self::Mpi => mpi::connect(settings),
            #[cfg(not(feature = "mpi"))]
            Self::Mpi => Err(without_mpi()),
        }
    }
}

/// Joins the MPI job. Call it first on every rank, before any data is opened.
///
/// Rank 0, the master, gets `false` at once. Every other rank serves as a worker until the master
/// is done, gets `true`, and should then exit.
pub fn serve_if_worker() -> Result<bool> {
    #[cfg(feature = "mpi")]
    return mpi::serve_if_worker();
    #[cfg(not(feature = "mpi"))]
    Err(without_mpi())
}

#[cfg(not(feature = "mpi"))]
fn without_mpi() -> Error {
    Error::Transport(
        "this build has no MPI: install an MPI library and libclang (on Debian: openmpi-bin, \
         libopenmpi-dev and libclang-dev), and build with `--features mpi`"
            .into(),
    )
}

/// Returns the bytes that these shares take on a link. A share that is nothing but a random mask
/// travels as the seed that it was drawn from, and residues are packed into 13 bits each.
pub(crate) fn bytes_on_link(shares: &Shares, rings: &[Ring]) -> u64 {
    let in_rings = shares
        .bundles()
        .flatten()
        .flat_map(|input| input.iter().zip(rings));
    let bytes = in_rings.map(|(share, ring)| {
        let entries = share.matrix.shape().0 * share.matrix.shape().1;
        match (share.seed, ring) {
            (Some(_), _) => size_of::<Seed>(),
            (None, Ring::Field(_)) => packed_length(entries),
            (None, _) => entries * ring.entry_bytes(),
        }
    });
    bytes.sum::<usize>() as u64
}

/// What has passed on the links to real workers.
pub(crate) struct Traffic {
    /// The bytes that the transport was given. Shares that were cancelled before they left don't
    /// count.
    pub bytes_sent: u64,
    /// The first reason that each worker gave for giving up a task.
    pub failures: BTreeMap<usize, String>,
}

/// A fixed number of workers, and the way to reach them.
pub(crate) trait Pool: Send + Sync {
    fn workers(&self) -> usize;

    /// Returns how many batches the master should keep in progress at once.
    fn concurrency(&self) -> usize;

    /// Returns whether the workers live in the master's process, so that their shares take up its
    /// memory and they compute on its device.
    fn is_in_process(&self) -> bool;

    /// Returns whether shares and results are encrypted on their way, or `None` if they never leave
    /// the process.
    fn is_encrypted(&self) -> Option<bool>;

    /// Returns the traffic since this was last called, or `None` if nothing leaves the process.
    fn take_traffic(&self) -> Option<Traffic> {
        None
    }

    /// Gives each worker its own shares, which are on the master's `device`.
    fn hand_out(
        &self,
        device: &Arc<dyn Kernels>,
        rings: &[Ring],
        shares: Shares,
    ) -> Result<Box<dyn HeldShares>>;
}

/// A handle to the shares of one batch. The workers keep them until it is dropped.
pub(crate) trait HeldShares: Send + Sync {
    /// Starts the workers on these shares. It may be called again for each round.
    fn start<'a>(&'a self, task: Task<'a>) -> Result<Box<dyn RunningTask + 'a>>;
}

/// What the workers are to do with the shares of one batch.
#[cfg_attr(
    not(feature = "mpi"),
    expect(dead_code, reason = "only real workers read all of it")
)]
pub(crate) struct Task<'a> {
    /// The worker that a simulated pool runs. Real workers are sent its program.
    pub worker: &'a Worker,
    /// The shares of an iterative solver's weights, on the master's device. They are the program's
    /// last input, and change from round to round.
    pub weights: Option<&'a Shares>,
    /// The seconds that the delay model drew for each subtask, for all batches of the round
    /// together. They are indexed as `[set * shares_per_set + share]`. A worker whose times are
    /// infinite gets no task.
    pub times: &'a [f64],
    /// This batch's fraction of the round's work.
    pub fraction: f64,
    /// Whether a set's remaining subtasks are cancelled once it has enough results.
    pub cancel: bool,
    /// The workers that are to return wrong results, so that the checks can be tried.
    pub corrupt: &'a [usize],
    /// The time at which the round began.
    pub began: Instant,
}

/// The notice that the result of one share is ready. [`RunningTask::results`] fetches it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Arrival {
    pub set: usize,
    pub share: usize,
    /// The seconds since the round began, on the pool's clock.
    pub time: f64,
}

/// A task in progress. Dropping it cancels whatever is left.
pub(crate) trait RunningTask {
    /// Waits for a result. Returns `None` when no more will come for the sets that `wanted` marks.
    ///
    /// Each share answers at most once. A result for a set that is not wanted may come too.
    fn next(&mut self, wanted: &[bool]) -> Result<Option<Arrival>>;

    /// Returns the results of these arrivals, on the master's device or on the host. Each can be
    /// fetched only once.
    ///
    /// Simulated workers compute them only now, and all together.
    fn results(&mut self, arrivals: &[Arrival]) -> Result<Vec<Results>>;

    /// Tells the pool that a set has all the results that it needs.
    fn complete(&mut self, set: usize);

    /// Returns the arrivals beyond those that were needed, once all sets are complete. If the task
    /// cancels nothing, this waits for the remaining workers.
    fn spares(&mut self) -> Result<Vec<Arrival>>;

    /// Returns every subtask so far, indexed as `[set * shares_per_set + share]`. Those that have
    /// answered are marked as used.
    fn timeline(&mut self) -> Vec<Subtask>;

    /// Returns the error that explains why a set got only `received` of its `threshold` results.
    fn shortfall(&self, set: usize, received: usize, threshold: usize) -> Error;
}
