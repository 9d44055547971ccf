//! The readers, on files that are damaged on the way or malformed by their sender.

use std::fs;

use rand::prelude::*;
use serde_json::{Value, json};

use super::super::{Description, Disclosure, Error, Proposal, Split, Study};
use super::Scenario;
use crate::study::files::sealed::{FileKind, Header, Opener, Sealer};

#[test]
fn a_sealed_stream_opens_only_whole_in_order_and_from_its_sender() {
    const START: usize = 106 + 48;
    const CHUNK: usize = 2 + 65_535;
    let scenario = Scenario::new(Split::Rows, 3, 0);
    let [sender, recipient, other] = [0, 1, 2].map(|at| &scenario.keys[at]);
    let header = scenario
        .study
        .header(FileKind::Share, sender.public(), recipient.public());
    for length in [2 * 65_519, 2 * 65_519 + 5] {
        let content = vec![7; length];
        let seal = |key| {
            let mut sealer = Sealer::new(Vec::new(), header, key).unwrap();
            sealer.write(&content).unwrap();
            sealer.finish().unwrap()
        };
        let open = |mut file: &[u8], key| {
            let header = Header::read(&mut file)?;
            let mut bytes = Vec::new();
            let mut opener = Opener::new(file, header, key)?;
            opener.read_into(length, &mut bytes)?;
            opener.finish().map(|()| bytes)
        };
        let file = seal(sender);
        assert!(open(&file, recipient).unwrap() == content);
        assert!(!file.windows(8).any(|it| it == [7; 8]));
        assert!(open(&file, other).is_err() && open(&seal(other), recipient).is_err());

        let (head, rest) = file.split_at(START);
        let first = &rest[..CHUNK];
        let second = &rest[CHUNK..2 * CHUNK];
        let last = &rest[2 * CHUNK..];
        for parts in [
            &[head, first, second][..],
            &[head, second, first, last],
            &[head, first, first, last],
            &[head, first, second, last, &[0]],
            &[&seal(sender)[..START], rest],
        ] {
            assert!(open(&parts.concat(), recipient).is_err());
        }
        for at in (0..START + 4).chain(file.len() - 24..file.len()) {
            let mut altered = file.clone();
            altered[at] ^= 0x80;
            assert!(open(&altered, recipient).is_err() && open(&file[..at], recipient).is_err());
        }
    }
}

#[test]
fn with_a_spare_result_any_change_that_a_sender_seals_is_an_error() {
    let mut rng = StdRng::seed_from_u64(5);
    let scenario = Scenario::new(Split::Columns, 4, 1);
    let results = scenario.results();
    let pool = || {
        scenario
            .study
            .pool(scenario.analyst(), &results)
            .map(|it| it.moments().gram())
    };
    let right = pool().unwrap();
    let share = scenario.path("p0-to-p2.share");
    for case in 0..200 {
        let path = if case % 2 == 0 { &share } else { &results[0] };
        let whole = fs::read(path).unwrap();
        scenario.reseal(path, |bytes| {
            let at = rng.random_range(0..if case % 3 == 0 { 20 } else { bytes.len() });
            match rng.random_range(0..3) {
                0 => bytes.truncate(at),
                1 => bytes.insert(at, rng.random()),
                _ => bytes[at] ^= rng.random_range(1..=255u8),
            }
        });
        let outcome = match case % 2 {
            0 => scenario.work(2).and_then(|_| pool()),
            _ => pool(),
        };
        assert!(outcome.is_err(), "case {case}");
        fs::write(path, whole).unwrap();
        scenario.work(2).unwrap();
    }
    assert_eq!(pool().unwrap(), right);
}

#[test]
fn new_shares_under_an_old_run_get_no_second_result() {
    let scenario = Scenario::new(Split::Columns, 3, 0);
    let before = fs::read(&scenario.results()[0]).unwrap();
    // The first worker's share is seeds, and after the stamp any bytes will do for those.
    scenario.reseal(&scenario.path("p0-to-p0.share"), |bytes| bytes[300] ^= 1);
    assert!(matches!(scenario.work(0), Err(Error::Guard(_))));
    assert_eq!(fs::read(scenario.path("0.result")).unwrap(), before);

    fs::write(scenario.path("p1.runs"), "1 cut").unwrap();
    assert!(matches!(scenario.work(1), Err(Error::File(_))));
}

/// The document with each of its values in turn replaced by each of some odd ones.
fn variants(document: &Value) -> Vec<Value> {
    let odd = [
        json!(0),
        json!(2),
        json!(u32::MAX),
        json!(u64::MAX),
        json!("\u{1b}[2J"),
        json!([]),
        json!(null),
    ];
    let mut pointers = vec![String::new()];
    let mut all = Vec::new();
    while let Some(pointer) = pointers.pop() {
        match document.pointer(&pointer).unwrap() {
            Value::Object(map) => pointers.extend(map.keys().map(|key| format!("{pointer}/{key}"))),
            Value::Array(list) => {
                pointers.extend((0..list.len().min(1)).map(|at| format!("{pointer}/{at}")))
            }
            _ => {}
        }
        for value in &odd {
            let mut variant = document.clone();
            *variant.pointer_mut(&pointer).unwrap() = value.clone();
            all.extend(Some(variant).filter(|it| it != document));
        }
    }
    all
}

#[test]
fn no_value_in_a_study_or_a_description_causes_a_panic_or_passes_for_the_owners() {
    for split in [Split::Columns, Split::Rows] {
        let scenario = Scenario::new(split, 3, 0);
        let path = scenario.path("file.json");
        let original = json!(scenario.study.terms);
        let mut refused = 0;
        for variant in variants(&original) {
            fs::write(&path, variant.to_string()).unwrap();
            match Study::open(&path).and_then(|study| scenario.share(&study, 0).map(|_| study)) {
                Ok(study) => {
                    assert_eq!(variant["owners"][0], original["owners"][0]);
                    assert!(study.digest != scenario.study.digest && study.colluders() > 0);
                }
                Err(error) => {
                    assert!(!error.to_string().contains('\u{1b}'), "{error:?}");
                    refused += 1;
                }
            }
        }
        assert!(refused > 300, "{refused}");

        let describe = |at: usize| {
            Description::new(
                &scenario.tables[at],
                &scenario.keys[at],
                &Disclosure::default(),
            )
        };
        let workers = scenario.study.workers();
        let second = describe(1).unwrap();
        for variant in variants(&json!(describe(0).unwrap().0)) {
            fs::write(&path, variant.to_string()).unwrap();
            let outcome = Description::open(&path).and_then(|first| {
                let owners = vec![first, second.clone()];
                let proposal =
                    Proposal::new(split, owners, workers.to_vec(), workers[2].clone(), "y");
                scenario.share(&Study::create(&proposal)?, 0)
            });
            assert!(outcome.is_err(), "{variant}");
        }
    }
}
