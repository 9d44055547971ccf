//! Parquet files that pyarrow 26, pandas 3.1 and Polars 2.2 wrote.
//!
//! Each has the rows of `clean.csv`, and a seventh whose first column is null. In `types.parquet`
//! that column comes in many types, each a multiple of 1 to 6.

use std::fs;

use serde_json::json;

use super::cases::{CLEAN, estimates};
use super::{Desk, Printed, assert_close, assert_says};

fn desk() -> Desk {
    Desk::with_fixtures("parquet")
}

#[test]
fn every_compression_and_writer_gives_the_clean_fit() {
    let desk = desk();
    let files = desk.list(".");
    let plain = files
        .iter()
        .filter(|name| !["homes.csv", "int96.parquet", "types.parquet"].contains(&&***name));
    let plain: Vec<_> = plain.cloned().collect();
    for (files, rows) in plain
        .iter()
        .map(|name| (name.clone(), 6))
        .chain([(plain[3..].join(" "), 24)])
    {
        let fit = desk.json(&format!("fit {files}"));
        assert_close(&estimates(&fit), &CLEAN, 1e-12);
        assert_eq!(
            [&fit["rows"], &fit["rows_dropped"]],
            [rows, rows / 6],
            "{files}"
        );
    }
    let mut piped = desk.command("fit - --output model.json");
    Printed::of(
        piped.stdin(fs::File::open(desk.path("gzip.parquet")).unwrap()),
        &[0],
    );
    let predictions = desk.run("predict model.json lz4.parquet").predictions();
    assert_close(
        &[predictions[0].unwrap()],
        &[CLEAN[0] + CLEAN[1] + 3.0 * CLEAN[2]],
        1e-12,
    );
    assert_eq!(predictions[6..], [None]);
}

#[test]
fn every_type_of_number_and_date_has_its_value() {
    let desk = desk();
    for (column, flags, unit) in [
        ("i8", "types.parquet", 1.0),
        ("u32", "types.parquet", 2_f64.powi(29)),
        ("u64", "types.parquet", 2_f64.powi(61)),
        ("f16", "types.parquet", 1.0),
        ("f32", "types.parquet", 1.0),
        ("cents", "types.parquet", -0.01),
        ("wide", "types.parquet", -1.0),
        ("money", "types.parquet", 1.0),
        ("day", "types.parquet --date day", 1.0),
        ("ms", "types.parquet --date ms", 0.25),
        ("ns", "types.parquet --date ns", 0.25),
        ("day", "int96.parquet --date day", 1.0),
        ("cents", "int96.parquet", -0.01),
    ] {
        let mut found =
            estimates(&desk.json(&format!("fit {flags} --target y --features {column},z")));
        found[1] *= unit;
        assert_close(&found, &CLEAN, 1e-12);
    }
    assert_says(
        &desk.run("fit int96.parquet").err,
        &["holds dates", "--date \"day\""],
    );
}

#[test]
fn categories_are_as_in_a_text_table_and_nested_columns_are_refused() {
    let desk = desk();
    let features =
        |flags: &str| desk.json(&format!("fit types.parquet {flags}"))["features"].take();
    assert_eq!(
        features("--features region,flag"),
        json!(["region=NA", "region=SA", "flag=true"])
    );
    assert_eq!(
        features("--features code --categorical code"),
        json!(["code=9007199254740993", "code=9007199254740994"])
    );
    desk.refuses(
        "fit types.parquet",
        &["\"list\" can't be used: it is nested", "--drop \"struct\""],
    );
    desk.refuses(
        "fit types.parquet --features z --target list",
        &["types.parquet", "\"list\"", "nested"],
    );
}

#[test]
fn a_damaged_file_is_refused() {
    let desk = desk();
    let mut bytes = fs::read(desk.path("none.parquet")).unwrap();
    desk.write("cut.parquet", &bytes[..bytes.len() - 20]);
    desk.refuses("fit cut.parquet", &["cut.parquet", "cut short"]);
    let value = bytes.windows(8).position(|it| it == 12.3_f64.to_le_bytes());
    bytes[value.unwrap() + 6] ^= 1;
    desk.write("flipped.parquet", bytes);
    desk.refuses("fit flipped.parquet", &["column \"y\"", "damaged"]);
}
