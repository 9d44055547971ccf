//! The coding schemes, each described by one row of a table.
//!
//! A scheme says how the *blocks* of the input become *shares*, the matrices that workers get.
//! Blocks that are encoded together form a *set*, and a *mask* is a random block that is mixed in
//! to hide them. The rest of the crate asks only for a scheme's [`SchemeTraits`]. So a new scheme
//! is a variant and a row, and if it has a new kind of [`Curve`], that curve's matrices.

use std::fmt;

use serde::{Deserialize, Serialize};

/// How blocks become shares, and which worker holds which.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Scheme {
    /// Adaptive privacy-preserving coded computing: several sets of blocks, each with a Lagrange
    /// code and masks of its own.
    #[default]
    Apcc,
    /// Lagrange coded computing: all blocks form a single set.
    Lcc,
    /// LCC with multi-message communication: each worker holds several shares of a single set. It
    /// gives no privacy.
    LccMmc,
    /// Berrut approximated coded computing: a single set on Berrut's rational interpolant. It is
    /// approximate, and gives no privacy.
    Bacc,
    /// Workers hold copies of the blocks themselves. It gives no privacy.
    Uncoded,
}

/// The function that passes through a set's blocks, and whose values at other points are the
/// shares.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Curve {
    /// The polynomial through the blocks and the masks.
    Lagrange,
    /// Berrut's rational interpolant, which exists over the reals only and never decodes exactly.
    Berrut,
    /// There is no curve: each share is a copy of a block.
    Copies,
}

/// What a worker's queue of subtasks holds. The setting `sets` is the length of that queue.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum QueueKind {
    /// One share of each of several sets.
    Sets,
    /// Several shares of the only set.
    Slots,
    /// One share of the only set.
    Single,
}

/// The properties in which schemes differ.
#[derive(Debug, Clone, Copy)]
pub(crate) struct SchemeTraits {
    /// The name under which users choose the scheme and reports show it.
    name: &'static str,
    pub curve: Curve,
    pub queue: QueueKind,
    /// Why the scheme gives no privacy, as words that follow its name in a message, or `None` if it
    /// masks the blocks.
    pub why_not_private: Option<&'static str>,
    /// A line of help for the command.
    summary: &'static str,
}

impl Scheme {
    /// Every scheme, in the order in which the command lists them.
    #[cfg_attr(not(feature = "cli"), allow(dead_code, reason = "for the command"))]
    pub(crate) const ALL: [Self; 5] = [
        Self::Apcc,
        Self::Lcc,
        Self::LccMmc,
        Self::Bacc,
        Self::Uncoded,
    ];

    pub(crate) fn traits(self) -> SchemeTraits {
        match self {
            Self::Apcc => SchemeTraits {
                name: "apcc",
                curve: Curve::Lagrange,
                queue: QueueKind::Sets,
                why_not_private: None,
                summary: "Several sets, each with a Lagrange code and masks of its own",
            },
            Self::Lcc => SchemeTraits {
                name: "lcc",
                curve: Curve::Lagrange,
                queue: QueueKind::Single,
                why_not_private: None,
                summary: "Lagrange coded computing: a single set",
            },
            Self::LccMmc => SchemeTraits {
                name: "lcc-mmc",
                curve: Curve::Lagrange,
                queue: QueueKind::Slots,
                why_not_private: Some("gives each worker several shares of one polynomial"),
                summary: "A single set, of which each worker holds as many shares as `sets` says; no privacy",
            },
            Self::Bacc => SchemeTraits {
                name: "bacc",
                curve: Curve::Berrut,
                queue: QueueKind::Single,
                why_not_private: Some("has no masks"),
                summary: "A single set on Berrut's interpolant; approximate, no privacy",
            },
            Self::Uncoded => SchemeTraits {
                name: "uncoded",
                curve: Curve::Copies,
                queue: QueueKind::Sets,
                why_not_private: Some("sends the blocks themselves"),
                summary: "Copies of the blocks themselves; no privacy",
            },
        }
    }

    /// Returns the scheme's name and its line of help, for the command.
    #[cfg_attr(not(feature = "cli"), allow(dead_code, reason = "for the command"))]
    pub(crate) fn name_and_help(self) -> (&'static str, &'static str) {
        (self.traits().name, self.traits().summary)
    }

    /// Returns whether a plan may have colluders, who raise its thresholds. This includes BACC,
    /// which has no masks, because the figures of the paper (see `docs/paper.md`) time it so.
    pub(crate) fn plans_for_colluders(self) -> bool {
        self.traits().queue != QueueKind::Slots && self.traits().curve != Curve::Copies
    }

    /// Returns the number of results that always suffice to decode a set of `blocks >= 1`, when the
    /// workers compute a polynomial of this degree. Berrut's interpolant is never exact, and is
    /// given the threshold of a Lagrange code.
    pub(crate) fn threshold(
        self,
        workers: usize,
        colluders: usize,
        degree: usize,
        blocks: usize,
    ) -> usize {
        match self.traits().curve {
            // In the worst case, all copies of the block that has the fewest arrive last.
            Curve::Copies => workers - workers / blocks + 1,
            // The results lie on a polynomial of degree `degree · (blocks + colluders − 1)`.
            _ => degree
                .saturating_mul(blocks.saturating_add(colluders) - 1)
                .saturating_add(1),
        }
    }

    /// Returns whether the blocks may be partitioned into more than one set.
    pub(crate) fn is_hierarchical(self) -> bool {
        self.traits().queue == QueueKind::Sets
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.traits().name)
    }
}
