//! Applies a saved model to a table.
//!
//! All rows are predicted before any is shown, so that an error far down leaves no half of a
//! result. The predictions wait in a spool, as the table's cells do.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use ndarray::{Array2, ArrayView2};

use super::cell::is_missing_word;
use super::cells::{Cells, Filling, Spool};
use super::column::{is_missing, key};
use super::error::{Result, bail};
use super::matching::{self, Levels};
use super::model::{Model, Stored, Term};
use super::names::{list, quote};
use super::options::ReadOptions;
use super::remark::Remark;
use super::request::Request;
use super::sentinels::Ranges;
use super::source::label;
use super::table::Table;
use super::{limits, numeric, read};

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

/// Rows by targets, perhaps on disk.
pub struct Predictions(Cells);

impl Predictions {
    pub fn rows(&self) -> usize {
        self.0.shape()[0]
    }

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

    /// As `predict`, in memory that does not grow with the rows.
    #[doc(hidden)]
    pub fn predict_spooled(
        &self,
        path: &Path,
        options: &ReadOptions,
        unseen: Unseen,
        remark: &dyn Fn(Remark),
    ) -> Result<Predictions> {
        let (model, options) = (&self.0, matching::options(&self.0, options));
        let is_used = |name: &str| model.first.terms.iter().any(|term| term.column() == name);
        let request = Request {
            readings: &|columns| matching::readings(model, columns, &options),
            is_spare: &|name| model.table.columns.iter().any(|it| it == name) && !is_used(name),
            ..Request::open(&options)
        };
        let table = read::open(&[path], &request, remark)?;
        predict(model, &table, &options, unseen, remark)
            .map_err(|error| error.during(format!("can't predict from {}", label(path))))
    }
}

/// For each term, the categories that the fit did not see, and the first row of each.
type Strangers = BTreeMap<usize, BTreeMap<String, usize>>;

struct Predictor<'a> {
    model: &'a Stored,
    table: &'a Table,
    /// The table's column for each term, and the term's levels if it has any.
    terms: Vec<(usize, Option<Levels<'a>>)>,
    unseen: Unseen,
}

fn predict(
    model: &Stored,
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
    let mut values = Filling::new(&mut spool);
    let (mut strangers, mut ranges) = (Strangers::new(), Ranges::new(table.columns.len()));
    let of_batch = |start, cells: ArrayView2<f64>| {
        let mut strangers = Strangers::new();
        let values = predictor.batch(start, cells, &mut strangers)?;
        Ok((values, strangers, Ranges::of(cells)))
    };
    table.scan(of_batch, |(batch, new, range)| {
        for (term, new) in new {
            let known = strangers.entry(term).or_default();
            for (value, row) in new
                .into_iter()
                .take(limits::LEVELS.saturating_sub(known.len()))
            {
                known.entry(value).or_insert(row);
            }
        }
        ranges.extend(&range);
        values.extend(&batch)
    })?;
    let warn = |text| remark(Remark::Warning(text));
    for (term, values) in strangers {
        predictor.tell_of(term, values, &warn)?;
    }
    let numbers = predictor.terms.iter().filter(|term| term.1.is_none());
    ranges.warn(table, &Vec::from_iter(numbers.map(|term| term.0)), &warn)?;
    Ok(Predictions(
        values.finish(table.rows(), model.equations().count()),
    ))
}

impl Predictor<'_> {
    fn batch(
        &self,
        start: usize,
        cells: ArrayView2<f64>,
        strangers: &mut Strangers,
    ) -> Result<Vec<f64>> {
        let (rows, targets) = (cells.nrows(), self.model.equations().count());
        // Column by column, so that the sums are independent and each term is looked at once.
        let intercepts = self.model.equations().map(|it| vec![it.intercept; rows]);
        let mut sums: Vec<_> = intercepts.collect();
        let mut is_lacking = vec![false; rows];
        for (index, (position, levels)) in self.terms.iter().enumerate() {
            let cells = cells.column(*position);
            let (mut is_finite, mut found) = (true, Vec::new());
            for (is_lacking, cell) in is_lacking.iter_mut().zip(cells) {
                *is_lacking |= levels.is_none() && cell.is_nan();
                is_finite &= !cell.is_infinite();
            }
            if !is_finite && let Some(row) = cells.iter().position(|cell| cell.is_infinite()) {
                return Err(numeric::infinity(
                    self.table,
                    start + row,
                    *position,
                    &cells[row].to_string(),
                ));
            }
            if let Some(levels) = levels {
                let (column, mut known) = (&self.table.columns[*position], HashMap::new());
                for (row, &cell) in cells.iter().enumerate() {
                    let level = *known.entry(key(cell)).or_insert_with(|| {
                        let name = (!is_missing(cell)).then(|| column.level(cell))?;
                        levels.find(&name).or_else(|| {
                            // A word like NA is a value only where the model has it as a level.
                            let name = Some(name).filter(|name| !is_missing_word(name))?;
                            strangers
                                .entry(index)
                                .or_default()
                                .insert(name.into_owned(), start + row);
                            (self.unseen == Unseen::Reference).then_some(0)
                        })
                    });
                    is_lacking[row] |= level.is_none();
                    found.push(level.unwrap_or(0));
                }
            }
            for (sums, equation) in sums.iter_mut().zip(self.model.equations()) {
                match &equation.terms[index] {
                    Term::Number { coefficient, .. } | Term::Date { coefficient, .. } => {
                        sums.iter_mut()
                            .zip(cells)
                            .for_each(|(sum, cell)| *sum += coefficient * cell);
                    }
                    Term::Category { levels, .. } => {
                        sums.iter_mut()
                            .zip(&found)
                            .for_each(|(sum, &it)| *sum += levels[it].coefficient);
                    }
                }
            }
        }
        let mut values = Vec::with_capacity(rows * targets);
        for (row, &is_lacking) in is_lacking.iter().enumerate() {
            for sum in sums.iter().map(|sums| sums[row]) {
                if !is_lacking && !sum.is_finite() {
                    let line = self.table.line(start + row);
                    bail!(Value, "{line}: the prediction is too large for a float");
                }
                values.push(if is_lacking { f64::NAN } else { sum });
            }
        }
        Ok(values)
    }

    fn tell_of(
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
        let place = self.table.place(values[0].0, self.terms[term].0);
        let values = list(values.iter().map(|(_, value)| value));
        let cause = format!("{place}: the fit did not see the category {values}");
        warn(match self.unseen {
            Unseen::Error => bail!(
                Value,
                "{cause}. It knows {}",
                list(levels.iter().map(|it| &it.value))
            ),
            Unseen::Empty => {
                format!("{cause}. Such rows get an empty line (--unseen has other choices)")
            }
            Unseen::Reference => format!(
                "{cause}. Such rows are predicted as {}",
                quote(&levels[0].value)
            ),
        });
        Ok(())
    }
}
