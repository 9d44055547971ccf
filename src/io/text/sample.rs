//! The first records of a file, and the delimiter that makes the best table of them.

use std::collections::HashMap;

use super::cell::Cell;
use super::records::{Fault, Field, Position, Records, filled_length};
use crate::io::options::Delimiter;

/// Enough records that those above a table are outnumbered by its rows.
const RECORDS: usize = 1000;
const FIELDS: usize = 400_000;

/// In order of trust: a tab is seldom part of a value, and a comma or a space often is.
const DELIMITERS: [Delimiter; 5] = [
    Delimiter::Byte(b'\t'),
    Delimiter::Byte(b';'),
    Delimiter::Byte(b'|'),
    Delimiter::Byte(b','),
    Delimiter::Spaces,
];

/// A record with at least one field that is not empty.
pub struct Record<'a> {
    pub fields: Vec<Field<'a>>,
    pub cells: Vec<Cell>,
    pub start: Position,
    pub end: Position,
}

pub struct Sample<'a> {
    pub delimiter: Delimiter,
    pub records: Vec<Record<'a>>,
    /// The usual number of fields in the later records.
    pub width: usize,
    /// What cut the sample short, and where.
    pub fault: Option<(Fault, Position)>,
}

impl<'a> Sample<'a> {
    /// Splits the start of `text`. Fields that equal one of `missing` count as missing values.
    pub fn new(text: &'a [u8], delimiter: Delimiter, missing: &[String]) -> Self {
        let mut reader = Records::new(text, delimiter);
        let (mut records, mut fields, mut scratch) = (Vec::new(), Vec::new(), Vec::new());
        let (mut fault, mut total) = (None, 0);
        while records.len() < RECORDS && total < FIELDS {
            let start = reader.next;
            match reader.read(&mut fields) {
                Ok(true) if filled_length(&fields) == 0 => continue,
                Ok(true) => total += fields.len(),
                outcome => {
                    fault = outcome.err().map(|fault| (fault, start));
                    break;
                }
            }
            let cell = |field: &Field| field.cell(missing, &mut scratch);
            records.push(Record {
                cells: fields.iter().map(cell).collect(),
                fields: fields.clone(),
                start,
                end: reader.next,
            });
        }
        let mut votes = HashMap::<usize, (usize, usize)>::new();
        for (index, record) in records.iter().enumerate() {
            let (late, all) = votes.entry(record.fields.len()).or_default();
            *late += usize::from(index >= records.len() / 2);
            *all += 1;
        }
        let usual = votes
            .into_iter()
            .max_by_key(|&(width, votes)| (votes, width));
        Self {
            delimiter,
            records,
            width: usual.map_or(0, |(width, _)| width),
            fault,
        }
    }

    /// Splits the start of `text` by the delimiter that gives even rows with numbers in them.
    pub fn detect(text: &'a [u8], missing: &[String]) -> Self {
        let too_wide = |sample: &Self| matches!(sample.fault, Some((Fault::TooWide, _)));
        let mut samples = Vec::from(DELIMITERS.map(|it| Self::new(text, it, missing)));
        samples.retain(|sample| sample.width > 1 || too_wide(sample));
        let scores: Vec<_> = samples.iter().map(Self::score).collect();
        let is_unbeaten = |score: &&Score| !scores.iter().any(|rival| rival.beats(score));
        let unbeaten = scores.iter().filter(is_unbeaten);
        let evenest = unbeaten.fold(0.0, |most, score| score.even.max(most));
        let mut scored = samples.into_iter().zip(&scores);
        // A few ragged lines must not hand the file to a delimiter that is trusted less.
        let best = scored.find(|(_, score)| is_unbeaten(score) && score.even >= 0.9 * evenest);

        let single = Self::new(text, Delimiter::NONE, missing);
        let Some((best, score)) = best else {
            return single;
        };
        // A header over 1,5 and 2,5 is one column if it has no comma itself.
        let has_comma = |first: &Record| first.fields[0].bytes.contains(&b',');
        let Score { numbers, words, .. } = single.score();
        let is_one_column = numbers > 9.0 * words && score.even < 1.0;
        if is_one_column && !single.records.first().is_some_and(has_comma) {
            return single;
        }
        best
    }

    /// The records of the usual width in the later half, which are surely rows of the table.
    pub fn rows(&self) -> impl Iterator<Item = &Record<'a>> {
        let later = &self.records[self.records.len() / 2..];
        later.iter().filter(|row| row.fields.len() == self.width)
    }

    fn score(&self) -> Score {
        let cells = || self.rows().flat_map(|row| &row.cells);
        let per_row = |cells: usize| cells as f64 / self.rows().count().max(1) as f64;
        let even = self
            .records
            .iter()
            .filter(|it| it.fields.len() == self.width);
        Score {
            even: even.count() as f64 / self.records.len().max(1) as f64,
            numbers: per_row(cells().filter(|cell| cell.is_number()).count()),
            words: per_row(cells().filter(|&&cell| cell == Cell::Word).count()),
            is_comma: self.delimiter == Delimiter::Byte(b','),
        }
    }
}

/// How much a sample looks like a table.
struct Score {
    /// The share of records that have the usual width.
    even: f64,
    /// The numbers in an average row.
    numbers: f64,
    words: f64,
    is_comma: bool,
}

impl Score {
    /// Whether this delimiter explains the text so much better that trust does not count.
    fn beats(&self, other: &Self) -> bool {
        let is_cleaner = self.words == 0.0 && other.words > 0.0;
        let finds_numbers = self.numbers > 0.0 && other.numbers == 0.0;
        // Splitting at decimal commas can find as many numbers as the right delimiter does.
        let finds_more =
            self.numbers > other.numbers || other.is_comma && self.numbers == other.numbers;
        self.even >= other.even && (is_cleaner || finds_numbers)
            || self.even > other.even && finds_more
    }
}
