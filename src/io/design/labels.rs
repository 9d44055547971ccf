//! Reads labels, which are targets in a file of their own. They must line up with the data row for
//! row.

use std::path::Path;

use crate::io::error::{Result, bail};
use crate::io::format;
use crate::io::format::request::Request;
use crate::io::infer::row_labels;
use crate::io::names::count;
use crate::io::options::{Header, ReadOptions};
use crate::io::remark::Remark;
use crate::io::source::label;
use crate::io::source::origin::Origin;
use crate::io::table::Table;
use crate::io::table::column::Reading;
use crate::io::table::storage::Spool;

/// Adds the columns of the file at `path` to the table, as its targets.
pub fn add(
    table: &mut Table,
    path: &Path,
    options: &ReadOptions,
    remark: &dyn Fn(Remark),
) -> Result<()> {
    let name = label(path);
    let labels = Origin::open(path).and_then(|origin| read_for(table, &origin, options));
    let mut labels =
        labels.map_err(|error| error.during(format!("can't take labels from {name}")))?;
    for note in labels.notes.drain(..) {
        remark(Remark::Note(format!("{name}: {note}")));
    }
    labels.parts[0].label = name;
    table.attach_labels(labels);
    Ok(())
}

/// Reads the labels for `table`, and fails unless they have as many rows. Their columns that only
/// number the rows are marked as unused.
pub fn read_for(table: &mut Table, origin: &Origin, options: &ReadOptions) -> Result<Table> {
    let options = ReadOptions {
        delimiter: None,
        header: Header::Auto,
        skip: 0,
        footer: options.footer.filter(|&lines| lines == 0),
        comma_expected: table.decimal_comma,
        ..options.clone()
    };
    let mut request = Request::new(&options);
    // The data has used up the memory budget, and labels have few columns.
    let spool = || Spool::new(options.sizes.memory / 8);
    let mut labels = format::read(origin, &request, &mut spool())?;
    let found = labels.rows();
    let rows = table.rows();
    // Empty rows at the end of either file count where the other goes on beside them.
    let lines_up = found == rows
        || found + labels.trailing_empty_rows == rows && labels.extend_to(rows)
        || table.extend_to(found);
    if !lines_up {
        let empty = labels.empty_rows;
        request.counts_blank_lines = false;
        labels = format::read(origin, &request, &mut spool())?;
        // Blank lines are taken for spacing, and not for missing labels, only if the data has them in
        // the same places, or if one stands between every two labels.
        let gaps = |table: &Table| {
            table.parts[0]
                .lines
                .iter()
                .map(|it| it.0)
                .collect::<Vec<_>>()
        };
        let is_spaced = gaps(&labels) == gaps(table) || gaps(&labels).len() == rows && rows > 2;
        if labels.rows() != rows || !is_spaced {
            let with_empty = |rows: usize| match rows {
                0 => String::new(),
                _ => format!(" ({rows} of them empty)"),
            };
            bail!(
                Selection,
                "it has {}{}, and the data has {}{}. Give one for each row, with NA for a missing one",
                count(
                    found,
                    if labels.columns.len() == 1 {
                        "label"
                    } else {
                        "row"
                    }
                ),
                with_empty(empty),
                count(rows, "row"),
                with_empty(table.empty_rows),
            );
        }
    }
    let mut targets = labels.positions();
    let index = row_labels::find(&labels)?;
    targets.retain(|position| !index.contains(position));
    if targets.is_empty() {
        bail!(Selection, "it has no values");
    }
    for (position, column) in labels.columns.iter_mut().enumerate() {
        match targets.iter().position(|&target| target == position) {
            None => column.reading = Reading::Unused,
            Some(_) if column.has_own_name => {}
            Some(_) if targets.len() == 1 => column.name = "y".to_owned(),
            Some(rank) => column.name = format!("y{}", rank + 1),
        }
    }
    Ok(labels)
}
