//! The settings that bear on a layout, and the checks of them that need no job.
//!
//! The input is cut into *blocks*, which are coded in *sets*. The *partition* is the number of blocks
//! in each set. A worker gets one *share* of each set, which mixes its blocks with random *masks*, or
//! under the scheme LCC-MMC several of the only set, each in a *slot* of its queue.

use std::fmt;

use crate::code::{Curve, Decoder, QueueKind, Scheme};
use crate::device::Format;
use crate::error::{Error, Result};
use crate::limits;
use crate::schedule::DelayModel;

/// The number of slots under LCC-MMC, unless the user or the planner chooses it. More slots use
/// more of a slow worker's partial work, and each adds a share to encode and send.
const DEFAULT_SLOTS: usize = 4;
/// An approximate job that picks its own sets has this many results for each block and mask of a
/// set. More results interpolate more accurately, and mean smaller sets and so more work.
const RESULTS_PER_POINT: usize = 5;

/// The numbers in which blocks are coded and computed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Arithmetic {
    /// Fixed point in several prime fields: exact, and perfectly private. For polynomials only.
    Field,
    /// Double precision, on Chebyshev points (see `docs/paper.md`).
    F64,
    /// Single precision, on Chebyshev points (see `docs/paper.md`).
    F32,
}

impl Arithmetic {
    pub(crate) fn of(format: Format) -> Self {
        match format {
            Format::Fixed(_) => Self::Field,
            Format::F64 => Self::F64,
            Format::F32 => Self::F32,
        }
    }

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

/// What takes real time, and so what a default plan should minimize.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Costs {
    /// The total work counts, since one machine does all of it and the delays are only simulated.
    Work,
    /// The workers' delay counts, and so do the master's encoding and sending.
    DelayAndShares,
    /// Only the delay counts, since the workers sleep for their simulated delays, which dwarf the
    /// rest.
    Delay,
}

/// The methods of [`EngineBuilder`](crate::EngineBuilder) that have the same names explain most of
/// these fields.
#[derive(Debug, Clone)]
pub(crate) struct Settings {
    pub scheme: Scheme,
    pub workers: usize,
    pub colluders: usize,
    pub tolerate: usize,
    /// The number of workers that are known to be dead.
    pub dead: usize,
    pub sets: Option<usize>,
    pub blocks: Option<usize>,
    pub partition: Option<Vec<usize>>,
    pub arithmetic: Option<Arithmetic>,
    pub precision: Option<u32>,
    pub wait: Option<usize>,
    pub decoder: Option<Decoder>,
    pub cancel: bool,
    pub model: DelayModel,
    pub costs: Costs,
    /// The most blocks in a set of an approximate job. It starts at `usize::MAX`, for no limit, and
    /// is lowered when larger sets prove too rough.
    pub largest_set: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            scheme: Scheme::default(),
            workers: 10,
            colluders: 1,
            tolerate: 1,
            dead: 0,
            sets: None,
            blocks: None,
            partition: None,
            arithmetic: None,
            precision: None,
            wait: None,
            decoder: None,
            cancel: true,
            model: DelayModel::default(),
            costs: Costs::Work,
            largest_set: usize::MAX,
        }
    }
}

impl Settings {
    /// Returns the number of shares that a worker holds of each set, unless the planner picks it.
    pub(crate) fn slots(&self) -> usize {
        match self.scheme.traits().queue {
            QueueKind::Slots => self.sets.unwrap_or(DEFAULT_SLOTS),
            _ => 1,
        }
    }

    /// Returns the number of sets that the user asked for. Under LCC-MMC that setting means slots
    /// instead.
    pub(super) fn fixed_sets(&self) -> Option<usize> {
        self.sets
            .filter(|_| self.scheme.traits().queue != QueueKind::Slots)
    }

    /// Returns the number of blocks that the user asked for, directly or through a partition.
    pub(super) fn fixed_blocks(&self) -> Option<usize> {
        let total =
            |partition: &Vec<usize>| partition.iter().copied().fold(0, usize::saturating_add);
        self.partition.as_ref().map(total).or(self.blocks)
    }

    /// Returns whether the layout is free to choose the sets, since the user has fixed neither
    /// their number nor their blocks.
    pub(crate) fn leaves_partition_open(&self) -> bool {
        self.fixed_sets().is_none() && self.fixed_blocks().is_none()
    }

    /// Returns whether a function of this degree is interpolated instead of decoded exactly. A
    /// function that is no polynomial has no degree.
    pub(crate) fn approximates(&self, degree: Option<usize>) -> bool {
        match self.scheme.traits().curve {
            Curve::Copies => false,
            Curve::Berrut => true,
            Curve::Lagrange => degree.is_none() || self.wait.is_some(),
        }
    }

    /// Returns the number of results of each set that an approximate decode waits for.
    pub(crate) fn results(&self) -> usize {
        let live = self.workers.saturating_sub(self.tolerate);
        self.wait.unwrap_or(live * self.slots())
    }

    /// Returns the number of blocks in a set of an approximate job. Such a set waits equally long
    /// whatever its size, so only accuracy speaks for small sets.
    pub(crate) fn approximate_set_size(&self) -> usize {
        let points = self.results() / RESULTS_PER_POINT;
        (points.saturating_sub(self.colluders)).clamp(1, self.largest_set)
    }

    /// Refuses settings that ask for an approximate decode. The message calls the job `what`.
    pub(crate) fn require_exact(&self, what: &str) -> Result<()> {
        let reason = format!("{what} needs exact sums, and an approximate decode can't give them");
        match self.wait {
            _ if self.scheme.traits().curve == Curve::Berrut => Err(Error::setting(
                "scheme",
                self.scheme,
                format!("{reason}; use apcc"),
            )),
            Some(results) => Err(Error::setting(
                "wait",
                results,
                format!("{reason}; leave it out"),
            )),
            None => Ok(()),
        }
    }

    /// Refuses settings that are out of range, or that contradict each other.
    pub(crate) fn check(&self) -> Result<()> {
        if let Some(bits) = (self.precision).filter(|bits| !limits::PRECISION_RANGE.contains(bits))
        {
            let (min, max) = limits::PRECISION_RANGE.into_inner();
            let remedy = format!("use {min} to {max} bits");
            return Err(Error::setting("precision", bits, remedy));
        }
        self.check_scheme()?;
        self.check_plan()
    }

    fn check_scheme(&self) -> Result<()> {
        let scheme = self.scheme;
        let traits = self.scheme.traits();
        if let Some(why_not_private) = traits.why_not_private.filter(|_| self.colluders > 0) {
            let remedy = format!(
                "{scheme} {why_not_private}, and so has no privacy; use 0 colluders, or apcc or lcc"
            );
            return Err(Error::setting("colluders", self.colluders, remedy));
        }
        if let Some(results) = self.wait.filter(|_| traits.curve == Curve::Copies) {
            let remedy = "uncoded blocks can't be interpolated; leave it out";
            return Err(Error::setting("wait", results, remedy));
        }
        let sets = self.fixed_sets().max(self.partition.as_ref().map(Vec::len));
        match sets.filter(|&sets| sets > 1 && !scheme.is_hierarchical()) {
            Some(sets) => Err(Error::setting(
                "sets",
                sets,
                format!("{scheme} has a single set; use apcc"),
            )),
            None => Ok(()),
        }
    }

    fn check_plan(&self) -> Result<()> {
        for (name, value) in [("sets", self.sets), ("blocks", self.blocks)] {
            if value == Some(0) {
                return Err(Error::setting(name, 0, "use at least 1"));
            }
        }
        limits::check(
            "the number of sets",
            self.sets.unwrap_or(1),
            limits::MAX_SETS,
        )?;
        let Some(partition) = &self.partition else {
            return Ok(());
        };
        let refuse = |remedy: String| {
            Err(Error::setting(
                "partition",
                format!("{partition:?}"),
                remedy,
            ))
        };
        limits::check("the number of sets", partition.len(), limits::MAX_SETS)?;
        if partition.is_empty() || partition.contains(&0) {
            return refuse("give one set or more, each of at least 1 block".into());
        }
        let total = self.fixed_blocks().unwrap_or(0);
        let sets = self.fixed_sets();
        for (name, fixed, found) in [
            ("sets", sets, partition.len()),
            ("blocks", self.blocks, total),
        ] {
            if let Some(fixed) = fixed.filter(|&fixed| fixed != found) {
                return refuse(format!(
                    "it has {found} {name}, but {name} = {fixed}; leave one of them out"
                ));
            }
        }
        Ok(())
    }
}
