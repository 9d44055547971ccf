//! Plain loops, compiled for each instruction set and chosen at run time.

/// Runs `work`, which must be `#[inline(always)]`, with the widest vectors that this CPU has.
///
/// The bound matters. A closure that is given to `dispatch` itself is inferred to be `FnMut`, and is
/// then called through a shim that is not inlined, and so has none of the CPU's features.
#[inline(always)]
pub(crate) fn vectorized<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}
