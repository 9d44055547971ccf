//! Prints results to standard output, and notes, warnings and errors to standard error.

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

/// Prints a note or a warning from the library, such as a guess that it made about a table.
pub fn print_remark(remark: Remark) {
    print_to_stderr(&remark.to_string());
}

/// Prints a warning about something that makes the result doubtful.
pub fn warn(text: &str) {
    print_to_stderr(&format!("warning: {text}"));
}

/// Prints the error, if there is one, and returns the command's exit code.
pub fn conclude(outcome: Result<()>) -> ExitCode {
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            print_to_stderr(&format!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

/// Escapes control characters, since the text may quote a file, and prints it to standard error.
fn print_to_stderr(text: &str) {
    let lines: Vec<_> = text.lines().map(printable).collect();
    // If standard error fails there is nowhere left to say so, and `eprintln!` would panic.
    let _ = writeln!(io::stderr(), "{}", lines.join("\n"));
}
