//! The steps that `fit`, `matmul` and `eval` have in common.
//!
//! Each of them implements [`EngineCommand`]. [`run`] checks the paths, builds the engine, executes
//! the command, and prints the result. Before it prints, it writes two reports if they were asked
//! for. The *timeline* is a chart of when each worker computed what. The *dump* is a copy of every
//! share, which is the encoded data that one worker is sent.

use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use crate::io::atomic;
use crate::io::source::is_stdin;
use crate::{Engine, EngineBuilder, Report};
use anyhow::{Result, anyhow, bail, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use super::engine_flags::{EngineFlags, ReportFlags, set_if_given};
use super::output;
use super::planning::timeline;
use super::share_dump::ShareDump;

/// The resolution of the progress bar, which is finer than a terminal is wide.
const PROGRESS_STEPS: u64 = 1000;

/// Returns a progress bar that draws itself only on a terminal.
pub fn progress_bar() -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3}% {elapsed}")?;
    Ok(ProgressBar::new(PROGRESS_STEPS).with_style(style))
}

/// Moves the bar to this fraction of the work, from 0 to 1.
pub fn show_progress(bar: &ProgressBar, fraction: f64) {
    bar.set_position((fraction * PROGRESS_STEPS as f64) as u64);
}

/// A subcommand that computes on the engine.
pub trait EngineCommand {
    fn engine_flags(&self) -> &EngineFlags;

    /// Adds the command's own settings.
    fn configure(&self, builder: EngineBuilder) -> EngineBuilder {
        builder
    }

    /// Returns the files that the command reads, which no output may replace.
    fn inputs(&self) -> Vec<&Path>;

    /// Returns the file that the command writes, if any.
    fn output(&self) -> Option<&Path>;

    /// Returns the subfolders of `--dump-shares` for the shares of the first and the second input.
    /// An empty name stands for the dump's folder itself. By default the second input is the vector
    /// of weights that an iterative solver sends in each step.
    fn share_folders(&self) -> [&'static str; 2] {
        ["", "weights"]
    }

    /// Reads the inputs, computes, and writes the output file. Returns the text for standard
    /// output, and also the engine's report, from which the timeline is drawn.
    fn execute(&self, runner: &Runner) -> Result<(String, Report)>;
}

/// An engine, with the progress bar and the dump of shares that it reports to.
pub struct Runner {
    engine: Engine,
    bar: ProgressBar,
    dump: Option<Arc<ShareDump>>,
}

/// Runs the command, prints its result or its error, and returns the exit code.
pub fn run(command: &impl EngineCommand) -> ExitCode {
    // Dropping an MPI engine may wait for silent ranks, so this keeps it until all is printed.
    let mut engine = None;
    let mut attempt = || {
        // In an MPI job, other processes (ranks) may be started with this same command. They are
        // workers, which compute inside this call until the job is over, and do nothing else.
        if command.engine_flags().serve_if_worker()? {
            return Ok(());
        }
        let runner = Runner::start(command)?;
        engine = Some(runner.engine.clone());
        let (text, report) = command.execute(&runner)?;
        runner.write_reports(&command.engine_flags().reports, &report)?;
        output::print(&text)
    };
    output::conclude(attempt().map_err(reword_with_flag))
}

/// Rewords an error about an invalid engine setting so that it names the flag.
fn reword_with_flag(error: anyhow::Error) -> anyhow::Error {
    let cause = match error.downcast_ref() {
        Some(crate::io::Error::Engine(cause)) => Some(cause),
        _ => error.downcast_ref(),
    };
    match cause {
        Some(crate::Error::InvalidSetting {
            name,
            value,
            remedy,
            ..
        }) => {
            anyhow!(
                "--{} {value} is not possible: {remedy}",
                name.replace('_', "-")
            )
        }
        _ => error,
    }
}

/// Starts rayon's global pool. Left to itself, rayon would panic at its first use if the system
/// gave it no threads.
fn start_threads() -> Result<()> {
    match rayon::ThreadPoolBuilder::new().build_global() {
        // An error with no source only says that the pool has been started already.
        Err(error) if std::error::Error::source(&error).is_some() => {
            bail!("there is no memory or permission to start threads: {error}")
        }
        _ => Ok(()),
    }
}

impl Runner {
    /// Checks the paths and settings, and builds the engine, all before any data is read.
    fn start(command: &impl EngineCommand) -> Result<Self> {
        start_threads()?;
        let flags = command.engine_flags();
        let mut files = command.inputs();
        let piped = files.iter().filter(|path| is_stdin(path));
        ensure!(
            piped.count() < 2,
            "only one file can come from standard input"
        );
        for path in command
            .output()
            .into_iter()
            .chain(flags.reports.timeline.as_deref())
        {
            atomic::check(path, &files)?;
            files.push(path);
        }
        let dump_folder = flags.reports.dump_shares.as_deref();
        let dump = dump_folder.map(|folder| ShareDump::new(folder, command.share_folders()));
        let dump = dump.transpose()?.map(Arc::new);

        let bar = progress_bar()?;
        let engine_bar = bar.clone();
        let builder = command.configure(flags.builder()?);
        let builder = builder.progress(move |done| show_progress(&engine_bar, done));
        // The engine calls its `audit` hook with each share that it makes, which fills the dump.
        // The hook holds a weak reference, since `run` keeps the engine longer than the runner.
        // Dropping the runner thus drops the dump, which removes its unfinished files.
        let builder = set_if_given(
            builder,
            dump.as_ref().map(Arc::downgrade),
            |builder, dump| {
                builder.audit(move |share| {
                    let saved = dump.upgrade().map_or(Ok(()), |dump| dump.add(share));
                    saved.map_err(|error| error.to_string())
                })
            },
        );
        Ok(Self {
            engine: builder.build()?,
            bar,
            dump,
        })
    }

    /// Runs `work` under the progress bar.
    pub fn compute<T>(&self, work: impl FnOnce(&Engine) -> T) -> T {
        self.bar.reset();
        let outcome = work(&self.engine);
        self.bar.finish_and_clear();
        outcome
    }

    /// Draws the timeline, and moves the dumped shares from their scratch folder into place, if the
    /// flags ask for them.
    fn write_reports(&self, flags: &ReportFlags, report: &Report) -> Result<()> {
        if let Some(path) = &flags.timeline {
            timeline::write(path, &report.timeline)?;
        }
        self.dump.as_deref().map_or(Ok(()), ShareDump::publish)
    }
}
