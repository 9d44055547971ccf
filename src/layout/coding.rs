//! How a job is coded: its kind of numbers, its way of decoding, and its sets.
//!
//! The input is cut into *blocks*, which are grouped into *sets*. The blocks of a set and some random
//! *masks* lie on one curve, and each worker gets that curve's value at a point of its own, its
//! *share*. A set can be decoded from a *threshold* number of results. Larger sets need fewer shares
//! in all, but have higher thresholds, and so wait for slower workers. A *subtask* is a worker's
//! computation on one share, and a *slot* is a share's place among those that a worker holds of one
//! set. A *piece* is as much of the input as is encoded at once.

use serde::{Deserialize, Serialize};

use super::grid::Axis;
use super::job::{Input, Job, Secrecy};
use super::settings::{Arithmetic, Costs, Settings};
use crate::code::{Code, Curve, Decoder, QueueKind};
use crate::device::Format;
use crate::error::{Error, Result};
use crate::field::FixedPoint;
use crate::function::{Function, Terms};
use crate::limits;
use crate::plan::{Arrangement, Constraints};

/// The fixed cost of a subtask, which is a dispatch or a message, counted in multiply-adds.
const SUBTASK_COST: f64 = 5e6;
/// The least overhead of a subtask that is planned for, as a fraction of a worker's even part of
/// the job. It stands for the masks, shares and decodes that each further set adds.
const MIN_OVERHEAD: f64 = 0.1;
/// The largest such overhead. Here a single set is already best, and more overhead would only make
/// the planner shrink that set.
const MAX_OVERHEAD: f64 = 1.0;
/// What an entry of a share costs the master, in multiply-adds: two bytes take 2 ns on a link of
/// 1 GB/s, in which a worker does about this many.
const ENTRY_COST: f64 = 200.0;
/// The most of the user's blocks that one plan covers, which bounds the planner's search and the
/// memory of a piece. More blocks go through the same sets, one piece after another.
pub(crate) const MAX_PLANNED_BLOCKS: usize = 1024;
/// The most sets in such a piece. Each set costs the same, so more would only take memory.
const MAX_STREAMED_SETS: usize = 64;

/// How the function's values at the blocks are recovered from the workers' results.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Decode {
    /// The results determine them, as they do for a polynomial or for uncoded blocks.
    Exact,
    /// They are interpolated between the results.
    Approximate {
        decoder: Decoder,
        /// The number of results that each set waits for.
        results: usize,
    },
}

/// The numbers, the decode and the sets of a job, which are the same for all its pieces.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Coding {
    /// The kind of numbers to which the inputs are rounded.
    pub format: Format,
    pub decode: Decode,
    /// Whether a polynomial's terms of different degrees are returned apart or added up.
    pub terms: Terms,
    /// The code of each set. They differ only in their numbers of blocks.
    pub codes: Vec<Code>,
}

/// Returns the function's degree in those inputs whose shares differ from worker to worker. It is at
/// least 1, and is 1 for a function that is no polynomial.
fn coded_degree(function: &Function, inputs: &[Input], split: Axis, masks: usize) -> usize {
    let is_coded =
        |input: &Input| input.lies_along(split) || (input.secrecy == Secrecy::Private && masks > 0);
    let degree = function.degree_in(&|input| inputs.get(input).is_none_or(is_coded));
    degree.unwrap_or(1).max(1)
}

impl Coding {
    /// Plans the coding of a job. Unless the user has fixed the sets, a piece holds at most about
    /// `max_blocks` of the user's blocks.
    pub(super) fn new(job: &Job, settings: &Settings, max_blocks: usize) -> Result<Self> {
        let format = settings.format(job.function, job.input_bits)?;
        let is_approximate = settings.approximates(job.function.degree());
        let degree = coded_degree(job.function, &job.inputs, job.split, settings.colluders);
        settings.check_blocks(job)?;
        let Arrangement { partition, slots } = match &settings.partition {
            Some(partition) => Arrangement {
                partition: partition.clone(),
                slots: settings.slots(),
            },
            None if is_approximate => settings.approximate_sets(job, max_blocks)?,
            None => settings.exact_sets(job, degree, format, max_blocks)?,
        };
        let shares = settings.workers * slots;
        limits::check("the number of shares of a set", shares, limits::MAX_SHARES)?;
        let largest = partition.iter().copied().max().unwrap_or(0);
        limits::check("the number of blocks in a set", largest, limits::MAX_SHARES)?;

        let code = |blocks| Code {
            scheme: settings.scheme,
            workers: settings.workers,
            slots,
            blocks,
            masks: settings.colluders,
        };
        let decoder = match settings.scheme.traits().curve {
            Curve::Berrut => Decoder::Berrut,
            _ => Decoder::Spline,
        };
        let coding = Self {
            format,
            decode: match is_approximate {
                true => Decode::Approximate {
                    decoder: settings.decoder.unwrap_or(decoder),
                    results: settings.results(),
                },
                false => Decode::Exact,
            },
            terms: match job.function.degree().is_some() && !is_approximate {
                true => Terms::Apart,
                false => Terms::Mixed,
            },
            codes: partition.into_iter().map(code).collect(),
        };
        settings.check_thresholds(&coding, degree)?;
        Ok(coding)
    }

    pub(super) fn degree_of(&self, function: &Function, inputs: &[Input], split: Axis) -> usize {
        coded_degree(function, inputs, split, self.codes[0].masks)
    }

    /// Returns the bits of fixed point, or `None` in floats.
    pub(crate) fn bits(&self) -> Option<u32> {
        match self.format {
            Format::Fixed(fixed) => Some(fixed.bits),
            _ => None,
        }
    }

    /// Returns the number of blocks in all sets together.
    pub(crate) fn blocks(&self) -> usize {
        self.codes.iter().map(|code| code.blocks).sum()
    }

    /// Returns the number of shares of all sets together.
    pub(crate) fn shares(&self) -> usize {
        self.codes.len() * self.codes[0].shares()
    }

    /// Returns the number of results that each set needs, for a function of this degree.
    pub(super) fn thresholds(&self, degree: usize) -> Vec<usize> {
        let threshold = |code: &Code| match self.decode {
            Decode::Exact => code.threshold(degree),
            Decode::Approximate { results, .. } => results,
        };
        self.codes.iter().map(threshold).collect()
    }
}

impl Settings {
    /// Returns the kind of numbers to which this function's inputs are rounded. It refuses a field
    /// where that can't work.
    pub(crate) fn format(&self, function: &Function, input_bits: u32) -> Result<Format> {
        let obstacle = match (function.degree(), self.scheme.traits().curve) {
            (None, _) => Some("only polynomials can be computed in a field".to_owned()),
            (_, Curve::Berrut) => Some(format!("{} interpolates over the reals", self.scheme)),
            _ => None,
        };
        let arithmetic = self.arithmetic.unwrap_or(match obstacle {
            None => Arithmetic::Field,
            Some(_) if input_bits == f32::MANTISSA_DIGITS => Arithmetic::F32,
            Some(_) => Arithmetic::F64,
        });
        let waits = |_| "a field has no approximate decode to wait for".to_owned();
        match (arithmetic, obstacle.or(self.wait.map(waits))) {
            (Arithmetic::Field, Some(obstacle)) => Err(Error::setting(
                "arithmetic",
                arithmetic,
                format!("{obstacle}; use f64 or f32"),
            )),
            (Arithmetic::Field, None) => Ok(Format::Fixed(FixedPoint {
                bits: self.precision.unwrap_or(input_bits),
            })),
            // A user's shader computes in `f32`, and wider shares would only hide that.
            (Arithmetic::F64, _) if !function.has_shader() => Ok(Format::F64),
            _ => Ok(Format::F32),
        }
    }

    /// Refuses settings that fix another number of blocks than the input has.
    fn check_blocks(&self, job: &Job) -> Result<()> {
        match job.blocks.zip(self.fixed_blocks()) {
            Some((input, given)) if input != given => {
                let name = match self.partition {
                    Some(_) => "the sum of the partition",
                    None => "blocks",
                };
                let remedy = format!("the input has {input} blocks");
                Err(Error::setting(name, given, remedy))
            }
            _ => Ok(()),
        }
    }

    /// Returns equal sets of `size` blocks, through which the user's blocks go one piece after
    /// another.
    fn streamed_sets(&self, size: usize, max_blocks: usize) -> Arrangement {
        let sets = match self.scheme.is_hierarchical() {
            true => (max_blocks / size).clamp(1, MAX_STREAMED_SETS),
            false => 1,
        };
        Arrangement {
            partition: vec![size; sets],
            slots: self.slots(),
        }
    }

    /// Spreads the blocks of an approximate job evenly over sets that are small enough to be
    /// accurate.
    fn approximate_sets(&self, job: &Job, max_blocks: usize) -> Result<Arrangement> {
        let size = self.approximate_set_size();
        let is_hierarchical = self.scheme.is_hierarchical();
        let sets = self.fixed_sets();
        let blocks = job
            .blocks
            .or(self.blocks)
            .unwrap_or(size * sets.unwrap_or(1));
        let is_too_many = blocks > max_blocks || (!is_hierarchical && blocks > self.largest_set);
        if self.leaves_partition_open() && is_too_many {
            return Ok(self.streamed_sets(size.min(blocks), max_blocks));
        }
        let sets = match is_hierarchical {
            true => sets.unwrap_or(blocks.div_ceil(size).min(limits::MAX_SETS)),
            false => 1,
        };
        if sets > blocks {
            let remedy = format!("there are only {blocks} blocks");
            return Err(Error::setting("sets", sets, remedy));
        }
        Ok(Arrangement {
            partition: (0..sets)
                .map(|set| (blocks + sets - 1 - set) / sets)
                .collect(),
            slots: self.slots(),
        })
    }

    /// Has the planner choose the sets of an exact job.
    fn exact_sets(
        &self,
        job: &Job,
        degree: usize,
        format: Format,
        max_blocks: usize,
    ) -> Result<Arrangement> {
        let workers = self.workers as f64;
        let constraints = Constraints {
            scheme: self.scheme,
            workers: self.workers,
            colluders: self.colluders,
            degree,
            tolerate: self.tolerate,
            sets: self.sets,
            blocks: job.blocks.or(self.blocks),
            cancel: self.cancel,
            model: self.model,
            overhead: (SUBTASK_COST / job.work * workers).clamp(MIN_OVERHEAD, MAX_OVERHEAD)
                / workers,
        };
        constraints.check()?;
        let largest = constraints.max_set_size(self.slots());
        let max_blocks = match self.scheme.traits().queue {
            QueueKind::Single => max_blocks.min(largest),
            _ => max_blocks,
        };
        match (job.blocks, self.costs) {
            (Some(blocks), _)
                if self.leaves_partition_open() && blocks > max_blocks && largest > 0 =>
            {
                Ok(self.streamed_sets(largest.min(blocks), max_blocks))
            }
            // A float decode needs results beyond its threshold, and a set of the largest size would
            // leave none to spare.
            _ if !matches!(format, Format::Fixed(_)) => constraints.quickest(),
            (_, Costs::Delay) => constraints.quickest(),
            // The argument is the cost of the master's work against the workers' delay.
            (_, Costs::Work) => constraints.cheapest(f64::INFINITY),
            (_, Costs::DelayAndShares) => {
                constraints.cheapest(ENTRY_COST * job.entries() / job.work)
            }
        }
    }

    /// Refuses a job that the live workers could not finish.
    pub(super) fn check_thresholds(&self, coding: &Coding, degree: usize) -> Result<()> {
        let Code { workers, slots, .. } = coding.codes[0];
        let threshold = coding.thresholds(degree).into_iter().max().unwrap_or(0);
        let is_approximate = coding.decode != Decode::Exact;
        if is_approximate && threshold < 2 {
            let remedy = "an interpolant needs 2 results or more: wait for more, or tolerate fewer \
                          dead workers";
            return Err(Error::setting("wait", threshold, remedy));
        }
        let dead = self.dead;
        let available = (workers - self.dead) * slots;
        if threshold <= available {
            return Ok(());
        }
        let enough = threshold.div_ceil(slots).saturating_add(dead);
        let was_planned = self.partition.is_none() && self.wait.is_none();
        let remedy = if was_planned && dead > self.tolerate {
            format!("{dead} of the {workers} workers are dead, so plan with tolerate = {dead}")
        } else if is_approximate {
            format!("wait for at most {available}, or use {enough} workers")
        } else if self.scheme.traits().curve == Curve::Copies {
            format!("use sets of at most {} blocks", workers / (dead + 1))
        } else {
            format!("use smaller sets, or {enough} workers")
        };
        Err(Error::TooFewWorkers {
            threshold,
            available,
            remedy,
        })
    }
}
