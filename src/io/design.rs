//! Turns a table into the matrix and the labels of a fit.

use std::collections::HashMap;
use std::fmt;
use std::ops::Range;
use std::path::Path;

use ndarray::{Array2, ArrayView2, aview1, s};
use rayon::prelude::*;

use super::array::{Array, Dense, Value, typed};
use super::coding::{self, Kind, Selection};
use super::column::{Word, key};
use super::error::{Error, Result, bail, ensure};
use super::names::{count, fold, list, quote};
use super::options::{Header, ReadOptions};
use super::remark::Remark;
use super::schema::{Categories, Input, Schema};
use super::source::label;
use super::table::Table;
use super::{limits, read};

/// An input, and where its cells are in the table.
struct Coded {
    input: Input,
    position: usize,
    /// The level of each distinct cell of a category.
    indices: HashMap<u64, usize>,
}

/// The values to fit to, one for each row of the table. A missing one is NaN.
pub struct Labels {
    pub values: Vec<f64>,
    /// Their column, if they come from the table itself.
    position: Option<usize>,
    name: Option<String>,
}

impl Labels {
    /// The target column of `table`.
    pub fn within(table: &Table, selection: &Selection) -> Result<Self> {
        if selection.no_target {
            return Ok(Self {
                values: vec![0.0; table.rows()],
                position: None,
                name: None,
            });
        }
        let position = selection.target_position(table)?;
        Ok(Self {
            values: coding::target_values(table, position)?,
            position: Some(position),
            name: Some(table.columns[position].name.clone()),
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
                Selection,
                "it has {} and {}, and labels are one column with a row for each row of the data",
                count(labels.rows(), "row"),
                count(positions.len(), "column")
            );
        };
        ensure!(
            labels.rows() == rows,
            Selection,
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
            name: Some(if column.named { &column.name } else { "y" }.to_owned()),
        })
    }
}

/// The complete rows of a table, as numbers: what a fit is given.
pub struct Design {
    /// Holds the matrix in its first rows, in the columns `span`.
    pub(super) cells: Array,
    span: Range<usize>,
    pub(super) labels: Vec<f64>,
    ids: Vec<String>,
    rows_dropped: usize,
    pub(super) intercept: bool,
    pub(super) schema: Schema,
}

impl fmt::Debug for Design {
    /// Shows no value, since a table may be private.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = f.debug_struct("Design");
        shown.field("rows", &self.rows()).finish_non_exhaustive()
    }
}

impl Design {
    /// Reads a table as `apcc fit` does. `-` stands for standard input.
    ///
    /// `remark` hears of each decision as it is made, so also of those that lead to an error.
    pub fn read(
        files: &[impl AsRef<Path>],
        options: &ReadOptions,
        selection: &Selection,
        remark: impl Fn(Remark),
    ) -> Result<Self> {
        let [path] = files else {
            bail!(Selection, "give one file");
        };
        let path = path.as_ref();
        let id = selection.id.clone();
        let table = read::open(
            path,
            &ReadOptions {
                id,
                ..options.clone()
            },
            &remark,
        )?;
        let in_data = |error: Error| error.during(format!("can't fit {}", label(path)));
        let labels = match &selection.labels {
            None => Labels::within(&table, selection).map_err(in_data)?,
            Some(path) => {
                let options = ReadOptions {
                    delimiter: None,
                    header: Header::Auto,
                    skip: 0,
                    comma_expected: table.decimal_comma,
                    ..options.clone()
                };
                let labels =
                    Labels::from_table(&read::open(path, &options, &remark)?, table.rows());
                labels.map_err(|it| it.during(format!("can't take labels from {}", label(path))))?
            }
        };
        let note = |note: &str| remark(Remark::Note(note.to_owned()));
        let mut design = Self::new(table, labels, selection, note).map_err(in_data)?;
        design.schema.missing.clone_from(&options.missing);
        Ok(design)
    }

    /// The rows that have every value.
    pub fn rows(&self) -> usize {
        self.labels.len()
    }

    /// The rows that were left out for a missing value.
    pub fn rows_dropped(&self) -> usize {
        self.rows_dropped
    }

    /// The names of the features. A coded level is `column=level`.
    pub fn features(&self) -> Vec<String> {
        self.schema.features()
    }

    /// The names of the targets.
    pub fn targets(&self) -> &[String] {
        &self.schema.targets
    }

    /// A copy in memory: rows by features, and then a column for each target.
    pub fn to_array(&self) -> Result<Array2<f64>> {
        let features = self.span.len();
        let width = features + self.targets().len();
        limits::check_memory("the table", self.rows().saturating_mul(8 * width))?;
        let mut array = Array2::zeros((self.rows(), width));
        let mut x = array.slice_mut(s![.., ..features]);
        typed!(&self.cells, dense => x.zip_mut_with(&self.window(dense), widen));
        if width > features {
            array.column_mut(features).assign(&aview1(&self.labels));
        }
        Ok(array)
    }

    /// The inputs and their levels.
    #[doc(hidden)]
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// The id of each row as it is written, if the selection names a column of ids.
    #[doc(hidden)]
    pub fn ids(&self) -> &[String] {
        &self.ids
    }

    /// Drops incomplete rows and codes categories. `note` hears of each decision, even on failure.
    pub(super) fn new(
        mut table: Table,
        mut labels: Labels,
        selection: &Selection,
        note: impl Fn(&str),
    ) -> Result<Self> {
        let chosen = selection.inputs(&table, labels.position, &note)?;
        let positions = chosen.iter().map(|&(position, _)| position);
        let id = selection.id.as_ref().map(|id| table.index().column(id));
        let id = id.transpose()?;
        let used: Vec<_> = positions.chain(labels.position).chain(id).collect();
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
                Selection,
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

        let ids = id.map_or_else(Vec::new, |id| {
            let cells = table.cells.column(id);
            let text = |row: usize| table.columns[id].level(cells[row]).into_owned();
            kept_rows(&keep).map(text).collect()
        });
        let inputs = code(&table, &chosen, &keep, selection.intercept, &note)?;
        let span = if inputs.iter().any(|coded| coded.input.categories.is_some()) {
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
            ids,
            rows_dropped,
            intercept: selection.intercept,
            schema: Schema {
                targets: labels.name.into_iter().collect(),
                columns: columns.map(|column| column.name).collect(),
                target_positions: labels.position.into_iter().collect(),
                inputs: inputs.into_iter().map(|coded| coded.input).collect(),
                missing: Vec::new(),
                decimal_comma: table.decimal_comma,
            },
        })
    }

    /// The matrix within `dense`, which is the typed form of `self.cells`.
    pub(super) fn window<'a, T: Value>(&self, dense: &'a Dense<T>) -> ArrayView2<'a, T> {
        let window = s![..self.labels.len(), self.span.clone()];
        dense.matrix().slice_move(window)
    }
}

fn widen<T: Value>(to: &mut f64, from: &T) {
    *to = (*from).into();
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
) -> Result<Vec<Coded>> {
    // Without an intercept the first category keeps all its levels, as in R.
    let mut has_reference = intercept;
    let mut inputs = Vec::new();
    for &(position, kind) in chosen {
        let column = &table.columns[position];
        let (mut categories, mut indices) = (None, HashMap::new());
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
            });
            indices = cells.iter().map(|&(cell, _)| key(cell)).zip(0..).collect();
        }
        inputs.push(Coded {
            input: Input {
                name: column.name.clone(),
                categories,
            },
            position,
            indices,
        });
    }
    Ok(inputs)
}

fn kept_rows(keep: &[bool]) -> impl Iterator<Item = usize> {
    (0..keep.len()).filter(|&row| keep[row])
}

/// Moves numeric inputs together at the top of the table, in place. Returns their columns.
fn gather<T: Value>(dense: &mut Dense<T>, inputs: &[Coded], keep: &[bool]) -> Range<usize> {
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
fn expand<T: Value>(table: ArrayView2<T>, inputs: &[Coded], keep: &[bool]) -> Result<Dense<T>> {
    let widths: Vec<_> = inputs.iter().map(|it| it.input.features().len()).collect();
    let (width, limit) = (widths.iter().sum::<usize>(), limits::COLUMNS);
    ensure!(
        width > 0,
        Selection,
        "no column varies, so there is nothing to fit on"
    );
    ensure!(
        width <= limit,
        Limit,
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
                match &input.input.categories {
                    None => out[start] = cell,
                    Some(categories) => {
                        let level = input.indices[&key(cell.into())];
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
