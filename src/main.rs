//! The `apcc` binary. The command itself is in the library, so that the Python package has it too.

mod allocator;

#[global_allocator]
static ALLOCATOR: allocator::ExitOnFailure = allocator::ExitOnFailure;

fn main() -> std::process::ExitCode {
    // SAFETY: no other thread has started yet.
    unsafe { apcc::cli::main(std::env::args_os().collect()) }
}
