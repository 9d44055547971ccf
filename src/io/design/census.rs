//! One pass over the rows before a fit: which are complete, and which levels those have.

use std::collections::HashSet;

use ndarray::{ArrayView1, ArrayView2};

use super::choice::Choice;
use crate::io::error::{Result, bail, ensure};
use crate::io::infer::kind::Kind;
use crate::io::infer::numeric;
use crate::io::limits;
use crate::io::names::{count, quote};
use crate::io::table::Table;
use crate::io::table::encoding::{is_missing, key};
use crate::io::table::ranges::Ranges;
use crate::setting::Setting;

/// The columns that a note on dropped rows names.
const NAMED_COLUMNS: usize = 5;

/// The rows that lack a value in one column.
#[derive(Clone, Copy, Default)]
struct Lack {
    rows: usize,
    /// Those of them that lack no other.
    alone: usize,
}

pub struct Census {
    /// The rows that are fitted.
    pub rows: usize,
    /// The rows that lack a value.
    incomplete: usize,
    /// The rows that lack every value of the table.
    void: usize,
    first_incomplete: Option<usize>,
    lacks: Vec<Lack>,
    /// The cells of each input among the fitted rows, if it is a category.
    pub levels: Vec<HashSet<u64>>,
    /// Up to two of the clusters.
    clusters: HashSet<u64>,
    pub ranges: Ranges,
}

/// Whether a row with a value in all `used` columns has a weight that is not 0.
pub fn is_fitted(cells: ArrayView1<f64>, used: &[usize], weights: Option<usize>) -> bool {
    !used.iter().any(|&it| is_missing(cells[it])) && weights.is_none_or(|it| cells[it] != 0.0)
}

impl Census {
    fn new(choice: &Choice, ranges: Ranges, width: usize) -> Self {
        Self {
            rows: 0,
            incomplete: 0,
            void: 0,
            first_incomplete: None,
            lacks: vec![Lack::default(); width],
            levels: vec![HashSet::new(); choice.inputs.len()],
            clusters: HashSet::new(),
            ranges,
        }
    }

    pub fn take(table: &Table, choice: &Choice) -> Result<Self> {
        let width = table.columns.len();
        let used = choice.used();
        let mut all = Self::new(choice, Ranges::new(width), width);
        let of_batch = |start, cells: ArrayView2<f64>| Self::of(table, choice, &used, start, cells);
        table.scan(of_batch, |batch| {
            all.extend(batch);
            for (levels, &(position, kind)) in all.levels.iter().zip(&choice.inputs) {
                let column = &table.columns[position];
                let limit = limits::LEVELS;
                ensure!(
                    kind == Kind::Number || levels.len() <= limit && !column.crowded,
                    Limit,
                    "column {} has more than {limit} distinct values, the limit for categories",
                    quote(&column.name)
                );
            }
            Ok(())
        })?;
        if all.rows == 0 {
            ensure!(all.incomplete > 0, Value, "every row has the weight 0");
            let causes = all.causes(table, choice);
            bail!(
                Selection,
                "every row has a missing value, so none is left to fit on{causes}"
            );
        }
        if let (Some(position), 1) = (choice.cluster, all.clusters.len()) {
            bail!(
                Value,
                "column {} puts all rows in a single cluster, and clustered errors need at least 2",
                quote(&table.columns[position].name)
            );
        }
        Ok(all)
    }

    fn of(
        table: &Table,
        choice: &Choice,
        used: &[usize],
        start: usize,
        cells: ArrayView2<f64>,
    ) -> Result<Self> {
        let mut census = Self::new(choice, Ranges::of(cells), cells.ncols());
        let mut doubtful = used.to_vec();
        doubtful.retain(|&position| !census.ranges.is_finite(position));
        let inputs = choice.inputs.iter().enumerate();
        let categories: Vec<_> = inputs.filter(|(_, it)| it.1 == Kind::Category).collect();
        for (row, cells) in (start..).zip(cells.rows()) {
            if let Some(&position) = doubtful.iter().find(|&&it| cells[it].is_infinite()) {
                return Err(numeric::infinity(
                    table,
                    row,
                    position,
                    &cells[position].to_string(),
                ));
            }
            if let Some(position) = choice.weights.filter(|&it| cells[it] < 0.0) {
                let place = table.place(row, position);
                let weight = cells[position];
                bail!(
                    Value,
                    "{place}: the weight {weight} is negative, and must be 0 or more"
                );
            }
            if is_fitted(cells, &doubtful, choice.weights) {
                census.rows += 1;
                for &(input, &(position, _)) in &categories {
                    census.levels[input].insert(key(cells[position]));
                }
                if let Some(position) = choice.cluster.filter(|_| census.clusters.len() < 2) {
                    census.clusters.insert(key(cells[position]));
                }
                continue;
            }
            let lacking = doubtful.iter().filter(|&&it| is_missing(cells[it]));
            let number = lacking.clone().count();
            let is_void = table.empty_rows > 0 && cells.iter().all(|&cell| is_missing(cell));
            census.incomplete += usize::from(number > 0);
            census.void += usize::from(is_void);
            if number > 0 && !is_void {
                census.first_incomplete.get_or_insert(row);
                for &position in lacking {
                    census.lacks[position].rows += 1;
                    census.lacks[position].alone += usize::from(number == 1);
                }
            }
        }
        Ok(census)
    }

    fn extend(&mut self, later: Self) {
        self.rows += later.rows;
        self.incomplete += later.incomplete;
        self.void += later.void;
        self.first_incomplete = self.first_incomplete.or(later.first_incomplete);
        for (lack, later) in self.lacks.iter_mut().zip(later.lacks) {
            lack.rows += later.rows;
            lack.alone += later.alone;
        }
        for (levels, later) in self.levels.iter_mut().zip(later.levels) {
            levels.extend(later);
        }
        if self.clusters.len() < 2 {
            self.clusters.extend(later.clusters);
        }
        self.ranges.extend(&later.ranges);
    }

    /// The rows that were data and lack a value. A line of bare separators was none.
    pub fn dropped(&self, table: &Table) -> usize {
        self.incomplete - self.void.min(table.empty_rows)
    }

    /// Says how many rows were dropped, and which columns cost them.
    pub fn note(&self, table: &Table, choice: &Choice) -> Option<String> {
        let rows = count(Some(self.dropped(table)).filter(|&it| it > 0)?, "row");
        let first = self.first_incomplete.map(|row| table.line(row));
        let first = first.map_or_else(String::new, |line| format!(", the first at {line}"));
        Some(format!(
            "dropped {rows} with a missing value{first}{}",
            self.causes(table, choice)
        ))
    }

    fn causes(&self, table: &Table, choice: &Choice) -> String {
        let mut lacks: Vec<_> = self
            .lacks
            .iter()
            .enumerate()
            .filter(|it| it.1.rows > 0)
            .collect();
        lacks.sort_by_key(|(_, lack)| std::cmp::Reverse(lack.rows));
        let name = |position: usize| &table.columns[position].name;
        let named = lacks.iter().take(NAMED_COLUMNS);
        let named =
            named.map(|(position, lack)| format!("{} in {}", lack.rows, quote(name(*position))));
        let mut causes = named.collect::<Vec<_>>().join(", ");
        if lacks.len() > NAMED_COLUMNS {
            causes += &format!(" and some in {} more", lacks.len() - NAMED_COLUMNS);
        }
        // Leaving out a feature is worth a thought once it costs a tenth of the rows.
        let is_input = |position: usize| choice.inputs.iter().any(|input| input.0 == position);
        let costly = lacks
            .iter()
            .filter(|it| is_input(it.0) && choice.inputs.len() > 1);
        if let Some((position, lack)) = costly.max_by_key(|it| it.1.alone)
            && 10 * lack.alone >= self.rows + self.incomplete
        {
            causes += &format!(
                ". {} would keep {}",
                Setting::Drop.with_text(name(*position)),
                lack.alone
            );
        }
        if causes.is_empty() {
            causes
        } else {
            format!(": {causes}")
        }
    }
}
