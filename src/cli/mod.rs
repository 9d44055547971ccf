//! The `apcc` command, for a program that embeds it, as the binary and the Python package do.
//!
//! [`main`] parses the arguments, runs the subcommand and prints its result. Each subcommand has a
//! private module here, which holds its flags and its text, and leaves the work to the library.

mod array_output;
mod bench;
mod devices;
mod engine_flags;
mod eval;
mod fit;
pub(crate) mod flag_names;
mod interrupt;
mod launch;
mod matmul;
mod output;
mod planning;
mod predict;
mod runner;
mod share_dump;
mod study;
mod table_flags;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

/// Private, straggler-proof linear regression and matrix work by coded computing.
#[derive(Parser)]
#[command(name = "apcc", version, max_term_width = 100)]
#[command(after_help = "Examples:
  apcc fit homes.csv --target price --output model.json
  apcc predict model.json new.csv
  apcc matmul A.npy B.npy --output C.npy
  apcc eval blocks.npy --function gram --output grams.npy
  apcc plan --workers 100 --colluders 10 --degree 2")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "a run makes only one")]
enum Command {
    /// Fit a linear regression on workers that see only shares of the table
    Fit(fit::Flags),
    /// Apply a saved model to a table
    Predict(predict::Flags),
    /// Fit one regression on the data of several owners, who show it to nobody
    Study(study::Flags),
    /// Multiply two matrices, both private
    Matmul(matmul::Flags),
    /// Compute a function of a matrix, or of each block of an array
    Eval(eval::Flags),
    /// Run fit, eval or matmul on the ranks of an MPI job, and make sure that the job ends
    Launch(launch::Flags),
    /// What `launch` starts on every rank
    #[command(hide = true)]
    Rank(launch::RankFlags),
    #[command(flatten)]
    Planning(planning::Command),
    /// List the adapters and the CPU path, their limits, and which one auto takes
    Devices(devices::Flags),
    /// Time each device of this machine on the same work, and check its answers
    Bench(bench::Flags),
    /// Print a script that completes commands and flags in a shell
    #[command(after_help = "Examples:
  apcc completions bash > ~/.local/share/bash-completion/completions/apcc
  apcc completions fish > ~/.config/fish/completions/apcc.fish")]
    Completions { shell: Shell },
}

/// Runs the command with these arguments, of which the first is the program's name.
///
/// It is meant to be all that the process does. It may end the process, handle its signals, and
/// make the library's messages name flags from then on.
///
/// # Safety
///
/// It changes the environment, so the process must have no other thread.
pub unsafe fn main(arguments: Vec<std::ffi::OsString>) -> ExitCode {
    // On a server without this variable, Mesa's search for a display prints false errors.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: the caller has started no other thread.
        unsafe { std::env::set_var("XDG_RUNTIME_DIR", "/nonexistent") };
    }
    flag_names::use_in_messages();
    interrupt::clean_up_on_signal();
    let outcome = match Cli::parse_from(arguments).command {
        Command::Fit(flags) => return runner::run(&flags),
        Command::Matmul(flags) => return runner::run(&flags),
        Command::Eval(flags) => return runner::run(&flags),
        Command::Launch(flags) => return launch::run(&flags, Cli::command()),
        Command::Rank(flags) => return launch::run_rank(&flags),
        Command::Predict(flags) => predict::run(&flags),
        Command::Study(flags) => study::run(&flags),
        Command::Planning(command) => command.run(),
        Command::Devices(flags) => devices::run(&flags),
        Command::Bench(flags) => bench::run(&flags),
        Command::Completions { shell } => print_completions(shell),
    };
    output::conclude(outcome)
}

/// Removes the files that the command has not finished, and ends the process with exit code 1.
///
/// This is for a failure that can't be returned as an error, such as one inside an allocator.
pub fn exit_without_unfinished_files() {
    crate::io::atomic::remove_scratch_folders_then(|| std::process::exit(1));
}

fn print_completions(shell: Shell) -> Result<()> {
    // The generator panics if a write fails, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "apcc", &mut script);
    output::stream(|out| out.write_all(&script))
}
