//! Results on standard output.

use std::io::Write;

use anyhow::Result;

/// Prints the text and a line end.
pub fn print(text: &str) -> Result<()> {
    Ok(writeln!(std::io::stdout().lock(), "{text}")?)
}
