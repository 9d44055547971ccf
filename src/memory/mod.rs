//! Finds out how much memory this process may still take.
//!
//! A failed allocation aborts a Rust program, and an overcommitted one gets it killed. So code that
//! is about to allocate much calls [`shortage`] first, and can give an error instead.

mod cgroup;

use std::path::Path;

/// The smallest need for which the system is asked for its free memory. Asking takes longer than a
/// smaller job does, so such a job is only compared with the process's limit on address space.
const MIN_BYTES_TO_ASK_SYSTEM: u64 = 32 << 20;

/// Returns the bytes that are available, if they are known to be fewer than `needed`.
pub(crate) fn shortage(needed: u64) -> Option<u64> {
    let of_system = (needed >= MIN_BYTES_TO_ASK_SYSTEM)
        .then(free_memory)
        .flatten();
    let available = of_system.into_iter().chain(free_address_space()).min();
    available.filter(|&available| needed > available)
}

/// Returns the lesser of what the machine has free and what the process's control groups leave.
fn free_memory() -> Option<u64> {
    let of_groups = cgroup::free_memory(Path::new("/proc/self"));
    free_on_machine().into_iter().chain(of_groups).min()
}

fn free_on_machine() -> Option<u64> {
    let mut system = sysinfo::System::new().ok()?;
    system.refresh_memory();
    // Zero means that the system does not tell.
    Some(system.available_memory()).filter(|&available| available > 0)
}

/// Returns the bytes that `ulimit -v` leaves, if there is such a limit and Linux reports it.
fn free_address_space() -> Option<u64> {
    static LIMIT: std::sync::OnceLock<Option<u64>> = std::sync::OnceLock::new();
    let number_after = |file: &str, label: &str| -> Option<u64> {
        let text = std::fs::read_to_string(file).ok()?;
        text.split_once(label)?
            .1
            .split_whitespace()
            .next()?
            .parse()
            .ok()
    };
    let limit = (*LIMIT.get_or_init(|| number_after("/proc/self/limits", "Max address space")))?;
    // `VmSize` is in KiB.
    Some(limit.saturating_sub(number_after("/proc/self/status", "VmSize:")? << 10))
}
