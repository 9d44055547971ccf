//! Workers on the other ranks of an MPI job.
//!
//! The master is `pool` and `run` on a `hub`, and a worker is `worker` and `compute`. Both ends
//! put a `message` into a `channel`, whose frames cross a `link` at the `pace` that it allows, and
//! are sealed on the way by `secure`. Only `world` calls MPI, and only `process` and `launcher` know
//! how a job begins and ends.

mod batch;
mod channel;
mod chunks;
mod compute;
mod desk;
mod hub;
mod launcher;
mod link;
mod matrices;
mod message;
mod options;
mod pace;
mod pool;
mod process;
mod ranks;
mod run;
mod secure;
mod spill;
#[cfg(test)]
mod tests;
mod worker;
mod world;

use std::sync::Arc;

pub use self::options::MpiOptions;
use self::process::{Role, role, wait_until_served};
use super::{Pool, PoolSettings};
use crate::error::{Error, Result};

pub(super) fn connect(settings: PoolSettings) -> Result<Arc<dyn Pool>> {
    #[cfg(test)]
    if let Some(hub) = tests::HUB.take() {
        return Ok(Arc::new(ranks::Ranks::new(hub, settings)?));
    }
    match role()? {
        Role::Master(hub) => Ok(Arc::new(ranks::Ranks::new(hub.clone(), settings)?)),
        Role::Worker { .. } => Err(Error::Transport(
            "only rank 0 can build an engine: call `serve_if_worker` first, and exit if it gives \
             true"
                .into(),
        )),
    }
}

pub(super) fn serve_if_worker() -> Result<bool> {
    match role()? {
        Role::Master(_) => Ok(false),
        Role::Worker { .. } => wait_until_served().map(|()| true),
    }
}
