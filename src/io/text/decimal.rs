//! Decides what numbers like 1.234 and 1,234 mean, from the other numbers in the file.

use rayon::prelude::*;

use super::layout::Layout;
use super::piece::Spelling;
use crate::io::column::{Column, Tagged};
use crate::io::names::{list, quote};
use crate::io::options::{Delimiter, Mark, ReadOptions};

const MARKS: [Mark; 2] = [Mark::Point, Mark::Comma];

/// What is known of a whole file's decimal mark.
pub struct Convention {
    /// The mark that the user gave.
    given: Option<Mark>,
    /// The marks that the file's numeric columns prove.
    proven: Vec<Mark>,
    /// Whether 1.234 may be taken at face value when nothing speaks against it.
    trusts_point: bool,
}

impl Convention {
    pub fn new(
        columns: &[Column],
        spellings: &[Spelling],
        layout: &Layout,
        options: &ReadOptions,
    ) -> Self {
        let is_proven = |&mark: &Mark| {
            let mut columns = columns.iter().zip(spellings);
            columns.any(|(column, it)| column.texts == 0 && it.proofs[mark as usize].is_some())
        };
        // Semicolons are what spreadsheets write where the comma is the decimal mark.
        let semicolons = layout.delimiter == Delimiter::Byte(b';');
        Self {
            given: options.decimal,
            proven: MARKS.into_iter().filter(is_proven).collect(),
            trusts_point: !semicolons && !options.comma_expected,
        }
    }

    pub fn is_comma(&self) -> bool {
        self.given == Some(Mark::Comma) || self.proven == [Mark::Comma]
    }

    /// A column's decimal mark, or the row and the reason why it has none.
    fn mark(&self, spelling: &Spelling) -> Result<Mark, (usize, String)> {
        if let Some(mark) = self.given {
            return match &spelling.proofs[mark.other() as usize] {
                Some((row, text)) => {
                    let (text, mark) = (quote(text), mark.name());
                    Err((
                        *row,
                        format!("{text} is not a number under --decimal {mark}"),
                    ))
                }
                None => Ok(mark),
            };
        }
        match (&spelling.proofs, &self.proven[..], &spelling.doubts) {
            ([Some(point), Some(comma)], ..) => {
                let ((row, text), (_, earlier)) = (point.max(comma), point.min(comma));
                let (text, earlier) = (quote(text), quote(earlier));
                let reason = format!(
                    "{text} and {earlier} above it have different decimal marks. Use one throughout"
                );
                Err((*row, reason))
            }
            ([Some(_), None], ..) => Ok(Mark::Point),
            ([None, Some(_)], ..) => Ok(Mark::Comma),
            (_, &[mark], _) => Ok(mark),
            (_, _, [None, None]) => Ok(Mark::Point),
            (_, [], [_, None]) if self.trusts_point => Ok(Mark::Point),
            (_, _, [_, Some((row, text))] | [Some((row, text)), _]) => {
                let reason = format!(
                    "{} may have a decimal mark or a thousands separator, and the other numbers \
                     do not tell. Pass --decimal point or --decimal comma",
                    quote(text)
                );
                Err((*row, reason))
            }
        }
    }

    /// Gives each doubtful cell its value, or its column a fault. Returns a note for the user.
    pub fn settle(
        &self,
        cells: &mut [f64],
        columns: &mut [Column],
        spellings: &[Spelling],
    ) -> Option<String> {
        let (mut doubtful, mut inferred) = (Vec::new(), Vec::new());
        for (position, (column, spelling)) in columns.iter_mut().zip(spellings).enumerate() {
            let mark = self.mark(spelling).unwrap_or_else(|fault| {
                column.fault = Some(fault);
                Mark::Point
            });
            if spelling.doubts.iter().any(Option::is_some) {
                doubtful.push((position, mark));
            }
            let has_thousands = spelling.doubts[mark.other() as usize].is_some();
            let is_sure = self.given.is_some() || spelling.proofs[mark as usize].is_some();
            if has_thousands && !is_sure && column.fault.is_none() {
                inferred.push(column.name.clone());
            }
        }
        cells.par_chunks_mut(columns.len()).for_each(|row| {
            for &(position, mark) in &doubtful {
                if let Some(Tagged::Doubtful { digits, sign }) = Tagged::of(row[position]) {
                    // Both operands are exact, so the quotient is rounded as parsing would round.
                    row[position] = f64::from(digits) / if sign == mark { 1000.0 } else { 1.0 };
                }
            }
        });
        let mark = self.proven.first().filter(|_| !inferred.is_empty())?;
        Some(format!(
            "the {} in {} is read as a thousands separator, since other columns have a decimal {}",
            mark.other().name(),
            list(inferred),
            mark.name()
        ))
    }
}
