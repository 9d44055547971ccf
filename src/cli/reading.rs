//! The flags that say how a table is read.

use apcc::io::{Delimiter, Encoding, Header, Mark, ReadOptions, Selection};
use clap::{Args, ValueEnum};

#[derive(Debug, Args)]
#[command(next_help_heading = "Reading a table")]
pub struct Flags {
    /// What parts the fields: one character, tab, space or none [default: detected]
    #[arg(long, value_name = "CHAR")]
    delimiter: Option<Delimiter>,
    /// The decimal mark [default: detected]
    #[arg(long, value_enum)]
    decimal: Option<MarkFlag>,
    /// Whether the first line names the columns
    #[arg(long, value_enum, default_value = "auto")]
    header: HeaderFlag,
    /// Lines to pass over at the top
    #[arg(long, value_name = "LINES", default_value_t = 0)]
    skip: usize,
    /// A further word or number that marks a missing value; may be repeated
    #[arg(long, value_name = "WORD", allow_hyphen_values = true)]
    missing: Vec<String>,
    /// The text's encoding, such as windows-1251 or shift_jis [default: detected]
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum MarkFlag {
    /// 1,234.5
    #[value(alias = ".")]
    Point,
    /// 1.234,5
    #[value(alias = ",")]
    Comma,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum HeaderFlag {
    /// Look for it, below any title
    Auto,
    /// The first line names the columns
    Yes,
    /// The first line is a row of data
    No,
}

impl Flags {
    pub fn options(&self) -> ReadOptions {
        let mut options = ReadOptions::default();
        options.delimiter = self.delimiter;
        options.decimal = self.decimal.map(|flag| match flag {
            MarkFlag::Point => Mark::Point,
            MarkFlag::Comma => Mark::Comma,
        });
        options.encoding = self.encoding;
        options.header = match self.header {
            HeaderFlag::Auto => Header::Auto,
            HeaderFlag::Yes => Header::Yes,
            HeaderFlag::No => Header::No,
        };
        options.skip = self.skip;
        options.missing = self.missing.iter().map(|it| it.trim().to_owned()).collect();
        options
    }
}

// Which columns are inputs, and how they are coded. A doc comment would become the command's help.
#[derive(Debug, Args)]
pub struct Columns {
    /// The columns to fit on, as in a,b [default: all others]
    #[arg(long, value_name = "NAMES")]
    features: Vec<String>,
    /// Columns to leave out
    #[arg(long, value_name = "NAMES")]
    drop: Vec<String>,
    /// Columns to code as categories, whatever they hold
    #[arg(long, value_name = "NAMES")]
    categorical: Vec<String>,
}

impl Columns {
    pub fn selection(&self) -> Selection {
        let mut selection = Selection::default();
        selection.features.clone_from(&self.features);
        selection.drop.clone_from(&self.drop);
        selection.categorical.clone_from(&self.categorical);
        selection
    }
}
