//! One process as owner and receiver, wired to a pool of workers.
//!
//! The fronts (`eval`, `matmul`, `summed`) each describe their job, and all take the same path. A
//! `session` lays the job out and plays `round`s until every tile has passed its check. A round
//! streams the pieces through the owners and the pool, and each batch goes through the one event
//! loop in `collect`.

mod approximation;
mod audit;
mod builder;
mod collect;
mod eval;
#[cfg(test)]
mod faults;
mod master;
mod matmul;
mod output;
mod placement;
mod report;
mod resources;
#[cfg(test)]
mod roles;
mod round;
mod sample;
mod session;
mod settings;
mod setup;
mod shared;
mod summed;
mod tally;

pub use audit::Share;
pub use builder::EngineBuilder;
pub use master::Engine;
pub use report::{Checked, Privacy, Report, Warning};
pub use shared::Shared;
pub(crate) use summed::Summed;
