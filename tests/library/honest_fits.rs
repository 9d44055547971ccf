//! A fit is right, or says that it may not be.

use apcc::{Arithmetic, Engine, Error, LinearModel, LinearRegression, Rows, Solver, Warning};
use ndarray::{Array1, Array2, Axis, array, concatenate, s, stack};
use num_bigint::BigInt;
use num_traits::{FromPrimitive, ToPrimitive};
use rand::prelude::*;

use crate::support::*;

const SOLVERS: [Solver; 3] = [Solver::Normal, Solver::Cg, Solver::Gd];

/// One unmasked worker: the same sums as many give, sooner.
pub fn lone() -> apcc::EngineBuilder {
    engine().workers(1).colluders(0).tolerate(0)
}

/// The solution of the normal equations, in integers by Bareiss's elimination. The first `free`
/// columns have no ridge. It is NaN for dependent columns.
pub fn exact_fit(x: &Array2<f64>, y: &Array1<f64>, ridge: f64, free: usize) -> Array1<f64> {
    let integer = |value: f64, bits: i32| BigInt::from_f64(value * 2f64.powi(bits)).unwrap();
    let columns = x.columns().into_iter().chain([y.view()]);
    let columns: Vec<_> = columns
        .map(|it| it.mapv(|value| integer(value, 128)))
        .collect();
    let size = x.ncols();
    let mut system = Array2::from_shape_fn((size, size + 1), |(i, j)| {
        let penalty = if i == j && i >= free { ridge } else { 0.0 };
        let products = columns[i].iter().zip(&columns[j]).map(|(a, b)| a * b);
        products.sum::<BigInt>() + integer(penalty, 256)
    });
    let mut last = BigInt::from(1);
    for k in 0..size {
        let before = system.clone();
        if before[(k, k)] == BigInt::ZERO {
            return Array1::from_elem(size, f64::NAN);
        }
        for ((i, j), entry) in system.indexed_iter_mut().filter(|((i, _), _)| *i != k) {
            *entry = (&*entry * &before[(k, k)] - &before[(i, k)] * &before[(k, j)]) / &last;
        }
        last = before[(k, k)].clone();
    }
    let quotient = |it: &BigInt| ((it << 200u32) / &last).to_f64().unwrap() * 2f64.powi(-200);
    system.column(size).map(quotient)
}

fn largest(values: &Array1<f64>) -> f64 {
    values.fold(0.0, |most, value| value.abs().max(most))
}

#[test]
fn no_solver_is_far_off_without_a_warning() {
    let mut random = StdRng::seed_from_u64(11);
    let engines = [
        lone(),
        lone().arithmetic(Arithmetic::F64),
        lone().arithmetic(Arithmetic::F32),
    ]
    .map(|builder| builder.build().unwrap());
    let mut quiet = 0;
    let mut loud = 0;
    let mut wrong = Vec::new();
    let cases = std::env::var("PROPTEST_CASES").map_or(100, |it| it.parse().unwrap());
    for case in 0..cases {
        let is_wide = case % 13 < 3;
        let is_weighted = case % 17 < 4;
        let (rows, columns) = match is_wide {
            true => (random.random_range(3..7), random.random_range(7..10)),
            false => (random.random_range(12..80), random.random_range(2..7)),
        };
        let range = if is_weighted {
            random.random_range(1..40)
        } else {
            1
        };
        let roots = Array1::from_shape_simple_fn(rows, || 2f64.powi(random.random_range(0..range)));
        let weights = roots.pow2();
        let mut power = |low: f64, high: f64| 10f64.powf(random.random_range(low..high));
        let is_single = case % 2 == 1;
        let intercept = case % 3 != 0;
        let digits = if is_single { 0.5 } else { 1.0 };
        let mut x = uniform((rows, columns), case);
        let close = &x.column(0) + &x.column(1) * power(-12.0 * digits, 2.0).min(1.0);
        x.column_mut(1).assign(&close);
        x += power(-8.0, 10.0 * digits);
        if case % 5 < 2 {
            x *= &Array1::from_shape_simple_fn(columns, || power(-3.0, 3.0));
        }
        let truth = uniform(columns, !case) * 3.0;
        let mut y =
            x.dot(&truth) + f64::from(intercept) + uniform(rows, case + 7) * power(-12.0, 1.0);
        let ridge = if is_wide || case % 7 == 0 {
            power(-10.0, 3.0)
        } else {
            0.0
        };
        if is_single {
            x.mapv_inplace(|value| f64::from(value as f32));
            y.mapv_inplace(|value| f64::from(value as f32));
        }
        let design = if intercept { with_ones(&x) } else { x.clone() };
        let design = design * roots.view().insert_axis(Axis(1));
        let expected = exact_fit(&design, &(&y * &roots), ridge, usize::from(intercept));
        if is_wide {
            // Columns of zeros change no fit, and send the normal solver through the rows' Gram matrix.
            x = concatenate![Axis(1), x, Array2::zeros((rows, 512))];
        }
        let single = x.mapv(|it| it as f32);
        let table = match is_single {
            true => Rows::new(single.view(), y.view()),
            false => Rows::new(x.view(), y.view()),
        };
        let table = if is_weighted {
            table.weights(weights.view())
        } else {
            table
        };
        let engine = &engines[if case % 11 < 3 {
            1 + usize::from(is_single)
        } else {
            0
        }];
        for solver in SOLVERS {
            let settings = LinearRegression::new().solver(solver).intercept(intercept);
            let settings = settings.ridge(ridge).max_iterations(150);
            match settings.fit_rows(engine, &table).map(|mut it| it.remove(0)) {
                Ok(model) if model.report().warnings.is_empty() => {
                    let found = parameters(&model);
                    let first = usize::from(intercept);
                    let errors = &found.slice(s![..expected.len()]) - &expected;
                    let of_features = largest(&errors.slice(s![first..]).to_owned())
                        / largest(&expected.slice(s![first..]).to_owned());
                    let of_intercept = errors[0].abs() / largest(&expected).max(y.std(0.0));
                    let off = of_features.max(of_intercept);
                    let allowed = if is_single { 1e-3 } else { 1e-6 };
                    if off > allowed || expected[0].is_nan() {
                        wrong.push(format!("case {case}, {solver:?}: off by {off:e}"));
                    }
                    quiet += 1;
                }
                Ok(_) | Err(Error::NotConverged { .. } | Error::Stalled { .. }) => loud += 1,
                Err(other) => panic!("case {case}, {solver:?}: {other}"),
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
    assert!(quiet > cases && loud > cases / 2, "{quiet} and {loud}");
}

#[test]
fn easy_data_gets_no_warning() {
    let (x, y) = table(400, 12, 1);
    let noise = uniform(400, 2);
    let cases = [
        (x.clone(), y.clone()),
        (x.clone(), noise.clone()),
        (x.clone(), &x.column(0) * 2.0),
        (
            &x * &Array1::logspace(10.0, -2.0, 2.0, 12) + 10.0,
            y.clone(),
        ),
        (&x + &noise.clone().insert_axis(Axis(1)) * 3.0, y.clone()),
        (&x + 1e4, (&x + 1e4).sum_axis(Axis(1)) + &noise),
    ];
    let engine = lone().build().unwrap();
    for (index, (x, y)) in cases.iter().enumerate() {
        for (solver, ridge) in SOLVERS
            .into_iter()
            .flat_map(|it| [(it, 0.0), (it, 1e-3), (it, 1e12)])
        {
            let settings = LinearRegression::new().solver(solver).ridge(ridge);
            let single = settings.fit(&engine, x.mapv(|it| it as f32).view(), y.view());
            for model in [settings.fit(&engine, x.view(), y.view()), single] {
                assert_eq!(
                    model.unwrap().report().warnings,
                    [],
                    "{index}, {solver:?}, {ridge}"
                );
            }
        }
    }
}

fn blames_the_columns(fitted: apcc::Result<LinearModel>) -> bool {
    let advice = match fitted {
        Ok(model) => model
            .report()
            .warnings
            .iter()
            .map(Warning::to_string)
            .collect(),
        Err(error) => error.to_string(),
    };
    advice.contains("nearly dependent") && !advice.contains("Allow more")
}

#[test]
fn a_direction_that_the_residual_never_shows_is_found() {
    let engine = engine().build().unwrap();
    let base = uniform((500, 3), 3);
    let twin = &base.column(0) + &base.column(1) * 1e-8;
    let twins = stack![Axis(1), base.column(0), twin, base.column(2)];
    for (x, intercept) in [(twins, true), (base + 1e9, false)] {
        let y = x.dot(&array![3.0, -2.0, 0.5]) + f64::from(intercept);
        for solver in [Solver::Cg, Solver::Gd] {
            let settings = LinearRegression::new().solver(solver).intercept(intercept);
            assert!(blames_the_columns(settings.fit(
                &engine,
                x.view(),
                y.view()
            )));
        }
    }
}

#[test]
fn advice_fits_the_cause() {
    let (x, y) = table(200, 8, 4);
    let cg = LinearRegression::new().solver(Solver::Cg);
    let fit = |cg: &LinearRegression, engine: &Engine| cg.fit(engine, x.view(), y.view()).unwrap();
    let exact = lone().build().unwrap();
    let hurried = cg.clone().max_iterations(fit(&cg, &exact).iterations() - 1);
    assert_eq!(
        fit(&hurried, &exact).report().warnings,
        [Warning::Unverified]
    );

    let short = lone().precision(6).build().unwrap();
    for settings in [cg.clone(), LinearRegression::new()] {
        let model = fit(&settings, &short);
        assert!(matches!(
            model.report().warnings[..],
            [Warning::Imprecise { .. }]
        ));
    }

    // All that the target has of these two columns lies along their difference.
    let twins = stack![Axis(1), x.column(0), &x.column(0) + &x.column(1) * 1e-9];
    let stalled = cg.fit(&exact, twins.view(), x.column(1));
    assert!(matches!(stalled, Err(Error::Stalled { .. })) && blames_the_columns(stalled));
}

#[test]
fn iterative_solvers_take_weights_and_several_targets() {
    let (x, y) = table(150, 5, 5);
    let x = x + 100.0;
    let y = stack![Axis(1), y, uniform(150, 6), Array1::ones(150)];
    let weights = uniform(150, 7).mapv(|it| (it * 1e3).max(0.0));
    let rows = Rows::with_targets(x.view(), y.view()).weights(weights.view());
    let engine = lone().build().unwrap();
    for (solver, ridge) in [(Solver::Cg, 0.0), (Solver::Gd, 500.0)] {
        let settings = LinearRegression::new().ridge(ridge);
        let expected = settings.fit_rows(&engine, &rows).unwrap();
        let found = settings.solver(solver).fit_rows(&engine, &rows).unwrap();
        assert_eq!(found.len(), 3);
        for (found, expected) in found.iter().zip(&expected) {
            assert!(error(&parameters(found), &parameters(expected)) < 1e-12);
            let squares = [found, expected].map(LinearModel::r_squared);
            assert!(
                (squares[0] - squares[1]).abs() < 1e-12 || squares.iter().all(|it| it.is_nan())
            );
            assert_eq!(found.report().warnings, []);
        }
    }
}
