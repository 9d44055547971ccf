//! What carries shares to the workers and results back, behind one small trait.
//!
//! A round is played in batches: one piece of the inputs in some rings. The master hands out a
//! batch's shares, starts a task on them, and takes results until it has enough. Several batches may
//! be under way at once, each from a thread of its own. Every pool runs the same [`Worker`].

#[cfg(feature = "mpi")]
mod mpi;
mod simulated;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

#[cfg(feature = "mpi")]
pub use self::mpi::MpiOptions;
use crate::device::{Choice, Kernels, Ring};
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
    /// Dispatch queues on the master's own device, with virtual clocks.
    #[default]
    Simulated,
    /// The other ranks of an MPI job. Needs the `mpi` feature, and [`serve_if_worker`].
    Mpi,
    /// The parties of a study, who exchange sealed files. Only a report has this; no engine does.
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
    /// What real workers compute on.
    pub device: Choice,
    /// How long the master waits for a result that it needs.
    pub timeout: Duration,
    /// The factor by which real workers sleep for their drawn times, if they do.
    pub injected_delays: Option<f64>,
    pub encrypts: bool,
}

impl Transport {
    pub(crate) fn connect(self, settings: PoolSettings) -> Result<Arc<dyn Pool>> {
        match self {
            Self::Simulated => Ok(Arc::new(simulated::Simulated {
                workers: settings.workers.unwrap_or(10),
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

/// What these shares take on a link: a seed where there is one, and residues in 13 bits.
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
            (None, _) => entries * ring.width(),
        }
    });
    bytes.sum::<usize>() as u64
}

/// What has passed on the links to real workers.
pub(crate) struct Traffic {
    /// All that the transport was given. Shares that were cancelled before they left are not in it.
    pub bytes_sent: u64,
    /// For each worker that gave up a task, the first cause.
    pub failures: BTreeMap<usize, String>,
}

/// N workers.
pub(crate) trait Pool: Send + Sync {
    fn workers(&self) -> usize;

    /// The batches to keep under way at once.
    fn concurrency(&self) -> usize;

    /// Whether the workers' shares take up the master's memory.
    fn shares_memory(&self) -> bool;

    /// Whether shares and results are encrypted on their way, or `None` if they go nowhere.
    fn is_encrypted(&self) -> Option<bool>;

    /// The traffic since this was last called, or `None` if shares go nowhere.
    fn take_traffic(&self) -> Option<Traffic> {
        None
    }

    /// Gives each worker its own shares, which are on the master's `device`.
    fn hand_out(
        &self,
        device: &Arc<dyn Kernels>,
        rings: &[Ring],
        shares: Shares,
    ) -> Result<Box<dyn Held>>;
}

/// Shares that stay with the workers until this is dropped.
pub(crate) trait Held: Send + Sync {
    fn start<'a>(&'a self, task: Task<'a>) -> Result<Box<dyn Run + 'a>>;
}

/// What the workers are to do with the shares of one batch.
#[cfg_attr(
    not(feature = "mpi"),
    expect(dead_code, reason = "only real workers read all of it")
)]
pub(crate) struct Task<'a> {
    /// What simulated workers are. Others are sent its program.
    pub worker: &'a Worker,
    /// The shares of a last input that changes from round to round, on the master's device.
    pub weights: Option<&'a Shares>,
    /// The seconds that the delay model drew for each whole subtask of the round, at
    /// `set * shares + share`. A worker whose times are infinite gets no task.
    pub times: &'a [f64],
    /// The part of the round that this batch is.
    pub fraction: f64,
    /// Whether what is left of a complete set is dropped.
    pub cancel: bool,
    /// The workers that are to get their results wrong.
    pub corrupt: &'a [usize],
    /// When the round began.
    pub began: Instant,
}

/// That a worker has answered.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Arrival {
    pub set: usize,
    pub share: usize,
    /// Seconds since the round began, on the pool's clock.
    pub time: f64,
}

/// A task under way. Dropping it cancels whatever is left.
pub(crate) trait Run {
    /// Waits for a result, or gives `None` when no more will come for the `wanted` sets.
    ///
    /// Each share answers at most once. A result for a set that is not wanted may come too.
    fn next(&mut self, wanted: &[bool]) -> Result<Option<Arrival>>;

    /// The results of these arrivals, on the master's device or on the host. Each is given once.
    ///
    /// Simulated workers compute them only now, and all together.
    fn results(&mut self, arrivals: &[Arrival]) -> Result<Vec<Results>>;

    /// The set has all the results that it needs.
    fn complete(&mut self, set: usize);

    /// The results that there are anyway, once all sets are complete.
    fn spares(&mut self) -> Result<Vec<Arrival>>;

    /// Every subtask so far, at `set * shares + share`. Those that answered are marked as used.
    fn timeline(&mut self) -> Vec<Subtask>;

    /// Why a set stopped at `received` results.
    fn shortfall(&self, set: usize, received: usize, threshold: usize) -> Error;
}
