//! Exact decoding against direct computation.

use apcc::{Arithmetic, Error, Function, Scheme, Warning};
use ndarray::{Array2, Array3, ArrayView2, array, s};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rand::prelude::*;

use crate::support::*;

type Direct = Box<dyn Fn(ArrayView2<f64>) -> Array2<f64>>;

/// Functions of square blocks of this size, each with its direct computation.
fn polynomials(size: usize) -> Vec<(Function, Direct)> {
    let x = Function::block();
    let w = uniform((size, 3), 1);
    let column = uniform((size, 1), 2);
    let row = uniform((1, size), 3);
    let constant = |matrix: &Array2<f64>| Function::constant(matrix.view());
    vec![
        (x.gram(), Box::new(|b| b.t().dot(&b))),
        (x.matmul(&constant(&w)), Box::new(move |b| b.dot(&w))),
        (x.power(3), Box::new(|b| b.dot(&b).dot(&b))),
        (x.power(0), Box::new(move |_| Array2::eye(size))),
        (
            x.polynomial(&[0.1, -2.0, 0.0, 1.0 / 3.0, 0.0]),
            Box::new(|b| b.mapv(|v| 0.1 - 2.0 * v + v.powi(3) / 3.0)),
        ),
        (
            x.gram_times(&constant(&column)),
            Box::new(move |b| b.t().dot(&b.dot(&column))),
        ),
        (
            x.plus(&constant(&row))
                .matmul(&x.transpose())
                .hadamard(&x)
                .plus(&x.scaled(0.3)),
            Box::new(move |b| (&b + &row).dot(&b.t()) * b + &b * 0.3),
        ),
    ]
}

#[test]
fn each_polynomial_is_right_on_both_devices_under_every_scheme() {
    let blocks = uniform((4, 9, 9), 4) * 37.0;
    let schemes = [
        (Scheme::Apcc, 2),
        (Scheme::Lcc, 1),
        (Scheme::LccMmc, 0),
        (Scheme::Uncoded, 0),
    ];
    for (function, direct) in polynomials(9) {
        let expected = each_block(&blocks, direct);
        for (device, (scheme, colluders)) in DEVICES
            .into_iter()
            .flat_map(|device| schemes.map(|scheme| (device, scheme)))
        {
            let engine = engine()
                .workers(16)
                .device(device)
                .scheme(scheme)
                .colluders(colluders)
                .dead([5]);
            let (found, report) = engine
                .clone()
                .build()
                .unwrap()
                .eval(blocks.view(), &function)
                .unwrap();
            assert!(
                error(&found, &expected) < 1e-14,
                "{function:?} under {scheme}"
            );
            assert_eq!(
                (report.arithmetic, report.error_estimate),
                (Arithmetic::Field, 0.0)
            );
            let floats = engine
                .arithmetic(Arithmetic::F64)
                .tolerance(1e-12)
                .build()
                .unwrap();
            assert!(error(&floats.eval(blocks.view(), &function).unwrap().0, &expected) < 1e-12);
        }
    }
}

proptest! {
    #![proptest_config(Config { cases: 60, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn exactly_the_threshold_of_live_workers_is_enough(
        partition in prop::collection::vec(1..5usize, 1..4),
        (colluders, dead, size, which) in (0..3usize, 0..4usize, 1..20usize, 0..7usize),
        seed: u64,
    ) {
        let (function, direct) = polynomials(size).swap_remove(which);
        let threshold = function.degree().unwrap().max(1) * (partition.iter().max().unwrap() + colluders - 1) + 1;
        let workers = threshold + dead;
        let victims = rand::seq::index::sample(&mut StdRng::seed_from_u64(seed), workers, dead + 1).into_vec();
        let blocks = uniform((partition.iter().sum(), size, size), seed);
        let run = |dead: &[usize]| {
            let engine = engine().workers(workers).colluders(colluders).partition(partition.clone()).seed(seed);
            engine.dead(dead.to_vec()).build().unwrap().eval(blocks.view(), &function)
        };
        prop_assert!(error(&run(&victims[..dead]).unwrap().0, &each_block(&blocks, direct)) < 1e-13);
        let refused = matches!(run(&victims), Err(Error::TooFewWorkers { threshold: needed, available, .. }) if (needed, available) == (threshold, threshold - 1));
        prop_assert!(refused);
    }
}

#[test]
fn integers_at_full_scale_come_out_exactly() {
    let x = Function::block();
    let engine = engine().workers(20).precision(8).build().unwrap();
    for sign in [1.0, -1.0] {
        let blocks = Array3::from_elem((3, 16, 16), sign * 256.0);
        let cases = [
            (x.power(5), sign * 2f64.powi(56)),
            (x.gram(), 2f64.powi(20)),
            (x.polynomial(&[1.0, 0.0, 3.0]), 196_609.0),
        ];
        for (function, expected) in cases {
            assert!(
                engine
                    .eval(blocks.view(), &function)
                    .unwrap()
                    .0
                    .iter()
                    .all(|&value| value == expected)
            );
        }
    }
}

#[test]
fn terms_that_cancel_lose_nothing_in_the_field() {
    let blocks = Array3::from_elem((1, 1, 1), 1.0 + 2f64.powi(-30));
    let fourth = Function::block().polynomial(&[1.0, -4.0, 6.0, -4.0, 1.0]);
    assert_eq!(
        engine()
            .build()
            .unwrap()
            .eval(blocks.view(), &fourth)
            .unwrap()
            .0[(0, 0, 0)],
        2f64.powi(-120)
    );
}

#[test]
fn blocks_and_columns_of_far_apart_scales_keep_their_digits() {
    let mut blocks = (uniform((3, 20, 2), 5) + 2.0) * array![1e-40, 1e40];
    blocks
        .slice_mut(s![1, .., ..])
        .mapv_inplace(|value| value * 1e-60);
    blocks.slice_mut(s![2, .., 0]).fill(0.0);
    let expected = each_block(&blocks, |b| b.t().dot(&b));
    for arithmetic in [Arithmetic::Field, Arithmetic::F64] {
        let (found, _) = engine()
            .arithmetic(arithmetic)
            .build()
            .unwrap()
            .eval(blocks.view(), &Function::block().gram())
            .unwrap();
        assert!(
            found
                .iter()
                .zip(&expected)
                .all(|(found, expected)| (found - expected).abs() <= 1e-12 * expected.abs())
        );
    }
    // A product mixes the columns, so they share one scale, and the small one is lost.
    let product = Function::block().matmul(&Function::constant(array![[1e40], [1e-40]].view()));
    let (_, report) = engine()
        .build()
        .unwrap()
        .eval(blocks.view(), &product)
        .unwrap();
    assert!(matches!(
        report.warnings[..],
        [Warning::LostDigits { column: 0, .. }]
    ));
}

#[test]
fn shares_are_encoded_once_for_many_functions() {
    let encoded = std::sync::Arc::new(std::sync::Mutex::new(Vec::new()));
    let log = encoded.clone();
    let engine = engine().partition([2, 2]).audit(move |share| {
        log.lock()
            .unwrap()
            .push((share.worker, share.set, share.modulus));
        Ok(())
    });
    let blocks = uniform((4, 6, 6), 6);
    let engine = engine.build().unwrap();
    let mut shared = engine
        .share(blocks.view(), &Function::block().gram())
        .unwrap();
    let mut primes = 0;
    for (function, direct) in polynomials(6) {
        let (found, report) = shared.eval(&function).unwrap();
        assert!(error(&found, &each_block(&blocks, direct)) < 1e-14);
        assert_eq!(
            (report.rounds, report.subtasks_run + report.subtasks_skipped),
            (1, 20)
        );
        primes = primes.max(report.moduli.len());
    }
    assert_eq!(encoded.lock().unwrap().len(), 20 * primes);
    assert!(matches!(
        shared.eval(&Function::block().power(9)),
        Err(Error::TooFewWorkers { .. })
    ));
    assert!(matches!(
        shared.eval(&Function::block().tanh()),
        Err(Error::InvalidSetting { .. })
    ));
}
