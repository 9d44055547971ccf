//! The Monte Carlo estimate of a partition's delay.

use rand::rngs::{StdRng, Xoshiro256PlusPlus};
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::space::Space;
use super::trial::{THREAD_WORK, Trial};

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
    /// Never empty.
    sorted: Vec<f64>,
}

impl Simulation {
    /// Plays `trials >= 1` rounds, of which the first has the draws of an engine with this seed.
    pub(super) fn run(space: &Space, partition: &[usize], trials: usize, seed: u64) -> Self {
        let job = space.job;
        let thresholds = space.thresholds(partition);
        let scale = job.scale(partition);
        // Each trial seeds itself, so the outcome does not depend on how threads share them.
        let streams: u64 = StdRng::seed_from_u64(!seed).random();
        let play = |first: usize, delays: &mut [f64]| {
            let mut player = Trial::new(space);
            let mut times = vec![0.0; space.subtasks()];
            let mut completions = vec![0.0; space.sets];
            for (trial, delay) in (first as u64..).zip(delays) {
                if trial == 0 {
                    let mut rng = StdRng::seed_from_u64(seed);
                    job.model.draw(&mut rng, job.workers, &mut times);
                } else {
                    let mut rng = Xoshiro256PlusPlus::seed_from_u64(streams.wrapping_add(trial));
                    job.model.draw(&mut rng, job.workers, &mut times);
                }
                *delay = player.play(&times, scale, &thresholds, |_| false, &mut completions);
            }
        };
        let mut sorted = vec![0.0; trials];
        let batch = (4 * THREAD_WORK).div_ceil(space.work());
        if trials <= batch {
            play(0, &mut sorted);
        } else {
            let batches = sorted.par_chunks_mut(batch).enumerate();
            batches.for_each(|(index, delays)| play(index * batch, delays));
        }
        sorted.sort_unstable_by(f64::total_cmp);
        Self { sorted }
    }

    /// The mean delay.
    pub fn mean(&self) -> f64 {
        self.sorted.iter().sum::<f64>() / self.sorted.len() as f64
    }

    /// The standard error of the mean; 0 after a single trial.
    pub fn standard_error(&self) -> f64 {
        mean_and_error(self.sorted.iter().copied()).1
    }

    /// The least delay that this share of the trials, from 0 to 1, did not exceed.
    pub fn quantile(&self, share: f64) -> f64 {
        let rank = (share * self.sorted.len() as f64).ceil() as usize;
        self.sorted[rank.clamp(1, self.sorted.len()) - 1]
    }
}

/// The mean of some samples, and its standard error.
pub(super) fn mean_and_error(samples: impl ExactSizeIterator<Item = f64> + Clone) -> (f64, f64) {
    let count = samples.len() as f64;
    let mean = samples.clone().sum::<f64>() / count;
    let squares: f64 = samples.map(|sample| (sample - mean).powi(2)).sum();
    (mean, (squares / (count * (count - 1.0).max(1.0))).sqrt())
}
