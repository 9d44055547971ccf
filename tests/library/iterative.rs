//! Conjugate gradients and gradient descent against the normal solver.

use apcc::{Arithmetic, Device, Error, LinearRegression, Privacy, Scheme, Solver, Warning};
use ndarray::{Array1, Array2, Axis, concatenate};

use crate::support::*;

/// Correlated columns with offsets, whose scales run from 1e-2 to 1e4.
fn raw_columns(rows: usize, columns: usize) -> (Array2<f64>, Array1<f64>) {
    let x = (uniform((rows, columns), 1) + uniform((rows, 1), 2) + 3.0)
        * Array1::logspace(10.0, -2.0, 4.0, columns);
    let y = x.dot(&(uniform(columns, 3) + 2.0)) + uniform(rows, 4) * 1e-2 + 7.0;
    (x, y)
}

#[test]
fn both_converge_on_raw_columns() {
    let (x, y) = raw_columns(4000, 30);
    let normal = fit(engine(), &x, &y);
    for (solver, allowed) in [(Solver::Cg, 1e-8), (Solver::Gd, 1e-5)] {
        let model = LinearRegression::new()
            .solver(solver)
            .fit(&engine().build().unwrap(), x.view(), y.view())
            .unwrap();
        assert!(worst_error(&parameters(&model), &parameters(&normal)) < allowed);
        assert!((model.r_squared() - normal.r_squared()).abs() < 1e-12);
        let report = model.report();
        assert_eq!(
            (report.privacy, report.rounds, &report.warnings[..]),
            (Privacy::Perfect, model.iterations() + 1, &[][..])
        );
        assert_eq!(report.thresholds[0], 3 * report.partition[0] + 1);
    }
}

#[test]
fn every_setting_agrees_with_the_normal_solver() {
    let (x, y) = table(300, 5, 5);
    let x = x + 1.0;
    let cases = [
        (engine().device(Device::Gpu), LinearRegression::new(), 1e-13),
        (engine(), LinearRegression::new().ridge(30.0), 1e-13),
        (
            engine().dead([3]),
            LinearRegression::new().intercept(false),
            1e-13,
        ),
        (
            engine().scheme(Scheme::Uncoded).colluders(0),
            LinearRegression::new(),
            1e-13,
        ),
        (engine().precision(24), LinearRegression::new(), 1e-6),
        (
            engine().arithmetic(Arithmetic::F64),
            LinearRegression::new(),
            1e-11,
        ),
        (
            engine().arithmetic(Arithmetic::F32).device(Device::Gpu),
            LinearRegression::new(),
            1e-3,
        ),
    ];
    for (builder, settings, allowed) in cases {
        let expected = settings
            .fit(&engine().build().unwrap(), x.view(), y.view())
            .unwrap();
        let model = settings
            .solver(Solver::Cg)
            .fit(&builder.build().unwrap(), x.view(), y.view())
            .unwrap();
        assert!(error(&parameters(&model), &parameters(&expected)) < allowed);
        assert!((model.r_squared() - expected.r_squared()).abs() < allowed);
    }
}

#[test]
fn public_weights_lower_the_degree_and_give_up_the_claim_of_privacy() {
    let (x, y) = table(100, 3, 6);
    let settings = LinearRegression::new()
        .solver(Solver::Cg)
        .public_weights(true);
    let model = settings
        .fit(
            &engine().partition([4]).build().unwrap(),
            x.view(),
            y.view(),
        )
        .unwrap();
    assert!(error(&parameters(&model), &least_squares(&with_ones(&x), &y)) < 1e-13);
    assert_eq!(
        (&model.report().thresholds[..], model.report().privacy),
        (&[9][..], Privacy::None)
    );
}

#[test]
fn trouble_is_reported() {
    let engine = engine().build().unwrap();
    let cg = LinearRegression::new().solver(Solver::Cg);
    let (x, y) = table(200, 8, 7);
    let stopped = cg
        .clone()
        .max_iterations(2)
        .fit(&engine, x.view(), y.view());
    assert!(matches!(
        stopped,
        Err(Error::NotConverged { iterations: 2, .. })
    ));

    let close = concatenate![
        Axis(1),
        x,
        x.slice(ndarray::s![.., ..1]).to_owned() + uniform((200, 1), 8) * 1e-6
    ];
    let model = cg.fit(&engine, close.view(), y.view()).unwrap();
    assert!(matches!(
        model.report().warnings[..],
        [Warning::IllConditioned { .. }]
    ));

    let twice = concatenate![Axis(1), x, x];
    let fitted = cg
        .fit(&engine, twice.view(), y.view())
        .unwrap()
        .predict(twice.view())
        .unwrap();
    assert!(
        error(
            &fitted,
            &with_ones(&x).dot(&least_squares(&with_ones(&x), &y))
        ) < 1e-12
    );

    let (x, y) = table(10, 40, 9);
    let model = cg.fit(&engine, x.view(), y.view()).unwrap();
    assert!(matches!(
        model.report().warnings[..],
        [Warning::Underdetermined {
            rows: 10,
            unknowns: 41,
            ..
        }]
    ));
    assert!(error(&model.predict(x.view()).unwrap(), &y) < 1e-12);
}

#[test]
fn shares_beyond_the_allowance_are_made_anew_for_each_step() {
    let solve = |x: &Array2<f64>, y: &Array1<f64>| {
        let engine = engine().build().unwrap();
        let regression = LinearRegression::new().solver(Solver::Cg);
        regression.fit(&engine, x.view(), y.view()).unwrap()
    };
    let sent_for_each_row = [20_000, 1_200_000].map(|rows| {
        let (x, y) = table(rows, 1, 8);
        let model = solve(&x, &y);
        assert!(worst_error(&parameters(&model), &parameters(&fit(engine(), &x, &y))) < 1e-12);
        model.report().bytes_sent as f64 / rows as f64
    });
    assert!(sent_for_each_row[1] > 1.5 * sent_for_each_row[0]);
}
