//! Tells the rows of a text table from its other lines.
//!
//! A line with a number where the table has numbers is a row, unless it is a comment or a repeat of
//! the header. A line with no such number may be text, and is left out only if no row could look
//! like it. Every other line is a row, and a word among its numbers is later an error.

use super::header::TableStart;
use super::sample::{Record, Sample};
use crate::io::format::request::Request;
use crate::io::format::text::records::{Position, filled_length};
use crate::io::infer::cell::{Cell, Field, MissingRules, amount};
use crate::io::options::Delimiter;

/// The most lines of a heading that are remembered, so that their repeats are recognized where
/// files were joined. Each line without a number is compared with all of them.
const MAX_HEADING_LINES: usize = 32;

/// What the rows of a text table look like.
pub struct TextLayout {
    pub delimiter: Delimiter,
    /// The name of each column, which is empty where the file gives none.
    pub names: Vec<String>,
    /// The number of fields in a whole row. Further ones come of spare separators.
    pub required: usize,
    /// The fewest fields that a row may have. Those that it lacks beyond them are missing values.
    min_fields: usize,
    /// Where the rows start in the sample.
    pub start: Position,
    /// The number of the first line of the rows, counted from 1.
    pub first_line: usize,
    pub missing_rules: MissingRules,
    /// For each column that holds mostly numbers, their unit, which is empty for plain ones.
    units: Vec<Option<String>>,
    /// A column in which a plain number shows at a glance that its line is a row.
    key_column: Option<usize>,
    /// The bytes of each field of the title, the header and the lines under it.
    heading: Vec<Vec<Vec<u8>>>,
    /// Whether a row may start with several words, as a name does.
    pub starts_with_phrases: bool,
    /// Whether a blank line is an empty row, as it can be in a table of one column.
    counts_blank_lines: bool,
    /// Whether the user has turned off the search for lines that are not rows.
    pub keeps_every_line: bool,
}

/// The kind of a line below the header.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LineKind {
    Row,
    /// A row that ends early.
    Short,
    /// A row with no value, which keeps its place.
    Empty,
    /// A line with nothing on it, which is ignored.
    Blank,
    /// A comment or other text.
    Text,
    /// A repeat of a line of the heading.
    Heading,
    /// A line with too many fields, or too few.
    Ragged,
}

/// Returns the bytes of a field without the byte-order mark that a second, joined file starts with.
fn without_bom<'a>(field: &Field<'a>) -> &'a [u8] {
    match field.bytes {
        [0xEF, 0xBB, 0xBF, b'"', text @ .., b'"'] | [0xEF, 0xBB, 0xBF, text @ ..] | text => text,
    }
}

/// Whether a line's first field opens a comment that no value could be taken for.
pub fn starts_comment(first: &Field, delimiter: Delimiter) -> bool {
    let is_marked = match first.bytes {
        [b'#', b' ', b'o', b'f', b' ', ..] => false,
        [b'#' | b'%' | b';' | b'!', b' ' | b'\t', ..] | [b'#', b'#', b' ', ..] => true,
        [b'-', b'-', b' ', rest @ ..] => rest.iter().any(u8::is_ascii_alphabetic),
        b"#" | b"//" => delimiter == Delimiter::Spaces,
        bytes => bytes.starts_with(b"// "),
    };
    is_marked && !first.quoted
}

/// Whether a line is only drawn, as `----+----` and `|:--|--:|` are.
pub fn is_rule(fields: &[Field]) -> bool {
    let is_drawn = |field: &Field| {
        let is_stroke = |it: char| "-=_~*+:| ".contains(it) || ('─'..='╿').contains(&it);
        str::from_utf8(field.bytes).is_ok_and(|text| text.chars().all(is_stroke))
    };
    // One or two dashes may well mark a missing value.
    fields.iter().all(is_drawn) && fields.iter().any(|field| field.bytes.len() > 2)
}

/// Whether a line's first field reads as a remark, a source or a footnote.
pub fn is_prose(first: &Field) -> bool {
    let text = first.text();
    let has_colon = text.contains(": ") || text.contains('：') || text.ends_with(':');
    has_colon
        || text.starts_with(['#', '*', '(', '[', '©', '†', '%', '!'])
        || text.starts_with("//")
}

/// Whether a field has a space, and does not start with a digit as `12 kg` does.
pub fn is_phrase(field: &Field) -> bool {
    field.bytes.contains(&b' ') && !field.bytes[0].is_ascii_digit()
}

impl TextLayout {
    /// Makes the layout of a sample that starts `skipped` lines into its file.
    pub fn new(
        sample: &Sample,
        top: TableStart,
        mut missing_rules: MissingRules,
        request: &Request,
        skipped: usize,
    ) -> Self {
        let records = &sample.records;
        let above = &records[..top.first + usize::from(top.is_named) + top.under_header];
        let start = match above.last() {
            Some(last) if top.is_named => last.end,
            Some(_) => records[top.first].start,
            // Empty rows may come first.
            None => Position::default(),
        };
        let has_number = |record: &Record| record.cells.iter().any(|cell| cell.is_number());
        let known = above.iter().enumerate().rev().take(MAX_HEADING_LINES);
        let known = known.filter(|&(index, _)| index != top.first || top.is_distinct);
        let known: Vec<_> = known.map(|(_, record)| record).collect();
        let fields = |record: &&Record| {
            let filled = &record.fields[..filled_length(&record.fields)];
            filled
                .iter()
                .map(|field| without_bom(field).to_vec())
                .collect()
        };
        let mut units = sample.units.clone();
        units.resize(top.names.len(), None);
        let is_plain = |&column: &usize| {
            let is_word =
                |record: &&Record| record.cells.get(column).is_none_or(|it| !it.is_number());
            units[column].as_deref() == Some("") && known.iter().all(is_word)
        };
        let numeric_end = units
            .iter()
            .rposition(Option::is_some)
            .map_or(1, |last| last + 1);

        let rows = || sample.body().filter(|row| row.start.offset >= start.offset);
        let cells = || rows().flat_map(|row| row.fields.iter().zip(&row.cells));
        let names = above.get(top.first).into_iter().flat_map(|it| &it.fields);
        let has_bare_word = |row: &Record| {
            let mut cells = row.fields.iter().zip(&row.cells);
            has_number(row) && cells.any(|(field, &cell)| cell == Cell::Word && !field.quoted)
        };
        // A file quotes its text if it has bare numbers, no bare word beside them, and a quoted word
        // or name. A quoted NA in it is then a value.
        missing_rules.quotes_text = cells().any(|(field, cell)| cell.is_number() && !field.quoted)
            && !rows().any(has_bare_word)
            && (cells().any(|(field, &cell)| cell == Cell::Word && field.quoted)
                || names.into_iter().any(|name| name.quoted));
        let is_double_spaced = top.is_named
            && records
                .windows(2)
                .all(|it| it[0].end.offset < it[1].start.offset);
        Self {
            delimiter: sample.delimiter,
            min_fields: match sample.delimiter {
                _ if !top.is_named => top.required,
                // Between spaces an empty cell leaves no trace, so any number may be the lacking one.
                Delimiter::Spaces => numeric_end.min(top.required),
                Delimiter::Byte(_) => 1,
            },
            start,
            first_line: skipped + start.lines + 1,
            missing_rules,
            key_column: (0..units.len()).find(is_plain),
            heading: known.iter().map(fields).collect(),
            starts_with_phrases: sample.rows().any(|row| row.fields[0].bytes.contains(&b' ')),
            counts_blank_lines: request.counts_blank_lines && units.len() == 1 && !is_double_spaced,
            keeps_every_line: request.options.keeps_every_line(),
            units,
            required: top.required,
            names: top.names,
        }
    }

    /// Whether a line of nothing but plain numbers is surely a row.
    pub fn trusts_numbers(&self) -> bool {
        self.key_column.is_some()
    }

    /// Whether a column holds mostly numbers.
    pub fn is_numeric(&self, column: usize) -> bool {
        self.units.get(column).is_some_and(Option::is_some)
    }

    /// Returns what a line has in each numeric column.
    pub fn numeric_cells(&self, fields: &[Field]) -> impl Iterator<Item = Cell> {
        let mut scratch = Vec::new();
        fields
            .iter()
            .zip(&self.units)
            .filter_map(move |(field, unit)| {
                let unit = unit.as_ref()?;
                Some(match field.cell(&self.missing_rules, &mut scratch) {
                    Cell::Word => amount::in_unit(&field.text(), unit),
                    cell => cell,
                })
            })
    }

    /// Returns the kind of the line with these fields.
    #[inline]
    pub fn classify(&self, fields: &[Field]) -> LineKind {
        let filled = filled_length(fields);
        if filled == 0 {
            // Two quotes are how a table of one column tells a missing value from an empty line.
            return match fields {
                [only] if only.quoted && self.names.len() == 1 => LineKind::Row,
                [_] if !self.counts_blank_lines => LineKind::Blank,
                _ => LineKind::Empty,
            };
        }
        let key_column = self
            .key_column
            .and_then(|key_column| fields.get(key_column));
        let is_plain = key_column.is_some_and(|key_column| key_column.number.is_some())
            && !starts_comment(&fields[0], self.delimiter);
        if !is_plain
            && !self.keeps_every_line
            && let Some(line) = self.classify_non_row(fields, filled)
        {
            return line;
        }
        if filled > self.names.len() || fields.len() < self.min_fields {
            LineKind::Ragged
        } else if fields.len() < self.required {
            LineKind::Short
        } else {
            LineKind::Row
        }
    }

    /// Returns the kind of a line that is not a row of values, or `None` if it may be one. `filled`
    /// is the number of its fields up to the last that is not empty.
    fn classify_non_row(&self, fields: &[Field], filled: usize) -> Option<LineKind> {
        let is_same =
            |(known, field): (&Vec<u8>, &Field)| known.eq_ignore_ascii_case(without_bom(field));
        let repeats =
            |line: &Vec<Vec<u8>>| line.len() == filled && line.iter().zip(fields).all(is_same);
        if self.heading.iter().any(repeats) {
            return Some(LineKind::Heading);
        }
        let first = &fields[0];
        if starts_comment(first, self.delimiter) {
            return Some(LineKind::Text);
        }
        if self.numeric_cells(fields).any(Cell::is_number) {
            return None;
        }
        let fits = fields.len() >= self.required && filled <= self.names.len();
        if is_rule(fields) && !self.missing_rules.is_declared(first) {
            // A rule with a field for each column might also be a row of missing values.
            return Some(if fits {
                LineKind::Empty
            } else {
                LineKind::Text
            });
        }
        if first.cell(&self.missing_rules, &mut Vec::new()) != Cell::Word {
            return None;
        }
        // Where numbers come first, a lone text is a remark or the name of a section. But a
        // spreadsheet pads it to a row, and then a single word may be a mistyped number.
        let is_lone = filled == 1 && self.is_numeric(0) && self.names.len() > 1;
        let is_text = if fits {
            is_lone && is_phrase(first)
        } else {
            is_lone || is_prose(first)
        };
        is_text.then_some(LineKind::Text)
    }
}
