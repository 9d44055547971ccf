//! An owner's complete rows, in memory.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::OnceLock;

use ndarray::Array2;
use rayon::prelude::*;

use super::error::{Error, Result, refuse, require};
use super::recipe::Recipe;
use super::variable::{Kind, Variable};
use crate::io::names::quote;
use crate::io::{Design, ReadOptions, Remark, Selection, sorted_levels};
use crate::keys::{Key, to_hex};
use crate::study::files::document::{canonical, private_tag, sha256};

/// The rows that are hashed as one. Stored digests depend on it.
const HASHED_ROWS: usize = 1024;
/// Coded rows are only copied, so a batch of them should stay in a cache.
const BATCH_BYTES: usize = 4 << 20;

/// What an owner brings to a study: the rows that have every value, and perhaps an id for each.
pub struct Table {
    pub(crate) variables: Vec<Variable>,
    /// Row by row, one for each variable: its number, or the index of its level.
    cells: Vec<f64>,
    /// The rows in the order of their ids, or as they came.
    pub(crate) order: Vec<usize>,
    /// Sorted by their bytes.
    pub(crate) ids: Option<Vec<String>>,
    pub(crate) rows_dropped: usize,
    pub(crate) input_bits: u32,
    pub(crate) decimal_comma: bool,
    pub(crate) recipe: Recipe,
    /// Hashing reads the whole table, so it is done once. A change to the table empties this.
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
        Self::read_by(files, Recipe::new(options, selection, id), remark)
    }

    pub(crate) fn read_by(
        files: &[impl AsRef<Path>],
        recipe: Recipe,
        remark: impl Fn(Remark),
    ) -> Result<Self> {
        let design = Design::read(files, &recipe.options()?, &recipe.selection(), remark)?;
        Ok(Self {
            recipe,
            ..Self::from_design(&design)?
        })
    }

    /// The features and the targets of a table that has been read, with its ids if it has any.
    pub fn from_design(design: &Design) -> Result<Self> {
        let schema = design.schema();
        let mut variables: Vec<_> = schema.inputs.iter().map(Variable::of_input).collect();
        variables.extend(schema.targets.iter().map(|name| number(name)));
        let categories = schema.inputs.iter().map(|it| it.categories.as_ref());
        let mut categories: Vec<_> = categories.collect();
        categories.resize(variables.len(), None);
        let width = design.features().len() + schema.targets.len();
        let are_numbers = categories.iter().all(Option::is_none);

        let mut cells = Vec::with_capacity(design.rows() * variables.len());
        let mut is_plain = true;
        design.for_each_batch(BATCH_BYTES, |coded| {
            is_plain &= coded.ncols() == width;
            for row in coded.rows() {
                let mut row = &row.to_slice().expect("a batch is stored by rows")[..width];
                if are_numbers {
                    cells.extend_from_slice(row);
                    continue;
                }
                for category in &categories {
                    let first = category.map_or(0, |it| usize::from(it.has_reference));
                    let (own, rest) =
                        row.split_at(category.map_or(1, |it| it.levels.len() - first));
                    let level = || {
                        own.iter()
                            .position(|&it| it == 1.0)
                            .map_or(0, |at| first + at)
                    };
                    cells.push(category.map_or_else(|| own[0], |_| level() as f64));
                    row = rest;
                }
            }
            Ok(())
        })?;
        require!(is_plain, Mismatch, "a study takes no weights or clusters");
        let table = Self {
            rows_dropped: design.rows_dropped(),
            input_bits: design.input_bits(),
            decimal_comma: schema.decimal_comma,
            ..Self::of_cells(variables, cells, design.rows())
        };
        match design.ids() {
            [] => Ok(table),
            ids => table.with_ids(ids.to_vec()),
        }
    }

    /// Named columns of finite numbers. There may be none, if categories are to follow.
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
        let variables = names.iter().map(|name| number(name.as_ref())).collect();
        Ok(Self::of_cells(
            variables,
            values.into_iter().collect(),
            rows,
        ))
    }

    fn of_cells(variables: Vec<Variable>, cells: Vec<f64>, rows: usize) -> Self {
        Self {
            variables,
            cells,
            order: (0..rows).collect(),
            ids: None,
            rows_dropped: 0,
            input_bits: f64::MANTISSA_DIGITS,
            decimal_comma: false,
            recipe: Recipe::default(),
            value_hashes: OnceLock::new(),
        }
    }

    /// The same with a further column, which has a level for each row.
    pub fn with_category(mut self, name: &str, cells: &[impl AsRef<str>]) -> Result<Self> {
        crate::Error::check_size("the rows of a category", self.rows(), cells.len())?;
        let distinct = HashSet::<_>::from_iter(cells.iter().map(AsRef::as_ref));
        let levels = sorted_levels(distinct.into_iter().map(str::to_owned));
        let places = levels.iter().map(String::as_str).zip(0u32..);
        let places: HashMap<_, _> = places.collect();
        let mut wider = Vec::with_capacity(self.cells.len() + cells.len());
        for (row, cell) in cells.iter().enumerate() {
            wider.extend_from_slice(self.row(row));
            wider.push(places[cell.as_ref()].into());
        }
        self.cells = wider;
        self.value_hashes.take();
        let name = name.to_owned();
        let as_written = true;
        let kind = Kind::Category { levels, as_written };
        self.variables.push(Variable { name, kind });
        Ok(self)
    }

    /// The same with an id for each row, by which owners of columns match their rows.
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

    /// The rows that have every value.
    pub fn rows(&self) -> usize {
        self.order.len()
    }

    pub(crate) fn row(&self, row: usize) -> &[f64] {
        &self.cells[row * self.variables.len()..][..self.variables.len()]
    }

    /// The digest that a description publishes. It is keyed, or others could test a guess of the
    /// values against it.
    pub(crate) fn digest(&self, key: &Key) -> String {
        private_tag(key, "apcc study data", self.value_hashes())
    }

    /// Hashes of all values, in the order of the ids. They have no key, and never leave the owner.
    pub(crate) fn value_hashes(&self) -> &[u8] {
        self.value_hashes.get_or_init(|| self.hash_values())
    }

    fn hash_values(&self) -> Vec<u8> {
        let of_rows = |bytes: &mut Vec<u8>, rows: &[usize]| {
            bytes.clear();
            for &row in rows {
                bytes.extend(self.row(row).iter().flat_map(|cell| cell.to_le_bytes()));
            }
            sha256(bytes)
        };
        let parts = self.order.par_chunks(HASHED_ROWS);
        let parts: Vec<_> = parts.map_init(Vec::new, of_rows).collect();
        parts.into_flattened()
    }
}

/// Of sorted ids. Owners compare it, so it has no key.
pub(crate) fn ids_digest(ids: &[String]) -> String {
    to_hex(&sha256(&canonical(&ids)))
}

fn number(name: &str) -> Variable {
    let name = name.to_owned();
    let kind = Kind::Number;
    Variable { name, kind }
}
