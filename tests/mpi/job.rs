//! Starts a job, finds its ranks, and sees to it that it ends.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tempfile::TempDir;

pub const SHARED_MEMORY: &str = "--mca btl self,vader";
pub const LOOPBACK: &str = "--mca btl self,tcp --mca btl_tcp_if_include lo";
const ONE_MACHINE: &str =
    "--allow-run-as-root --oversubscribe --bind-to none --mca pml ob1 --mca oob_tcp_if_include lo";
const LIMIT: Duration = Duration::from_secs(180);

/// Jobs take turns, since one alone has more ranks than most machines have cores.
static TURN: Mutex<()> = Mutex::new(());

pub struct Job {
    launcher: Child,
    /// The job's output and MPI's own files. Its name marks the job's processes.
    folder: TempDir,
    began: Instant,
    _turn: MutexGuard<'static, ()>,
}

pub struct Ended {
    pub is_success: bool,
    pub out: String,
    pub err: String,
}

impl Job {
    /// Has `mpirun` with these `options` start a command.
    pub fn start(options: &str, command: &Command) -> Self {
        let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
        let folder = tempfile::tempdir().unwrap();
        let file = |name| File::create(folder.path().join(name)).unwrap();
        let launcher = Command::new("mpirun")
            .args(ONE_MACHINE.split(' ').chain(options.split_whitespace()))
            .arg(command.get_program())
            .args(command.get_args())
            .env("TMPDIR", folder.path())
            .env("OMPI_MCA_btl_vader_backing_directory", folder.path())
            .stdin(Stdio::null())
            .stdout(file("out"))
            .stderr(file("err"))
            .spawn()
            .expect("these tests need Open MPI's mpirun");
        Self {
            launcher,
            folder,
            began: Instant::now(),
            _turn: turn,
        }
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.folder.path().join(name)).unwrap()
    }

    /// The ranks that still exist, each with its folder in `/proc`.
    fn ranks(&self) -> Vec<(usize, PathBuf)> {
        let mark = format!("TMPDIR={}", self.folder.path().display());
        let rank_of = |process: PathBuf| {
            let environment = fs::read(process.join("environ")).ok()?;
            let environment = String::from_utf8_lossy(&environment);
            let mut variables = environment.split('\0');
            variables.clone().find(|&variable| variable == mark)?;
            let rank = variables.find_map(|it| it.strip_prefix("OMPI_COMM_WORLD_RANK="))?;
            Some((rank.parse().ok()?, process))
        };
        let processes = fs::read_dir("/proc").unwrap().flatten();
        processes.filter_map(|it| rank_of(it.path())).collect()
    }

    fn wait_for<T>(&mut self, mut look: impl FnMut(&mut Self) -> Option<T>) -> T {
        loop {
            if let Some(found) = look(self) {
                return found;
            }
            assert!(self.began.elapsed() < LIMIT, "stuck:\n{}", self.read("err"));
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    /// Signals these ranks once the work is under way, and before there is a result.
    pub fn signal_midway(&mut self, signal: libc::c_int, victims: &[usize]) {
        let ranks = self.wait_for(|job| {
            let ended = job.launcher.try_wait().unwrap();
            assert_eq!(ended, None, "{}", job.read("err"));
            let ranks = job.ranks();
            let is_at_work = ranks.iter().any(|(_, process)| has_computed(process));
            is_at_work.then_some(ranks)
        });
        for victim in victims {
            let (_, process) = ranks.iter().find(|(rank, _)| rank == victim).unwrap();
            send(signal, process);
        }
        assert_eq!(self.read("out"), "");
    }

    /// Waits until the job has ended by itself, and no rank is left.
    pub fn end(mut self) -> Ended {
        let status = self.wait_for(|job| job.launcher.try_wait().unwrap());
        self.wait_for(|job| job.ranks().is_empty().then_some(()));
        Ended {
            is_success: status.success(),
            out: self.read("out"),
            err: self.read("err"),
        }
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        for (_, process) in self.ranks() {
            send(libc::SIGKILL, &process);
        }
        let _ = self.launcher.kill();
        let _ = self.launcher.wait();
    }
}

/// Whether a worker's computing thread has been woken for work a few times.
fn has_computed(process: &Path) -> bool {
    let wakings = |thread: fs::DirEntry| {
        let status = fs::read_to_string(thread.path().join("status")).ok()?;
        let field = |name| status.lines().find_map(|line| line.strip_prefix(name));
        field("Name:").filter(|name| name.trim() == "compute")?;
        field("voluntary_ctxt_switches:")?.trim().parse().ok()
    };
    let threads = fs::read_dir(process.join("task")).into_iter().flatten();
    threads
        .flatten()
        .filter_map(wakings)
        .any(|count: u64| count >= 5)
}

fn send(signal: libc::c_int, process: &Path) {
    let id = process.file_name().unwrap().to_str().unwrap();
    // SAFETY: the call takes no pointer.
    unsafe { libc::kill(id.parse().unwrap(), signal) };
}
