//! The `apcc` command.

fn main() -> std::process::ExitCode {
    // SAFETY: no other thread has started yet.
    unsafe { apcc::cli::main(std::env::args_os().collect()) }
}
