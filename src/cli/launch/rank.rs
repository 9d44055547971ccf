//! `apcc rank`, the hidden command that the MPI launcher runs as every process (rank) of a job.
//!
//! A worker's rank does its computing in this very process. Rank 0 instead runs the user's command,
//! the master, as a child process, so that it can report to `apcc launch` how the master ended even
//! if it was killed.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;

use crate::MpiOptions;
use anyhow::{Context, Result, anyhow, ensure};

use super::child_processes;
use super::messages::{MAX_CHUNK_BYTES, MasterCommand, MasterReport, StartupReport};
use crate::cli::output;

/// The environment variable which tells the library that `apcc launch` will end the job.
/// `pool/mpi/mpirun.rs` reads it by this name.
const LAUNCHED_VARIABLE: &str = "APCC_LAUNCHED";
/// How often a rank tells `apcc launch` that it is alive. A rank is missed only after several
/// seconds, so a few late lines do no harm.
const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(500);
/// The time that MPI gets to start on top of the job's time-out, since even a healthy start takes a
/// while. A larger value would delay the failure of a job that has lost a rank.
const EXTRA_STARTUP_TIMEOUT: Duration = Duration::from_secs(4);
/// The least time that MPI gets to start without `apcc launch`. A time-out that suits the workers'
/// computations may be too short for a large job's start.
const MIN_UNMONITORED_STARTUP_TIMEOUT: Duration = Duration::from_secs(60);
/// How long a rank that has failed waits for `apcc launch` to end it. If it is still alive after
/// that, it assumes that its host is cut off, and stops the launcher's daemon there.
const FAILED_RANK_TIMEOUT: Duration = Duration::from_secs(3);

/// Joins the MPI job, and returns this process's rank.
pub fn join(timeout: Duration, keys: Option<&Path>) -> Result<usize> {
    let startup_timeout = match std::env::var_os(LAUNCHED_VARIABLE) {
        Some(_) => timeout.saturating_add(EXTRA_STARTUP_TIMEOUT),
        None => timeout.max(MIN_UNMONITORED_STARTUP_TIMEOUT),
    };
    let options = MpiOptions::new().timeout(startup_timeout);
    let options = keys.into_iter().fold(options, MpiOptions::keys);
    let rank = options.join()?;
    if let Some(warning) = options.key_warning(rank) {
        crate::cli::output::warn(&warning);
    }
    Ok(rank)
}

/// Runs this process as the master's parent or as a worker, depending on its rank.
pub fn run(timeout: Duration, keys: Option<&Path>) -> Result<ExitCode> {
    // MPI would give the rank only once all ranks have started, so read it from the launcher's
    // variables. Slurm's comes last, since `mpirun` may itself run inside a Slurm job.
    let rank = number_from_env([
        "OMPI_COMM_WORLD_RANK",
        "PMI_RANK",
        "PMI_ID",
        "PMIX_RANK",
        "SLURM_PROCID",
    ]);
    let rank = rank.context("no launcher has given this process a rank: use `apcc launch`")?;
    // SAFETY: no other thread has started yet, and no handler is installed.
    unsafe {
        std::env::set_var(LAUNCHED_VARIABLE, "1");
        // MPICH's launcher announces a rank's death with this signal, which by default would kill
        // the other ranks.
        libc::signal(libc::SIGUSR1, libc::SIG_IGN);
    }
    let has_succeeded = match rank {
        0 => run_master()?,
        _ => run_worker(rank, timeout, keys),
    };
    if has_succeeded {
        return Ok(ExitCode::SUCCESS);
    }
    std::thread::sleep(FAILED_RANK_TIMEOUT);
    child_processes::stop_local_daemon();
    Ok(ExitCode::FAILURE)
}

/// Returns the value of the first of these environment variables that holds a number.
fn number_from_env<const N: usize>(variables: [&str; N]) -> Option<usize> {
    (variables.iter()).find_map(|name| std::env::var(name).ok()?.parse().ok())
}

/// Serves as a worker until the job ends, and returns whether that succeeded.
fn run_worker(rank: usize, timeout: Duration, keys: Option<&Path>) -> bool {
    static HAS_JOINED: AtomicBool = AtomicBool::new(false);
    // Zero stands for an unknown size, with which `apcc launch` names no rank as missing.
    let ranks = number_from_env(["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_NTASKS"]).unwrap_or(0);
    // Send standard output to standard error, or a library's warning could break into one of the
    // master's lines.
    //
    // SAFETY: the call takes no pointer.
    unsafe { libc::dup2(libc::STDERR_FILENO, libc::STDOUT_FILENO) };
    // Each line is a single write, so that the lines of several ranks don't mix.
    let send = |report: StartupReport| drop(io::stderr().write_all(report.to_string().as_bytes()));
    std::thread::spawn(move || {
        while !HAS_JOINED.load(Ordering::SeqCst) {
            send(StartupReport::Waiting { rank, ranks });
            std::thread::sleep(HEARTBEAT_INTERVAL);
        }
    });
    let started = std::time::Instant::now();
    let outcome = match join(timeout, keys) {
        // MPI did not start in time. The master reports that once for all ranks, and `apcc launch`
        // adds which ones were missing.
        Err(_) if started.elapsed() >= timeout.saturating_add(EXTRA_STARTUP_TIMEOUT) => {
            return false;
        }
        Err(error) => Err(error),
        Ok(0) => Err(anyhow!(
            "the launcher's rank {rank} is MPI's rank 0: this launcher does not belong to the MPI \
             library of this build"
        )),
        Ok(_) => {
            HAS_JOINED.store(true, Ordering::SeqCst);
            send(StartupReport::Joined);
            crate::serve_if_worker().map(drop).map_err(Into::into)
        }
    };
    output::conclude(outcome) == ExitCode::SUCCESS
}

/// A change in the state of the master's process, as `waitpid` reports it.
enum ProcessChange {
    Stopped,
    Continued,
    /// The process has ended with this raw wait status.
    Ended(i32),
}

/// Runs the master as a child process, and reports its output and its exit status to `apcc launch`.
/// Returns whether the master succeeded.
fn run_master() -> Result<bool> {
    let MasterCommand { token, arguments } =
        read_command().context("rank 0 did not get the job's command")?;
    let send = move |report: MasterReport| {
        let mut stdout = io::stdout().lock();
        stdout.write_all(report.to_line(token).as_bytes())?;
        stdout.flush()
    };
    let mut command = Command::new(std::env::current_exe()?);
    command
        .args(arguments)
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    // UCX, the transport under many MPI libraries, would print its warnings among the results.
    if std::env::var_os("UCX_LOG_FILE").is_none() {
        command.env("UCX_LOG_FILE", "stderr");
    }
    let mut master =
        child_processes::start_child(&mut command).context("can't start the master")?;
    let stdout = master.stdout.take();
    let stderr = master.stderr.take();
    let (stdout, stderr) = stdout.zip(stderr).context("the master has no output")?;
    let stdout =
        std::thread::spawn(move || relay(stdout, |chunk| send(MasterReport::Stdout(chunk))));
    let stderr =
        std::thread::spawn(move || relay(stderr, |chunk| send(MasterReport::Stderr(chunk))));
    let (sender, changes) = mpsc::channel();
    std::thread::spawn(move || send_process_changes(master.id(), &sender));

    let mut is_running = true;
    let status = loop {
        // No heartbeat is sent for a stopped master, so that the job times out instead of waiting
        // for ever.
        if is_running {
            send(MasterReport::Heartbeat)?;
        }
        match changes.recv_timeout(HEARTBEAT_INTERVAL) {
            Ok(ProcessChange::Ended(status)) => break status,
            Ok(ProcessChange::Stopped) => is_running = false,
            Ok(ProcessChange::Continued) => is_running = true,
            Err(RecvTimeoutError::Timeout) => {}
            Err(error) => return Err(error).context("can't wait for the master"),
        }
    };
    let [bytes, _] =
        [stdout, stderr].map(|relay| relay.join().unwrap_or(Err(io::ErrorKind::Other.into())));
    let bytes = bytes.context("can't pass on the master's output")?;
    send(MasterReport::End { status, bytes })?;
    Ok(status == 0)
}

/// Reads the master's command from the first line of standard input.
fn read_command() -> Result<MasterCommand> {
    // Read unbuffered and byte by byte, since everything after the line is the master's own input.
    let mut input = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    let mut line = String::new();
    let mut byte = [0];
    while !line.ends_with('\n') {
        ensure!(
            input.read(&mut byte)? == 1,
            "the launcher passed no input to it"
        );
        line.push(byte[0].into());
    }
    MasterCommand::parse(&line).context("its input is not from `apcc launch`")
}

/// Passes a stream to `send` in chunks that fit one line, and returns its total length.
fn relay(mut stream: impl Read, send: impl Fn(Vec<u8>) -> io::Result<()>) -> io::Result<usize> {
    let mut chunk = [0; MAX_CHUNK_BYTES];
    let mut total = 0;
    loop {
        match stream.read(&mut chunk) {
            Ok(0) => return Ok(total),
            Ok(length) => {
                send(chunk[..length].to_vec())?;
                total += length;
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}

/// Sends each stop, continuation and exit of the process `pid` to `changes`, until it is gone.
fn send_process_changes(pid: u32, changes: &Sender<ProcessChange>) {
    let mut status = 0;
    let options = libc::WUNTRACED | libc::WCONTINUED;
    // SAFETY: the pointer is to a local.
    while unsafe { libc::waitpid(pid as libc::pid_t, &mut status, options) } > 0 {
        let _ = changes.send(match status {
            _ if libc::WIFSTOPPED(status) => ProcessChange::Stopped,
            _ if libc::WIFCONTINUED(status) => ProcessChange::Continued,
            _ => ProcessChange::Ended(status),
        });
    }
}
