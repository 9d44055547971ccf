//! The `apcc` command.

mod allocator;

#[global_allocator]
static ALLOCATOR: allocator::Reporting = allocator::Reporting;

fn main() -> std::process::ExitCode {
    // SAFETY: no other thread has started yet.
    unsafe { apcc::cli::main(std::env::args_os().collect()) }
}
