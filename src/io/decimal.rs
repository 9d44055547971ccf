//! Decides what numbers like 1.234 and 1,234 mean, from the other numbers in the file.

use super::column::{Clue, Column};
use super::names::{list, quote};
use super::options::{Mark, ReadOptions};
use super::table::Table;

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

/// Gives each column of one file its decimal mark, or else a fault.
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
        let has_thousands = column.clues.has(Clue::Doubtful(mark.other()));
        if has_thousands || column.clues.has(Clue::Doubtful(mark)) {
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
    /// A column's decimal mark, or the row and the reason why it has none.
    fn mark(&self, column: &Column) -> Result<Mark, (usize, String)> {
        let proof = |mark| column.clues.get(Clue::Decimal(mark));
        if let Some(mark) = self.given {
            return match proof(mark.other()) {
                Some(proof) => {
                    let text = quote(&proof.text);
                    let mark = mark.name();
                    let reason = format!("{text} is not a number under --decimal {mark}");
                    Err((proof.row, reason))
                }
                None => Ok(mark),
            };
        }
        let doubts = MARKS.map(|mark| column.clues.get(Clue::Doubtful(mark)));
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
                     do not tell. Pass --decimal point or --decimal comma",
                    quote(&doubt.text)
                );
                Err((doubt.row, reason))
            }
        }
    }
}
