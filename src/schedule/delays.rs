//! The random model of how long a worker takes.
//!
//! The *whole task* is all of a job's arithmetic, and a *subtask* is the part that a worker does on
//! one encoded block. Times follow a shifted exponential distribution: a fixed minimum, plus a
//! random wait that now and then makes a worker a straggler. The model is that of the paper which
//! `docs/paper.md` describes. A *round* is one pass of the workers over the input.

use rand::{Rng, RngExt};

use crate::error::{Error, Result};

/// Whether a slow worker stays slow.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Delays {
    /// Each subtask draws its own time. The paper's figures were made this way.
    #[default]
    Independent,
    /// Each worker draws once for all its subtasks of a round, as the paper's formulas assume.
    Persistent,
}

/// The time that one worker needs for the whole task: a fixed shift plus an exponential wait.
///
/// If the input is cut into K blocks, a subtask on one of them takes a K-th of such a time.
///
/// ```
/// use apcc::{DelayModel, Delays, plan::Planner};
///
/// // A lone worker needs the shift, and one over the rate more on average.
/// let model = DelayModel::new(2.0, 1.0, Delays::Persistent)?;
/// let plan = Planner::new(1, 0, 2).sets(1).delay_model(model).plan()?;
/// assert!((plan.simulate(10_000, 1)?.mean() - 3.0).abs() < 0.05);
/// # Ok::<(), apcc::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct DelayModel {
    /// The least time, in seconds.
    pub(crate) shift: f64,
    /// The rate of the exponential wait, per second. The mean wait is its reciprocal.
    pub(crate) rate: f64,
    pub(crate) delays: Delays,
}

impl Default for DelayModel {
    /// Returns the paper's setting: a shift of 0.5 s and a rate of 0.2 per second.
    fn default() -> Self {
        Self {
            shift: 0.5,
            rate: 0.2,
            delays: Delays::Independent,
        }
    }
}

impl DelayModel {
    /// Returns a model with this `shift` in seconds and this `rate` per second.
    ///
    /// It fails unless the shift is from 0 to 10¹², and the rate from 10⁻¹² to 10¹².
    pub fn new(shift: f64, rate: f64, delays: Delays) -> Result<Self> {
        // The ranges refuse NaN, and keep all sums and squares of times finite.
        if !(0.0..=1e12).contains(&shift) {
            return Err(Error::setting("shift", shift, "use 0 to 1e12 seconds"));
        }
        if !(1e-12..=1e12).contains(&rate) {
            return Err(Error::setting("rate", rate, "use 1e-12 to 1e12 a second"));
        }
        Ok(Self {
            shift,
            rate,
            delays,
        })
    }

    /// Fills `times` with a whole-task time for each subtask of one round. That of a worker's n-th
    /// subtask is at index `n * workers + worker`. There must be room for at least one subtask of
    /// each worker.
    pub(crate) fn draw(&self, rng: &mut impl Rng, workers: usize, times: &mut [f64]) {
        let independent_draws = match self.delays {
            Delays::Independent => times.len(),
            Delays::Persistent => workers,
        };
        for time in &mut times[..independent_draws] {
            // The logarithm of a uniform number in (0, 1] is minus an exponential one, and is
            // finite.
            *time = self.shift - (1.0 - rng.random::<f64>()).ln() / self.rate;
        }
        for index in independent_draws..times.len() {
            times[index] = times[index - workers];
        }
    }
}
