//! Whether a column holds numbers, and what to say when some of its cells don't.
//!
//! Advice is given only where following it ends in the right fit: `--missing` never for a word
//! with a value in it, and `--categorical` never for a column of measurements.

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

/// The most stray words for which `--missing` is offered. More are hardly marks.
const FEW_WORDS: usize = 6;
/// The most distinct numbers that may be codes and not measurements.
const FEW_CODES: usize = 50;

/// The flags that could take a bad column out of the way.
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

/// The distinct numbers in a column, counted up to `enough`.
fn distinct(table: &Table, position: usize, enough: usize) -> Result<usize> {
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

/// Whether the numbers in a column outweigh its words, in cells or in distinct values.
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
    Ok(!column.crowded && column.numbers >= words && distinct(table, position, words)? >= words)
}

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
        Some((row, reason)) => bail!(Ambiguous, "{}: {reason}", table.place(*row, position)),
        None => Ok(()),
    }
}

pub fn infinity(table: &Table, row: usize, position: usize, text: &str) -> Error {
    Error::Value(format!(
        "{}: {} is infinite. Correct it, or make it a missing value",
        table.place(row, position),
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
        table.place(word.row, position),
        cause(column, &word.text)
    );
    let others: Vec<_> = column.words().skip(1).map(|word| &word.text).collect();
    if !others.is_empty() {
        message += &format!(" (also {})", list(&others));
    }
    message += ". Correct it";
    let is_mark = |word: &str| {
        word.starts_with('#') && word.ends_with(['!', '?'])
            || !word.contains(char::is_numeric) && !is_infinite(word)
            || word.parse().is_ok_and(is_sentinel)
    };
    if others.len() < FEW_WORDS && column.numbers > 0 && column.words().all(|it| is_mark(&it.text))
    {
        let flags: Vec<_> = column
            .words()
            .map(|it| Setting::Missing.with_text(&it.text))
            .collect();
        message += &format!(", or pass {} if it marks a missing value", flags.join(" "));
    }
    if position == 0 && word.row + 1 == table.rows() && table.last_line.is_some() {
        let footer = Setting::Footer.with_word(table.lines_from(word.row));
        message += &format!(", or pass {footer} if that line is no row");
    }
    let mut whole = Vec::new();
    if remedies.categorical && matches!(column.reading, Reading::Open | Reading::Amounts(_)) {
        let levels = distinct(table, position, FEW_CODES)? + 1 + others.len();
        if levels < FEW_CODES && 2 * levels <= column.numbers + column.texts {
            whole.push(Setting::Categorical.with_text(&column.name) + " to code its values");
        }
    }
    if remedies.drop {
        whole.push(Setting::Drop.with_text(&column.name) + " to leave it out");
    }
    if !whole.is_empty() {
        message += &format!(". For the whole column, pass {}", whole.join(", or "));
    }
    Err(Error::Value(message))
}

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

/// Tells how the numbers of a column were read, where that is not plain.
pub fn tell(column: &Column, note: &dyn Fn(String)) {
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
