//! The normal solver against a local QR fit.

use apcc::{Arithmetic, Device, LinearRegression, Scheme};
use ndarray::{Array1, Array2, Axis, ShapeBuilder, array, concatenate, s};

use crate::support::*;

#[test]
fn coefficients_and_statistics_match_a_local_fit() {
    for (rows, columns, intercept) in [
        (6, 3, true),
        (1001, 7, true),
        (30_011, 70, true),
        (500, 4, false),
    ] {
        let (x, y) = table(rows, columns, 1);
        let x = x + 5.0;
        let settings = LinearRegression::new().intercept(intercept);
        let model = settings
            .fit(&engine().build().unwrap(), x.view(), y.view())
            .unwrap();
        let design = if intercept { with_ones(&x) } else { x.clone() };
        let expected = least_squares(&design, &y);
        assert!(error(&parameters(&model), &expected) < 1e-12);
        assert!(error(&model.predict(x.view()).unwrap(), &design.dot(&expected)) < 1e-12);
        assert_eq!((model.rank(), model.rows()), (Some(design.ncols()), rows));
        assert!(model.report().warnings.is_empty());

        let squares = (&y - design.dot(&expected)).pow2().sum();
        let total = (&y - if intercept { y.mean().unwrap() } else { 0.0 })
            .pow2()
            .sum();
        assert!((model.r_squared() - (1.0 - squares / total)).abs() < 1e-12);
        // A coefficient's variance follows from regressing its column on the others.
        for column in [0, design.ncols() - 1] {
            let mut others = design.clone();
            others.remove_index(Axis(1), column);
            let own = design.column(column).to_owned();
            let unexplained = (&own - others.dot(&least_squares(&others, &own)))
                .pow2()
                .sum();
            let expected = (squares / (rows - design.ncols()) as f64 / unexplained).sqrt();
            assert!((model.standard_errors().unwrap()[column] / expected - 1.0).abs() < 1e-10);
        }
    }
}

#[test]
fn a_ridge_is_least_squares_with_added_rows() {
    for (rows, ridge) in [(200, 0.1), (200, 1e4), (3, 2.0)] {
        let (x, y) = table(rows, 5, 2);
        let x = x * array![1e-3, 1.0, 1.0, 50.0, 1e3];
        let model = LinearRegression::new()
            .ridge(ridge)
            .fit(&engine().build().unwrap(), x.view(), y.view())
            .unwrap();
        let penalty = Array2::eye(6).slice(s![1.., ..]).to_owned() * f64::sqrt(ridge);
        let design = concatenate![Axis(0), with_ones(&x), penalty];
        let expected = least_squares(&design, &concatenate![Axis(0), y, Array1::zeros(5)]);
        assert!(error(&parameters(&model), &expected) < 1e-10);
        let unexplained =
            (&y - with_ones(&x).dot(&expected)).pow2().sum() / (y.var(0.0) * rows as f64);
        assert!((model.r_squared() - (1.0 - unexplained)).abs() < 1e-10);
        assert_eq!(
            (model.rank(), model.standard_errors()),
            (Some(rows.min(6)), None)
        );
    }
}

#[test]
fn the_field_gives_the_same_bits_whoever_answers() {
    let (x, y) = table(2000, 6, 3);
    let bits = |engine| {
        let model = fit(engine, &x, &y);
        (
            parameters(&model),
            model.standard_errors().unwrap().to_vec(),
            model.r_squared(),
        )
    };
    let expected = bits(engine());
    for device in DEVICES {
        let engines = [
            engine().seed(2).dead([4]),
            engine().workers(11).cancel(false),
            engine().partition([4, 3, 2]),
            engine().workers(100).colluders(10).sets(1),
            engine()
                .workers(200)
                .colluders(20)
                .tolerate(30)
                .dead(50..80)
                .sets(1),
            engine().scheme(Scheme::Lcc),
            engine().scheme(Scheme::LccMmc).colluders(0),
            engine().scheme(Scheme::Uncoded).colluders(0).dead([0]),
            engine().workers(1).colluders(0).tolerate(0),
        ];
        for engine in engines {
            assert_eq!(bits(engine.device(device)), expected);
        }
    }
}

#[test]
fn views_of_any_strides_give_the_same_fit() {
    let (x, y) = table(301, 4, 4);
    let engine = engine().build().unwrap();
    let fit = |x, y| {
        parameters(
            &LinearRegression::new()
                .fit::<f64, f64>(&engine, x, y)
                .unwrap(),
        )
    };
    let mut fortran = Array2::zeros((301, 4).f());
    fortran.assign(&x);
    let mut spaced = Array2::from_elem((301, 9), f64::NAN);
    spaced.slice_mut(s![.., 1..;2]).assign(&x);
    let expected = fit(x.view(), y.view());
    assert_eq!(fit(fortran.view(), y.view()), expected);
    assert_eq!(
        fit(spaced.slice(s![..;-1, 1..;2]), y.slice(s![..;-1])),
        expected
    );
}

#[test]
fn values_at_full_scale_do_not_wrap_around() {
    // Each count of rows puts the largest sum just under what some number of primes can hold.
    for (precision, rows) in [
        (53, 1 << 9),
        (53, 1023),
        (24, 32_000),
        (24, 32_768),
        (13, 4090),
        (128, 7),
    ] {
        let x = Array2::from_shape_fn((rows, 1), |(row, _)| if row % 3 == 0 { -1.0 } else { 1.0 });
        let y = x.column(0).mapv(|value| -value);
        let model = fit(engine().precision(precision), &x, &y);
        assert_eq!(
            (parameters(&model), model.r_squared()),
            (array![0.0, -1.0], 1.0)
        );
    }
}

#[test]
fn floats_and_short_fixed_point_are_as_accurate_as_their_digits() {
    let (x, y) = table(20_000, 10, 5);
    let expected = least_squares(&with_ones(&x), &y);
    for device in DEVICES {
        let cases = [
            (engine().arithmetic(Arithmetic::F64), 1e-12),
            (engine().arithmetic(Arithmetic::F32), 1e-4),
            (engine().precision(24), 1e-7),
        ];
        for (engine, allowed) in cases {
            let model = fit(engine.device(device), &x, &y);
            assert!(error(&parameters(&model), &expected) < allowed);
            assert_eq!(
                (model.rank(), &model.report().warnings[..]),
                (Some(11), &[][..])
            );
        }
    }
}

#[test]
fn single_precision_input_needs_fewer_primes() {
    let (x, y) = table(1000, 3, 6);
    let single = LinearRegression::new()
        .fit(
            &engine().build().unwrap(),
            x.mapv(|v| v as f32).view(),
            y.view(),
        )
        .unwrap();
    let double = fit(engine(), &x, &y);
    assert!(error(&parameters(&single), &parameters(&double)) < 1e-6);
    assert_eq!(
        [&single, &double].map(|model| model.report().moduli.len()),
        [5, 10]
    );
}

#[test]
fn a_tall_table_comes_out_right_on_the_shaders() {
    let (x, y) = table(300_000, 2, 7);
    let on = |device| {
        parameters(&fit(
            engine().precision(24).partition([2]).device(device),
            &x,
            &y,
        ))
    };
    assert_eq!(on(Device::Gpu), on(Device::Cpu));
}
