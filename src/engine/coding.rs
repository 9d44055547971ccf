//! How one job is coded: its arithmetic, its way of decoding, and its sets.

use super::{Arithmetic, Engine};
use crate::code::{Code, Decoder, Scheme};
use crate::device::Ring;
use crate::error::{Error, Result};
use crate::field::{FixedPoint, Prime};
use crate::limits;
use crate::plan::{Job, Layout};

/// What a subtask costs beside its arithmetic, in multiply-adds: a dispatch or a message.
const SUBTASK_COST: f64 = 5e6;
/// A subtask's overhead, as a fraction of a worker's even part of the job. The least stands for
/// the masks, shares and decodes that each further set adds. At the most one set is already best,
/// and more would only shrink it.
const OVERHEAD: (f64, f64) = (0.1, 1.0);
/// Results for each block and mask of a set, when an approximate job picks its own sets.
const RESULTS_PER_POINT: usize = 5;

/// What a job asks of its code.
pub(super) struct Demand {
    /// The degree of its function, if that is a polynomial.
    pub degree: Option<usize>,
    /// The blocks, if the input comes in blocks.
    pub blocks: Option<usize>,
    /// The significant bits of the input's type.
    pub input_bits: u32,
    /// The multiply-adds of one round, roughly.
    pub work: f64,
}

#[derive(Debug, Clone)]
pub(super) struct Coding {
    pub arithmetic: Arithmetic,
    pub fixed: FixedPoint,
    pub tolerance: f64,
    /// The interpolant and the results that it waits for, if the decode is approximate.
    pub approximation: Option<(Decoder, usize)>,
    /// Whether blocks are scaled, which is so where a polynomial is decoded exactly.
    pub is_scaled: bool,
    pub codes: Vec<Code>,
}

impl Engine {
    pub(super) fn arithmetic_for(
        &self,
        degree: Option<usize>,
        input_bits: u32,
    ) -> Result<Arithmetic> {
        let settings = &self.settings;
        let own = if input_bits == f32::MANTISSA_DIGITS {
            Arithmetic::F32
        } else {
            Arithmetic::F64
        };
        let obstacle = match (degree, settings.scheme) {
            (None, _) => Some("only polynomials can be computed in a field"),
            (_, Scheme::Bacc) => Some("bacc interpolates over the reals"),
            _ => None,
        };
        let arithmetic = settings.arithmetic.unwrap_or(if obstacle.is_some() {
            own
        } else {
            Arithmetic::Field
        });
        let obstacle = obstacle.or(settings
            .wait
            .map(|_| "a field has no approximate decode to wait for"));
        match obstacle.filter(|_| arithmetic == Arithmetic::Field) {
            Some(obstacle) => Err(Error::setting(
                "arithmetic",
                arithmetic,
                format!("{obstacle}; use f64 or f32"),
            )),
            None => Ok(arithmetic),
        }
    }

    pub(super) fn precision_for(&self, input_bits: u32) -> u32 {
        self.settings.precision.unwrap_or(input_bits)
    }

    pub(super) fn code(&self, demand: &Demand) -> Result<Coding> {
        let (settings, workers) = (&self.settings, self.pool.workers());
        let scheme = settings.scheme;
        let arithmetic = self.arithmetic_for(demand.degree, demand.input_bits)?;
        let is_approximate = scheme != Scheme::Uncoded
            && (demand.degree.is_none() || scheme == Scheme::Bacc || settings.wait.is_some());
        let blocks = self.fixed_blocks(demand.blocks)?;
        let degree = demand.degree.unwrap_or(1).max(1);
        let slots = if scheme == Scheme::LccMmc {
            settings.sets.unwrap_or(4)
        } else {
            1
        };
        let results = settings
            .wait
            .unwrap_or(workers.saturating_sub(settings.tolerate) * slots);

        let Layout { partition, slots } = match (&settings.partition, blocks) {
            (Some(partition), _) => Layout {
                partition: partition.clone(),
                slots,
            },
            (None, Some(blocks)) if is_approximate => Layout {
                partition: self.even_sets(blocks, results)?,
                slots,
            },
            _ => Job {
                scheme,
                workers,
                colluders: settings.colluders,
                degree,
                tolerate: settings.tolerate,
                sets: settings.sets,
                blocks,
                cancel: settings.cancel,
                model: settings.model,
                overhead: (SUBTASK_COST / demand.work * workers as f64)
                    .clamp(OVERHEAD.0, OVERHEAD.1)
                    / workers as f64,
            }
            .plan()?,
        };
        limits::check(
            "the number of shares of a set",
            workers * slots,
            limits::SHARES,
        )?;
        let largest = partition.iter().copied().max().unwrap_or(0);
        limits::check("the number of blocks in a set", largest, limits::SHARES)?;
        let usual = if scheme == Scheme::Bacc {
            Decoder::Berrut
        } else {
            Decoder::Spline
        };
        let code = |blocks| Code {
            scheme,
            workers,
            slots,
            blocks,
            masks: settings.colluders,
        };
        let coding = Coding {
            arithmetic,
            fixed: FixedPoint {
                bits: self.precision_for(demand.input_bits),
            },
            tolerance: settings
                .tolerance
                .unwrap_or(if arithmetic == Arithmetic::F32 {
                    1e-3
                } else {
                    1e-8
                }),
            approximation: is_approximate.then_some((settings.decoder.unwrap_or(usual), results)),
            is_scaled: demand.degree.is_some() && !is_approximate,
            codes: partition.into_iter().map(code).collect(),
        };
        self.check_thresholds(&coding, degree)?;
        Ok(coding)
    }

    /// The number of blocks, if the input or the settings fix it. They must agree.
    fn fixed_blocks(&self, input: Option<usize>) -> Result<Option<usize>> {
        let settings = &self.settings;
        let total = |partition: &Vec<usize>| {
            partition
                .iter()
                .fold(0, |sum: usize, &part| sum.saturating_add(part))
        };
        match (
            input,
            settings.partition.as_ref().map(total).or(settings.blocks),
        ) {
            (Some(input), Some(given)) if input != given => {
                let name = if settings.partition.is_some() {
                    "the sum of the partition"
                } else {
                    "blocks"
                };
                Err(Error::setting(
                    name,
                    given,
                    format!("the input has {input} blocks"),
                ))
            }
            (input, given) => Ok(input.or(given)),
        }
    }

    /// An approximate set waits as long whatever its size, so only accuracy speaks for more sets.
    fn even_sets(&self, blocks: usize, results: usize) -> Result<Vec<usize>> {
        let settings = &self.settings;
        let size = (results / RESULTS_PER_POINT)
            .saturating_sub(settings.colluders)
            .max(1);
        let sets = match settings.scheme.is_hierarchical() {
            true => settings
                .sets
                .unwrap_or(blocks.div_ceil(size).min(limits::SETS)),
            false => 1,
        };
        if sets > blocks {
            return Err(Error::setting(
                "sets",
                sets,
                format!("there are only {blocks} blocks"),
            ));
        }
        Ok((0..sets)
            .map(|set| (blocks + sets - 1 - set) / sets)
            .collect())
    }

    /// Refuses a job that the live workers could not finish.
    pub(super) fn check_thresholds(&self, coding: &Coding, degree: usize) -> Result<()> {
        let Code { workers, slots, .. } = coding.codes[0];
        let threshold = coding.thresholds(degree).into_iter().max().unwrap_or(0);
        if coding.approximation.is_some() && threshold < 2 {
            let remedy = "an interpolant needs 2 results or more: wait for more, or tolerate fewer dead workers";
            return Err(Error::setting("wait", threshold, remedy));
        }
        let dead = self.settings.dead.len();
        let available = (workers - dead) * slots;
        if threshold <= available {
            return Ok(());
        }
        let enough = threshold.div_ceil(slots).saturating_add(dead);
        let was_planned = self.settings.partition.is_none() && self.settings.wait.is_none();
        let remedy = match coding.approximation {
            _ if was_planned && dead > self.settings.tolerate => {
                format!("{dead} of the {workers} workers are dead, so plan with tolerate = {dead}")
            }
            Some(_) => format!("wait for at most {available}, or use {enough} workers"),
            None if coding.codes[0].scheme == Scheme::Uncoded => {
                format!("use sets of at most {} blocks", workers / (dead + 1))
            }
            None => format!("use smaller sets, or {enough} workers"),
        };
        Err(Error::TooFewWorkers {
            threshold,
            available,
            remedy,
        })
    }
}

impl Coding {
    pub(super) fn blocks(&self) -> usize {
        self.codes.iter().map(|code| code.blocks).sum()
    }

    /// The shares of all sets.
    pub(super) fn shares(&self) -> usize {
        self.codes.len() * self.codes[0].shares()
    }

    pub(super) fn thresholds(&self, degree: usize) -> Vec<usize> {
        let threshold = |code: &Code| {
            self.approximation
                .map_or(code.threshold(degree), |(_, results)| results)
        };
        self.codes.iter().map(threshold).collect()
    }

    /// The ring of a float job.
    pub(super) fn float_ring(&self) -> Option<Ring> {
        match self.arithmetic {
            Arithmetic::Field => None,
            Arithmetic::F64 => Some(Ring::F64),
            Arithmetic::F32 => Some(Ring::F32),
        }
    }

    /// The rings in which to compute results that are integers of up to `width` bits.
    pub(super) fn rings(&self, width: f64) -> Result<Vec<Ring>> {
        if let Some(ring) = self.float_ring() {
            return Ok(vec![ring]);
        }
        let points = self
            .codes
            .iter()
            .map(|code| code.points())
            .max()
            .unwrap_or(0);
        Ok(Prime::covering(width, points)?
            .into_iter()
            .map(Ring::Field)
            .collect())
    }
}
