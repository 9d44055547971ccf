//! Parses the lines below the header on all threads, and counts the lines that are not complete rows.
//!
//! The text is cut at line ends into chunks. Each chunk is parsed on its own, and the results are
//! joined in order.

use std::sync::mpsc;

use super::records::{Position, Records, SplitError, line_ends};
use crate::io::error::{Result, bail};
use crate::io::format::request::Request;
use crate::io::infer::column_parser::ColumnParser;
use crate::io::infer::layout::lines::{LineKind, TextLayout};
use crate::io::limits;
use crate::io::names::count;
use crate::io::table::Table;
use crate::io::table::builder::{ParsedRows, TableBuilder};
use crate::io::table::column::Reading;
use crate::io::table::storage::Spool;

/// The fast path for rows of plain numbers is given up once it has failed this many times more than
/// it has succeeded. It needs the allowance because the first rows of a chunk, which give the clues
/// about its columns, take the slow path.
const MAX_FAST_PATH_DEFICIT: usize = 8;

/// The number of lines of one kind, and the line number of the first.
#[derive(Clone, Copy, Default)]
struct LineCount {
    lines: usize,
    first: usize,
}

impl LineCount {
    fn add(&mut self, lines: usize, first: usize) {
        if self.lines == 0 {
            self.first = first;
        }
        self.lines += lines;
    }
}

/// The counts of the lines that were not whole rows. Each field is a `LineKind`.
#[derive(Clone, Copy, Default)]
struct IrregularLines {
    text: LineCount,
    heading: LineCount,
    short: LineCount,
    empty: LineCount,
}

/// The reason why a chunk was not parsed to its end.
#[derive(Clone, Copy)]
enum Stop {
    SplitError(SplitError),
    /// A row has this many fields, which is not the table's number.
    Ragged(usize),
}

/// A parsed chunk of text. Its rows and lines are numbered from 0, at its own start.
struct ParsedChunk {
    parsed: ParsedRows,
    rows: usize,
    /// A row and its line, for each row that is not on the line after the row before it.
    lines: Vec<(usize, usize)>,
    irregular: IrregularLines,
    /// The number of empty rows at its end.
    trailing_empty: usize,
    /// How far the text was read.
    end: Position,
    stop: Option<Stop>,
}

impl ParsedChunk {
    /// Parses whole records until the text ends or one of them is malformed.
    fn parse(text: &[u8], layout: &TextLayout, readings: &[Reading]) -> Self {
        let width = readings.len();
        let parsers = readings
            .iter()
            .map(|it| ColumnParser::new(it, &layout.missing_rules));
        let mut parsers: Vec<_> = parsers.collect();
        let mut cells = Vec::with_capacity(text.len() / 8);
        let mut records = Records::new(text, layout.delimiter);
        let mut fields = Vec::new();
        let mut scratch = Vec::new();
        let mut lines = Vec::new();
        let mut row = 0;
        let mut next_line = None;
        let mut trailing_empty = 0;
        let mut irregular = IrregularLines::default();
        let mut end = Position::default();
        let mut plain_rows = 0;
        let mut other_rows = 0;
        let stop = loop {
            end.clone_from(&records.next);
            // Most rows of most files are plain numbers, which need no list of fields.
            let is_worth_trying =
                layout.trusts_numbers() && other_rows < plain_rows + MAX_FAST_PATH_DEFICIT;
            if is_worth_trying
                && records.read_numbers(&parsers, ColumnParser::only_counts, &mut cells)
            {
                if next_line != Some(end.lines) {
                    lines.push((row, end.lines));
                }
                row += 1;
                plain_rows += 1;
                trailing_empty = 0;
                next_line = Some(end.lines + 1);
                continue;
            }
            other_rows += 1;
            match records.read(&mut fields) {
                Ok(true) => {}
                outcome => break outcome.err().map(Stop::SplitError),
            }
            let kind = layout.classify(&fields);
            match kind {
                LineKind::Row | LineKind::Blank => {}
                LineKind::Short => irregular.short.add(1, end.lines),
                LineKind::Empty => irregular.empty.add(1, end.lines),
                LineKind::Text => irregular.text.add(1, end.lines),
                LineKind::Heading => irregular.heading.add(1, end.lines),
                LineKind::Ragged => break Some(Stop::Ragged(fields.len())),
            }
            match kind {
                LineKind::Row | LineKind::Short => {
                    let columns = parsers.iter_mut().zip(&fields);
                    cells.extend(columns.map(|(it, field)| it.add(field, row, &mut scratch)));
                    trailing_empty = 0;
                }
                LineKind::Empty => trailing_empty += 1,
                _ => continue,
            }
            if next_line != Some(end.lines) {
                lines.push((row, end.lines));
            }
            row += 1;
            // The cells that a short or empty row lacks are missing values, which are NaN.
            cells.resize(row * width, f64::NAN);
            next_line = Some(end.lines + 1);
        };
        for parser in &mut parsers {
            parser.counts.numbers += plain_rows;
        }
        Self {
            parsed: ParsedRows {
                cells,
                has_invalid_utf8: parsers.iter().any(|parser| parser.has_invalid_utf8),
                column_counts: parsers.into_iter().map(|parser| parser.counts).collect(),
            },
            rows: row,
            lines,
            irregular,
            trailing_empty,
            end,
            stop,
        }
    }
}

/// Collects the rows below the header, as more and more text is added.
pub struct BodyParser<'a> {
    layout: &'a TextLayout,
    /// The length of text that one thread parses at a time.
    chunk_bytes: usize,
    pub rows: TableBuilder<'a>,
    /// The map from rows to lines, as `FilePart::lines` describes it.
    lines: Vec<(usize, usize)>,
    irregular: IrregularLines,
    /// The number of empty rows at the end of what has been read.
    trailing_empty: usize,
    /// The number of the next line, counted from 1.
    pub line: usize,
    /// The quote that the last text left open.
    open_quote: Option<SplitError>,
}

impl<'a> BodyParser<'a> {
    pub fn new(layout: &'a TextLayout, request: &Request, spool: &'a mut Spool) -> Self {
        Self {
            layout,
            chunk_bytes: request.options.sizes.chunk,
            rows: TableBuilder::new(request.columns(&layout.names), spool),
            lines: Vec::new(),
            irregular: IrregularLines::default(),
            trailing_empty: 0,
            line: layout.first_line,
            open_quote: None,
        }
    }

    /// Returns the number of rows so far that ended before their last column.
    pub fn short_rows(&self) -> usize {
        self.irregular.short.lines
    }

    /// Adds the whole records in `text`, and returns their length in bytes.
    ///
    /// The text is cut at line ends, in the hope that none is within quotes. Where one is, the
    /// chunk before it ends in an open quote, and the rest is parsed again as one chunk.
    pub fn add(&mut self, text: &[u8]) -> Result<usize> {
        let columns = self.rows.columns.iter();
        let readings: Vec<_> = columns.map(|column| column.reading.clone()).collect();
        let layout = self.layout;
        let readings = &readings;
        let parse = |text| ParsedChunk::parse(text, layout, readings);
        // A thread of the pool that waited for the others might wait for itself.
        if rayon::current_thread_index().is_some() {
            return self.join(parse(text));
        }
        rayon::in_place_scope_fifo(|scope| {
            let mut chunks = Vec::new();
            let mut rest = text;
            while !rest.is_empty() {
                let least = self.chunk_bytes.min(rest.len());
                let end = line_ends(&rest[least..]).next();
                let (part, after) = rest.split_at(end.map_or(rest.len(), |end| least + end));
                let (sender, chunk) = mpsc::sync_channel(1);
                scope.spawn_fifo(move |_| drop(sender.send(parse(part))));
                chunks.push(chunk);
                rest = after;
            }
            let mut done = 0;
            for chunk in chunks.into_iter().flatten() {
                done += self.join(chunk)?;
                if self.open_quote.is_some() {
                    return Ok(done + self.join(parse(&text[done..]))?);
                }
            }
            Ok(done)
        })
    }

    /// Fails if the last text ended within quotes.
    pub fn check_quotes(&self) -> Result<()> {
        match self.open_quote {
            Some(fault) => bail!(Format, "{}", fault.describe(self.line)),
            None => Ok(()),
        }
    }

    /// Appends the next chunk, and returns the length of the text that it covers.
    fn join(&mut self, chunk: ParsedChunk) -> Result<usize> {
        let line = self.line + chunk.end.lines;
        self.open_quote = match chunk.stop {
            None => None,
            Some(Stop::SplitError(fault @ SplitError::OpenQuote { .. })) => Some(fault),
            Some(Stop::SplitError(fault)) => bail!(Format, "{}", fault.describe(line)),
            Some(Stop::Ragged(fields)) => bail!(
                Format,
                "line {line} has {}, and the table has {}. Correct or remove the line, and quote \
                 values that hold the delimiter",
                count(fields, "field"),
                count(self.layout.required, "column"),
            ),
        };
        for &(row, line) in &chunk.lines {
            let row = self.rows.count + row;
            let line = self.line + line;
            // Line 0 means that the map is full, and that lines are unknown from that row on.
            let follows_on = |&(above, at): &(usize, usize)| at == 0 || at + row - above == line;
            if !self.lines.last().is_some_and(follows_on) {
                let has_room = self.lines.len() < limits::MAX_LINE_MAP_ENTRIES;
                self.lines.push((row, if has_room { line } else { 0 }));
            }
        }
        let all = &mut self.irregular;
        let new = chunk.irregular;
        for (all, new) in [
            (&mut all.text, new.text),
            (&mut all.heading, new.heading),
            (&mut all.short, new.short),
            (&mut all.empty, new.empty),
        ] {
            all.add(new.lines, self.line + new.first);
        }
        if chunk.trailing_empty < chunk.rows {
            self.trailing_empty = 0;
        }
        self.trailing_empty += chunk.trailing_empty;
        self.rows.join(chunk.parsed)?;
        self.line = line;
        Ok(chunk.end.offset)
    }

    /// Returns the table, with `notes` followed by a note on each kind of irregular line.
    pub fn finish(self, mut notes: Vec<String>) -> Result<Table> {
        let mut irregular = self.irregular;
        irregular.empty.lines -= self.trailing_empty;
        for (seen, action, noun, kind) in [
            (irregular.text, "skipped", "line", "of comments or text"),
            (
                irregular.heading,
                "skipped",
                "line",
                "with the heading again",
            ),
            (
                irregular.short,
                "read",
                "row",
                "with absent last cells as missing values",
            ),
            (irregular.empty, "found", "empty row", "among the data"),
        ] {
            if seen.lines > 0 {
                let lines = count(seen.lines, noun);
                let first = seen.first;
                notes.push(format!(
                    "{action} {lines} {kind}, the first at line {first}"
                ));
            }
        }
        if self.trailing_empty > 0 && self.layout.names.len() > 1 {
            let lines = count(self.trailing_empty, "line");
            notes.push(format!("skipped {lines} with nothing but separators"));
        }
        let mut table = self.rows.finish(self.trailing_empty)?;
        table.parts[0].lines = self.lines;
        table.empty_rows = irregular.empty.lines;
        table.notes.splice(..0, notes);
        Ok(table)
    }
}
