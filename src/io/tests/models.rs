//! Saved models, and their predictions.

use super::{Job, assert_fails, names, source};
use crate::io::error::Result;
use crate::io::model::file::{Model, ModelFile};
use crate::io::model::predict::Unseen;

/// The file of the model 100 + 2 w + 10 (c is b) + 20 (c is c).
pub fn saved() -> String {
    let job = Job::with(|job| job.selection.targets = names(&["y"]));
    let text = "id,y,w,c\np,1,1,a\nq,2,2,b\nr,3,3,c\ns,4,4,a\nt,5,5,b\n";
    serde_json::to_string(&job.model(text, &[2.0, 10.0, 20.0]).0).unwrap()
}

fn predictions(text: &str, unseen: Unseen) -> Result<Vec<Option<f64>>> {
    Job::default().predict(&Model(ModelFile::read(source(saved())?)?), text, unseen)
}

fn version(model: &Model) -> serde_json::Value {
    serde_json::to_value(&model.0).unwrap()["version"].take()
}

#[test]
fn levels_that_the_first_release_stored_match_as_they_did() {
    let text = saved()
        .replace("\"a\"", "\"1.1\"")
        .replace("\"b\"", "\"2\"");
    let text = text.replace("\"value\":\"c\"", "\"value\":\".\"");
    let model = Model(ModelFile::read(source(text).unwrap()).unwrap());
    let new = "\"w\",\"c\"\n1,1.10\n1,02\n1,2.00\n1,\".\"\n1,\"NA\"\n.,2\n";
    let found = Job::default().predict(&model, new, Unseen::Error).unwrap();
    assert_eq!(
        found,
        [
            Some(102.0),
            Some(112.0),
            Some(112.0),
            Some(122.0),
            None,
            None
        ]
    );
}

#[test]
fn codes_are_predicted_as_written_and_only_odd_ones_need_version_2() {
    let job = Job::with(|job| job.selection.categorical = names(&["c"]));
    let model = job.model("c,y\n1.1,1\n1.10,2\n01,3\n", &[1.0, 2.0]);
    let found = job.predict(&model, "c\n01\n1.1\n1.10\n1.100\n1\n", Unseen::Empty);
    assert_eq!(
        found.unwrap(),
        [Some(100.0), Some(101.0), Some(102.0), None, None]
    );
    assert_eq!(version(&model), 2);

    let model = job.model("c,y\n4,1\n6,2\n", &[1.0]);
    let found = job.predict(&model, "c\n6\n6.0\n06\n", Unseen::Empty);
    assert_eq!(found.unwrap(), [Some(101.0), Some(101.0), None]);
    assert_eq!(version(&model), 1);
}

#[test]
fn a_model_knows_its_units_and_its_kept_words() {
    let job = Job::default();
    let model = job.model("w,y\n1 kg,1\n2 kg,2\n", &[2.0]);
    assert_eq!(version(&model), 1);
    let predict = |text| job.predict(&model, text, Unseen::Error);
    assert_eq!(predict("w\n3kg\n").unwrap(), [Some(106.0)]);
    assert_eq!(predict("w\n3\n").unwrap(), [Some(106.0)]);
    job.noted("have no unit, and were fitted with the unit \"kg\"");
    assert_fails(predict("w\n3 lb\n"), &["\"lb\"", "\"kg\""]);

    let keeping = Job::with(|job| job.options.keep = names(&["NA"]));
    let model = keeping.model("c,w,y\nEU,1,1\nNA,2,2\nEU,3,3\nNA,4,4\n", &[10.0, 1.0]);
    let found = job.predict(&model, "c,w\nNA,1\nEU,NA\n", Unseen::Error);
    assert_eq!(found.unwrap(), [Some(111.0), None]);

    let model = job.model(
        "\"c\",\"y\"\n\"EU\",1\n\"NA\",2\n\"EU\",3\n\"NA\",4\n",
        &[10.0],
    );
    let found = job.predict(&model, "c,n\nNA,1\nEU,2\n", Unseen::Error);
    assert_eq!(found.unwrap(), [None, Some(100.0)]);
    job.noted("Pass --keep \"NA\"");
}

#[test]
fn every_row_of_a_new_table_keeps_its_line() {
    let job = Job::default();
    let expected = [None, Some(102.0), None, Some(106.0)];
    let model = job.model("w,y\n1,1\n2,2\n", &[2.0]);
    for text in [
        "w,v\n,\n1,1\n,\n3,3\n,\n",
        "w\nNA\n1\n\n3\n\n",
        ",\n1,1\n,\n3,3\n",
        "w,v\nNA,\n1,1\n# note\n---,---\nw,v\n3\n\nSource: us\n",
    ] {
        assert_eq!(
            job.predict(&model, text, Unseen::Error).unwrap(),
            expected,
            "{text:?}"
        );
    }
    assert_fails(
        job.predict(&model, "w,w\n1,2\n", Unseen::Error),
        &["two columns"],
    );
}

#[test]
fn columns_are_matched_by_name_or_else_by_position() {
    for text in [
        "w,c\n1,a\n,b\n2.5,c",
        " C ;extra;W\nA;x;1\n?;inf;2\nc;7;2,5",
        "p,0,1,a\nq,0,NA,b\nr,0,2.5,c",
        "p,1,a\nq,2,\nr,2.5,c",
        "1,a,\nNA,NA,\n2.5,c,",
    ] {
        let found = predictions(text, Unseen::Error).unwrap();
        assert_eq!(found, [Some(102.0), None, Some(125.0)], "{text:?}");
    }
    for (text, words) in [
        ("v,c\n1,a", "no column \"w\""),
        ("1\n2", "1 column and no header"),
        ("w,c\n1,a\nx,b\n3,a", "line 3, column 1"),
        ("w,c\n1.7e308,a", "too large"),
    ] {
        assert_fails(predictions(text, Unseen::Error), &[words]);
    }
}

#[test]
fn an_unseen_category_is_treated_as_asked() {
    let under = |unseen| predictions("w,c\n1,b\n1,z", unseen);
    assert_eq!(under(Unseen::Empty).unwrap(), [Some(112.0), None]);
    assert_eq!(
        under(Unseen::Reference).unwrap(),
        [Some(112.0), Some(102.0)]
    );
    assert_fails(under(Unseen::Error), &["line 3, column 2", "\"z\""]);
}

#[test]
fn only_a_whole_model_of_a_known_version_loads() {
    let load = |text: String| ModelFile::read(source(text)?);
    let changed = |from, to| load(saved().replace(from, to));
    assert_fails(load(saved()[..50].to_owned()), &["not a whole model file"]);
    assert_fails(load("[1]".to_owned()), &["not a whole model file"]);
    assert_fails(
        changed("\"version\":1", "\"version\":3"),
        &["version 3", "newer"],
    );
    assert_fails(changed("100.0", "null"), &["damaged"]);
    assert_fails(changed("\"number\"", "\"spline\""), &["damaged", "spline"]);
    assert_fails(
        changed("\"value\":\"b\"", "\"value\":\"a\""),
        &["level twice"],
    );
    let extended = changed("\"version\":1", "\"version\":1,\"comment\":[]");
    assert_eq!(extended.unwrap().first.intercept, 100.0);
    assert_eq!(
        load(format!("\u{FEFF}{}", saved()))
            .unwrap()
            .first
            .terms
            .len(),
        2
    );
}
