//! Finds where the rows end: at a footer, at the end of the text, or in a line that was cut off.
//!
//! Below the last line that is surely a row there may be a run of lines that are mostly words. The
//! footer starts at the first of them that `role` judges to be no row. That may be a line that would
//! fit the columns, if it reads like a remark.

use super::lines::{LineKind, TextLayout, is_phrase, is_prose};
use crate::io::error::{Result, bail};
use crate::io::format::text::records::{Position, Records, filled_length};
use crate::io::infer::cell::{Cell, Field};
use crate::io::names::count;
use crate::io::options::Delimiter;
use crate::setting::Setting;

/// Where the rows of a text end.
pub struct End {
    /// The offset just past the last row, in bytes.
    pub offset: usize,
    /// The first line of the footer, if there is one.
    pub footer: Option<usize>,
}

/// What one of the last lines can be.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    /// It is a row, and so nothing above it is a footer.
    Row,
    /// It belongs to a footer if one has begun.
    Either,
    /// It starts a footer, unless a row follows.
    Footer,
}

/// Finds the end of the rows in `text`, the last lines of a table. Fails if the file seems cut off,
/// or its last line has too many fields.
///
/// `line` is the number of the first of these lines, and `short_rows` is the number of rows above
/// them that ended early.
pub fn find(text: &[u8], layout: &TextLayout, line: usize, mut short_rows: usize) -> Result<End> {
    let mut records = Records::new(text, layout.delimiter);
    let mut fields = Vec::new();
    let mut footer = None::<Position>;
    let mut after_gap = false;
    let mut cut_off = None;
    let mut ragged = 0;
    loop {
        let start = records.next;
        match records.read(&mut fields) {
            Ok(true) => {}
            Ok(false) => break,
            // The parser will come to the same fault, and name it.
            Err(_) => {
                footer = None;
                cut_off = None;
                break;
            }
        }
        let kind = layout.classify(&fields);
        if filled_length(&fields) == 0 {
            after_gap = true;
            continue;
        }
        let lacks_line_end = !matches!(text[records.next.offset - 1], b'\n' | b'\r');
        let may_be_cut_off = lacks_line_end && may_be_cut_off(layout, &fields);
        match role(layout, &fields, kind, after_gap) {
            _ if layout.keeps_every_line => {}
            Role::Row => footer = None,
            Role::Footer if !may_be_cut_off || after_gap => footer = footer.or(Some(start)),
            Role::Footer | Role::Either => {}
        }
        let ends_before_a_number = (fields.len()..layout.required).any(|it| layout.is_numeric(it));
        let is_first_short_row = short_rows == 0 && ends_before_a_number;
        let is_cut =
            may_be_cut_off || kind == LineKind::Short && (lacks_line_end || is_first_short_row);
        ragged += usize::from(kind == LineKind::Ragged);
        let is_last_fault = is_cut || kind == LineKind::Ragged && ragged == 1;
        cut_off = is_last_fault.then_some((line + start.lines, fields.len()));
        short_rows += usize::from(kind == LineKind::Short);
        after_gap = false;
    }
    if let (None, Some((cut, fields))) = (footer, cut_off) {
        bail!(
            Format,
            "line {cut} has {}, and the table has {}{}. Correct the \
             line, or pass {} to leave it out",
            count(fields, "field"),
            count(layout.required, "column"),
            if fields < layout.required {
                ", so the file may be cut off"
            } else {
                ""
            },
            Setting::Footer.with_word(line + records.next.lines - cut)
        );
    }
    Ok(End {
        offset: footer.map_or(text.len(), |start| start.offset),
        footer: footer.map(|start| line + start.lines),
    })
}

/// Whether a last line with no line end may be the start of a row that was cut off, and not a
/// remark.
fn may_be_cut_off(layout: &TextLayout, fields: &[Field]) -> bool {
    let [only] = fields else { return false };
    let letters = only.text().chars().filter(|it| it.is_alphabetic()).count();
    let is_remark = is_prose(only)
        || layout.is_numeric(0) && letters > 2
        || is_phrase(only) && !layout.starts_with_phrases;
    layout.required > 1 && !is_remark
}

/// Judges one line by its numbers and words. `after_gap` means that an empty line is above it.
fn role(layout: &TextLayout, fields: &[Field], kind: LineKind, after_gap: bool) -> Role {
    let cells: Vec<_> = layout.numeric_cells(fields).collect();
    let filled = filled_length(fields);
    let width = layout.names.len();
    let numbers = cells.iter().filter(|cell| cell.is_number()).count();
    let words_among_numbers = cells.iter().filter(|&&cell| cell == Cell::Word).count();
    let surplus = fields
        .iter()
        .skip(width)
        .filter(|it| !it.is_empty() && it.number.is_none());
    let words = words_among_numbers + surplus.count();
    let first = fields
        .iter()
        .find(|field| !field.is_empty())
        .unwrap_or(&fields[0]);
    let starts_with_word = first.cell(&layout.missing_rules, &mut Vec::new()) == Cell::Word;
    let has_numeric = (0..width).any(|column| layout.is_numeric(column));
    let lacks_numbers = (filled..width).any(|column| layout.is_numeric(column));
    let fits = kind == LineKind::Row;
    let is_set_off = after_gap && width > 1 || starts_with_word && is_prose(first);
    // A sentence may happen to split into as many fields as a row has.
    let ends_sentence =
        layout.delimiter == Delimiter::Spaces && fields[filled.max(1) - 1].bytes.ends_with(b".");
    let varies = fields.iter().any(|field| field.bytes != first.bytes);
    let is_sentence = words > numbers.max(1)
        && varies
        && (ends_sentence || is_phrase(first) && layout.is_numeric(0));
    match kind {
        LineKind::Text | LineKind::Heading => Role::Footer,
        LineKind::Empty => Role::Either,
        // A table of words has nothing to tell a row by, but its width.
        _ if !has_numeric && (fits || !is_set_off) => Role::Row,
        _ if is_sentence => Role::Footer,
        // Mostly numbers make a row, except in a short line like `Rows,6`.
        _ if numbers > words && !(starts_with_word && lacks_numbers && numbers == 1) => Role::Row,
        _ if numbers > 0 && fits && !is_set_off => Role::Either,
        _ if !starts_with_word && words <= numbers => Role::Either,
        // An error of a spreadsheet, like #DIV/0!, is no comment.
        _ if fits && first.bytes.starts_with(b"#") && !first.bytes.contains(&b' ') => Role::Either,
        _ if is_set_off => Role::Footer,
        _ if !fits && (words > 0 || filled == 1) => Role::Footer,
        _ if filled == 1 && words_among_numbers == 1 && (width > 1 || is_phrase(first)) => {
            Role::Footer
        }
        _ => Role::Either,
    }
}
