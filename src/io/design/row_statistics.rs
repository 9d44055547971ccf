//! One pass over the rows before a fit, to find which are complete and which levels those have.
//!
//! The pass also refuses infinite values and negative weights, and gathers what the note on dropped
//! rows says. A *level* is a distinct value of a category.
//!
//! Every cell is an `f64`. A missing value is a plain NaN, and a *word*, which is any text that is
//! not a number, is a NaN with the word's index in its payload (see `table::encoding`). So cells are
//! compared by their bits, which `key` gives.

use std::collections::HashSet;

use ndarray::{ArrayView1, ArrayView2};

use super::roles::ColumnRoles;
use crate::io::error::{Result, bail, ensure};
use crate::io::infer::kind::Kind;
use crate::io::infer::numeric;
use crate::io::limits;
use crate::io::names::{count, quote};
use crate::io::table::Table;
use crate::io::table::encoding::{is_missing, key};
use crate::io::table::ranges::ColumnRanges;
use crate::setting::Setting;

/// The most columns that the note on dropped rows names, so that it stays short.
const MAX_NAMED_COLUMNS: usize = 5;

/// The number of rows that lack a value in one column.
#[derive(Clone, Copy, Default)]
struct MissingCount {
    rows: usize,
    /// The number of those that lack no other value, and so would be kept without this column.
    alone: usize,
}

/// What a pass over the rows has found.
pub struct RowStatistics {
    /// The number of rows that are fitted.
    pub rows: usize,
    /// The number of rows that lack a value in a used column.
    incomplete: usize,
    /// The number of rows that lack a value in every column of the table.
    all_missing: usize,
    first_incomplete: Option<usize>,
    /// The missing values of each column of the table.
    missing: Vec<MissingCount>,
    /// For each input that is a category, the `key` of each distinct cell in the fitted rows.
    pub levels: Vec<HashSet<u64>>,
    /// Some of the distinct clusters: enough to tell whether there are at least two.
    clusters: HashSet<u64>,
    pub ranges: ColumnRanges,
}

/// Whether a row is fitted: it has a value in all `used` columns, and its weight is not 0.
pub fn is_fitted(cells: ArrayView1<f64>, used: &[usize], weights: Option<usize>) -> bool {
    !used.iter().any(|&it| is_missing(cells[it])) && weights.is_none_or(|it| cells[it] != 0.0)
}

impl RowStatistics {
    fn new(roles: &ColumnRoles, ranges: ColumnRanges, width: usize) -> Self {
        Self {
            rows: 0,
            incomplete: 0,
            all_missing: 0,
            first_incomplete: None,
            missing: vec![MissingCount::default(); width],
            levels: vec![HashSet::new(); roles.inputs.len()],
            clusters: HashSet::new(),
            ranges,
        }
    }

    /// Passes over the table. Fails if no row is left, or a category has too many levels.
    pub fn gather(table: &Table, roles: &ColumnRoles) -> Result<Self> {
        let width = table.columns.len();
        let used = roles.used();
        let mut all = Self::new(roles, ColumnRanges::new(width), width);
        let of_batch = |start, cells: ArrayView2<f64>| Self::of(table, roles, &used, start, cells);
        table.scan(of_batch, |batch| {
            all.extend(batch);
            for (levels, &(position, kind)) in all.levels.iter().zip(&roles.inputs) {
                let column = &table.columns[position];
                let limit = limits::MAX_LEVELS;
                ensure!(
                    kind == Kind::Number || levels.len() <= limit && !column.has_unlisted_words,
                    Limit,
                    "column {} has more than {limit} distinct values, the limit for categories",
                    quote(&column.name)
                );
            }
            Ok(())
        })?;
        if all.rows == 0 {
            ensure!(all.incomplete > 0, Value, "every row has the weight 0");
            let causes = all.causes(table, roles);
            bail!(
                Selection,
                "every row has a missing value, so none is left to fit on{causes}"
            );
        }
        if let (Some(position), 1) = (roles.cluster, all.clusters.len()) {
            bail!(
                Value,
                "column {} puts all rows in a single cluster, and clustered errors need at least 2",
                quote(&table.columns[position].name)
            );
        }
        Ok(all)
    }

    /// Counts one batch, whose first row is `start`.
    fn of(
        table: &Table,
        roles: &ColumnRoles,
        used: &[usize],
        start: usize,
        cells: ArrayView2<f64>,
    ) -> Result<Self> {
        let mut statistics = Self::new(roles, ColumnRanges::of(cells), cells.ncols());
        let mut with_gaps = used.to_vec();
        with_gaps.retain(|&position| !statistics.ranges.is_finite(position));
        let inputs = roles.inputs.iter().enumerate();
        let categories: Vec<_> = inputs.filter(|(_, it)| it.1 == Kind::Category).collect();
        for (row, cells) in (start..).zip(cells.rows()) {
            if let Some(&position) = with_gaps.iter().find(|&&it| cells[it].is_infinite()) {
                return Err(numeric::infinity(
                    table,
                    row,
                    position,
                    &cells[position].to_string(),
                ));
            }
            if let Some(position) = roles.weights.filter(|&it| cells[it] < 0.0) {
                let place = table.describe_cell(row, position);
                let weight = cells[position];
                bail!(
                    Value,
                    "{place}: the weight {weight} is negative, and must be 0 or more"
                );
            }
            if is_fitted(cells, &with_gaps, roles.weights) {
                statistics.rows += 1;
                for &(input, &(position, _)) in &categories {
                    statistics.levels[input].insert(key(cells[position]));
                }
                if let Some(position) = roles.cluster.filter(|_| statistics.clusters.len() < 2) {
                    statistics.clusters.insert(key(cells[position]));
                }
                continue;
            }
            let lacking = with_gaps.iter().filter(|&&it| is_missing(cells[it]));
            let number = lacking.clone().count();
            let is_all_missing = table.empty_rows > 0 && cells.iter().all(|&cell| is_missing(cell));
            statistics.incomplete += usize::from(number > 0);
            statistics.all_missing += usize::from(is_all_missing);
            if number > 0 && !is_all_missing {
                statistics.first_incomplete.get_or_insert(row);
                for &position in lacking {
                    statistics.missing[position].rows += 1;
                    statistics.missing[position].alone += usize::from(number == 1);
                }
            }
        }
        Ok(statistics)
    }

    /// Adds the counts of the rows that follow.
    fn extend(&mut self, later: Self) {
        self.rows += later.rows;
        self.incomplete += later.incomplete;
        self.all_missing += later.all_missing;
        self.first_incomplete = self.first_incomplete.or(later.first_incomplete);
        for (missing_count, later) in self.missing.iter_mut().zip(later.missing) {
            missing_count.rows += later.rows;
            missing_count.alone += later.alone;
        }
        for (levels, later) in self.levels.iter_mut().zip(later.levels) {
            levels.extend(later);
        }
        if self.clusters.len() < 2 {
            self.clusters.extend(later.clusters);
        }
        self.ranges.extend(&later.ranges);
    }

    /// Returns the number of rows that were data and lack a value. A line of bare separators is not
    /// data.
    pub fn dropped(&self, table: &Table) -> usize {
        self.incomplete - self.all_missing.min(table.empty_rows)
    }

    /// Says how many rows were dropped, and which columns cost them.
    pub fn note(&self, table: &Table, roles: &ColumnRoles) -> Option<String> {
        let rows = count(Some(self.dropped(table)).filter(|&it| it > 0)?, "row");
        let first = self.first_incomplete.map(|row| table.describe_row(row));
        let first = first.map_or_else(String::new, |line| format!(", the first at {line}"));
        Some(format!(
            "dropped {rows} with a missing value{first}{}",
            self.causes(table, roles)
        ))
    }

    /// Returns the end of a message, which lists the columns that cost the most rows.
    fn causes(&self, table: &Table, roles: &ColumnRoles) -> String {
        let mut missing: Vec<_> = self
            .missing
            .iter()
            .enumerate()
            .filter(|it| it.1.rows > 0)
            .collect();
        missing.sort_by_key(|(_, missing_count)| std::cmp::Reverse(missing_count.rows));
        let name = |position: usize| &table.columns[position].name;
        let named = missing.iter().take(MAX_NAMED_COLUMNS);
        let named = named.map(|(position, missing_count)| {
            format!("{} in {}", missing_count.rows, quote(name(*position)))
        });
        let mut causes = named.collect::<Vec<_>>().join(", ");
        if missing.len() > MAX_NAMED_COLUMNS {
            causes += &format!(" and some in {} more", missing.len() - MAX_NAMED_COLUMNS);
        }
        // Leaving out a feature is worth a thought once it costs a tenth of the rows.
        let is_input = |position: usize| roles.inputs.iter().any(|input| input.0 == position);
        let costly = missing
            .iter()
            .filter(|it| is_input(it.0) && roles.inputs.len() > 1);
        if let Some((position, missing_count)) = costly.max_by_key(|it| it.1.alone)
            && 10 * missing_count.alone >= self.rows + self.incomplete
        {
            causes += &format!(
                ". {} would keep {}",
                Setting::Drop.with_text(name(*position)),
                missing_count.alone
            );
        }
        if causes.is_empty() {
            causes
        } else {
            format!(": {causes}")
        }
    }
}
