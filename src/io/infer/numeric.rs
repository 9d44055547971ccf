//! Decides whether a column holds numbers, and words the error when some of its cells don't.
//!
//! Advice is held back where following it would likely give a wrong fit. So a word with a digit in it
//! is not offered as a missing value, unless it is a spreadsheet's error or a code like -9999. Nor is
//! a column with many distinct values offered as categories.
//!
//! Every cell is an `f64`. A missing value is a plain NaN, and a *word*, which is any text that is
//! not a number, is a NaN with the word's index in its payload (see `table::encoding`).

use std::collections::HashSet;

use super::cell::{Cell, amount, date, is_infinite};
use super::sentinels::is_sentinel;
use crate::io::error::{Error, Result, bail};
use crate::io::names::{list, quote};
use crate::io::options::DateOrder;
use crate::io::table::Table;
use crate::io::table::clues::Clue;
use crate::io::table::column::{Column, Reading};
use crate::io::table::encoding::key;
use crate::setting::Setting;

/// The most stray words that are offered as missing values. More are unlikely all to mean that.
const MAX_SUGGESTED_MISSING_WORDS: usize = 6;
/// A column is offered as categories only with fewer distinct values than this. More suggest
/// measurements.
const MAX_SUGGESTED_LEVELS: usize = 50;

/// The settings that a message about a bad column may advise.
#[derive(Clone, Copy)]
pub struct Remedies {
    pub drop: bool,
    pub categorical: bool,
}

impl Remedies {
    pub const NONE: Self = Self {
        drop: false,
        categorical: false,
    };
}

/// Counts the distinct numbers in a column, and may stop once it has found `enough`.
fn count_distinct(table: &Table, position: usize, enough: usize) -> Result<usize> {
    let mut numbers = HashSet::new();
    let step = table.batch_rows();
    for start in (0..table.rows()).step_by(step) {
        let cells = table.read(start..table.rows().min(start + step))?;
        let cells = cells.column(position).into_iter();
        numbers.extend(cells.filter(|cell| !cell.is_nan()).map(|&cell| key(cell)));
        if numbers.len() >= enough {
            break;
        }
    }
    Ok(numbers.len())
}

/// Whether the numbers in a column outweigh its words, in cells or in distinct values. A column that
/// is read as numbers, amounts or dates is numeric whatever it holds, and so is one whose words are
/// all infinities.
pub fn is_numeric(table: &Table, position: usize) -> Result<bool> {
    let column = &table.columns[position];
    let words = column.words().count();
    let is_typed = matches!(
        column.reading,
        Reading::Numbers | Reading::Amounts(_) | Reading::Dates(_)
    );
    if is_typed || column.numbers >= column.texts || column.words().all(|it| is_infinite(&it.text))
    {
        return Ok(true);
    }
    Ok(!column.has_unlisted_words
        && column.numbers >= words
        && count_distinct(table, position, words)? >= words)
}

/// Fails if the reader could make no cells of a column, as with a nested one in Parquet.
pub fn check_usable(column: &Column, remedies: Remedies) -> Result<()> {
    let Some(why) = &column.unusable else {
        return Ok(());
    };
    let advice = match remedies.drop {
        true => format!(
            ". Pass {} to leave it out",
            Setting::Drop.with_text(&column.name)
        ),
        false => String::new(),
    };
    bail!(
        Value,
        "column {} can't be used: {why}{advice}",
        quote(&column.name)
    )
}

/// Fails unless the numbers in a column were read beyond doubt.
pub fn check_fault(table: &Table, position: usize) -> Result<()> {
    match &table.columns[position].fault {
        Some((row, reason)) => bail!(
            Ambiguous,
            "{}: {reason}",
            table.describe_cell(*row, position)
        ),
        None => Ok(()),
    }
}

/// Returns the error for an infinite value, which is spelled `text`.
pub fn infinity(table: &Table, row: usize, position: usize, text: &str) -> Error {
    Error::Value(format!(
        "{}: {} is infinite. Correct it, or make it a missing value",
        table.describe_cell(row, position),
        quote(text)
    ))
}

/// Fails unless a column holds only numbers and missing values.
pub fn check(table: &Table, position: usize, remedies: Remedies) -> Result<()> {
    let column = &table.columns[position];
    check_usable(column, remedies)?;
    let Some(word) = column.words().next() else {
        return check_fault(table, position);
    };
    if is_infinite(&word.text) {
        return Err(infinity(table, word.row, position, &word.text));
    }
    let mut message = format!(
        "{}: {}",
        table.describe_cell(word.row, position),
        cause(column, &word.text)
    );
    let others: Vec<_> = column.words().skip(1).map(|word| &word.text).collect();
    if !others.is_empty() {
        message += &format!(" (also {})", list(&others));
    }
    message += ". Correct it";
    let may_mean_missing = |word: &str| {
        word.starts_with('#') && word.ends_with(['!', '?'])
            || !word.contains(char::is_numeric) && !is_infinite(word)
            || word.parse().is_ok_and(is_sentinel)
    };
    if others.len() < MAX_SUGGESTED_MISSING_WORDS
        && column.numbers > 0
        && column.words().all(|it| may_mean_missing(&it.text))
    {
        let settings: Vec<_> = column
            .words()
            .map(|it| Setting::Missing.with_text(&it.text))
            .collect();
        message += &format!(
            ", or pass {} if it marks a missing value",
            settings.join(" ")
        );
    }
    if position == 0 && word.row + 1 == table.rows() && table.last_line.is_some() {
        let footer = Setting::Footer.with_word(table.footer_lines_from(word.row));
        message += &format!(", or pass {footer} if that line is no row");
    }
    let mut column_advice = Vec::new();
    if remedies.categorical && matches!(column.reading, Reading::Undecided | Reading::Amounts(_)) {
        let levels = count_distinct(table, position, MAX_SUGGESTED_LEVELS)? + 1 + others.len();
        if levels < MAX_SUGGESTED_LEVELS && 2 * levels <= column.numbers + column.texts {
            column_advice
                .push(Setting::Categorical.with_text(&column.name) + " to code its values");
        }
    }
    if remedies.drop {
        column_advice.push(Setting::Drop.with_text(&column.name) + " to leave it out");
    }
    if !column_advice.is_empty() {
        message += &format!(
            ". For the whole column, pass {}",
            column_advice.join(", or ")
        );
    }
    Err(Error::Value(message))
}

/// Explains why `word` does not belong in a column of numbers or dates.
fn cause(column: &Column, word: &str) -> String {
    let shown = quote(word);
    if let Reading::Dates(order) = column.reading {
        return match (date::read(word), order) {
            (Some(_), Some(order)) => {
                format!(
                    "{shown} is no date in the order {} (see {})",
                    order.name(),
                    Setting::DateOrder
                )
            }
            _ => format!("{shown} is not a date like 2024-01-31, 31/01/2024 or 2024-01-31 09:30"),
        };
    }
    let is_plain = Cell::read(word.as_bytes(), &mut Vec::new()).is_number();
    if !is_plain && (amount::read(word).is_none() || column.numbers == 0) {
        return format!("{shown} is not a number");
    }
    match column.unit() {
        "" => {
            format!("{shown} has a unit, and the other numbers have none: units must not be mixed")
        }
        unit => format!(
            "{shown} lacks the unit {} of the other numbers: units must not be mixed",
            quote(unit)
        ),
    }
}

/// Notes how the numbers of a column were read, if they have a unit, an accountant's signs or an
/// order of day and month.
pub fn add_notes(column: &Column, note: &dyn Fn(String)) {
    let name = quote(&column.name);
    if !column.unit().is_empty() {
        let unit = quote(column.unit());
        note(format!(
            "the numbers in {name} have the unit {unit}, and are read as they are written"
        ));
    }
    if let Some(negative) = column.clues.get(Clue::Accounting) {
        note(format!(
            "numbers like {} in {name} are negative, as in accounts",
            quote(&negative.text)
        ));
    }
    if let Reading::Dates(Some(order)) = column.reading
        && column.clues.has(Clue::EitherOrder)
    {
        let first = if order == DateOrder::DayFirst {
            "day"
        } else {
            "month"
        };
        note(format!(
            "the dates in {name} are read with the {first} first"
        ));
    }
}
