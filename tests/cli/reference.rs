//! Real tables as they are, through `fit` and then `predict`.

use std::collections::BTreeSet;
use std::path::PathBuf;

use faer::Mat;
use faer::linalg::solvers::SolveLstsq;

use super::{Desk, assert_close, numbers};

const TOLERANCE: f64 = 1e-8;

/// A table, and what OLS in statsmodels 0.15 makes of it.
struct Case {
    file: &'static str,
    delimiter: char,
    target: &'static str,
    /// The positions of the numeric features, the category and the target.
    columns: (&'static [usize], Option<usize>, usize),
    dropped: usize,
    r_squared: f64,
    /// Rows from 0, with their fitted values.
    fitted: [(usize, f64); 3],
}

impl Case {
    fn check(&self) {
        let folder = std::env::var_os("APCC_REFERENCE_DATA");
        let folder = PathBuf::from(folder.expect("APCC_REFERENCE_DATA names the data's folder"));
        let text = std::fs::read_to_string(folder.join(self.file)).unwrap();
        let desk = Desk::new();
        desk.write("data.csv", &text);

        let fit = desk.json(&format!(
            "fit data.csv --target {} --output model.json",
            self.target
        ));
        assert_eq!(fit["rows_dropped"], self.dropped);
        assert_close(&numbers(&fit["r_squared"]), &[self.r_squared], TOLERANCE);
        let predictions = desk.run("predict model.json data.csv").predictions();
        assert_eq!(predictions.len(), text.lines().count() - 1);
        for (row, fitted) in self.fitted {
            assert_close(&[predictions[row].unwrap()], &[fitted], TOLERANCE);
        }
        let predictions: Vec<_> = predictions.into_iter().flatten().collect();
        assert_close(&predictions, &self.fit_by_qr(&text), TOLERANCE);
    }

    /// The fitted values of the complete rows, with none of the product's code.
    fn fit_by_qr(&self, text: &str) -> Vec<f64> {
        let (numeric, category, target) = self.columns;
        let rows = text.lines().skip(1);
        let rows = rows.map(|line| line.split(self.delimiter).collect::<Vec<_>>());
        let rows: Vec<_> = rows.filter(|row| !row.contains(&"")).collect();
        // One column for each level spans the intercept too.
        let level = |row: usize| category.map(|column| rows[row][column]);
        let levels = Vec::from_iter((0..rows.len()).map(level).collect::<BTreeSet<_>>());
        let number = |row: usize, column: usize| rows[row][column].parse::<f64>().unwrap();
        let x = Mat::from_fn(
            rows.len(),
            numeric.len() + levels.len(),
            |row, feature| match numeric.get(feature) {
                Some(&column) => number(row, column),
                None => f64::from(level(row) == levels[feature - numeric.len()]),
            },
        );
        let y = Mat::from_fn(rows.len(), 1, |row, _| number(row, target));
        let fitted = &x * x.qr().solve_lstsq(&y);
        fitted.col(0).iter().copied().collect()
    }
}

#[test]
#[ignore = "needs the reference data"]
fn reference_wine_quality() {
    let case = Case {
        file: "winequality-red.csv",
        delimiter: ';',
        target: "quality",
        columns: (&[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10], None, 11),
        dropped: 0,
        r_squared: 0.36055170303868855,
        fitted: [
            (0, 5.032850452145858),
            (799, 5.690433545305451),
            (1598, 6.008196329853034),
        ],
    };
    case.check();
}

#[test]
#[ignore = "needs the reference data"]
fn reference_california_housing() {
    let case = Case {
        file: "housing.csv",
        delimiter: ',',
        target: "median_house_value",
        columns: (&[0, 1, 2, 3, 4, 5, 6, 7], Some(9), 8),
        dropped: 207,
        r_squared: 0.6464638320299037,
        fitted: [
            (0, 410542.89633528603),
            (10323, 92982.36303351837),
            (20639, 67599.02403130487),
        ],
    };
    case.check();
}

#[test]
#[ignore = "needs the reference data"]
fn reference_auto_mpg() {
    let case = Case {
        file: "mpg.csv",
        delimiter: ',',
        target: "mpg",
        columns: (&[1, 2, 3, 4, 5, 6], Some(7), 0),
        dropped: 6,
        r_squared: 0.8241994699119172,
        fitted: [
            (0, 14.95325211871737),
            (198, 32.54342216710846),
            (397, 28.44753790308996),
        ],
    };
    case.check();
}
