//! Tests of the queues and the delay model.
//!
//! `Queues` simulates a round one set of subtasks at a time. It is compared here with a plain
//! simulation that goes from event to event.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{DelayModel, Delays, Queues};

/// A random round, in which each worker has `slots` subtasks in every set, and a set completes with
/// its threshold of results.
struct Round {
    workers: usize,
    slots: usize,
    thresholds: Vec<usize>,
    cancel: bool,
    times: Vec<f64>,
}

/// When each set completes, and the start and end of each subtask that gave a result.
type Timings = (Vec<f64>, Vec<Option<(f64, f64)>>);

impl Round {
    fn random(rng: &mut StdRng) -> Self {
        let workers = rng.random_range(1..9);
        let slots = rng.random_range(1..4);
        let dead = rng.random_range(0..workers).min(2);
        let thresholds: Vec<usize> = (0..rng.random_range(1..7))
            .map(|_| rng.random_range(1..=(workers - dead) * slots))
            .collect();
        let delays = [Delays::Independent, Delays::Persistent][rng.random_range(0..2)];
        let mut times = vec![0.0; thresholds.len() * slots * workers];
        let model = DelayModel::new(rng.random(), 0.5, delays).unwrap();
        model.draw(rng, workers, &mut times);
        for row in times.chunks_mut(workers) {
            row[..dead].fill(f64::INFINITY);
        }
        let cancel = rng.random();
        Self {
            workers,
            slots,
            thresholds,
            cancel,
            times,
        }
    }

    fn set_by_set(&self) -> Timings {
        let mut queues = Queues::new(self.workers);
        let mut completions = Vec::new();
        let mut results = Vec::new();
        let sets = self.times.chunks(self.slots * self.workers);
        for (times, threshold) in sets.zip(&self.thresholds) {
            let finish = queues.open(times, 0.25).to_vec();
            let mut sorted = finish.clone();
            sorted.sort_by(f64::total_cmp);
            completions.push(sorted[threshold - 1]);
            let cancel_at = if self.cancel {
                sorted[threshold - 1]
            } else {
                f64::INFINITY
            };
            for (share, &end) in finish.iter().enumerate() {
                let answers = end <= cancel_at && end.is_finite();
                results.push(answers.then(|| (queues.start(share), end)));
            }
            queues.close(cancel_at);
        }
        (completions, results)
    }

    fn event_by_event(&self) -> Timings {
        let places = self.thresholds.len() * self.slots;
        let mut missing = self.thresholds.clone();
        let mut completions = vec![f64::NAN; missing.len()];
        let mut results = vec![None; self.times.len()];
        // Each worker's place in its queue, and when it got there.
        let mut running = vec![(0, 0.0); self.workers];
        loop {
            let busy = (0..self.workers).filter(|&worker| running[worker].0 < places);
            let ends = busy.map(|worker| {
                let (place, since) = running[worker];
                (
                    since + 0.25 * self.times[place * self.workers + worker],
                    worker,
                )
            });
            let next = ends.min_by(|a, b| a.0.total_cmp(&b.0));
            let Some((now, worker)) = next.filter(|(end, _)| end.is_finite()) else {
                return (completions, results);
            };
            let (place, since) = running[worker];
            results[place * self.workers + worker] = Some((since, now));
            running[worker] = (place + 1, now);
            let set = place / self.slots;
            if missing[set] == 1 {
                completions[set] = now;
            }
            missing[set] = missing[set].saturating_sub(1);
            for (place, since) in &mut running {
                while self.cancel && *place < places && missing[*place / self.slots] == 0 {
                    *place += 1;
                    *since = now;
                }
            }
        }
    }
}

#[test]
fn queues_match_an_event_simulation_bit_for_bit() {
    let mut rng = StdRng::seed_from_u64(1);
    let mut out_of_order = 0;
    for case in 0..3000 {
        let round = Round::random(&mut rng);
        let played = round.set_by_set();
        assert_eq!(played, round.event_by_event(), "case {case}");
        out_of_order += usize::from(round.cancel && !played.0.is_sorted());
    }
    assert!(out_of_order > 100, "later sets must often complete first");
}

#[test]
fn a_cancelled_worker_starts_its_next_subtask_at_once() {
    let mut queues = Queues::new(3);
    assert_eq!(queues.open(&[1.0, 2.0, 9.0], 1.0), [1.0, 2.0, 9.0]);
    queues.close(2.0);
    assert_eq!(queues.open(&[4.0, 4.0, 1.0], 1.0), [5.0, 6.0, 3.0]);
    queues.close(f64::INFINITY);
    queues.restart();
    assert_eq!(queues.open(&[2.0, 4.0, 6.0], 0.5), [1.0, 2.0, 3.0]);
}

#[test]
fn draws_follow_the_shifted_exponential() {
    let mut times = vec![0.0; 100_000];
    DelayModel::default().draw(&mut StdRng::seed_from_u64(2), 10, &mut times);
    times.sort_by(f64::total_cmp);
    let count = times.len() as f64;
    let gap = |(rank, time): (usize, &f64)| 1.0 - (-0.2 * (time - 0.5)).exp() - rank as f64 / count;
    let distance = times
        .iter()
        .enumerate()
        .map(gap)
        .map(f64::abs)
        .fold(0.0, f64::max);
    // The Kolmogorov-Smirnov bound at a level of 0.1%.
    assert!(distance < 1.95 / count.sqrt(), "{distance}");
    assert!(times[0] >= 0.5);
}
