//! `--dump-shares`, which saves for audit the shares (the encoded data) that each worker is sent.
//!
//! There is one `.npy` file for each input, worker, set (a group of blocks of the data that are
//! encoded together) and modulus. The modulus is a prime, or 0 for shares in floats. The files
//! together give the data away, so only the user may read them.

use std::collections::HashMap;
use std::fs;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use crate::Share;
use crate::io::atomic::Scratch;
use crate::io::format::npy;
use anyhow::{Context, Result};

/// Every subfolder that any command dumps shares to. An earlier dump is removed from all of them.
/// The empty name stands for the dump's folder itself.
const SUBFOLDERS: [&str; 4] = ["", "weights", "left", "right"];

/// A dump in progress. Its files are drafts in a scratch folder, whose rows arrive in any order,
/// until [`publish`](Self::publish) moves them all into place.
pub struct ShareDump {
    folder: PathBuf,
    /// The subfolder for each of the job's two inputs.
    subfolders: [&'static str; 2],
    scratch: Scratch,
    /// The files so far, by the name of their draft.
    files: Mutex<HashMap<String, DraftFile>>,
}

/// What is needed to write a draft's header and to publish it.
struct DraftFile {
    /// The final path, relative to the dump's folder.
    destination: PathBuf,
    is_float: bool,
    /// The rows and columns that have been written so far.
    shape: [usize; 2],
}

impl ShareDump {
    pub fn new(folder: &Path, subfolders: [&'static str; 2]) -> Result<Self> {
        let scratch = fs::create_dir_all(folder).and_then(|()| Scratch::new(folder));
        Ok(Self {
            folder: folder.to_owned(),
            subfolders,
            scratch: scratch.with_context(|| format!("can't write to {}", folder.display()))?,
            files: Mutex::default(),
        })
    }

    /// Writes some rows of a share: residues as `int16` from 0 up, and floats as `float64`.
    ///
    /// An iterative solver sends a share of its weights in every round, and each becomes one row.
    pub fn add(&self, share: &Share) -> io::Result<()> {
        let values = &share.values;
        let modulus = share.modulus;
        let folder = self.subfolders[share.input];
        let first_row = share.round.unwrap_or(share.first_row);
        let (rows, columns) = match share.round {
            Some(_) => (1, values.len()),
            None => values.dim(),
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
        let file = files.entry(draft).or_insert_with(|| DraftFile {
            destination: Path::new(folder).join(name),
            is_float: modulus == 0,
            shape: [0, columns],
        });
        file.shape[0] = file.shape[0].max(first_row + rows);
        Ok(())
    }

    /// Writes into a draft. It opens the file anew each time, since there may be more shares than a
    /// process may have open files.
    fn write_at(&self, draft: &str, offset: usize, bytes: &[u8]) -> io::Result<()> {
        let mut options = crate::keys::private_file_options();
        options.write(true).create(true).truncate(false);
        let mut file = self
            .scratch
            .with(|folder| options.open(folder.join(draft)))?;
        file.seek(SeekFrom::Start(offset as u64))?;
        file.write_all(bytes)
    }

    /// Writes the headers and moves the files into place. It first removes the files of any earlier
    /// dump, which an audit must not mix with these.
    pub fn publish(&self) -> Result<()> {
        let files = self.files.lock().unwrap_or_else(PoisonError::into_inner);
        let attempt = || {
            for (draft, file) in files.iter() {
                let header = match file.is_float {
                    true => npy::header('f', size_of::<f64>(), &file.shape),
                    false => npy::header('i', size_of::<i16>(), &file.shape),
                };
                self.write_at(draft, 0, &header)?;
            }
            self.scratch.with(|scratch| {
                (SUBFOLDERS.iter())
                    .try_for_each(|folder| remove_shares(&self.folder.join(folder)))?;
                files.iter().try_for_each(|(draft, file)| {
                    let target = self.folder.join(&file.destination);
                    fs::create_dir_all(target.with_file_name(""))?;
                    fs::rename(scratch.join(draft), target)
                })
            })
        };
        attempt().with_context(|| format!("can't write to {}", self.folder.display()))
    }
}

/// Removes the files in `folder` that are named as dumped shares are, and leaves all others.
fn remove_shares(folder: &Path) -> io::Result<()> {
    if folder.is_dir() {
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            if entry.file_name().to_str().is_some_and(is_share_file) {
                fs::remove_file(entry.path())?;
            }
        }
    }
    Ok(())
}

/// Returns whether the name has the form `w{worker}-s{set}-p{modulus}.npy`.
fn is_share_file(name: &str) -> bool {
    let is_part = |(part, letter): (&str, char)| {
        let number = part.strip_prefix(letter);
        number.is_some_and(|number| number.parse::<u32>().is_ok())
    };
    name.strip_suffix(".npy").is_some_and(|stem| {
        stem.split('-').count() == 3 && stem.split('-').zip(['w', 's', 'p']).all(is_part)
    })
}
