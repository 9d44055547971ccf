//! Refuses to share a table whose sums would give single rows away.
//!
//! The analyst learns the Gram matrix, which has the sum of products of each pair of columns. A
//! column that is 1 in one row and 0 in all others has that very row as its products with the other
//! columns. So has any column that is constant but for one row, and a few rows are hardly better.

use super::error::{Result, require};
use super::table::Table;
use super::variable::Variable;
use crate::io::names::{count, quote};
use crate::io::table::encoding::word_index;
use crate::setting::Setting;

/// The fewest rows for each column. With fewer, the sums are not far from being as many as the
/// values that they are made of.
const MIN_ROWS_PER_COLUMN: usize = 3;

/// Fails if these `rows` of an owner's table are too few for the study's `columns`, or if a column
/// sets fewer than `min_count` rows apart from the rest. A `min_count` of 0 turns both tests off.
pub(crate) fn check(
    owner: &str,
    table: &Table,
    rows: &[usize],
    columns: &[Variable],
    min_count: usize,
) -> Result<()> {
    if min_count == 0 {
        return Ok(());
    }
    // One level of a category follows from the others. But nothing makes another owner put ones in
    // what it describes as a category of one level, so that counts as a column too.
    let independent_columns =
        |it: &Variable| (it.width() - usize::from(it.levels().is_some())).max(1);
    let columns: usize = columns.iter().map(independent_columns).sum();
    require!(
        rows.len() >= MIN_ROWS_PER_COLUMN * columns,
        Guard,
        "{owner} would share {} for {}, and the sums of fewer than {MIN_ROWS_PER_COLUMN} rows for each \
         column can give the rows away. Only the owner can allow it, with {} in \
         `describe`",
        count(rows.len(), "row"),
        count(columns, "column"),
        Setting::MinCount.with_word(0)
    );
    let remedy = format!(
        "Only the owner can allow it, with {} in `describe`",
        Setting::MinCount
    );
    let is_safe = |rows: usize| rows == 0 || rows >= min_count;
    for (at, variable) in table.variables.iter().enumerate() {
        let cells = rows.iter().map(|&row| table.row(row)[at]);
        let name = quote(&variable.name);
        let Some(levels) = variable.levels() else {
            let apart = apart_from_commonest(cells, min_count);
            require!(
                is_safe(apart),
                Guard,
                "{owner}'s column {name} has the same value in all but {}, fewer than \
                 {min_count}, and its sums would show those: drop the column. {remedy}",
                count(apart, "row")
            );
            continue;
        };
        let mut counts = vec![0; levels.len()];
        // A category's cell is a code in the bits of a NaN, from which `word_index` gives the level.
        cells.for_each(|level| counts[word_index(level)] += 1);
        for (level, rows) in levels.iter().zip(counts) {
            require!(
                is_safe(rows),
                Guard,
                "{owner}'s column {name} has the level {} in {}, fewer than {min_count}, and its \
                 sums would show those: merge levels, or drop the column. {remedy}",
                quote(level),
                count(rows, "row")
            );
        }
    }
    Ok(())
}

/// Counts the cells that differ from the commonest value, up to `enough`.
fn apart_from_commonest(cells: impl Iterator<Item = f64> + Clone, enough: usize) -> usize {
    // If fewer than `enough` differ, the commonest value has the majority among the first 2 ×
    // `enough` cells. Adding zero makes one value of 0 and −0.
    let first = cells.clone().take(enough.saturating_mul(2));
    let mut first: Vec<_> = first.map(|cell| cell + 0.0).collect();
    first.sort_by(f64::total_cmp);
    let runs = first.chunk_by(|a, b| a == b);
    let commonest = runs.max_by_key(|run| run.len()).map(|run| run[0]);
    let others = cells.filter(|&cell| Some(cell) != commonest);
    others.take(enough).count()
}
