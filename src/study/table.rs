//! The table that one owner of data brings to a study: its complete rows, in memory.
//!
//! The values are held in `io`'s typed table, whether they came from files or from a data frame.
//! This module adds what a study needs beside them: the rows' ids, and digests that show whether
//! the data has changed between two steps.

use std::collections::HashSet;
use std::path::Path;
use std::sync::OnceLock;

use ndarray::Array2;
use rayon::prelude::*;

use super::error::{Error, Result, refuse, require};
use super::read_settings::ReadSettings;
use super::variable::{Kind, Variable};
use crate::io::design::levels::sorted_levels;
use crate::io::names::quote;
use crate::io::table::column::Column;
use crate::io::table::encoding::word_index;
use crate::io::{self, Design, ReadOptions, Remark, Selection};
use crate::keys::{Key, to_hex};
use crate::study::files::document::{canonical, private_tag, sha256};

/// The number of rows in each hash, so that threads can share the work. Stored digests depend on
/// it.
const ROWS_PER_HASH: usize = 1024;

/// What an owner brings to a study: the rows that have every value, and perhaps an id for each.
pub struct Table {
    /// The name and kind of each column, as the owner's description states them.
    pub(crate) variables: Vec<Variable>,
    /// The cells, with a column for each variable. The distinct texts, or *words*, of a category
    /// are its levels, in order.
    values: io::table::Table,
    /// The indices of the rows in the order of their ids, or as they came if they have none.
    pub(crate) order: Vec<usize>,
    /// The ids of the rows in `order`, which sorts them by their bytes.
    pub(crate) ids: Option<Vec<String>>,
    /// The number of rows that were left out for a missing value.
    pub(crate) rows_dropped: usize,
    /// The significant bits of the float type that the numbers came in.
    pub(crate) input_bits: u32,
    pub(crate) decimal_comma: bool,
    /// The settings that the files were read with.
    pub(crate) recipe: ReadSettings,
    /// A cache, since hashing reads the whole table. Any change to the table empties it.
    value_hashes: OnceLock<Vec<u8>>,
}

impl std::fmt::Debug for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Table({} × {})", self.rows(), self.variables.len())
    }
}

impl Table {
    /// Reads files as [`Design::read`] does, with no target. `id` names the column of ids.
    pub fn read(
        files: &[impl AsRef<Path>],
        options: &ReadOptions,
        selection: &Selection,
        id: Option<&str>,
        remark: impl Fn(Remark),
    ) -> Result<Self> {
        require!(
            selection.labels.is_none()
                && selection.weights.is_none()
                && selection.cluster.is_none(),
            Mismatch,
            "a study takes no file of labels, no weights and no clusters"
        );
        Self::read_by(files, ReadSettings::new(options, selection, id), remark)
    }

    /// Reads files with the settings that an earlier step has recorded.
    pub(crate) fn read_by(
        files: &[impl AsRef<Path>],
        settings: ReadSettings,
        remark: impl Fn(Remark),
    ) -> Result<Self> {
        let design = Design::read(files, &settings.options()?, &settings.selection(), remark)?;
        Ok(Self {
            recipe: settings,
            ..Self::from_design(&design)?
        })
    }

    /// Copies the features and the targets of a table that has been read, with its ids if it has
    /// any.
    pub fn from_design(design: &Design) -> Result<Self> {
        require!(
            !design.has_weights_or_clusters(),
            Mismatch,
            "a study takes no weights or clusters"
        );
        let schema = design.schema();
        let mut variables: Vec<_> = schema.inputs.iter().map(Variable::of_input).collect();
        variables.extend(schema.targets.iter().map(|name| numeric_variable(name)));
        let table = Self {
            rows_dropped: design.rows_dropped(),
            input_bits: design.input_bits(),
            decimal_comma: schema.decimal_comma,
            ..Self::of_values(variables, design.complete_rows()?)
        };
        match design.ids() {
            [] => Ok(table),
            ids => table.with_ids(ids.to_vec()),
        }
    }

    /// Makes a table of named columns of finite numbers. There may be none, if categories are to
    /// follow.
    pub fn new(names: &[impl AsRef<str>], values: Array2<f64>) -> Result<Self> {
        let (rows, columns) = values.dim();
        crate::Error::check_size("the names of a table's columns", columns, names.len())?;
        if let Some(((row, at), value)) = values.indexed_iter().find(|it| !it.1.is_finite()) {
            let name = quote(names[at].as_ref());
            refuse!(
                Mismatch,
                "{name} is {value} at index {row}: leave that row out"
            );
        }
        let variables = names
            .iter()
            .map(|name| numeric_variable(name.as_ref()))
            .collect();
        let columns = names
            .iter()
            .map(|name| Column::of_numbers(name.as_ref()))
            .collect();
        let values = io::table::Table::in_memory(columns, values.into_iter().collect(), rows);
        Ok(Self::of_values(variables, values))
    }

    fn of_values(variables: Vec<Variable>, values: io::table::Table) -> Self {
        Self {
            variables,
            order: (0..values.rows()).collect(),
            values,
            ids: None,
            rows_dropped: 0,
            input_bits: f64::MANTISSA_DIGITS,
            decimal_comma: false,
            recipe: ReadSettings::default(),
            value_hashes: OnceLock::new(),
        }
    }

    /// Adds a categorical column. `cells` has the name of each row's level.
    pub fn with_category(mut self, name: &str, cells: &[impl AsRef<str>]) -> Result<Self> {
        crate::Error::check_size("the rows of a category", self.rows(), cells.len())?;
        let distinct = HashSet::<_>::from_iter(cells.iter().map(AsRef::as_ref));
        let levels = sorted_levels(distinct.into_iter().map(str::to_owned));
        self.values.push_words(name, &levels, cells);
        self.value_hashes.take();
        let name = name.to_owned();
        let as_written = true;
        let kind = Kind::Category { levels, as_written };
        self.variables.push(Variable { name, kind });
        Ok(self)
    }

    /// Gives each row an id, by which owners of different columns match their rows.
    pub fn with_ids(mut self, mut ids: Vec<String>) -> Result<Self> {
        crate::Error::check_size("the ids of a table", self.rows(), ids.len())?;
        self.order.par_sort_unstable_by_key(|&row| &ids[row]);
        let take = |&row: &usize| std::mem::take(&mut ids[row]);
        let sorted: Vec<_> = self.order.iter().map(take).collect();
        if let Some(pair) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(Error::Mismatch(format!(
                "the id {} is repeated, and each row must have its own",
                quote(&pair[0])
            )));
        }
        self.ids = Some(sorted);
        self.value_hashes.take();
        Ok(self)
    }

    /// The number of rows, all of which have every value.
    pub fn rows(&self) -> usize {
        self.order.len()
    }

    /// Returns the cells of a row. That of a category is no number, but a code in the bits of a NaN,
    /// from which `word_index` gives the index of its level.
    pub(crate) fn row(&self, row: usize) -> &[f64] {
        self.values.row(row)
    }

    /// Returns the digest of the values that the owner's description publishes. It is keyed, or
    /// others could test a guess of the values against it.
    pub(crate) fn digest(&self, key: &Key) -> String {
        private_tag(key, "apcc study data", self.value_hashes())
    }

    /// Returns hashes of all values, in the order of the ids. They have no key, and never leave the
    /// owner.
    pub(crate) fn value_hashes(&self) -> &[u8] {
        self.value_hashes.get_or_init(|| self.hash_values())
    }

    fn hash_values(&self) -> Vec<u8> {
        let is_category = |&position: &usize| self.variables[position].levels().is_some();
        let categories: Vec<_> = (0..self.variables.len()).filter(is_category).collect();
        let of_rows = |bytes: &mut Vec<u8>, rows: &[usize]| {
            bytes.clear();
            for &row in rows {
                let cells = self.row(row);
                let start = bytes.len();
                bytes.extend(cells.iter().flat_map(|cell| cell.to_le_bytes()));
                // Stored digests have a category's cell as the index of its level, as a float.
                for &position in &categories {
                    let level = word_index(cells[position]) as f64;
                    bytes[start + 8 * position..][..8].copy_from_slice(&level.to_le_bytes());
                }
            }
            sha256(bytes)
        };
        let parts = self.order.par_chunks(ROWS_PER_HASH);
        let parts: Vec<_> = parts.map_init(Vec::new, of_rows).collect();
        parts.into_flattened()
    }
}

/// Returns the digest of some sorted ids. Owners compare it with each other, so it has no key.
pub(crate) fn ids_digest(ids: &[String]) -> String {
    to_hex(&sha256(&canonical(&ids)))
}

/// Returns a variable of plain numbers.
fn numeric_variable(name: &str) -> Variable {
    let name = name.to_owned();
    let kind = Kind::Number;
    Variable { name, kind }
}
