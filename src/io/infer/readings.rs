//! Decides, after a file has been parsed, whether a column must be parsed again in another way.
//!
//! Only the whole column shows that its words are amounts with one unit (like `12 kg`), that its few
//! numbers are codes among words, or that its dates have the month first.

use super::cell::amount;
use super::date_order::shown_order;
use super::numeric;
use crate::io::error::Result;
use crate::io::options::DateOrder;
use crate::io::table::Table;
use crate::io::table::column::Reading;

/// Returns how a column is to be read, given how it was `asked` to be and what it was found to
/// hold.
pub fn revise(table: &Table, position: usize, asked: Reading) -> Result<Reading> {
    let column = &table.columns[position];
    let is_forced = asked == Reading::Numbers;
    Ok(match (&asked, &column.reading) {
        // A column that a first reading has settled stays so.
        (Reading::Undecided | Reading::Numbers, Reading::Amounts(_))
        | (Reading::Undecided, Reading::Codes)
        | (Reading::Dates(None), Reading::Dates(Some(_))) => column.reading.clone(),
        (Reading::Unused, _) => column.reading.clone(),
        (Reading::Undecided | Reading::Numbers, Reading::Undecided | Reading::Numbers) => {
            let words = column.words().map(|word| (word.text.as_str(), word.count));
            match amount::unit_of(words, column.numbers, is_forced) {
                Some(unit) => Reading::Amounts(unit),
                None if !is_forced && has_codes(table, position)? => Reading::Codes,
                None => column.reading.clone(),
            }
        }
        (Reading::Dates(None), Reading::Dates(None)) => match shown_order(column) {
            Some(DateOrder::MonthFirst) => Reading::Dates(Some(DateOrder::MonthFirst)),
            _ => asked,
        },
        _ => asked,
    })
}

/// Whether a column of words has a few numbers, which are then words too.
fn has_codes(table: &Table, position: usize) -> Result<bool> {
    let column = &table.columns[position];
    Ok(column.numbers > 0 && !column.has_unlisted_words && !numeric::is_numeric(table, position)?)
}
