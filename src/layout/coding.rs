//! How a job is coded: its numbers, its way of decoding, and its sets.

use serde::{Deserialize, Serialize};

use super::grid::Axis;
use super::job::{Input, Job, Secrecy};
use super::settings::{Arithmetic, Costs, Settings};
use crate::code::{Code, Curve, Decoder, Queue};
use crate::device::Format;
use crate::error::{Error, Result};
use crate::field::FixedPoint;
use crate::function::{Function, Terms};
use crate::limits;
use crate::plan::{Arrangement, Constraints};

/// What a subtask costs beside its arithmetic, in multiply-adds: a dispatch or a message.
const SUBTASK_COST: f64 = 5e6;
/// A subtask's overhead, as a fraction of a worker's even part of the job. The least stands for
/// the masks, shares and decodes that each further set adds. At the most one set is already best,
/// and more would only shrink it.
const OVERHEAD: (f64, f64) = (0.1, 1.0);
/// What an entry of a share costs the master, in multiply-adds: two bytes take 2 ns on a link of
/// 1 GB/s, in which a worker does about this many.
const ENTRY_COST: f64 = 200.0;
/// Of the user's blocks, those that one plan covers. More go through the same sets piece by piece.
pub(crate) const MOST_BLOCKS: usize = 1024;
/// The sets of such a piece. Each costs the same, so more would only take memory.
const STREAMED_SETS: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Decode {
    Exact,
    Approximate {
        decoder: Decoder,
        /// What each set waits for.
        results: usize,
    },
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Coding {
    pub format: Format,
    pub decode: Decode,
    pub terms: Terms,
    /// One for each set. They differ only in their blocks.
    pub codes: Vec<Code>,
}

/// The degree in those inputs whose shares differ from worker to worker.
fn coded_degree(function: &Function, inputs: &[Input], split: Axis, masks: usize) -> usize {
    let is_coded =
        |input: &Input| input.lies_along(split) || (input.secrecy == Secrecy::Private && masks > 0);
    let degree = function.degree_in(&|input| inputs.get(input).is_none_or(is_coded));
    degree.unwrap_or(1).max(1)
}

impl Coding {
    /// With at most about `most_blocks` of the user's blocks in a piece, if the sets are free.
    pub(super) fn new(job: &Job, settings: &Settings, most_blocks: usize) -> Result<Self> {
        let format = settings.format(job.function, job.input_bits)?;
        let is_approximate = settings.approximates(job.function.degree());
        let degree = coded_degree(job.function, &job.inputs, job.split, settings.colluders);
        settings.check_blocks(job)?;
        let Arrangement { partition, slots } = match &settings.partition {
            Some(partition) => Arrangement {
                partition: partition.clone(),
                slots: settings.slots(),
            },
            None if is_approximate => settings.approximate_sets(job, most_blocks)?,
            None => settings.exact_sets(job, degree, format, most_blocks)?,
        };
        let shares = settings.workers * slots;
        limits::check("the number of shares of a set", shares, limits::SHARES)?;
        let largest = partition.iter().copied().max().unwrap_or(0);
        limits::check("the number of blocks in a set", largest, limits::SHARES)?;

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

    /// The bits of fixed point, or `None` in floats.
    pub(crate) fn bits(&self) -> Option<u32> {
        match self.format {
            Format::Fixed(fixed) => Some(fixed.bits),
            _ => None,
        }
    }

    pub(crate) fn blocks(&self) -> usize {
        self.codes.iter().map(|code| code.blocks).sum()
    }

    /// The shares of all sets.
    pub(crate) fn shares(&self) -> usize {
        self.codes.len() * self.codes[0].shares()
    }

    pub(super) fn thresholds(&self, degree: usize) -> Vec<usize> {
        let threshold = |code: &Code| match self.decode {
            Decode::Exact => code.threshold(degree),
            Decode::Approximate { results, .. } => results,
        };
        self.codes.iter().map(threshold).collect()
    }
}

impl Settings {
    /// What the inputs of this function are rounded to.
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

    /// If both the input and the settings fix the number of blocks, they must agree.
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

    /// Equal sets of `size`, through which the user's blocks go piece by piece.
    fn streamed_sets(&self, size: usize, most_blocks: usize) -> Arrangement {
        let sets = match self.scheme.is_hierarchical() {
            true => (most_blocks / size).clamp(1, STREAMED_SETS),
            false => 1,
        };
        Arrangement {
            partition: vec![size; sets],
            slots: self.slots(),
        }
    }

    fn approximate_sets(&self, job: &Job, most_blocks: usize) -> Result<Arrangement> {
        let size = self.approximate_set();
        let is_hierarchical = self.scheme.is_hierarchical();
        let sets = self.fixed_sets();
        let blocks = job
            .blocks
            .or(self.blocks)
            .unwrap_or(size * sets.unwrap_or(1));
        let is_too_many = blocks > most_blocks || (!is_hierarchical && blocks > self.largest_set);
        if self.is_free() && is_too_many {
            return Ok(self.streamed_sets(size.min(blocks), most_blocks));
        }
        let sets = match is_hierarchical {
            true => sets.unwrap_or(blocks.div_ceil(size).min(limits::SETS)),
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

    fn exact_sets(
        &self,
        job: &Job,
        degree: usize,
        format: Format,
        most_blocks: usize,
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
            overhead: (SUBTASK_COST / job.work * workers).clamp(OVERHEAD.0, OVERHEAD.1) / workers,
        };
        constraints.check()?;
        let largest = constraints.largest(self.slots());
        let most_blocks = match self.scheme.traits().queue {
            Queue::Single => most_blocks.min(largest),
            _ => most_blocks,
        };
        match (job.blocks, self.costs) {
            (Some(blocks), _) if self.is_free() && blocks > most_blocks && largest > 0 => {
                Ok(self.streamed_sets(largest.min(blocks), most_blocks))
            }
            // A float decode needs results beyond its threshold, which the largest set leaves none of.
            _ if !matches!(format, Format::Fixed(_)) => constraints.quickest(),
            (_, Costs::Delay) => constraints.quickest(),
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
