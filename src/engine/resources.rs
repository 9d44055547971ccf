//! The memory and the threads that a job may use.
//!
//! A job is run in *batches*, each of which is all workers' *shares* (encoded and masked copies)
//! of one piece of the inputs. Each thread has one batch in memory, so the size of a batch limits the
//! number of threads.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::device::Kernels;
use crate::error::{Error, Result};
use crate::layout::Layout;
use crate::memory;
use crate::pool::Pool;

/// The memory that all batches in progress may take together, unless one alone needs more. A larger
/// bound would let more threads work on large batches, and raise the peak memory.
const MAX_WORKING_BYTES: f64 = (512 << 20) as f64;
/// Two threads keep a graphics adapter busy: one stages a batch while the other's work runs.
const MAX_ADAPTER_THREADS: usize = 2;

/// What decides a job's memory, beside its layout. A *ring* is a prime field or a float type.
pub(super) struct MemoryNeeds {
    pub rings_per_batch: usize,
    /// The number of rings whose shares the workers are to keep, and don't hold yet.
    pub newly_kept_rings: usize,
    /// The memory that the caller needs at the same time, as for the result.
    pub other_bytes: f64,
}

/// Returns the number of threads for a job, or refuses the job if it would not fit in memory.
pub(super) fn threads_within_memory(
    layout: &Layout,
    device: &dyn Kernels,
    pool: &dyn Pool,
    needs: MemoryNeeds,
) -> Result<usize> {
    // If the result is decoded as several rectangles, its *tiles*, each thread may hold one. A single
    // tile is shared by all.
    let is_tiled = layout.grid.tiles() > 1;
    let own_tile_bytes = if is_tiled { layout.tile_bytes() } else { 0.0 };
    let shared_tile_bytes = if is_tiled { 0.0 } else { layout.tile_bytes() };
    let thread_bytes = layout.batch_bytes(needs.rings_per_batch) + own_tile_bytes;
    let mut threads = ((MAX_WORKING_BYTES / thread_bytes) as usize).clamp(1, pool.concurrency());
    if let Some(adapter_bytes) = device.grain().memory {
        // The batches in progress get half of the adapter's memory, which leaves room for kept
        // shares.
        let fitting = (adapter_bytes as f64 / 2.0 / thread_bytes) as usize;
        threads = threads.min(fitting.clamp(1, MAX_ADAPTER_THREADS));
    }
    let kept_bytes = match pool.is_in_process() {
        true => (needs.newly_kept_rings * layout.grid.pieces()) as f64 * layout.share_bytes(),
        false => 0.0,
    };
    let busy_threads = threads.min(layout.grid.pieces() * layout.rings.len());
    let working_bytes = busy_threads as f64 * thread_bytes + shared_tile_bytes;
    let needed = (working_bytes + layout.constant_bytes() + kept_bytes + needs.other_bytes) as u64;
    match memory::shortage(needed) {
        Some(available) => Err(Error::OutOfMemory {
            needed,
            available,
            remedy: "use a lower precision, a float arithmetic, fewer sets or a smaller input",
        }),
        None => Ok(threads),
    }
}

/// Runs `work` for each index below `count`, on up to `threads` threads, until the first error.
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
