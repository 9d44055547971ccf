//! The shares sent to each worker, saved for audit.
//!
//! Together they give the data away, so only the user may read the files.

use std::collections::HashMap;
use std::fs;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use crate::Share;
use crate::io::atomic::Scratch;
use crate::io::npy;
use anyhow::{Context, Result};

/// Every folder, within the user's, that any command dumps shares to.
const FOLDERS: [&str; 4] = ["", "weights", "left", "right"];

/// Files that fill in any order, and appear together once all are whole.
pub struct ShareFiles {
    folder: PathBuf,
    /// Within it, that of each input.
    of_inputs: [&'static str; 2],
    scratch: Scratch,
    files: Mutex<HashMap<String, Extent>>,
}

/// What is known of a file so far.
struct Extent {
    /// Where it goes, within the folder.
    place: PathBuf,
    is_float: bool,
    shape: [usize; 2],
}

impl ShareFiles {
    pub fn new(folder: &Path, of_inputs: [&'static str; 2]) -> Result<Self> {
        let scratch = fs::create_dir_all(folder).and_then(|()| Scratch::new(folder));
        Ok(Self {
            folder: folder.to_owned(),
            of_inputs,
            scratch: scratch.with_context(|| format!("can't write to {}", folder.display()))?,
            files: Mutex::default(),
        })
    }

    /// Saves residues as `int16` from 0 up, and floats as `float64`. Weights take a row a round.
    pub fn add(&self, share: &Share) -> io::Result<()> {
        let values = &share.values;
        let modulus = share.modulus;
        let folder = self.of_inputs[share.input];
        let (first_row, (rows, columns)) = match share.round {
            Some(round) => (round, (1, values.len())),
            None => (share.first_row, values.dim()),
        };
        let residue =
            |&value: &f64| ((value as i32).rem_euclid(modulus as i32) as i16).to_ne_bytes();
        let bytes: Vec<_> = match modulus {
            0 => values.iter().flat_map(|it| it.to_ne_bytes()).collect(),
            _ => values.iter().flat_map(residue).collect(),
        };
        let name = format!("w{}-s{}-p{modulus}.npy", share.worker, share.set);
        let draft = format!("{folder}{name}");
        let offset = npy::HEADER_BYTES + first_row * (bytes.len() / rows);
        self.write_at(&draft, offset, &bytes)?;

        let mut files = self.files.lock().unwrap_or_else(PoisonError::into_inner);
        let extent = files.entry(draft).or_insert_with(|| Extent {
            place: Path::new(folder).join(name),
            is_float: modulus == 0,
            shape: [0, columns],
        });
        extent.shape[0] = extent.shape[0].max(first_row + rows);
        Ok(())
    }

    /// Opens the file anew each time, as there may be more shares than a process may hold open.
    fn write_at(&self, draft: &str, offset: usize, bytes: &[u8]) -> io::Result<()> {
        let mut options = crate::keys::private_file_options();
        options.write(true).create(true).truncate(false);
        let mut file = self
            .scratch
            .with(|folder| options.open(folder.join(draft)))?;
        file.seek(SeekFrom::Start(offset as u64))?;
        file.write_all(bytes)
    }

    /// Puts the files in place of an earlier run's, which an audit must not mix with these.
    pub fn publish(&self) -> Result<()> {
        let files = self.files.lock().unwrap_or_else(PoisonError::into_inner);
        let attempt = || {
            for (draft, extent) in files.iter() {
                let (kind, size) = if extent.is_float { ('f', 8) } else { ('i', 2) };
                self.write_at(draft, 0, &npy::header(kind, size, &extent.shape))?;
            }
            self.scratch.with(|scratch| {
                (FOLDERS.iter()).try_for_each(|folder| remove_shares(&self.folder.join(folder)))?;
                files.iter().try_for_each(|(draft, extent)| {
                    let target = self.folder.join(&extent.place);
                    fs::create_dir_all(target.with_file_name(""))?;
                    fs::rename(scratch.join(draft), target)
                })
            })
        };
        attempt().with_context(|| format!("can't write to {}", self.folder.display()))
    }
}

fn remove_shares(folder: &Path) -> io::Result<()> {
    if folder.is_dir() {
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            if entry.file_name().to_str().is_some_and(is_share) {
                fs::remove_file(entry.path())?;
            }
        }
    }
    Ok(())
}

fn is_share(name: &str) -> bool {
    let is_part = |(part, letter): (&str, char)| {
        let number = part.strip_prefix(letter);
        number.is_some_and(|number| number.parse::<u32>().is_ok())
    };
    name.strip_suffix(".npy").is_some_and(|stem| {
        stem.split('-').count() == 3 && stem.split('-').zip(['w', 's', 'p']).all(is_part)
    })
}
