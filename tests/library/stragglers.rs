//! Cancellation, dead workers and the virtual clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use apcc::plan::Planner;
use apcc::{DelayModel, Delays, Function, Outcome, Scheme};

use crate::support::*;

#[test]
fn skipped_subtasks_are_really_not_computed() {
    let blocks = uniform((9, 1, 1), 1);
    for (cancel, dead, expected) in [
        (true, 0, (18, 12, 0)),
        (true, 2, (18, 6, 6)),
        (false, 0, (30, 0, 0)),
        (false, 2, (24, 0, 6)),
    ] {
        let calls = Arc::new(AtomicUsize::new(0));
        let counter = calls.clone();
        let counted = Function::block().map(move |x| {
            counter.fetch_add(1, Ordering::Relaxed);
            x
        });
        let engine = engine()
            .partition([4, 3, 2])
            .wait(6)
            .cancel(cancel)
            .dead(0..dead)
            .build()
            .unwrap();
        let (_, report) = engine.eval(blocks.view(), &counted).unwrap();
        assert_eq!(
            (
                report.subtasks_run,
                report.subtasks_skipped,
                report.subtasks_lost
            ),
            expected
        );
        assert_eq!(calls.load(Ordering::Relaxed), report.subtasks_run);
    }
}

#[test]
fn a_streamed_fit_is_one_round_whose_timeline_holds_together() {
    let (x, y) = table(20_000, 60, 2);
    let model = fit(engine().partition([4, 3, 2]).precision(10), &x, &y);
    let report = model.report();
    assert_eq!(
        (
            report.rounds,
            &report.thresholds[..],
            report.subtasks_run,
            report.subtasks_skipped
        ),
        (1, &[9, 7, 5][..], 21, 9)
    );
    let used = report
        .timeline
        .iter()
        .filter(|subtask| subtask.outcome == Outcome::Used);
    assert_eq!(
        used.map(|subtask| subtask.end).fold(0.0, f64::max),
        report.delay_seconds
    );
    for worker in 0..10 {
        let ran = report
            .timeline
            .iter()
            .filter(|subtask| subtask.worker == worker && subtask.outcome != Outcome::Skipped);
        ran.fold(0.0, |free, subtask| {
            assert_eq!(subtask.start, free);
            subtask.end
        });
    }
}

#[test]
fn cancelling_never_delays_a_round() {
    let blocks = uniform((9, 2, 2), 3);
    let delay = |seed, cancel| {
        let engine = engine()
            .partition([4, 3, 2])
            .precision(4)
            .seed(seed)
            .cancel(cancel)
            .build()
            .unwrap();
        engine
            .eval(blocks.view(), &Function::block().gram())
            .unwrap()
            .1
            .delay_seconds
    };
    assert!((0..50).all(|seed| delay(seed, true) <= delay(seed, false)));
    assert!((0..50).any(|seed| delay(seed, true) < delay(seed, false)));
}

#[test]
fn the_simulator_gives_the_engines_delay_for_the_same_draws() {
    let cases = [
        (Scheme::Apcc, 1, vec![2, 4, 3]),
        (Scheme::Lcc, 1, vec![3]),
        (Scheme::LccMmc, 0, vec![9]),
        (Scheme::Uncoded, 0, vec![5, 3]),
    ];
    for (scheme, colluders, partition) in cases {
        let blocks = uniform((partition.iter().sum(), 2, 2), 4);
        let sets = if scheme == Scheme::LccMmc {
            3
        } else {
            partition.len()
        };
        for seed in 0..20 {
            let cancel = seed % 2 == 0;
            let model = DelayModel::new(
                0.5,
                0.2,
                if seed % 4 < 2 {
                    Delays::Independent
                } else {
                    Delays::Persistent
                },
            )
            .unwrap();
            let planner = Planner::new(10, colluders, 2).scheme(scheme).sets(sets);
            let simulated = planner
                .cancel(cancel)
                .delay_model(model)
                .partition(&partition)
                .unwrap()
                .simulate(1, seed)
                .unwrap()
                .mean();
            let engine = engine()
                .colluders(colluders)
                .scheme(scheme)
                .sets(sets)
                .partition(partition.clone());
            let engine = engine
                .cancel(cancel)
                .delay_model(model)
                .seed(seed)
                .precision(4)
                .build()
                .unwrap();
            assert_eq!(
                engine
                    .eval(blocks.view(), &Function::block().gram())
                    .unwrap()
                    .1
                    .delay_seconds,
                simulated
            );
        }
    }
}

#[test]
fn an_interrupted_job_stops_at_the_next_batch_and_leaves_the_engine_usable() {
    let [asked, allowed] = [0, usize::MAX].map(|count| Arc::new(AtomicUsize::new(count)));
    let counter = asked.clone();
    let limit = allowed.clone();
    let should_stop =
        move || counter.fetch_add(1, Ordering::SeqCst) >= limit.load(Ordering::SeqCst);
    let engine = engine().interrupt(should_stop).build().unwrap();
    let blocks = uniform((4, 6, 3), 1);
    let gram = Function::block().gram();
    let mut shared = engine.share(blocks.view(), &gram).unwrap();
    let whole = shared.eval(&gram).unwrap().0;

    allowed.store(0, Ordering::SeqCst);
    assert!(matches!(shared.eval(&gram), Err(apcc::Error::Interrupted)));
    let sharing = engine.share(blocks.view(), &gram);
    assert!(matches!(sharing, Err(apcc::Error::Interrupted)));

    asked.store(0, Ordering::SeqCst);
    allowed.store(1, Ordering::SeqCst);
    let halfway = engine.eval(blocks.view(), &gram);
    assert!(matches!(halfway, Err(apcc::Error::Interrupted)));
    // One batch was allowed, and then each thread asks once at most.
    assert!(asked.load(Ordering::SeqCst) <= 1 + rayon::current_num_threads());

    allowed.store(usize::MAX, Ordering::SeqCst);
    assert_eq!(shared.eval(&gram).unwrap().0, whole);
}
