//! Flags, progress, tables and plots.

mod output;
mod planning;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Private, straggler-proof linear regression and matrix work by coded computing.
#[derive(Parser)]
#[command(name = "apcc", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Planning(planning::Command),
}

pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Planning(command) => command.run(),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
