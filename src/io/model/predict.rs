//! Applies a saved model to a table.
//!
//! All rows are predicted before any is shown, so that an error far down leaves no partial result.
//! Predictions that outgrow memory wait in a temporary file, as the table's cells do.
//!
//! A *term* is what one column adds to a prediction, and a *level* is one value of a category. Every
//! cell is an `f64`. A missing value is a plain NaN, and a *word*, which is any text that is not a
//! number, is a NaN with the word's index in its payload (see `table::encoding`). So cells are
//! compared by their bits, which `key` gives.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use ndarray::{Array2, ArrayView1, ArrayView2};

use super::file::{Model, ModelFile, Term};
use super::matching;
use super::matching::Levels;
use crate::io::error::{Result, bail, ensure};
use crate::io::format::request::Request;
use crate::io::infer::cell::is_missing_word;
use crate::io::infer::{numeric, sentinels};
use crate::io::names::{list, quote};
use crate::io::options::ReadOptions;
use crate::io::remark::Remark;
use crate::io::source::label;
use crate::io::table::Table;
use crate::io::table::encoding::{is_missing, key};
use crate::io::table::ranges::ColumnRanges;
use crate::io::table::storage::{CellStore, RowWriter, Spool};
use crate::io::{format, limits};
use crate::setting::Setting;

/// The number of rows that are summed side by side, so that no addition waits for the one before
/// it.
const BAND_ROWS: usize = 8;

/// What to do with a category that the fit did not see.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Unseen {
    /// Give no prediction, as for a missing value.
    #[default]
    Empty,
    /// Predict as for the column's first level.
    Reference,
    /// Fail.
    Error,
}

/// A prediction for each row and target, which may be on disk.
pub struct Predictions(CellStore);

impl Predictions {
    pub fn rows(&self) -> usize {
        self.0.shape()[0]
    }

    /// Returns the predictions of these rows, with a column for each target.
    pub fn read(&self, rows: std::ops::Range<usize>) -> Result<Array2<f64>> {
        let shape = (rows.len(), self.0.shape()[1]);
        limits::check_memory("the predictions", shape.0.saturating_mul(8 * shape.1))?;
        let mut values = Array2::zeros(shape);
        self.0.read(rows, values.view_mut())?;
        Ok(values)
    }
}

impl Model {
    /// Predicts each row of a table, which is read as the fitted one was, and then by `options`.
    ///
    /// The result has a column for each target. A row with a missing value gets NaN.
    pub fn predict(
        &self,
        file: impl AsRef<Path>,
        options: &ReadOptions,
        unseen: Unseen,
        remark: impl Fn(Remark),
    ) -> Result<Array2<f64>> {
        let predictions = self.predict_spooled(file.as_ref(), options, unseen, &remark)?;
        predictions.read(0..predictions.rows())
    }

    /// Predicts as `predict` does, in memory that does not grow with the rows.
    pub(crate) fn predict_spooled(
        &self,
        path: &Path,
        options: &ReadOptions,
        unseen: Unseen,
        remark: &dyn Fn(Remark),
    ) -> Result<Predictions> {
        let model = &self.0;
        let options = matching::options(&self.0, options);
        let is_used = |name: &str| model.first.terms.iter().any(|term| term.column() == name);
        let request = Request {
            readings: &|columns| matching::readings(model, columns, &options),
            is_unused: &|name| model.table.columns.iter().any(|it| it == name) && !is_used(name),
            ..Request::new(&options)
        };
        let table = format::read_files(&[path], &request, remark)?;
        predict(model, &table, &options, unseen, remark)
            .map_err(|error| error.during(format!("can't predict from {}", label(path))))
    }
}

/// For each term, the categories that the fit did not see, and the first row of each.
type UnseenLevels = BTreeMap<usize, BTreeMap<String, usize>>;

/// A model whose terms have been matched to the columns of a table.
struct Predictor<'a> {
    model: &'a ModelFile,
    table: &'a Table,
    /// The table's column for each term, and the term's levels if it has any.
    terms: Vec<(usize, Option<Levels<'a>>)>,
    unseen: Unseen,
}

/// Predicts all rows of a table that has been read, and warns of unseen levels and of numbers like
/// -9999.
fn predict(
    model: &ModelFile,
    table: &Table,
    options: &ReadOptions,
    unseen: Unseen,
    remark: &dyn Fn(Remark),
) -> Result<Predictions> {
    let positions = matching::locate(model, &table.columns)?;
    matching::check(model, table, &positions, remark)?;
    let terms = positions
        .into_iter()
        .zip(model.first.terms.iter().map(Levels::of));
    let predictor = Predictor {
        model,
        table,
        terms: terms.collect(),
        unseen,
    };
    let mut spool = Spool::new(options.sizes.memory / 2);
    let mut values = RowWriter::new(&mut spool);
    let mut unseen_levels = UnseenLevels::new();
    let mut ranges = ColumnRanges::new(table.columns.len());
    let of_batch = |start, cells: ArrayView2<f64>| {
        let mut unseen_levels = UnseenLevels::new();
        let values = predictor.batch(start, cells, &mut unseen_levels)?;
        Ok((values, unseen_levels, ColumnRanges::of(cells)))
    };
    table.scan(of_batch, |(batch, new, range)| {
        for (term, new) in new {
            let known = unseen_levels.entry(term).or_default();
            for (value, row) in new
                .into_iter()
                .take(limits::MAX_LEVELS.saturating_sub(known.len()))
            {
                known.entry(value).or_insert(row);
            }
        }
        ranges.extend(&range);
        values.extend(&batch)
    })?;
    let warn = |text| remark(Remark::Warning(text));
    for (term, values) in unseen_levels {
        predictor.report_unseen(term, values, &warn)?;
    }
    let numbers = predictor.terms.iter().filter(|term| term.1.is_none());
    sentinels::warn(
        &ranges,
        table,
        &Vec::from_iter(numbers.map(|term| term.0)),
        &warn,
    )?;
    Ok(Predictions(
        values.finish(table.rows(), model.equations().count()),
    ))
}

impl Predictor<'_> {
    /// Returns the predictions, row by row, for a batch whose first row is `start`.
    fn batch(
        &self,
        start: usize,
        cells: ArrayView2<f64>,
        unseen_levels: &mut UnseenLevels,
    ) -> Result<Vec<f64>> {
        let width = cells.ncols();
        let targets = self.model.equations().count();
        let levels =
            (0..self.terms.len()).map(|term| self.levels(term, start, cells, unseen_levels));
        let levels: Vec<_> = levels.collect();
        let all = cells.as_slice().expect("a batch is stored by rows");
        let mut values = vec![0.0; cells.nrows() * targets];
        for (first, band) in (0..).step_by(BAND_ROWS).zip(all.chunks(BAND_ROWS * width)) {
            let rows = band.len() / width;
            for (target, equation) in self.model.equations().enumerate() {
                let mut sums = [equation.intercept; BAND_ROWS];
                for ((term, &(position, _)), found) in
                    equation.terms.iter().zip(&self.terms).zip(&levels)
                {
                    match term {
                        Term::Number { coefficient, .. } | Term::Date { coefficient, .. } => {
                            for (row, sum) in sums[..rows].iter_mut().enumerate() {
                                *sum += coefficient * band[row * width + position];
                            }
                        }
                        Term::Category { levels, .. } => {
                            for (sum, level) in sums.iter_mut().zip(&found[first..]) {
                                *sum += level.map_or(f64::NAN, |it| levels[it].coefficient);
                            }
                        }
                    }
                }
                for (row, &sum) in (first..).zip(&sums[..rows]) {
                    if !sum.is_finite() {
                        self.check_nonfinite_row(start + row, cells.row(row), |term| {
                            levels[term][row]
                        })?;
                    }
                    values[row * targets + target] = if sum.is_finite() { sum } else { f64::NAN };
                }
            }
        }
        Ok(values)
    }

    /// Checks a row that has no finite prediction. A missing value or an unseen level is allowed as
    /// the cause, and an infinite cell or an overflow is an error.
    fn check_nonfinite_row(
        &self,
        row: usize,
        cells: ArrayView1<f64>,
        level: impl Fn(usize) -> Option<usize>,
    ) -> Result<()> {
        let mut is_lacking = false;
        for (term, (position, levels)) in self.terms.iter().enumerate() {
            let cell = cells[*position];
            if cell.is_infinite() {
                return Err(numeric::infinity(
                    self.table,
                    row,
                    *position,
                    &cell.to_string(),
                ));
            }
            is_lacking |= if levels.is_some() {
                level(term).is_none()
            } else {
                cell.is_nan()
            };
        }
        ensure!(
            is_lacking,
            Value,
            "{}: the prediction is too large for a float",
            self.table.describe_row(row)
        );
        Ok(())
    }

    /// Returns the level that each row is predicted as, or nothing if the term is not a category.
    fn levels(
        &self,
        term: usize,
        start: usize,
        cells: ArrayView2<f64>,
        unseen_levels: &mut UnseenLevels,
    ) -> Vec<Option<usize>> {
        let (position, Some(levels)) = &self.terms[term] else {
            return Vec::new();
        };
        let mut find = |row: usize, cell: f64| {
            let name = (!is_missing(cell)).then(|| self.table.columns[*position].level(cell))?;
            levels.find(&name).or_else(|| {
                // A word like NA is a value only where the model has it as a level.
                let name = Some(name).filter(|name| !is_missing_word(name))?;
                unseen_levels
                    .entry(term)
                    .or_default()
                    .insert(name.into_owned(), row);
                (self.unseen == Unseen::Reference).then_some(0)
            })
        };
        let mut known = HashMap::new();
        let level = |(row, &cell): (usize, &f64)| {
            *known.entry(key(cell)).or_insert_with(|| find(row, cell))
        };
        (start..).zip(cells.column(*position)).map(level).collect()
    }

    /// Warns of a term's unseen levels, or fails if the user asked for that.
    fn report_unseen(
        &self,
        term: usize,
        values: BTreeMap<String, usize>,
        warn: &dyn Fn(String),
    ) -> Result<()> {
        let levels = self.model.first.terms[term].levels();
        let mut values: Vec<_> = values
            .into_iter()
            .map(|(value, row)| (row, value))
            .collect();
        values.sort();
        let place = self.table.describe_cell(values[0].0, self.terms[term].0);
        let values = list(values.iter().map(|(_, value)| value));
        let cause = format!("{place}: the fit did not see the category {values}");
        warn(match self.unseen {
            Unseen::Error => bail!(
                Value,
                "{cause}. It knows {}",
                list(levels.iter().map(|it| &it.value))
            ),
            Unseen::Empty => {
                format!(
                    "{cause}. Such rows get an empty line ({} has other choices)",
                    Setting::Unseen
                )
            }
            Unseen::Reference => format!(
                "{cause}. Such rows are predicted as {}",
                quote(&levels[0].value)
            ),
        });
        Ok(())
    }
}
