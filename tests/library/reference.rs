//! NIST's certified regressions.

use std::path::PathBuf;

use apcc::{Engine, LinearRegression};
use ndarray::{Array1, Array2, s};
use serde_json::Value;

use crate::support::{parameters, worst_error};

#[test]
#[ignore = "needs the reference data"]
fn the_default_private_fit_reaches_the_certified_digits() {
    let folder = PathBuf::from(std::env::var("APCC_REFERENCE_DATA").unwrap()).join("nist");
    let read = |name: &str| std::fs::read_to_string(folder.join(name)).unwrap();
    let certified: Value = serde_json::from_str(&read("certified.json")).unwrap();
    assert_eq!(certified.as_object().unwrap().len(), 11);
    for (name, case) in certified.as_object().unwrap() {
        let text = read(&format!("{name}.csv"));
        let values: Vec<f64> = text
            .lines()
            .skip(1)
            .flat_map(|line| line.split(','))
            .map(|cell| cell.parse().unwrap())
            .collect();
        let rows = text.lines().count() - 1;
        let table = Array2::from_shape_vec((rows, values.len() / rows), values).unwrap();
        let settings = LinearRegression::new().intercept(!case["intercept"].is_null());
        let model = settings
            .fit(
                &Engine::builder().build().unwrap(),
                table.slice(s![.., ..-1]),
                table.slice(s![.., -1]),
            )
            .unwrap();

        let list = |key: &str| {
            case[key]
                .as_array()
                .unwrap()
                .iter()
                .map(|value| value.as_f64().unwrap())
        };
        let expected: Array1<f64> = case["intercept"]
            .as_f64()
            .into_iter()
            .chain(list("coefficients"))
            .collect();
        let allowed = 10f64.powf(-case["digits_required"].as_f64().unwrap());
        assert!(
            worst_error(&parameters(&model), &expected) <= allowed,
            "{name}"
        );
        assert!(
            model.report().warnings.is_empty(),
            "{name}: {:?}",
            model.report().warnings
        );
        assert!(
            (model.r_squared() / case["r_squared"].as_f64().unwrap() - 1.0).abs()
                <= allowed.max(1e-13),
            "{name}"
        );
        for ((found, certified), size) in model
            .standard_errors()
            .unwrap()
            .iter()
            .zip(list("standard_errors"))
            .zip(&expected)
        {
            // Where the certified fit is perfect, only the rounding of the data is left.
            let allowed = if certified == 0.0 {
                allowed * size.abs()
            } else {
                allowed.max(1e-11) * certified
            };
            assert!(
                (found - certified).abs() <= allowed,
                "{name}: {found} for {certified}"
            );
        }
    }
}
