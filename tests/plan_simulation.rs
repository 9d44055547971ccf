//! The Monte Carlo simulation against closed forms.

use apcc::plan::{Planner, Simulation};
use apcc::{DelayModel, Delays, Scheme};

const TRIALS: usize = 40_000;

fn simulate(planner: Planner, partition: &[usize]) -> Simulation {
    let plan = planner.partition(partition).unwrap();
    plan.simulate(TRIALS, 1).unwrap()
}

#[track_caller]
fn assert_mean(delays: &Simulation, expected: f64) {
    let mean = delays.mean();
    let error = delays.standard_error();
    assert!(error < 0.006 * mean);
    assert!(
        (mean - expected).abs() < 4.0 * error,
        "{mean} is not {expected}"
    );
}

/// The mean of the `rank`-th of `count` whole-task times under the default model.
fn order_statistic(rank: usize, count: usize) -> f64 {
    0.5 + (count - rank + 1..=count)
        .map(|running| 5.0 / running as f64)
        .sum::<f64>()
}

#[test]
fn a_single_set_takes_an_order_statistic() {
    for scheme in [Scheme::Apcc, Scheme::Lcc, Scheme::Bacc] {
        let delays = simulate(Planner::new(30, 2, 3).scheme(scheme), &[6]);
        assert_mean(&delays, order_statistic(22, 30) / 6.0);
    }
    let uncoded = simulate(Planner::new(30, 0, 3).scheme(Scheme::Uncoded), &[6]);
    assert_mean(&uncoded, order_statistic(26, 30) / 6.0);
}

#[test]
fn overhead_lengthens_each_subtask() {
    let delays = simulate(Planner::new(10, 1, 2).overhead(0.25), &[4]);
    assert_mean(&delays, order_statistic(9, 10) * (0.25 + 0.25));
}

#[test]
fn persistent_workers_finish_equal_sets_in_one_order() {
    let model = DelayModel::new(0.5, 0.2, Delays::Persistent).unwrap();
    for cancel in [false, true] {
        let planner = Planner::new(10, 1, 2).delay_model(model).cancel(cancel);
        assert_mean(
            &simulate(planner, &[3; 5]),
            5.0 * order_statistic(7, 10) / 15.0,
        );
    }
}

#[test]
fn cancellation_restarts_all_workers_when_one_result_completes_a_set() {
    let delays = simulate(Planner::new(6, 0, 2), &[1; 7]);
    assert_mean(&delays, order_statistic(1, 6));
}

#[test]
fn without_cancellation_the_fastest_sum_completes_the_last_set() {
    // The least of two sums of two unit exponentials has the mean ∫ (1 + t)² e⁻²ᵗ dt = 5/4.
    let delays = simulate(Planner::new(2, 0, 2).cancel(false), &[1, 1]);
    assert_mean(&delays, (2.0 * 0.5 + 1.25 * 5.0) / 2.0);
}

#[test]
fn lcc_mmc_results_form_a_poisson_stream_while_no_queue_is_empty() {
    let model = DelayModel::new(0.0, 2.0, Delays::Independent).unwrap();
    let planner = Planner::new(5, 0, 2).scheme(Scheme::LccMmc).sets(7);
    assert_mean(
        &simulate(planner.delay_model(model), &[4]),
        7.0 / (5.0 * 2.0) / 4.0,
    );
}

#[test]
fn quantiles_and_error_are_those_of_a_lone_exponential() {
    let delays = simulate(Planner::new(1, 0, 1), &[1]);
    for share in [0.5, 0.99] {
        let expected = 0.5 - 5.0 * f64::ln(1.0 - share);
        assert!((delays.quantile(share) / expected - 1.0).abs() < 0.03);
    }
    let expected = 5.0 / (TRIALS as f64).sqrt();
    assert!((delays.standard_error() / expected - 1.0).abs() < 0.03);
}

#[test]
fn results_depend_on_the_seed_and_not_on_the_threads() {
    let run = |threads, seed| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads);
        pool.build().unwrap().install(|| {
            let plan = Planner::new(30, 2, 2).sets(2).plan().unwrap();
            let delays = plan.simulate(20_000, seed).unwrap();
            (
                plan.partition().to_vec(),
                delays.mean(),
                delays.quantile(0.99),
            )
        })
    };
    let alone = run(1, 7);
    assert_eq!(alone, run(5, 7));
    assert_ne!(alone, run(2, 8));
}
