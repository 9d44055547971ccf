//! The Monte Carlo estimate of a plan's delay.
//!
//! Each *trial* draws new times for all workers and simulates one round. The input's blocks are
//! encoded in groups, called *sets*, and a round's delay is the time at which the last set has
//! enough results to be decoded.

use rand::rngs::{StdRng, Xoshiro256PlusPlus};
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::search_space::SearchSpace;
use super::trial::{MIN_WORK_PER_THREAD, RoundBuffers};

/// The delays of many simulated rounds, in seconds, from [`Plan::simulate`](super::Plan::simulate).
///
/// ```
/// let plan = apcc::plan::Planner::new(10, 1, 2).partition(&[4, 3, 2])?;
/// let delays = plan.simulate(5000, 1)?;
/// assert!(delays.quantile(0.99) > delays.mean() + 10.0 * delays.standard_error());
/// # Ok::<(), apcc::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Simulation {
    /// The delay of each trial, in rising order. There is at least one.
    sorted: Vec<f64>,
}

impl Simulation {
    /// Simulates `trials >= 1` rounds. The first has the same draws as an engine with this seed.
    pub(super) fn run(space: &SearchSpace, partition: &[usize], trials: usize, seed: u64) -> Self {
        let constraints = space.constraints;
        let thresholds = space.thresholds(partition);
        let scale = constraints.subtask_fraction(partition);
        // Each trial seeds itself, so the outcome does not depend on how threads share them.
        // The seed is inverted so that this draw is unrelated to those of the first trial.
        let base_seed: u64 = StdRng::seed_from_u64(!seed).random();
        let simulate = |first: usize, delays: &mut [f64]| {
            let mut trial_runner = RoundBuffers::new(space);
            let mut times = vec![0.0; space.subtasks()];
            let mut completions = vec![0.0; space.sets];
            for (trial, delay) in (first as u64..).zip(delays) {
                if trial == 0 {
                    let mut rng = StdRng::seed_from_u64(seed);
                    constraints
                        .model
                        .draw(&mut rng, constraints.workers, &mut times);
                } else {
                    let mut rng = Xoshiro256PlusPlus::seed_from_u64(base_seed.wrapping_add(trial));
                    constraints
                        .model
                        .draw(&mut rng, constraints.workers, &mut times);
                }
                *delay =
                    trial_runner.simulate(&times, scale, &thresholds, |_| false, &mut completions);
            }
        };
        let mut sorted = vec![0.0; trials];
        let trials_per_chunk = (4 * MIN_WORK_PER_THREAD).div_ceil(space.work());
        if trials <= trials_per_chunk {
            simulate(0, &mut sorted);
        } else {
            let chunks = sorted.par_chunks_mut(trials_per_chunk).enumerate();
            chunks.for_each(|(index, delays)| simulate(index * trials_per_chunk, delays));
        }
        sorted.sort_unstable_by(f64::total_cmp);
        Self { sorted }
    }

    /// Returns the mean delay.
    pub fn mean(&self) -> f64 {
        self.sorted.iter().sum::<f64>() / self.sorted.len() as f64
    }

    /// Returns the standard error of the mean, which is 0 after a single trial.
    pub fn standard_error(&self) -> f64 {
        mean_and_error(self.sorted.iter().copied()).1
    }

    /// Returns the least delay that this fraction of the trials, from 0 to 1, did not exceed.
    pub fn quantile(&self, fraction: f64) -> f64 {
        let rank = (fraction * self.sorted.len() as f64).ceil() as usize;
        self.sorted[rank.clamp(1, self.sorted.len()) - 1]
    }
}

/// Returns the mean of the samples, and its standard error.
pub(super) fn mean_and_error(samples: impl ExactSizeIterator<Item = f64> + Clone) -> (f64, f64) {
    let count = samples.len() as f64;
    let mean = samples.clone().sum::<f64>() / count;
    let squares: f64 = samples.map(|sample| (sample - mean).powi(2)).sum();
    (mean, (squares / (count * (count - 1.0).max(1.0))).sqrt())
}
