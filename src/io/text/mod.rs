//! Delimited text tables, read in one pass.

mod cell;
mod decimal;
mod layout;
mod piece;
mod records;
mod rows;
mod sample;

use std::io::Read;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

pub use cell::Cell;

use super::error::{Result, bail, ensure};
use super::limits;
use super::names::Index;
use super::options::{Header, ReadOptions};
use super::source::Source;
use super::table::Table;
use layout::Layout;
use records::line_ends;
use rows::Rows;
use sample::Sample;

/// What one thread parses at a time. With its numbers, it stays in a core's cache.
pub const PIECE_BYTES: usize = 256 << 10;
/// The lines that the layout is judged on at the least, however long they are.
const SAMPLE_LINES: usize = 16;

/// Reads a table that threads parse in pieces of about `piece_bytes`.
pub fn read(source: Source, options: &ReadOptions, piece_bytes: usize) -> Result<Table> {
    let mut input = Input::new(source, options, piece_bytes)?;
    for line in 1..=options.skip {
        input.fill_lines(1, line)?;
        let Some(end) = line_ends(input.lines()).next() else {
            bail!(Format, "it has no rows below line {line}");
        };
        input.consume(end);
    }
    let (mut skipped, mut delimiter) = (options.skip, options.delimiter);
    input.fill_lines(SAMPLE_LINES, skipped + 1)?;
    // Excel's way to declare the delimiter.
    let first_end = line_ends(input.lines()).next();
    if let Some(end) = first_end
        && let Some([byte, b'\r' | b'\n', ..]) = input.lines()[..end].strip_prefix(b"sep=")
    {
        delimiter = delimiter.or(char::from(*byte).to_string().parse().ok());
        skipped += 1;
        input.consume(end);
    }
    let sample = match delimiter {
        Some(delimiter) => Sample::new(input.lines(), delimiter, &options.missing),
        None => Sample::detect(input.lines(), &options.missing),
    };
    let mut layout = Layout::new(&sample, options.header, skipped)?;
    if let Some(id) = &options.id {
        layout.id = Some(Index::new(layout.names.iter().map(String::as_str)).column(id)?);
    }
    let mut rows = Rows::new(&layout, options, skipped + layout.start.lines + 1);
    rows.legacy = str::from_utf8(&input.lines()[..layout.start.offset]).is_err();
    input.consume(layout.start.offset);

    // The number of cells that memory is known to suffice for.
    let mut granted = 0;
    loop {
        let length = rows.add(input.lines(), piece_bytes)?;
        input.consume(length);
        if let Some(fault) = rows.open_quote.filter(|_| input.ended || input.is_full()) {
            bail!(Format, "{}", fault.describe(rows.line));
        }
        if input.ended {
            break;
        }
        if rows.cells.len() > granted {
            let more = input.cells_to_come(rows.cells.len());
            limits::check_memory("the rest of the table", more.saturating_mul(8))?;
            granted = rows.cells.len().saturating_add(more);
        }
        input.fill(rows.line)?;
    }
    let mut notes = Vec::new();
    notes.extend(
        layout
            .title_end
            .map(|line| format!("skipped a title that ends on line {line}")),
    );
    if options.header == Header::Auto && layout.names.iter().all(String::is_empty) {
        notes.push("found no header, so the columns are called x1, x2 and so on".to_owned());
    }
    rows.finish(notes)
}

/// A window on the text. UTF-16 is turned into UTF-8, and 8-bit text passes as it is.
struct Input {
    reader: Box<dyn Read>,
    buffer: Vec<u8>,
    /// The bytes at the start of the buffer that are done with.
    start: usize,
    batch_bytes: usize,
    ended: bool,
    consumed: u64,
    /// The length of the text, or less, if known.
    length: Option<u64>,
}

impl Input {
    fn new(source: Source, options: &ReadOptions, piece_bytes: usize) -> Result<Self> {
        let encoding = options.encoding.map(|it| it.0).or(match source.head[..] {
            [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
            [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
            _ => None,
        });
        let marked = Encoding::for_bom(&source.head).map(|(encoding, _)| encoding);
        let is_wide = [Some(UTF_16LE), Some(UTF_16BE)].contains(&marked.or(encoding));
        let metadata = source.file.map(|file| file.metadata()).transpose()?;
        let reader = DecodeReaderBytesBuilder::new()
            .encoding(encoding)
            .utf8_passthru(true)
            .strip_bom(true)
            .bom_override(true)
            .build(source.reader);
        Ok(Self {
            reader: Box::new(reader),
            buffer: Vec::new(),
            start: 0,
            // No longer than a line may be, so that a longer line is always noticed.
            batch_bytes: (piece_bytes * 8 * rayon::current_num_threads()).min(limits::LINE_BYTES),
            ended: false,
            consumed: 0,
            length: metadata.map(|file| file.len() >> u8::from(is_wide)),
        })
    }

    fn pending(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    fn is_full(&self) -> bool {
        self.pending().len() > limits::LINE_BYTES
    }

    /// The whole lines in the window.
    fn lines(&self) -> &[u8] {
        let text = self.pending();
        if self.ended {
            return text;
        }
        // A final CR may yet be followed by LF.
        let sure = text.strip_suffix(b"\r").unwrap_or(text);
        &text[..line_ends(sure).next_back().unwrap_or(0)]
    }

    fn consume(&mut self, bytes: usize) {
        self.start += bytes;
        self.consumed += bytes as u64;
    }

    /// Reads another batch into the window, which starts at `line`.
    fn fill(&mut self, line: usize) -> Result<()> {
        let limit = limits::LINE_BYTES;
        ensure!(
            !self.is_full(),
            Limit,
            "line {line} is longer than {} MiB, which is the limit",
            limit >> 20
        );
        self.buffer.drain(..std::mem::take(&mut self.start));
        let wanted = self.batch_bytes.min(limit + 1 - self.buffer.len());
        let mut batch = self.reader.by_ref().take(wanted as u64);
        self.ended = batch.read_to_end(&mut self.buffer)? < wanted;
        Ok(())
    }

    /// Reads until the window holds `lines` lines, or as many as it can.
    fn fill_lines(&mut self, lines: usize, line: usize) -> Result<()> {
        loop {
            let found = line_ends(self.lines()).take(lines).count();
            if self.ended || found == lines || found > 0 && self.is_full() {
                return Ok(());
            }
            self.fill(line)?;
        }
    }

    /// An estimate of the cells after the first `cells`, or a next step if the length is unknown.
    fn cells_to_come(&self, cells: usize) -> usize {
        match self.length.and_then(|all| all.checked_sub(self.consumed)) {
            Some(rest) => (cells as f64 * rest as f64 / self.consumed as f64) as usize,
            None => cells / 4,
        }
    }
}
