//! Weights, several targets, robust errors and cross-validation, against dense computations and
//! against statsmodels.

use apcc::{
    Arithmetic, Error, LinearModel, LinearRegression, Rows, Solver, StandardErrors, Warning,
};
use ndarray::{Array1, Array2, Axis, array, concatenate, s, stack};
use serde_json::Value;

use crate::honest_fits::lone;
use crate::support::*;

const KINDS: [StandardErrors; 4] = [
    StandardErrors::Classical,
    StandardErrors::Hc1,
    StandardErrors::Hc3,
    StandardErrors::Clustered,
];

/// The matrix that takes a target to its coefficients.
fn pseudo_inverse(design: &Array2<f64>) -> Array2<f64> {
    let unit = Array2::eye(design.nrows());
    let solutions: Vec<_> = unit
        .outer_iter()
        .map(|it| least_squares(design, &it.to_owned()))
        .collect();
    Array2::from_shape_fn((design.ncols(), design.nrows()), |(k, row)| {
        solutions[row][k]
    })
}

fn fit_with(
    settings: &LinearRegression,
    errors: StandardErrors,
    rows: Rows,
    clusters: &Array1<u64>,
) -> Vec<LinearModel> {
    let rows = match errors {
        StandardErrors::Clustered => rows.clusters(clusters.view()),
        _ => rows,
    };
    let settings = settings.clone().standard_errors(errors);
    settings
        .fit_rows(&engine().build().unwrap(), &rows)
        .unwrap()
}

fn errors_of(model: &LinearModel) -> Array1<f64> {
    model.standard_errors().unwrap().to_vec().into()
}

#[test]
fn every_kind_of_error_is_its_textbook_formula() {
    let (x, y) = table(90, 3, 1);
    let y = &y + &x.column(0) * uniform(90, 2);
    let x = x * array![1e-3, 1.0, 1e3] + array![0.0, 5.0, 0.0];
    let weights = uniform(90, 3).exp() * 1e3;
    let clusters = Array1::from_shape_fn(90, |row| (row * row % 17) as u64);
    let members =
        Array2::from_shape_fn((90, 17), |(row, id)| f64::from(clusters[row] == id as u64));
    for (intercept, errors) in [true, false]
        .into_iter()
        .flat_map(|it| KINDS.map(|kind| (it, kind)))
    {
        let rows = Rows::new(x.view(), y.view()).weights(weights.view());
        let model = &fit_with(
            &LinearRegression::new().intercept(intercept),
            errors,
            rows,
            &clusters,
        )[0];

        let design =
            if intercept { with_ones(&x) } else { x.clone() } * weights.sqrt().insert_axis(Axis(1));
        let inverse = pseudo_inverse(&design);
        let labels = &y * weights.sqrt();
        let expected = inverse.dot(&labels);
        let residuals = &labels - design.dot(&expected);
        let spare = (90 - design.ncols()) as f64;
        let deviation = (residuals.dot(&residuals) / spare).sqrt();
        let moves = match errors {
            StandardErrors::Classical => &inverse * deviation,
            StandardErrors::Hc1 => &inverse * &residuals * (90.0 / spare).sqrt(),
            StandardErrors::Hc3 => &inverse * &residuals / (1.0 - &design.dot(&inverse).diag()),
            // Squares modulo 17 take 9 values.
            _ => (&inverse * &residuals).dot(&members) * (9.0 / 8.0 * 89.0 / spare).sqrt(),
        };
        let covariance = moves.dot(&moves.t());
        assert!(worst_error(&parameters(model), &expected) < 1e-11);
        assert!(
            worst_error(&errors_of(model), &covariance.diag().sqrt()) < 1e-11,
            "{errors:?}"
        );
        assert!((model.residual_standard_error().unwrap() / deviation - 1.0).abs() < 1e-12);
        let t = (&expected / covariance.diag().sqrt()).slice_move(s![-3..]);
        let deviations = covariance.diag().sqrt().slice_move(s![-3..]);
        let correlation = &covariance.slice(s![-3.., -3..])
            / &deviations
            / deviations.view().insert_axis(Axis(1));
        let wald = t.dot(&least_squares(&correlation, &t)) / 3.0;
        assert!(
            (model.f_statistic().unwrap() / wald - 1.0).abs() < 1e-9,
            "{errors:?}"
        );
        let freedom = if errors == StandardErrors::Clustered {
            8
        } else {
            spare as usize
        };
        assert_eq!(model.degrees_of_freedom(), Some(freedom));
    }
}

#[test]
fn tests_and_intervals_follow_students_distribution() {
    // With two degrees of freedom, p is 1 − t / √(2 + t²).
    let model = fit(
        lone(),
        &array![[0.0], [1.0], [2.0], [3.0]],
        &array![0.2, 0.8, 2.3, 2.9],
    );
    let critical = (2.0 * 0.95 * 0.95 / (1.0 - 0.95 * 0.95f64)).sqrt();
    for (at, t) in model.t_values().unwrap().into_iter().enumerate() {
        assert!(
            (model.p_values().unwrap()[at] - (1.0 - t.abs() / t.hypot(2f64.sqrt()))).abs() < 1e-13
        );
        let expected = array![t - critical, t + critical] * errors_of(&model)[at];
        assert!(
            worst_error(
                &model.confidence_intervals().unwrap()[at].to_vec().into(),
                &expected
            ) < 1e-12
        );
    }
    let adjusted = 1.0 - (1.0 - model.r_squared()) * 1.5;
    assert_eq!(model.adjusted_r_squared(), Some(adjusted));

    let saturated = fit(lone(), &array![[0.0], [1.0]], &array![0.2, 0.8]);
    assert!(
        saturated.p_values().unwrap()[0].is_nan()
            && saturated.confidence_intervals().unwrap()[0][0].is_nan()
    );
}

/// A linear change of the other columns changes nothing of the last one's coefficient.
#[test]
fn robust_errors_survive_offsets_and_dependent_columns() {
    let (x, y) = table(200, 3, 4);
    let x = (x * 1024.0).round();
    let clusters = Array1::from_shape_fn(200, |row| row as u64 / 8);
    let twin = &x.column(0) + &x.column(1) * 2f64.powi(-23);
    let close = stack![Axis(1), x.column(0), twin, &x.column(2) + 1e12];
    let repeated = concatenate![Axis(1), x.slice(s![.., ..1]), x];
    for errors in KINDS {
        let fit = |x: &Array2<f64>| {
            fit_with(
                &LinearRegression::new(),
                errors,
                Rows::new(x.view(), y.view()),
                &clusters,
            )
            .remove(0)
        };
        let plain = fit(&x);
        let close = fit(&close);
        let repeated = fit(&repeated);
        let expected = errors_of(&plain).slice_move(s![2..]);
        assert!(
            worst_error(
                &errors_of(&close).slice_move(s![2..]),
                &(&expected * array![2f64.powi(23), 1.0])
            ) < 1e-7
        );
        assert!(worst_error(&errors_of(&repeated).slice_move(s![3..]), &expected) < 1e-12);
        assert!(errors_of(&repeated)[1].is_nan());
        for other in [close, repeated] {
            assert!(
                (other.f_statistic().unwrap() / plain.f_statistic().unwrap() - 1.0).abs() < 1e-7
            );
        }
    }
}

#[test]
fn several_targets_take_one_round_and_rows_of_weight_zero_are_left_out() {
    let (mut x, y) = table(120, 4, 5);
    let y = stack![Axis(1), y, uniform(120, 6) * 1e9, x.column(1)];
    x.row_mut(0).fill(f64::NAN);
    x.row_mut(119).fill(1e300);
    let weights = Array1::from_shape_fn(120, |row| f64::from(row % 119 != 0));
    let clusters = Array1::from_shape_fn(120, |row| row as u64 % 7);
    for errors in KINDS {
        let rows = Rows::with_targets(x.view(), y.view()).weights(weights.view());
        let models = fit_with(&LinearRegression::new(), errors, rows, &clusters);
        assert_eq!(
            models[2].report().rounds,
            if errors == KINDS[0] { 1 } else { 4 }
        );
        for (model, y) in models.iter().zip(y.columns()) {
            let rows = Rows::new(x.slice(s![1..119, ..]), y.slice(s![1..119]));
            let alone = &fit_with(
                &LinearRegression::new(),
                errors,
                rows,
                &clusters.slice(s![1..119]).to_owned(),
            )[0];
            assert_eq!(
                (parameters(model), errors_of(model), model.rows()),
                (parameters(alone), errors_of(alone), 118)
            );
        }
    }
}

#[test]
fn the_automatic_ridge_has_the_least_cross_validation_error() {
    for (rows, columns, intercept) in [(40, 12, true), (40, 12, false), (25, 40, true)] {
        let x = (uniform((rows, columns), 7) + 0.5) * Array1::logspace(10.0, -1.0, 1.0, columns);
        let y = x.sum_axis(Axis(1)) * 0.1 + uniform(rows, 8) * 2.0;
        let settings = LinearRegression::new().intercept(intercept).auto_ridge();
        let model = settings
            .fit(&lone().build().unwrap(), x.view(), y.view())
            .unwrap();
        let design = if intercept { with_ones(&x) } else { x.clone() };
        let solution = |ridge: f64| {
            let penalty =
                &Array2::eye(design.ncols()).slice(s![usize::from(intercept).., ..]) * ridge.sqrt();
            pseudo_inverse(&concatenate![Axis(0), design, penalty]).slice_move(s![.., ..rows])
        };
        let criterion = |ridge: f64| {
            let hat = design.dot(&solution(ridge));
            (&y - hat.dot(&y)).pow2().sum() / (rows as f64 - hat.diag().sum()).powi(2)
        };
        assert!(error(&parameters(&model), &solution(model.ridge()).dot(&y)) < 1e-11);
        for factor in [1e-4, 0.01, 0.3, 0.9999, 1.0001, 3.0, 100.0, 1e4] {
            assert!(
                criterion(model.ridge()) < criterion(model.ridge() * factor),
                "{rows}, {factor}"
            );
        }
    }
}

#[test]
fn what_has_no_answer_is_named() {
    let (mut x, y) = table(30, 2, 9);
    let engine = lone().build().unwrap();
    let plain = LinearRegression::new();
    let rows = || Rows::new(x.view(), y.view());
    for bad in [-1.0, f64::INFINITY, f64::NAN] {
        let weights = Array1::from_shape_fn(30, |row| if row == 17 { bad } else { 1.0 });
        let refused = plain.fit_rows(&engine, &rows().weights(weights.view()));
        assert!(matches!(refused, Err(Error::InvalidWeight { row: 17, .. })));
    }
    let zeros = Array1::zeros(30);
    let same = Array1::from_elem(30, 5);
    let with = |errors| plain.clone().standard_errors(errors);
    let refusals = [
        (plain.clone(), rows().weights(zeros.view()), "empty"),
        (
            plain.clone(),
            rows().weights(zeros.slice(s![1..])),
            "expected 30, found 29",
        ),
        (
            plain.clone(),
            rows().clusters(same.view()),
            "need clustered errors",
        ),
        (with(StandardErrors::Clustered), rows(), "their clusters"),
        (
            with(StandardErrors::Clustered),
            rows().clusters(same.view()),
            "single cluster",
        ),
        (with(StandardErrors::Hc1).ridge(1.0), rows(), "a ridge"),
        (
            with(StandardErrors::Hc3).solver(Solver::Cg),
            rows(),
            "normal solver",
        ),
        (
            plain.clone().auto_ridge().solver(Solver::Gd),
            rows(),
            "normal solver",
        ),
    ];
    for (settings, rows, words) in refusals {
        let message = settings.fit_rows(&engine, &rows).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }

    x.column_mut(1)
        .assign(&Array1::from_shape_fn(30, |row| f64::from(row == 4)));
    let model = with(StandardErrors::Hc3)
        .fit(&engine, x.view(), y.view())
        .unwrap();
    assert!(matches!(
        model.report().warnings[..],
        [Warning::FullLeverage { row: 4, .. }]
    ));
    assert!(errors_of(&model).iter().all(|it| it.is_nan()));
}

#[test]
fn in_floats_the_weights_count_as_a_secret_that_can_leak() {
    let (x, y) = table(200, 2, 10);
    let engine = engine().arithmetic(Arithmetic::F64).build().unwrap();
    // Roots that fill their range are a stronger signal than any of these columns.
    let weights = uniform(200, 11) * 0.01 + 0.99;
    let rows = Rows::new(x.view(), y.view());
    let [plain, weighted] = [rows.clone(), rows.weights(weights.view())].map(|rows| {
        let models = LinearRegression::new().fit_rows(&engine, &rows).unwrap();
        models[0].report().leakage_bits.unwrap()
    });
    assert!(weighted > plain + 0.1, "{weighted} and {plain}");
}

/// The cases and their numbers are those that `scripts/certify_statistics.py` wrote.
#[test]
#[ignore = "needs the reference data"]
fn the_wine_and_housing_tables_agree_with_statsmodels() {
    fn numbers(value: &Value) -> Vec<f64> {
        match value.as_array() {
            Some(items) => items.iter().flat_map(numbers).collect(),
            None => vec![value.as_f64().unwrap()],
        }
    }
    let folder = std::path::PathBuf::from(std::env::var("APCC_REFERENCE_DATA").unwrap());
    let cases = include_str!("../fixtures/statsmodels.jsonl").lines();
    assert_eq!(cases.clone().count(), 16);
    for case in cases.map(|line| serde_json::from_str::<Value>(line).unwrap()) {
        let text = std::fs::read_to_string(folder.join(case["file"].as_str().unwrap())).unwrap();
        let place = |key: &str| case[key].as_u64().map(|it| it as usize);
        let width = place("target").unwrap() + 1;
        let complete = |line: &str| {
            line.split([',', ';'])
                .take(width)
                .map(|it| it.parse().ok())
                .collect::<Option<Vec<f64>>>()
        };
        let cells: Vec<_> = text.lines().filter_map(complete).flatten().collect();
        let table = Array2::from_shape_vec((cells.len() / width, width), cells).unwrap();
        let mut rows = Rows::new(table.slice(s![.., ..-1]), table.slice(s![.., -1]));
        if let Some(column) = place("weights") {
            rows = rows.weights(table.column(column));
        }
        let clusters = table.column(place("clusters").unwrap()).mapv(f64::to_bits);
        let errors = KINDS
            .into_iter()
            .find(|kind| case["errors"] == format!("{kind:?}"))
            .unwrap();
        let model = &fit_with(&LinearRegression::new(), errors, rows, &clusters)[0];
        let overall = [
            Some(model.r_squared()),
            model.adjusted_r_squared(),
            model.residual_standard_error(),
            model.f_statistic(),
        ];
        for (key, found) in [
            ("estimates", parameters(model).to_vec()),
            ("standard_errors", errors_of(model).to_vec()),
            ("t_values", model.t_values().unwrap()),
            ("p_values", model.p_values().unwrap()),
            (
                "confidence_intervals",
                model.confidence_intervals().unwrap().concat(),
            ),
            ("overall", overall.map(Option::unwrap).to_vec()),
        ] {
            // Both sides may give 0 for a p value below the floats.
            let floored = |values: Vec<f64>| {
                Array1::from(values).mapv(|it| if it.abs() < 1e-290 { 1e-290 } else { it })
            };
            let off = worst_error(&floored(found), &floored(numbers(&case[key])));
            println!(
                "{} {errors:?} {:?} {key} {off:e}",
                case["file"],
                place("weights")
            );
            assert!(off < 1e-9, "{}, {errors:?}, {key}: {off:e}", case["file"]);
        }
    }
}
