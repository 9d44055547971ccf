//! Small files after the kinds in public bug reports, and the advice that each one gets.

use std::fs;

use serde_json::{Value, json};

use super::{Desk, Printed, assert_close, assert_says, numbers};

/// The fit of `clean.csv` by `numpy.linalg.lstsq`, the intercept first.
pub const CLEAN: [f64; 3] = [2.0878400659521787, 1.9603874690849157, 1.017600989282769];

fn desk() -> Desk {
    Desk::with_fixtures("tables")
}

/// Fits with these words, and returns the JSON and what was said beside it.
fn fit(desk: &Desk, line: &str) -> (Value, String) {
    let printed = desk.run(&format!("fit {line} --json"));
    (serde_json::from_str(&printed.out).unwrap(), printed.err)
}

pub fn estimates(fit: &Value) -> Vec<f64> {
    [numbers(&fit["intercept"]), numbers(&fit["coefficients"])].concat()
}

#[test]
fn each_habit_gives_the_clean_fit_and_says_what_was_decided() {
    let desk = desk();
    for (line, note, dropped) in [
        ("clean.csv", "", 0),
        ("python2.npy", "", 0),
        ("fortran-exponent.csv", "", 0),
        ("backslash-quote.csv", "left out column \"label\"", 0),
        ("header-wavelengths.csv --header yes", "", 0),
        (
            "index-unnamed.csv",
            "\"Unnamed: 0\": it is taken for the rows' labels",
            0,
        ),
        ("index-short-header.txt", "rows' labels", 0),
        (
            "total-all.csv",
            "total of other rows, the first at line 8",
            0,
        ),
        ("same-names.csv", "is called \"x.1\"", 0),
        (
            "comments-between.csv",
            "comments or text, the first at line 4",
            0,
        ),
        ("short-rows.csv --drop remark", "absent last cells", 0),
        ("footer.csv", "footer, from line 9 on, as --footer 2", 0),
        ("footer.csv --footer 2", "footer, from line 9", 0),
        ("units-row.csv", "under the header", 0),
        ("percent-currency.csv", "\"x\" have the unit \"%\"", 0),
        ("dot-missing.csv", "dropped 2 rows", 2),
        ("sentinel.csv --missing -9999", "dropped 1 row", 1),
        (
            "unit-and-stray.csv --missing unknown",
            "\"z\" have the unit \"kg\"",
            1,
        ),
        ("dates.csv --date day", "", 0),
    ] {
        let (fit, said) = fit(&desk, line);
        assert_close(&estimates(&fit), &CLEAN, 1e-12);
        assert_eq!([&fit["rows"], &fit["rows_dropped"]], [6, dropped], "{line}");
        assert_says(&said, &[note]);
        assert_eq!(said.is_empty(), note.is_empty(), "{line}: {said}");
    }
    let (fit, _) = fit(&desk, "index-unnamed.csv --features unnamed:0,z");
    assert_eq!(fit["features"], json!(["Unnamed: 0", "z"]));
}

#[test]
fn brackets_are_a_minus_sign() {
    let desk = desk();
    let text = fs::read_to_string(desk.path("parentheses.csv")).unwrap();
    desk.write("signs.csv", text.replace('(', "-").replace(')', ""));
    let [found, expected] = ["parentheses.csv", "signs.csv"].map(|it| fit(&desk, it).0);
    assert_eq!(estimates(&found), estimates(&expected));
}

#[test]
fn codes_keep_their_spelling() {
    let desk = desk();
    for (line, features, dropped) in [
        ("codes.csv --categorical code", ["code=1.10", "code=1.2"], 0),
        ("quoted-na.csv", ["region=NA", "region=SA"], 1),
    ] {
        let (fit, _) = fit(&desk, line);
        assert_close(&estimates(&fit), &[2.0, 10.0, 4.0], 1e-12);
        assert_eq!(
            [&fit["features"], &fit["rows_dropped"]],
            [&json!(features), &json!(dropped)]
        );
    }
    let (fit, _) = fit(&desk, "zero-codes.csv --categorical county");
    assert_eq!(fit["features"], json!(["x", "county=02", "county=10"]));
}

#[test]
fn an_empty_row_keeps_its_line_among_the_predictions() {
    let desk = desk();
    desk.run("fit clean.csv --output model.json");
    let found = desk
        .run("predict model.json predict-empty-row.csv")
        .predictions();
    let [b, x, z] = CLEAN;
    assert_eq!((found.len(), found[1]), (3, None));
    assert_close(
        &[found[0].unwrap(), found[2].unwrap()],
        &[b + x + 3.0 * z, b + 3.0 * x + 4.0 * z],
        1e-12,
    );
}

/// Each flag in a message with its value, as a shell would hand them over.
fn advice(message: &str) -> Vec<Vec<String>> {
    let flag = |text: &str| {
        let (name, rest) = text.split_once([' ', '='])?;
        let value = match rest.strip_prefix('"') {
            Some(rest) => rest.split('"').next()?,
            None => rest.split([' ', ',', ')', '\n']).next()?,
        };
        let is_flag =
            !name.is_empty() && name.bytes().all(|it| it.is_ascii_lowercase() || it == b'-');
        is_flag.then(|| vec![format!("--{name}={value}")])
    };
    message
        .replace("(--", " --")
        .split(" --")
        .skip(1)
        .filter_map(flag)
        .collect()
}

#[test]
fn every_piece_of_advice_ends_in_a_fit() {
    let desk = desk();
    let cut = fs::read_to_string(desk.path("short-rows.csv")).unwrap();
    desk.write("cut-off.csv", &cut[..cut.len() - 3]);
    for (line, code, words) in [
        (
            "header-wavelengths.csv",
            1,
            &["line 1", "--header yes", "--header no"][..],
        ),
        (
            "cut-off.csv --drop remark",
            1,
            &["line 7", "cut off", "--footer 1"],
        ),
        (
            "multi-choice.csv",
            1,
            &["line 4, column 2", "--decimal", "--categorical"],
        ),
        (
            "unit-and-stray.csv",
            1,
            &["line 8, column 2", "--missing \"unknown\"", "--drop"],
        ),
        (
            "sentinel.csv",
            0,
            &["warning: line 8, column 2", "-9999", "--missing"],
        ),
        ("zero-codes.csv", 0, &["\"01\"", "--categorical \"county\""]),
        ("dates.csv", 0, &["holds dates", "--date \"day\""]),
        (
            "mostly-empty-column.csv",
            0,
            &["15 in \"remark\"", "--drop \"remark\" would keep 15"],
        ),
        ("total-all.csv", 0, &["--footer 0"]),
        ("quoted-na.csv", 0, &["--missing \"NA\""]),
    ] {
        let said = Printed::of(&mut desk.command(&format!("fit {line}")), &[code]).err;
        assert_says(&said, words);
        assert!(!advice(&said).is_empty(), "{said}");
        for flags in advice(&said) {
            Printed::of(desk.command(&format!("fit {line}")).args(flags), &[0]);
        }
    }

    let said = Printed::of(&mut desk.command("fit three-bad-columns.csv"), &[1]).err;
    assert_says(
        &said,
        &["line 3, column 1", "line 5, column 2", "line 6, column 3"],
    );
    let mut flags = advice(&said).concat();
    flags.retain(|flag| flag.starts_with("--missing"));
    let followed = Printed::of(desk.command("fit three-bad-columns.csv").args(flags), &[0]);
    assert_says(&followed.out, &["on 3 rows (3 dropped)"]);
}
