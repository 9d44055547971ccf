//! More columns than rows, against closed forms.

use apcc::{Arithmetic, LinearRegression, Rows, Solver, Warning};
use ndarray::{Array1, Array2, Axis, concatenate, s, stack};

use crate::honest_fits::lone;
use crate::support::*;

/// The intercept, if there is one, and then Xᵀ(XXᵀ + ridge)⁻¹y for the centred table.
fn closed_form(x: &Array2<f64>, y: &Array1<f64>, ridge: f64, intercept: bool) -> Array1<f64> {
    let part = f64::from(intercept);
    let means = x.mean_axis(Axis(0)).unwrap() * part;
    let mean = y.mean().unwrap() * part;
    let centred = x - &means;
    // Adding a constant makes the centred rows' matrix regular, and changes no answer.
    let gram = centred.dot(&centred.t()) + Array2::<f64>::eye(x.nrows()) * ridge + part;
    let weights = centred.t().dot(&least_squares(&gram, &(y - mean)));
    let first = intercept.then(|| mean - means.dot(&weights));
    first.into_iter().chain(weights).collect()
}

#[test]
fn thirty_thousand_columns_take_one_round() {
    let x = uniform((300, 30_000), 1);
    let y = uniform(300, 2) + 1.0;
    let settings = LinearRegression::new().ridge(10.0);
    let model = settings
        .fit(&engine().build().unwrap(), x.view(), y.view())
        .unwrap();
    let expected = closed_form(&x, &y, 10.0, true);
    assert!(
        error(
            &model.coefficients().to_vec().into(),
            &expected.slice(s![1..]).to_owned()
        ) < 1e-10
    );
    assert!((model.intercept().unwrap() / expected[0] - 1.0).abs() < 1e-10);
    assert_eq!(
        (model.report().rounds, &model.report().warnings[..]),
        (1, &[][..])
    );
}

#[test]
fn every_setting_agrees_with_the_closed_form() {
    let (x, y) = table(25, 600, 3);
    let x = (x + 2.0).mapv(|it| f64::from(it as f32));
    let engines = [
        engine(),
        engine().arithmetic(Arithmetic::F32),
        lone().precision(20),
    ];
    for engine in engines.map(|builder| builder.build().unwrap()) {
        for (ridge, intercept) in [(0.0, true), (0.0, false), (30.0, true), (1e9, false)] {
            let settings = LinearRegression::new().ridge(ridge).intercept(intercept);
            let model = settings
                .fit(&engine, x.mapv(|it| it as f32).view(), y.view())
                .unwrap();
            assert!(error(&parameters(&model), &closed_form(&x, &y, ridge, intercept)) < 1e-11);
            assert_eq!(model.rank(), Some(25));
            match model.report().warnings[..] {
                [Warning::RankDeficient { .. }] => {
                    assert_eq!((ridge, model.r_squared()), (0.0, 1.0))
                }
                ref others => assert!(ridge > 0.0 && others.is_empty(), "{others:?}"),
            }
        }
    }
}

/// Columns of zeros change no fit, but take a table past the width up to which the columns' own
/// Gram matrix is used. So the two ways check each other on data that no closed form survives.
#[test]
fn rows_and_columns_give_the_same_fit_of_hard_data() {
    let (x, y) = table(20, 60, 4);
    let mut lopsided = x.clone();
    lopsided.column_mut(3).mapv_inplace(|it| it * 1e9);
    lopsided.column_mut(4).mapv_inplace(|it| it + 1e6);
    let mut repeated = x.clone();
    repeated.row_mut(7).assign(&x.row(2));
    let low_rank = x.slice(s![.., ..5]).dot(&uniform((5, 60), 5));
    let y = stack![Axis(1), y, uniform(20, 6)];
    let weights = uniform(20, 7).mapv(|it| (it + 0.7).max(0.0) * 50.0);
    let engine = lone().build().unwrap();
    let plain = LinearRegression::new();
    for (index, x) in [&x * 1e-80, lopsided, repeated, low_rank]
        .iter()
        .enumerate()
    {
        let padded = concatenate![Axis(1), *x, Array2::zeros((20, 500))];
        let ridge = x[(0, 0)].powi(2);
        for settings in [
            plain.clone(),
            plain.clone().ridge(ridge),
            plain.clone().intercept(false),
            plain.clone().auto_ridge(),
        ] {
            let fit = |x: &Array2<f64>| {
                let rows = Rows::with_targets(x.view(), y.view()).weights(weights.view());
                settings.fit_rows(&engine, &rows).unwrap()
            };
            for (wide, tall) in fit(&padded).iter().zip(&fit(x)) {
                let expected = parameters(tall);
                let off = error(
                    &parameters(wide).slice_move(s![..expected.len()]),
                    &expected,
                );
                assert!(off < 1e-6, "{index}, {settings:?}: {off:e}");
                assert!((wide.r_squared() - tall.r_squared()).abs() < 1e-6);
                assert_eq!((wide.rank(), wide.rows()), (tall.rank(), tall.rows()));
            }
        }
    }
}

#[test]
fn a_column_that_drowns_the_others_is_reported() {
    let (mut x, y) = table(20, 600, 8);
    x.column_mut(0).mapv_inplace(|it| it * 1e17);
    let model =
        LinearRegression::new()
            .ridge(1.0)
            .fit(&lone().build().unwrap(), x.view(), y.view());
    assert!(matches!(
        model.unwrap().report().warnings[..],
        [Warning::IllConditioned { .. } | Warning::Imprecise { .. }]
    ));
}

#[test]
fn conjugate_gradients_keep_a_ridges_eigenvalues_together() {
    let (x, y) = table(60, 900, 9);
    let engine = lone().build().unwrap();
    for (decades, most_steps) in [(0.0, 35), (3.0, 65)] {
        let x = &x * &Array1::logspace(10.0, 0.0, decades, 900);
        let settings = LinearRegression::new().solver(Solver::Cg).ridge(0.1);
        let model = settings.fit(&engine, x.view(), y.view()).unwrap();
        assert!(error(&parameters(&model), &closed_form(&x, &y, 0.1, true)) < 1e-10);
        assert!(model.iterations() <= most_steps, "{}", model.iterations());
        assert_eq!(model.report().warnings, []);
    }
}
