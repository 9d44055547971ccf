//! Results on standard output, and remarks on standard error.

use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use unicode_width::UnicodeWidthStr;

use crate::io::names::printable;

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

/// Tells of a decision that the user may want to change.
pub fn note(text: &str) {
    remark("note", text);
}

/// Tells of something that makes the result doubtful.
pub fn warn(text: &str) {
    remark("warning", text);
}

/// The exit code of a command, after telling the cause if it failed.
pub fn conclude(outcome: Result<()>) -> ExitCode {
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            remark("error", &format!("{error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn remark(kind: &str, text: &str) {
    let lines: Vec<_> = text.lines().map(printable).collect();
    // If standard error fails there is nowhere left to say so, and `eprintln!` would panic.
    let _ = writeln!(io::stderr(), "{kind}: {}", lines.join("\n"));
}

/// Lines up rows of cells: the first column to the left, the others to the right.
pub fn align(rows: &[Vec<String>]) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].width()).max();
    let widths: Vec<_> = (0..rows[0].len()).filter_map(width).collect();
    let lines = rows.iter().map(|row| {
        let cells = row.iter().zip(&widths).enumerate();
        let cells = cells.map(|(column, (cell, width))| {
            let padding = " ".repeat(width - cell.width());
            match column {
                0 => format!("{cell}{padding}"),
                _ => format!("  {padding}{cell}"),
            }
        });
        cells.collect::<String>().trim_end().to_owned()
    });
    lines.collect::<Vec<_>>().join("\n")
}

/// A number to so many significant `digits`, with an exponent only if it is very large or small.
pub fn significant(number: f64, digits: usize) -> String {
    let scientific = format!("{number:.*e}", digits - 1);
    let exponent = scientific.split_once('e').and_then(|it| it.1.parse().ok());
    match exponent {
        _ if number == 0.0 => "0".to_owned(),
        Some(exponent @ -4..=6) => {
            let decimals = (digits as i32 - 1 - exponent).max(0) as usize;
            format!("{number:.decimals$}")
        }
        _ => scientific,
    }
}
