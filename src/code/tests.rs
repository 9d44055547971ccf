//! Tests of the encoding and decoding matrices, against functions that are evaluated directly.
//!
//! A code turns some blocks of data and some random masks into a share for each worker. Here each
//! block is a single number. "L" in a test's name is the number of masks.

use ndarray::{Array1, Array2, s};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rand::prelude::*;

use super::*;

fn code(scheme: Scheme, workers: usize, blocks: usize, masks: usize) -> Code {
    Code {
        scheme,
        workers,
        slots: if scheme == Scheme::LccMmc { 3 } else { 1 },
        blocks,
        masks,
    }
}

proptest! {
    #![proptest_config(Config { cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_threshold_of_results_decodes_and_one_fewer_does_not(
        scheme in prop::sample::select(vec![Scheme::Apcc, Scheme::LccMmc, Scheme::Uncoded]),
        (blocks, masks, degree, extra) in (1..6usize, 0..3usize, 1..4usize, 0..4usize),
        seed: u64,
    ) {
        let masks = if scheme == Scheme::Apcc { masks } else { 0 };
        let code = code(scheme, degree * (blocks + masks - 1) + 1 + extra, blocks, masks);
        let mut rng = StdRng::seed_from_u64(seed);
        let data = Array1::from_shape_simple_fn(blocks + masks, || f64::from(rng.random_range(-9..=9)));
        let mut order: Vec<_> = (0..code.shares()).collect();
        order.shuffle(&mut rng);
        let threshold = code.threshold(degree);

        let prime = Prime::try_from(8191).unwrap();
        let reduce = |value: f64| f64::from(prime.reduce(value as i64));
        let shares = code.encoding(Some(prime)).dot(&data).mapv(reduce);
        for count in [threshold, code.shares()] {
            let results: Array1<f64> = order[..count].iter().map(|&share| reduce(shares[share].powi(degree as i32))).collect();
            let decoding = code.exact_decoding(Some(prime), degree, &order[..count]).unwrap();
            prop_assert_eq!(decoding.weights.dot(&results).mapv(reduce), data.slice(s![..blocks]).powi(degree as i32));
            prop_assert!(decoding.probes.dot(&results).iter().all(|&probe| reduce(probe) == 0.0));
        }
        prop_assert!(code.exact_decoding(Some(prime), degree, &order[..threshold - 1]).is_none());
        prop_assert!(code.exact_decoding(None, degree, &order[..threshold - 1]).is_none());

        let results = code.encoding(None).dot(&data).powi(degree as i32);
        for count in [threshold, code.shares()] {
            let weights = code.exact_decoding(None, degree, &order[..count]).unwrap().weights;
            let received: Array1<f64> = order[..count].iter().map(|&share| results[share]).collect();
            let allowed = 1e-13 * weights.abs().sum() * 9f64.powi(degree as i32);
            for (found, block) in weights.dot(&received).iter().zip(&data) {
                prop_assert!((found - block.powi(degree as i32)).abs() <= allowed);
            }
        }
    }
}

#[test]
fn a_wrong_result_shows_in_the_probes_wherever_it_stands() {
    let prime = Prime::try_from(8191).unwrap();
    for code in [code(Scheme::Apcc, 10, 3, 1), code(Scheme::Uncoded, 8, 4, 0)] {
        let probes = code
            .exact_decoding(Some(prime), 2, &[7, 0, 3, 1, 6, 2, 5, 4])
            .unwrap()
            .probes;
        assert!(
            probes
                .columns()
                .into_iter()
                .all(|column| column.iter().any(|&weight| weight != 0.0))
        );
    }
}

#[test]
fn any_l_shares_of_a_tiny_field_are_distributed_alike_for_all_inputs() {
    let prime = Prime::try_from(11).unwrap();
    let code = code(Scheme::Apcc, 7, 2, 2);
    let encoding = code.encoding(Some(prime));
    let pairs = || (0..121).map(|index| [f64::from(index / 11 - 5), f64::from(index % 11 - 5)]);
    let seen_by = |group: &[usize], data: [f64; 2]| {
        let view = |masks| {
            let shares = encoding.dot(&Array1::from([data, masks].concat()));
            group
                .iter()
                .map(|&worker| prime.reduce(shares[worker] as i64))
                .collect::<Vec<_>>()
        };
        let mut views: Vec<_> = pairs().map(view).collect();
        views.sort();
        views
    };
    for group in leakage::all_groups(7, 2, 100).unwrap() {
        let first = seen_by(&group, [0.0, 0.0]);
        assert!(pairs().all(|data| seen_by(&group, data) == first));
    }
    // One colluder more does learn something.
    assert_ne!(
        seen_by(&[0, 1, 2], [0.0, 0.0]),
        seen_by(&[0, 1, 2], [1.0, 0.0])
    );
}

#[test]
fn points_are_the_papers_but_no_masked_share_stands_near_a_block() {
    use std::f64::consts::PI;
    let plain = code(Scheme::Apcc, 11, 5, 0);
    assert!((plain.input_points()[1] - (3.0 * PI / 10.0).cos()).abs() < 1e-15);
    assert!((plain.share_points(&[3])[0] - (3.0 * PI / 10.0).cos()).abs() < 1e-15);
    for workers in 2..40 {
        for (blocks, masks) in
            (1..workers).flat_map(|blocks| (1..=workers - blocks).map(move |masks| (blocks, masks)))
        {
            let code = code(Scheme::Apcc, workers, blocks, masks);
            let share_points = code.share_points(&(0..workers).collect::<Vec<_>>());
            assert!(share_points.is_sorted_by(|a, b| a > b));
            for input_point in &code.input_points()[..blocks] {
                let clear = |share_point: &f64| {
                    (share_point.acos() - input_point.acos()).abs()
                        > 0.249 * PI / (workers - 1) as f64
                };
                assert!(share_points.iter().all(clear));
            }
        }
    }
}

#[test]
fn thousands_of_points_neither_overflow_nor_lose_the_constant() {
    let encoding = code(Scheme::Apcc, 2000, 1500, 100).encoding(None);
    assert!(
        encoding
            .rows()
            .into_iter()
            .all(|row| (row.sum() - 1.0).abs() < 1e-12)
    );
}

#[test]
fn the_spline_matches_a_hand_computation_and_continues_straight() {
    // Through (0, 0), (1, 1), (2, 0) the natural spline is 1.5x − 0.5x³ on [0, 1].
    let values = Decoder::Spline
        .matrix(&[2.0, 0.0, 1.0], &[0.5, 1.5, -2.0, 3.0])
        .dot(&Array1::from(vec![0.0, 0.0, 1.0]));
    for (found, expected) in values.iter().zip([0.6875, 0.6875, -3.0, -1.5]) {
        assert!((found - expected).abs() < 1e-15);
    }
}

#[test]
fn berruts_error_stays_under_the_papers_bound() {
    let code = code(Scheme::Apcc, 60, 8, 0);
    let mut rng = StdRng::seed_from_u64(2);
    let sigmoid = |x: f64| 1.0 / (1.0 + (-x).exp());
    let grid: Vec<_> = (0..=2000)
        .map(|step| f64::from(step) / 1000.0 - 1.0)
        .collect();
    let on_grid = lagrange::real(&code.input_points(), &grid);
    for results in [4, 5, 20, 45, 58, 59, 60] {
        let data = Array1::from_shape_simple_fn(8, || rng.random_range(-1.0..1.0));
        let curve = on_grid.dot(&data).mapv(sigmoid);
        let largest = |order| {
            curve
                .diff(order, Axis(0))
                .abs()
                .fold(0.0f64, |a, &b| a.max(b))
                * 1000f64.powi(order as i32)
        };
        let received = rand::seq::index::sample(&mut rng, 60, results).into_vec();
        let values = code
            .encoding(None)
            .dot(&data)
            .mapv(sigmoid)
            .select(Axis(0), &received);
        let errors = code
            .approximate_decoding(Decoder::Berrut, &received)
            .weights
            .dot(&values)
            - data.mapv(sigmoid);
        let bound = berrut_error_bound(60, results, largest(1), largest(2)).unwrap();
        assert!(errors.iter().all(|error| error.abs() <= bound));
    }
    // With none missing, Γ = 3π²/4.
    let expected = 2.0 * (1.0 + 7.402_203_300_817_018) * (std::f64::consts::PI / 118.0).sin();
    assert!((berrut_error_bound(60, 60, 5.0, 1.0).unwrap() - expected).abs() < 1e-14);
    assert_eq!(
        [
            berrut_error_bound(60, 3, 1.0, 1.0),
            berrut_error_bound(60, 61, 1.0, 1.0)
        ],
        [None; 2]
    );
}

#[test]
fn the_leak_is_the_determinant_of_its_definition() {
    let code = code(Scheme::Apcc, 12, 3, 2);
    let encoding = code.encoding(None);
    let ratio = 0.7;
    let determinant = |m: Array2<f64>| m[(0, 0)] * m[(1, 1)] - m[(0, 1)] * m[(1, 0)];
    let direct = |group: &Vec<usize>| {
        let rows = encoding.select(Axis(0), group);
        let (a, b) = rows.view().split_at(Axis(1), 3);
        (determinant(b.dot(&b.t()) + a.dot(&a.t()) * ratio) / determinant(b.dot(&b.t()))).log2()
    };
    let worst = leakage::all_groups(12, 2, 100)
        .unwrap()
        .iter()
        .map(direct)
        .fold(0.0, f64::max);
    assert!((code.leakage_bits(ratio) - worst).abs() < 1e-6);
}

#[test]
fn a_short_search_finds_the_worst_of_all_colluders() {
    for (workers, blocks, masks) in [
        (15, 4, 3),
        (20, 5, 4),
        (24, 2, 3),
        (30, 8, 3),
        (18, 4, 5),
        (40, 12, 2),
    ] {
        let code = code(Scheme::Apcc, workers, blocks, masks);
        assert!(leakage::all_groups(workers, masks, 300).is_none());
        assert!(
            code.worst_leakage(1.0, 10_000) - code.worst_leakage(1.0, 300) < 1e-6,
            "{code:?}"
        );
    }
}
