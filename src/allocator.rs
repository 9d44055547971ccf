//! An error message in place of an abort, when memory runs out in spite of all estimates.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};

/// After a failure this large there is room left to remove unfinished files. And nothing this
/// large is allocated under the lock that doing so takes.
const LARGE: usize = 1 << 20;

pub struct Reporting;

fn granted(memory: *mut u8, bytes: usize) -> *mut u8 {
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
    if bytes >= LARGE {
        apcc::cli::exit_without_unfinished_files();
    }
    std::process::exit(1)
}

// SAFETY: each call is the system's own, and nothing here unwinds.
unsafe impl GlobalAlloc for Reporting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on as they are.
        granted(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on as they are.
        granted(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: the caller's promises are passed on as they are.
        granted(unsafe { System.realloc(memory, layout, bytes) }, bytes)
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are passed on as they are.
        unsafe { System.dealloc(memory, layout) }
    }
}
