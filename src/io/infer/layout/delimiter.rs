//! Guesses the delimiter of a text table.
//!
//! The start of the text is split by each candidate in turn. The best one gives rows of even width
//! with numbers in them, and of candidates that do about equally well, the most trusted wins.

use super::sample::{Record, Sample};
use crate::io::format::text::records::SplitError;
use crate::io::infer::cell::{Cell, MissingRules};
use crate::io::options::Delimiter;

/// The candidates in order of trust: a tab is seldom part of a value, and a comma or a space often
/// is.
const DELIMITERS: [Delimiter; 5] = [
    Delimiter::Byte(b'\t'),
    Delimiter::Byte(b';'),
    Delimiter::Byte(b'|'),
    Delimiter::Byte(b','),
    Delimiter::Spaces,
];

/// Splits the start of `text` by the best delimiter, or as a single column if none fits.
pub fn detect<'a>(text: &'a [u8], missing_rules: &MissingRules) -> Sample<'a> {
    let too_wide = |sample: &Sample| matches!(sample.fault, Some((SplitError::TooWide, _)));
    let mut samples = Vec::from(DELIMITERS.map(|it| Sample::new(text, it, missing_rules)));
    samples.retain(|sample| sample.width > 1 || too_wide(sample));
    let scores: Vec<_> = samples.iter().map(Score::of).collect();
    let is_unbeaten = |score: &&Score| !scores.iter().any(|rival| rival.beats(score));
    let unbeaten = scores.iter().filter(is_unbeaten);
    let evenest = unbeaten.fold(0.0, |most, score| score.even.max(most));
    let mut scored = samples.into_iter().zip(&scores);
    // A few ragged lines must not hand the file to a delimiter that is trusted less. So the first
    // candidate within a tenth of the evenest wins.
    let best = scored.find(|(_, score)| is_unbeaten(score) && score.even >= 0.9 * evenest);

    let single = Sample::new(text, Delimiter::NONE, missing_rules);
    let Some((best, score)) = best else {
        return single;
    };
    // Lines like 1,5 and 2,5 are one column with decimal commas if over nine in ten are numbers, the
    // split is uneven, and the header has no comma itself.
    let is_number = |record: &Record| record.cells[0].is_number();
    let first = single.records.iter().position(is_number).unwrap_or(0);
    let header = single.records.get(first.saturating_sub(1));
    let has_comma = header.is_some_and(|it| it.fields[0].bytes.contains(&b','));
    let Score { numbers, words, .. } = Score::of(&single);
    if numbers > 9.0 * words && score.even < 1.0 && !has_comma {
        return single;
    }
    best
}

/// How much a sample looks like a table.
struct Score {
    /// The fraction of records that have the usual width.
    even: f64,
    /// The number of numeric cells in an average row.
    numbers: f64,
    /// The number of other texts in an average row.
    words: f64,
    is_comma: bool,
}

impl Score {
    fn of(sample: &Sample) -> Self {
        let cells = || sample.rows().flat_map(|row| &row.cells);
        let per_row = |cells: usize| cells as f64 / sample.rows().count().max(1) as f64;
        let even = sample.body().filter(|it| it.fields.len() == sample.width);
        Self {
            even: even.count() as f64 / sample.body().count().max(1) as f64,
            numbers: per_row(cells().filter(|cell| cell.is_number()).count()),
            words: per_row(cells().filter(|&&cell| cell == Cell::Word).count()),
            is_comma: sample.delimiter == Delimiter::Byte(b','),
        }
    }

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
