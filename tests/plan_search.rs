//! The planner against brute force, known delays and its own constraints.

use apcc::plan::{Method, Plan, Planner};
use apcc::{DelayModel, Delays, Error, Scheme};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

/// On other draws than any that a planner searches on.
fn millis(plan: &Plan, trials: usize) -> f64 {
    1e3 * plan.simulate(trials, 1).unwrap().mean()
}

fn pick<T: Copy>(rng: &mut StdRng, items: &[T]) -> T {
    items[rng.random_range(0..items.len())]
}

fn random_delays(rng: &mut StdRng, planner: Planner) -> Planner {
    let delays = pick(rng, &[Delays::Independent, Delays::Persistent]);
    let model = DelayModel::new(pick(rng, &[0.0, 0.5, 0.5, 5.0]), 0.2, delays).unwrap();
    planner.delay_model(model).cancel(rng.random())
}

#[test]
fn search_reaches_the_known_delays() {
    for (workers, colluders, degree, sets, cancel, most) in [
        (100, 10, 2, 4, true, 177.0),
        (100, 10, 2, 16, false, 157.0),
        (100, 0, 2, 16, true, 113.0),
        (200, 20, 4, 16, true, 213.5),
        (200, 20, 4, 64, true, 196.0),
    ] {
        let planner = Planner::new(workers, colluders, degree).sets(sets);
        let plan = planner.cancel(cancel).plan().unwrap();
        let delay = millis(&plan, 3000);
        assert!(delay <= most, "{delay} ms for {plan:?}");
    }
}

#[test]
fn brute_force_finds_the_best_of_all_partitions() {
    let planner = Planner::new(11, 0, 2).sets(2);
    let all = (1..=6).flat_map(|first| (1..=6).map(move |second| [first, second]));
    let delays = all.map(|partition| millis(&planner.partition(&partition).unwrap(), 20_000));
    let least = delays.fold(f64::INFINITY, f64::min);
    let plan = planner.method(Method::BruteForce).plan().unwrap();
    assert!(millis(&plan, 20_000) < 1.003 * least);
}

#[test]
fn search_is_within_a_percent_of_brute_force() {
    let mut rng = StdRng::seed_from_u64(1);
    let mut checked = 0;
    while checked < 40 {
        let (scheme, colluders) = pick(
            &mut rng,
            &[
                (Scheme::Uncoded, 0),
                (Scheme::Apcc, 0),
                (Scheme::Apcc, 0),
                (Scheme::Apcc, 1),
                (Scheme::Apcc, 2),
            ],
        );
        let planner = Planner::new(rng.random_range(3..20), colluders, rng.random_range(1..5));
        let planner = random_delays(&mut rng, planner.scheme(scheme));
        let largest = (1..)
            .take_while(|&size| planner.partition(&[size]).is_ok())
            .count();
        let sets = rng.random_range(2..5);
        if largest < 2 || largest.pow(sets as u32) > 260 {
            continue;
        }
        let mut planner = planner.sets(sets);
        if checked % 4 == 0 {
            planner = planner.blocks(rng.random_range(sets..=sets * largest));
        }
        let delay = |method| millis(&planner.clone().method(method).plan().unwrap(), 10_000);
        let best = delay(Method::BruteForce);
        assert!(delay(Method::Search) < 1.01 * best, "{planner:?}");
        assert!(delay(Method::Quick) < 1.03 * best, "{planner:?}");
        checked += 1;
    }
}

#[test]
fn overhead_keeps_small_jobs_to_few_sets() {
    let sets = |overhead| {
        let planner = Planner::new(10, 1, 2).tolerate(1).overhead(overhead);
        planner
            .method(Method::Quick)
            .plan()
            .unwrap()
            .partition()
            .len()
    };
    assert!(sets(0.0) >= 32);
    assert!((6..=16).contains(&sets(0.002)));
    assert!((2..=4).contains(&sets(0.02)));
    assert_eq!([sets(0.3), sets(1.0), sets(1e6)], [1; 3]);
}

#[test]
fn many_blocks_get_the_sets_that_they_need() {
    for (workers, blocks) in [(10, 3001), (10, 16_384), (2000, 50_000)] {
        let planner = Planner::new(workers, 1, 2).tolerate(1).blocks(blocks);
        let plan = planner.method(Method::Quick).plan().unwrap();
        assert_eq!(plan.blocks(), blocks);
        assert!(plan.survives() >= 1 && plan.partition().len() <= 4096);
    }
}

#[test]
fn a_job_is_planned_within_its_settings_exactly_when_that_is_possible() {
    let mut rng = StdRng::seed_from_u64(2);
    let schemes = [
        Scheme::Apcc,
        Scheme::Lcc,
        Scheme::LccMmc,
        Scheme::Bacc,
        Scheme::Uncoded,
    ];
    let mut planned = 0;
    let mut refused = 0;
    for _ in 0..400 {
        let scheme = pick(&mut rng, &schemes);
        let workers = rng.random_range(1..14);
        let degree = rng.random_range(1..4);
        let private = !matches!(scheme, Scheme::LccMmc | Scheme::Uncoded);
        let colluders = if private { rng.random_range(0..3) } else { 0 };
        let tolerate = rng.random_range(0..3);
        let single = matches!(scheme, Scheme::Lcc | Scheme::Bacc);
        let depth = rng
            .random_bool(0.6)
            .then(|| if single { 1 } else { rng.random_range(1..6) });
        let blocks = rng.random_bool(0.5).then(|| rng.random_range(1..25));

        let threshold = |size: usize| match scheme {
            Scheme::Uncoded => workers - workers / size + 1,
            _ => degree * (size + colluders - 1) + 1,
        };
        let possible = |depth: usize| {
            let (sets, slots) = if scheme == Scheme::LccMmc {
                (1, depth)
            } else {
                (depth, 1)
            };
            let blocks: usize = blocks.unwrap_or(sets);
            blocks >= sets && threshold(blocks.div_ceil(sets)) + tolerate * slots <= workers * slots
        };
        let mut depths = depth.map_or(1..=if single { 1 } else { 99 }, |depth| depth..=depth);

        let mut planner = Planner::new(workers, colluders, degree).scheme(scheme);
        planner = random_delays(&mut rng, planner).tolerate(tolerate);
        planner = planner.overhead(pick(&mut rng, &[0.002, 0.1, 2.0]));
        planner = depth.into_iter().fold(planner, Planner::sets);
        planner = blocks.into_iter().fold(planner, Planner::blocks);
        let mvd = depth.is_some() && rng.random_bool(0.3);
        planner = planner.method(if mvd { Method::Mvd } else { Method::Quick });
        let outcome = planner.plan();
        assert_eq!(
            outcome.is_ok(),
            depths.any(possible),
            "{planner:?} {outcome:?}"
        );
        let Ok(plan) = outcome else {
            refused += 1;
            continue;
        };
        planned += 1;
        assert!(blocks.is_none_or(|blocks| blocks == plan.blocks()));
        assert!(depth.is_none_or(|depth| depth == plan.subtasks_per_worker()));
        let slots = plan.subtasks_per_worker() / plan.partition().len();
        for (&size, &results) in plan.partition().iter().zip(plan.thresholds()) {
            assert_eq!(results, threshold(size));
            assert!(
                size >= 1 && results <= (workers - tolerate) * slots,
                "{plan:?}"
            );
        }
    }
    assert!(planned > 150 && refused > 50);
}

#[test]
fn rates_reach_the_capacity_of_theorem_1() {
    let plan = Planner::new(100, 10, 2)
        .partition(&[39, 31, 24, 18])
        .unwrap();
    for (rate, results) in plan.encoding_rates().iter().zip(plan.thresholds()) {
        assert!((rate - plan.capacity(100 - results)).abs() < 1e-15);
    }
    assert!((plan.capacity(3) - (97.0 - 2.0 * 9.0 - 1.0) / (2.0 * 97.0)).abs() < 1e-15);
    assert_eq!([plan.capacity(90), plan.capacity(100)], [0.0; 2]);

    // With no colluders, copies beat coding while stragglers are few.
    let copies = Planner::new(12, 0, 4).scheme(Scheme::Uncoded);
    let plan = copies.partition(&[6]).unwrap();
    assert_eq!(plan.encoding_rates(), [6.0 / 11.0]);
    assert_eq!(
        [plan.capacity(1), plan.capacity(7)],
        [6.0 / 11.0, 8.0 / 20.0]
    );
}

#[test]
fn communication_costs_follow_the_papers_formulas() {
    let plan = Planner::new(100, 10, 2)
        .partition(&[39, 31, 24, 18])
        .unwrap();
    let n = 100.0;
    let l = 10.0;
    let d = 2.0;
    let r = 4.0;
    let k = 112.0;
    assert_eq!(plan.input_cost(), r * n / k);
    assert_eq!(plan.result_cost(), (d * (k + r * l - r) + r) / k);
}

#[test]
fn a_refusal_gives_the_numbers_and_settings_that_work() {
    let planner = |workers| {
        Planner::new(workers, 1, 2)
            .method(Method::Quick)
            .tolerate(1)
    };
    let error = planner(10).sets(2).blocks(11).plan().unwrap_err();
    let Error::TooFewWorkers {
        threshold: 13,
        available: 9,
        remedy,
        ..
    } = error
    else {
        panic!("{error}");
    };
    assert_eq!(
        remedy,
        "use at least 14 workers, or at most 8 blocks, or at least 3 sets"
    );
    assert!(planner(14).sets(2).blocks(11).plan().is_ok());
    assert!(planner(10).sets(2).blocks(8).plan().is_ok());
    assert!(planner(10).sets(3).blocks(11).plan().is_ok());
}

#[test]
fn huge_settings_are_refused_without_overflow() {
    let huge = usize::MAX;
    for scheme in [Scheme::Apcc, Scheme::Lcc, Scheme::LccMmc, Scheme::Uncoded] {
        let planner = || Planner::new(10, 0, 2).scheme(scheme).tolerate(1);
        assert!(planner().blocks(huge).plan().is_err());
        assert!(planner().sets(huge).plan().is_err());
        assert!(planner().tolerate(huge).plan().is_err());
        assert!(planner().partition(&[huge]).is_err());
        assert!(planner().partition(&[huge, huge]).is_err());
        assert!(planner().partition(&[]).is_err());
    }
    for (workers, colluders, degree) in [(huge, 1, 2), (10, huge, 2), (10, 1, huge)] {
        assert!(Planner::new(workers, colluders, degree).plan().is_err());
    }
}
