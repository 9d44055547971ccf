//! Functions that are no polynomials.

use apcc::{Decoder, Device, EngineBuilder, Error, Function, Scheme};

use crate::support::*;

type Direct = fn(f64) -> f64;

fn sigmoid(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

fn sixty() -> EngineBuilder {
    engine().workers(60).colluders(0).partition([8]).wait(45)
}

#[test]
fn the_spline_beats_berrut_tenfold_and_both_know_their_error() {
    let median = |decoder| {
        let trial = |seed| {
            let blocks = uniform((8, 10, 10), seed);
            let engine = sixty().decoder(decoder).seed(seed).build().unwrap();
            let (found, report) = engine
                .eval(blocks.view(), &Function::block().sigmoid())
                .unwrap();
            let error = error(&found, &blocks.mapv(sigmoid));
            assert!(
                (0.3..100.0).contains(&(report.error_estimate / error)),
                "{} for {error}",
                report.error_estimate
            );
            error
        };
        let mut errors: Vec<_> = (0..41).map(trial).collect();
        errors.sort_by(f64::total_cmp);
        errors[20]
    };
    let berrut = median(Decoder::Berrut);
    assert!(berrut < 3e-2 && median(Decoder::Spline) < berrut / 10.0);
}

#[test]
fn every_kind_of_function_runs_where_it_can() {
    let x = Function::block();
    let blocks = uniform((8, 5, 7), 1);
    let shader = x
        .wgsl(
            "fn bump(x: f32) -> f32 { return 1.0 / (2.0 + x * x); }",
            "bump.wgsl",
        )
        .unwrap();
    let bump: Direct = |x| 1.0 / (2.0 + x * x);
    let cases: [(Function, Direct, &[Device]); 7] = [
        (x.sigmoid(), sigmoid, &DEVICES),
        (x.tanh(), f64::tanh, &DEVICES),
        (x.exp(), f64::exp, &DEVICES),
        (x.sin(), f64::sin, &DEVICES),
        (x.relu(), |x| x.max(0.0), &DEVICES),
        (shader.clone(), bump, &[Device::Gpu, Device::Auto]),
        (x.map(bump), bump, &[Device::Cpu, Device::Auto]),
    ];
    for (function, direct, devices) in cases {
        for &device in devices {
            let engine = sixty().wait(60).device(device).build().unwrap();
            let single = blocks.mapv(|value| value as f32);
            for (found, _) in [
                engine.eval(blocks.view(), &function).unwrap(),
                engine.eval(single.view(), &function).unwrap(),
            ] {
                assert!(error(&found, &blocks.mapv(direct)) < 1e-2, "{function:?}");
            }
        }
    }
    for (function, device) in [(shader, Device::Cpu), (x.map(bump), Device::Gpu)] {
        let refused = sixty()
            .device(device)
            .build()
            .unwrap()
            .eval(blocks.view(), &function);
        assert!(matches!(refused, Err(Error::Device(_))));
    }
}

#[test]
fn every_scheme_approximates() {
    let blocks = uniform((8, 4, 4), 2);
    let cases = [
        (sixty().scheme(Scheme::Bacc), 5e-2),
        (sixty().scheme(Scheme::Lcc).colluders(2), 5e-3),
        (sixty().scheme(Scheme::LccMmc).sets(3).wait(150), 1e-4),
        (
            engine().workers(20).colluders(0).scheme(Scheme::Uncoded),
            1e-15,
        ),
        (engine(), 5e-3),
    ];
    for (engine, allowed) in cases {
        let (found, _) = engine
            .build()
            .unwrap()
            .eval(blocks.view(), &Function::block().sigmoid())
            .unwrap();
        assert!(error(&found, &blocks.mapv(sigmoid)) < allowed);
    }
}

#[test]
fn refining_computes_no_result_twice() {
    use std::sync::atomic::{AtomicUsize, Ordering};
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    let counted = Function::block().map(|x| {
        CALLS.fetch_add(1, Ordering::Relaxed);
        sigmoid(x)
    });
    let blocks = uniform((8, 3, 2), 3);
    let engine = sixty().partition([4, 4]).wait(10).build().unwrap();
    let mut errors = Vec::new();
    let mut steps = [25, 55].into_iter();
    let mut shared = engine.share(blocks.view(), &counted).unwrap();
    let (_, report) = shared
        .refine(&counted, |found, _| {
            errors.push(error(&found.to_owned(), &blocks.mapv(sigmoid)));
            steps.next()
        })
        .unwrap();
    assert!(errors.len() == 3 && errors.is_sorted_by(|a, b| a > b) && errors[2] < 1e-5);
    assert_eq!(
        (
            report.subtasks_run,
            report.subtasks_skipped,
            CALLS.load(Ordering::Relaxed)
        ),
        (110, 10, 110 * 6)
    );
    assert!(matches!(
        shared.refine(&counted, |_, _| Some(61)),
        Err(Error::TooFewWorkers { .. })
    ));
}

#[test]
fn a_shaders_mistake_is_shown_at_its_own_line() {
    let compile = |source| {
        Function::block()
            .wgsl(source, "mine.wgsl")
            .unwrap_err()
            .to_string()
    };
    assert!(
        compile("// A comment.\nfn f(x: f32) -> f32 {\n    return y;\n}").contains("mine.wgsl:3:")
    );
    assert!(compile("fn f(x: i32) -> i32 { return x; }").contains("fn f(x: f32) -> f32"));
}
