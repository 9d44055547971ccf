//! Getting an approximate decode within its tolerance.
//!
//! The blocks of a set lie on one curve, so a large one drags the shares of its neighbours far from
//! their own values. Blocks of very different sizes therefore go into different sets. If the measured
//! error is still too large, the job is played again with all results, and with smaller sets.

use ndarray::Array2;

use super::collect::Attempt;
use super::master::Engine;
use super::report::{Report, Warning};
use crate::error::{Error, Result};
use crate::input::{Table, column_exponents};
use crate::layout::{Job, MOST_BLOCKS, Settings};

/// The error that is allowed unless the user says otherwise. It tells garbage from a rough answer.
const TOLERANCE: f64 = 0.25;
/// The largest entries of the blocks in one set are within so many bits of each other.
const ALIKE: i16 = 2;
/// Each further attempt has sets that are smaller by this factor.
const SHRINKING: usize = 3;

pub(super) struct Approximation<'a> {
    engine: &'a Engine,
    /// The engine's, with the sets to try first.
    pub settings: Settings,
    may_shrink: bool,
}

impl<'a> Approximation<'a> {
    pub(super) fn new(engine: &'a Engine, job: &Job, table: &dyn Table) -> Self {
        let mut settings = engine.settings.layout.clone();
        let may_shrink = settings.is_free() && settings.approximates(job.function.degree());
        if let Some(blocks) = job.blocks.filter(|&blocks| may_shrink && blocks > 1) {
            let partition = alike_blocks(table, blocks);
            let is_covered = settings.scheme.is_hierarchical() && blocks <= MOST_BLOCKS;
            let size = settings.approximate_set();
            let even = |&run: &usize| {
                let sets = run.div_ceil(size);
                (0..sets).map(move |set| (run + sets - 1 - set) / sets)
            };
            match partition[..] {
                [_] => {}
                _ if is_covered && size > 1 => {
                    settings.partition = Some(partition.iter().flat_map(even).collect())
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

    /// For shares that are with the workers, whose sets are what they are.
    pub(super) fn on_kept_shares(engine: &'a Engine) -> Self {
        Self {
            engine,
            settings: engine.settings.layout.clone(),
            may_shrink: false,
        }
    }

    /// The first answer of `play` that is exact or good enough.
    pub(super) fn improve(
        mut self,
        mut play: impl FnMut(&Settings, Attempt) -> Result<(Array2<f64>, Report)>,
    ) -> Result<(Array2<f64>, Report)> {
        let given = &self.engine.settings;
        let tolerance = given.tolerance.unwrap_or(TOLERANCE);
        let mut attempt = Attempt::First;
        let mut earlier = None;
        loop {
            let (values, mut report) = play(&self.settings, attempt)?;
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
                self.settings.largest_set = (largest / SHRINKING).max(1);
            } else if attempt == Attempt::WaitForAll {
                return Err(too_rough(&report, tolerance, largest));
            }
            attempt = Attempt::WaitForAll;
            earlier = Some(report);
        }
    }
}

/// The lengths of the runs of blocks whose sizes are alike.
fn alike_blocks(table: &dyn Table, blocks: usize) -> Vec<usize> {
    let rows = table.shape().0 / blocks;
    let mut runs = Vec::new();
    let mut range = (0, 0);
    for first in (0..blocks).map(|block| block * rows) {
        let size = column_exponents(table, first..first + rows, &[])
            .into_iter()
            .max()
            .unwrap_or(0);
        range = (size.min(range.0), size.max(range.1));
        match runs.last_mut() {
            Some(run) if range.1 - range.0 <= ALIKE => *run += 1,
            _ => {
                runs.push(1);
                range = (size, size);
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
