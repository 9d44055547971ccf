//! Hosts on one switch, made of network namespaces by `scripts/hosts.sh`.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use super::job::{Job, is_open_mpi, launch, send};

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/hosts.sh");

pub struct Hosts {
    /// The script. It removes the hosts when its input closes, and so even if the test is killed.
    keeper: Child,
    prefix: String,
    /// The launcher's flags for one rank on each host.
    flags: String,
    /// It is removed with the hosts.
    pub folder: PathBuf,
}

/// Whether this user may make hosts. If not, that is said, and in CI it is a failure.
pub fn are_allowed() -> bool {
    static ANSWER: LazyLock<bool> = LazyLock::new(|| {
        let trial = Command::new(SCRIPT).args(["1", "true"]).output().unwrap();
        if !trial.status.success() {
            let cause = String::from_utf8_lossy(&trial.stderr);
            let words = format!("The tests on several hosts need root and iproute2: {cause}");
            assert!(std::env::var_os("CI").is_none(), "{words}");
            // The harness would hide what `eprintln!` prints in a test that passes.
            let _ = writeln!(std::io::stderr(), "{words}They are LEFT OUT.");
        }
        trial.status.success()
    });
    *ANSWER
}

impl Hosts {
    pub fn new(count: usize) -> Self {
        let library = if is_open_mpi() { "OPEN_MPI" } else { "MPICH" };
        let tell = format!("echo $HOSTS_PREFIX; echo $HOSTS_{library}; echo $TMPDIR; exec cat");
        let mut keeper = Command::new(SCRIPT)
            .args([&count.to_string(), "sh", "-c", &tell])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(keeper.stdout.take().unwrap()).lines();
        let [prefix, flags, folder] = [(); 3].map(|()| lines.next().unwrap().unwrap());
        Self {
            keeper,
            prefix,
            flags,
            folder: folder.into(),
        }
    }

    /// A command that runs on a host, and still lacks its words.
    pub fn on(&self, host: usize) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &format!("{}{host}", self.prefix)]);
        command
    }

    pub fn run(&self, host: usize, words: &str) {
        let status = self.on(host).args(words.split(' ')).status().unwrap();
        assert!(status.success(), "{words}");
    }

    /// Has `apcc launch` on host 0 start a command, with more `options` for the launcher.
    pub fn launch(&self, options: &str, command: &Command) -> Job {
        self.launch_with(&format!("{} {options}", self.flags), command)
    }

    /// Leaves host 0 to the launcher alone, so that host 1 has the master.
    pub fn launch_from_afar(&self, command: &Command) -> Job {
        let list = self.folder.join("hosts");
        let all = std::fs::read_to_string(&list).unwrap();
        std::fs::write(list, all.split_once('\n').unwrap().1).unwrap();
        let count = all.lines().count();
        let fewer = self
            .flags
            .replace(&format!("-n {count} "), &format!("-n {} ", count - 1));
        self.launch_with(&fewer, command)
    }

    fn launch_with(&self, options: &str, command: &Command) -> Job {
        let launch = launch(options, command);
        let mut on_host = self.on(0);
        on_host.arg(launch.get_program()).args(launch.get_args());
        // As `sudo` would set it.
        let words = Vec::from_iter(launch.get_args()).join(" ".as_ref());
        on_host.env("SUDO_COMMAND", words).stdin(Stdio::null());
        Job::marked(&mut on_host, Some(&self.folder))
    }

    pub fn cut(&self, host: usize) {
        self.run(host, "ip link set e0 down");
    }

    pub fn mend(&self, host: usize) {
        self.run(host, "ip link set e0 up");
    }

    /// Kills all that runs on a host. Its cable is cut first, so that nobody is told.
    pub fn kill(&self, host: usize) {
        self.cut(host);
        let name = format!("{}{host}", self.prefix);
        let listing = Command::new("ip").args(["netns", "pids", &name]).output();
        for id in String::from_utf8(listing.unwrap().stdout).unwrap().lines() {
            send(libc::SIGKILL, id.parse().unwrap());
        }
    }
}

impl Drop for Hosts {
    fn drop(&mut self) {
        // This closes its input first.
        let _ = self.keeper.wait();
    }
}
