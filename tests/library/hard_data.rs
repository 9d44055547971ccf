//! Data that fits get wrong.

use apcc::{Arithmetic, LinearModel, LinearRegression, Warning};
use ndarray::{Array1, Array2, Axis, array, concatenate, s};

use crate::support::*;

fn dependent_columns(model: &LinearModel) -> Vec<usize> {
    match &model.report().warnings[..] {
        [Warning::RankDeficient { columns, .. }] => columns.clone(),
        other => panic!("{other:?}"),
    }
}

fn with_column(x: &Array2<f64>, column: Array1<f64>) -> Array2<f64> {
    concatenate![Axis(1), *x, column.insert_axis(Axis(1))]
}

#[test]
fn a_column_equal_to_another_plus_a_constant_shares_its_coefficient() {
    let (x, y) = table(500, 3, 1);
    let plain = fit(engine(), &x, &y);
    let w = plain.coefficients();
    for (offset, arithmetic, allowed) in [
        (0.0, Arithmetic::Field, 1e-14),
        (273.15, Arithmetic::Field, 1e-12),
        (1e9, Arithmetic::Field, 1e-6),
        (273.15, Arithmetic::F64, 1e-11),
        (273.15, Arithmetic::F32, 1e-3),
    ] {
        let model = fit(
            engine().arithmetic(arithmetic),
            &with_column(&x, &x.column(1) + offset),
            &y,
        );
        assert_eq!(
            (model.rank(), dependent_columns(&model)),
            (Some(4), vec![1, 3])
        );
        let expected = array![w[0], w[1] / 2.0, w[2], w[1] / 2.0];
        assert!(worst_error(&model.coefficients().to_vec().into(), &expected) < allowed);
        if arithmetic == Arithmetic::Field {
            let errors = model.standard_errors().unwrap();
            let plain = plain.standard_errors().unwrap();
            assert!(
                errors[2].is_nan()
                    && errors[4].is_nan()
                    && (errors[1] / plain[1] - 1.0).abs() < 1e-5
            );
        }
    }
}

#[test]
fn a_rounded_combination_gets_the_minimum_norm() {
    let (x, y) = table(300, 3, 2);
    let w = Array1::from(fit(engine(), &x, &y).coefficients().to_vec());
    let mix = array![0.1, 0.0, -30.7];
    let step = w.dot(&mix) / (1.0 + mix.dot(&mix));
    let expected = concatenate![Axis(0), &w - &mix * step, array![step]];
    let wide = with_column(&x, x.dot(&mix));
    let printed = wide.mapv(|value| format!("{value:.14e}").parse::<f64>().unwrap());
    let single = LinearRegression::new()
        .fit(
            &engine().build().unwrap(),
            wide.mapv(|v| v as f32).view(),
            y.view(),
        )
        .unwrap();
    for (model, allowed) in [
        (fit(engine(), &wide, &y), 1e-13),
        (fit(engine(), &printed, &y), 1e-13),
        (single, 1e-6),
    ] {
        assert_eq!(dependent_columns(&model), [0, 2, 3]);
        assert!(error(&model.coefficients().to_vec().into(), &expected) < allowed);
    }
}

#[test]
fn a_difference_just_above_the_rounding_is_real() {
    let (x, _) = table(300, 2, 3);
    let small = x
        .column(1)
        .mapv(|value| (value * 1e3).round() * 2f64.powi(-50));
    let base = x.column(0).mapv(|value| (value * 1e3).round() / 1024.0);
    let model = fit(
        engine(),
        &ndarray::stack![Axis(1), base, &base + &small],
        &(small * 2f64.powi(40)),
    );
    assert_eq!(
        (model.rank(), model.coefficients()),
        (Some(3), &[-2f64.powi(40), 2f64.powi(40)][..])
    );
}

#[test]
fn a_constant_column_changes_nothing_else() {
    let (x, y) = table(101, 2, 4);
    let plain = fit(engine(), &x, &y);
    for constant in [14.62, 0.0, -1e300] {
        for (arithmetic, allowed) in [(Arithmetic::Field, 1e-15), (Arithmetic::F64, 1e-12)] {
            let model = fit(
                engine().arithmetic(arithmetic),
                &with_column(&x, Array1::from_elem(101, constant)),
                &y,
            );
            assert_eq!(
                (
                    model.rank(),
                    dependent_columns(&model),
                    model.coefficients()[2]
                ),
                (Some(3), vec![2], 0.0)
            );
            assert!(
                worst_error(&parameters(&model).slice_move(s![..3]), &parameters(&plain)) < allowed
            );
            assert!(
                (model.standard_errors().unwrap()[0] / plain.standard_errors().unwrap()[0] - 1.0)
                    .abs()
                    < 1e-9
            );
        }
    }
    let flat = fit(engine(), &x, &Array1::from_elem(101, 14.62));
    assert!(parameters(&flat) == array![14.62, 0.0, 0.0] && flat.r_squared().is_nan());
}

#[test]
fn more_columns_than_rows_give_the_minimum_norm() {
    for (rows, columns) in [(1, 3), (2, 5), (30, 100), (400, 1100)] {
        let (x, y) = table(rows, columns, 5);
        let x = x * Array1::linspace(1.0, 30.0, columns);
        let settings = LinearRegression::new().intercept(false);
        let model = settings
            .fit(&engine().build().unwrap(), x.view(), y.view())
            .unwrap();
        let expected = x.t().dot(&least_squares(&x.dot(&x.t()), &y));
        assert!(error(&parameters(&model), &expected) < 1e-10);
        assert_eq!((model.rank(), model.r_squared()), (Some(rows), 1.0));
        assert!(
            model
                .standard_errors()
                .unwrap()
                .iter()
                .all(|error| error.is_nan())
        );
    }
}

#[test]
fn columns_near_the_ends_of_the_range_fit_like_any_others() {
    let (x, y) = table(200, 4, 6);
    let plain = fit(engine(), &x, &y);
    for (scales, y_scale) in [
        (array![1e150, 1e-150, 1.0, 1e-300], 1.0),
        (array![1.7e308, 1e150, 1e200, 1.0], 1e300),
    ] {
        for arithmetic in [Arithmetic::Field, Arithmetic::F64] {
            let model = fit(
                engine().arithmetic(arithmetic),
                &(&x * &scales),
                &(&y * y_scale),
            );
            let units = concatenate![Axis(0), array![1.0], scales].mapv(|scale| y_scale / scale);
            assert!(worst_error(&parameters(&model), &(parameters(&plain) * &units)) < 1e-11);
            let errors =
                |model: &LinearModel| Array1::from(model.standard_errors().unwrap().to_vec());
            assert!(worst_error(&errors(&model), &(errors(&plain) * &units)) < 1e-8);
        }
    }
}

#[test]
fn dependent_groups_of_far_apart_scales_do_not_disturb_each_other() {
    let (x, y) = table(50, 2, 7);
    let w = fit(engine(), &x, &y).coefficients().to_vec();
    let large = 2f64.powi(500);
    let small = 2f64.powi(-500);
    let model = fit(
        engine(),
        &(concatenate![Axis(1), x, x] * array![large, small, large, small]),
        &y,
    );
    let expected = array![w[0] / large, w[1] / small, w[0] / large, w[1] / small] / 2.0;
    assert!(worst_error(&model.coefficients().to_vec().into(), &expected) < 1e-14);
}

#[test]
fn a_huge_outlier_is_named_and_the_suggested_precision_mends_it() {
    let (mut x, mut y) = table(1000, 2, 8);
    x[(17, 1)] = 1e14;
    y[17] = 2e14;
    let rough = fit(engine(), &x, &y);
    let [
        Warning::LostDigits {
            column: 1,
            precision,
            ..
        },
        Warning::LostDigits { column: 2, .. },
    ] = rough.report().warnings[..]
    else {
        panic!("{:?}", rough.report().warnings)
    };
    assert!(
        rough.report().warnings[0]
            .to_string()
            .contains("--precision")
    );
    // The outlier pins its coefficient to 2, and the other rows decide the rest.
    let mut rest = with_ones(&x).slice_move(s![.., ..2]);
    let mut target = &y - &x.column(1) * 2.0;
    rest.remove_index(Axis(0), 17);
    target.remove_index(Axis(0), 17);
    let mended = fit(engine().precision(precision), &x, &y);
    assert!(mended.report().warnings.is_empty());
    assert!(
        worst_error(
            &parameters(&mended).slice_move(s![..2]),
            &least_squares(&rest, &target)
        ) < 1e-12
    );
}

#[test]
fn floats_say_when_the_columns_are_too_close_for_them() {
    let (x, y) = table(1000, 2, 9);
    let close = ndarray::stack![Axis(1), x.column(0), &x.column(0) + &x.column(1) * 1e-5];
    let model = fit(engine().arithmetic(Arithmetic::F64), &close, &y);
    let [Warning::IllConditioned { estimate, .. }] = model.report().warnings[..] else {
        panic!("no warning")
    };
    assert!(error(&parameters(&model), &parameters(&fit(engine(), &close, &y))) < estimate);
}
