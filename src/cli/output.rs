//! Results on standard output, and remarks on standard error.

use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use crate::io::Remark;
use crate::io::names::printable;
use anyhow::{Context, Result};

/// Prints the text and a line end.
pub fn print(text: &str) -> Result<()> {
    stream(|out| writeln!(out, "{text}"))
}

/// Prints what `fill` writes, and flushes it.
///
/// A closed pipe is no failure: its reader has all that it wanted, as with `head`.
pub fn stream(fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    match fill(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("can't write to standard output"),
    }
}

/// Passes on what a reader decided or doubts.
pub fn tell(remark: Remark) {
    say(&remark.to_string());
}

/// Tells of something that makes the result doubtful.
pub fn warn(text: &str) {
    say(&format!("warning: {text}"));
}

/// The exit code of a command, after telling the cause if it failed.
pub fn conclude(outcome: Result<()>) -> ExitCode {
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            say(&format!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn say(text: &str) {
    let lines: Vec<_> = text.lines().map(printable).collect();
    // If standard error fails there is nowhere left to say so, and `eprintln!` would panic.
    let _ = writeln!(io::stderr(), "{}", lines.join("\n"));
}
