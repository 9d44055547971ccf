//! The coding schemes, each a row of one table.
//!
//! All that the rest of the crate asks of a scheme is in its [`Traits`]. A new scheme is a variant
//! and a row, and if it has a new kind of curve, that curve's matrices.

use std::fmt;

use serde::{Deserialize, Serialize};

/// How blocks become shares, and which worker holds which.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Serialize, Deserialize)]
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

/// What takes a set's blocks to its shares.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Curve {
    /// The polynomial through the blocks and the masks.
    Lagrange,
    /// Berrut's rational interpolant, which exists over the reals only and never decodes exactly.
    Berrut,
    /// None: a share is a copy of a block.
    Copies,
}

/// What a worker's queue holds, whose length is the setting `sets`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Queue {
    /// One share of each of several sets.
    Sets,
    /// Several shares of the only set.
    Slots,
    /// One share of the only set.
    Single,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Traits {
    name: &'static str,
    pub curve: Curve,
    pub queue: Queue,
    /// Why it has no privacy, as the rest of a sentence, or `None` if it masks.
    pub exposure: Option<&'static str>,
    summary: &'static str,
}

impl Scheme {
    /// Every scheme, for the command's flags.
    #[doc(hidden)]
    pub const ALL: [Self; 5] = [
        Self::Apcc,
        Self::Lcc,
        Self::LccMmc,
        Self::Bacc,
        Self::Uncoded,
    ];

    pub(crate) fn traits(self) -> Traits {
        match self {
            Self::Apcc => Traits {
                name: "apcc",
                curve: Curve::Lagrange,
                queue: Queue::Sets,
                exposure: None,
                summary: "Several sets, each with a Lagrange code and masks of its own",
            },
            Self::Lcc => Traits {
                name: "lcc",
                curve: Curve::Lagrange,
                queue: Queue::Single,
                exposure: None,
                summary: "Lagrange coded computing: a single set",
            },
            Self::LccMmc => Traits {
                name: "lcc-mmc",
                curve: Curve::Lagrange,
                queue: Queue::Slots,
                exposure: Some("gives each worker several shares of one polynomial"),
                summary: "A single set, of which each worker holds `--sets` shares; no privacy",
            },
            Self::Bacc => Traits {
                name: "bacc",
                curve: Curve::Berrut,
                queue: Queue::Single,
                exposure: Some("has no masks"),
                summary: "A single set on Berrut's interpolant; approximate, no privacy",
            },
            Self::Uncoded => Traits {
                name: "uncoded",
                curve: Curve::Copies,
                queue: Queue::Sets,
                exposure: Some("sends the blocks themselves"),
                summary: "Copies of the blocks themselves; no privacy",
            },
        }
    }

    /// Its name as a flag, and a line of help.
    #[doc(hidden)]
    pub fn flag(self) -> (&'static str, &'static str) {
        (self.traits().name, self.traits().summary)
    }

    /// Whether a plan can leave room for masks, as the paper's does for BACC too.
    #[doc(hidden)]
    pub fn plans_for_colluders(self) -> bool {
        self.traits().queue != Queue::Slots && self.traits().curve != Curve::Copies
    }

    /// The results that decode a set of `blocks >= 1` under a polynomial of this degree.
    pub(crate) fn threshold(
        self,
        workers: usize,
        colluders: usize,
        degree: usize,
        blocks: usize,
    ) -> usize {
        match self.traits().curve {
            // All copies of the block that has the fewest may come last.
            Curve::Copies => workers - workers / blocks + 1,
            _ => degree
                .saturating_mul(blocks.saturating_add(colluders) - 1)
                .saturating_add(1),
        }
    }

    /// Whether the blocks may be partitioned into more than one set.
    pub(crate) fn is_hierarchical(self) -> bool {
        self.traits().queue == Queue::Sets
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.traits().name)
    }
}
