//! A window on a text that moves on by whole lines, so that no file is ever held whole.

use std::io::Read;

use encoding_rs_io::DecodeReaderBytesBuilder;

use super::records::line_ends;
use crate::io::error::{Result, ensure};
use crate::io::infer::layout;
use crate::io::limits;
use crate::io::options::ReadOptions;
use crate::io::source::Source;

/// The part of a text that has been read and not yet consumed. UTF-16 and any encoding that the
/// user names are turned into UTF-8, and other text passes as it is.
pub struct TextWindow {
    reader: Box<dyn Read>,
    buffer: Vec<u8>,
    /// The number of bytes at the start of the buffer that have been consumed.
    start: usize,
    /// The number of bytes that one `fill` reads: eight chunks for each thread.
    batch_bytes: usize,
    /// Whether the last byte of the text has been read.
    pub ended: bool,
}

impl TextWindow {
    pub fn new(source: Source, options: &ReadOptions) -> Self {
        let encoding = options
            .encoding
            .map(|it| it.0)
            .or(layout::detect_utf16(&source.head));
        let reader = DecodeReaderBytesBuilder::new()
            .encoding(encoding)
            .utf8_passthru(true)
            .strip_bom(true)
            .bom_override(true)
            .build(source.reader);
        Self {
            reader: Box::new(reader),
            buffer: Vec::new(),
            start: 0,
            // No longer than a line may be, so that a longer line is always noticed.
            batch_bytes: (options.sizes.chunk * 8 * rayon::current_num_threads())
                .min(limits::MAX_LINE_BYTES),
            ended: false,
        }
    }

    fn pending(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// Whether the window holds more than the longest allowed line, and so may not grow.
    pub fn is_full(&self) -> bool {
        self.pending().len() > limits::MAX_LINE_BYTES
    }

    /// Returns the whole lines in the window.
    pub fn lines(&self) -> &[u8] {
        let text = self.pending();
        if self.ended {
            return text;
        }
        // A final CR may yet be followed by LF.
        let sure = text.strip_suffix(b"\r").unwrap_or(text);
        &text[..line_ends(sure).next_back().unwrap_or(0)]
    }

    /// Moves the start of the window forward by `bytes`.
    pub fn consume(&mut self, bytes: usize) {
        self.start += bytes;
    }

    /// Reads another batch into the window. `line` is the number of its first line, for messages.
    pub fn fill(&mut self, line: usize) -> Result<()> {
        let limit = limits::MAX_LINE_BYTES;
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
    pub fn fill_lines(&mut self, lines: usize, line: usize) -> Result<()> {
        loop {
            let found = line_ends(self.lines()).take(lines).count();
            if self.ended || found == lines || found > 0 && self.is_full() {
                return Ok(());
            }
            self.fill(line)?;
        }
    }

    /// Returns the whole lines in the window, without the last `lines` of them.
    pub fn without_last(&self, lines: usize) -> &[u8] {
        let text = self.lines();
        let starts = line_ends(text).rev().filter(|&end| end < text.len());
        let end = std::iter::once(text.len()).chain(starts).nth(lines);
        &text[..end.unwrap_or(0)]
    }
}
