//! `apcc launch`: an MPI job whose outcome does not depend on its launcher.
//!
//! Launchers differ in what they make of a rank's death, and one that lets a job outlive its ranks
//! drops their statuses and may never end. All of them do pass standard input to rank 0 alone, and
//! bring every rank's output back. So that is all that is asked of them:
//!
//! ```text
//! apcc launch ── the job's words ──▶ launcher ──▶ apcc rank (0) ──▶ apcc fit …
//!      ▲                                 │    └─▶ apcc rank (1 to N), the workers
//!      └── pulses, output and status ────┘
//! ```
//!
//! `job` reads the command line, `launchers` knows each launcher's flags, and `lines` is what
//! travels. `watch` follows the job until it has an outcome, and `family` then ends what is left.

#[cfg(feature = "mpi")]
mod family;
#[cfg(feature = "mpi")]
mod job;
#[cfg(feature = "mpi")]
mod launchers;
#[cfg(feature = "mpi")]
mod lines;
#[cfg(feature = "mpi")]
mod rank;
#[cfg(feature = "mpi")]
mod watch;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clap::Args;

use super::output;

#[derive(Debug, Args)]
#[command(
    override_usage = "apcc launch [OPTIONS] [LAUNCHER'S FLAGS]... -- <COMMAND> [ITS FLAGS]..."
)]
#[command(after_help = "Examples:
  apcc launch -n 11 --oversubscribe -- fit homes.csv --target price
  apcc launch --hostfile hosts -- fit data.npy --tolerate 2
  apcc launch --via srun --mpi=pmix -- eval blocks.npy --function gram --output grams.npy")]
pub struct Flags {
    /// The launcher [default: the mpirun or mpiexec that belongs to this build's MPI library]
    #[arg(long, value_name = "PROGRAM")]
    via: Option<PathBuf>,
    /// Talk only to the holders of the keys in this folder, on each host: master, w0, w1, …
    #[arg(long, value_name = "DIR")]
    keys: Option<PathBuf>,
    /// The launcher's flags; then --, and the command that only the master gets
    #[arg(
        value_name = "WORDS",
        allow_hyphen_values = true,
        trailing_var_arg = true
    )]
    words: Vec<OsString>,
}

#[derive(Debug, Args)]
pub struct RankFlags {
    /// The job's time-out, in milliseconds
    #[arg(long)]
    patience: u64,
    #[arg(long)]
    keys: Option<PathBuf>,
}

/// Runs a job. `apcc` is the whole command line's grammar.
pub fn run(flags: &Flags, apcc: clap::Command) -> ExitCode {
    #[cfg(feature = "mpi")]
    let outcome = job::MpiJob::read(
        flags.via.as_deref(),
        flags.keys.as_deref(),
        &flags.words,
        apcc,
    )
    .and_then(watch::run);
    #[cfg(not(feature = "mpi"))]
    let outcome = without_mpi((&flags.via, &flags.keys, &flags.words, apcc));
    outcome.unwrap_or_else(|error| output::conclude(Err(error)))
}

pub fn run_rank(flags: &RankFlags) -> ExitCode {
    #[cfg(feature = "mpi")]
    let outcome = rank::run(Duration::from_millis(flags.patience), flags.keys.as_deref());
    #[cfg(not(feature = "mpi"))]
    let outcome = without_mpi((flags.patience, &flags.keys));
    outcome.unwrap_or_else(|error| output::conclude(Err(error)))
}

/// Joins the MPI job of a command with this `--timeout` and these `--keys`, however it was started.
pub fn join(timeout: Duration, keys: Option<&Path>) -> Result<()> {
    #[cfg(feature = "mpi")]
    return rank::join(timeout, keys).map(drop);
    #[cfg(not(feature = "mpi"))]
    without_mpi((timeout, keys)).map(drop)
}

/// Has the library say how to get MPI.
#[cfg(not(feature = "mpi"))]
fn without_mpi<Unused>(_: Unused) -> Result<ExitCode> {
    apcc::serve_if_worker()?;
    Ok(ExitCode::FAILURE)
}
