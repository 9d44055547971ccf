//! The sizes past which the readers refuse a file. They keep a wrong or damaged file from taking
//! all memory.

use super::error::{Result, ensure};

/// The most columns of a table, before and after coding. A row with more is likely a file whose
/// line ends were lost.
pub const MAX_COLUMNS: usize = 100_000;
/// The longest line or quoted record. It is held whole, and this leaves over 160 bytes for each of
/// the most columns.
pub const MAX_LINE_BYTES: usize = 16 << 20;
/// The most distinct words that are remembered of one column, so that a column of names takes little
/// memory. Columns of ids and clusters are exempt.
pub const MAX_LEVELS: usize = 4096;
/// The longest `.npy` header. That of a plain array takes about a hundred bytes.
pub const MAX_NPY_HEADER_BYTES: usize = 1 << 16;
/// The largest model file, which is parsed whole in memory.
pub const MAX_MODEL_BYTES: u64 = 256 << 20;

/// The most entries in a file's map from rows to lines, which then takes 16 MiB. Beyond them the file
/// is still read, and messages name rows in place of lines.
pub const MAX_LINE_MAP_ENTRIES: usize = 1 << 20;

/// Fails if a table has too many columns.
pub fn check_columns(columns: usize) -> Result<()> {
    ensure!(
        columns <= MAX_COLUMNS,
        Limit,
        "it has {columns} columns, and the limit is {MAX_COLUMNS}"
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
