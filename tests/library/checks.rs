//! Workers that get their results wrong, and estimates that must not.

use apcc::{
    Arithmetic, Checked, Decoder, Device, EngineBuilder, Error, Function, LinearRegression, Report,
    Scheme, Solver, Warning,
};
use ndarray::{Array3, Axis};
use rand::prelude::*;

use crate::support::*;

type Job = fn(EngineBuilder) -> apcc::Result<(Vec<f64>, Report)>;

fn fit_by(solver: Solver, engine: EngineBuilder) -> apcc::Result<(Vec<f64>, Report)> {
    let (x, y) = table(60, 3, 1);
    let model = LinearRegression::new()
        .solver(solver)
        .fit(&engine.build()?, x.view(), y.view())?;
    Ok((parameters(&model).to_vec(), model.report().clone()))
}

fn eval(function: Function, engine: EngineBuilder) -> apcc::Result<(Vec<f64>, Report)> {
    let (values, report) = engine
        .build()?
        .eval(uniform((5, 4, 4), 2).view(), &function)?;
    Ok((values.into_iter().collect(), report))
}

const JOBS: [Job; 6] = [
    |engine| fit_by(Solver::Normal, engine),
    |engine| fit_by(Solver::Cg, engine),
    |engine| eval(Function::block().gram(), engine),
    |engine| eval(Function::block().polynomial(&[0.5, 0.0, 0.1]), engine),
    |engine| {
        eval(
            Function::block().power(2).hadamard(&Function::block()),
            engine,
        )
    },
    |engine| {
        let (values, report) = engine
            .build()?
            .matmul(uniform((9, 5), 3).view(), uniform((5, 4), 4).view())?;
        Ok((values.into_iter().collect(), report))
    },
];

#[test]
fn tolerated_liars_change_no_bit_and_one_more_gives_no_wrong_answer() {
    let mut named = 0;
    let mut refused = 0;
    for seed in 0..120 {
        let mut rng = StdRng::seed_from_u64(seed);
        let job = JOBS[seed as usize % 6];
        let tolerate = rng.random_range(0..4);
        let is_excess = seed % 5 == 0;
        let builder = match seed % 7 {
            0 => engine().scheme(Scheme::Uncoded).colluders(0),
            1 => engine().scheme(Scheme::LccMmc).colluders(0),
            2 => engine().cancel(false),
            3 if seed < 45 => engine().device(Device::Gpu),
            _ => engine().colluders(2),
        };
        let builder = builder.workers(13).tolerate(tolerate).seed(seed);
        let mut liars =
            rand::seq::index::sample(&mut rng, 13, tolerate + usize::from(is_excess)).into_vec();
        let dead = liars.split_off(rng.random_range(0..=liars.len()).max(liars.len().min(1)));
        let (clean, report) = job(builder.clone()).unwrap();
        assert!(report.checked == Checked::Data && report.faulty_workers.is_empty());
        match job(builder.dead(dead).corrupt(liars.clone())) {
            Ok((found, report)) => {
                assert_eq!(found, clean, "seed {seed}");
                assert!(
                    report
                        .faulty_workers
                        .iter()
                        .all(|worker| liars.contains(worker))
                );
                let is_warning = |it: &&Warning| matches!(it, Warning::FaultyWorkers { .. });
                let warnings = report.warnings.iter().filter(is_warning).count();
                assert_eq!(warnings, report.faulty_workers.len().min(1));
                named += warnings;
            }
            Err(Error::WrongResult { workers, .. }) if is_excess => {
                assert!(!workers.is_empty() && workers.iter().all(|worker| liars.contains(worker)));
                refused += 1;
            }
            Err(error) => panic!("seed {seed}: {error}"),
        }
    }
    assert!(named > 50 && refused > 5, "{named} and {refused}");
}

#[test]
fn a_liar_is_found_once_and_then_left_out() {
    let (_, clean) = JOBS[1](engine()).unwrap();
    let (_, report) = JOBS[1](engine().cancel(false).corrupt([4])).unwrap();
    assert_eq!(
        (report.rounds, &report.faulty_workers[..]),
        (clean.rounds + 1, &[4][..])
    );
}

#[test]
fn honest_floats_pass_their_check_also_where_terms_cancel() {
    // Each row's terms add up to a millionth of their size.
    let mut blocks = uniform((4, 50, 2), 5);
    let opposite = &blocks.index_axis(Axis(2), 0) * -(1.0 + 1e-6);
    blocks.index_axis_mut(Axis(2), 1).assign(&opposite);
    let sum = Function::block() * Function::constant(ndarray::aview2(&[[1.0], [1.0]]));
    let expected = blocks.sum_axis(Axis(2)).insert_axis(Axis(2));
    let alone = || engine().colluders(0).scheme(Scheme::Uncoded);
    let (found, report) = alone()
        .arithmetic(Arithmetic::F64)
        .build()
        .unwrap()
        .eval(blocks.view(), &sum)
        .unwrap();
    assert!(
        report.checked == Checked::Data && report.rounds == 1 && error(&found, &expected) < 1e-9
    );
    // In single precision the rounding of the input is a tenth of the result, which no result shows.
    let rough = alone()
        .arithmetic(Arithmetic::F32)
        .build()
        .unwrap()
        .eval(blocks.view(), &sum);
    assert!(matches!(rough, Err(Error::Inaccurate { .. })));
}

#[test]
fn a_float_sum_of_many_pieces_raises_no_false_alarm() {
    // So many shares make small pieces, and each piece has the same rounded weights.
    let (x, y) = table(600_000, 14, 9);
    let builder = engine()
        .workers(40)
        .partition([1])
        .arithmetic(Arithmetic::F32);
    let model = fit(builder, &x.abs(), &y);
    assert_eq!(
        (model.report().rounds, model.report().checked),
        (1, Checked::Data)
    );
}

type Direct = fn(f64) -> f64;

#[test]
fn no_estimate_of_an_approximation_is_below_a_third_of_its_error() {
    let x = Function::block();
    let functions: [(Function, Direct); 7] = [
        (x.sigmoid(), |x| 1.0 / (1.0 + (-x).exp())),
        (x.tanh(), f64::tanh),
        (x.relu(), |x| x.max(0.0)),
        (x.exp(), f64::exp),
        (x.sin(), f64::sin),
        (x.hadamard(&x).scaled(-1.0).exp(), |x| (-x * x).exp()),
        (x.map(f64::abs), f64::abs),
    ];
    let mut answered = 0;
    let mut refused = 0;
    for seed in 0..140 {
        let mut rng = StdRng::seed_from_u64(seed);
        let (function, direct) = &functions[seed as usize % 7];
        let shape = [(6, 5, 4), (3, 3000, 8), (12, 40, 1)][rng.random_range(0..3)];
        let mut blocks: Array3<f64> =
            uniform(shape, seed) * 10f64.powf(rng.random_range(-2.0..1.2));
        match rng.random_range(0..4) {
            0 => blocks
                .index_axis_mut(Axis(0), 1)
                .mapv_inplace(|it| it * 1e-3),
            1 => blocks[(2, 3, 0)] *= 20.0,
            // A heavy tail.
            2 => blocks *= &uniform(shape, !seed).mapv(|it| 0.1 / (it.abs() + 0.02)),
            _ => {}
        }
        let workers = [10, 25, 60][rng.random_range(0..3)];
        let builder = engine()
            .workers(workers)
            .colluders(rng.random_range(0..3))
            .seed(seed);
        let builder =
            builder.decoder(*[Decoder::Spline, Decoder::Berrut].choose(&mut rng).unwrap());
        let has_chosen = seed % 7 < 6 && rng.random_bool(0.4);
        let builder = match has_chosen {
            true => builder.wait(workers * 2 / 3).sets(2),
            false => builder,
        };
        match builder.build().unwrap().eval(blocks.view(), function) {
            Ok((found, report)) => {
                let error = worst_block(&found, &blocks.mapv(direct));
                let estimate = report.error_estimate;
                assert!(
                    estimate >= error / 3.0,
                    "seed {seed}: {estimate} for {error}"
                );
                assert!(report.checked == Checked::Sample && (has_chosen || estimate <= 0.25));
                answered += 1;
            }
            Err(Error::TooRough { .. }) if !has_chosen => refused += 1,
            Err(Error::Overflow { .. }) => {}
            Err(error) => panic!("seed {seed}: {error}"),
        }
    }
    assert!(answered > 100 && refused > 0, "{answered} and {refused}");
}

#[test]
fn a_large_block_does_not_ruin_the_others() {
    let mut blocks = uniform((12, 10, 10), 6);
    blocks
        .index_axis_mut(Axis(0), 5)
        .mapv_inplace(|it| it * 1e3);
    let engine = engine().workers(60).build().unwrap();
    let (found, report) = engine
        .eval(blocks.view(), &Function::block().relu())
        .unwrap();
    assert_eq!((&report.partition[..], report.rounds), (&[5, 1, 6][..], 1));
    assert!(worst_block(&found, &blocks.mapv(|it| it.max(0.0))) < 0.05);
}

#[test]
fn a_tolerance_is_met_with_smaller_sets_or_the_error_says_what_would_work() {
    let blocks = uniform((8, 10, 10), 7) * 4.0;
    let sigmoid = Function::block().sigmoid();
    let eval = |engine: EngineBuilder| {
        engine
            .workers(60)
            .build()
            .unwrap()
            .eval(blocks.view(), &sigmoid)
    };
    let (_, usual) = eval(engine()).unwrap();
    let tolerance = usual.error_estimate / 10.0;
    let (found, report) = eval(engine().tolerance(tolerance)).unwrap();
    assert!(report.partition[0] < usual.partition[0] && report.rounds > 1);
    assert!(worst_block(&found, &blocks.mapv(|x| 1.0 / (1.0 + (-x).exp()))) <= tolerance);

    // Few results in one set that the user fixed are mended by the other results.
    assert!(eval(engine().sets(1).wait(10)).unwrap().1.error_estimate > 0.05);
    assert!(
        eval(engine().sets(1).wait(10).tolerance(0.05))
            .unwrap()
            .1
            .error_estimate
            < 0.05
    );

    let refusal = eval(engine().tolerance(1e-12)).unwrap_err().to_string();
    assert!(refusal.contains("--scheme uncoded --colluders 0") && refusal.contains("--wait 59"));
    assert!(eval(engine().wait(59)).is_ok());
    assert!(
        eval(
            engine()
                .tolerance(1e-12)
                .scheme(Scheme::Uncoded)
                .colluders(0)
        )
        .is_ok()
    );
}

#[test]
fn a_shader_reports_single_precision() {
    let shader = Function::block()
        .wgsl("fn f(x: f32) -> f32 { return x / 3.0; }", "f.wgsl")
        .unwrap();
    let blocks = uniform((2, 5, 5), 8);
    let exact = engine()
        .device(Device::Auto)
        .scheme(Scheme::Uncoded)
        .colluders(0);
    for builder in [exact.clone(), exact.arithmetic(Arithmetic::F64)] {
        let (found, report) = builder
            .build()
            .unwrap()
            .eval(blocks.view(), &shader)
            .unwrap();
        assert_eq!(report.arithmetic, Arithmetic::F32);
        assert!(report.error_estimate >= worst_block(&found, &(&blocks / 3.0)));
    }
}
