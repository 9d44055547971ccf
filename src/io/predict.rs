//! Applies a saved model to a table.

use std::collections::HashMap;
use std::path::Path;

use ndarray::{Array1, Array2, ArrayView2, Axis};
use rayon::prelude::*;

use super::array::{Value, typed};
use super::column::key;
use super::error::{Result, bail};
use super::model::{Level, Model, Stored, Term};
use super::names::{Index, count, list, quote};
use super::options::ReadOptions;
use super::read;
use super::remark::Remark;
use super::source::label;
use super::table::Table;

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
        let (path, mut options) = (file.as_ref(), options.clone());
        options.missing.extend_from_slice(&self.0.table.missing);
        options.comma_expected = self.0.table.decimal_comma;
        let table = read::open(path, &options, &remark)?;
        let warn = |text: &str| remark(Remark::Warning(text.to_owned()));
        let sums = predict(&self.0, &table, unseen, warn)
            .map_err(|error| error.during(format!("can't predict from {}", label(path))))?;
        let sums = sums.into_iter().map(|sum| sum.unwrap_or(f64::NAN));
        Ok(Array1::from_iter(sums).insert_axis(Axis(1)))
    }
}

/// What a cell adds to its row's prediction.
enum Effect {
    Slope(f64),
    /// By the cell's key. A cell that is not listed leaves its row without a prediction.
    Levels(HashMap<u64, f64>),
}

/// One prediction for each row, or `None` where a value is missing. `warn` hears of unseen levels.
pub fn predict(
    model: &Stored,
    table: &Table,
    unseen: Unseen,
    warn: impl Fn(&str),
) -> Result<Vec<Option<f64>>> {
    let positions = locate(model, table)?;
    let mut effects = Vec::new();
    for (term, &position) in model.terms.iter().zip(&positions) {
        let effect = match term {
            Term::Number { coefficient, .. } => {
                table.check_numeric(position, "")?;
                Effect::Slope(*coefficient)
            }
            Term::Category { levels, .. } => match_levels(table, position, levels, unseen, &warn)?,
        };
        effects.push((position, effect));
    }
    let complete = table.complete_rows(&positions)?;
    let intercept = model.intercept;
    let sums =
        typed!(&table.cells, dense => add_up(dense.matrix(), intercept, &effects, &complete));
    if let Some(row) = sums
        .iter()
        .position(|sum| sum.is_some_and(|sum| !sum.is_finite()))
    {
        bail!(
            Value,
            "{}: the prediction is too large for a float",
            table.line(row)
        );
    }
    Ok(sums)
}

fn add_up<T: Value>(
    cells: ArrayView2<T>,
    intercept: f64,
    effects: &[(usize, Effect)],
    complete: &[bool],
) -> Vec<Option<f64>> {
    let rows = complete.par_iter().enumerate().map(|(row, complete)| {
        let start = complete.then_some(intercept)?;
        effects.iter().try_fold(start, |sum, (position, effect)| {
            let cell: f64 = cells[[row, *position]].into();
            match effect {
                Effect::Slope(slope) => Some(sum + slope * cell),
                Effect::Levels(levels) => Some(sum + levels.get(&key(cell))?),
            }
        })
    });
    rows.collect()
}

/// The table's column for each term: by name, or by position if the table has no header.
fn locate(model: &Stored, table: &Table) -> Result<Vec<usize>> {
    let terms = || model.terms.iter().map(Term::column);
    let find = |index: Index| terms().map(|name| index.column(name)).collect();
    if table.has_header() {
        return find(table.index());
    }
    let all: Vec<_> = model.table.columns.iter().map(String::as_str).collect();
    let mut unlabelled = all.clone();
    if let Some(target) = model.table.target_position.filter(|&at| at < all.len()) {
        unlabelled.remove(target);
    }
    let layouts = [all, unlabelled, terms().collect()];
    // A blank last column is a spare separator, or else a column with every value missing.
    let filled = table.positions().pop().map_or(0, |last| last + 1);
    for width in filled..=table.columns.len() {
        if let Some(names) = layouts.iter().find(|names| names.len() == width) {
            return find(Index::new(names.iter().copied()));
        }
    }
    bail!(
        Selection,
        "it has {} and no header, and the model needs {}: {}. Add a header, or give these \
         columns in this order",
        count(filled, "column"),
        model.terms.len(),
        list(terms())
    )
}

fn match_levels(
    table: &Table,
    position: usize,
    levels: &[Level],
    unseen: Unseen,
    warn: impl Fn(&str),
) -> Result<Effect> {
    table.check_numbers(position)?;
    let column = &table.columns[position];
    let known = || levels.iter().map(|level| level.value.as_str());
    let index = Index::new(known());
    let (mut effects, mut strangers) = (HashMap::new(), Vec::new());
    for (cell, row) in table.levels(position, &vec![true; table.rows()])? {
        let level = match index.matches(&column.level(cell))[..] {
            [level] => Some(level),
            _ => {
                strangers.push((row, column.level(cell)));
                (unseen == Unseen::Reference).then_some(0)
            }
        };
        effects.extend(level.map(|level| (key(cell), levels[level].coefficient)));
    }
    strangers.sort();
    if let Some((row, _)) = strangers.first() {
        let place = table.place(*row, position);
        let values = list(strangers.iter().map(|(_, value)| value));
        let cause = format!("{place}: the fit did not see the category {values}");
        match unseen {
            Unseen::Error => bail!(Value, "{cause}. It knows {}", list(known())),
            Unseen::Empty => warn(&format!(
                "{cause}. Such rows get an empty line (--unseen has other choices)"
            )),
            Unseen::Reference => warn(&format!(
                "{cause}. Such rows are predicted as {}",
                quote(&levels[0].value)
            )),
        }
    }
    Ok(Effect::Levels(effects))
}
