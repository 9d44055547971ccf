//! A pool whose workers are the other processes (ranks) of an MPI job.
//!
//! Rank 0 is the master, and worker `n` is rank `n + 1`. The master sends each worker its shares,
//! the masked and encoded blocks of the data, and then a task to run on them. Any worker may be
//! slow or dead, so sending never blocks, and work that is no longer needed can be cancelled.
//!
//! - On the master, `ranks` and `pool` hand out shares, `batch` tracks them, and `run` follows one
//!   task. `master` holds the connections to all workers, and `spill` puts shares that have to wait
//!   on disk.
//! - On a worker, `worker` receives messages into `worker_state`, and `compute` runs the queued
//!   work on a `cancellable` device.
//! - Both ends put a `message`, with any `matrices`, into a `channel`. That cuts it into frames, as
//!   fast as `flow_control` allows. The frames cross a `link`: `encryption` on top of `world`, the
//!   only module that calls MPI.
//! - `options`, `lifecycle` and `mpirun` deal with joining the job and ending it.

mod batch;
mod cancellable;
mod channel;
mod compute;
mod encryption;
mod flow_control;
mod lifecycle;
mod link;
mod master;
mod matrices;
mod message;
mod mpirun;
mod options;
mod pool;
mod ranks;
mod run;
mod spill;
#[cfg(test)]
mod tests;
mod worker;
mod worker_state;
mod world;

use std::sync::Arc;

use self::lifecycle::{Role, role, wait_until_served};
pub use self::options::MpiOptions;
use super::{Pool, PoolSettings};
use crate::error::{Error, Result};

/// Returns the pool for a new engine, joining the MPI job first if necessary. Fails on a worker.
pub(super) fn connect(settings: PoolSettings) -> Result<Arc<dyn Pool>> {
    #[cfg(test)]
    if let Some(master) = tests::TEST_MASTER.take() {
        return Ok(Arc::new(ranks::WorkerRanks::new(master, settings)?));
    }
    match role()? {
        Role::Master(master) => Ok(Arc::new(ranks::WorkerRanks::new(master.clone(), settings)?)),
        Role::Worker { .. } => Err(Error::Transport(
            "only rank 0 can build an engine: call `serve_if_worker` first, and exit if it returns \
             true"
                .into(),
        )),
    }
}

/// Returns `false` at once on the master. On a worker, returns `true` when the job is over.
pub(super) fn serve_if_worker() -> Result<bool> {
    match role()? {
        Role::Master(_) => Ok(false),
        Role::Worker { .. } => wait_until_served().map(|()| true),
    }
}
