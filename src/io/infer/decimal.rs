//! Decides what numbers like 1.234 and 1,234 mean, from the other numbers in the file.
//!
//! A number like 1.5 or 1.234,5 can be read in only one way, and so proves the decimal mark. A
//! column's own proof counts first, and then that of the other columns.

use crate::io::error::{Error, Result};
use crate::io::names::{list, quote};
use crate::io::options::{Mark, ReadOptions};
use crate::io::table::Table;
use crate::io::table::clues::Clue;
use crate::io::table::column::Column;
use crate::setting::Setting;

const MARKS: [Mark; 2] = [Mark::Point, Mark::Comma];

/// What is known of a whole file's decimal mark.
struct Convention {
    /// The mark that the user gave.
    given: Option<Mark>,
    /// The marks that the file's numeric columns prove.
    proven: Vec<Mark>,
    /// Whether 1.234 may be taken at face value when nothing speaks against it.
    trusts_point: bool,
}

/// Gives each column of one file its decimal mark, or else a *fault*: a row and a reason, which
/// become an error only if the column is used.
pub fn settle(table: &mut Table, options: &ReadOptions) {
    let is_proven = |&mark: &Mark| {
        let mut columns = table.columns.iter();
        columns.any(|it| it.numbers > it.texts && it.clues.has(Clue::Decimal(mark)))
    };
    let convention = Convention {
        given: options.decimal,
        proven: MARKS.into_iter().filter(is_proven).collect(),
        trusts_point: !table.has_semicolons && !options.comma_expected,
    };
    let mut inferred = Vec::new();
    for (position, column) in table.columns.iter_mut().enumerate() {
        let mark = convention.mark(column).unwrap_or_else(|fault| {
            column.fault = Some(fault);
            Mark::Point
        });
        let has_thousands = column.clues.has(Clue::Ambiguous(mark.other()));
        if has_thousands || column.clues.has(Clue::Ambiguous(mark)) {
            table.parts[0].decimal_marks.push((position, mark));
        }
        let is_sure = convention.given.is_some() || column.clues.has(Clue::Decimal(mark));
        if has_thousands && !is_sure && column.fault.is_none() {
            inferred.push(column.name.clone());
        }
    }
    table.decimal_comma =
        options.decimal == Some(Mark::Comma) || convention.proven == [Mark::Comma];
    if let Some(mark) = convention.proven.first().filter(|_| !inferred.is_empty()) {
        table.notes.push(format!(
            "the {} in {} is read as a thousands separator, since other columns have a decimal {}",
            mark.other().name(),
            list(inferred),
            mark.name()
        ));
    }
}

impl Convention {
    /// Returns a column's decimal mark, or a row and the reason why it can't be told.
    fn mark(&self, column: &Column) -> Result<Mark, (usize, String)> {
        let proof = |mark| column.clues.get(Clue::Decimal(mark));
        if let Some(mark) = self.given {
            return match proof(mark.other()) {
                Some(proof) => {
                    let text = quote(&proof.text);
                    let setting = Setting::Decimal.with_word(mark.name());
                    let reason = format!("{text} is not a number under {setting}");
                    Err((proof.row, reason))
                }
                None => Ok(mark),
            };
        }
        let doubts = MARKS.map(|mark| column.clues.get(Clue::Ambiguous(mark)));
        match (MARKS.map(proof), &self.proven[..], doubts) {
            ([Some(point), Some(comma)], ..) => {
                let mut both = [point, comma];
                both.sort_by_key(|proof| proof.row);
                let [earlier, text] = both.map(|proof| quote(&proof.text));
                let reason = format!(
                    "{text} and {earlier} above it have different decimal marks. Use one throughout"
                );
                Err((both[1].row, reason))
            }
            ([Some(_), None], ..) => Ok(Mark::Point),
            ([None, Some(_)], ..) => Ok(Mark::Comma),
            (_, &[mark], _) => Ok(mark),
            (_, _, [None, None]) => Ok(Mark::Point),
            (_, [], [_, None]) if self.trusts_point => Ok(Mark::Point),
            (_, _, [_, Some(doubt)] | [Some(doubt), _]) => {
                let reason = format!(
                    "{} may have a decimal mark or a thousands separator, and the other numbers \
                     do not tell. Pass {} or {}",
                    quote(&doubt.text),
                    Setting::Decimal.with_word(Mark::Point.name()),
                    Setting::Decimal.with_word(Mark::Comma.name())
                );
                Err((doubt.row, reason))
            }
        }
    }
}

/// Fails if some of the columns at `numbers` have decimal commas and others points, since the
/// commas may then separate the items of a list. The error names the columns with the rarer mark.
pub fn check_columns_agree(
    table: &Table,
    numbers: &[usize],
    is_feature: impl Fn(usize) -> bool,
    options: &ReadOptions,
) -> Result<()> {
    let [points, commas] = [Mark::Point, Mark::Comma].map(|mark| {
        let shows = |&position: &usize| {
            let clues = &table.columns[position].clues;
            clues.has(Clue::Decimal(mark)) && !clues.has(Clue::Decimal(mark.other()))
        };
        let own = numbers
            .iter()
            .copied()
            .filter(|&it| it < table.data_width());
        (mark, own.filter(shows).collect::<Vec<_>>())
    });
    // The comma is the usual mark if more columns have it. Semicolons between fields break a tie in
    // its favour.
    let is_comma = (commas.1.len(), table.has_semicolons) > (points.1.len(), false);
    let [(mark, unusual), (_, usual)] = if is_comma {
        [points, commas]
    } else {
        [commas, points]
    };
    let Some(&other) = usual
        .first()
        .filter(|_| options.decimal.is_none() && !options.both_decimals)
    else {
        return Ok(());
    };
    let fault = |&position: &usize| {
        let column = &table.columns[position];
        let proof = column.clues.get(Clue::Decimal(mark))?;
        let codes = match is_feature(position) {
            true => format!(
                ", or {} if they are codes",
                Setting::Categorical.with_text(&column.name)
            ),
            false => String::new(),
        };
        Some(Error::Ambiguous(format!(
            "{}: {} has a {}, and {} has decimal {}s. Pass {} if its values are numbers{codes}",
            table.describe_cell(proof.row, position),
            quote(&proof.text),
            mark.name(),
            quote(&table.columns[other].name),
            mark.other().name(),
            Setting::Decimal.with_word("both"),
        )))
    };
    Error::join(unusual.iter().filter_map(fault).collect())
}
