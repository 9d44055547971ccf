//! Studies of real tables.

use serde_json::Value;

use super::{Study, assert_digits};

fn reference(file: &str) -> String {
    let folder = std::env::var("APCC_REFERENCE_DATA");
    let folder = folder.expect("APCC_REFERENCE_DATA names the data's folder");
    std::fs::read_to_string(format!("{folder}/{file}")).unwrap()
}

#[test]
#[ignore = "needs the reference data"]
fn wine_and_housing_by_columns_and_by_rows() {
    for (file, delimiter, target) in [
        ("winequality-red.csv", ';', "quality"),
        ("housing.csv", ',', "median_house_value"),
    ] {
        let study = Study::new(4);
        let text = reference(file);
        study.split_columns(&text, delimiter, 5, true);
        // The housing table has an island of five rows, and the split leaves fewer.
        study.play(
            "--id id --list-ids --min-count 2",
            &format!("--split columns --target {target}"),
        );
        study.assert_pooled_fit(target);
        study.split_rows(&text, |row, _| row < 900);
        study.play("", &format!("--split rows --target {target} --colluders 2"));
        study.assert_pooled_fit(target);
    }
}

#[test]
#[ignore = "needs the reference data"]
fn longley_by_columns_keeps_twelve_digits() {
    let study = Study::new(3);
    study.split_columns(&reference("nist/longley.csv"), ',', 3, false);
    study.play("--id id --min-count 0", "--split columns --target y");
    let certified: Value = serde_json::from_str(&reference("nist/certified.json")).unwrap();
    let fit = study.desk.json(&Study::fit_line(0..3));
    for key in ["intercept", "coefficients", "standard_errors"] {
        assert_digits(&fit[key], &certified["longley"][key], 1e-12);
    }
}
