//! The sizes past which the readers refuse a file.

use super::error::{Result, ensure};

pub const COLUMNS: usize = 100_000;
pub const LINE_BYTES: usize = 16 << 20;
/// Distinct words remembered of one column, so that a column of names takes no memory to speak of.
pub const LEVELS: usize = 4096;
pub const NPY_HEADER_BYTES: usize = 1 << 16;
pub const MODEL_BYTES: u64 = 256 << 20;

/// The places where a file's lines do not simply count on. Beyond them, messages count rows.
pub const LINE_MARKS: usize = 1 << 20;

pub fn check_columns(columns: usize) -> Result<()> {
    ensure!(
        columns <= COLUMNS,
        Limit,
        "it has {columns} columns, and the limit is {COLUMNS}"
    );
    Ok(())
}

/// Refuses to take `bytes` more memory than the machine has free.
pub fn check_memory(what: &str, bytes: usize) -> Result<()> {
    let available = crate::memory::shortage(bytes as u64);
    ensure!(
        available.is_none(),
        Limit,
        "{what} needs about {} MiB of memory, and {} MiB are available: use fewer rows or \
         columns",
        bytes >> 20,
        available.unwrap_or(0) >> 20
    );
    Ok(())
}
