//! The `apcc` command.

mod cli;
mod io;

fn main() -> std::process::ExitCode {
    cli::main()
}
