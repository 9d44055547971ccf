//! The values and flags that the planning commands share.

use apcc::{Delays, Scheme};
use clap::ValueEnum;

/// The values of `--scheme`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, ValueEnum)]
pub enum SchemeFlag {
    /// Several sets, each with a Lagrange code and masks of its own
    #[default]
    Apcc,
    /// Lagrange coded computing: a single set
    Lcc,
    /// A single set, of which each worker holds `--sets` shares; no privacy
    LccMmc,
    /// A single set on Berrut's interpolant; approximate, no privacy
    Bacc,
    /// Copies of the blocks themselves; no privacy
    Uncoded,
}

impl From<SchemeFlag> for Scheme {
    fn from(flag: SchemeFlag) -> Self {
        match flag {
            SchemeFlag::Apcc => Self::Apcc,
            SchemeFlag::Lcc => Self::Lcc,
            SchemeFlag::LccMmc => Self::LccMmc,
            SchemeFlag::Bacc => Self::Bacc,
            SchemeFlag::Uncoded => Self::Uncoded,
        }
    }
}

/// The values of `--delays`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, ValueEnum)]
pub enum DelaysFlag {
    /// Each subtask draws its own time, as in the paper's figures
    #[default]
    Independent,
    /// Each worker draws once a round, as in the paper's formulas
    Persistent,
}

impl From<DelaysFlag> for Delays {
    fn from(flag: DelaysFlag) -> Self {
        match flag {
            DelaysFlag::Independent => Self::Independent,
            DelaysFlag::Persistent => Self::Persistent,
        }
    }
}
