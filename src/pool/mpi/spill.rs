//! Shares that wait on disk for a worker that is far behind.

use std::fs::{File, OpenOptions};
use std::io::{Read, Result, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, Weak};

use crate::memo::lock;

/// A temporary file without a name. It is closed when no share is left in it.
#[derive(Default)]
pub(super) struct Spill(Mutex<Weak<Mutex<File>>>);

/// Some bytes in that file.
pub(super) struct Spilled {
    file: Arc<Mutex<File>>,
    offset: u64,
    pub length: usize,
}

impl Spill {
    pub(super) fn store(&self, bytes: &[u8]) -> Result<Spilled> {
        let mut current = lock(&self.0);
        let file = match current.upgrade() {
            Some(file) => file,
            None => Arc::new(Mutex::new(nameless_file()?)),
        };
        *current = Arc::downgrade(&file);
        let offset = lock(&file).seek(SeekFrom::End(0))?;
        // Readers get their turn between the parts.
        for part in bytes.chunks(1 << 20) {
            let mut file = lock(&file);
            file.seek(SeekFrom::End(0))?;
            file.write_all(part)?;
        }
        Ok(Spilled {
            file,
            offset,
            length: bytes.len(),
        })
    }
}

impl Spilled {
    pub(super) fn read(&self, from: usize, out: &mut [u8]) -> Result<()> {
        let mut file = lock(&self.file);
        file.seek(SeekFrom::Start(self.offset + from as u64))?;
        file.read_exact(out)
    }
}

fn nameless_file() -> Result<File> {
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
