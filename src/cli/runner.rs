//! The course of a command that runs on the engine.

use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use crate::io::atomic;
use crate::io::source::is_stdin;
use crate::{Engine, EngineBuilder, Report};
use anyhow::{Result, anyhow, bail, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use super::output;
use super::planning::timeline;
use super::settings::{Records, Settings, given};
use super::shares::ShareFiles;

pub const PROGRESS_STEPS: u64 = 1000;

/// A bar that draws itself only on a terminal.
pub fn progress_bar() -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3}% {elapsed}")?;
    Ok(ProgressBar::new(PROGRESS_STEPS).with_style(style))
}

/// A command's own part.
pub trait Action {
    fn settings(&self) -> &Settings;

    /// Adds the command's own settings.
    fn configure(&self, builder: EngineBuilder) -> EngineBuilder {
        builder
    }

    fn inputs(&self) -> Vec<&Path>;

    fn output(&self) -> Option<&Path>;

    /// Where the shares of the first and the second input are dumped, within the user's folder.
    fn share_folders(&self) -> [&'static str; 2] {
        ["", "weights"]
    }

    /// Reads, computes, writes the output, and returns the text to print.
    fn perform(&self, runner: &Runner) -> Result<(String, Report)>;
}

/// An engine with its observers.
pub struct Runner {
    engine: Engine,
    bar: ProgressBar,
    shares: Option<Arc<ShareFiles>>,
}

pub fn run(action: &impl Action) -> ExitCode {
    // The end of an MPI engine may wait for silent ranks, so it comes after all that is said.
    let mut engine = None;
    let mut attempt = || {
        if action.settings().serve_if_worker()? {
            return Ok(());
        }
        let runner = Runner::start(action)?;
        engine = Some(runner.engine.clone());
        let (text, report) = action.perform(&runner)?;
        runner.record(&action.settings().records, &report)?;
        output::print(&text)
    };
    output::conclude(attempt().map_err(name_flag))
}

/// Words a refused setting as the flag that set it.
fn name_flag(error: anyhow::Error) -> anyhow::Error {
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

/// Left to itself, rayon would panic at its first use if the system gave it no threads.
fn start_threads() -> Result<()> {
    match rayon::ThreadPoolBuilder::new().build_global() {
        // An error with no source only says that they are there already.
        Err(error) if std::error::Error::source(&error).is_some() => {
            bail!("there is no memory or permission to start threads: {error}")
        }
        _ => Ok(()),
    }
}

impl Runner {
    /// Checks all that can be checked before any data is read.
    fn start(action: &impl Action) -> Result<Self> {
        start_threads()?;
        let settings = action.settings();
        let mut files = action.inputs();
        let piped = files.iter().filter(|path| is_stdin(path));
        ensure!(
            piped.count() < 2,
            "only one file can come from standard input"
        );
        for path in action
            .output()
            .into_iter()
            .chain(settings.records.timeline.as_deref())
        {
            atomic::check(path, &files)?;
            files.push(path);
        }
        let shares = settings.records.dump_shares.as_deref();
        let shares = shares.map(|folder| ShareFiles::new(folder, action.share_folders()));
        let shares = shares.transpose()?.map(Arc::new);

        let bar = progress_bar()?;
        let shown = bar.clone();
        let builder = action.configure(settings.builder()?);
        let builder =
            builder.progress(move |done| shown.set_position((done * PROGRESS_STEPS as f64) as u64));
        // The engine must not keep unfinished files alive beyond the job.
        let builder = given(
            builder,
            shares.as_ref().map(Arc::downgrade),
            |builder, files| {
                builder.audit(move |share| {
                    let saved = files.upgrade().map_or(Ok(()), |files| files.add(share));
                    saved.map_err(|error| error.to_string())
                })
            },
        );
        Ok(Self {
            engine: builder.build()?,
            bar,
            shares,
        })
    }

    /// Runs `work` under the progress bar.
    pub fn compute<T>(&self, work: impl FnOnce(&Engine) -> T) -> T {
        self.bar.reset();
        let outcome = work(&self.engine);
        self.bar.finish_and_clear();
        outcome
    }

    fn record(&self, records: &Records, report: &Report) -> Result<()> {
        if let Some(path) = &records.timeline {
            timeline::write(path, &report.timeline)?;
        }
        self.shares.as_deref().map_or(Ok(()), ShareFiles::publish)
    }
}
