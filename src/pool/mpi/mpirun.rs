//! Controls Open MPI's launcher, `mpirun`, with signals, for things that MPI has no call for:
//! resuming stopped processes (ranks), and making a job fail in recovery mode.
//!
//! This serves only jobs that `mpirun` started directly. `apcc launch` ends its jobs itself, with
//! any launcher, so under it no rank sends a signal.

use std::fs::File;
use std::io::ErrorKind;
use std::path::Path;

/// The programs of Open MPI 4 that start ranks: the launcher, and its daemon on other hosts.
const LAUNCHER_PROGRAMS: [&str; 2] = ["orterun", "orted"];

/// Returns whether `apcc launch` started this job, and so will end it.
pub(super) fn is_under_apcc_launch() -> bool {
    std::env::var_os("APCC_LAUNCHED").is_some()
}

/// Returns whether a bare `mpirun --enable-recovery` started this job, which then outlives its
/// ranks. In that mode `mpirun` ignores `MPI_Abort` and all exit statuses, and does not mind a rank
/// that exits without `MPI_Finalize`.
pub(super) fn is_in_recovery_mode() -> bool {
    !is_under_apcc_launch()
        && std::env::var("OMPI_MCA_orte_enable_recovery").is_ok_and(|value| is_true(&value))
}

/// Parses a boolean parameter as Open MPI does.
fn is_true(value: &str) -> bool {
    match value.trim().parse::<i64>() {
        Ok(number) => number != 0,
        Err(_) => ["true", "t", "enabled", "yes", "y"].contains(&value.trim()),
    }
}

/// Makes the launcher resume all stopped ranks, so that they can exit.
pub(super) fn resume_stopped_ranks() {
    signal_launcher(libc::SIGCONT);
}

/// Makes the launcher end all ranks, and exit with a failure.
pub(super) fn fail_job() {
    // At a second signal the launcher would quit at once, and not wait for its ranks.
    if is_first_to_fail() {
        signal_launcher(libc::SIGTERM);
    }
}

/// Returns whether no other rank has failed the job yet. The first one creates a marker file in the
/// launcher's session folder, which the launcher removes when it ends. A rank that can't make or
/// see that file, as on another host, takes itself for the first.
fn is_first_to_fail() -> bool {
    std::env::var_os("OMPI_MCA_orte_jobfam_session_dir").is_none_or(|folder| {
        let created = File::create_new(Path::new(&folder).join("apcc-failed"));
        !created.is_err_and(|error| error.kind() == ErrorKind::AlreadyExists)
    })
}

/// Signals the nearest ancestor process that is Open MPI's launcher or daemon. Wrapper scripts may
/// stand between it and this rank. This does nothing on a system without `/proc`.
fn signal_launcher(signal: libc::c_int) {
    let is_launcher = |pid: &u32| {
        let program = std::fs::read_link(format!("/proc/{pid}/exe")).unwrap_or_default();
        LAUNCHER_PROGRAMS.iter().any(|name| program.ends_with(name))
    };
    let parent = std::os::unix::process::parent_id();
    if let Some(launcher) = std::iter::successors(Some(parent), parent_of).find(is_launcher) {
        // SAFETY: the call takes no pointer.
        unsafe { libc::kill(launcher as libc::pid_t, signal) };
    }
}

fn parent_of(pid: &u32) -> Option<u32> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let parent = status.lines().find_map(|line| line.strip_prefix("PPid:"))?;
    parent.trim().parse().ok()
}
