//! `apcc study`, against `apcc fit` on the pooled table.

mod consent;
mod matching;
mod reference;
mod refusals;
mod repeats;
mod stored;

use rand::prelude::*;
use serde_json::{Value, json};

use super::{Desk, assert_says, numbers};

const HOMES: &str = include_str!("../../../examples/data/synthetic.csv");

/// A desk with the keys of the owners a and b, the analyst c, and the workers w0, w1, …
struct Study {
    desk: Desk,
    workers: usize,
}

impl Study {
    fn new(workers: usize) -> Self {
        let desk = Desk::new();
        let others = ["a", "b", "c"].map(String::from);
        for name in (0..workers).map(|at| format!("w{at}")).chain(others) {
            desk.run(&format!("study key {name}"));
        }
        Self { desk, workers }
    }

    /// Gives a the first `cut` columns and b the others, with ids and shuffled. If `overlap`, each
    /// lacks some rows, and `pooled.csv` has those that both have.
    fn split_columns(&self, text: &str, delimiter: char, cut: usize, overlap: bool) {
        let lines: Vec<_> = text.lines().collect();
        let has = |owner: usize, row: usize| !overlap || row % 11 != 1 + owner;
        for (owner, name) in ["a.csv", "b.csv"].into_iter().enumerate() {
            let line = |row: usize| {
                let cells: Vec<_> = lines[row].split(delimiter).collect();
                let own = [&cells[..cut], &cells[cut..]][owner].join(",");
                if row == 0 {
                    format!("id,{own}\n")
                } else {
                    format!("{row:03},{own}\n")
                }
            };
            let mut rows = Vec::from_iter((0..lines.len()).filter(|&row| has(owner, row)));
            rows[1..].shuffle(&mut StdRng::seed_from_u64(owner as u64));
            self.desk
                .write(name, String::from_iter(rows.into_iter().map(line)));
        }
        let both = (0..lines.len()).filter(|&row| has(0, row) && has(1, row));
        self.desk.write(
            "pooled.csv",
            Vec::from_iter(both.map(|row| lines[row])).join("\n"),
        );
    }

    /// Gives a the rows that `is_first` picks, and b the others.
    fn split_rows(&self, text: &str, is_first: impl Fn(usize, &str) -> bool) {
        for (name, side) in [("a.csv", true), ("b.csv", false)] {
            let lines = text.lines().enumerate();
            let own = lines.filter(|&(row, line)| row == 0 || is_first(row, line) == side);
            self.desk
                .write(name, Vec::from_iter(own.map(|it| it.1)).join("\n"));
        }
        self.desk.write("pooled.csv", text);
    }

    fn describe(&self, flags: &str) {
        for it in ["a", "b"] {
            self.desk.run(&format!(
                "study describe {it}.csv --as {it}.key -o {it}.json {flags}"
            ));
        }
    }

    fn create_line(&self, flags: &str) -> String {
        let workers = String::from_iter((0..self.workers).map(|at| format!("--worker w{at}.pub ")));
        format!(
            "study create --owner a.json --owner b.json {workers} --analyst c.pub -o study.json {flags}"
        )
    }

    fn share_line(owner: &str) -> String {
        format!("study share study.json {owner}.csv --as {owner}.key --trust . -o out")
    }

    fn work_line(at: usize) -> String {
        format!(
            "study work study.json out/b-to-w{at}.share out/a-to-w{at}.share --as w{at}.key -o w{at}.result"
        )
    }

    fn fit_line(workers: impl IntoIterator<Item = usize>) -> String {
        let results = String::from_iter(workers.into_iter().map(|at| format!("w{at}.result ")));
        format!("study fit study.json {results} --as c.key")
    }

    fn share_and_work(&self) {
        for line in ["a", "b"]
            .map(Self::share_line)
            .into_iter()
            .chain((0..self.workers).map(Self::work_line))
        {
            assert_says(&self.desk.run(&line).out, &["Next:", "send "]);
        }
    }

    fn play(&self, describe: &str, create: &str) {
        self.describe(describe);
        self.desk.run(&self.create_line(create));
        self.share_and_work();
    }

    /// Checks the fit with each worker in turn missing.
    #[track_caller]
    fn assert_pooled_fit(&self, target: &str) {
        let pooled = self.desk.json(&format!("fit pooled.csv --target {target}"));
        for missing in 0..self.workers {
            let line = Self::fit_line((0..self.workers).rev().filter(|&it| it != missing));
            assert_same_fit(&self.desk.json(&line), &pooled);
        }
    }
}

#[track_caller]
fn assert_same_fit(found: &Value, expected: &Value) {
    for key in ["features", "target", "rows", "rank"] {
        assert_eq!(found[key], expected[key], "{key}");
    }
    for key in ["coefficients", "intercept", "standard_errors", "r_squared"] {
        if !expected[key].is_null() {
            assert_digits(&found[key], &expected[key], 1e-10);
        }
    }
}

#[track_caller]
fn assert_digits(found: &Value, expected: &Value, tolerance: f64) {
    let found = numbers(found);
    let expected = numbers(expected);
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.into_iter().zip(expected) {
        assert!(
            (found - expected).abs() <= tolerance * expected.abs(),
            "{found} for {expected}"
        );
    }
}

#[test]
fn owners_of_columns_get_any_model_of_the_pooled_table() {
    let study = Study::new(6);
    let desk = &study.desk;
    study.split_columns(HOMES, ',', 3, true);
    study.play("--id id --list-ids", "--split columns --target price");
    study.assert_pooled_fit("price");
    let fit = Study::fit_line(0..6);
    for flags in [
        "--target price --no-intercept",
        "--target area --features district,price,age",
        "--target price --drop rooms --ridge 2.5",
    ] {
        let [found, pooled] =
            [&fit, "fit pooled.csv"].map(|it| desk.json(&format!("{it} {flags}")));
        assert_same_fit(&found, &pooled);
    }
    let run = &desk.json(&format!("{fit} -o study-model.json"))["run"];
    assert_eq!(
        [&run["checked"], &run["partition"]],
        [&json!("spares"), &json!([2])]
    );
    desk.run("fit pooled.csv --target price -o model.json");
    let [found, pooled] = ["study-model", "model"].map(|model| {
        let predictions = desk
            .run(&format!("predict {model}.json pooled.csv"))
            .predictions();
        json!(Vec::from_iter(predictions.into_iter().flatten()))
    });
    assert_digits(&found, &pooled, 1e-10);
}

#[test]
fn owners_of_rows_get_the_pooled_fit_with_all_their_levels() {
    let study = Study::new(3);
    // Only b has the level that comes first, and is the reference.
    study.split_rows(HOMES, |row, line| row % 3 > 0 && !line.contains("centre"));
    study.play("", "--split rows --target price");
    study.assert_pooled_fit("price");
    assert_eq!(study.desk.json(&Study::fit_line(0..3))["rows_dropped"], 3);
}

#[test]
fn shared_names_truth_values_and_levels_outside_the_common_rows() {
    let study = Study::new(3);
    let line = |row: usize| {
        // The level that would be the reference is only in rows that b lacks.
        let level = if row % 11 == 2 {
            "early"
        } else {
            ["late", "mid"][row % 2]
        };
        format!(
            "{},{level},{},{}\n",
            row * row % 17,
            row * row % 23,
            row.is_multiple_of(3)
        )
    };
    let rows = String::from_iter((1..90).map(line));
    study.split_columns(&format!("x,stage,x,sick\n{rows}"), ',', 2, true);
    study.play("--id id --list-ids", "--split columns --target sick");
    let pooled = std::fs::read_to_string(study.desk.path("pooled.csv")).unwrap();
    study
        .desk
        .write("pooled.csv", pooled.replace("x,stage,x", "a.x,stage,b.x"));
    assert_same_fit(
        &study.desk.json(&Study::fit_line(0..3)),
        &study.desk.json("fit pooled.csv"),
    );
}

#[test]
fn two_spares_correct_a_wrong_result_one_detects_it_and_none_says_so() {
    let study = Study::new(5);
    let desk = &study.desk;
    study.split_columns(HOMES, ',', 2, false);
    study.play(
        "--id id --list-ids",
        "--split columns --target price --tolerate 2",
    );
    let unchecked = desk.json(&Study::fit_line(0..3));
    assert_eq!(unchecked["run"]["checked"], "none");
    assert_says(&unchecked["warnings"].to_string(), &["unchecked"]);

    // The worker's record lets this pass only if the adapter gives the very same result.
    desk.run(&format!("{} --device gpu", Study::work_line(0)));
    desk.run(&format!("{} --corrupt", Study::work_line(1)));
    let corrected = desk.json(&Study::fit_line(0..5));
    assert_eq!(corrected["coefficients"], unchecked["coefficients"]);
    assert_eq!(corrected["run"]["faulty_workers"], json!([1]));
    assert_says(&corrected["warnings"].to_string(), &["from w1 is wrong"]);
    desk.refuses(&Study::fit_line(0..4), &["disagree", "w1"]);
}

#[test]
fn dumped_shares_lie_on_a_line_through_the_data() {
    let study = Study::new(3);
    let desk = &study.desk;
    let column = |name: &str, value: fn(i64) -> i64| {
        format!(
            "{name}\n{}",
            String::from_iter((0..16).map(|row| format!("{}\n", value(row))))
        )
    };
    desk.write("a.csv", column("x", |row| row - 8));
    desk.write("b.csv", column("y", |row| row * row));
    study.play("", "--split columns --target y");
    let shares = [0, 1, 2].map(|at| {
        let found = desk.json(&format!(
            "study inspect study.json out/a-to-w{at}.share --as w{at}.key --dump d{at}"
        ));
        assert_eq!(
            [&found["sender"], &found["recipient"]],
            ["a", &format!("w{at}")]
        );
        assert_eq!(
            [&found["point"], &found["data_points"]],
            [&json!(at + 1), &json!([0])]
        );
        assert_eq!(found["moduli"][0], 8191);
        let (shape, residues) = desk.load::<i16>(&format!("d{at}/p8191.npy"));
        assert!(shape == [16, 1] && residues.iter().all(|it| (0..8191).contains(it)));
        Vec::from_iter(residues.into_iter().map(i64::from))
    });
    let at_zero = |row: usize| (2 * shares[0][row] - shares[1][row]).rem_euclid(8191);
    for (row, last) in shares[2].iter().enumerate() {
        assert_eq!((2 * shares[1][row] - shares[0][row] - last) % 8191, 0);
        assert_eq!(
            at_zero(row),
            (at_zero(9) * (row as i64 - 8)).rem_euclid(8191)
        );
    }
    assert_ne!(at_zero(9), 0);
    desk.run("study inspect study.json w2.result --as c.key --dump result");
    assert_eq!(desk.load::<i16>("result/p8191.npy").0, [3, 3]);
}
