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
    // Asking the system costs more than a small file takes to read.
    if bytes < 32 << 20 {
        return Ok(());
    }
    let Ok(mut system) = sysinfo::System::new() else {
        return Ok(());
    };
    system.refresh_memory();
    // A group's free memory leaves out its page cache, which can be reclaimed.
    let group = system.cgroup_limits();
    let group = group.map_or(u64::MAX, |it| it.total_memory.saturating_sub(it.rss));
    let available = system.available_memory().min(group);
    ensure!(
        bytes as u64 <= available,
        Limit,
        "{what} needs about {} MiB of memory, and {} MiB are available: use fewer rows or \
         columns",
        bytes >> 20,
        available >> 20
    );
    Ok(())
}
