//! Parses batches of text on all threads, and joins the pieces into one table.

use std::collections::HashMap;
use std::sync::mpsc;

use super::decimal;
use super::layout::Layout;
use super::piece::{Piece, Spelling, Stop, Tally, UNLISTED};
use super::records::{Fault, line_ends};
use crate::io::array::{Array, Dense};
use crate::io::column::{Column, Tagged, Word};
use crate::io::error::{Result, bail, ensure};
use crate::io::limits;
use crate::io::names::count;
use crate::io::options::ReadOptions;
use crate::io::table::Table;

/// The rows read so far.
pub struct Rows<'a> {
    layout: &'a Layout,
    options: &'a ReadOptions,
    pub cells: Vec<f64>,
    columns: Vec<Growing>,
    lines: Vec<(usize, usize)>,
    bare_rows: usize,
    /// The next line, from 1.
    pub line: usize,
    /// The quote that the last batch left open.
    pub open_quote: Option<Fault>,
    /// Whether any text was not valid UTF-8.
    pub legacy: bool,
}

/// A column that pieces are still added to.
struct Growing {
    column: Column,
    spelling: Spelling,
    is_id: bool,
    indices: HashMap<String, u32>,
}

impl<'a> Rows<'a> {
    pub fn new(layout: &'a Layout, options: &'a ReadOptions, line: usize) -> Self {
        let growing = |(position, name): (usize, &String)| Growing {
            column: match name.as_str() {
                "" => Column::unnamed(position),
                name => Column {
                    name: name.to_owned(),
                    named: true,
                    ..Column::default()
                },
            },
            spelling: Spelling::default(),
            is_id: layout.id == Some(position),
            indices: HashMap::new(),
        };
        Self {
            layout,
            options,
            cells: Vec::new(),
            columns: layout.names.iter().enumerate().map(growing).collect(),
            lines: Vec::new(),
            bare_rows: 0,
            line,
            open_quote: None,
            legacy: false,
        }
    }

    /// Adds the whole records in `text`, in pieces of about `piece_bytes`. Returns their length.
    ///
    /// Pieces are cut at line ends, in the hope that none is within quotes. Where one is, the piece
    /// before it ends in an open quote, and the rest is parsed again as one.
    pub fn add(&mut self, text: &[u8], piece_bytes: usize) -> Result<usize> {
        let (layout, missing) = (self.layout, &self.options.missing);
        let parse = |text| Piece::parse(text, layout, missing);
        // A thread of the pool that waited for the others might wait for itself.
        if rayon::current_thread_index().is_some() {
            return self.join(parse(text));
        }
        rayon::in_place_scope_fifo(|scope| {
            let (mut pieces, mut rest) = (Vec::new(), text);
            while !rest.is_empty() {
                let least = piece_bytes.min(rest.len());
                let end = line_ends(&rest[least..]).next();
                let (stretch, after) = rest.split_at(end.map_or(rest.len(), |end| least + end));
                let (sender, piece) = mpsc::sync_channel(1);
                scope.spawn_fifo(move |_| drop(sender.send(parse(stretch))));
                pieces.push(piece);
                rest = after;
            }
            let mut done = 0;
            for piece in pieces.into_iter().flatten() {
                done += self.join(piece)?;
                if self.open_quote.is_some() {
                    return Ok(done + self.join(parse(&text[done..]))?);
                }
            }
            Ok(done)
        })
    }

    fn join(&mut self, mut piece: Piece) -> Result<usize> {
        self.open_quote = match piece.stop {
            None => None,
            Some(Stop::Fault(fault @ Fault::OpenQuote { .. })) => Some(fault),
            Some(stop) => bail!(
                Format,
                "{}",
                stop.describe(self.line + piece.end.lines, self.layout)
            ),
        };
        let width = self.columns.len();
        let first_row = self.cells.len() / width;
        for (position, tally) in piece.columns.into_iter().enumerate() {
            self.legacy |= tally.legacy;
            let cells = piece.cells.iter_mut().skip(position).step_by(width);
            self.columns[position].join(tally, first_row, cells);
        }
        let reserved = self.cells.try_reserve(piece.cells.len());
        ensure!(reserved.is_ok(), Limit, "the table does not fit in memory");
        self.cells.extend(&piece.cells);
        let shifted = |&(row, line): &(usize, usize)| (first_row + row, self.line + line);
        self.lines.extend(piece.lines.iter().map(shifted));
        self.bare_rows += piece.bare_rows;
        self.line += piece.end.lines;
        Ok(piece.end.offset)
    }

    pub fn finish(mut self, mut notes: Vec<String>) -> Result<Table> {
        ensure!(
            !self.cells.is_empty(),
            Format,
            "it has a header but no rows"
        );
        let parts = self.columns.into_iter().map(|it| (it.column, it.spelling));
        let (mut columns, spellings): (Vec<_>, Vec<_>) = parts.unzip();
        let convention = decimal::Convention::new(&columns, &spellings, self.layout, self.options);
        notes.extend(convention.settle(&mut self.cells, &mut columns, &spellings));
        if columns.iter().all(|it| !it.named) && columns.last().is_some_and(Column::is_empty) {
            notes.push(
                "the last column has no values, and is taken for a spare separator".to_owned(),
            );
        }
        if self.legacy {
            let note = "text that is not UTF-8 is read as Windows-1252 (--encoding names another)";
            notes.push(note.to_owned());
        }
        if self.bare_rows > 0 {
            let rows = count(self.bare_rows, "line");
            notes.push(format!("skipped {rows} with nothing but separators"));
        }
        Ok(Table {
            cells: Array::F64(Dense::from_rows(self.cells, columns.len())),
            columns,
            lines: self.lines,
            decimal_comma: convention.is_comma(),
            notes,
        })
    }
}

impl Growing {
    /// Adds a piece's tally, and renumbers the words in its `cells`.
    fn join<'a>(
        &mut self,
        tally: Tally,
        first_row: usize,
        cells: impl Iterator<Item = &'a mut f64>,
    ) {
        self.column.numbers += tally.numbers;
        self.column.texts += tally.texts;
        let Spelling { proofs, doubts } = &mut self.spelling;
        let found = tally
            .spelling
            .proofs
            .into_iter()
            .chain(tally.spelling.doubts);
        for (known, found) in proofs.iter_mut().chain(doubts).zip(found) {
            if known.is_none() {
                *known = found.map(|(row, text)| (first_row + row, text));
            }
        }
        if tally.words.is_empty() {
            return;
        }
        let words = tally.words.into_iter();
        let indices: Vec<_> = words.map(|word| self.add_word(word, first_row)).collect();
        for cell in cells {
            if let Some(Tagged::Word(local)) = Tagged::of(*cell) {
                let index = indices.get(local as usize).copied().unwrap_or(UNLISTED);
                self.column.crowded |= index == UNLISTED;
                *cell = Tagged::Word(index).cell();
            }
        }
    }

    fn add_word(&mut self, mut word: Word, first_row: usize) -> u32 {
        let words = &mut self.column.words;
        if let Some(&index) = self.indices.get(&word.text) {
            words[index as usize].count += word.count;
            return index;
        }
        if words.len() == limits::LEVELS && !self.is_id {
            return UNLISTED;
        }
        let index = words.len() as u32;
        self.indices.insert(word.text.clone(), index);
        word.row += first_row;
        words.push(word);
        index
    }
}
