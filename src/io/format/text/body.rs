//! Parses the lines below the header on all threads, and keeps count of what was no row.

use std::sync::mpsc;

use super::records::{Fault, Position, Records, line_ends};
use crate::io::error::{Result, bail};
use crate::io::format::request::Request;
use crate::io::infer::column_parser::Counter;
use crate::io::infer::layout::lines::{Line, Outline};
use crate::io::limits;
use crate::io::names::count;
use crate::io::table::Table;
use crate::io::table::builder::{Piece, Rows};
use crate::io::table::column::Reading;
use crate::io::table::storage::Spool;

/// The first rows of a stretch are never plain, since they give its clues.
const TRIES: usize = 8;

/// How many lines there are of one kind, and which is the first.
#[derive(Clone, Copy, Default)]
struct Seen {
    lines: usize,
    first: usize,
}

impl Seen {
    fn add(&mut self, lines: usize, first: usize) {
        if self.lines == 0 {
            self.first = first;
        }
        self.lines += lines;
    }
}

/// The lines that were not whole rows.
#[derive(Clone, Copy, Default)]
struct Odd {
    text: Seen,
    heading: Seen,
    short: Seen,
    empty: Seen,
}

/// Why a stretch of text was not parsed to its end.
#[derive(Clone, Copy)]
enum Stop {
    Fault(Fault),
    /// A row has this many fields, which is not the table's number.
    Ragged(usize),
}

/// A stretch of text, parsed. Rows and lines count from its start, and from 0.
struct Stretch {
    piece: Piece,
    rows: usize,
    /// Row and line, wherever lines do not simply count on.
    lines: Vec<(usize, usize)>,
    odd: Odd,
    /// The empty rows that it ends in.
    last_empty: usize,
    /// How far the text was read.
    end: Position,
    stop: Option<Stop>,
}

impl Stretch {
    fn parse(text: &[u8], outline: &Outline, readings: &[Reading]) -> Self {
        let width = readings.len();
        let counters = readings.iter().map(|it| Counter::new(it, &outline.marks));
        let mut counters: Vec<_> = counters.collect();
        let mut cells = Vec::with_capacity(text.len() / 8);
        let mut records = Records::new(text, outline.delimiter);
        let mut fields = Vec::new();
        let mut scratch = Vec::new();
        let mut lines = Vec::new();
        let mut row = 0;
        let mut next_line = None;
        let mut last_empty = 0;
        let mut odd = Odd::default();
        let mut end = Position::default();
        let mut plain_rows = 0;
        let mut other_rows = 0;
        let stop = loop {
            end.clone_from(&records.next);
            // Trying for a row of plain numbers ends where it fails more often than not.
            let is_worth_trying = outline.trusts_numbers() && other_rows < plain_rows + TRIES;
            if is_worth_trying && records.read_numbers(&counters, Counter::only_counts, &mut cells)
            {
                if next_line != Some(end.lines) {
                    lines.push((row, end.lines));
                }
                row = row + 1;
                plain_rows = plain_rows + 1;
                last_empty = 0;
                next_line = Some(end.lines + 1);
                continue;
            }
            other_rows += 1;
            match records.read(&mut fields) {
                Ok(true) => {}
                outcome => break outcome.err().map(Stop::Fault),
            }
            let kind = outline.classify(&fields);
            match kind {
                Line::Row | Line::Blank => {}
                Line::Short => odd.short.add(1, end.lines),
                Line::Empty => odd.empty.add(1, end.lines),
                Line::Text => odd.text.add(1, end.lines),
                Line::Heading => odd.heading.add(1, end.lines),
                Line::Ragged => break Some(Stop::Ragged(fields.len())),
            }
            match kind {
                Line::Row | Line::Short => {
                    let columns = counters.iter_mut().zip(&fields);
                    cells.extend(columns.map(|(it, field)| it.add(field, row, &mut scratch)));
                    last_empty = 0;
                }
                Line::Empty => last_empty += 1,
                _ => continue,
            }
            if next_line != Some(end.lines) {
                lines.push((row, end.lines));
            }
            row += 1;
            cells.resize(row * width, f64::NAN);
            next_line = Some(end.lines + 1);
        };
        for counter in &mut counters {
            counter.tally.numbers += plain_rows;
        }
        Self {
            piece: Piece {
                cells,
                legacy: counters.iter().any(|counter| counter.legacy),
                tallies: counters.into_iter().map(|counter| counter.tally).collect(),
            },
            rows: row,
            lines,
            odd,
            last_empty,
            end,
            stop,
        }
    }
}

/// The lines read so far.
pub struct Body<'a> {
    outline: &'a Outline,
    piece_bytes: usize,
    pub rows: Rows<'a>,
    lines: Vec<(usize, usize)>,
    odd: Odd,
    last_empty: usize,
    /// The next line, from 1.
    pub line: usize,
    /// The quote that the last text left open.
    open_quote: Option<Fault>,
}

impl<'a> Body<'a> {
    pub fn new(outline: &'a Outline, request: &Request, spool: &'a mut Spool) -> Self {
        Self {
            outline,
            piece_bytes: request.options.sizes.piece,
            rows: Rows::new(request.columns(&outline.names), spool),
            lines: Vec::new(),
            odd: Odd::default(),
            last_empty: 0,
            line: outline.first_line,
            open_quote: None,
        }
    }

    pub fn short_rows(&self) -> usize {
        self.odd.short.lines
    }

    /// Adds the whole records in `text`, and returns their length.
    ///
    /// It is cut at line ends, in the hope that none is within quotes. Where one is, the stretch
    /// before it ends in an open quote, and the rest is parsed again as one.
    pub fn add(&mut self, text: &[u8]) -> Result<usize> {
        let columns = self.rows.columns.iter();
        let readings: Vec<_> = columns.map(|column| column.reading.clone()).collect();
        let outline = self.outline;
        let readings = &readings;
        let parse = |text| Stretch::parse(text, outline, readings);
        // A thread of the pool that waited for the others might wait for itself.
        if rayon::current_thread_index().is_some() {
            return self.join(parse(text));
        }
        rayon::in_place_scope_fifo(|scope| {
            let mut stretches = Vec::new();
            let mut rest = text;
            while !rest.is_empty() {
                let least = self.piece_bytes.min(rest.len());
                let end = line_ends(&rest[least..]).next();
                let (part, after) = rest.split_at(end.map_or(rest.len(), |end| least + end));
                let (sender, stretch) = mpsc::sync_channel(1);
                scope.spawn_fifo(move |_| drop(sender.send(parse(part))));
                stretches.push(stretch);
                rest = after;
            }
            let mut done = 0;
            for stretch in stretches.into_iter().flatten() {
                done += self.join(stretch)?;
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

    fn join(&mut self, stretch: Stretch) -> Result<usize> {
        let line = self.line + stretch.end.lines;
        self.open_quote = match stretch.stop {
            None => None,
            Some(Stop::Fault(fault @ Fault::OpenQuote { .. })) => Some(fault),
            Some(Stop::Fault(fault)) => bail!(Format, "{}", fault.describe(line)),
            Some(Stop::Ragged(fields)) => bail!(
                Format,
                "line {line} has {}, and the table has {}. Correct or remove the line, and quote \
                 values that hold the delimiter",
                count(fields, "field"),
                count(self.outline.required, "column"),
            ),
        };
        for &(row, line) in &stretch.lines {
            let row = self.rows.count + row;
            let line = self.line + line;
            let counts_on = |&(above, at): &(usize, usize)| at == 0 || at + row - above == line;
            if !self.lines.last().is_some_and(counts_on) {
                let has_room = self.lines.len() < limits::LINE_MARKS;
                self.lines.push((row, if has_room { line } else { 0 }));
            }
        }
        let all = &mut self.odd;
        let new = stretch.odd;
        for (all, new) in [
            (&mut all.text, new.text),
            (&mut all.heading, new.heading),
            (&mut all.short, new.short),
            (&mut all.empty, new.empty),
        ] {
            all.add(new.lines, self.line + new.first);
        }
        if stretch.last_empty < stretch.rows {
            self.last_empty = 0;
        }
        self.last_empty += stretch.last_empty;
        self.rows.join(stretch.piece)?;
        self.line = line;
        Ok(stretch.end.offset)
    }

    pub fn finish(self, mut notes: Vec<String>) -> Result<Table> {
        let mut odd = self.odd;
        odd.empty.lines -= self.last_empty;
        for (seen, action, noun, kind) in [
            (odd.text, "skipped", "line", "of comments or text"),
            (odd.heading, "skipped", "line", "with the heading again"),
            (
                odd.short,
                "read",
                "row",
                "with absent last cells as missing values",
            ),
            (odd.empty, "found", "empty row", "among the data"),
        ] {
            if seen.lines > 0 {
                let lines = count(seen.lines, noun);
                let first = seen.first;
                notes.push(format!(
                    "{action} {lines} {kind}, the first at line {first}"
                ));
            }
        }
        if self.last_empty > 0 && self.outline.names.len() > 1 {
            let lines = count(self.last_empty, "line");
            notes.push(format!("skipped {lines} with nothing but separators"));
        }
        let mut table = self.rows.finish(self.last_empty)?;
        table.parts[0].lines = self.lines;
        table.empty_rows = odd.empty.lines;
        table.notes.splice(..0, notes);
        Ok(table)
    }
}
