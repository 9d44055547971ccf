//! Turns a table into the rows of numbers that a regression takes, which is its design matrix.
//!
//! `selection` is what the user asks for, and `roles` resolves it to columns. `row_statistics`
//! finds the complete rows and the levels that they have. `coder` then makes numbers of a batch of
//! rows on demand, `schema` records what each column became, and `fit` feeds the rows to the
//! regression.

pub mod coder;
mod fit;
mod labels;
pub mod levels;
mod roles;
mod row_statistics;
pub mod schema;
pub mod selection;

use std::fmt;
use std::path::Path;

use ndarray::{Array2, ArrayView2, s};

use self::coder::Coder;
use self::roles::ColumnRoles;
use self::row_statistics::RowStatistics;
use self::schema::Schema;
use self::selection::Selection;
use crate::io::error::Result;
use crate::io::format::request::Request;
use crate::io::infer::sentinels;
use crate::io::options::{BufferSizes, ReadOptions};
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
    roles: ColumnRoles,
    coder: Coder,
    schema: Schema,
    intercept: bool,
    sizes: BufferSizes,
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
            is_unused: &|name| selection.is_unused(name),
            ..Request::new(options)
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

    /// Chooses the columns of a table that has been read, and prepares the coding of its rows.
    fn new(
        table: Table,
        options: &ReadOptions,
        selection: &Selection,
        remark: &dyn Fn(Remark),
    ) -> Result<Self> {
        let note = |it| remark(Remark::Note(it));
        let warn = |it| remark(Remark::Warning(it));
        let roles = ColumnRoles::new(&table, selection, options, &note)?;
        let statistics = RowStatistics::gather(&table, &roles)?;
        statistics.note(&table, &roles).into_iter().for_each(note);
        sentinels::warn(
            &statistics.ranges,
            &table,
            &Vec::from_iter(roles.numbers()),
            &warn,
        )?;
        let (coder, inputs) = Coder::new(&table, &roles, &statistics, selection.intercept, &note)?;

        let mut ids = Vec::new();
        if let Some(position) = roles.id {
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
            targets: roles.targets.iter().copied().map(name).collect(),
            columns: (0..width).map(name).collect(),
            target_positions: roles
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
            rows: statistics.rows,
            rows_dropped: statistics.dropped(&table),
            table,
            roles,
            coder,
            schema,
            intercept: selection.intercept,
            sizes: options.sizes,
            ids,
        })
    }

    /// The number of rows that are fitted. They have every value, and a weight that is not 0.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of rows that were left out for a missing value.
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

    /// Returns a copy of the coded rows in memory, with the features first and then the targets.
    pub fn to_array(&self) -> Result<Array2<f64>> {
        let width = self.coder.features + self.targets().len();
        self.collect(0..width)
    }

    /// Returns these columns of all coded rows.
    fn collect(&self, columns: std::ops::Range<usize>) -> Result<Array2<f64>> {
        limits::check_memory("the table", self.rows.saturating_mul(8 * columns.len()))?;
        let mut all = Array2::zeros((self.rows, columns.len()));
        let mut row = 0;
        // The batches are small, since each is only copied.
        self.for_each_batch(&self.coder, self.sizes.batch / 16, |coded| {
            let mut place = all.slice_mut(s![row..row + coded.nrows(), ..]);
            place.assign(&coded.slice(s![.., columns.clone()]));
            row += coded.nrows();
            Ok(())
        })?;
        Ok(all)
    }

    /// Whether the rows have weights or clusters, beside their features and targets.
    #[cfg(feature = "study")]
    pub(crate) fn has_weights_or_clusters(&self) -> bool {
        self.roles.weights.is_some() || self.roles.cluster.is_some()
    }

    /// Copies the fitted rows into a table in memory, with a column for each input and then for each
    /// target. The words of a category are its levels, in order. The design must have no weights or
    /// clusters.
    #[cfg(feature = "study")]
    pub(crate) fn complete_rows(&self) -> Result<Table> {
        /// The rows are only copied, so a batch of them should stay in a cache.
        const BATCH_BYTES: usize = 4 << 20;

        let of_input = |input: &schema::Input| {
            let levels = input.categories.as_ref().map_or(&[][..], |it| &it.levels);
            Column::declared(&input.name, input.reading.clone(), levels)
        };
        let targets = self.targets().iter().map(|name| Column::of_numbers(name));
        let columns = self.schema.inputs.iter().map(of_input).chain(targets);
        let coder = self.coder.without_indicators();
        let mut cells = Vec::with_capacity(self.rows * coder.width);
        self.for_each_batch(&coder, BATCH_BYTES, |batch| {
            cells.extend_from_slice(batch.as_slice().expect("a batch is stored by rows"));
            Ok(())
        })?;
        Ok(Table::in_memory(columns.collect(), cells, self.rows))
    }

    /// Hands the rows, coded by `coder`, to `take` in batches of even size and at most `bytes`.
    fn for_each_batch(
        &self,
        coder: &Coder,
        bytes: usize,
        mut take: impl FnMut(ArrayView2<f64>) -> Result<()>,
    ) -> Result<()> {
        let rows = self.table.rows();
        let mut buffer = Vec::new();
        let batches = rows.div_ceil((bytes / (8 * coder.width)).max(1));
        let step = rows.div_ceil(batches);
        for start in (0..rows).step_by(step) {
            take(coder.code(&self.table, start..rows.min(start + step), &mut buffer)?)?;
        }
        Ok(())
    }

    /// Returns the significant bits of the float type that the files have their numbers in.
    pub(crate) fn input_bits(&self) -> u32 {
        match self.table.parts.iter().all(|part| part.cells.is_single()) {
            true => f32::MANTISSA_DIGITS,
            false => f64::MANTISSA_DIGITS,
        }
    }

    /// Returns the names, readings and levels of the columns.
    pub(crate) fn schema(&self) -> &Schema {
        &self.schema
    }

    /// Returns the id of each row as it is written, if the selection names a column of ids.
    pub(crate) fn ids(&self) -> &[String] {
        &self.ids
    }

    /// Has a fit take all rows in one round, so that an audit sees each share, which is the masked
    /// data that one worker gets, as one matrix.
    pub(crate) fn in_one_round(mut self) -> Self {
        self.sizes.batch = usize::MAX;
        self
    }
}
