//! Opens a table in whichever format its first bytes show.

use std::path::Path;

use super::error::Result;
use super::options::ReadOptions;
use super::remark::Remark;
use super::source::{self, Source, label};
use super::table::Table;
use super::{npy, text};

/// Reads the table at `path`, and passes on what the reader decided.
pub fn open(path: &Path, options: &ReadOptions, remark: &dyn Fn(Remark)) -> Result<Table> {
    let table = source::read(path, |source| read(source, options))?;
    for note in &table.notes {
        remark(Remark::Note(format!("{}: {note}", label(path))));
    }
    Ok(table)
}

pub fn read(source: Source, options: &ReadOptions) -> Result<Table> {
    let mut table = if source.is_npy() {
        Table::from_array(npy::read(source)?)?
    } else {
        text::read(source, options, text::PIECE_BYTES)?
    };
    for code in options.missing.iter().filter_map(|code| code.parse().ok()) {
        table.blank_out(code);
    }
    Ok(table)
}
