//! What MPI has no call for, and Open MPI's launcher does on a signal.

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
    signal(libc::SIGTERM);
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
