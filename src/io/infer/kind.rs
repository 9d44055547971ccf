//! Kind.

use std::collections::HashMap;

use super::cell::{amount, date};
use super::numeric;
use super::numeric::Remedies;
use crate::io::error::{Result, bail};
use crate::io::names::{fold, quote};
use crate::io::options::{DateOrder, Mark};
use crate::io::table::Table;
use crate::io::table::clues::Clue;
use crate::io::table::column::{Column, Reading, Word};
use crate::setting::Setting;

/// The most levels that are coded unasked. Each one is a column of the fit.
const FEW_LEVELS: usize = 256;
/// Short words that number things, and so are no currency.
const LABEL_WORDS: &str = "id no nr n° lot run row day obs ref sku inv rep pt p s";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Number,
    Category,
}

pub enum Verdict {
    Use(Kind),
    LeaveOut(String),
}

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
    let once = words.clone().filter(|it| it.count == 1).count();
    let is_mostly_distinct = 2 * once > column.texts || levels > 20 && 2 * levels > column.texts;
    if column.crowded || is_mostly_distinct || levels > FEW_LEVELS {
        // Such as 3.1 ± 0.2 or 4.5 (0.3): numbers, though of no kind that could be read. With a
        // further point right after the digits, it is a date or a version.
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
        // A word before each number mostly makes labels, but a letter or three may be a currency,
        // and labels would all differ.
        if let Some(prefix) = prefix.as_ref().filter(|it| it.chars().count() <= 3)
            && once < levels
            && !LABEL_WORDS
                .split(' ')
                .any(|it| it.eq_ignore_ascii_case(prefix))
        {
            let row = words.clone().next().map_or(0, |word| word.row);
            bail!(
                Ambiguous,
                "{}: {} before each number may be a unit, or make it a label. Pass {} to fit the numbers{}",
                table.place(row, position),
                quote(prefix),
                Setting::Numeric.with_text(name),
                match has_others {
                    true => format!(", or {} to leave them out", Setting::Drop.with_text(name)),
                    false => String::new(),
                }
            );
        }
        return Ok(Verdict::LeaveOut(match date_flags(column) {
            Some(flags) => format!("it holds dates ({flags} makes it a number of days)"),
            None if prefix.is_some() => format!(
                "it is text with mostly distinct values ({} reads the number in each)",
                Setting::Numeric.with_text(name)
            ),
            None if column.crowded => "it is text with thousands of distinct values".to_owned(),
            None if is_mostly_distinct => "it is text with mostly distinct values".to_owned(),
            None => format!(
                "it is text with {levels} values ({} codes them all)",
                Setting::Categorical.with_text(name)
            ),
        }));
    }
    let mut spellings = HashMap::new();
    for word in words {
        if let Some(earlier) = spellings.insert(fold(&word.text), word) {
            bail!(
                Ambiguous,
                "{}: {} may be another spelling of {} on {}. Spell them alike, or pass {} to code \
                 them as they are",
                table.place(word.row, position),
                quote(&word.text),
                quote(&earlier.text),
                table.line(earlier.row),
                Setting::Categorical.with_text(name)
            );
        }
    }
    Ok(Verdict::Use(Kind::Category))
}

fn mostly(column: &Column, test: impl Fn(&Word) -> bool) -> bool {
    2 * column.words().filter(|word| test(word)).count() > column.words().count()
}

/// The word that stands before a space and a number in all of a column's words.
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

/// The flags that read a column of words as dates, if they are dates.
fn date_flags(column: &Column) -> Option<String> {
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
    let is_open = dates.iter().any(|date| date.has_short_year)
        || dates.iter().any(differs) && !dates.iter().any(shows_order);
    let order = if is_open {
        format!(" with {} or mdy", Setting::DateOrder.with_word("dmy"))
    } else {
        String::new()
    };
    Some(Setting::Dates.with_text(&column.name) + &order)
}

/// Tells of what may be amiss with a feature.
pub fn tell(column: &Column, kind: Kind, note: &dyn Fn(String)) {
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
    if let Some(flags) = date_flags(column).filter(|_| column.reading != Reading::Codes) {
        note(format!(
            "{name} holds dates, and each is a category ({flags} makes it a number of days)"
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

/// The number that a word stands for in a target of true and false.
pub fn truth(word: &str) -> Option<f64> {
    word.to_lowercase().parse::<bool>().ok().map(f64::from)
}
