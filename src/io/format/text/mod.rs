//! Delimited text tables, read in one pass.
//!
//! The first records show the outline. The rows are then parsed on all threads, but for the last
//! lines, which are held back until the text has ended and a footer can be told from the data.

mod body;
pub mod records;
mod window;

use super::request::Request;
use crate::io::error::{Result, bail, ensure};
use crate::io::infer::layout;
use crate::io::infer::layout::footer;
use crate::io::infer::layout::lines::Outline;
use crate::io::options::Delimiter;
use crate::io::source::Source;
use crate::io::table::Table;
use crate::io::table::column::Column;
use crate::io::table::storage::Spool;
use crate::setting::Setting;
use body::Body;
use records::{count_lines, line_ends};
use window::Input;

/// The lines that the outline is judged on at the least, however long they are.
const SAMPLE_LINES: usize = 16;

pub fn read(source: Source, request: &Request, spool: &mut Spool) -> Result<Table> {
    let options = request.options;
    let mut input = Input::new(source, options);
    let (outline, mut notes) = read_layout(&mut input, request)?;
    let mut body = Body::new(&outline, request, spool);
    body.rows.legacy = str::from_utf8(&input.lines()[..outline.start.offset]).is_err();
    input.consume(outline.start.offset);

    let given = options.footer.unwrap_or(0);
    loop {
        let text = input.without_last(given);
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
                Setting::Footer.with_word(given)
            );
        }
        input.fill(body.line)?;
    }

    let text = input.without_last(given);
    let unended = !matches!(input.lines().last(), None | Some(b'\n' | b'\r'));
    let last_line = body.line - 1 + count_lines(input.lines()) + usize::from(unended);
    let end = footer::find(text, &outline, body.line, body.short_rows())?;
    body.add(&text[..end.offset])?;
    body.check_quotes()?;
    if given > 0 {
        notes.push(format!("left out the footer, from line {} on", body.line));
    } else if let Some(line) = end.footer {
        notes.push(format!(
            "left out a footer, from line {line} on, as {} does",
            Setting::Footer.with_word(last_line + 1 - line)
        ));
    }
    let mut table = body.finish(notes)?;
    table.last_line = Some(last_line);
    table.has_semicolons = outline.delimiter == Delimiter::Byte(b';');
    if !table.has_header() && table.columns.last().is_some_and(Column::is_empty) {
        let note = "the last column has no values, and is taken for a spare separator";
        table.notes.push(note.to_owned());
    }
    Ok(table)
}

/// Judges the start of the text, and leaves the window at the first line that was judged.
fn read_layout(input: &mut Input, request: &Request) -> Result<(Outline, Vec<String>)> {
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
    input.fill_lines(SAMPLE_LINES.saturating_add(footer), skipped + 1)?;
    if let Some((declared, length)) = layout::declared_delimiter(input.lines()) {
        delimiter = delimiter.or(declared);
        skipped += 1;
        input.consume(length);
    }
    layout::detect(input.without_last(footer), delimiter, request, skipped)
}
