//! The library's error type, which says why a job was refused or failed.
//!
//! Some errors speak of *sets*. A set is a group of blocks of the input that are encoded together,
//! and decoding it takes a *threshold* of results from the workers.

/// The result of a fallible call in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a job was refused or failed. Each message gives the cause and what to do.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is out of range, or contradicts another.
    #[error("{name} = {value} is not possible: {remedy}")]
    #[non_exhaustive]
    InvalidSetting {
        /// The setting, named as its builder method is.
        name: &'static str,
        /// The value that it was given.
        value: String,
        /// Why it can't hold, and what would work.
        remedy: String,
    },

    /// A size is past one of the stated limits.
    #[error("{what} is {value}, and the limit is {limit}")]
    #[non_exhaustive]
    LimitExceeded {
        /// What was counted.
        what: &'static str,
        /// The size asked for.
        value: usize,
        /// The largest size allowed.
        limit: usize,
    },

    /// Every worker, or more, is said to collude.
    #[error(
        "{colluders} colluders among {workers} workers leave no honest worker: use at least {} \
         workers, or fewer colluders",
        colluders.saturating_mul(2).saturating_add(2)
    )]
    /// The number of colluders is not less than the number of workers.
    #[non_exhaustive]
    TooManyColluders {
        /// The number of workers.
        workers: usize,
        /// The number of colluders.
        colluders: usize,
    },

    /// A set needs more results than the workers can give.
    #[error("a set needs {threshold} results, but only {available} can be counted on: {remedy}")]
    #[non_exhaustive]
    TooFewWorkers {
        /// The number of results that the set needs.
        threshold: usize,
        /// The number of results that can come.
        available: usize,
        /// A setting that would work.
        remedy: String,
    },

    /// Workers did not answer in time, and the others were not enough.
    #[error(
        "set {set} has {received} of the {threshold} results that it needs, and ranks {silent:?} \
         stayed silent for {seconds} s: raise the time-out, or tolerate more dead workers"
    )]
    #[non_exhaustive]
    TimedOut {
        /// The first set that is incomplete.
        set: usize,
        /// The number of results that came for it.
        received: usize,
        /// The number of results that it needs.
        threshold: usize,
        /// The MPI ranks that did not answer. Worker `n` is rank `n + 1`.
        silent: Vec<usize>,
        /// How long the master waited.
        seconds: f64,
    },

    /// Workers returned wrong results, and too few others are left.
    #[error(
        "{} returned wrong results, and without them set {set} has too few. Check those machines, \
         or tolerate more dead workers",
        name_workers(workers)
    )]
    #[non_exhaustive]
    WrongResult {
        /// The first set that is incomplete.
        set: usize,
        /// The workers at fault, from 0.
        workers: Vec<usize>,
    },

    /// The input has no values.
    #[error("the input is empty (shape {shape:?}): every dimension must be at least 1")]
    #[non_exhaustive]
    EmptyInput {
        /// The input's shape.
        shape: Vec<usize>,
    },

    /// The input holds a NaN or an infinity.
    #[error(
        "{array} holds {value} at index {index:?}: remove or replace values that are not finite"
    )]
    #[non_exhaustive]
    NotFinite {
        /// Which argument holds it.
        array: &'static str,
        /// The index of the entry, from 0.
        index: Vec<usize>,
        /// The value.
        value: f64,
    },

    /// Two shapes do not fit each other.
    #[error("{what}: expected {expected}, found {found}")]
    #[non_exhaustive]
    ShapeMismatch {
        /// What was compared.
        what: &'static str,
        /// The size that would fit.
        expected: usize,
        /// The size given.
        found: usize,
    },

    /// A float decode would be less accurate than the tolerance allows.
    #[error(
        "the estimated relative error of the float decode is {estimate:.1e}, above the tolerance \
         {tolerance:.1e}, with all results in: {cause}. Use the field arithmetic, which is exact"
    )]
    /// Decoding in floats would amplify rounding errors beyond the tolerance.
    #[non_exhaustive]
    Inaccurate {
        /// The estimated relative error.
        estimate: f64,
        /// The largest error allowed.
        tolerance: f64,
        /// What amplified the rounding.
        cause: &'static str,
    },

    /// An approximate decode is rougher than the tolerance allows, whatever the engine may try.
    #[error(
        "the approximation has a relative error of {estimate:.1e} in the worst block, above the \
         tolerance {tolerance}, with all results in. {remedy}"
    )]
    /// A function that is decoded approximately misses the tolerance, even with every worker's
    /// result.
    #[non_exhaustive]
    TooRough {
        /// The measured relative error.
        estimate: f64,
        /// The largest error allowed.
        tolerance: f64,
        /// What would work.
        remedy: String,
    },

    /// A result is too large for its float type, or not a number.
    #[error(
        "{what}{} is not finite in {float}: rescale the input, or use a wider type",
        if index.is_empty() { String::new() } else { format!(" at index {index:?}") }
    )]
    #[non_exhaustive]
    Overflow {
        /// What overflowed.
        what: &'static str,
        /// The index of the entry, from 0. It is empty if no single entry is at fault.
        index: Vec<usize>,
        /// The type that can't hold it.
        float: &'static str,
    },

    /// An iterative solver used up its iterations.
    #[error(
        "the solver did not converge: the relative residual is {residual:.1e} after {iterations} \
         iterations, and the goal is {goal:.1e}. Allow more iterations, add a ridge, or use the \
         normal solver"
    )]
    #[non_exhaustive]
    NotConverged {
        /// The number of iterations done.
        iterations: usize,
        /// The residual of the normal equations, relative to that of zero weights.
        residual: f64,
        /// The residual at which the solver stops.
        goal: f64,
    },

    /// An iterative solver met columns too nearly dependent for it, far from the solution.
    #[error(
        "the solver did not converge: it stalled after {iterations} iterations, at a relative \
         residual of {residual:.1e}, on columns that are nearly dependent. More iterations won't \
         help: use the normal solver, or add a ridge"
    )]
    /// An iterative solver stopped making progress far from the solution, because columns are
    /// nearly dependent.
    #[non_exhaustive]
    Stalled {
        /// The number of iterations done.
        iterations: usize,
        /// The residual of the normal equations, relative to that of zero weights.
        residual: f64,
    },

    /// A row's weight is negative or not finite.
    #[error("the weight at index {row} is {value}: a weight must be finite, and 0 or more")]
    #[non_exhaustive]
    InvalidWeight {
        /// The row, from 0.
        row: usize,
        /// The weight.
        value: f64,
    },

    /// Cluster-robust standard errors were requested, but all rows are in one cluster.
    #[error("all rows are in a single cluster, and clustered errors need at least 2")]
    SingleCluster,

    /// A table that is read several times was not the same each time.
    #[error(
        "the table changed between two passes, at or after the row at index {row}: fit it again \
         once nothing writes to it"
    )]
    #[non_exhaustive]
    Changed {
        /// The first row of the batch that differs, from 0.
        row: usize,
    },

    /// Stored bytes are damaged, or of another kind or a later version.
    #[error("{0}")]
    Unreadable(String),

    /// A key file can't be read or made.
    #[error("{0}")]
    Key(String),

    /// The job would need more memory than is available.
    #[error(
        "the job needs about {} MiB of memory, and {} MiB are available: {remedy}",
        needed >> 20,
        available >> 20
    )]
    #[non_exhaustive]
    OutOfMemory {
        /// The estimate, in bytes.
        needed: u64,
        /// What the machine has free, in bytes.
        available: u64,
        /// How to need less.
        remedy: &'static str,
    },

    /// A user's WGSL does not compile. The message points at the user's own line.
    #[error("{0}")]
    Shader(String),

    /// The device is missing, can't do what was asked, or failed.
    #[error("{0}")]
    Device(String),

    /// The transport is missing, or a worker or a message is faulty.
    #[error("{0}")]
    Transport(String),

    /// The callback that records the shares for an audit returned an error.
    #[error("the shares could not be recorded: {0}")]
    Audit(String),

    /// The job was [asked to stop](crate::EngineBuilder::interrupt).
    #[error("the job was interrupted")]
    Interrupted,
}

/// Lists workers for a message, as "worker 3" or "workers 2, 7".
pub(crate) fn name_workers(workers: &[usize]) -> String {
    let numbers: Vec<_> = workers.iter().map(usize::to_string).collect();
    let plural = if workers.len() == 1 { "" } else { "s" };
    format!("worker{plural} {}", numbers.join(", "))
}

impl Error {
    /// Refuses a size that is not the one `expected`.
    pub(crate) fn check_size(what: &'static str, expected: usize, found: usize) -> Result<()> {
        if found == expected {
            return Ok(());
        }
        Err(Self::ShapeMismatch {
            what,
            expected,
            found,
        })
    }

    /// Returns an [`Error::Overflow`] that names no particular entry.
    pub(crate) fn overflow(what: &'static str, float: &'static str) -> Self {
        let index = Vec::new();
        Self::Overflow { what, index, float }
    }

    /// Returns an [`Error::InvalidSetting`].
    pub(crate) fn setting(
        name: &'static str,
        value: impl ToString,
        remedy: impl Into<String>,
    ) -> Self {
        Self::InvalidSetting {
            name,
            value: value.to_string(),
            remedy: remedy.into(),
        }
    }
}
