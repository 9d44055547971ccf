//! Reads delimited text, such as CSV, in one pass.
//!
//! The first records show the layout: the delimiter, the header and which columns hold numbers. The
//! rows are then parsed on all threads. The last lines are held back until the text has ended,
//! because only then can a footer be told from the data.

mod body;
pub mod records;
mod window;

use super::request::Request;
use crate::io::error::{Result, bail, ensure};
use crate::io::infer::layout;
use crate::io::infer::layout::footer;
use crate::io::infer::layout::lines::TextLayout;
use crate::io::options::Delimiter;
use crate::io::source::Source;
use crate::io::table::Table;
use crate::io::table::column::Column;
use crate::io::table::storage::Spool;
use crate::setting::Setting;
use body::BodyParser;
use records::{count_lines, line_ends};
use window::TextWindow;

/// The layout is judged on at least this many lines, even if they outgrow one batch of text. That
/// leaves some rows below a title, a header and units.
const MIN_SAMPLE_LINES: usize = 16;

/// Parses a text as a table, with each column read as `request` asks. The cells go to `spool`, which
/// is a budget of memory and, past that, a temporary file.
pub fn read(source: Source, request: &Request, spool: &mut Spool) -> Result<Table> {
    let options = request.options;
    let mut input = TextWindow::new(source, options);
    let (layout, mut notes) = read_layout(&mut input, request)?;
    let mut body = BodyParser::new(&layout, request, spool);
    body.rows.has_invalid_utf8 = str::from_utf8(&input.lines()[..layout.start.offset]).is_err();
    input.consume(layout.start.offset);

    let footer_lines = options.footer.unwrap_or(0);
    loop {
        let text = input.without_last(footer_lines);
        // A line may be nearly as long as the window, and then nothing can be held back.
        let tail = if input.is_full() {
            0
        } else {
            options.sizes.tail
        };
        let head = &text[..text.len().saturating_sub(tail)];
        let end = match input.is_full() && !input.ended {
            true => text.len(),
            false => line_ends(text).rfind(|&end| end < head.len()).unwrap_or(0),
        };
        let length = body.add(&text[..end])?;
        input.consume(length);
        if input.ended {
            break;
        }
        if input.is_full() {
            body.check_quotes()?;
            ensure!(
                input.lines().is_empty(),
                Limit,
                "{} covers more than the 16 MiB that a footer may have",
                Setting::Footer.with_word(footer_lines)
            );
        }
        input.fill(body.line)?;
    }

    let text = input.without_last(footer_lines);
    let lacks_line_end = !matches!(input.lines().last(), None | Some(b'\n' | b'\r'));
    let last_line = body.line - 1 + count_lines(input.lines()) + usize::from(lacks_line_end);
    let end = footer::find(text, &layout, body.line, body.short_rows())?;
    body.add(&text[..end.offset])?;
    body.check_quotes()?;
    if footer_lines > 0 {
        notes.push(format!("left out the footer, from line {} on", body.line));
    } else if let Some(line) = end.footer {
        notes.push(format!(
            "left out a footer, from line {line} on, as {} does",
            Setting::Footer.with_word(last_line + 1 - line)
        ));
    }
    let mut table = body.finish(notes)?;
    table.last_line = Some(last_line);
    table.has_semicolons = layout.delimiter == Delimiter::Byte(b';');
    if !table.has_header() && table.columns.last().is_some_and(Column::is_empty) {
        let note = "the last column has no values, and is taken for a spare separator";
        table.notes.push(note.to_owned());
    }
    Ok(table)
}

/// Finds the layout at the start of the text, and returns it with notes for the user. The window is
/// left at the first line that was judged.
fn read_layout(input: &mut TextWindow, request: &Request) -> Result<(TextLayout, Vec<String>)> {
    let options = request.options;
    for line in 1..=options.skip {
        input.fill_lines(1, line)?;
        let Some(end) = line_ends(input.lines()).next() else {
            bail!(Format, "it has no rows below line {line}");
        };
        input.consume(end);
    }
    let mut skipped = options.skip;
    let mut delimiter = options.delimiter;
    let footer = options.footer.unwrap_or(0);
    input.fill_lines(MIN_SAMPLE_LINES.saturating_add(footer), skipped + 1)?;
    if let Some((declared, length)) = layout::declared_delimiter(input.lines()) {
        delimiter = delimiter.or(declared);
        skipped += 1;
        input.consume(length);
    }
    layout::detect(input.without_last(footer), delimiter, request, skipped)
}
