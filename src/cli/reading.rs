//! The flags that say how a table is read.

use std::path::Path;

use anyhow::Result;
use clap::Args;
use encoding_rs::Encoding;

use super::output;
use crate::io::source::label;
use crate::io::table::Table;
use crate::io::text::{Delimiter, Header, Mark, Options};

#[derive(Debug, Args)]
#[command(next_help_heading = "Reading a table")]
pub struct Flags {
    /// What parts the fields: one character, tab, space or none [default: detected]
    #[arg(long, value_name = "CHAR")]
    delimiter: Option<Delimiter>,
    /// The decimal mark [default: detected]
    #[arg(long, value_enum)]
    decimal: Option<Mark>,
    /// Whether the first line names the columns
    #[arg(long, value_enum, default_value_t)]
    header: Header,
    /// Lines to pass over at the top
    #[arg(long, value_name = "LINES", default_value_t = 0)]
    skip: usize,
    /// A further word or number that marks a missing value; may be repeated
    #[arg(long, value_name = "WORD", allow_hyphen_values = true)]
    missing: Vec<String>,
    /// The text's encoding, such as windows-1251 or shift_jis [default: detected]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("use a name like utf-8, utf-16, windows-1251, gbk or shift_jis")
}

impl Flags {
    pub fn options(&self) -> Options {
        Options {
            delimiter: self.delimiter,
            decimal: self.decimal,
            encoding: self.encoding,
            header: self.header,
            skip: self.skip,
            missing: self.missing.iter().map(|it| it.trim().to_owned()).collect(),
            comma_expected: false,
        }
    }
}

/// Reads a table, and passes on the reader's notes.
pub fn table(path: &Path, options: &Options) -> Result<Table> {
    let table = Table::open(path, options)?;
    for note in &table.notes {
        output::note(&format!("{}: {note}", label(path)));
    }
    Ok(table)
}
