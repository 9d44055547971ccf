//! Formats numbers and tables for people to read.

use unicode_width::UnicodeWidthStr;

/// Lines up rows of cells: the first column to the left, the others to the right.
pub fn align(rows: &[Vec<String>]) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].width()).max();
    let widths: Vec<_> = (0..rows[0].len()).filter_map(width).collect();
    let lines = rows.iter().map(|row| {
        let cells = row.iter().zip(&widths).enumerate();
        let cells = cells.map(|(column, (cell, width))| {
            let padding = " ".repeat(width - cell.width());
            match column {
                0 => format!("{cell}{padding}"),
                _ => format!("  {padding}{cell}"),
            }
        });
        cells.collect::<String>().trim_end().to_owned()
    });
    lines.collect::<Vec<_>>().join("\n")
}

/// Formats a number to this many significant `digits`, with an exponent only if it is very large or
/// small.
pub fn significant(number: f64, digits: usize) -> String {
    let scientific = format!("{number:.*e}", digits - 1);
    let exponent = scientific.split_once('e').and_then(|it| it.1.parse().ok());
    match exponent {
        _ if number == 0.0 => "0".to_owned(),
        Some(exponent @ -4..=6) => {
            let decimals = (digits as i32 - 1 - exponent).max(0) as usize;
            format!("{number:.decimals$}")
        }
        _ => scientific,
    }
}
