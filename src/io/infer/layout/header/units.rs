//! Recognizes the lines that may stand between a header and its rows: units such as `(kg)`, names
//! of types, and rules drawn with dashes.

use super::RowShape;
use crate::io::infer::cell::{Cell, Field, amount};
use crate::io::infer::layout::lines::is_rule;
use crate::io::infer::layout::sample::Record;

/// The names of types, which some exports write under the header.
const TYPES: &str = "int integer long float double real number numeric decimal continuous";
/// What people write for a value that they lack. A first row of these is not a line of units.
const NO_VALUES: &str = "- -- n.a. n.a na nd n.d. none unknown missing tbd error inf -inf";

/// Whether `word` is one of the space-separated `words`, in any case.
fn is_among(word: &str, words: &str) -> bool {
    words.split(' ').any(|it| it.eq_ignore_ascii_case(word))
}

impl RowShape<'_> {
    /// Whether a record is all in brackets or all dashes, as no header is.
    pub(super) fn is_all_units(&self, record: &Record) -> bool {
        let mut filled = record.fields.iter().filter(|field| !field.is_empty());
        filled.all(|field| {
            matches!(
                field.bytes,
                [b'(', .., b')'] | [b'[', .., b']'] | [b'-', ..]
            )
        })
    }

    /// Whether a record right under the `header` is a rule or gives units.
    pub(super) fn is_under(&self, header: &Record, record: &Record) -> bool {
        // A rule of single dashes is as long as the names, and so told from missing values.
        let underlines = |(name, dashes): (&Field, &Field)| {
            dashes.bytes.len() >= name.bytes.len()
                && dashes.bytes.iter().all(|it| b"-=:".contains(it))
        };
        let is_underline = record.fields.len() == header.fields.len()
            && record.cells.contains(&Cell::Word)
            && header.fields.iter().zip(&record.fields).all(underlines);
        is_rule(&record.fields) || is_underline || self.as_units(record).is_some()
    }

    /// Returns `None` unless a record is a line of units, with words and no values in the numeric
    /// columns. Otherwise it tells whether they are all known as units or types.
    pub(super) fn as_units(&self, record: &Record) -> Option<bool> {
        let mut units = Vec::new();
        let mut has_text = false;
        let mut has_one = false;
        for (column, (field, &cell)) in record.fields.iter().zip(&record.cells).enumerate() {
            let is_value = |row: &Record| row.fields[column].bytes == field.bytes;
            match (self.sample.units.get(column), cell) {
                (_, Cell::Missing) => {}
                // The unit of a pure number.
                (Some(Some(_)), _) if field.bytes == b"1" => has_one = true,
                (Some(Some(_)), Cell::Word) => units.push(field.text()),
                (Some(None), Cell::Word) if !self.below(0).any(is_value) => has_text = true,
                (None, Cell::Word) => has_text = true,
                _ => return None,
            }
        }
        units.retain(|unit| !is_among(unit, NO_VALUES) && !unit.starts_with('#'));
        let is_known = |unit: &String| {
            unit.starts_with(['(', '[']) || amount::is_unit(unit) || is_among(unit, TYPES)
        };
        let first = units.first()?;
        // One unknown word throughout is more likely how this row says that it has no values.
        let is_sparse = units.len() < self.numeric_columns() && !has_text;
        let as_units = is_known(first) || is_sparse || units.iter().any(|unit| unit != first);
        let all_known = units.iter().all(is_known);
        (as_units && (!has_one || all_known && units.len() > 1)).then_some(all_known)
    }
}
