//! Finds rows that add up other rows. They are known by their sums, and so in any language.
//!
//! A total that is fitted as a row outweighs all others. But three small numbers add up to a fourth
//! by chance, so a match is *significant* only if it has enough terms, and is larger than each or has
//! many digits. A row's *label* is what it holds beside its numbers. The less that sets it apart, the
//! more significant columns the row needs. A row with a word like Total needs none, if it has two or
//! more numbers and all of them match.
//!
//! Every cell is an `f64`. A missing value is a plain NaN, and a *word*, which is any text that is
//! not a number, is a NaN with the word's index in its payload (see `table::encoding`). So cells are
//! compared by their bits, which `key` gives.

use std::collections::HashSet;

use ndarray::{ArrayView1, Axis};

use crate::io::error::{Result, bail};
use crate::io::names::{count, quote};
use crate::io::options::ReadOptions;
use crate::io::table::Table;
use crate::io::table::column::{Column, Reading};
use crate::io::table::encoding::{is_missing, key};
use crate::setting::Setting;

/// Words that strengthen a match. None of them makes a total on its own.
const TOTAL_WORDS: &str = "total totals subtotal sum overall all summe gesamt insgesamt totale \
    totaal totalt summa suma soma razem celkem toplam итого всего 合计 总计 合計 小計 합계";
/// Words that mark a last row as the mean of the others, if its numbers agree.
const MEAN_WORDS: &str = "mean average avg mittelwert durchschnitt moyenne media média promedio";

/// The relative difference that is allowed between a total of unrounded values and the sum of the
/// rounded ones that the file shows.
const MAX_ROUNDING_ERROR: f64 = 0.005;
/// The error that adding in floats can cause, relative to the sum of the terms' magnitudes.
const MAX_SUMMATION_ERROR: f64 = 1e-9;
/// A cell is *dominant* if it is more than this many times the largest term. The ratio is above 2,
/// so that the next term of a series that doubles is not.
const MIN_TOTAL_OVER_TERM: f64 = 2.2;
/// The number of last rows that may be summaries. A table may end in a subtotal, a total and a
/// mean, with empty rows between them.
const MAX_SUMMARY_ROWS: usize = 8;

/// The sum of one column over some rows.
#[derive(Clone, Copy, Default)]
struct Sum {
    total: f64,
    /// The sum of the terms' magnitudes.
    magnitudes: f64,
    /// The largest magnitude of a term.
    largest: f64,
    /// The number of terms that are not zero.
    terms: usize,
    /// The number of terms, zeros included.
    rows: usize,
}

impl Sum {
    fn add(&mut self, cell: f64) {
        if !cell.is_nan() {
            self.total += cell;
            self.magnitudes += cell.abs();
            self.largest = self.largest.max(cell.abs());
            self.terms += usize::from(cell != 0.0);
            self.rows += 1;
        }
    }
}

/// How much the cells of a row that are not numbers set it apart, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Label {
    None,
    /// A missing value, which ordinary rows have too.
    MissingValue,
    /// A word that no earlier row has.
    NewWord,
    /// A word among numbers.
    WordAmongNumbers,
    /// A word like Total, or the label of an earlier total.
    TotalWord,
}

/// How a row's numbers compare with the sums of their columns.
#[derive(Default)]
struct Evidence {
    /// The number of numeric columns in which the row has a number.
    filled: usize,
    /// The number of those in which it equals the sum.
    matched: usize,
    /// The number of matches that chance would hardly bring about.
    significant: usize,
    /// The number of significant matches that are dominant, over at least five terms.
    dominant: usize,
}

impl Evidence {
    /// Weighs the evidence. `is_at_edge` means the first or last row, where totals usually stand.
    fn is_total(&self, label: Label, is_at_edge: bool) -> bool {
        let Self {
            filled,
            matched,
            significant,
            dominant,
        } = *self;
        // One column may hold a mean, a year or the row's number.
        let nearly_all = significant >= 2 && matched + 1 >= filled;
        match label {
            Label::TotalWord => {
                significant >= 1 && 2 * matched >= filled || filled > 1 && matched == filled
            }
            Label::WordAmongNumbers => significant >= 1 && 2 * matched >= filled,
            Label::NewWord if is_at_edge => {
                significant >= 2 && 2 * matched >= filled || dominant >= 1 && matched == filled
            }
            Label::MissingValue if is_at_edge => significant >= 2 && 2 * matched >= filled,
            Label::NewWord | Label::MissingValue => nearly_all,
            Label::None => is_at_edge && nearly_all,
        }
    }
}

/// The state of a search for totals, which goes through the rows from the top.
struct Search<'a> {
    table: &'a Table,
    /// The positions of the columns that are summed.
    numeric: Vec<usize>,
    /// The column and the cell of each label that a total has had.
    labels: HashSet<(usize, u64)>,
}

/// What the rows of a table turn out to be.
#[derive(Default)]
struct Totals {
    /// The rows that are totals, in order.
    rows: Vec<usize>,
    /// The last row, if it is as large as a total, but has only a total's label or only some of its
    /// sums. The user must say what it is.
    doubtful: Option<usize>,
    /// The last row, if it is called a total or a mean, but its numbers are neither that nor large
    /// enough to be `doubtful`. It stays a row, with a note.
    only_in_name: Option<usize>,
}

/// Whether `text` contains one of the space-separated `words`, in any case.
fn has_word(text: &str, words: &str) -> bool {
    let text = text.to_lowercase();
    let mut tokens = text.split(|letter: char| !letter.is_alphabetic());
    tokens.any(|token| words.split(' ').any(|word| word == token))
}

/// Whether a column is summed: it has more numbers than words, and they are not dates.
fn is_numeric(column: &Column) -> bool {
    column.numbers > column.texts && !matches!(column.reading, Reading::Dates(_))
}

/// Finds the totals in a table of one file.
fn find(table: &Table) -> Result<Totals> {
    let is_summed = |&position: &usize| is_numeric(&table.columns[position]);
    let mut search = Search {
        table,
        numeric: (0..table.columns.len()).filter(is_summed).collect(),
        labels: HashSet::new(),
    };
    let rows = table.rows();
    let step = table.batch_rows();
    let head = table.read(0..1)?;
    let first = head.row(0);
    let width = table.columns.len();
    // Each column has four sums: of the rows since the last total, of all rows that are not totals,
    // of those without the first row, and of all rows with the totals too.
    let [mut since_total, mut all, mut without_first, mut with_totals] =
        [(); 4].map(|()| vec![Sum::default(); width]);
    let mut totals = Totals::default();
    for start in (0..rows).step_by(step) {
        // To save a pass, the search ends after the first batch if that has no total, and the first
        // and last rows are like their neighbours. A total in between is then missed.
        if start == step
            && totals.rows.is_empty()
            && !search.stands_out(first, &without_first)
            && !search.ends_oddly()?
        {
            return Ok(totals);
        }
        let batch = table.read(start..rows.min(start + step))?;
        for (row, cells) in (start..).zip(batch.rows()) {
            let sums: [&[Sum]; 3] = [&since_total, &all, &with_totals];
            let is_total = search.is_total(
                row,
                cells,
                &sums[..if totals.rows.is_empty() { 1 } else { 3 }],
            );
            search
                .numeric
                .iter()
                .for_each(|&it| with_totals[it].add(cells[it]));
            if is_total {
                totals.rows.push(row);
                since_total.fill(Sum::default());
                continue;
            }
            if row + 1 == rows {
                search.judge_last(cells, &all, &mut totals);
            }
            for &position in &search.numeric {
                since_total[position].add(cells[position]);
                all[position].add(cells[position]);
                if row > 0 {
                    without_first[position].add(cells[position]);
                }
            }
        }
    }
    if search.is_total(0, first, &[&without_first]) {
        totals.rows.insert(0, 0);
    }
    Ok(totals)
}

impl Search<'_> {
    /// Whether a row might be a total, by its size or its label. The row's place is not known here,
    /// so 0 stands in for it. That is exact for the first row. In a later one, a word like Total then
    /// counts as such only if no other row has it, or the first row or an earlier total does.
    fn stands_out(&self, cells: ArrayView1<f64>, sums: &[Sum]) -> bool {
        self.dominates(cells, sums) || self.label(0, cells) >= Label::WordAmongNumbers
    }

    /// Whether one of the last rows stands out from those just above them.
    fn ends_oddly(&self) -> Result<bool> {
        let rows = self.table.rows();
        let tail = self.table.read(rows - self.table.batch_rows()..rows)?;
        let (above, last) = tail
            .view()
            .split_at(Axis(0), tail.nrows() - MAX_SUMMARY_ROWS);
        let mut sums = vec![Sum::default(); tail.ncols()];
        for cells in above.rows() {
            self.numeric.iter().for_each(|&it| sums[it].add(cells[it]));
        }
        Ok(last
            .rows()
            .into_iter()
            .any(|cells| self.stands_out(cells, &sums)))
    }

    /// Whether any number of a row is dominant over the terms of its column.
    fn dominates(&self, cells: ArrayView1<f64>, sums: &[Sum]) -> bool {
        let is_beyond = |&at: &usize| cells[at].abs() > MIN_TOTAL_OVER_TERM * sums[at].largest;
        self.numeric.iter().any(is_beyond)
    }

    /// Returns the strongest label that any cell of a row gives it. The index `row` tells whether a
    /// word first occurs here. Every word of row 0 does, so there a word is new only if no other row
    /// has it.
    fn label(&self, row: usize, cells: ArrayView1<f64>) -> Label {
        let label = |(position, (&cell, column)): (usize, (&f64, &Column))| match column.word(cell)
        {
            _ if !cell.is_nan() || column.is_empty() => Label::None,
            Some(_) if self.labels.contains(&(position, key(cell))) => Label::TotalWord,
            Some(word)
                if (word.row == row || word.count == 1) && has_word(&word.text, TOTAL_WORDS) =>
            {
                Label::TotalWord
            }
            Some(_) if is_numeric(column) => Label::WordAmongNumbers,
            Some(word) if word.row < row || row == 0 && word.count > 1 => Label::None,
            None if is_missing(cell) => Label::MissingValue,
            _ => Label::NewWord,
        };
        let cells = cells.iter().zip(&self.table.columns).enumerate();
        cells.map(label).max().unwrap_or(Label::None)
    }

    /// Compares the numbers of a row with the `sums` of their columns.
    fn weigh(&self, cells: ArrayView1<f64>, sums: &[Sum], label: Label) -> Evidence {
        let has_total_word = label == Label::TotalWord;
        let mut evidence = Evidence::default();
        for &position in self.numeric.iter().filter(|&&it| !cells[it].is_nan()) {
            let cell = cells[position];
            let sum = sums[position];
            let size = cell.abs();
            let error = (cell - sum.total).abs();
            let dominates = size > MIN_TOTAL_OVER_TERM * sum.largest;
            let may_round = has_total_word || dominates;
            let matches = error <= MAX_SUMMATION_ERROR * sum.magnitudes
                || may_round && error <= MAX_ROUNDING_ERROR * size;
            // Terms of both signs may have a small sum, which is then significant by its digits.
            // Chance matches are common among small whole numbers, halves and quarters, and rare
            // among numbers with four digits or a finer fraction.
            let has_many_digits = size >= 1000.0 || (size * 4.0).fract() != 0.0;
            let has_enough_terms = sum.terms >= if has_total_word { 2 } else { 3 };
            let is_significant =
                matches && has_enough_terms && (size > sum.largest || has_many_digits);
            evidence.filled += 1;
            evidence.matched += usize::from(matches && sum.rows > 0);
            evidence.significant += usize::from(is_significant);
            evidence.dominant += usize::from(is_significant && dominates && sum.terms >= 5);
        }
        evidence
    }

    /// Whether a row is the total of any of the candidate `sums`. If so, its label is remembered,
    /// since later subtotals may repeat it.
    fn is_total(&mut self, row: usize, cells: ArrayView1<f64>, sums: &[&[Sum]]) -> bool {
        let is_at_edge = row == 0 || row + 1 == self.table.rows();
        let label = self.label(row, cells);
        let is_sum = |sums| self.weigh(cells, sums, label).is_total(label, is_at_edge);
        let is_total = (is_at_edge || label > Label::None) && sums.iter().copied().any(is_sum);
        if is_total {
            for (position, (&cell, column)) in cells.iter().zip(&self.table.columns).enumerate() {
                if column.word(cell).is_some_and(|word| word.row == row) {
                    self.labels.insert((position, key(cell)));
                }
            }
        }
        is_total
    }

    /// Records in `totals` whether a last row that is not plainly a total is a mean, a doubtful
    /// total, or only called one.
    fn judge_last(&self, cells: ArrayView1<f64>, sums: &[Sum], totals: &mut Totals) {
        let row = self.table.rows() - 1;
        let columns = || cells.iter().zip(&self.table.columns);
        let is_called = |words| {
            let mut labels = columns().filter_map(|(&cell, column)| column.word(cell));
            labels.any(|word| word.count == 1 && has_word(&word.text, words))
        };
        let is_mean = |&position: &usize| {
            let cell = cells[position];
            let sum = sums[position];
            let error = (cell * sum.rows as f64 - sum.total).abs();
            cell.is_nan() || sum.rows > 2 && error <= MAX_ROUNDING_ERROR * sum.magnitudes
        };
        let label = self.label(row, cells);
        let evidence = self.weigh(cells, sums, label);
        let has_one_sum = label > Label::None && evidence.dominant > 0 && evidence.filled > 1;
        if is_called(MEAN_WORDS) && self.numeric.iter().all(is_mean) {
            totals.rows.push(row);
        } else if has_one_sum || is_called(TOTAL_WORDS) && self.dominates(cells, sums) {
            totals.doubtful = Some(row);
        } else if is_called(TOTAL_WORDS) || is_called(MEAN_WORDS) {
            totals.only_in_name = Some(row);
        }
    }
}

impl Totals {
    /// Takes the totals out of the table, or fails if the last row is doubtful. Those among the data
    /// keep their places, as empty rows.
    fn remove(&self, table: &mut Table) -> Result<()> {
        if let Some(row) = self.doubtful {
            bail!(
                Ambiguous,
                "{} may be a total, though not all its numbers are the sums of their columns. Pass \
                 {} to leave it out, or {} to keep every line",
                table.describe_row(row),
                Setting::Footer.with_word(table.footer_lines_from(row)),
                Setting::Footer.with_word(0)
            );
        }
        let Some(&first) = self.rows.first() else {
            return Ok(());
        };
        let mut label = None;
        for &row in &self.rows {
            for (column, cell) in table.read(row..row + 1)?.into_iter().enumerate() {
                let column = &mut table.columns[column];
                label = label.or(column.word(cell).map(|word| quote(&word.text)));
                // The column's counts of numbers and words must no longer include this cell.
                column.forget(cell);
            }
        }
        table.notes.push(format!(
            "left out {} with the total of other rows, the first at {}{} ({} keeps every line)",
            count(self.rows.len(), "line"),
            table.describe_row(first),
            label.map_or_else(String::new, |label| format!(", {label}")),
            Setting::Footer.with_word(0),
        ));
        table.parts[0].blanked.clone_from(&self.rows);
        table.empty_rows += self.rows.len();
        // A total at the end keeps no place, and nor do the empty rows that set it off.
        let is_at_end = self.rows.last() == Some(&(table.rows() - 1));
        while is_at_end && table.empty_rows > 0 && table.rows() > 1 {
            let last = table.read(table.rows() - 1..table.rows())?;
            if !last.iter().all(|&cell| is_missing(cell)) {
                break;
            }
            table.parts[0].rows -= 1;
            table.empty_rows -= 1;
            table.trailing_empty_rows += 1;
        }
        Ok(())
    }
}

/// Removes the totals from a table of one text file, with a note. If the user has said where the rows
/// end, nothing is removed, and nothing is an error. A last row that is a total, or is one only in
/// name, then gets a note, and a doubtful one gets none.
pub fn leave_out(table: &mut Table, options: &ReadOptions) -> Result<()> {
    let totals = find(table)?;
    // With a footer setting, the user has said where the rows end.
    let has_footer_setting = options.footer.is_some();
    let last = totals.rows.last().filter(|&&row| row + 1 == table.rows());
    if let Some(row) = totals
        .only_in_name
        .or(last.copied().filter(|_| has_footer_setting))
    {
        table.notes.push(format!(
            "{} looks like a total, and is kept as a row: pass {} if it is none",
            table.describe_row(row),
            Setting::Footer.with_word(table.footer_lines_from(row))
        ));
    }
    match has_footer_setting {
        true => Ok(()),
        false => totals.remove(table),
    }
}
