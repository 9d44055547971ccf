//! What the user says of a table's text. Whatever is left open, the reader detects.

use std::str::FromStr;

/// How a table is read. Each field is the flag of `apcc fit` with its name.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// What parts the fields.
    pub delimiter: Option<Delimiter>,
    /// The decimal mark.
    pub decimal: Option<Mark>,
    /// The text's encoding.
    pub encoding: Option<Encoding>,
    /// Whether the first line names the columns.
    pub header: Header,
    /// Lines to pass over at the top.
    pub skip: usize,
    /// Further words and numbers that mark a missing value.
    pub missing: Vec<String>,
    /// Whether a related table had decimal commas, which puts 1.234 in doubt.
    pub(crate) comma_expected: bool,
    /// The column that names the rows, whose every cell is kept as it is written.
    pub(crate) id: Option<String>,
}

/// What parts the fields of a line.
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
