//! A file from which several threads read at once.
//!
//! The crate's own reader for a `File` clones its handle, and all clones share one position.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{ChunkReader, Length};

use crate::io::source::Source;
use crate::io::source::origin::temp_file_error;

/// A handle on a shared file, with a read position of its own.
#[derive(Clone)]
pub struct SharedFile {
    file: Arc<Mutex<File>>,
    length: u64,
    offset: u64,
}

impl SharedFile {
    /// A Parquet file is read from its end, so a pipe or gzip is first copied to a temporary file.
    pub fn new(mut source: Source) -> io::Result<Self> {
        let file = match source.file {
            Some(file) => file,
            None => {
                let mut copy = tempfile::tempfile().map_err(temp_file_error)?;
                io::copy(&mut source.reader, &mut copy)?;
                copy
            }
        };
        Ok(Self {
            length: file.metadata()?.len(),
            file: Arc::new(Mutex::new(file)),
            offset: 0,
        })
    }

    /// Returns another handle, whose position is `offset`.
    fn at(&self, offset: u64) -> Self {
        Self {
            offset,
            ..self.clone()
        }
    }
}

impl Read for SharedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(self.offset))?;
        let length = file.read(buffer)?;
        self.offset += length as u64;
        Ok(length)
    }
}

impl Length for SharedFile {
    fn len(&self) -> u64 {
        self.length
    }
}

impl ChunkReader for SharedFile {
    type T = BufReader<Self>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        Ok(BufReader::new(self.at(start)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        // The length comes from the file and may be damaged, so it is checked before the allocation.
        if start.saturating_add(length as u64) > self.length {
            return Err(ParquetError::EOF("a page ends after the file".to_owned()));
        }
        let mut bytes = vec![0; length];
        self.at(start).read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}
