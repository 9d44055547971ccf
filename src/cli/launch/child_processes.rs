//! Starts child processes, and ends those on this host when the MPI job is over.
//!
//! The main child is the launcher, such as `mpirun`, which in turn starts the job's processes, the
//! ranks. Finding orphaned ranks and tying a child's life to its parent's work only on Linux. On
//! other systems the launcher is only sent signals.

use std::io;
use std::os::unix::process::{CommandExt, parent_id};
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

/// How long a launcher gets to end its ranks after SIGTERM. Open MPI sends them three signals, a
/// second apart. The limit is needed because a launcher that waits for a lost host never ends.
const TERMINATE_TIMEOUT: Duration = Duration::from_secs(3);
/// How long to wait for processes to disappear after SIGKILL. That is normally immediate, but one
/// that is stuck in the kernel must not hold up the exit.
const KILL_TIMEOUT: Duration = Duration::from_secs(1);
/// How often a wait checks whether a process has ended. It is too short for a user to notice.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Starts a process. On Linux it receives SIGTERM when the calling thread ends, even by SIGKILL.
pub fn start_child(command: &mut Command) -> io::Result<Child> {
    #[cfg(target_os = "linux")]
    // SAFETY: the closure makes one system call, which takes no pointer.
    unsafe {
        command.pre_exec(|| {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGTERM);
            Ok(())
        });
    }
    command.spawn()
}

/// A running launcher. Dropping it ends the launcher and every process that it started on this
/// host.
pub struct Launcher {
    process: Child,
    /// The children that this process had before the launcher, such as the `tee` of a shell's
    /// `>(tee log)`. They are not part of the job, and must not be killed.
    unrelated_children: Vec<u32>,
}

/// The pipes to and from a launcher.
pub struct Streams {
    pub stdin: ChildStdin,
    pub stdout: ChildStdout,
    pub stderr: ChildStderr,
}

impl Launcher {
    /// Starts the launcher, with pipes for its three standard streams.
    pub fn start(command: &mut Command) -> io::Result<(Self, Streams)> {
        // Ranks whose launcher has died become this process's children, and so can be found.
        #[cfg(target_os = "linux")]
        // SAFETY: the call takes no pointer.
        unsafe {
            libc::prctl(libc::PR_SET_CHILD_SUBREAPER, 1);
        }
        let unrelated_children = child_pids();
        // In a process group of its own, the launcher does not get the terminal's Ctrl-C on top of
        // our SIGTERM. A second signal would make it quit without ending its ranks.
        command.process_group(0);
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut process = start_child(command)?;
        let streams = (
            process.stdin.take(),
            process.stdout.take(),
            process.stderr.take(),
        );
        let launcher = Self {
            process,
            unrelated_children,
        };
        match streams {
            (Some(stdin), Some(stdout), Some(stderr)) => Ok((
                launcher,
                Streams {
                    stdin,
                    stdout,
                    stderr,
                },
            )),
            _ => Err(io::ErrorKind::BrokenPipe.into()),
        }
    }

    /// Returns the launcher's exit status, or `None` if it is still running after `timeout`.
    pub fn wait(&mut self, timeout: Duration) -> Option<ExitStatus> {
        let started = Instant::now();
        loop {
            let status = self.process.try_wait().ok().flatten();
            if status.is_some() || started.elapsed() >= timeout {
                return status;
            }
            std::thread::sleep(POLL_INTERVAL);
        }
    }
}

impl Drop for Launcher {
    fn drop(&mut self) {
        if self.wait(Duration::ZERO).is_none() {
            signal(self.process.id(), libc::SIGTERM);
            if self.wait(TERMINATE_TIMEOUT).is_none() {
                // Its daemons on other hosts then lose their connection, and end their ranks.
                let _ = self.process.kill();
                self.wait(KILL_TIMEOUT);
            }
        }
        // Killing an orphan makes its own children orphans of this process, so repeat until none is
        // left.
        let started = Instant::now();
        while started.elapsed() < KILL_TIMEOUT {
            let mut orphans = child_pids();
            orphans.retain(|pid| !self.unrelated_children.contains(pid));
            if orphans.is_empty() {
                return;
            }
            for pid in orphans {
                signal(pid, libc::SIGKILL);
                // SAFETY: `waitpid` accepts a null pointer for the status.
                unsafe { libc::waitpid(pid as libc::pid_t, std::ptr::null_mut(), libc::WNOHANG) };
            }
            std::thread::sleep(POLL_INTERVAL);
        }
    }
}

/// Ends Open MPI's daemon on this host, if it is this rank's parent. On a host that is cut off from
/// the network, the daemon would otherwise wait for its launcher for a quarter of an hour.
pub fn stop_local_daemon() {
    let program = std::fs::read_link(format!("/proc/{}/exe", parent_id())).unwrap_or_default();
    if program.ends_with("orted") || program.ends_with("prted") {
        signal(parent_id(), libc::SIGTERM);
    }
}

fn signal(pid: u32, signal: libc::c_int) {
    // SAFETY: the call takes no pointer.
    unsafe { libc::kill(pid as libc::pid_t, signal) };
}

/// Returns the ids of this process's children, or none on a system without `/proc`.
fn child_pids() -> Vec<u32> {
    let pid_if_child = |entry: std::fs::DirEntry| {
        let pid = entry.file_name().to_str()?.parse().ok()?;
        // The parent's id is the second field after the program's name. The name is in parentheses
        // and may itself contain some, so look for the last one.
        let stat = std::fs::read_to_string(entry.path().join("stat")).ok()?;
        let parent = stat.rsplit_once(')')?.1.split_whitespace().nth(1)?;
        (parent.parse() == Ok(std::process::id())).then_some(pid)
    };
    let processes = std::fs::read_dir("/proc").into_iter().flatten();
    processes.flatten().filter_map(pid_if_child).collect()
}
