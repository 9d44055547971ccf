//! A table that is ready to be fitted: read, judged, counted, and coded on demand.

mod census;
mod choice;
pub mod coder;
mod fit;
mod labels;
pub mod schema;
pub mod selection;

use std::fmt;
use std::path::Path;

use ndarray::{Array2, ArrayView2, s};

use self::census::Census;
use self::choice::Choice;
use self::coder::Coder;
use self::schema::Schema;
use self::selection::Selection;
use crate::io::error::Result;
use crate::io::format::request::Request;
use crate::io::infer::sentinels;
use crate::io::options::{ReadOptions, Sizes};
use crate::io::remark::Remark;
use crate::io::source::label;
use crate::io::table::Table;
use crate::io::table::column::Column;
use crate::io::{format, limits};

/// The complete rows of a table, as numbers: what a fit is given.
///
/// A large table is not held in memory. A `.npy` file must then stay as it is while this lives.
pub struct Design {
    table: Table,
    choice: Choice,
    coder: Coder,
    schema: Schema,
    intercept: bool,
    sizes: Sizes,
    rows: usize,
    rows_dropped: usize,
    ids: Vec<String>,
}

impl fmt::Debug for Design {
    /// Shows no value, since a table may be private.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = f.debug_struct("Design");
        shown.field("rows", &self.rows).finish_non_exhaustive()
    }
}

impl Design {
    /// Reads files with the same columns as one table, as `apcc fit` does. `-` is standard input.
    ///
    /// `remark` hears of each decision as it is made, so also of those that lead to an error.
    pub fn read(
        files: &[impl AsRef<Path>],
        options: &ReadOptions,
        selection: &Selection,
        remark: impl Fn(Remark),
    ) -> Result<Self> {
        let paths: Vec<_> = files.iter().map(AsRef::as_ref).collect();
        let request = Request {
            readings: &|columns: &[Column]| selection.readings(columns, options),
            is_spare: &|name| selection.is_spare(name),
            ..Request::open(options)
        };
        let mut table = format::read_files(&paths, &request, &remark)?;
        if let Some(path) = &selection.labels {
            labels::add(&mut table, path, options, &remark)?;
        }
        Self::new(table, options, selection, &remark).map_err(|error| match paths[..] {
            [path] => error.during(format!("can't fit {}", label(path))),
            _ => error.during(format!("can't fit the {} files", paths.len())),
        })
    }

    fn new(
        table: Table,
        options: &ReadOptions,
        selection: &Selection,
        remark: &dyn Fn(Remark),
    ) -> Result<Self> {
        let note = |it| remark(Remark::Note(it));
        let warn = |it| remark(Remark::Warning(it));
        let choice = Choice::new(&table, selection, options, &note)?;
        let census = Census::take(&table, &choice)?;
        census.note(&table, &choice).into_iter().for_each(note);
        sentinels::warn(
            &census.ranges,
            &table,
            &Vec::from_iter(choice.numbers()),
            &warn,
        )?;
        let (coder, inputs) = Coder::new(&table, &choice, &census, selection.intercept, &note)?;

        let mut ids = Vec::new();
        if let Some(position) = choice.id {
            let of_batch = |_, cells: ArrayView2<f64>| {
                let fitted = cells.rows().into_iter().filter(|&it| coder.is_fitted(it));
                let ids = fitted.map(|it| table.columns[position].level(it[position]).into_owned());
                Ok(ids.collect::<Vec<_>>())
            };
            table.scan(of_batch, |batch| {
                ids.extend(batch);
                Ok(())
            })?;
        }
        let name = |position: usize| table.columns[position].name.clone();
        let width = table.positions().pop().map_or(0, |last| last + 1);
        let schema = Schema {
            targets: choice.targets.iter().copied().map(name).collect(),
            columns: (0..width).map(name).collect(),
            target_positions: choice
                .targets
                .iter()
                .copied()
                .filter(|&it| it < width)
                .collect(),
            inputs,
            decimal_comma: table.decimal_comma,
            missing: options.missing.clone(),
            keep: options.keep.clone(),
        };
        Ok(Self {
            rows: census.rows,
            rows_dropped: census.dropped(&table),
            table,
            choice,
            coder,
            schema,
            intercept: selection.intercept,
            sizes: options.sizes,
            ids,
        })
    }

    /// The rows that have every value, and no weight of 0.
    pub fn rows(&self) -> usize {
        self.rows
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
        let width = self.coder.features + self.targets().len();
        self.collect(0..width)
    }

    /// Some columns of all coded rows.
    fn collect(&self, columns: std::ops::Range<usize>) -> Result<Array2<f64>> {
        limits::check_memory("the table", self.rows.saturating_mul(8 * columns.len()))?;
        let mut all = Array2::zeros((self.rows, columns.len()));
        let mut row = 0;
        // Small batches, since each is only copied.
        self.for_each_batch(self.sizes.batch / 16, |coded| {
            let mut place = all.slice_mut(s![row..row + coded.nrows(), ..]);
            place.assign(&coded.slice(s![.., columns.clone()]));
            row += coded.nrows();
            Ok(())
        })?;
        Ok(all)
    }

    /// Hands over the coded rows in batches of even size, each of at most so many `bytes`.
    pub(crate) fn for_each_batch(
        &self,
        bytes: usize,
        mut take: impl FnMut(ArrayView2<f64>) -> Result<()>,
    ) -> Result<()> {
        let rows = self.table.rows();
        let mut buffer = Vec::new();
        let batches = rows.div_ceil((bytes / (8 * self.coder.width)).max(1));
        let step = rows.div_ceil(batches);
        for start in (0..rows).step_by(step) {
            take(
                self.coder
                    .code(&self.table, start..rows.min(start + step), &mut buffer)?,
            )?;
        }
        Ok(())
    }

    /// The significant bits of the type that the files have their numbers in.
    pub(crate) fn input_bits(&self) -> u32 {
        match self.table.parts.iter().all(|part| part.cells.is_single()) {
            true => f32::MANTISSA_DIGITS,
            false => f64::MANTISSA_DIGITS,
        }
    }

    /// The inputs and their levels.
    pub(crate) fn schema(&self) -> &Schema {
        &self.schema
    }

    /// The id of each row as it is written, if the selection names a column of ids.
    pub(crate) fn ids(&self) -> &[String] {
        &self.ids
    }

    /// Has a fit take all rows in one round, so that an audit sees each share as one matrix.
    pub(crate) fn in_one_round(mut self) -> Self {
        self.sizes.batch = usize::MAX;
        self
    }
}
