//! The report of how a job ran, and the warnings in it.
//!
//! Workers are sent *shares*, which are blocks of the input mixed with random *masks*. Blocks are
//! coded in *sets*, and a *subtask* is one worker's work on one set. A *round* is one pass of the
//! workers over the input. *Colluders* are workers that pool their shares. The *master* is the
//! process that holds the data, and the *field* is exact arithmetic modulo primes.

use std::fmt;

use crate::code::Scheme;
use crate::input::PrecisionLoss;
use crate::layout::Arithmetic;
use crate::pool::Transport;
use crate::schedule::Subtask;
use crate::setting::Setting;

/// A warning names at most so many columns and counts the rest, so that it stays readable.
const MAX_NAMED_COLUMNS: usize = 20;

/// What the colluders' shares tell of the data's values.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Privacy {
    /// They tell nothing.
    Perfect,
    /// They tell something, since float masks blur the data and don't hide it. See
    /// [`Report::leakage_bits`].
    Masked,
    /// No promise is made: there are no masks, or the workers were sent the weights of a fit.
    None,
}

impl fmt::Display for Privacy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Perfect => "perfect",
            Self::Masked => "masked",
            Self::None => "none",
        })
    }
}

/// What the results were tested against.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Checked {
    /// They were tested against all of the input. In a field a wrong result passes with a chance
    /// below 2⁻⁴⁰, and in floats the test holds to within the error estimate.
    Data,
    /// They were compared with other workers' results.
    Spares,
    /// They were compared with a direct computation on a sample of each block.
    Sample,
    /// They were not tested.
    None,
}

impl fmt::Display for Checked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Data => "data",
            Self::Spares => "spares",
            Self::Sample => "sample",
            Self::None => "none",
        })
    }
}

/// How a job ran.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Report {
    /// The device that encoded and decoded, and on which simulated workers computed.
    pub device: String,
    /// The arithmetic in use.
    pub arithmetic: Arithmetic,
    /// The coding scheme.
    pub scheme: Scheme,
    /// Where the workers were. Simulated ones run in this process, so nothing is really hidden from
    /// them.
    pub transport: Transport,
    /// With real workers, whether shares and results crossed the links encrypted.
    pub encrypted: Option<bool>,
    /// The bytes that were sent to all workers since the process's last report. For simulated
    /// workers, those of the shares that would be sent.
    pub bytes_sent: u64,
    /// The number of workers.
    pub workers: usize,
    /// The number of workers that may collude.
    pub colluders: usize,
    /// What colluders learn from their shares.
    pub privacy: Privacy,
    /// With float masks, a bound on the bits that the worst colluders learn from each position of
    /// their shares of one set.
    pub leakage_bits: Option<f64>,
    /// The primes in use. It is empty in floats.
    pub moduli: Vec<u32>,
    /// The number of blocks in each set.
    pub partition: Vec<usize>,
    /// The least number of results that each set needed.
    pub thresholds: Vec<usize>,
    /// The number of rounds, including those that were repeated after a failed check.
    pub rounds: usize,
    /// The number of subtasks that were computed, in all rounds.
    pub subtasks_run: usize,
    /// The number of live workers' subtasks that were cancelled. Simulated ones were never
    /// submitted.
    pub subtasks_skipped: usize,
    /// The number of dead workers' subtasks.
    pub subtasks_lost: usize,
    /// What the results were tested against.
    pub checked: Checked,
    /// The workers whose results were found wrong, numbered from 0. The job went on without them.
    pub faulty_workers: Vec<usize>,
    /// The relative error of the worst block: 0 in the field, estimated for a polynomial in floats,
    /// and measured after an approximate decode.
    pub error_estimate: f64,
    /// The relative error that rounding the input to fixed point can cause, in the worst row or
    /// column of the result. It is 0 in floats.
    pub rounding_estimate: f64,
    /// The time until the last set was complete, summed over the rounds. Simulated workers have a
    /// virtual clock.
    pub delay_seconds: f64,
    /// The real time of the whole job.
    pub wall_seconds: f64,
    /// The subtasks of the last round.
    pub timeline: Vec<Subtask>,
    /// What the user should know about the result.
    pub warnings: Vec<Warning>,
    /// The real time that the master's threads spent on or waiting for the workers, on average.
    #[cfg_attr(not(feature = "internals"), allow(dead_code))]
    pub(crate) worker_seconds: f64,
    /// The real time that the master's threads spent on checks, on average.
    #[cfg_attr(not(feature = "internals"), allow(dead_code))]
    pub(crate) check_seconds: f64,
}

impl Report {
    /// Returns a report with no rounds and no promises, as for sums that were computed elsewhere.
    pub(crate) fn without_rounds() -> Self {
        Self {
            device: "none".into(),
            arithmetic: Arithmetic::Field,
            scheme: Scheme::default(),
            transport: Transport::default(),
            encrypted: None,
            bytes_sent: 0,
            workers: 0,
            colluders: 0,
            privacy: Privacy::None,
            leakage_bits: None,
            moduli: Vec::new(),
            partition: Vec::new(),
            thresholds: Vec::new(),
            rounds: 0,
            subtasks_run: 0,
            subtasks_skipped: 0,
            subtasks_lost: 0,
            checked: Checked::None,
            faulty_workers: Vec::new(),
            error_estimate: 0.0,
            rounding_estimate: 0.0,
            delay_seconds: 0.0,
            wall_seconds: 0.0,
            timeline: Vec::new(),
            warnings: Vec::new(),
            worker_seconds: 0.0,
            check_seconds: 0.0,
        }
    }
}

/// A reason to look twice at a result. In a fit, the column after the last feature is the target.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Warning {
    /// Some features are combinations of each other, or constant, to within their rounding.
    #[non_exhaustive]
    RankDeficient {
        /// The features that take part.
        columns: Vec<usize>,
    },
    /// An iterative solver had more unknowns than rows, and no ridge.
    #[non_exhaustive]
    Underdetermined {
        /// The number of rows.
        rows: usize,
        /// The number of coefficients, including the intercept.
        unknowns: usize,
    },
    /// Values far larger than a column's usual ones set its fixed-point scale.
    #[non_exhaustive]
    LostDigits {
        /// The index of the column.
        column: usize,
        /// The bits that its usual values keep.
        kept_bits: u32,
        /// A precision that would keep them whole, or else the largest that there is.
        precision: u32,
    },
    /// The features are so nearly dependent that rounding shows in the coefficients.
    #[non_exhaustive]
    IllConditioned {
        /// The estimated relative error of the coefficients.
        estimate: f64,
    },
    /// The arithmetic has so few digits that its rounding shows in the coefficients.
    #[non_exhaustive]
    Imprecise {
        /// The estimated relative error of the coefficients.
        estimate: f64,
    },
    /// An iterative solver converged, but ran out of iterations before it had bounded its error.
    Unverified,
    /// The fit must pass through a row whatever its target, so HC3 errors are not defined.
    #[non_exhaustive]
    FullLeverage {
        /// The first such row, counted from 0.
        row: usize,
    },
    /// The results were interpolated, not decoded exactly.
    #[non_exhaustive]
    Approximate {
        /// The relative error of the worst block.
        estimate: f64,
    },
    /// Rounding the input to fixed point may show in a row or a column of the result.
    #[non_exhaustive]
    Rounded {
        /// The relative error that it can cause there.
        estimate: f64,
        /// A precision that would mend it, or else the largest that there is.
        precision: u32,
    },
    /// Some workers returned wrong results. The job went on without them, and its result is right.
    #[non_exhaustive]
    FaultyWorkers {
        /// The workers, numbered from 0.
        workers: Vec<usize>,
    },
    /// A result failed its check, and passed when it was computed again. No worker was at fault.
    PassingFault,
    /// A study had just the results that it needs, so none could be tested against the others.
    Unchecked,
    /// The owners of a study's columns gave no ids, so their rows were paired in their tables' order.
    PairedByPosition,
    /// Some workers of a study sent wrong results, which the spare ones showed up and replaced.
    #[non_exhaustive]
    Corrected {
        /// The workers' names.
        names: Vec<String>,
    },
    /// The graphics adapter failed, and the job was finished on the CPU.
    #[non_exhaustive]
    FellBack {
        /// How it failed.
        cause: String,
    },
    /// A real worker could not do a task, and the others were enough.
    #[non_exhaustive]
    WorkerGaveUp {
        /// The worker, numbered from 0.
        worker: usize,
        /// The reason that it gave, such as that it lacks the memory for its shares.
        cause: String,
    },
}

impl From<PrecisionLoss> for Warning {
    fn from(loss: PrecisionLoss) -> Self {
        Self::LostDigits {
            column: loss.column,
            kept_bits: loss.kept_bits,
            precision: loss.precision,
        }
    }
}

impl Warning {
    /// Returns the warning as a sentence. `name` gives the words for the column with some index.
    pub fn describe(&self, name: impl Fn(usize) -> String) -> String {
        match self {
            Self::RankDeficient { columns } => {
                let mut names: Vec<_> = columns
                    .iter()
                    .take(MAX_NAMED_COLUMNS)
                    .map(|&column| name(column))
                    .collect();
                if columns.len() > names.len() {
                    names.push(format!("and {} more", columns.len() - names.len()));
                }
                format!(
                    "the rank is deficient: these columns are constant or depend on each other, to \
                     within their rounding: {}. Their coefficients are those of minimum norm; drop \
                     one of them, or add a ridge",
                    names.join(", ")
                )
            }
            Self::Underdetermined { rows, unknowns } => format!(
                "{rows} rows can't determine {unknowns} coefficients. This fit has the minimum norm \
                 for standardized columns; add a ridge to choose another"
            ),
            Self::LostDigits {
                column,
                kept_bits,
                precision,
            } => format!(
                "far larger values set the fixed-point scale of {}, whose usual values keep about \
                 {kept_bits} bits. Check for outliers, or use a precision of {precision} bits \
                 (--precision {precision})",
                name(*column)
            ),
            Self::IllConditioned { estimate } => format!(
                "the columns are nearly dependent, and the coefficients may have a relative error \
                 of {estimate:.0e}. The normal solver in the field, at a higher precision, does best"
            ),
            Self::Imprecise { estimate } => format!(
                "rounding may give the coefficients a relative error of {estimate:.0e}. Use the \
                 field arithmetic, at a higher precision"
            ),
            Self::Unverified => "the solver ran out of iterations before it could bound the error \
                 of the coefficients. Allow more iterations, or use the normal solver"
                .into(),
            Self::FullLeverage { row } => format!(
                "the fitted row at index {row} has a leverage of 1, as the only row of a category \
                 has, so HC3 errors are not defined. Use HC1, or leave such rows out"
            ),
            Self::Approximate { estimate } => format!(
                "the results are approximate, with a relative error of {estimate:.1e} in the worst \
                 block. More results or smaller sets reduce it"
            ),
            Self::Rounded {
                estimate,
                precision,
            } => format!(
                "a row or column of the result is far smaller than its terms or their scale, and \
                 rounding the input may have changed it by {estimate:.0e} of its size. Use a \
                 precision of {precision} bits ({})", Setting::Precision.with_word(precision)
            ),
            Self::FaultyWorkers { workers } => format!(
                "{} returned wrong results, and the job went on without them. The result has passed \
                 its check; look at what those machines run",
                crate::error::name_workers(workers)
            ),
            Self::PassingFault => "a result failed its check, and passed when it was computed again. \
                 No worker was found at fault: if this recurs, test this machine's memory and driver"
                .into(),
            Self::Unchecked => "the fit is unchecked: it has no spare result, so a worker's wrong \
                 one could go unnoticed. One more result detects a wrong one, and two correct it"
                .into(),
            Self::PairedByPosition => format!("the owners' rows are paired by position, since they have no \
                 ids. Unless every table lists the same people in the same order, the fit is wrong \
                 and nothing shows it: describe the tables with {}", Setting::Id),
            Self::Corrected { names } => format!(
                "the result from {} is wrong, and was left out. The other results agree",
                names.join(" and that from ")
            ),
            Self::FellBack { cause } => {
                format!("the job was finished on the CPU, after this error: {cause}")
            }
            Self::WorkerGaveUp { worker, cause } => {
                format!("worker {worker} (rank {}) gave up: {cause}", worker + 1)
            }
        }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.describe(|column| format!("column {column}")))
    }
}
