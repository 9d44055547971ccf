//! What MPI has no call for, and Open MPI's launcher does on a signal.

use std::fs::File;
use std::io::ErrorKind;
use std::path::Path;

/// Whether the job outlives its ranks. Then `mpirun` ignores `MPI_Abort` and all exit statuses,
/// and does not mind a rank that leaves without `MPI_Finalize`.
pub(super) fn recovers() -> bool {
    std::env::var("OMPI_MCA_orte_enable_recovery").is_ok_and(|on| on == "1" || on == "true")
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

/// Signals the parent process, but only if that is Open MPI's launcher or its daemon.
fn signal(signal: libc::c_int) {
    let parent = std::os::unix::process::parent_id();
    let program = std::fs::read_link(format!("/proc/{parent}/exe")).unwrap_or_default();
    if ["orterun", "orted"]
        .iter()
        .any(|name| program.ends_with(name))
    {
        // SAFETY: the call takes no pointer.
        unsafe { libc::kill(parent as libc::pid_t, signal) };
    }
}
