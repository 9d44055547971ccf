//! Saved models, and their predictions.

use serde_json::Value;

use super::{Job, assert_fails, source, table};
use crate::io::error::Result;
use crate::io::model::Stored;
use crate::io::predict::{Unseen, predict};

/// The file of the model 100 + 2 w + 10 (c is b) + 20 (c is c).
pub fn saved() -> String {
    let job = Job::with(|job| job.selection.targets = vec!["y".into()]);
    let text = "id,y,w,c\np,1,1,a\nq,2,2,b\nr,3,3,c\ns,4,4,a\nt,5,5,b\n";
    let schema = job.design(text).unwrap().schema;
    let model = Stored::new(&schema, 100.0, &[2.0, 10.0, 20.0], Value::Null);
    serde_json::to_string(&model).unwrap()
}

fn predictions(text: &str, unseen: Unseen) -> Result<Vec<Option<f64>>> {
    predict(
        &Stored::read(source(saved())?)?,
        &table(text),
        unseen,
        |_| (),
    )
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
    let load = |text: String| Stored::read(source(text)?);
    let changed = |from, to| load(saved().replace(from, to));
    assert_fails(load(saved()[..50].to_owned()), &["not a whole model file"]);
    assert_fails(load("[1]".to_owned()), &["not a whole model file"]);
    assert_fails(
        changed("\"version\":1", "\"version\":2"),
        &["version 2", "newer"],
    );
    assert_fails(changed("100.0", "null"), &["damaged"]);
    assert_fails(changed("\"number\"", "\"spline\""), &["damaged", "spline"]);
    assert_fails(
        changed("\"value\":\"b\"", "\"value\":\"a\""),
        &["level twice"],
    );
    let extended = changed("\"version\":1", "\"version\":1,\"comment\":[]");
    assert_eq!(extended.unwrap().intercept, 100.0);
    assert_eq!(load(format!("\u{FEFF}{}", saved())).unwrap().terms.len(), 2);
}
