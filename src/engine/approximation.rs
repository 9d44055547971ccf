//! Retries an approximate decode until its error is within the tolerance.
//!
//! A function that is no polynomial can't be decoded exactly, so its results are interpolated. The
//! user's blocks are grouped into *sets*, and the blocks of a set lie on one curve, whose values
//! the workers are sent. A large block therefore drags what is sent for its neighbours far from
//! their own values, and so blocks of very different magnitudes go into different sets. If the
//! measured error is still too large, the job is run again with all workers' results, and with
//! smaller sets.

use ndarray::Array2;

use super::collect::Attempt;
use super::master::Engine;
use super::report::{Report, Warning};
use crate::error::{Error, Result};
use crate::input::{RowSource, column_exponents};
use crate::layout::{Job, MAX_PLANNED_BLOCKS, Settings};

/// The relative error that is allowed unless the user says otherwise. It is loose, since it only
/// has to tell a useless answer from a rough one.
const DEFAULT_TOLERANCE: f64 = 0.25;
/// The largest entries of the blocks in one set are within so many powers of two of each other. A
/// smaller spread gives more accurate sets, but more of them, and each is one more computation for
/// every worker.
const MAX_EXPONENT_SPREAD: i16 = 2;
/// Each further attempt has sets that are smaller by this factor. A larger factor needs fewer
/// attempts, but may end with more sets than were needed.
const SET_SHRINK_FACTOR: usize = 3;

/// The state of the attempts at one job. An exact job passes through with a single attempt.
pub(super) struct Approximation<'a> {
    engine: &'a Engine,
    /// The engine's settings, with the sets that the next attempt is to use.
    pub settings: Settings,
    /// Whether the sets may be changed, which needs an approximate job and no sets fixed by the
    /// user.
    may_shrink: bool,
}

impl<'a> Approximation<'a> {
    /// Chooses the sets of the first attempt from the magnitudes of the blocks in `table`.
    pub(super) fn new(engine: &'a Engine, job: &Job, table: &dyn RowSource) -> Self {
        let mut settings = engine.settings.layout.clone();
        let may_shrink =
            settings.leaves_partition_open() && settings.approximates(job.function.degree());
        if let Some(blocks) = job.blocks.filter(|&blocks| may_shrink && blocks > 1) {
            let partition = runs_of_similar_blocks(table, blocks);
            let fits_one_plan = settings.scheme.is_hierarchical() && blocks <= MAX_PLANNED_BLOCKS;
            let size = settings.approximate_set_size();
            let split_evenly = |&run: &usize| {
                let sets = run.div_ceil(size);
                (0..sets).map(move |set| (run + sets - 1 - set) / sets)
            };
            // A single run needs no special sets. Several get sets of their own if the scheme can
            // have that many, and otherwise each block is a set by itself.
            match partition[..] {
                [_] => {}
                _ if fits_one_plan && size > 1 => {
                    settings.partition = Some(partition.iter().flat_map(split_evenly).collect())
                }
                _ => settings.largest_set = 1,
            }
        }
        Self {
            engine,
            settings,
            may_shrink,
        }
    }

    /// Prepares attempts on blocks that the workers already hold in encoded form, whose sets can't
    /// change.
    pub(super) fn on_kept_shares(engine: &'a Engine) -> Self {
        Self {
            engine,
            settings: engine.settings.layout.clone(),
            may_shrink: false,
        }
    }

    /// Calls `run` until it gives an answer that is exact or within the tolerance, and returns that.
    /// If the user accepts any error, the first answer is returned. It fails once neither smaller
    /// sets nor more results are left to try.
    pub(super) fn improve(
        mut self,
        mut run: impl FnMut(&Settings, Attempt) -> Result<(Array2<f64>, Report)>,
    ) -> Result<(Array2<f64>, Report)> {
        let given = &self.engine.settings;
        let tolerance = given.tolerance.unwrap_or(DEFAULT_TOLERANCE);
        let mut attempt = Attempt::First;
        let mut earlier = None;
        loop {
            let (values, mut report) = run(&self.settings, attempt)?;
            earlier.inspect(|earlier| report.absorb(earlier));
            let is_approximate = |warning: &Warning| matches!(warning, Warning::Approximate { .. });
            let is_rough =
                report.warnings.iter().any(is_approximate) && report.error_estimate > tolerance;
            if !is_rough || given.accepts_any_error() {
                return Ok((values, report));
            }
            let largest = report.partition.iter().copied().max().unwrap_or(1);
            if self.may_shrink && largest > 1 {
                self.settings.partition = None;
                self.settings.largest_set = (largest / SET_SHRINK_FACTOR).max(1);
            } else if attempt == Attempt::WaitForAll {
                return Err(too_rough(&report, tolerance, largest));
            }
            attempt = Attempt::WaitForAll;
            earlier = Some(report);
        }
    }
}

/// Returns the length of each run of consecutive blocks whose magnitudes are similar.
fn runs_of_similar_blocks(table: &dyn RowSource, blocks: usize) -> Vec<usize> {
    let rows = table.shape().0 / blocks;
    let mut runs = Vec::new();
    let mut exponent_range = (0, 0);
    for first in (0..blocks).map(|block| block * rows) {
        let exponent = column_exponents(table, first..first + rows, &[])
            .into_iter()
            .max()
            .unwrap_or(0);
        exponent_range = (
            exponent.min(exponent_range.0),
            exponent.max(exponent_range.1),
        );
        match runs.last_mut() {
            Some(run) if exponent_range.1 - exponent_range.0 <= MAX_EXPONENT_SPREAD => *run += 1,
            _ => {
                runs.push(1);
                exponent_range = (exponent, exponent);
            }
        }
    }
    runs
}

fn too_rough(report: &Report, tolerance: f64, largest_set: usize) -> Error {
    let sets = if largest_set > 1 {
        "smaller sets, "
    } else {
        ""
    };
    let results = report.thresholds[0];
    Error::TooRough {
        estimate: report.error_estimate,
        tolerance,
        remedy: format!(
            "It falls with {sets}more workers and values nearer to zero. With no masks \
             (--scheme uncoded --colluders 0) it is exact and not private. To take it as it is, \
             give the results to wait for (--wait {results}) and no tolerance"
        ),
    }
}
