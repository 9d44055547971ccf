//! A temporary file for the data that the master (rank 0) sends to the workers. When a worker is so
//! far behind that its queue would take too much memory, further message bodies wait here.

use std::fs::{File, OpenOptions};
use std::io::{Read, Result, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, Weak};

use crate::memo::lock;

/// The most bytes that are written under one lock of the file. Sending reads under the same lock,
/// so smaller chunks hold it up less, at the cost of more system calls.
const WRITE_CHUNK_BYTES: usize = 1 << 20;

/// A temporary file that is created on demand. It is closed, and its space freed, when the last
/// [`Spilled`] that refers to it is dropped.
#[derive(Default)]
pub(super) struct Spill(Mutex<Weak<Mutex<File>>>);

/// A range of bytes in the temporary file.
pub(super) struct Spilled {
    file: Arc<Mutex<File>>,
    offset: u64,
    pub length: usize,
}

impl Spill {
    /// Appends `bytes` to the file, and returns a handle for reading them back.
    pub(super) fn store(&self, bytes: &[u8]) -> Result<Spilled> {
        let mut current = lock(&self.0);
        let file = match current.upgrade() {
            Some(file) => file,
            None => Arc::new(Mutex::new(unnamed_file()?)),
        };
        *current = Arc::downgrade(&file);
        let offset = lock(&file).seek(SeekFrom::End(0))?;
        for chunk in bytes.chunks(WRITE_CHUNK_BYTES) {
            let mut file = lock(&file);
            file.seek(SeekFrom::End(0))?;
            file.write_all(chunk)?;
        }
        Ok(Spilled {
            file,
            offset,
            length: bytes.len(),
        })
    }
}

impl Spilled {
    /// Fills `out` with the stored bytes from index `start` on.
    pub(super) fn read(&self, start: usize, out: &mut [u8]) -> Result<()> {
        let mut file = lock(&self.file);
        file.seek(SeekFrom::Start(self.offset + start as u64))?;
        file.read_exact(out)
    }
}

/// Creates a file that on Unix only this user can read, and unlinks it, so that it can't outlive the
/// process.
fn unnamed_file() -> Result<File> {
    let path = std::env::temp_dir().join(format!("apcc-{:016x}", rand::random::<u64>()));
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let file = options
        .read(true)
        .write(true)
        .create_new(true)
        .open(&path)?;
    std::fs::remove_file(path)?;
    Ok(file)
}
