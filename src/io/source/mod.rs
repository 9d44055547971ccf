//! Turns a path or standard input into bytes, and unpacks gzip on the way.
//!
//! A `Source` is one pass over those bytes. `origin` makes an input readable more than once.

pub mod origin;

use std::fs::File;
use std::io::{self, Cursor, IsTerminal, Read};
use std::path::Path;

use flate2::read::MultiGzDecoder;

use crate::io::error::{Result, ensure};
use crate::io::format;

/// The number of first bytes that are copied to tell the format. Every signature is shorter.
const HEAD_BYTES: u64 = 256;

/// One pass over the unpacked bytes of an input.
pub struct Source {
    /// Yields all the bytes, those of `head` included.
    pub reader: Box<dyn Read>,
    /// A copy of the first bytes.
    pub head: Vec<u8>,
    /// The regular file that holds exactly these bytes. A pipe or a gzip stream has none.
    pub file: Option<File>,
}

/// Opens `path`, where `-` is standard input. A regular file is also returned as itself.
pub fn open_input(path: &Path) -> Result<(Box<dyn Read>, Option<File>)> {
    if is_stdin(path) {
        ensure!(
            !io::stdin().is_terminal(),
            Format,
            "nothing is piped into it"
        );
        return Ok((Box::new(io::stdin()), None));
    }
    let file = File::open(path)?;
    let kind = file.metadata()?.file_type();
    ensure!(!kind.is_dir(), Format, "it is a folder");
    let regular = kind.is_file().then(|| file.try_clone()).transpose()?;
    Ok((Box::new(file), regular))
}

impl Source {
    /// Wraps `reader`, and unpacks it if it is gzip. Fails if it is empty or of a format that is
    /// known to be unreadable.
    pub fn new(reader: impl Read + 'static, file: Option<File>) -> Result<Self> {
        let mut source = Self::peek(reader, file)?;
        if source.head.starts_with(b"\x1F\x8B") {
            source = Self::peek(Gzip(MultiGzDecoder::new(source.reader)), None)?;
        }
        format::refuse_unsupported(&source.head)?;
        ensure!(!source.head.is_empty(), Format, "it is empty");
        Ok(source)
    }

    /// Copies the first bytes of `reader` without using them up.
    fn peek(mut reader: impl Read + 'static, file: Option<File>) -> Result<Self> {
        let mut head = Vec::new();
        reader.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
        let reader = Box::new(Cursor::new(head.clone()).chain(reader));
        Ok(Self { reader, head, file })
    }

    /// Reads the whole input as text, and fails if it has more than `limit` bytes.
    pub fn into_text(self, limit: u64) -> Result<String> {
        let mut bytes = Vec::new();
        let length = self.reader.take(limit + 1).read_to_end(&mut bytes)?;
        ensure!(
            length as u64 <= limit,
            Limit,
            "it is over {} MiB, which is the limit",
            limit >> 20
        );
        // Editors and shells on Windows add a byte-order mark, or save as UTF-16.
        Ok(encoding_rs::UTF_8.decode(&bytes).0.into_owned())
    }
}

/// A gzip decoder whose errors say that the compressed data is at fault.
struct Gzip<R>(MultiGzDecoder<R>);

impl<R: Read> Read for Gzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| {
            let cause = format!("its gzip data is damaged or cut short ({error})");
            io::Error::new(error.kind(), cause)
        })
    }
}

/// Opens `path` and hands it to `parse`. Any error names the file.
pub fn read<T>(path: &Path, parse: impl FnOnce(Source) -> Result<T>) -> Result<T> {
    let outcome = open_input(path).and_then(|(reader, file)| parse(Source::new(reader, file)?));
    outcome.map_err(|error| error.during(format!("can't read {}", label(path))))
}

pub fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

/// Returns the name by which messages call the input at `path`.
pub fn label(path: &Path) -> String {
    if is_stdin(path) {
        "standard input".to_owned()
    } else {
        path.display().to_string()
    }
}
