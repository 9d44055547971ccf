//! `apcc predict`.

use serde_json::{Value, json};

use super::{Desk, assert_close, assert_says, numbers};

/// Written by version 0.1.0 from the bundled table. It must never be edited or written again.
const VERSION_1: &str = include_str!("../fixtures/model-v1.json");

#[test]
fn a_version_1_model_predicts_what_statsmodels_fits() {
    let desk = Desk::new();
    desk.write("model.json", VERSION_1);
    let predictions = desk.run("predict model.json homes.csv").predictions();
    assert_eq!(predictions.len(), 200);
    let empty = (0..200).filter(|&row| predictions[row].is_none());
    assert_eq!(empty.collect::<Vec<_>>(), [20, 90, 160]);
    let expected = [188.405839104609, 292.63475680652635, 391.857840715069];
    assert_close(
        &[0, 100, 199].map(|row| predictions[row].unwrap()),
        &expected,
        1e-12,
    );
    let as_json = desk.json("predict model.json homes.csv");
    assert_eq!(as_json, json!({ "predictions": predictions }));
}

#[test]
fn a_new_model_has_all_that_version_1_has() {
    let desk = Desk::new();
    desk.run("fit homes.csv --output model.json");
    let new: Value =
        serde_json::from_slice(&std::fs::read(desk.path("model.json")).unwrap()).unwrap();
    let old: Value = serde_json::from_str(VERSION_1).unwrap();
    for key in ["format", "version", "target", "table"] {
        assert_eq!(new[key], old[key]);
    }
    for pointer in [
        "/intercept",
        "/terms/0/coefficient",
        "/terms/3/levels/2/coefficient",
    ] {
        let [new, old] = [&new, &old].map(|model| numbers(model.pointer(pointer).unwrap()));
        assert_close(&new, &old, 1e-12);
    }
}

#[test]
fn it_says_what_it_does_with_an_unseen_category() {
    let desk = Desk::new();
    desk.write("model.json", VERSION_1);
    desk.write(
        "new.csv",
        "District;Rooms;AGE;area\ncentre;2;10;50,5\nmoon;2;10;50,5\n",
    );
    let line = "predict model.json new.csv";
    let printed = desk.run(line);
    assert_says(
        &printed.err,
        &["line 3, column 1", "\"moon\"", "empty line"],
    );
    let known = printed.predictions()[0];
    assert_eq!(printed.predictions(), [Some(known.unwrap()), None]);

    let printed = desk.run(&format!("{line} --unseen reference"));
    assert_says(&printed.err, &["predicted as \"centre\""]);
    assert_eq!(printed.predictions(), [known, known]);
    desk.refuses(
        &format!("{line} --unseen error"),
        &["\"moon\"", "\"harbour\""],
    );
}

#[test]
fn a_model_remembers_how_its_table_was_read() {
    let desk = Desk::new();
    desk.write("old.txt", "a\ty\n0,5\t1\n1.000\t2000\n-\t7\n3\t6\n");
    desk.run("fit old.txt --missing - --output model.json");
    desk.write("new.txt", "a\n2.000\n-\n");
    desk.refuses("predict model.json new.txt", &["line 2", "--decimal"]);
    let predictions = desk
        .run("predict model.json new.txt --decimal comma")
        .predictions();
    assert_close(&[predictions[0].unwrap()], &[4000.0], 1e-12);
    assert_eq!(predictions[1..], [None]);
}

#[test]
fn wrong_files_are_refused() {
    let desk = Desk::new();
    desk.write("model.json", VERSION_1);
    desk.write("new.csv", "area,age,room,district\n1,2,3,hills\n");
    desk.refuses(
        "predict model.json new.csv",
        &["no column \"rooms\"", "Did you mean \"room\""],
    );
    desk.refuses(
        "predict homes.csv model.json",
        &["homes.csv", "not a whole model"],
    );
    desk.refuses("predict - -", &["standard input"]);
}
