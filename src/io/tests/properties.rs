//! Seeded random files: good ones read exactly, and damaged ones never panic.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};

use super::{Job, arrays, models, source};
use crate::io::format::request::Request;
use crate::io::format::text;
use crate::io::infer::decimal;
use crate::io::model::file::{Model, ModelFile};
use crate::io::model::predict::Unseen;
use crate::io::options::{Mark, ReadOptions};
use crate::io::table::storage::Spool;

fn finite() -> impl Strategy<Value = f64> {
    let any_float = any::<u64>().prop_map(f64::from_bits);
    let short = (-2_000_000..2_000_000).prop_map(|digits| f64::from(digits) / 1000.0);
    prop_oneof![any_float.prop_filter("finite", |it| it.is_finite()), short]
}

/// Generates copies of `bytes` with some replaced, and perhaps cut short.
fn damaged(bytes: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![any::<u8>(), select(&b"0129-,:\"'[]{}() "[..])];
    (vec((any::<Index>(), byte), 0..4), any::<Option<Index>>()).prop_map(move |(changes, cut)| {
        let mut bytes = bytes.clone();
        for (at, byte) in changes {
            *at.get_mut(&mut bytes) = byte;
        }
        bytes.truncate(cut.map_or(bytes.len(), |cut| cut.index(bytes.len())));
        bytes
    })
}

proptest! {
    #![proptest_config(Config {
        cases: 1000,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn a_table_reads_back_exactly_wherever_it_is_cut(
        rows in vec((finite(), "[p-s][p-s,;\"\n\t ]{0,6}[p-sé]", finite(), any::<bool>()), 1..40),
        (delimiter, mark) in select(&[(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ".")][..]),
        line_end in select(&["\n", "\r\n", "\r"][..]),
        (piece, tail, memory) in (1..200usize, 0..200usize, 0..2000usize),
    ) {
        let number = |value: f64| format!("{value:?}").replace('.', mark);
        let mut text = ["a", "b", "c\n"].join(delimiter);
        let mut lines = Vec::new();
        for (first, word, last, gap) in &rows {
            lines.push(format!("line {}", text.matches('\n').count() + 1));
            let word = format!("\"{}\"", word.replace('"', "\"\""));
            text += &[number(*first), word, number(*last)].join(delimiter);
            text += if *gap { "\n\n" } else { "\n" };
        }
        let decimal = Some(if mark == "." { Mark::Point } else { Mark::Comma });
        let mut options = ReadOptions { decimal, ..ReadOptions::default() };
        options.sizes.chunk = piece;
        options.sizes.tail = tail;
        let bytes = source(text.replace('\n', line_end)).unwrap();
        let mut table = text::read(bytes, &Request::new(&options), &mut Spool::new(memory)).unwrap();
        decimal::settle(&mut table, &options);
        let cells = table.read(0..table.rows()).unwrap();
        prop_assert_eq!(cells.shape(), [rows.len(), 3]);
        let [firsts, words, lasts] = [0, 1, 2].map(|column| cells.column(column));
        for (row, (first, word, last, _)) in rows.iter().enumerate() {
            prop_assert_eq!((firsts[row], lasts[row]), (*first, *last));
            prop_assert_eq!(&table.columns[1].level(words[row]), word);
            prop_assert_eq!(&table.describe_row(row), &lines[row]);
        }
    }

    #[test]
    fn any_text_gives_finite_numbers_or_an_error(
        pieces in vec(select(&[
            "1", "2", "0.5", "1,234", "1.234", "e9", "-", "a", "b", "NA", "inf", "#", "é", "\u{A0}",
            ",", ",", ",", ";", "\t", " ", "\"", "\n", "\n", "\n", "\r", "\0", "$", "(", ")", "kg", ".", "\\", "%",
        ][..]), 0..40),
    ) {
        if let Ok(design) = Job::default().design(pieces.concat()) {
            let rows = super::Problem::of(&design).rows;
            prop_assert!(!rows.is_empty() && rows.concat().iter().all(|cell| cell.is_finite()));
        }
    }

    #[test]
    fn a_damaged_array_gives_its_own_length_or_an_error(
        bytes in damaged(arrays::file(2, "'<i2'", true, "(4, 3)", &[1; 24])),
    ) {
        let array = source(&bytes).ok().filter(|source| source.is_npy()).map(crate::io::format::npy::read);
        if let Some(Ok(array)) = array {
            let values: usize = array.shape().iter().product();
            prop_assert!(values > 0 && values < bytes.len());
        }
    }

    #[test]
    fn a_damaged_model_predicts_every_row_or_is_refused(bytes in damaged(models::saved().into())) {
        for text in ["w,c\n1,a\n2,z", "p,1,a\nq,2,z"] {
            let model = source(&bytes).and_then(ModelFile::read);
            let outcome = model.and_then(|it| Job::default().predict(&Model(it), text, Unseen::Reference));
            prop_assert!(outcome.is_err() || outcome.unwrap().iter().flatten().count() == 2);
        }
    }

    #[test]
    fn coefficients_survive_the_model_file_bit_for_bit(intercept in finite()) {
        let mut model = ModelFile::read(source(models::saved()).unwrap()).unwrap();
        model.first.intercept = intercept;
        let again = ModelFile::read(source(serde_json::to_vec(&model).unwrap()).unwrap()).unwrap();
        prop_assert_eq!(again.first.intercept.to_bits(), intercept.to_bits());
    }
}
