//! The coding schemes, and how many results each needs.

use std::fmt;

/// How blocks become shares, and which worker holds which.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[non_exhaustive]
pub enum Scheme {
    /// Several sets, each with a Lagrange code and masks of its own.
    #[default]
    Apcc,
    /// Lagrange coded computing: a single set.
    Lcc,
    /// A single set, of which each worker holds several shares. No privacy.
    LccMmc,
    /// A single set on Berrut's rational interpolant. Approximate, with no privacy.
    Bacc,
    /// Workers hold copies of the blocks themselves. No privacy.
    Uncoded,
}

impl Scheme {
    /// The results that decode a set of `blocks >= 1` under a polynomial of this degree.
    pub(crate) fn threshold(
        self,
        workers: usize,
        colluders: usize,
        degree: usize,
        blocks: usize,
    ) -> usize {
        match self {
            Self::Uncoded => workers - workers / blocks + 1,
            _ => degree
                .saturating_mul(blocks.saturating_add(colluders) - 1)
                .saturating_add(1),
        }
    }

    /// Whether the blocks may be partitioned into more than one set.
    pub(crate) fn is_hierarchical(self) -> bool {
        matches!(self, Self::Apcc | Self::Uncoded)
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Apcc => "apcc",
            Self::Lcc => "lcc",
            Self::LccMmc => "lcc-mmc",
            Self::Bacc => "bacc",
            Self::Uncoded => "uncoded",
        })
    }
}
