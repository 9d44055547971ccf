//! An input that can be read more than once, and is the same each time.
//!
//! A reader may learn only at the end of a table how one of its columns is written, and then goes
//! through it again. A file is simply opened anew. A pipe is copied as it is read.

use std::cell::RefCell;
use std::fs::{self, File, Metadata};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::SystemTime;

use tempfile::SpooledTempFile;

use super::{Source, open_input};
use crate::io::error::{Error, Result};

/// The copy of a pipe stays in memory up to this size, so a small one needs no temporary folder.
const MAX_PIPE_BYTES_IN_MEMORY: usize = 16 << 20;

/// Where the bytes of an input come from.
pub enum Origin {
    File(FileStamp),
    Pipe(Rc<RefCell<Pipe>>),
}

/// The path of a regular file, with what is needed to notice that the file has changed.
#[derive(Clone)]
pub struct FileStamp {
    path: PathBuf,
    /// The file's length and modification time when it was first opened.
    state: (u64, Option<SystemTime>),
}

/// A pipe, with a copy of all that has been read from it.
pub struct Pipe {
    /// The bytes that have not been read yet.
    rest: Box<dyn Read>,
    copy: SpooledTempFile,
    /// The length of `copy`, in bytes.
    copied: u64,
}

/// Reads the copy of a pipe, and past its end the pipe itself.
struct Replay {
    pipe: Rc<RefCell<Pipe>>,
    offset: u64,
}

impl Origin {
    /// Opens `path`, where `-` is standard input.
    pub fn open(path: &Path) -> Result<Self> {
        Ok(match open_input(path)? {
            (_, Some(file)) => Self::File(FileStamp {
                path: std::path::absolute(path)?,
                state: state(&file.metadata()?),
            }),
            (reader, None) => Self::piped(reader),
        })
    }

    /// Wraps a stream that can itself be read only once.
    pub fn piped(reader: impl Read + 'static) -> Self {
        Self::Pipe(Rc::new(RefCell::new(Pipe {
            rest: Box::new(reader),
            copy: SpooledTempFile::new(MAX_PIPE_BYTES_IN_MEMORY),
            copied: 0,
        })))
    }

    /// Starts a new pass over the input, from its first byte.
    pub fn source(&self) -> Result<Source> {
        match self {
            Self::File(stamp) => {
                let file = stamp.open()?;
                Source::new(file.try_clone()?, Some(file))
            }
            Self::Pipe(pipe) => {
                let pipe = pipe.clone();
                Source::new(Replay { pipe, offset: 0 }, None)
            }
        }
    }

    /// Fails if the input is a file whose length or modification time has changed since it was
    /// opened.
    pub fn check(&self) -> Result<()> {
        match self {
            Self::File(stamp) => stamp.check(),
            Self::Pipe(_) => Ok(()),
        }
    }
}

fn state(metadata: &Metadata) -> (u64, Option<SystemTime>) {
    (metadata.len(), metadata.modified().ok())
}

impl FileStamp {
    /// Opens the file again, and fails if it has changed.
    pub fn open(&self) -> Result<File> {
        self.check()?;
        Ok(File::open(&self.path)?)
    }

    /// Fails if the file is gone, or its length or modification time has changed.
    pub fn check(&self) -> Result<()> {
        if fs::metadata(&self.path).is_ok_and(|now| state(&now) == self.state) {
            return Ok(());
        }
        let cause = "it changed while it was being read. Wait until it is whole, or use a copy";
        Err(Error::Format(cause.to_owned()))
    }
}

impl Read for Replay {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let pipe = &mut *self.pipe.borrow_mut();
        pipe.copy.seek(SeekFrom::Start(self.offset))?;
        let length = if self.offset < pipe.copied {
            pipe.copy.read(buffer)?
        } else {
            let length = pipe.rest.read(buffer)?;
            pipe.copy
                .write_all(&buffer[..length])
                .map_err(temp_file_error)?;
            pipe.copied += length as u64;
            length
        };
        self.offset += length as u64;
        Ok(length)
    }
}

/// Adds the temporary folder to an error of a temporary file, since the user never named it.
pub fn temp_file_error(error: io::Error) -> io::Error {
    let cause = format!(
        "it needs a temporary file in {} ({error}). Set TMPDIR to a folder with room",
        std::env::temp_dir().display()
    );
    io::Error::new(error.kind(), cause)
}
