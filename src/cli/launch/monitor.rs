//! Starts the MPI launcher, and monitors the job until it has an outcome: the master ends, the
//! master stays silent for too long, or the user interrupts.
//!
//! The master is the process that runs the user's command, on rank 0. Its output, exit status and
//! heartbeats arrive as lines in the launcher's output, which threads turn into [`Event`]s.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{ChildStdin, ExitCode, ExitStatus};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::child_processes::{Launcher, Streams};
use super::job::MpiJob;
use super::launchers;
use super::messages::{MasterCommand, MasterReport, StartupReport};
use crate::cli::output;
use crate::io::names::printable;

/// How much longer than the job's time-out the master may be silent. Ending the launcher can take
/// up to 5 s more, so the job is over within the time-out plus 10 s, as the manual promises.
const EXTRA_SILENCE_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a launcher gets to exit by itself after a successful job, and how long to wait for its
/// last lines once it has exited. Both normally take far less, and a longer wait delays the exit.
const LAUNCHER_EXIT_TIMEOUT: Duration = Duration::from_secs(1);
/// How long a worker may be silent during MPI's start before it is reported as missing. A waiting
/// worker reports twice a second, so this is five missed reports.
const MISSING_RANK_TIMEOUT: Duration = Duration::from_millis(2500);
/// How often the time limits and the launcher's exit are checked while no event arrives. It is
/// small beside the limits, which are a second or more.
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// The most time that one poll adds to the monitor's clock. A longer gap means that this process
/// was suspended or held up, which must not count as the master's silence.
const MAX_CLOCK_STEP: Duration = POLL_INTERVAL.saturating_mul(5);
/// The exit code that shells give to a command ended by SIGINT: 128 plus the signal's number.
const INTERRUPTED_EXIT_CODE: u8 = 130;

/// What the threads on the launcher's streams and the Ctrl-C handler send to the monitor.
enum Event {
    MasterReport(MasterReport),
    StartupReport(StartupReport),
    /// Any other line, such as a warning from the launcher or from a worker.
    OtherLine(String),
    /// This process's standard input, which the master reads as a file, can't be read.
    InputFailed(io::Error),
    Interrupt,
}

/// Runs the job, prints the master's output, and returns the exit code for `apcc launch`.
pub fn run(job: MpiJob) -> Result<ExitCode> {
    let mut command = launchers::command(job.launcher.as_deref(), &job.launcher_flags)?;
    let timeout_ms = u64::try_from(job.timeout.as_millis()).unwrap_or(u64::MAX);
    command.arg(std::env::current_exe()?);
    // Every rank runs the hidden command `apcc rank`, whose `--patience` is the job's time-out.
    command.args(["rank", "--patience", &timeout_ms.to_string()]);
    if let Some(folder) = &job.keys {
        command.arg("--keys").arg(folder);
    }

    let (sender, events) = mpsc::channel();
    let interrupt = sender.clone();
    ctrlc::set_handler(move || drop(interrupt.send(Event::Interrupt)))?;
    let (mut launcher, streams) = Launcher::start(&mut command)
        .with_context(|| format!("can't start {}", command.get_program().display()))?;
    spawn_stream_threads(&job, streams, &sender);

    let mut monitor = Monitor::default();
    let outcome = monitor.wait_for_outcome(
        &mut launcher,
        &events,
        job.timeout.saturating_add(EXTRA_SILENCE_TIMEOUT),
    );
    let code = match outcome {
        Ok(None) => return Ok(INTERRUPTED_EXIT_CODE.into()),
        Ok(Some(status)) => {
            output::stream(|stdout| stdout.write_all(&monitor.output))?;
            exit_code(status)
        }
        Err(error) => output::conclude(Err(error)),
    };
    if code == ExitCode::SUCCESS {
        launcher.wait(LAUNCHER_EXIT_TIMEOUT);
    } else if let Some(missing) = monitor.missing_ranks() {
        output::conclude(Err(anyhow!("ranks {missing:?} were lost at the start")));
    }
    Ok(code)
}

/// Returns the master's own exit code. If a signal killed the master, says so and returns 128 plus
/// the signal's number, as a shell does.
fn exit_code(status: ExitStatus) -> ExitCode {
    if let Some(signal) = status.signal() {
        output::conclude(Err(anyhow!("the master was killed ({status})")));
        return ExitCode::from(128 + signal as u8);
    }
    status
        .code()
        .map_or(ExitCode::FAILURE, |code| ExitCode::from(code as u8))
}

/// Starts a thread for each of the launcher's streams. The threads may block for ever, so they are
/// never joined, and end with the process.
fn spawn_stream_threads(
    job: &MpiJob,
    Streams {
        stdin,
        stdout,
        stderr,
    }: Streams,
    events: &Sender<Event>,
) {
    // Only rank 0 is sent the token, so a line that repeats it can't come from a worker.
    let token = rand::random();
    let arguments = job.arguments.clone();
    let reads_stdin = job.reads_stdin();
    let failures = events.clone();
    std::thread::spawn(move || {
        write_input(
            stdin,
            &MasterCommand { token, arguments },
            reads_stdin,
            &failures,
        )
    });
    spawn_reader(stdout, events.clone(), move |line| {
        MasterReport::parse(line, token).map(Event::MasterReport)
    });
    spawn_reader(stderr, events.clone(), |line| {
        StartupReport::parse(line).map(Event::StartupReport)
    });
}

/// Writes the master's command to the launcher, followed by this process's own standard input if
/// `reads_stdin` is set.
fn write_input(
    mut stdin: ChildStdin,
    command: &MasterCommand,
    reads_stdin: bool,
    events: &Sender<Event>,
) {
    // A failed write needs no report here: either rank 0 says that it got no command, or the
    // monitor sees the launcher exit.
    if stdin.write_all(command.to_line().as_bytes()).is_err() || !reads_stdin {
        return;
    }
    match io::copy(&mut io::stdin(), &mut stdin) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            // Keep the pipe open, or the master would mistake a part of the file for all of it.
            std::mem::forget(stdin);
            let _ = events.send(Event::InputFailed(error));
        }
        _ => {}
    }
}

/// Starts a thread that sends an event for each line of `stream`. Lines that `parse` does not
/// recognise become [`Event::OtherLine`].
fn spawn_reader(
    stream: impl Read + Send + 'static,
    events: Sender<Event>,
    parse: impl Fn(&str) -> Option<Event> + Send + 'static,
) {
    std::thread::spawn(move || {
        for line in BufReader::new(stream).split(b'\n').map_while(Result::ok) {
            let line = String::from_utf8_lossy(&line);
            let _ =
                events.send(parse(&line).unwrap_or_else(|| Event::OtherLine(line.into_owned())));
        }
    });
}

/// What is known of the running job. All times are values of `elapsed`.
#[derive(Default)]
struct Monitor {
    /// The time since the start, not counting any for which this process was suspended or held up.
    elapsed: Duration,
    /// When rank 0 last reported, or `None` if it has not yet.
    master_last_heard: Option<Duration>,
    /// The master's standard output so far. It is printed only once it is known to be complete.
    output: Vec<u8>,
    /// The number of ranks (processes) in the job, as the workers report it, or 0 if it is unknown.
    ranks: usize,
    /// For each worker's rank, when it last reported that it is waiting for MPI to start.
    last_waiting_report: HashMap<usize, Duration>,
    has_mpi_started: bool,
}

impl Monitor {
    /// Handles events until the master ends, and returns its status, or `None` after Ctrl-C.
    ///
    /// Fails if the master is silent for `silence_timeout`, or if the launcher exits before it.
    fn wait_for_outcome(
        &mut self,
        launcher: &mut Launcher,
        events: &Receiver<Event>,
        silence_timeout: Duration,
    ) -> Result<Option<ExitStatus>> {
        let mut last_poll = Instant::now();
        let mut launcher_ended_at = None;
        loop {
            let event = events.recv_timeout(POLL_INTERVAL).ok();
            let previous_poll = std::mem::replace(&mut last_poll, Instant::now());
            self.elapsed += (last_poll - previous_poll).min(MAX_CLOCK_STEP);
            let is_quiet = event.is_none();
            match event {
                Some(Event::Interrupt) => return Ok(None),
                Some(Event::InputFailed(error)) => bail!("can't read standard input: {error}"),
                Some(Event::MasterReport(report)) => {
                    if let Some(status) = self.handle_report(report)? {
                        return Ok(Some(status));
                    }
                }
                Some(Event::StartupReport(StartupReport::Joined)) => self.has_mpi_started = true,
                Some(Event::StartupReport(StartupReport::Waiting { rank, ranks })) => {
                    self.ranks = ranks;
                    self.last_waiting_report.insert(rank, self.elapsed);
                }
                Some(Event::OtherLine(line)) => {
                    drop(writeln!(io::stderr(), "{}", printable(line.trim_end())))
                }
                None => {}
            }
            if is_quiet && let Some(status) = launcher.wait(Duration::ZERO) {
                let since = *launcher_ended_at.get_or_insert(self.elapsed);
                ensure!(
                    self.elapsed - since < LAUNCHER_EXIT_TIMEOUT,
                    "the launcher ended before the master did ({status})"
                );
            }
            let seconds = silence_timeout.as_secs_f64();
            match self.master_last_heard {
                Some(heard) if self.elapsed - heard > silence_timeout => {
                    bail!(
                        "the master has been silent for {seconds} s: it is stopped, or its host is lost"
                    )
                }
                None if self.elapsed > silence_timeout => bail!(
                    "the launcher did not start the master within {seconds} s: check that it can \
                     reach every host, or raise --timeout"
                ),
                _ => {}
            }
        }
    }

    /// Handles one report from rank 0, and returns the master's status if it has ended.
    fn handle_report(&mut self, report: MasterReport) -> Result<Option<ExitStatus>> {
        self.master_last_heard = Some(self.elapsed);
        match report {
            MasterReport::Heartbeat => {}
            MasterReport::Stdout(chunk) => self.output.extend(chunk),
            MasterReport::Stderr(chunk) => drop(io::stderr().write_all(&chunk)),
            MasterReport::End { status, bytes } => {
                ensure!(
                    bytes == self.output.len(),
                    "the launcher delivered {} of the {bytes} bytes that the master printed",
                    self.output.len()
                );
                return Ok(Some(ExitStatus::from_raw(status)));
            }
        }
        Ok(None)
    }

    /// Returns the ranks that the others were waiting for, if MPI never started and any are known.
    fn missing_ranks(&self) -> Option<Vec<usize>> {
        let is_missing = |rank: &usize| {
            let last_report = self
                .last_waiting_report
                .get(rank)
                .copied()
                .unwrap_or_default();
            self.elapsed - last_report > MISSING_RANK_TIMEOUT
        };
        let missing = Vec::from_iter((1..self.ranks).filter(is_missing));
        (!self.has_mpi_started && !missing.is_empty()).then_some(missing)
    }
}
