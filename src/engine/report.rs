//! What a run tells of itself.

use std::fmt;

use crate::code::Scheme;
use crate::schedule::Subtask;

/// The numbers in which blocks are coded and computed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Arithmetic {
    /// Fixed point in several prime fields: exact, and perfectly private. For polynomials only.
    Field,
    /// Double precision, on the paper's Chebyshev points.
    F64,
    /// Single precision, on the paper's Chebyshev points.
    F32,
}

impl Arithmetic {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Field => "field",
            Self::F64 => "f64",
            Self::F32 => "f32",
        }
    }
}

impl fmt::Display for Arithmetic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// What the colluders' shares tell of the data's values.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Privacy {
    /// Nothing.
    Perfect,
    /// Something: float masks blur the data, and don't hide it. See [`Report::leakage_bits`].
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
    /// The number of workers.
    pub workers: usize,
    /// The number of workers that may collude.
    pub colluders: usize,
    /// What colluders learn from their shares.
    pub privacy: Privacy,
    /// With float masks, a bound on the bits that the worst colluders learn from each position of
    /// their shares of one set.
    pub leakage_bits: Option<f64>,
    /// The primes in use. Floats have none.
    pub moduli: Vec<u32>,
    /// The blocks of each set.
    pub partition: Vec<usize>,
    /// The results that each set needed at the least.
    pub thresholds: Vec<usize>,
    /// The rounds played.
    pub rounds: usize,
    /// The subtasks that were computed, in all rounds.
    pub subtasks_run: usize,
    /// The subtasks of live workers that were cancelled. Simulated ones were never submitted.
    pub subtasks_skipped: usize,
    /// The subtasks of dead workers.
    pub subtasks_lost: usize,
    /// The estimated relative error of the decoded results. It is 0 in the field.
    pub error_estimate: f64,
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
        /// The rows.
        rows: usize,
        /// The coefficients, with the intercept.
        unknowns: usize,
    },
    /// Values far larger than a column's usual ones set its fixed-point scale.
    #[non_exhaustive]
    LostDigits {
        /// The column.
        column: usize,
        /// The bits that its usual values keep.
        kept_bits: u32,
        /// A precision that would keep them whole, or else the largest that there is.
        precision: u32,
    },
    /// The features are so nearly dependent that rounding shows in the coefficients.
    #[non_exhaustive]
    IllConditioned {
        /// Their estimated relative error.
        estimate: f64,
    },
    /// The arithmetic has so few digits that its rounding shows in the coefficients.
    #[non_exhaustive]
    Imprecise {
        /// Their estimated relative error.
        estimate: f64,
    },
    /// An iterative solver converged, but ran out of iterations before it had bounded its error.
    Unverified,
    /// The fit must pass through a row whatever its target, so HC3 errors are not defined.
    #[non_exhaustive]
    FullLeverage {
        /// The first such row, from 0.
        row: usize,
    },
    /// The results were interpolated, not decoded exactly.
    #[non_exhaustive]
    Approximate {
        /// Their estimated relative error.
        estimate: f64,
    },
}

impl Warning {
    /// The warning as a sentence, with each column called what `name` makes of its index.
    pub fn describe(&self, name: impl Fn(usize) -> String) -> String {
        match self {
            Self::RankDeficient { columns } => {
                let mut names: Vec<_> = columns
                    .iter()
                    .take(20)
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
                "the results are approximate, with an estimated relative error of {estimate:.1e}. \
                 More results or smaller sets reduce it"
            ),
        }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.describe(|column| format!("column {column}")))
    }
}
