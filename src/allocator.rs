//! The binary's allocator, which prints an error message instead of aborting when memory runs out.
//!
//! The library estimates a job's memory beforehand, so this only catches what those estimates miss.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};

/// Unfinished files are removed only after a failed allocation of at least this size. The removal
/// allocates a little, for which there is then still room. It also takes a lock, under which
/// nothing this large is allocated, so it can't deadlock.
const MIN_BYTES_FOR_CLEANUP: usize = 1 << 20;

/// The system's allocator, except that a failed allocation ends the process with a message.
pub struct ExitOnFailure;

/// Returns `memory`, the result of allocating `bytes`, or ends the process if it is null.
fn exit_if_null(memory: *mut u8, bytes: usize) -> *mut u8 {
    static HAS_FAILED: AtomicBool = AtomicBool::new(false);
    if !memory.is_null() {
        return memory;
    }
    if !HAS_FAILED.swap(true, Ordering::Relaxed) {
        // Standard error has no buffer, so this allocates nothing.
        let _ = writeln!(
            std::io::stderr(),
            "error: the system refused {bytes} more bytes of memory: raise the limit (ulimit -v), or \
             use a smaller input"
        );
    }
    if bytes >= MIN_BYTES_FOR_CLEANUP {
        apcc::cli::exit_without_unfinished_files();
    }
    std::process::exit(1)
}

// SAFETY: each call is the system's own, and nothing here unwinds.
unsafe impl GlobalAlloc for ExitOnFailure {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on as they are.
        exit_if_null(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on as they are.
        exit_if_null(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: the caller's promises are passed on as they are.
        exit_if_null(unsafe { System.realloc(memory, layout, bytes) }, bytes)
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are passed on as they are.
        unsafe { System.dealloc(memory, layout) }
    }
}
