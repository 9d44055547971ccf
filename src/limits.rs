//! The sizes past which a job is refused at once.

use crate::error::{Error, Result};

/// Workers and data points together must stay below the smallest prime in use.
pub(crate) const WORKERS: usize = 2000;
pub(crate) const SETS: usize = 4096;
/// The shares of one set, which only LCC-MMC makes more than the workers.
pub(crate) const SHARES: usize = 4096;
/// The features of the `normal` solver, whose memory grows with their square.
pub(crate) const NORMAL_FEATURES: usize = 20_000;
/// A transpose on its own is a product with an identity matrix of this size.
pub(crate) const TRANSPOSED_ROWS: usize = 8192;
pub(crate) const PRECISION: std::ops::RangeInclusive<u32> = 4..=128;

pub(crate) fn check(what: &'static str, value: usize, limit: usize) -> Result<()> {
    if value > limit {
        return Err(Error::LimitExceeded { what, value, limit });
    }
    Ok(())
}

/// Checks the two numbers that every job starts from.
pub(crate) fn check_workers(workers: usize, colluders: usize) -> Result<()> {
    if workers == 0 {
        return Err(Error::setting("workers", 0, "use at least 1"));
    }
    check("the number of workers", workers, WORKERS)?;
    if colluders >= workers {
        return Err(Error::TooManyColluders { workers, colluders });
    }
    Ok(())
}
