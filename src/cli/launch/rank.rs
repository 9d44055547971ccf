//! `apcc rank`, which the launcher starts on every host.
//!
//! A worker serves in this very process. Rank 0 runs the job's command as its child, so that it can
//! tell how that ended even if it was killed.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use apcc::MpiOptions;

use super::family;
use super::lines::{News, Orders, PART_BYTES, Start};
use crate::cli::output;

/// Tells the library that `apcc launch` will end the job.
const LAUNCHED: &str = "APCC_LAUNCHED";
/// How often a rank shows `apcc launch` that it is there.
const PULSE: Duration = Duration::from_millis(500);
/// What MPI's start gets beyond the time-out, since even a sound one takes a while.
const STARTING: Duration = Duration::from_secs(4);
/// The least that it gets with nobody watching. A time-out that suits the workers' subtasks may be
/// too short for a large job's start.
const UNWATCHED_START: Duration = Duration::from_secs(60);
/// How long a rank that has failed gives `apcc launch` to end it, before it takes itself for cut off.
const LINGERING: Duration = Duration::from_secs(3);

/// Joins the MPI job, and gives the rank.
pub fn join(timeout: Duration, keys: Option<&Path>) -> Result<usize> {
    let limit = match std::env::var_os(LAUNCHED) {
        Some(_) => timeout.saturating_add(STARTING),
        None => timeout.max(UNWATCHED_START),
    };
    let options = MpiOptions::new().timeout(limit);
    let options = keys.into_iter().fold(options, MpiOptions::keys);
    let rank = options.join()?;
    if let Some(warning) = options.key_warning(rank) {
        crate::cli::output::warn(&warning);
    }
    Ok(rank)
}

pub fn run(timeout: Duration, keys: Option<&Path>) -> Result<ExitCode> {
    // MPI would tell, but only once all ranks have started. The innermost launcher's come first.
    let rank = number_in([
        "OMPI_COMM_WORLD_RANK",
        "PMI_RANK",
        "PMI_ID",
        "PMIX_RANK",
        "SLURM_PROCID",
    ]);
    let rank = rank.context("no launcher has given this process a rank: use `apcc launch`")?;
    // SAFETY: no other thread has started yet, and no handler is installed.
    unsafe {
        std::env::set_var(LAUNCHED, "1");
        // MPICH's launcher tells of a rank's death with this signal, which would kill the others.
        libc::signal(libc::SIGUSR1, libc::SIG_IGN);
    }
    let has_succeeded = match rank {
        0 => supervise()?,
        _ => serve(rank, timeout, keys),
    };
    if has_succeeded {
        return Ok(ExitCode::SUCCESS);
    }
    std::thread::sleep(LINGERING);
    family::dismiss_daemon();
    Ok(ExitCode::FAILURE)
}

fn number_in<const N: usize>(variables: [&str; N]) -> Option<usize> {
    (variables.iter()).find_map(|name| std::env::var(name).ok()?.parse().ok())
}

/// Serves as a worker, and tells whether that ended well.
fn serve(rank: usize, timeout: Duration, keys: Option<&Path>) -> bool {
    static HAS_JOINED: AtomicBool = AtomicBool::new(false);
    let ranks = number_in(["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_NTASKS"]).unwrap_or(0);
    // Standard output is left to the master, whose lines a library's warning could break into.
    // SAFETY: the call takes no pointer.
    unsafe { libc::dup2(libc::STDERR_FILENO, libc::STDOUT_FILENO) };
    // One write for each line, so that the lines of several ranks don't mix.
    let tell = |start: Start| drop(io::stderr().write_all(start.to_string().as_bytes()));
    std::thread::spawn(move || {
        while !HAS_JOINED.load(Ordering::SeqCst) {
            tell(Start::Waiting { rank, ranks });
            std::thread::sleep(PULSE);
        }
    });
    let began = std::time::Instant::now();
    let outcome = match join(timeout, keys) {
        // The master says so once, and `apcc launch` adds which ranks were missing.
        Err(_) if began.elapsed() >= timeout.saturating_add(STARTING) => return false,
        Err(error) => Err(error),
        Ok(0) => Err(anyhow!(
            "the launcher's rank {rank} is MPI's rank 0: this launcher does not belong to the MPI \
             library of this build"
        )),
        Ok(_) => {
            HAS_JOINED.store(true, Ordering::SeqCst);
            tell(Start::Joined);
            apcc::serve_if_worker().map(drop).map_err(Into::into)
        }
    };
    output::conclude(outcome) == ExitCode::SUCCESS
}

/// What became of the master.
enum Change {
    Stopped,
    Continued,
    Ended(i32),
}

/// Runs the master, passes on all that it prints and how it ends, and tells whether that was well.
fn supervise() -> Result<bool> {
    let Orders { token, words } = read_orders().context("rank 0 did not get the job's command")?;
    let tell = move |news: News| {
        let mut out = io::stdout().lock();
        out.write_all(news.line(token).as_bytes())?;
        out.flush()
    };
    let mut command = Command::new(std::env::current_exe()?);
    command
        .args(words)
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    // UCX, which many MPI libraries send through, would warn in the midst of the results.
    if std::env::var_os("UCX_LOG_FILE").is_none() {
        command.env("UCX_LOG_FILE", "stderr");
    }
    let mut master = family::start_child(&mut command).context("can't start the master")?;
    let out = master.stdout.take();
    let err = master.stderr.take();
    let (out, err) = out.zip(err).context("the master has no output")?;
    let out = std::thread::spawn(move || relay(out, |part| tell(News::Out(part))));
    let err = std::thread::spawn(move || relay(err, |part| tell(News::Err(part))));
    let (sender, changes) = mpsc::channel();
    std::thread::spawn(move || follow(master.id(), &sender));

    let mut is_running = true;
    let status = loop {
        // A master that is stopped has no pulse, so that the job does not wait for it for ever.
        if is_running {
            tell(News::Pulse)?;
        }
        match changes.recv_timeout(PULSE) {
            Ok(Change::Ended(status)) => break status,
            Ok(Change::Stopped) => is_running = false,
            Ok(Change::Continued) => is_running = true,
            Err(RecvTimeoutError::Timeout) => {}
            Err(error) => return Err(error).context("can't wait for the master"),
        }
    };
    let [bytes, _] =
        [out, err].map(|relay| relay.join().unwrap_or(Err(io::ErrorKind::Other.into())));
    let bytes = bytes.context("can't pass on the master's output")?;
    tell(News::End { status, bytes })?;
    Ok(status == 0)
}

fn read_orders() -> Result<Orders> {
    // Byte by byte, since all after the line belongs to the master.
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
    Orders::parse(&line).context("its input is not from `apcc launch`")
}

/// Passes on a stream in parts, and counts its bytes.
fn relay(mut stream: impl Read, tell: impl Fn(Vec<u8>) -> io::Result<()>) -> io::Result<usize> {
    let mut part = [0; PART_BYTES];
    let mut total = 0;
    loop {
        match stream.read(&mut part) {
            Ok(0) => return Ok(total),
            Ok(length) => {
                tell(part[..length].to_vec())?;
                total += length;
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}

fn follow(master: u32, changes: &Sender<Change>) {
    let mut status = 0;
    let options = libc::WUNTRACED | libc::WCONTINUED;
    // SAFETY: the pointer is to a local.
    while unsafe { libc::waitpid(master as libc::pid_t, &mut status, options) } > 0 {
        let _ = changes.send(match status {
            _ if libc::WIFSTOPPED(status) => Change::Stopped,
            _ if libc::WIFCONTINUED(status) => Change::Continued,
            _ => Change::Ended(status),
        });
    }
}
