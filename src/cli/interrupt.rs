//! Handles Ctrl-C and termination signals, so that they leave no unfinished file behind.
//!
//! Output is written in a hidden scratch folder and moved into place when it is complete. A signal
//! must remove that folder.

use crate::io::atomic;

/// The exit code that shells report for a process that SIGINT ended.
const INTERRUPTED_EXIT_CODE: i32 = 130;

/// Arranges for a signal handler to be installed just before the first scratch folder is made.
///
/// A process that writes no file, such as an MPI worker, keeps the default handling of signals.
pub fn clean_up_on_signal() {
    atomic::before_first_scratch(|| {
        // Without a handler, an interruption leaves a hidden folder but still no partial result.
        let _ = ctrlc::set_handler(|| {
            atomic::remove_scratch_folders_then(|| std::process::exit(INTERRUPTED_EXIT_CODE))
        });
    });
}
