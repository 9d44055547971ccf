//! What MPI has no call for, and Open MPI's launcher does on a signal.
//!
//! This serves jobs that `mpirun` started directly. `apcc launch` ends its jobs itself, on any
//! launcher, so under it no rank sends a signal.

use std::fs::File;
use std::io::ErrorKind;
use std::path::Path;

/// The programs of Open MPI 4 that start ranks: the launcher, and its daemon on other hosts.
const STARTERS: [&str; 2] = ["orterun", "orted"];

/// Whether `apcc launch` watches over this job.
pub(super) fn is_watched() -> bool {
    std::env::var_os("APCC_LAUNCHED").is_some()
}

/// Whether the job outlives its ranks, with nobody watching. Then `mpirun` ignores `MPI_Abort` and
/// all exit statuses, and does not mind a rank that leaves without `MPI_Finalize`.
pub(super) fn recovers() -> bool {
    !is_watched() && std::env::var("OMPI_MCA_orte_enable_recovery").is_ok_and(|on| is_true(&on))
}

/// Open MPI's reading of a truth value.
fn is_true(word: &str) -> bool {
    match word.trim().parse::<i64>() {
        Ok(number) => number != 0,
        Err(_) => ["true", "t", "enabled", "yes", "y"].contains(&word.trim()),
    }
}

/// Has the launcher continue all ranks that are stopped, so that they can leave.
pub(super) fn wake_ranks() {
    signal(libc::SIGCONT);
}

/// Has the launcher end all ranks, and exit with a failure.
pub(super) fn fail_job() {
    // At a second signal the launcher would quit at once, and not wait for its ranks.
    if is_first_to_fail() {
        signal(libc::SIGTERM);
    }
}

/// Leaves a mark in the launcher's own folder, which it removes when it ends.
fn is_first_to_fail() -> bool {
    std::env::var_os("OMPI_MCA_orte_jobfam_session_dir").is_none_or(|folder| {
        let marked = File::create_new(Path::new(&folder).join("apcc-failed"));
        !marked.is_err_and(|error| error.kind() == ErrorKind::AlreadyExists)
    })
}

/// Signals the process that started this rank, which wrapper scripts may stand between.
fn signal(signal: libc::c_int) {
    let is_starter = |id: &u32| {
        let program = std::fs::read_link(format!("/proc/{id}/exe")).unwrap_or_default();
        STARTERS.iter().any(|name| program.ends_with(name))
    };
    let parent = std::os::unix::process::parent_id();
    if let Some(starter) = std::iter::successors(Some(parent), parent_of).find(is_starter) {
        // SAFETY: the call takes no pointer.
        unsafe { libc::kill(starter as libc::pid_t, signal) };
    }
}

fn parent_of(id: &u32) -> Option<u32> {
    let status = std::fs::read_to_string(format!("/proc/{id}/status")).ok()?;
    let parent = status.lines().find_map(|line| line.strip_prefix("PPid:"))?;
    parent.trim().parse().ok()
}
