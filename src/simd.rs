//! Helpers that speed up plain loops: compiling them for each instruction set, with the choice made
//! at run time, and prefetching into the cache.

/// Runs `work`, which must be `#[inline(always)]`, with the widest vectors that this CPU has.
///
/// The `FnOnce` bound matters. A closure that is given to `dispatch` directly is inferred to be
/// `FnMut`. It is then called through a shim that is not inlined, and so is compiled without the
/// CPU's features.
#[inline(always)]
pub(crate) fn vectorized<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

/// Prefetches the cache line of entry `index`, which may lie past the end. The hardware's own
/// prefetcher loses track of many streams that advance in short bursts. This does nothing on other
/// processors than x86-64.
#[inline(always)]
pub(crate) fn prefetch_line<T>(values: &[T], index: usize) {
    let _address = values.as_ptr().wrapping_add(index);
    // SAFETY: every x86-64 processor has SSE, and a prefetch of any address changes nothing.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(_address.cast());
    }
}
