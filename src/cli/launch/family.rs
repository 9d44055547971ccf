//! Processes that must not outlive the job. All but plain signals needs Linux.

use std::io;
use std::os::unix::process::{CommandExt, parent_id};
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

/// How long a launcher gets to end its ranks. Open MPI leaves a second between each two of its three
/// signals. One that waits for a lost host would never end.
const ENDING: Duration = Duration::from_secs(3);
/// How long killed processes get to vanish.
const SWEEPING: Duration = Duration::from_secs(1);
const GLANCE: Duration = Duration::from_millis(10);

/// Starts a process that gets SIGTERM if this thread ends first, even by SIGKILL.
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

/// A running launcher. Dropping it ends it, and all that it started on this host.
pub struct Launcher {
    process: Child,
    /// Children from before, such as the `tee` of a shell's `>(tee log)`.
    strangers: Vec<u32>,
}

pub struct Streams {
    pub input: ChildStdin,
    pub out: ChildStdout,
    pub err: ChildStderr,
}

impl Launcher {
    pub fn start(command: &mut Command) -> io::Result<(Self, Streams)> {
        // Ranks whose launcher has died become this process's children, and so can be found.
        #[cfg(target_os = "linux")]
        // SAFETY: the call takes no pointer.
        unsafe {
            libc::prctl(libc::PR_SET_CHILD_SUBREAPER, 1);
        }
        let strangers = children();
        // In a group of its own, it does not get Ctrl-C twice, at which it would abandon its ranks.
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
        let launcher = Self { process, strangers };
        match streams {
            (Some(input), Some(out), Some(err)) => Ok((launcher, Streams { input, out, err })),
            _ => Err(io::ErrorKind::BrokenPipe.into()),
        }
    }

    /// Its status, if it ends within this time.
    pub fn wait(&mut self, limit: Duration) -> Option<ExitStatus> {
        let began = Instant::now();
        loop {
            let status = self.process.try_wait().ok().flatten();
            if status.is_some() || began.elapsed() >= limit {
                return status;
            }
            std::thread::sleep(GLANCE);
        }
    }
}

impl Drop for Launcher {
    fn drop(&mut self) {
        if self.wait(Duration::ZERO).is_none() {
            signal(self.process.id(), libc::SIGTERM);
            if self.wait(ENDING).is_none() {
                // Its daemons on other hosts then lose their connection, and end their ranks.
                let _ = self.process.kill();
                self.wait(SWEEPING);
            }
        }
        // Each generation that is killed leaves the next to this process.
        let began = Instant::now();
        while began.elapsed() < SWEEPING {
            let mut orphans = children();
            orphans.retain(|id| !self.strangers.contains(id));
            if orphans.is_empty() {
                return;
            }
            for id in orphans {
                signal(id, libc::SIGKILL);
                // SAFETY: the status may be null.
                unsafe { libc::waitpid(id as libc::pid_t, std::ptr::null_mut(), libc::WNOHANG) };
            }
            std::thread::sleep(GLANCE);
        }
    }
}

/// Ends Open MPI's daemon on this host, if that started this rank. On a host that is cut off, it
/// would wait for its launcher for a quarter of an hour.
pub fn dismiss_daemon() {
    let program = std::fs::read_link(format!("/proc/{}/exe", parent_id())).unwrap_or_default();
    if program.ends_with("orted") || program.ends_with("prted") {
        signal(parent_id(), libc::SIGTERM);
    }
}

fn signal(id: u32, signal: libc::c_int) {
    // SAFETY: the call takes no pointer.
    unsafe { libc::kill(id as libc::pid_t, signal) };
}

fn children() -> Vec<u32> {
    let child = |entry: std::fs::DirEntry| {
        let id = entry.file_name().to_str()?.parse().ok()?;
        // The parent is the second field after the name, which is in brackets and may hold any.
        let stat = std::fs::read_to_string(entry.path().join("stat")).ok()?;
        let parent = stat.rsplit_once(')')?.1.split_whitespace().nth(1)?;
        (parent.parse() == Ok(std::process::id())).then_some(id)
    };
    let processes = std::fs::read_dir("/proc").into_iter().flatten();
    processes.flatten().filter_map(child).collect()
}
