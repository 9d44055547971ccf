//! Splits text into records and fields. A record is one line, or several if a quoted field holds
//! line breaks.
//!
//! The `csv` crate is not used because it can't split on runs of spaces, takes a quote after a
//! space for text, and silently lets an unclosed quote swallow the rest of a file.

use memchr::{memchr, memchr2, memchr2_iter, memchr3};

use crate::io::infer::cell::Field;
use crate::io::limits;
use crate::io::options::Delimiter;

/// Returns the number of fields up to the last one that is not empty.
pub fn filled_length(fields: &[Field]) -> usize {
    let last = fields.iter().rposition(|field| !field.is_empty());
    last.map_or(0, |last| last + 1)
}

/// The reason why a record could not be split. Columns count from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SplitError {
    /// The text ends inside quotes. More text may close them.
    OpenQuote { column: usize },
    /// A quote is closed on a later line, in the middle of a field.
    StrayQuote { column: usize },
    /// The record has more fields than a table may have columns.
    TooWide,
}

impl SplitError {
    /// Returns the message for the user, given the `line` on which the record starts.
    pub fn describe(self, line: usize) -> String {
        match self {
            Self::OpenQuote { column } | Self::StrayQuote { column } => format!(
                "line {line}, column {column}: a quote opens and is not closed at the end of a \
                 field. Close it, and write a quote within quotes twice"
            ),
            Self::TooWide => format!(
                "line {line} has more than {} columns, which is the limit",
                limits::MAX_COLUMNS
            ),
        }
    }
}

/// A position between two records.
#[derive(Debug, Clone, Copy, Default)]
pub struct Position {
    pub offset: usize,
    /// The number of line ends before it.
    pub lines: usize,
}

/// A cursor over the records of a text.
pub struct Records<'a> {
    text: &'a [u8],
    delimiter: Delimiter,
    /// The start of the next record. After an error it stays at the malformed record.
    pub next: Position,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a [u8], delimiter: Delimiter) -> Self {
        Self {
            text,
            delimiter,
            next: Position::default(),
        }
    }

    /// Fills `fields` with the next record, or returns false at the end of the text.
    pub fn read(&mut self, fields: &mut Vec<Field<'a>>) -> Result<bool, SplitError> {
        fields.clear();
        let mut rest = &self.text[self.next.offset..];
        if rest.is_empty() {
            return Ok(false);
        }
        let mut lines = 1;
        loop {
            if fields.len() == limits::MAX_COLUMNS {
                return Err(SplitError::TooWide);
            }
            rest = self.skip_blanks(rest);
            let (field, after) = if let Some(number) = self.number(rest) {
                number
            } else if rest.first() == Some(&b'"') {
                let (field, after) = self.quoted(rest, fields.len() + 1)?;
                lines += count_lines(&rest[..rest.len() - after.len()]);
                (field, after)
            } else {
                let (field, after) = rest.split_at(self.field_end(rest));
                (Field::new(field), after)
            };
            fields.push(field);
            let after = match self.delimiter {
                Delimiter::Spaces => self.skip_blanks(after),
                Delimiter::Byte(_) => after,
            };
            match after {
                [b'\r', b'\n', after @ ..] | [b'\r' | b'\n', after @ ..] | after @ [] => {
                    self.next.offset = self.text.len() - after.len();
                    self.next.lines += lines;
                    return Ok(true);
                }
                _ if self.delimiter == Delimiter::Spaces => rest = after,
                [_, after @ ..] => rest = after,
            }
        }
    }

    /// Appends the next record to `cells` if it has a plain number for each of the `columns`, and
    /// `accepts` allows the text of each. Otherwise it changes nothing and returns false. This is
    /// the fast path for most rows of most files.
    #[inline]
    pub fn read_numbers<C>(
        &mut self,
        columns: &[C],
        accepts: impl Fn(&C, &[u8]) -> bool,
        cells: &mut Vec<f64>,
    ) -> bool {
        let mut rest = &self.text[self.next.offset..];
        let before = cells.len();
        for (position, column) in columns.iter().enumerate() {
            let Some((
                Field {
                    bytes,
                    number: Some(number),
                    ..
                },
                after,
            )) = self.number(rest)
            else {
                break;
            };
            cells.push(number);
            match (after, position + 1 == columns.len()) {
                _ if !accepts(column, bytes) => break,
                ([b'\r', b'\n', after @ ..] | [b'\r' | b'\n', after @ ..], true) => {
                    self.next.offset = self.text.len() - after.len();
                    self.next.lines += 1;
                    return true;
                }
                ([b'\r' | b'\n', ..] | [], _) | (_, true) => break,
                ([_, after @ ..], false) => rest = after,
            }
        }
        cells.truncate(before);
        false
    }

    fn skip_blanks(&self, mut text: &'a [u8]) -> &'a [u8] {
        while let [blank @ (b' ' | b'\t'), rest @ ..] = text
            && self.delimiter != Delimiter::Byte(*blank)
        {
            text = rest;
        }
        text
    }

    /// Returns the field that starts `text`, and what follows it, if the field is a plain number.
    /// Parsing the number also finds the field's end, which saves a search.
    #[inline]
    fn number(&self, text: &'a [u8]) -> Option<(Field<'a>, &'a [u8])> {
        let (number, length) = fast_float2::parse_partial::<f64, _>(text).ok()?;
        let (bytes, after) = text.split_at(length);
        let delimiter = match self.delimiter {
            Delimiter::Byte(byte) => byte,
            Delimiter::Spaces => b' ',
        };
        let fills_field = [delimiter, b'\n', b'\r'].contains(after.first()?) && number.is_finite();
        let field = Field {
            bytes,
            quoted: false,
            escape: None,
            number: Some(number),
        };
        fills_field.then_some((field, after))
    }

    /// Returns the length of the unquoted field that starts `text`.
    fn field_end(&self, text: &[u8]) -> usize {
        let end = match self.delimiter {
            Delimiter::Byte(byte) => memchr3(byte, b'\n', b'\r', text),
            Delimiter::Spaces => text.iter().position(|byte| b" \t\n\r".contains(byte)),
        };
        end.unwrap_or(text.len())
    }

    /// Returns the field whose opening quote starts `text`, and what follows it.
    fn quoted(&self, text: &'a [u8], column: usize) -> Result<(Field<'a>, &'a [u8]), SplitError> {
        let mut end = 1;
        let mut escape = None;
        let ends_field =
            |at: usize| Field::new(&text[at..at + self.field_end(&text[at..])]).is_empty();
        loop {
            end += memchr(b'"', &text[end..]).ok_or(SplitError::OpenQuote { column })? + 1;
            let is_doubled = text.get(end) == Some(&b'"');
            let backslashes = text[..end - 1]
                .iter()
                .rev()
                .take_while(|&&byte| byte == b'\\');
            // A backslash is mostly text, as in "C:\". It is an escape only where the quote after it
            // makes no sense otherwise: a lone quote that does not end the field, or a doubled one
            // that does. The field's first escape, by backslash or by doubling, settles the rest.
            let is_escaped = backslashes.count() % 2 == 1
                && match escape {
                    Some(escape) => escape == b'\\',
                    None => ends_field(end + usize::from(is_doubled)) == is_doubled,
                };
            if is_escaped {
                escape = Some(b'\\');
            } else if is_doubled {
                escape = escape.or(Some(b'"'));
                end += 1;
            } else {
                break;
            }
        }
        let inner = &text[1..end - 1];
        let (whole, after) = text.split_at(end + self.field_end(&text[end..]));
        if Field::new(&whole[end..]).is_empty() {
            let field = Field {
                quoted: true,
                escape,
                ..Field::new(inner)
            };
            Ok((field, after))
        } else if memchr2(b'\n', b'\r', inner).is_none() {
            // The quotes are part of the text, as in: "Big" Top
            Ok((Field::new(whole), after))
        } else {
            Err(SplitError::StrayQuote { column })
        }
    }
}

/// Returns the offset just past each line end, which is LF, CR LF or CR.
pub fn line_ends(text: &[u8]) -> impl DoubleEndedIterator<Item = usize> {
    let ends = memchr2_iter(b'\n', b'\r', text);
    ends.filter(|&at| !text[at..].starts_with(b"\r\n"))
        .map(|at| at + 1)
}

pub fn count_lines(text: &[u8]) -> usize {
    line_ends(text).count()
}
