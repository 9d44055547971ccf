//! Starts a job, finds its ranks, and sees to it that it ends.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

pub const APCC: &str = env!("CARGO_BIN_EXE_apcc");
pub const HOMES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/synthetic.csv");
pub const SHARED_MEMORY: &str = "--mca btl self,vader";
pub const LOOPBACK: &str = "--mca btl self,tcp --mca btl_tcp_if_include lo";
pub const ONE_MACHINE: &str =
    "--allow-run-as-root --oversubscribe --bind-to none --mca pml ob1 --mca oob_tcp_if_include lo";
const LIMIT: Duration = Duration::from_secs(180);

/// Jobs on this machine take turns, since one alone has more ranks than most machines have cores.
static TURN: Mutex<()> = Mutex::new(());

pub struct Job {
    launcher: Child,
    /// The job's output.
    folder: TempDir,
    /// The `TMPDIR` of the job's processes, by which they are found.
    mark: PathBuf,
    began: Instant,
    _turn: Option<MutexGuard<'static, ()>>,
}

pub struct Ended {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

/// A process of a job.
pub struct Process {
    pub id: i32,
    /// Daemons and launchers have none.
    pub rank: Option<usize>,
    /// Its command line and its environment.
    pub told: String,
}

pub fn is_open_mpi() -> bool {
    let version = mpi::environment::library_version().unwrap();
    version.contains("Open MPI")
}

pub fn fit(data: impl AsRef<Path>, flags: &str) -> Command {
    let mut command = Command::new(APCC);
    command.arg("fit").arg(data.as_ref()).arg("--json");
    command.args(flags.split_whitespace());
    command
}

pub fn simulate(data: impl AsRef<Path>, flags: &str) -> Value {
    serde_json::from_slice(&fit(data, flags).output().unwrap().stdout).unwrap()
}

/// `apcc launch` with these options for the launcher, around a command of `apcc`.
pub fn launch(options: &str, command: &Command) -> Command {
    let mut launch = Command::new(APCC);
    launch.arg("launch").args(options.split_whitespace());
    launch.arg("--").args(command.get_args());
    launch.stdin(Stdio::null());
    launch
}

impl Job {
    /// Has `mpirun` with these `options` start a command on this machine.
    pub fn start(options: &str, command: &Command) -> Self {
        let mut mpirun = Command::new("mpirun");
        mpirun.args(ONE_MACHINE.split(' ').chain(options.split_whitespace()));
        mpirun.arg(command.get_program()).args(command.get_args());
        Self::in_turn(mpirun.stdin(Stdio::null()))
    }

    /// Runs a command that starts ranks on this machine, once no other does.
    pub fn in_turn(command: &mut Command) -> Self {
        let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
        let mut job = Self::marked(command, None);
        job._turn = Some(turn);
        job
    }

    /// Runs a command at once. `mark` is the `TMPDIR` that its ranks get anyway, if there is one.
    pub fn marked(command: &mut Command, mark: Option<&Path>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let file = |name| File::create(folder.path().join(name)).unwrap();
        let mark = mark.unwrap_or(folder.path()).to_owned();
        let launcher = command
            .env("TMPDIR", &mark)
            .env("OMPI_MCA_btl_vader_backing_directory", &mark)
            .stdout(file("out"))
            .stderr(file("err"))
            .spawn()
            .expect("these tests need an MPI launcher");
        Self {
            launcher,
            folder,
            mark,
            began: Instant::now(),
            _turn: None,
        }
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.folder.path().join(name)).unwrap()
    }

    /// The processes of the job that still exist: ranks, launchers and their daemons.
    pub fn processes(&self) -> Vec<Process> {
        let mark = format!("TMPDIR={}", self.mark.display());
        let read = |entry: fs::DirEntry| {
            let text = |name| {
                Some(String::from_utf8_lossy(&fs::read(entry.path().join(name)).ok()?).into_owned())
            };
            let environment = text("environ")?;
            let mut variables = environment.split('\0');
            variables.clone().find(|&variable| variable == mark)?;
            let rank = variables.find_map(|variable| match variable.split_once('=')? {
                ("OMPI_COMM_WORLD_RANK" | "PMI_RANK", rank) => rank.parse().ok(),
                _ => None,
            });
            // What makes the hosts has their mark too, and is no part of the job.
            let words = text("cmdline").filter(|it| !it.contains("hosts.sh") && it != "cat\0")?;
            Some(Process {
                id: entry.file_name().to_str()?.parse().ok()?,
                rank,
                told: words + &environment,
            })
        };
        fs::read_dir("/proc")
            .unwrap()
            .flatten()
            .filter_map(read)
            .collect()
    }

    pub fn wait_for<T>(&mut self, mut look: impl FnMut(&mut Self) -> Option<T>) -> T {
        loop {
            if let Some(found) = look(self) {
                return found;
            }
            if self.began.elapsed() > LIMIT {
                let left = self.processes();
                let left = Vec::from_iter(left.iter().map(|it| it.told.split('\0').next()));
                panic!("stuck, with {left:?}:\n{}", self.read("err"));
            }
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    /// Waits until the work is under way, and checks that there is no result yet.
    pub fn wait_for_work(&mut self) {
        self.wait_for(|job| {
            let ended = job.launcher.try_wait().unwrap();
            assert_eq!(ended, None, "{}", job.read("err"));
            job.processes()
                .iter()
                .any(Process::has_computed)
                .then_some(())
        });
        assert_eq!(self.read("out"), "");
    }

    /// Signals the processes in which these ranks call MPI, once the work is under way.
    pub fn signal_midway(&mut self, signal: libc::c_int, victims: &[usize]) {
        self.wait_for_work();
        let processes = self.processes();
        for &victim in victims {
            let is_victim = |it: &&Process| it.rank == Some(victim) && it.wakings("mpi").is_some();
            send(signal, processes.iter().find(is_victim).unwrap().id);
        }
    }

    /// Signals the command that started the job.
    pub fn signal(&self, signal: libc::c_int) {
        send(signal, self.launcher.id() as i32);
    }

    /// Waits until the job has ended by itself, and none of its processes is left.
    pub fn end(mut self) -> Ended {
        let status = self.wait_for(|job| job.launcher.try_wait().unwrap());
        self.wait_for(|job| job.processes().is_empty().then_some(()));
        Ended {
            code: status.code(),
            out: self.read("out"),
            err: self.read("err"),
        }
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        for process in self.processes() {
            send(libc::SIGKILL, process.id);
        }
        let _ = self.launcher.kill();
        let _ = self.launcher.wait();
    }
}

impl Ended {
    /// Checks that the job succeeded with the very numbers of `expected`, and gives its report.
    #[track_caller]
    pub fn assert_gives(&self, expected: &Value) -> Value {
        assert_eq!(self.code, Some(0), "{}", self.err);
        let mut found: Value = serde_json::from_str(&self.out).unwrap();
        let run = std::mem::replace(&mut found["run"], expected["run"].clone());
        assert_eq!(&found, expected);
        run
    }

    #[track_caller]
    pub fn assert_fails(&self, words: &str) {
        let Self { code, out, err } = self;
        assert!(*code != Some(0) && out.is_empty(), "{out}{err}");
        assert!(err.contains(words) && !err.contains("panicked"), "{err}");
    }
}

impl Process {
    /// How often the thread of this name has slept, if there is one.
    fn wakings(&self, name: &str) -> Option<u64> {
        let of_thread = |thread: fs::DirEntry| {
            let status = fs::read_to_string(thread.path().join("status")).ok()?;
            let field = |name| status.lines().find_map(|line| line.strip_prefix(name));
            field("Name:").filter(|own| own.trim() == name)?;
            field("voluntary_ctxt_switches:")?.trim().parse().ok()
        };
        let threads = fs::read_dir(format!("/proc/{}/task", self.id)).ok()?;
        threads.flatten().filter_map(of_thread).max()
    }

    /// Whether a worker's computing thread has been woken for work a few times.
    fn has_computed(&self) -> bool {
        self.wakings("compute").is_some_and(|count| count >= 5)
    }
}

pub fn send(signal: libc::c_int, id: i32) {
    // SAFETY: the call takes no pointer.
    unsafe { libc::kill(id, signal) };
}

/// A `.npy` file of seeded random values.
pub fn random_table(rows: u64, columns: u64) -> tempfile::NamedTempFile {
    use npyz::WriterBuilder;
    use rand::prelude::*;

    let file = tempfile::NamedTempFile::with_suffix(".npy").unwrap();
    let options = npyz::WriteOptions::new().default_dtype();
    let options = options.shape(&[rows, columns]);
    let mut writer = options
        .writer(std::io::BufWriter::new(&file))
        .begin_nd()
        .unwrap();
    let values = StdRng::seed_from_u64(1).random_iter::<f64>();
    writer
        .extend(values.take((rows * columns) as usize))
        .unwrap();
    writer.finish().unwrap();
    file
}
