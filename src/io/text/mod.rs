//! Delimited text tables, read in one pass.
//!
//! The first records show the outline. The rows are then parsed on all threads, but for the last
//! lines, which are held back until the text has ended and a footer can be told from the data.

mod body;
mod footer;
mod header;
mod input;
mod outline;
mod records;
mod sample;

use super::cell::Marks;
use super::cells::Spool;
use super::column::Column;
use super::error::{Result, bail, ensure};
use super::options::{Delimiter, Header};
use super::request::Request;
use super::source::Source;
use super::table::Table;
use body::Body;
use input::Input;
use outline::Outline;
use records::{count_lines, line_ends};
use sample::Sample;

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
                "--footer {given} covers more than the 16 MiB that a footer may have"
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
            "left out a footer, from line {line} on, as --footer {} does",
            last_line + 1 - line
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
    // Excel's way to declare the delimiter.
    let first_end = line_ends(input.lines()).next();
    if let Some(end) = first_end
        && let Some([byte, b'\r' | b'\n', ..]) = input.lines()[..end].strip_prefix(b"sep=")
    {
        delimiter = delimiter.or(char::from(*byte).to_string().parse().ok());
        skipped += 1;
        input.consume(end);
    }
    let text = input.without_last(footer);
    let marks = Marks::new(options);
    let sample = match delimiter {
        Some(delimiter) => Sample::new(text, delimiter, &marks),
        None => Sample::detect(text, &marks),
    };
    let top = header::find(&sample, request, skipped)?;
    let mut notes = Vec::new();
    if let Some(title) = sample.records[..top.first].last() {
        let line = skipped + title.end.lines;
        notes.push(format!("skipped a title that ends on line {line}"));
    }
    if options.header == Header::Auto && !top.is_named {
        notes.push("found no header, so the columns are called x1, x2 and so on".to_owned());
    }
    if top.under_header > 0 {
        let line = skipped + sample.records[top.first + 1].start.lines + 1;
        notes.push(format!(
            "skipped the units or the rule under the header, from line {line} (--skip {} takes \
             the names from that one)",
            line - 1
        ));
    }
    Ok((Outline::new(&sample, top, marks, request, skipped), notes))
}
