//! `apcc launch` runs a command as an MPI job whose outcome does not depend on the launcher.
//!
//! A launcher is a program such as `mpirun` or `srun`, which starts the job's processes, the ranks.
//! Rank 0 is the master, which reads the data and runs the user's command, and all other ranks are
//! workers. Launchers react differently when a rank dies, and one that is told to keep the job
//! alive drops the ranks' exit statuses and may never end. But every launcher passes standard input
//! to rank 0 alone, and brings back every rank's output. So this module relies on nothing else:
//!
//! ```text
//! apcc launch ── the user's command ──▶ launcher ──▶ apcc rank (0) ──▶ apcc fit …
//!      ▲                                    │    └─▶ apcc rank (1 to N), the workers
//!      └── heartbeats, output and status ───┘
//! ```
//!
//! - `job` parses the command line, and `launchers` knows the flags that each launcher needs.
//! - `rank` is what runs on every host, and `messages` defines what it sends and receives.
//! - `monitor` follows the job until it has an outcome.
//! - `child_processes` then ends whatever is still running.

#[cfg(feature = "mpi")]
mod child_processes;
#[cfg(feature = "mpi")]
mod job;
#[cfg(feature = "mpi")]
mod launchers;
#[cfg(feature = "mpi")]
mod messages;
#[cfg(feature = "mpi")]
mod monitor;
#[cfg(feature = "mpi")]
mod rank;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clap::Args;

use super::output;

/// The flags of `apcc launch`.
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
    /// Authenticate the ranks with the keys in this folder on each host: master, w0, w1, …
    #[arg(long, value_name = "DIR")]
    keys: Option<PathBuf>,
    /// The launcher's flags, then --, then the command to run, which only the master is sent
    #[arg(
        value_name = "WORDS",
        allow_hyphen_values = true,
        trailing_var_arg = true
    )]
    arguments: Vec<OsString>,
}

/// The flags of the hidden command `apcc rank`, which `apcc launch` passes to every rank.
#[derive(Debug, Args)]
pub struct RankFlags {
    /// The job's time-out, in milliseconds
    #[arg(long = "patience", value_name = "PATIENCE")]
    timeout_ms: u64,
    /// The folder of keys that was given to `apcc launch`
    #[arg(long)]
    keys: Option<PathBuf>,
}

/// Runs `apcc launch`, and returns the job's exit code.
///
/// `parser` describes the whole `apcc` command line, and is used to check the command after `--`.
pub fn run(flags: &Flags, parser: clap::Command) -> ExitCode {
    #[cfg(feature = "mpi")]
    let outcome = job::MpiJob::parse(
        flags.via.as_deref(),
        flags.keys.as_deref(),
        &flags.arguments,
        parser,
    )
    .and_then(monitor::run);
    #[cfg(not(feature = "mpi"))]
    let outcome = without_mpi((&flags.via, &flags.keys, &flags.arguments, parser));
    outcome.unwrap_or_else(|error| output::conclude(Err(error)))
}

/// Runs `apcc rank`, which is one process of the job.
pub fn run_rank(flags: &RankFlags) -> ExitCode {
    #[cfg(feature = "mpi")]
    let outcome = rank::run(
        Duration::from_millis(flags.timeout_ms),
        flags.keys.as_deref(),
    );
    #[cfg(not(feature = "mpi"))]
    let outcome = without_mpi((flags.timeout_ms, &flags.keys));
    outcome.unwrap_or_else(|error| output::conclude(Err(error)))
}

/// Joins this process to its MPI job, whether `apcc launch` or a bare `mpirun` started it.
///
/// `timeout` and `keys` are the values of the command's `--timeout` and `--keys`.
pub fn join(timeout: Duration, keys: Option<&Path>) -> Result<()> {
    #[cfg(feature = "mpi")]
    return rank::join(timeout, keys).map(drop);
    #[cfg(not(feature = "mpi"))]
    without_mpi((timeout, keys)).map(drop)
}

/// Fails with the library's own message on how to build with MPI. The argument only keeps the
/// callers' variables from being reported as unused.
#[cfg(not(feature = "mpi"))]
fn without_mpi<Unused>(_: Unused) -> Result<ExitCode> {
    crate::serve_if_worker()?;
    Ok(ExitCode::FAILURE)
}
