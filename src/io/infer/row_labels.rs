//! Finds columns that only label the rows, as R, pandas and their exports write them.
//!
//! An exported index is a number that rises through the file, so a fit would take it for a trend.
//! It is known by its name. A name that people also give their own columns counts only if the
//! values look like row numbers.

use crate::io::error::Result;
use crate::io::table::Table;
use crate::io::table::column::Column;

/// Returns the positions of the columns that only label the rows.
pub fn find(table: &Table) -> Result<Vec<usize>> {
    let mut found = Vec::new();
    if !table.has_header() {
        return Ok(found);
    }
    let positions = table.positions();
    for (rank, &position) in positions.iter().enumerate() {
        let column = &table.columns[position];
        // Each export puts its index before those of the exports before it.
        let is_leading = found.len() == rank && rank + 1 < positions.len();
        let is_label = is_always_index(&column.name)
            || is_leading && (!column.has_own_name || is_made_up(&column.name))
            || is_leading
                && positions.len() > 2
                && may_be_index(table, column)
                && holds_row_numbers(table, position)?;
        if is_label {
            found.push(position);
        }
    }
    Ok(found)
}

/// Whether a name is `stem`, perhaps with a number like that in `X.1`.
fn is_numbered(name: &str, stem: &str) -> bool {
    let is_number = |rest: &str| {
        rest.chars()
            .all(|it| it.is_ascii_digit() || "._".contains(it))
    };
    name.strip_prefix(stem).is_some_and(is_number)
}

/// Whether only an index ever has this name, so that it counts in any position.
fn is_always_index(name: &str) -> bool {
    let rest =
        ["Unnamed: 0", "Unnamed..0", "Unnamed:_0", "Unnamed_0"].map(|it| name.strip_prefix(it));
    let is_pandas = |rest: &str| rest.is_empty() || rest.starts_with(['.', '_']);
    rest.into_iter().flatten().any(is_pandas)
        || is_numbered(name, "__index_level_")
        || name == "__null_dask_index__"
}

/// Whether a program made this name up for a column that had none.
fn is_made_up(name: &str) -> bool {
    let lower = name.to_lowercase();
    let is_rows = ["rownames", "row.names", "row_names", "rowname", "(index)"].contains(&&*lower);
    is_rows
        || ["...", "Unnamed: ", "X__"]
            .iter()
            .any(|stem| is_numbered(name, stem))
}

/// Whether an index gets this name, and no sibling like `Y` or `V2` shows it to be the user's.
fn may_be_index(table: &Table, column: &Column) -> bool {
    let name = column.name.as_str();
    let has = |sibling: &str| table.columns.iter().any(|column| column.name == sibling);
    match name {
        "index" | "level_0" | "rn" => true,
        "X" => !["Y", "Z", "X1", "X2"].into_iter().any(has),
        "V1" | "X1" | "_c0" | "C1" | "Column1" | "column0" | "v1" | "VAR1" => {
            let (stem, digit) = name.split_at(name.len() - 1);
            !has(&format!("{stem}{}", if digit == "0" { 1 } else { 2 }))
        }
        _ => name.starts_with("X.") && is_numbered(name, "X."),
    }
}

/// Whether a column's first rows hold distinct whole numbers in any order, at least three of them,
/// with the least no further from 0 than from the greatest.
fn holds_row_numbers(table: &Table, position: usize) -> Result<bool> {
    let mut cells = table.head()?.column(position).to_vec();
    cells.retain(|cell| !cell.is_nan());
    cells.sort_by(f64::total_cmp);
    let is_whole = cells.iter().all(|&cell| cell >= 0.0 && cell.fract() == 0.0);
    let starts_low = matches!(cells[..], [low, _, .., high] if low <= high - low);
    Ok(is_whole && starts_low && cells.is_sorted_by(|a, b| a < b))
}
