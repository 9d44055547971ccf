//! Ctrl-C, which must leave no unfinished file behind.

use crate::io::atomic;

/// What shells report for a process that SIGINT ended.
const INTERRUPTED: i32 = 130;

/// Takes over the signals once there is something to clean up. An MPI worker never has.
pub fn watch() {
    atomic::before_first_scratch(|| {
        // Without a handler, an interruption leaves a hidden folder but still no partial result.
        let _ = ctrlc::set_handler(|| atomic::abandon(|| std::process::exit(INTERRUPTED)));
    });
}
