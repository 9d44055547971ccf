//! The workers, behind one small trait.
//!
//! A round is played in batches: one piece of the rows in one ring. The master hands out a batch's
//! shares, starts a task on them, and takes results until it has enough. Several batches may be
//! under way at once, each from a thread of its own.

#[cfg(feature = "mpi")]
mod mpi;
mod simulated;

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::device::{Device, Kernels, Ring, Tensor};
use crate::error::{Error, Result};
use crate::function::Program;
use crate::schedule::Subtask;

/// Where the workers are.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Transport {
    /// Dispatch queues on the master's own device, with virtual clocks.
    #[default]
    Simulated,
    /// The other ranks of an MPI job. Needs the `mpi` feature, and [`serve_if_worker`].
    Mpi,
}

/// What a pool is opened with.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PoolSettings {
    /// The number of workers, if the user gave it.
    pub workers: Option<usize>,
    /// What real workers compute on.
    pub device: Device,
    /// How long the master waits for a result that it needs.
    pub timeout: Duration,
    /// The factor by which real workers sleep for their drawn times, if they do.
    pub injected_delays: Option<f64>,
}

impl Transport {
    pub(crate) fn connect(self, settings: PoolSettings) -> Result<Arc<dyn Pool>> {
        match self {
            Self::Simulated => Ok(Arc::new(simulated::Simulated {
                workers: settings.workers.unwrap_or(10),
            })),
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

/// One matrix for each share of each set. Share `slot * workers + worker` is that worker's.
pub(crate) type Shares = Vec<Vec<Tensor>>;

/// N workers.
pub(crate) trait Pool: Send + Sync {
    fn workers(&self) -> usize;

    /// The batches to keep under way at once.
    fn concurrency(&self) -> usize;

    /// Whether the workers' shares take up the master's memory.
    fn shares_memory(&self) -> bool;

    /// Gives each worker its own shares, which are on the master's `device`.
    fn hand_out(
        &self,
        device: &Arc<dyn Kernels>,
        ring: Ring,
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
    pub program: &'a Program,
    /// The program's second input, on the master's device.
    pub operands: Option<Shares>,
    /// The seconds that the delay model drew for each whole subtask of the round, at
    /// `set * shares + share`. A dead worker's are infinite.
    pub times: &'a [f64],
    /// The part of the round that this batch is.
    pub fraction: f64,
    /// Whether what is left of a complete set is dropped.
    pub cancel: bool,
    /// When the round began.
    pub began: Instant,
}

/// A worker's answer.
pub(crate) struct Arrival {
    pub set: usize,
    pub share: usize,
    /// Seconds since the round began, on the pool's clock.
    pub time: f64,
    /// One for each output of the program, on the master's device or on the host.
    pub results: Vec<Tensor>,
}

/// A task under way. Dropping it cancels whatever is left.
pub(crate) trait Run {
    /// Waits for a result, or gives `None` when no more will come for the `wanted` sets.
    ///
    /// Each share answers at most once. A result for a set that is not wanted may come too.
    fn next(&mut self, wanted: &[bool]) -> Result<Option<Arrival>>;

    /// The set has all the results that it needs.
    fn complete(&mut self, set: usize);

    /// The results that there are anyway, once all sets are complete.
    fn spares(&mut self) -> Result<Vec<Arrival>>;

    /// Every subtask so far, at `set * shares + share`. Those that answered are marked as used.
    fn timeline(&mut self) -> Vec<Subtask>;

    /// Why a set stopped at `received` results.
    fn shortfall(&self, set: usize, received: usize, threshold: usize) -> Error;
}
