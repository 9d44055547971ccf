//! Follows a job until it has an outcome: the master's end, its silence, or an interruption.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{ChildStdin, ExitCode, ExitStatus};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::family::{Launcher, Streams};
use super::job::MpiJob;
use super::launchers;
use super::lines::{News, Orders, Start};
use crate::cli::output;
use apcc::io::names::printable;

/// What the master's silence may last beyond the time-out. With the few seconds that ending the
/// launcher can take, the job is over within the time-out plus 10 s.
const GRACE: Duration = Duration::from_secs(5);
/// How long a launcher gets to end by itself after a job that went well, and how long its last
/// lines are waited for once it has ended.
const PARTING: Duration = Duration::from_secs(1);
/// A worker that waits for MPI to start says so twice a second.
const MISSED: Duration = Duration::from_millis(2500);
const GLANCE: Duration = Duration::from_millis(50);
/// As from a shell, for a command that SIGINT has ended.
const INTERRUPTED: u8 = 130;

enum Event {
    News(News),
    Start(Start),
    /// A line from the launcher or from a worker.
    Remark(String),
    InputFailed(io::Error),
    Interrupt,
}

pub fn run(job: MpiJob) -> Result<ExitCode> {
    let mut command = launchers::command(job.launcher.as_deref(), &job.launcher_flags)?;
    let patience = u64::try_from(job.timeout.as_millis()).unwrap_or(u64::MAX);
    command.arg(std::env::current_exe()?);
    command.args(["rank", "--patience", &patience.to_string()]);
    if let Some(folder) = &job.keys {
        command.arg("--keys").arg(folder);
    }

    let (sender, events) = mpsc::channel();
    let interrupt = sender.clone();
    ctrlc::set_handler(move || drop(interrupt.send(Event::Interrupt)))?;
    let (mut launcher, streams) = Launcher::start(&mut command)
        .with_context(|| format!("can't start {}", command.get_program().display()))?;
    connect(&job, streams, &sender);

    let mut watch = Watch::default();
    let outcome = watch.follow(&mut launcher, &events, job.timeout.saturating_add(GRACE));
    let code = match outcome {
        Ok(None) => return Ok(INTERRUPTED.into()),
        Ok(Some(status)) => {
            output::stream(|out| out.write_all(&watch.output))?;
            exit_code(status)
        }
        Err(error) => output::conclude(Err(error)),
    };
    if code == ExitCode::SUCCESS {
        launcher.wait(PARTING);
    } else if let Some(missing) = watch.missing_ranks() {
        output::conclude(Err(anyhow!("ranks {missing:?} were lost at the start")));
    }
    Ok(code)
}

/// The master's own code, or that which a shell gives for its signal.
fn exit_code(status: ExitStatus) -> ExitCode {
    if let Some(signal) = status.signal() {
        output::conclude(Err(anyhow!("the master was killed ({status})")));
        return ExitCode::from(128 + signal as u8);
    }
    status
        .code()
        .map_or(ExitCode::FAILURE, |code| ExitCode::from(code as u8))
}

/// Starts a thread on each of the launcher's streams. They may block, and end with the process.
fn connect(job: &MpiJob, Streams { input, out, err }: Streams, events: &Sender<Event>) {
    let token = rand::random();
    let words = job.words.clone();
    let reads_input = job.reads_input();
    let failures = events.clone();
    std::thread::spawn(move || feed(input, &Orders { token, words }, reads_input, &failures));
    listen(out, events.clone(), move |line| {
        News::parse(line, token).map(Event::News)
    });
    listen(err, events.clone(), |line| {
        Start::parse(line).map(Event::Start)
    });
}

fn feed(mut input: ChildStdin, orders: &Orders, reads_input: bool, events: &Sender<Event>) {
    // If the launcher takes no input, rank 0 says so, or the launcher's end is seen.
    if input.write_all(orders.line().as_bytes()).is_err() || !reads_input {
        return;
    }
    match io::copy(&mut io::stdin(), &mut input) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            // The stream stays open, or the master would take a part of the file for all of it.
            std::mem::forget(input);
            let _ = events.send(Event::InputFailed(error));
        }
        _ => {}
    }
}

fn listen(
    stream: impl Read + Send + 'static,
    events: Sender<Event>,
    parse: impl Fn(&str) -> Option<Event> + Send + 'static,
) {
    std::thread::spawn(move || {
        for line in BufReader::new(stream).split(b'\n').map_while(Result::ok) {
            let line = String::from_utf8_lossy(&line);
            let _ = events.send(parse(&line).unwrap_or_else(|| Event::Remark(line.into_owned())));
        }
    });
}

#[derive(Default)]
struct Watch {
    /// The time since the start, without that for which this process was suspended or held up.
    now: Duration,
    /// When the master was last heard.
    heard: Option<Duration>,
    /// It is printed only once it is known to be whole.
    output: Vec<u8>,
    ranks: usize,
    /// When each worker last said that it waits for MPI to start.
    waiting: HashMap<usize, Duration>,
    has_started: bool,
}

impl Watch {
    /// The master's status, or `None` after an interruption.
    fn follow(
        &mut self,
        launcher: &mut Launcher,
        events: &Receiver<Event>,
        patience: Duration,
    ) -> Result<Option<ExitStatus>> {
        let mut looked = Instant::now();
        let mut ended = None;
        loop {
            let event = events.recv_timeout(GLANCE).ok();
            let last = std::mem::replace(&mut looked, Instant::now());
            self.now += (looked - last).min(5 * GLANCE);
            let is_quiet = event.is_none();
            match event {
                Some(Event::Interrupt) => return Ok(None),
                Some(Event::InputFailed(error)) => bail!("can't read standard input: {error}"),
                Some(Event::News(news)) => {
                    if let Some(status) = self.hear(news)? {
                        return Ok(Some(status));
                    }
                }
                Some(Event::Start(Start::Joined)) => self.has_started = true,
                Some(Event::Start(Start::Waiting { rank, ranks })) => {
                    self.ranks = ranks;
                    self.waiting.insert(rank, self.now);
                }
                Some(Event::Remark(line)) => {
                    drop(writeln!(io::stderr(), "{}", printable(line.trim_end())))
                }
                None => {}
            }
            if is_quiet && let Some(status) = launcher.wait(Duration::ZERO) {
                let since = *ended.get_or_insert(self.now);
                ensure!(
                    self.now - since < PARTING,
                    "the launcher ended before the master did ({status})"
                );
            }
            let seconds = patience.as_secs_f64();
            match self.heard {
                Some(heard) if self.now - heard > patience => bail!(
                    "the master has been silent for {seconds} s: it is stopped, or its host is lost"
                ),
                None if self.now > patience => bail!(
                    "the launcher did not start the master within {seconds} s: check that it can \
                     reach every host, or raise --timeout"
                ),
                _ => {}
            }
        }
    }

    /// Takes in what rank 0 says, and gives the master's status once it has ended.
    fn hear(&mut self, news: News) -> Result<Option<ExitStatus>> {
        self.heard = Some(self.now);
        match news {
            News::Pulse => {}
            News::Out(part) => self.output.extend(part),
            News::Err(part) => drop(io::stderr().write_all(&part)),
            News::End { status, bytes } => {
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

    /// If MPI never started, the workers that the others were waiting for.
    fn missing_ranks(&self) -> Option<Vec<usize>> {
        let is_missing = |rank: &usize| {
            let said = self.waiting.get(rank).copied().unwrap_or_default();
            self.now - said > MISSED
        };
        let missing = Vec::from_iter((1..self.ranks).filter(is_missing));
        (!self.has_started && !missing.is_empty()).then_some(missing)
    }
}
