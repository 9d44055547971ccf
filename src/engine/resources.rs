//! Memory and threads.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::error::{Error, Result};
use crate::memory;

/// The memory that all batches under way may take together, unless one alone needs more.
const WORKING_BYTES: f64 = (512 << 20) as f64;

/// How many batches of this size to keep under way.
pub(super) fn threads_for(batch_bytes: f64, concurrency: usize) -> usize {
    ((WORKING_BYTES / batch_bytes) as usize).clamp(1, concurrency)
}

/// Refuses a job that would not fit, before it starts.
pub(super) fn check_memory(bytes: f64, remedy: &'static str) -> Result<()> {
    let needed = bytes as u64;
    match memory::shortage(needed) {
        Some(available) => Err(Error::OutOfMemory {
            needed,
            available,
            remedy,
        }),
        None => Ok(()),
    }
}

/// Does `work` for each index, on up to `threads` threads, until the first error.
///
/// These are not rayon's threads, since a batch may block while it waits for real workers.
pub(super) fn for_each<E: Send + Sync>(
    count: usize,
    threads: usize,
    work: impl Fn(usize) -> Result<(), E> + Sync,
) -> Result<(), E> {
    let next = AtomicUsize::new(0);
    let failure = OnceLock::new();
    let serve = || {
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            if index >= count || failure.get().is_some() {
                return;
            }
            if let Err(error) = work(index) {
                failure.get_or_init(|| error);
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 1..threads.min(count) {
            // If the system has no more threads to give, the others do the work.
            let _ = std::thread::Builder::new().spawn_scoped(scope, serve);
        }
        serve();
    });
    failure.into_inner().map_or(Ok(()), Err)
}
