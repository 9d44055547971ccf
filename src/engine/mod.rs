//! The engine, which runs a job on a pool of workers from a single process, the *master*.
//!
//! The master encodes the inputs into *shares*, which random masks make useless to the workers who
//! compute on them, and decodes and checks their results. Every job takes the same path:
//!
//! 1. `eval`, `matmul`, `shared` or `coded_table` describes the job.
//! 2. `setup` lays it out, opens a device and checks the memory.
//! 3. A `session` runs rounds until all of the result has passed its check. One is usually enough.
//! 4. A `round` streams the inputs through `encoding` and the pool, in batches.
//! 5. Each batch goes through the event loop in `collect`, which waits for results and decodes them.
//! 6. `output` puts the result together in the user's units.

mod approximation;
mod audit;
mod builder;
mod coded_table;
mod collect;
mod encoding;
mod eval;
#[cfg(test)]
mod faults;
mod masking;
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
mod statistics;
mod weights;

pub use audit::Share;
pub use builder::EngineBuilder;
pub(crate) use coded_table::CodedTable;
pub use master::Engine;
pub use report::{Checked, Privacy, Report, Warning};
pub use shared::Shared;
