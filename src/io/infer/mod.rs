//! Every guess about the text of a table.
//!
//! A text file does not say how it is laid out or what its columns hold, so the rules below guess.
//! A guess that changes the data is told in a note. Where the evidence allows two readings, the
//! rule fails and names the setting that decides. The settings are fields of `ReadOptions` and
//! `Selection`.
//!
//! | What is guessed | Evidence | Overruled by | Module |
//! |---|---|---|---|
//! | encoding | a byte-order mark, zero bytes, invalid UTF-8 | `encoding` | `layout`, `cell` |
//! | delimiter | which one gives rows of even width with numbers | `delimiter` | `layout::delimiter` |
//! | header, title, line of units | words above columns of numbers | `header`, `skip` | `layout::header` |
//! | comments, repeated headers | a mark like `#`, or no number in the line | `footer` = 0 | `layout::lines` |
//! | footer | last lines with words where the numbers are | `footer` | `layout::footer` |
//! | missing values | words like `NA`, and whether they are quoted | `missing`, `keep` | `cell` |
//! | decimal mark | numbers that only one mark explains | `decimal`, `both_decimals` | `decimal` |
//! | units | the same text around the numbers of a column | `numeric`, `categorical` | `cell::amount`, `readings` |
//! | order of day and month | a day above 12 | `date_order` | `date_order` |
//! | totals | a row that is the sum of other rows | `footer` | `totals` |
//! | row labels | a name like `Unnamed: 0`, and row numbers | `features` | `row_labels` |
//! | number or category | how many cells are words, and how many differ | `categorical`, `numeric`, `dates` | `kind`, `numeric` |
//! | codes like -9999 (a warning only) | a usual code, far from the other values | `missing` | `sentinels` |
//!
//! The rules run in four stages, and a new rule is called from the stage that has its evidence:
//!
//! 1. `layout` judges the first and the last lines of a text.
//! 2. `column_parser` turns fields into cells, and records clues for the later stages.
//! 3. The functions of this file judge the whole of a parsed file.
//! 4. `kind::judge` decides how a fit can use each column that it is offered.

pub mod cell;
pub mod column_parser;
mod date_order;
pub mod decimal;
pub mod kind;
pub mod layout;
pub mod numeric;
mod readings;
pub mod row_labels;
pub mod sentinels;
mod totals;

use self::cell::MissingRules;
use crate::io::error::Result;
use crate::io::names::quote;
use crate::io::options::ReadOptions;
use crate::io::table::Table;
use crate::io::table::column::Reading;

/// Decides what the numbers of a freshly parsed file mean, so that the other rules can read them.
pub fn after_each_parse(table: &mut Table, options: &ReadOptions) {
    table.parts[0].missing_numbers = MissingRules::new(options).missing_numbers;
    decimal::settle(table, options);
}

/// Returns how each column should be read, or `None` if the table was already read that way. `asked`
/// has the reading that the caller wants for each column.
pub fn better_readings(table: &Table, asked: Vec<Reading>) -> Result<Option<Vec<Reading>>> {
    let revise = |(position, asked)| readings::revise(table, position, asked);
    let revised = asked.into_iter().enumerate().map(revise);
    let revised = revised.collect::<Result<Vec<_>>>()?;
    let current = table.columns.iter().map(|column| &column.reading);
    Ok((!revised.iter().eq(current)).then_some(revised))
}

/// Applies the rules that need every column in its final reading.
pub fn after_last_parse(table: &mut Table, options: &ReadOptions) -> Result<()> {
    table.columns.iter_mut().for_each(date_order::settle);
    for column in &table.columns {
        if let Some(twin) = &column.duplicate_of {
            let [twin, name] = [twin, &column.name].map(|name| quote(name));
            let note = format!("two columns are named {twin}, and the later one is called {name}");
            table.notes.push(note);
        }
    }
    // Only a text file has lines, and only there do people add totals.
    if table.last_line.is_some() && !options.keeps_every_line() {
        totals::leave_out(table, options)?;
    }
    Ok(())
}
