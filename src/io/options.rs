//! The user's settings for reading a table's text. Whatever is left open, the reader detects.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// How a table is read. Each public field corresponds to a flag of `apcc fit`.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The character that separates the fields.
    pub delimiter: Option<Delimiter>,
    /// The decimal mark.
    pub decimal: Option<Mark>,
    /// The text's encoding.
    pub encoding: Option<Encoding>,
    /// Whether the first line names the columns.
    pub header: Header,
    /// The number of lines to skip at the top.
    pub skip: usize,
    /// Further words and numbers that mark a missing value.
    pub missing: Vec<String>,
    /// Words like `NA` that are values in a column of text, and not missing ones.
    pub keep: Vec<String>,
    /// The number of lines to leave out at the end. With 0, every line below the header is a row.
    pub footer: Option<usize>,
    /// The order of day and month in dates that do not start with the year.
    pub date_order: Option<DateOrder>,
    /// Whether some columns have decimal points and others decimal commas.
    pub both_decimals: bool,
    /// Whether a related table had decimal commas, which puts 1.234 in doubt.
    pub(crate) comma_expected: bool,
    pub(crate) sizes: BufferSizes,
}

impl ReadOptions {
    /// Whether the user has turned off the search for footers, comments, units and totals.
    pub(crate) fn keeps_every_line(&self) -> bool {
        self.footer == Some(0)
    }
}

/// How much is held at a time, in bytes. Tests make these small, to reach every boundary.
#[derive(Debug, Clone, Copy)]
pub(crate) struct BufferSizes {
    /// The text that one thread parses. With its numbers, it stays in a core's cache.
    pub chunk: usize,
    /// The end of a text, in which a footer is looked for.
    pub tail: usize,
    /// The cells that stay in memory. With a batch and the engine's own needs, a fit of any table
    /// then takes less than 512 MiB.
    pub memory: usize,
    /// The coded rows that go to the engine at once.
    pub batch: usize,
}

impl Default for BufferSizes {
    fn default() -> Self {
        Self {
            chunk: 256 << 10,
            tail: 64 << 10,
            memory: 128 << 20,
            batch: 100 << 20,
        }
    }
}

/// The order of a date like 01/02/2024.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum DateOrder {
    /// The first of February.
    #[serde(rename = "dmy")]
    DayFirst,
    /// January the second.
    #[serde(rename = "mdy")]
    MonthFirst,
}

impl DateOrder {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::DayFirst => "dmy",
            Self::MonthFirst => "mdy",
        }
    }
}

/// What separates the fields of a line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delimiter {
    /// One ASCII character.
    Byte(u8),
    /// Any run of spaces and tabs.
    Spaces,
}

impl Delimiter {
    /// Each line is one field.
    pub const NONE: Self = Self::Byte(b'\n');
}

impl FromStr for Delimiter {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.as_bytes() {
            b"tab" | b"\\t" | b"\t" => Ok(Self::Byte(b'\t')),
            b"space" | b" " => Ok(Self::Spaces),
            b"none" => Ok(Self::NONE),
            &[byte] if byte.is_ascii_punctuation() && !b"\".+-".contains(&byte) => {
                Ok(Self::Byte(byte))
            }
            _ => Err("use tab, space, none, or one punctuation character other than \" . + -"),
        }
    }
}

/// The character before a number's fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mark {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

impl Mark {
    pub(crate) fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Point => "point",
            Self::Comma => "comma",
        }
    }

    pub(crate) fn byte(self) -> u8 {
        match self {
            Self::Point => b'.',
            Self::Comma => b',',
        }
    }
}

/// A text encoding, parsed from a name like `windows-1251` or `shift_jis`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Encoding(pub(crate) &'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let known = encoding_rs::Encoding::for_label_no_replacement(name.as_bytes());
        known
            .map(Self)
            .ok_or("use a name like utf-8, utf-16, windows-1251, gbk or shift_jis")
    }
}

/// Whether the first line names the columns.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Header {
    /// Look for it, below any title.
    #[default]
    Auto,
    /// The first line names the columns.
    Yes,
    /// The first line is a row of data.
    No,
}
