//! The limits on a job's size and settings. A job that exceeds one is refused before any work is
//! done.

use crate::error::{Error, Result};

/// The most workers. A code needs a distinct element of the prime field for each worker and for
/// each block of a set, and a set usually has no more blocks than there are workers. So this keeps
/// all primes above 4,000 usable.
pub(crate) const MAX_WORKERS: usize = 2000;
/// The most sets, which are groups of blocks that are encoded together. Each adds a subtask on
/// every worker, so this bounds the time and memory of planning and encoding.
pub(crate) const MAX_SETS: usize = 4096;
/// The most shares of one set, and the most blocks in one. Each needs its own element of a prime
/// field, and the primes are below 8,192. Only a scheme that gives each worker several shares of a
/// set can reach this.
pub(crate) const MAX_SHARES: usize = 4096;
/// The most features for the normal equations, whose memory grows with the square of that number.
/// The solver for wide tables has the same limit on its rows.
pub(crate) const MAX_NORMAL_FEATURES: usize = 20_000;
/// The most rows of a matrix that a function transposes outside a product. That is computed by
/// multiplying with an identity matrix, whose memory grows with the square of the rows.
pub(crate) const MAX_TRANSPOSED_ROWS: usize = 8192;
/// The numbers of bits to which values may be rounded in a prime field. More bits need more primes,
/// and each prime repeats the workers' arithmetic.
pub(crate) const PRECISION_RANGE: std::ops::RangeInclusive<u32> = 4..=128;

/// Refuses a `value` above `limit`. `what` names the quantity in the message.
pub(crate) fn check(what: &'static str, value: usize, limit: usize) -> Result<()> {
    if value > limit {
        return Err(Error::LimitExceeded { what, value, limit });
    }
    Ok(())
}

/// Refuses a number of workers that is 0, is past the limit, or does not exceed the colluders.
pub(crate) fn check_workers(workers: usize, colluders: usize) -> Result<()> {
    if workers == 0 {
        return Err(Error::setting("workers", 0, "use at least 1"));
    }
    check("the number of workers", workers, MAX_WORKERS)?;
    if colluders >= workers {
        return Err(Error::TooManyColluders { workers, colluders });
    }
    Ok(())
}
