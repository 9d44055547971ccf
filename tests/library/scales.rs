//! Small values keep their digits, or the report says that they don't.

use apcc::{Function, LinearRegression, Warning};
use ndarray::{Array1, Array2, Array3, Axis, array, s};

use crate::support::*;

/// Factors from 1e-30 to 1e30, for the rows or the columns of a matrix.
fn factors(shape: (usize, usize), seed: u64) -> Array2<f64> {
    uniform(shape, seed).mapv(|it| 10f64.powf(30.0 * it))
}

/// The relative error of the worst row, or along `Axis(1)` of the worst column.
fn worst_line(found: &Array2<f64>, expected: &Array2<f64>, axis: Axis) -> f64 {
    let lines = found.axis_iter(axis).zip(expected.axis_iter(axis));
    lines
        .map(|(found, expected)| error(&found.to_owned(), &expected.to_owned()))
        .fold(0.0, f64::max)
}

#[test]
fn the_estimate_covers_a_row_that_cancels_by_chance() {
    let inner = factors((1, 30), 4);
    let left = uniform((40, 30), 1) * factors((40, 1), 3) * &inner;
    let right = uniform((30, 20), 2) / inner.t() * factors((1, 20), 5);
    let engine = engine().build().unwrap();
    let (found, report) = engine.matmul(left.view(), right.view()).unwrap();
    let worst = worst_line(&found, &exact_product(&left, &right), Axis(0));
    assert!(worst <= report.rounding_estimate && report.rounding_estimate < 1e-12);
}

#[test]
fn each_row_and_column_of_a_product_is_right_to_its_own_size() {
    let a = uniform((40, 30), 1);
    let b = uniform((30, 20), 2);
    let eye = Array2::eye(30);
    let rows = factors((40, 1), 3);
    let inner = factors((1, 30), 4);
    let columns = factors((1, 20), 5);
    let cases = [
        (&a * &rows, b.clone()),
        (&a * &rows, &b * &columns),
        (a.clone(), &b * &inner.t()),
        // One column dwarfs the rest, so each row is as good as one sum. These signs keep it from
        // cancelling by chance, which `the_estimate_covers_a_row_that_cancels_by_chance` is about.
        (a.abs() * &rows * &inner, b.abs() / inner.t() * &columns),
        (eye.clone(), &b * &inner.t()),
        (&a * &inner, eye),
    ];
    for (index, (left, right)) in cases.into_iter().enumerate() {
        let (found, report) = engine()
            .build()
            .unwrap()
            .matmul(left.view(), right.view())
            .unwrap();
        let expected = exact_product(&left, &right);
        assert!(
            [0, 1]
                .iter()
                .all(|&axis| worst_line(&found, &expected, Axis(axis)) < 1e-14),
            "case {index}"
        );
        assert!(
            report.warnings.is_empty() && report.rounding_estimate < 1e-12,
            "case {index}"
        );
    }
}

#[test]
fn rows_under_a_constant_and_entries_under_a_polynomial_keep_their_digits() {
    let engine = engine().build().unwrap();
    let x = Function::block();
    let matrix = uniform((64, 8), 6) * factors((64, 1), 7);
    let w = uniform((8, 5), 8);
    let (found, _) = engine
        .eval_matrix(matrix.view(), &(&x * Function::constant(w.view())))
        .unwrap();
    assert!(worst_line(&found, &exact_product(&matrix, &w), Axis(0)) < 1e-14);

    let entries = factors((64, 8), 9);
    let (found, report) = engine
        .eval_matrix(entries.view(), &x.polynomial(&[0.0, 3.0, 0.0, 0.5]))
        .unwrap();
    let expected = entries.mapv(|it| 3.0 * it + 0.5 * it.powi(3));
    assert!(worst_error(&found.flatten().to_owned(), &expected.flatten().to_owned()) < 1e-15);
    assert_eq!(report.rounding_estimate, 0.0);

    let singles = Array3::from_shape_fn((2, 3, 1), |(_, row, _)| [1e-9f32, 1e-8, 1.0][row]);
    let (found, _) = engine
        .eval(singles.view(), &x.polynomial(&[0.0, 1.0]))
        .unwrap();
    assert_eq!(found, singles.mapv(f64::from));
}

#[test]
fn a_sparse_column_that_is_lost_beside_dense_ones_is_named_and_the_advice_mends_it() {
    let mut matrix = uniform((20_000, 3), 10).mapv(|it| it as f32);
    matrix.column_mut(1).fill(0.0);
    matrix[(12_345, 1)] = 3e-9;
    let function = Function::block() * Function::constant(Array2::eye(3).view());
    let eval = |engine: apcc::EngineBuilder| {
        engine
            .build()
            .unwrap()
            .eval_matrix(matrix.view(), &function)
            .unwrap()
    };
    let (_, report) = eval(engine());
    let [
        Warning::LostDigits {
            column: 1,
            precision,
            ..
        },
    ] = report.warnings[..]
    else {
        panic!("{:?}", report.warnings)
    };
    assert_eq!(report.rounding_estimate, 1.0);
    let (found, report) = eval(engine().precision(precision));
    assert!(report.warnings.is_empty() && (found[(12_345, 1)] / 3e-9 - 1.0).abs() < 1e-6);
}

#[test]
fn the_rounding_estimate_bounds_the_error_of_every_row_and_column() {
    for seed in 0..30 {
        let spread = |shape, seed| {
            uniform(shape, seed) * uniform(shape, !seed).mapv(|it| 10f64.powf(4.0 * it))
        };
        let left = spread((9, 1 + seed as usize), seed);
        let right = spread((1 + seed as usize, 4), seed + 99);
        let engine = engine().precision(12 + seed as u32).build().unwrap();
        let (found, report) = engine.matmul(left.view(), right.view()).unwrap();
        let expected = exact_product(&left, &right);
        let errors = (&found - &expected).abs();
        let worst = |axis| {
            (errors.sum_axis(axis) / found.abs().sum_axis(axis)).fold(0.0, |a: f64, &b| a.max(b))
        };
        let worst = worst(Axis(0)).max(worst(Axis(1))).min(1.0);
        assert!(
            (worst * 0.999..worst * 30.0).contains(&report.rounding_estimate),
            "seed {seed}"
        );
    }
}

#[test]
fn a_row_that_cancels_to_below_the_rounding_is_warned_of() {
    let left = array![[1.0, 1e-13, 1.0], [1.0, 2.0, 3.0]];
    let right = array![[1.0], [1.0], [-1.0]];
    let multiply = |engine: apcc::EngineBuilder| {
        engine
            .build()
            .unwrap()
            .matmul(left.view(), right.view())
            .unwrap()
    };
    let [Warning::Rounded { precision, .. }] = multiply(engine()).1.warnings[..] else {
        panic!("no warning")
    };
    let (found, report) = multiply(engine().precision(precision));
    assert!(report.warnings.is_empty() && (found[(0, 0)] / 1e-13 - 1.0).abs() < 1e-15);
}

#[test]
fn a_fit_finds_the_outlier_of_a_column_that_its_sample_sees_as_zeros() {
    let (mut x, y): (_, Array1<f64>) = table(100_000, 2, 11);
    x.column_mut(1).fill(0.0);
    x.slice_mut(s![50_001..50_021, 1]).assign(&uniform(20, 12));
    x[(7, 1)] = 1e13;
    let model = LinearRegression::new()
        .fit(&engine().build().unwrap(), x.view(), y.view())
        .unwrap();
    let is_named = |it: &Warning| matches!(it, Warning::LostDigits { column: 1, .. });
    assert!(model.report().warnings.iter().any(is_named));
}
