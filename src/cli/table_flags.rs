//! The flags that say how a table is read, and which of its columns a model uses.
//!
//! The structs here have plain comments, since clap would show a doc comment as the command's help.

use crate::io::{DateOrder, Delimiter, Encoding, Header, Mark, ReadOptions, Selection};
use clap::{Args, ValueEnum};

// These overrule what the reader would otherwise detect about a text file.
#[derive(Debug, Args)]
#[command(next_help_heading = "Reading a table")]
pub struct ReadFlags {
    /// What separates the fields: one character, tab, space or none [default: detected]
    #[arg(long, value_name = "CHAR")]
    delimiter: Option<Delimiter>,
    /// The decimal mark [default: detected]
    #[arg(long, value_enum)]
    decimal: Option<DecimalFlag>,
    /// Whether the first line names the columns
    #[arg(long, value_enum, default_value = "auto")]
    header: HeaderFlag,
    /// Lines to skip at the top
    #[arg(long, value_name = "LINES", default_value_t = 0)]
    skip: usize,
    /// A further word or number that marks a missing value; may be repeated
    #[arg(long, value_name = "WORD", allow_hyphen_values = true)]
    missing: Vec<String>,
    /// A word like NA that is a value in a column of text; may be repeated
    #[arg(long, value_name = "WORD")]
    keep: Vec<String>,
    /// Lines to leave out at the end; 0 keeps every line, totals too [default: detected]
    #[arg(long, value_name = "LINES")]
    footer: Option<usize>,
    /// The order of day and month in dates like 01/02/2024 [default: detected]
    #[arg(long, value_enum, value_name = "ORDER")]
    date_order: Option<DateOrderFlag>,
    /// The text's encoding, such as windows-1251 or shift_jis [default: detected]
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum DecimalFlag {
    /// 1,234.5
    #[value(alias = ".")]
    Point,
    /// 1.234,5
    #[value(alias = ",")]
    Comma,
    /// Points in some columns, and commas in others
    Both,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum DateOrderFlag {
    /// The day first
    Dmy,
    /// The month first
    Mdy,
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

impl ReadFlags {
    pub fn options(&self) -> ReadOptions {
        let trimmed = |words: &[String]| words.iter().map(|it| it.trim().to_owned()).collect();
        ReadOptions {
            delimiter: self.delimiter,
            decimal: match self.decimal {
                Some(DecimalFlag::Point) => Some(Mark::Point),
                Some(DecimalFlag::Comma) => Some(Mark::Comma),
                Some(DecimalFlag::Both) | None => None,
            },
            both_decimals: matches!(self.decimal, Some(DecimalFlag::Both)),
            keep: trimmed(&self.keep),
            footer: self.footer,
            date_order: self.date_order.map(|flag| match flag {
                DateOrderFlag::Dmy => DateOrder::DayFirst,
                DateOrderFlag::Mdy => DateOrder::MonthFirst,
            }),
            encoding: self.encoding,
            header: match self.header {
                HeaderFlag::Auto => Header::Auto,
                HeaderFlag::Yes => Header::Yes,
                HeaderFlag::No => Header::No,
            },
            skip: self.skip,
            missing: trimmed(&self.missing),
            ..ReadOptions::default()
        }
    }
}

// These choose the columns that are features, and how each is turned into numbers.
#[derive(Debug, Args)]
pub struct ColumnFlags {
    /// The columns to fit on, as in a,b [default: all others]
    #[arg(long, value_name = "NAMES")]
    features: Vec<String>,
    /// Columns to leave out
    #[arg(long, value_name = "NAMES")]
    drop: Vec<String>,
    /// Columns to code as categories, whatever they hold
    #[arg(long, value_name = "NAMES")]
    categorical: Vec<String>,
    /// Columns of dates, to be read as days since 1970-01-01
    #[arg(long, value_name = "NAMES")]
    date: Vec<String>,
    /// Columns that hold numbers, whatever word stands before each
    #[arg(long, value_name = "NAMES")]
    numeric: Vec<String>,
}

impl ColumnFlags {
    pub fn selection(&self) -> Selection {
        Selection {
            features: self.features.clone(),
            drop: self.drop.clone(),
            categorical: self.categorical.clone(),
            dates: self.date.clone(),
            numeric: self.numeric.clone(),
            ..Selection::default()
        }
    }
}
