//! Rows and levels that the owners' tables have in common, or only seem to.

use serde_json::json;

use super::{Study, assert_same_fit, assert_says};

fn table(header: &str, rows: std::ops::Range<usize>, line: impl Fn(usize) -> String) -> String {
    let lines = rows.map(|row| line(row) + "\n");
    format!("{header}\n{}", String::from_iter(lines))
}

#[test]
fn rows_paired_by_position_draw_a_warning_at_every_step() {
    let study = Study::new(3);
    let desk = &study.desk;
    let line = |row: usize| format!("{row},{}", row * row % 13);
    desk.write("a.csv", table("id,x", 0..30, line));
    desk.write("b.csv", table("id,y", 0..30, line));
    for (flags, warns) in [("--drop id", true), ("--id id", false)] {
        let create = "--split columns --target y";
        study.play(flags, create);
        for line in [
            Study::fit_line(0..3),
            Study::share_line("a"),
            format!("study describe a.csv --as a.key -o a.json {flags}"),
            study.create_line(create),
        ] {
            assert_eq!(desk.run(&line).err.contains("by position"), warns, "{line}");
        }
    }
}

#[test]
fn ids_that_differ_in_spelling_are_named_and_unmatched_rows_counted_apart() {
    let study = Study::new(3);
    let desk = &study.desk;
    let value = |row: usize| match row {
        120 | 121 => "NA".to_owned(),
        _ => (row * row % 13).to_string(),
    };
    let padded = |row| format!("{row:03},{}", value(row));
    desk.write("a.csv", table("id,x", 60..160, padded));
    let plain = |row| format!("{row},{}", row % 7);
    desk.write("b.csv", table("id,y", 60..150, plain));
    let flags = "--split columns --target y";
    study.describe("--id id --list-ids");
    let created = desk.json(&study.create_line(flags));
    let cause = [
        "40 ids in common but for the spelling",
        "\"060\" and \"60\"",
    ];
    assert_says(created["warnings"][0].as_str().unwrap(), &cause);
    let of_a = json!({ "name": "a", "rows": 48, "rows_incomplete": 2, "rows_unmatched": 50 });
    assert_eq!(created["owner_rows"][0], of_a);
    study.share_and_work();
    let fit = desk.json(&Study::fit_line(0..3));
    let counts = ["rows_dropped", "rows_incomplete", "rows_unmatched"].map(|key| &fit[key]);
    assert_eq!(counts, [52, 2, 50]);

    let lower = |row| format!("c0ffee-{row:x},{}", row % 7);
    desk.write("a.csv", table("id,x", 0..30, lower));
    desk.write("b.csv", table("id,y", 0..30, |it| lower(it).to_uppercase()));
    study.describe("--id id --list-ids");
    let cause = ["no id in common", "\"c0ffee-0\" and \"C0FFEE-0\""];
    study.refuses(&study.create_line(flags), &cause);
}

#[test]
fn ids_that_two_owners_of_rows_both_have_are_reported() {
    let study = Study::new(2);
    let desk = &study.desk;
    let line = |row: usize| format!("{row},{},{}", row % 7, row * row % 13);
    desk.write("a.csv", table("id,x,y", 0..30, line));
    let warnings = |rows, flags| {
        desk.write("b.csv", table("id,x,y", rows, line));
        study.describe(flags);
        desk.run(&study.create_line("--split rows --target y")).err
    };
    let listed = "--id id --list-ids";
    assert_says(&warnings(27..60, listed), &["a and b both have 3 ids"]);
    assert_says(&warnings(0..30, "--id id"), &["the same 30 ids"]);
    assert_eq!(warnings(30..60, listed), "");
}

#[test]
fn levels_that_owners_spell_differently_are_merged_or_kept_as_the_analyst_says() {
    for (at_a, at_b) in [
        (["No", "Yes"], ["No", "yes"]),
        (["FALSE", "TRUE"], ["False", "True"]),
        (["0", "1"], ["0.0", "1.0"]),
    ] {
        let study = Study::new(2);
        let desk = &study.desk;
        let line =
            |levels: [&str; 2], row: usize| format!("{},{}", levels[row % 2], row * row % 13);
        desk.write("a.csv", table("smoker,y", 0..30, |row| line(at_a, row)));
        desk.write("b.csv", table("smoker,y", 30..70, |row| line(at_b, row)));
        desk.write("pooled.csv", table("smoker,y", 0..70, |it| line(at_a, it)));
        study.describe("--categorical smoker");
        let create = study.create_line("--split rows --target y");
        let named = format!("\"{}\" at b", at_b[1]);
        study.refuses(&create, &[&named, "--merge-levels", "--keep-levels"]);

        let kept = desk.json(&format!("{create} --keep-levels smoker"));
        let kept = kept["levels"]["smoker"].as_array().unwrap();
        assert!(kept.contains(&json!(at_a[1])) && kept.contains(&json!(at_b[1])));

        let merged = desk.run(&format!("{create} --merge-levels smoker")).out;
        let printed = format!("has the levels \"{}\", \"{}\".", at_a[0], at_a[1]);
        assert_says(&merged, &[&printed]);
        study.share_and_work();
        let pooled = desk.json("fit pooled.csv --categorical smoker");
        assert_same_fit(&desk.json(&Study::fit_line(0..2)), &pooled);
    }
}
