//! Decides whether a column enters a fit as a number, as a category, or not at all.
//!
//! A column of mostly numbers is numeric. A column of words that repeat is a category, whose
//! distinct words are its levels. Words that mostly differ are names or free text, and are left
//! out.

use std::collections::HashMap;

use super::cell::{amount, date};
use super::numeric;
use super::numeric::Remedies;
use crate::io::error::{Result, bail};
use crate::io::names::{normalize, quote};
use crate::io::options::{DateOrder, Mark};
use crate::io::table::Table;
use crate::io::table::clues::Clue;
use crate::io::table::column::{Column, Reading, Word};
use crate::setting::Setting;

/// The most levels that are coded without being asked for, since each one is a column of the fit.
const MAX_AUTOMATIC_LEVELS: usize = 256;
/// Short words that stand before a serial number, as in `lot 7`, and so are not a currency.
const LABEL_WORDS: &str = "id no nr n° lot run row day obs ref sku inv rep pt p s";

/// How a column enters a fit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Number,
    Category,
}

/// The decision about one column.
pub enum Verdict {
    Use(Kind),
    /// The column is left out, for this reason.
    LeaveOut(String),
}

/// Decides how the column at `position` can be used, and fails where the user must decide.
///
/// `is_forced` means that the user has declared it categorical. `has_others` means that the fit has
/// other candidates, so that a message may advise dropping this one.
pub fn judge(table: &Table, position: usize, is_forced: bool, has_others: bool) -> Result<Verdict> {
    let column = &table.columns[position];
    let remedies = Remedies {
        drop: has_others,
        categorical: true,
    };
    numeric::check_usable(column, remedies)?;
    if column.is_empty() {
        return Ok(Verdict::LeaveOut("it has no values".to_owned()));
    }
    if is_forced {
        return Ok(Verdict::Use(Kind::Category));
    }
    if numeric::is_numeric(table, position)? {
        numeric::check(table, position, remedies)?;
        return Ok(Verdict::Use(Kind::Number));
    }
    let words = column.words();
    let name = &column.name;
    let levels = words.clone().count();
    let singletons = words.clone().filter(|it| it.count == 1).count();
    // Most cells hold a word that occurs once, or levels average under two cells each. The second
    // test spares a column with few levels, which in a small table may well be a category.
    let is_mostly_distinct =
        2 * singletons > column.texts || levels > 20 && 2 * levels > column.texts;
    if column.has_unlisted_words || is_mostly_distinct || levels > MAX_AUTOMATIC_LEVELS {
        // Words like 3.1 ± 0.2 or 4.5 (0.3) are measurements that could not be read, and are an
        // error. With a further point right after the digits, a word is a date or a version.
        let is_measure = |word: &Word| {
            let mut parts = word.text.trim_start_matches('-').splitn(2, '.');
            let is_digit = |letter: char| letter.is_ascii_digit();
            let is_whole = parts.next().is_some_and(|it| it.parse::<u64>().is_ok());
            let fraction = parts.next().filter(|it| it.starts_with(is_digit));
            is_whole && fraction.is_some_and(|it| !it.trim_start_matches(is_digit).starts_with('.'))
        };
        if mostly(column, is_measure) {
            numeric::check(table, position, remedies)?;
        }
        let prefix = common_prefix(column);
        // A word before each number mostly makes labels, but up to three letters may be a currency.
        // That is in doubt only if some word repeats, since labels would all differ.
        if let Some(prefix) = prefix.as_ref().filter(|it| it.chars().count() <= 3)
            && singletons < levels
            && !LABEL_WORDS
                .split(' ')
                .any(|it| it.eq_ignore_ascii_case(prefix))
        {
            let row = words.clone().next().map_or(0, |word| word.row);
            bail!(
                Ambiguous,
                "{}: {} before each number may be a unit, or make it a label. Pass {} to fit the numbers{}",
                table.describe_cell(row, position),
                quote(prefix),
                Setting::Numeric.with_text(name),
                match has_others {
                    true => format!(", or {} to leave them out", Setting::Drop.with_text(name)),
                    false => String::new(),
                }
            );
        }
        return Ok(Verdict::LeaveOut(match date_advice(column) {
            Some(advice) => format!("it holds dates ({advice} makes it a number of days)"),
            None if prefix.is_some() => format!(
                "it is text with mostly distinct values ({} reads the number in each)",
                Setting::Numeric.with_text(name)
            ),
            None if column.has_unlisted_words => {
                "it is text with thousands of distinct values".to_owned()
            }
            None if is_mostly_distinct => "it is text with mostly distinct values".to_owned(),
            None => format!(
                "it is text with {levels} values ({} codes them all)",
                Setting::Categorical.with_text(name)
            ),
        }));
    }
    let mut spellings = HashMap::new();
    for word in words {
        if let Some(earlier) = spellings.insert(normalize(&word.text), word) {
            bail!(
                Ambiguous,
                "{}: {} may be another spelling of {} on {}. Spell them alike, or pass {} to code \
                 them as they are",
                table.describe_cell(word.row, position),
                quote(&word.text),
                quote(&earlier.text),
                table.describe_row(earlier.row),
                Setting::Categorical.with_text(name)
            );
        }
    }
    Ok(Verdict::Use(Kind::Category))
}

/// Whether more than half of a column's distinct words pass `test`.
fn mostly(column: &Column, test: impl Fn(&Word) -> bool) -> bool {
    2 * column.words().filter(|word| test(word)).count() > column.words().count()
}

/// Returns the text that stands beside a number, with a space, in all of a column's words.
fn common_prefix(column: &Column) -> Option<String> {
    let unit = |word: &Word| amount::read(&word.text).filter(|_| word.text.contains(' '));
    let mut units = column
        .words()
        .map(|word| unit(word).map(|amount| amount.unit));
    let first = units.next()??;
    units
        .all(|unit| unit.as_ref() == Some(&first))
        .then_some(first)
}

/// Returns the settings that would read a column of words as dates, if most of them are dates.
fn date_advice(column: &Column) -> Option<String> {
    let dates: Vec<_> = column
        .words()
        .filter_map(|it| date::read(&it.text))
        .collect();
    if 2 * dates.len() <= column.words().count() {
        return None;
    }
    let [day, month] = [DateOrder::DayFirst, DateOrder::MonthFirst];
    let differs = |date: &date::Date| date.days(day) != date.days(month);
    let shows_order = |date: &date::Date| date.days(day).and(date.days(month)).is_none();
    let needs_order = dates.iter().any(|date| date.has_short_year)
        || dates.iter().any(differs) && !dates.iter().any(shows_order);
    let order = if needs_order {
        format!(" with {} or mdy", Setting::DateOrder.with_word("dmy"))
    } else {
        String::new()
    };
    Some(Setting::Dates.with_text(&column.name) + &order)
}

/// Notes what the user may not expect of a feature, such as codes that are fitted as amounts.
pub fn add_notes(column: &Column, kind: Kind, note: &dyn Fn(String)) {
    let name = quote(&column.name);
    let clue = |clue| column.clues.get(clue);
    if kind == Kind::Number {
        if let Some(code) =
            clue(Clue::LeadingZero).filter(|_| clue(Clue::Decimal(Mark::Point)).is_none())
        {
            note(format!(
                "{name} is fitted as an amount, though {} has a leading zero: pass {} if it holds \
                 codes",
                quote(&code.text),
                Setting::Categorical.with_text(&column.name)
            ));
        }
        return;
    }
    if let Some(advice) = date_advice(column).filter(|_| column.reading != Reading::Codes) {
        note(format!(
            "{name} holds dates, and each is a category ({advice} makes it a number of days)"
        ));
    }
    if let Some(word) = clue(Clue::QuotedWord) {
        note(format!(
            "{} in {name} is a value, since it is quoted like the file's other text ({} makes it \
             a missing one)",
            quote(&word.text),
            Setting::Missing.with_text(&word.text)
        ));
    } else if let Some(word) = clue(Clue::MissingWord) {
        note(format!(
            "{} in {name} is a missing value ({} makes it a category)",
            quote(&word.text),
            Setting::Keep.with_text(&word.text)
        ));
    }
}

/// Returns 1 for the word "true" and 0 for "false", in any case.
pub fn truth(word: &str) -> Option<f64> {
    word.to_lowercase().parse::<bool>().ok().map(f64::from)
}
