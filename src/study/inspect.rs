//! A recipient's audit of a share or a result: it opens the sealed file, tests all of it, and can
//! write its numbers out for other tools.
//!
//! A *share* is an owner's data under random masks, as one worker gets it. Shared rows come in *pieces*,
//! with one *block* of residues for each prime. A *blinding* is a random matrix that the worker adds to
//! its result.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use super::error::{Result, system};
use super::terms::Study;
use super::triangle;
use crate::field::Prime;
use crate::io::atomic::Scratch;
use crate::io::format::npy;
use crate::keys::{Key, private_file_options, to_hex};
use crate::study::files::message::Message;
use crate::study::files::sealed::FileKind;

/// What a sealed file is, once all of it has passed its tests.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Inspection {
    /// Whether it is a worker's result, and not an owner's share.
    pub is_result: bool,
    /// The party that sealed it.
    pub sender: String,
    /// The party that can open it.
    pub recipient: String,
    /// The primes of its residues.
    pub moduli: Vec<u32>,
    /// The point at which the code's polynomial is evaluated for this worker.
    pub point: usize,
    /// The points at which that polynomial has the owners' blocks as its values.
    pub data_points: Vec<usize>,
    /// The run of `share` that it comes from: the sender's, or for a result each owner's.
    pub runs: Vec<String>,
}

/// The `.npy` files of a dump. They stay in a hidden folder until the sealed file has been read whole.
struct Dump<'a> {
    folder: &'a Path,
    scratch: Scratch,
}

impl Dump<'_> {
    /// Adds residues, from 0 to the prime less 1, to the array of this `name` and prime. `shape` is
    /// the array's final size.
    fn append(&self, name: &str, shape: [usize; 2], prime: Prime, residues: &[i16]) -> Result<()> {
        let bytes = |&it: &i16| it.rem_euclid(prime.value() as i16).to_ne_bytes();
        let bytes: Vec<_> = residues.iter().flat_map(bytes).collect();
        let outcome = self.scratch.with(|drafts| {
            let path = drafts.join(format!("{name}{}.npy", prime.value()));
            let mut file = private_file_options()
                .append(true)
                .create(true)
                .open(path)?;
            if file.metadata()?.len() == 0 {
                file.write_all(&npy::header('i', size_of::<i16>(), &shape))?;
            }
            file.write_all(&bytes)
        });
        outcome.map_err(system("write to", self.folder))
    }

    fn publish(&self, drafts: &Path) -> io::Result<()> {
        for draft in fs::read_dir(drafts)?.collect::<io::Result<Vec<_>>>()? {
            fs::rename(draft.path(), self.folder.join(draft.file_name()))?;
        }
        Ok(())
    }
}

impl Study {
    /// Opens a share or a result with its recipient's key, and tests all of it.
    ///
    /// Into the folder `dump` it writes the residues, from 0, as `p{modulus}.npy`: a share of
    /// columns as rows by columns, and all else as a symmetric matrix with the ones first. A share's
    /// blinding is `blinding-p{modulus}.npy`. On Unix only the user can read these files.
    pub fn inspect(
        &self,
        key: &Key,
        file: impl AsRef<Path>,
        dump: Option<&Path>,
    ) -> Result<Inspection> {
        let terms = &self.terms;
        let mut message = Message::open(self, key, file.as_ref(), None)?;
        let open = |folder| {
            let scratch = fs::create_dir_all(folder).and_then(|()| Scratch::new(folder));
            let scratch = scratch.map_err(system("write to", folder));
            scratch.map(|scratch| Dump { folder, scratch })
        };
        let dump = dump.map(open).transpose()?;
        let is_result = message.content == FileKind::Result;
        let has_blocks = !is_result && terms.pieces() > 0;
        for _ in (0..terms.pieces()).filter(|_| has_blocks) {
            message.next_piece()?;
            for (modulus, &prime) in terms.moduli.iter().enumerate() {
                let block = message.block(modulus)?;
                let shape = [terms.pieces() * terms.block_rows, block.shape().1];
                (dump.iter()).try_for_each(|it| it.append("p", shape, prime, block.values()))?;
            }
        }
        let name = if has_blocks { "blinding-p" } else { "p" };
        let size = terms.gram_size();
        for &prime in &terms.moduli {
            let lower = message.next_triangle(prime)?;
            if let Some(dump) = &dump {
                let entry = |at| lower.values::<i16>()[triangle::index(at / size, at % size)];
                let square: Vec<_> = (0..size * size).map(entry).collect();
                dump.append(name, [size, size], prime, &square)?;
            }
        }
        message.finish()?;
        if let Some(dump) = dump {
            let outcome = dump.scratch.with(|drafts| dump.publish(drafts));
            outcome.map_err(system("write to", dump.folder))?;
        }
        let sender = match is_result {
            true => &self.workers()[message.sender],
            false => self.owners()[message.sender],
        };
        Ok(Inspection {
            is_result,
            sender: sender.name().into(),
            recipient: key.public().name().into(),
            moduli: terms.moduli.iter().map(|it| it.value() as u32).collect(),
            point: terms.blocks + message.worker,
            data_points: (0..terms.blocks).collect(),
            runs: message
                .run_labels
                .iter()
                .map(|it| to_hex(&it.run))
                .collect(),
        })
    }
}
