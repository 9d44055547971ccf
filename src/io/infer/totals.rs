//! Rows that add up other rows, known by their sums and so in any language.
//!
//! A total that is fitted as a row outweighs all others. But three small numbers add up to a fourth
//! by chance, so a match counts only where it is *telling*, and the less a row is labelled as
//! different, the more telling columns it needs.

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
const MEAN_WORDS: &str = "mean average avg mittelwert durchschnitt moyenne media média promedio";

/// A total of unrounded values is this near to the sum of the rounded ones.
const ROUNDED: f64 = 0.005;
/// What adding in floats can cost, relative to the sum of the sizes.
const EXACT: f64 = 1e-9;
/// A total this many times its largest term is no term of a series that doubles.
const TOWERING: f64 = 2.2;
/// A table may end in a subtotal, a total and a mean, with empty rows between them.
const SUMMARY_ROWS: usize = 8;

/// The sum of one column over some rows.
#[derive(Clone, Copy, Default)]
struct Sum {
    total: f64,
    sizes: f64,
    largest: f64,
    /// The terms that are not zero.
    terms: usize,
    rows: usize,
}

impl Sum {
    fn add(&mut self, cell: f64) {
        if !cell.is_nan() {
            self.total += cell;
            self.sizes += cell.abs();
            self.largest = self.largest.max(cell.abs());
            self.terms += usize::from(cell != 0.0);
            self.rows += 1;
        }
    }
}

/// How much the rest of a row sets it apart.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Label {
    None,
    /// A missing value, which ordinary rows have too.
    Gap,
    /// A word that no earlier row has.
    Fresh,
    /// A word among numbers.
    Stray,
    /// A word like Total, or the label of an earlier total.
    Sure,
}

/// How a row's numbers compare with the sums of their columns.
#[derive(Default)]
struct Evidence {
    filled: usize,
    matched: usize,
    /// The matches that chance would hardly bring about.
    telling: usize,
    /// Those of them that are far above every term, of which there are at least five.
    towering: usize,
}

impl Evidence {
    fn is_total(&self, label: Label, is_at_edge: bool) -> bool {
        let Self {
            filled,
            matched,
            telling,
            towering,
        } = *self;
        // One column may hold a mean, a year or the row's number.
        let nearly_all = telling >= 2 && matched + 1 >= filled;
        match label {
            Label::Sure => telling >= 1 && 2 * matched >= filled || filled > 1 && matched == filled,
            Label::Stray => telling >= 1 && 2 * matched >= filled,
            Label::Fresh if is_at_edge => {
                telling >= 2 && 2 * matched >= filled || towering >= 1 && matched == filled
            }
            Label::Gap if is_at_edge => telling >= 2 && 2 * matched >= filled,
            Label::Fresh | Label::Gap => nearly_all,
            Label::None => is_at_edge && nearly_all,
        }
    }
}

struct Search<'a> {
    table: &'a Table,
    numeric: Vec<usize>,
    /// The column and the cell of each label that a total has had.
    labels: HashSet<(usize, u64)>,
}

/// What the rows of a table turn out to be.
#[derive(Default)]
struct Totals {
    /// The rows that are totals, in order.
    rows: Vec<usize>,
    /// The last row, if it has the size of a total, and only the label or one sum of one.
    doubtful: Option<usize>,
    /// A last row that is called a total, and is not the sum.
    misnamed: Option<usize>,
}

fn has_word(text: &str, words: &str) -> bool {
    let text = text.to_lowercase();
    let mut tokens = text.split(|letter: char| !letter.is_alphabetic());
    tokens.any(|token| words.split(' ').any(|word| word == token))
}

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
    // The rows since the last total, all rows, all but the first, and all with the totals too.
    let [mut group, mut all, mut below, mut gross] = [(); 4].map(|()| vec![Sum::default(); width]);
    let mut totals = Totals::default();
    for start in (0..rows).step_by(step) {
        // A clean table is not gone through again: its first batch has no total, and its first and
        // last rows are like their neighbours.
        if start == step
            && totals.rows.is_empty()
            && !search.stands_out(first, &below)
            && !search.ends_oddly()?
        {
            return Ok(totals);
        }
        let batch = table.read(start..rows.min(start + step))?;
        for (row, cells) in (start..).zip(batch.rows()) {
            let sums: [&[Sum]; 3] = [&group, &all, &gross];
            let is_total = search.is_total(
                row,
                cells,
                &sums[..if totals.rows.is_empty() { 1 } else { 3 }],
            );
            search
                .numeric
                .iter()
                .for_each(|&it| gross[it].add(cells[it]));
            if is_total {
                totals.rows.push(row);
                group.fill(Sum::default());
                continue;
            }
            if row + 1 == rows {
                search.judge_last(cells, &all, &mut totals);
            }
            for &position in &search.numeric {
                group[position].add(cells[position]);
                all[position].add(cells[position]);
                if row > 0 {
                    below[position].add(cells[position]);
                }
            }
        }
    }
    if search.is_total(0, first, &[&below]) {
        totals.rows.insert(0, 0);
    }
    Ok(totals)
}

impl Search<'_> {
    fn stands_out(&self, cells: ArrayView1<f64>, sums: &[Sum]) -> bool {
        self.towers(cells, sums) || self.label(0, cells) >= Label::Stray
    }

    /// Whether one of the last rows stands out from those just above them.
    fn ends_oddly(&self) -> Result<bool> {
        let rows = self.table.rows();
        let tail = self.table.read(rows - self.table.batch_rows()..rows)?;
        let (above, last) = tail.view().split_at(Axis(0), tail.nrows() - SUMMARY_ROWS);
        let mut sums = vec![Sum::default(); tail.ncols()];
        for cells in above.rows() {
            self.numeric.iter().for_each(|&it| sums[it].add(cells[it]));
        }
        Ok(last
            .rows()
            .into_iter()
            .any(|cells| self.stands_out(cells, &sums)))
    }

    fn towers(&self, cells: ArrayView1<f64>, sums: &[Sum]) -> bool {
        let is_beyond = |&at: &usize| cells[at].abs() > TOWERING * sums[at].largest;
        self.numeric.iter().any(is_beyond)
    }

    fn label(&self, row: usize, cells: ArrayView1<f64>) -> Label {
        let label = |(position, (&cell, column)): (usize, (&f64, &Column))| match column.word(cell)
        {
            _ if !cell.is_nan() || column.is_empty() => Label::None,
            Some(_) if self.labels.contains(&(position, key(cell))) => Label::Sure,
            Some(word)
                if (word.row == row || word.count == 1) && has_word(&word.text, TOTAL_WORDS) =>
            {
                Label::Sure
            }
            Some(_) if is_numeric(column) => Label::Stray,
            Some(word) if word.row < row || row == 0 && word.count > 1 => Label::None,
            None if is_missing(cell) => Label::Gap,
            _ => Label::Fresh,
        };
        let cells = cells.iter().zip(&self.table.columns).enumerate();
        cells.map(label).max().unwrap_or(Label::None)
    }

    fn weigh(&self, cells: ArrayView1<f64>, sums: &[Sum], label: Label) -> Evidence {
        let is_sure = label == Label::Sure;
        let mut evidence = Evidence::default();
        for &position in self.numeric.iter().filter(|&&it| !cells[it].is_nan()) {
            let cell = cells[position];
            let sum = sums[position];
            let size = cell.abs();
            let error = (cell - sum.total).abs();
            let towers = size > TOWERING * sum.largest;
            let may_round = is_sure || towers;
            let matches = error <= EXACT * sum.sizes || may_round && error <= ROUNDED * size;
            // Terms of both signs may have a small sum, which then tells by its digits.
            let has_digits = size >= 1000.0 || (size * 4.0).fract() != 0.0;
            let has_terms = sum.terms >= if is_sure { 2 } else { 3 };
            let tells = matches && has_terms && (size > sum.largest || has_digits);
            evidence.filled += 1;
            evidence.matched += usize::from(matches && sum.rows > 0);
            evidence.telling += usize::from(tells);
            evidence.towering += usize::from(tells && towers && sum.terms >= 5);
        }
        evidence
    }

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

    /// Looks at a last row that is not plainly a total.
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
            cell.is_nan() || sum.rows > 2 && error <= ROUNDED * sum.sizes
        };
        let label = self.label(row, cells);
        let evidence = self.weigh(cells, sums, label);
        let has_one_sum = label > Label::None && evidence.towering > 0 && evidence.filled > 1;
        if is_called(MEAN_WORDS) && self.numeric.iter().all(is_mean) {
            totals.rows.push(row);
        } else if has_one_sum || is_called(TOTAL_WORDS) && self.towers(cells, sums) {
            totals.doubtful = Some(row);
        } else if is_called(TOTAL_WORDS) || is_called(MEAN_WORDS) {
            totals.misnamed = Some(row);
        }
    }
}

impl Totals {
    /// Takes the totals out of the table. Those among the data keep their places, as empty rows.
    fn remove(&self, table: &mut Table) -> Result<()> {
        if let Some(row) = self.doubtful {
            bail!(
                Ambiguous,
                "{} may be a total, though not all its numbers are the sums of their columns. Pass \
                 {} to leave it out, or {} to keep every line",
                table.line(row),
                Setting::Footer.with_word(table.lines_from(row)),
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
                column.forget(cell);
            }
        }
        table.notes.push(format!(
            "left out {} with the total of other rows, the first at {}{} ({} keeps every line)",
            count(self.rows.len(), "line"),
            table.line(first),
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
            table.spare_rows += 1;
        }
        Ok(())
    }
}

pub fn leave_out(table: &mut Table, options: &ReadOptions) -> Result<()> {
    let totals = find(table)?;
    // With a footer setting, the user has said where the rows end.
    let is_told = options.footer.is_some();
    let last = totals.rows.last().filter(|&&row| row + 1 == table.rows());
    if let Some(row) = totals.misnamed.or(last.copied().filter(|_| is_told)) {
        table.notes.push(format!(
            "{} looks like a total, and is kept as a row: pass {} if it is none",
            table.line(row),
            Setting::Footer.with_word(table.lines_from(row))
        ));
    }
    match is_told {
        true => Ok(()),
        false => totals.remove(table),
    }
}
