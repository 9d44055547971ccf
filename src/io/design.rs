//! Turns a table into the matrix and the labels of a fit.

use std::collections::HashMap;
use std::ops::Range;

use anyhow::{Result, bail, ensure};
use ndarray::{ArrayView2, s};
use rayon::prelude::*;

use super::array::{Array, Dense, Value, typed};
use super::coding::{self, Kind, Selection};
use super::limits;
use super::names::{count, fold, list, quote};
use super::table::{Table, Word, key};

/// A column of the table, and how it enters the matrix.
pub struct Input {
    pub name: String,
    position: usize,
    pub categories: Option<Categories>,
}

pub struct Categories {
    pub levels: Vec<String>,
    /// Whether the first level is the reference, which has no column in the matrix.
    pub has_reference: bool,
    /// The level of each distinct cell.
    indices: HashMap<u64, usize>,
}

impl Input {
    /// The names of its columns in the matrix.
    pub fn features(&self) -> Vec<String> {
        let Some(categories) = &self.categories else {
            return vec![self.name.clone()];
        };
        let coded = &categories.levels[usize::from(categories.has_reference)..];
        let name = |level| format!("{}={level}", self.name);
        coded.iter().map(name).collect()
    }
}

/// The values to fit to, one for each row of the table. A missing one is NaN.
pub struct Labels {
    pub values: Vec<f64>,
    /// Their column, if they come from the table itself.
    position: Option<usize>,
    name: String,
}

impl Labels {
    /// The target column of `table`.
    pub fn within(table: &Table, selection: &Selection) -> Result<Self> {
        let position = selection.target(table)?;
        Ok(Self {
            values: coding::target_values(table, position)?,
            position: Some(position),
            name: table.columns[position].name.clone(),
        })
    }

    /// The only column of a table of labels, for data of this many `rows`.
    pub fn from_table(labels: &Table, rows: usize) -> Result<Self> {
        let mut positions = labels.positions();
        // pandas writes a series with its index, as a first column with no name.
        if labels.has_header() {
            positions.retain(|&position| position > 0 || labels.columns[0].named);
        }
        let [position] = positions[..] else {
            bail!(
                "it has {} and {}, and labels are one column with a row for each row of the data",
                count(labels.rows(), "row"),
                count(positions.len(), "column")
            );
        };
        ensure!(
            labels.rows() == rows,
            "it has {}, and the data has {}. Give one for each row, with NA for a missing one",
            count(labels.rows(), "label"),
            count(rows, "row")
        );
        let values = coding::target_values(labels, position)?;
        labels.complete_rows(&[position])?;
        let column = &labels.columns[position];
        Ok(Self {
            values,
            position: None,
            name: if column.named { &column.name } else { "y" }.to_owned(),
        })
    }
}

/// The table that a model was fitted on, without its values.
pub struct Schema {
    pub target: String,
    /// The names of all its columns.
    pub columns: Vec<String>,
    /// Which of them was the target, unless the labels came from another file.
    pub target_position: Option<usize>,
    pub inputs: Vec<Input>,
    pub decimal_comma: bool,
}

/// The complete rows of a table, as numbers.
pub struct Design {
    /// Holds the matrix in its first rows, in the columns `span`.
    pub cells: Array,
    span: Range<usize>,
    pub labels: Vec<f64>,
    pub rows_dropped: usize,
    pub schema: Schema,
}

impl Design {
    /// Drops incomplete rows and codes categories. `note` hears of each decision, even on failure.
    pub fn new(
        mut table: Table,
        mut labels: Labels,
        selection: &Selection,
        intercept: bool,
        note: impl Fn(&str),
    ) -> Result<Self> {
        let chosen = selection.inputs(&table, labels.position, &note)?;
        let positions = chosen.iter().map(|&(position, _)| position);
        let used: Vec<_> = positions.chain(labels.position).collect();
        let mut keep = table.complete_rows(&used)?;
        for (keep, label) in keep.iter_mut().zip(&labels.values) {
            *keep &= !label.is_nan();
        }
        let mut kept = keep.iter();
        labels.values.retain(|_| kept.next() == Some(&true));
        let rows_dropped = keep.len() - labels.values.len();
        if let Some(row) = keep.iter().position(|keep| !keep) {
            ensure!(
                !labels.values.is_empty(),
                "every row has a missing value, so none is left to fit on. Leave out the emptiest \
                 columns with --drop"
            );
            let (rows, first) = (count(rows_dropped, "row"), table.line(row));
            note(&format!(
                "dropped {rows} with a missing value, the first at {first}"
            ));
        }

        if keep.last() == Some(&true) && ends_in_total(&table) {
            let line = table.line(table.rows() - 1);
            note(&format!(
                "{line} looks like a total, and is fitted as a row: remove it if it is one"
            ));
        }

        let inputs = code(&table, &chosen, &keep, intercept, &note)?;
        let span = if inputs.iter().any(|input| input.categories.is_some()) {
            typed!(&mut table.cells, dense => *dense = expand(dense.matrix(), &inputs, &keep)?);
            0..table.cells.shape()[1]
        } else {
            typed!(&mut table.cells, dense => gather(dense, &inputs, &keep))
        };
        let last = table.positions().pop().unwrap_or(0);
        let columns = table.columns.into_iter().take(last + 1);
        Ok(Self {
            cells: table.cells,
            span,
            labels: labels.values,
            rows_dropped,
            schema: Schema {
                target: labels.name,
                columns: columns.map(|column| column.name).collect(),
                target_position: labels.position,
                inputs,
                decimal_comma: table.decimal_comma,
            },
        })
    }

    /// The matrix within `dense`, which is the typed form of `self.cells`.
    pub fn matrix<'a, T: Value>(&self, dense: &'a Dense<T>) -> ArrayView2<'a, T> {
        let window = s![..self.labels.len(), self.span.clone()];
        dense.matrix().slice_move(window)
    }
}

fn ends_in_total(table: &Table) -> bool {
    let is_total = |word: &Word| {
        let name = fold(word.text.trim_end_matches(':'));
        word.row + 1 == table.rows() && ["total", "totals", "grandtotal", "sum"].contains(&&*name)
    };
    let mut columns = table.columns.iter();
    columns.any(|column| column.words.last().is_some_and(is_total))
}

/// Finds the levels of each category among the rows to `keep`.
fn code(
    table: &Table,
    chosen: &[(usize, Kind)],
    keep: &[bool],
    intercept: bool,
    note: impl Fn(&str),
) -> Result<Vec<Input>> {
    // Without an intercept the first category keeps all its levels, as in R.
    let mut has_reference = intercept;
    let mut inputs = Vec::new();
    for &(position, kind) in chosen {
        let column = &table.columns[position];
        let mut categories = None;
        if kind == Kind::Category {
            let cells = table.levels(position, keep)?;
            let levels = cells
                .iter()
                .map(|&(cell, _)| column.level(cell).into_owned());
            let levels: Vec<_> = levels.collect();
            let (name, first) = (quote(&column.name), quote(&levels[0]));
            note(&match (has_reference, levels.len()) {
                (true, 1) => format!("column {name} is always {first}, so it adds no feature"),
                (true, _) => format!("coded {name} as {}, against {first}", list(&levels[1..])),
                (false, _) => format!("coded {name} as {}", list(&levels)),
            });
            categories = Some(Categories {
                levels,
                has_reference: std::mem::replace(&mut has_reference, true),
                indices: cells.iter().map(|&(cell, _)| key(cell)).zip(0..).collect(),
            });
        }
        inputs.push(Input {
            name: column.name.clone(),
            position,
            categories,
        });
    }
    Ok(inputs)
}

fn kept_rows(keep: &[bool]) -> impl Iterator<Item = usize> {
    (0..keep.len()).filter(|&row| keep[row])
}

/// Moves numeric inputs together at the top of the table, in place. Returns their columns.
fn gather<T: Value>(dense: &mut Dense<T>, inputs: &[Input], keep: &[bool]) -> Range<usize> {
    let span = inputs[0].position..inputs[0].position + inputs.len();
    if inputs.iter().map(|it| it.position).eq(span.clone()) && !keep.contains(&false) {
        return span;
    }
    let mut matrix = dense.matrix_mut();
    let mut values = Vec::new();
    for (to, from) in kept_rows(keep).enumerate() {
        values.extend(inputs.iter().map(|input| matrix[[from, input.position]]));
        for (cell, value) in matrix.row_mut(to).into_iter().zip(values.drain(..)) {
            *cell = value;
        }
    }
    0..inputs.len()
}

/// Builds the matrix with a column of zeros and ones for each coded level.
fn expand<T: Value>(table: ArrayView2<T>, inputs: &[Input], keep: &[bool]) -> Result<Dense<T>> {
    let widths: Vec<_> = inputs.iter().map(|input| input.features().len()).collect();
    let (width, limit) = (widths.iter().sum::<usize>(), limits::COLUMNS);
    ensure!(width > 0, "no column varies, so there is nothing to fit on");
    ensure!(
        width <= limit,
        "its categories make {width} columns, and the limit is {limit}"
    );
    let rows: Vec<_> = kept_rows(keep).collect();
    let length = rows.len().saturating_mul(width);
    limits::check_memory(
        "coding its categories",
        length.saturating_mul(size_of::<T>()),
    )?;
    let mut values = vec![T::zeroed(); length];
    values
        .par_chunks_mut(width)
        .zip(rows)
        .for_each(|(out, row)| {
            let mut start = 0;
            for (input, width) in inputs.iter().zip(&widths) {
                let cell = table[[row, input.position]];
                match &input.categories {
                    None => out[start] = cell,
                    Some(categories) => {
                        let level = categories.indices[&key(cell.into())];
                        if let Some(coded) = level.checked_sub(categories.has_reference.into()) {
                            out[start + coded] = T::nearest(1.0);
                        }
                    }
                }
                start += width;
            }
        });
    Ok(Dense::from_rows(values, width))
}
