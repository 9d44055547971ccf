//! What the sealed files hold. Every later release must read it.
//!
//! | file | content |
//! |---|---|
//! | share | the owner's stamp; for each piece and prime, a seed or a block; for each prime, a triangle |
//! | result | each owner's stamp; for each prime, a triangle |
//! | stamp | 16 bytes that name the run of `share`; a 32-bit length; a sealed stream of so many bytes, for the analyst |
//! | that stream | the run again; in a study by columns, each column's centre and scale |
//!
//! The first L workers get seeds. Blocks and triangles are residues in 13 bits. Every size but the
//! stamp's follows from the study file, so a sender can't choose what a reader allocates.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

use super::agreement::{Split, Study};
use super::error::{Error, Result, refuse, require, system};
use super::run::{RUN_BYTES, Run};
use super::scales::{self, SCALE_BYTES};
use super::sealed::{Content, Header, Opener, Sealer};
use super::triangle;
use super::variable::total_width;
use crate::device::{Host, Ring, Shape};
use crate::field::packing::{packed_length, unpack};
use crate::field::{Prime, Seed};
use crate::input::Scale;
use crate::keys::{Key, PublicKey};

const SEED_BYTES: usize = 32;
/// More than the scales of the widest table take, with their seal.
const MOST_NOTE_BYTES: usize = 1 << 15;

/// What names a run of `share`, and goes with it all the way to the analyst.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Stamp {
    pub run: Vec<u8>,
    /// Sealed to the analyst.
    note: Vec<u8>,
}

impl Study {
    pub(super) fn header(&self, content: Content, from: &PublicKey, to: &PublicKey) -> Header {
        Header {
            content,
            study: self.digest,
            sender: from.bytes,
            recipient: to.bytes,
        }
    }

    /// The columns of an owner's blocks.
    fn own_width(&self, owner: usize) -> usize {
        match self.terms.split {
            Split::Columns => total_width(&self.terms.owners[owner].facts.columns),
            Split::Rows => 0,
        }
    }
}

impl Stamp {
    pub(super) fn new(study: &Study, owner: &Key, run: &Run, scales: &[Scale]) -> Result<Self> {
        let run = run.name();
        let header = study.header(Content::Scales, owner.public(), study.analyst());
        let note = Sealer::new(Vec::new(), header, owner).and_then(|mut sealer| {
            sealer.write(&[run.clone(), scales::to_bytes(scales)].concat())?;
            sealer.finish()
        });
        let note = note.map_err(crate::io::Error::from)?;
        Ok(Self { run, note })
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        [
            &self.run,
            &(self.note.len() as u32).to_le_bytes()[..],
            &self.note,
        ]
        .concat()
    }

    /// The owner's scales, or `None` unless that owner sealed them for this run.
    pub(super) fn scales(&self, study: &Study, owner: usize, analyst: &Key) -> Option<Vec<Scale>> {
        let mut note = &self.note[..];
        let mut bytes = Vec::new();
        let sender = &study.terms.owners[owner].facts.key;
        let header = study.header(Content::Scales, sender, analyst.public());
        if Header::read(&mut note).ok()? != header {
            return None;
        }
        let mut opener = Opener::new(note, header, analyst).ok()?;
        let length = RUN_BYTES + SCALE_BYTES * study.own_width(owner);
        opener.read_into(length, &mut bytes).ok()?;
        opener.finish().ok()?;
        scales::from_bytes(bytes.strip_prefix(&self.run[..])?)
    }
}

/// A share or a result that is being read.
pub(super) struct Letter<'a> {
    study: &'a Study,
    pub content: Content,
    /// Among the owners for a share, and among the workers for a result.
    pub sender: usize,
    /// The worker that gets a share, or made a result.
    pub worker: usize,
    /// Of the sender of a share, or of every owner in a result.
    pub stamps: Vec<Stamp>,
    /// The file and its sender, for messages.
    pub label: String,
    opener: Opener<File>,
    /// What was read last.
    bytes: Vec<u8>,
}

fn unusable(label: &str) -> impl Fn(io::Error) -> Error {
    move |error| match error.kind() {
        ErrorKind::InvalidData => Error::File(format!("{label} can't be used: {error}")),
        _ => (crate::io::Error::from(error).during(format!("can't read {label}"))).into(),
    }
}

impl<'a> Letter<'a> {
    /// Opens a file that must be for this key, and of the `wanted` content if that is given.
    pub(super) fn open(
        study: &'a Study,
        key: &Key,
        path: &Path,
        wanted: Option<Content>,
    ) -> Result<Self> {
        let mut file = File::open(path).map_err(system("read", path))?;
        let mut label = path.display().to_string();
        let header = Header::read(file.by_ref()).map_err(unusable(&label))?;
        let owners = study.owners();
        let workers = Vec::from_iter(study.workers());
        let everyone = [&owners[..], &workers, &[study.analyst()]].concat();
        let place = |keys: &[&PublicKey], bytes| keys.iter().position(|it| it.bytes == bytes);
        let name =
            |bytes| place(&everyone, bytes).map_or("an unknown key", |at| everyone[at].name());
        label += &format!(", from {},", name(header.sender));

        require!(
            header.study == study.digest,
            File,
            "{label} belongs to another study, or was altered. All parties need the same study file"
        );
        let content = header.content;
        let noun = |it| format!("{it:?}").to_lowercase();
        if let Some(wanted) = wanted.filter(|&wanted| wanted != content) {
            refuse!(
                File,
                "{label} is a {}, not a {}",
                noun(content),
                noun(wanted)
            );
        }
        require!(
            header.recipient == key.public().bytes,
            File,
            "{label} is for {}, not for this key of {}",
            name(header.recipient),
            key.public().name()
        );
        let parties = match content {
            Content::Share => place(&owners, header.sender).zip(place(&workers, header.recipient)),
            Content::Result if header.recipient == study.analyst().bytes => {
                place(&workers, header.sender).map(|worker| (worker, worker))
            }
            _ => None,
        };
        let Some((sender, worker)) = parties else {
            refuse!(
                File,
                "{label} is no file that this party sends in the study, or was altered"
            );
        };
        let opener = Opener::new(file, header, key).map_err(unusable(&label))?;
        let mut letter = Self {
            study,
            content,
            sender,
            worker,
            stamps: Vec::new(),
            label,
            opener,
            bytes: Vec::new(),
        };
        for _ in 0..if content == Content::Share {
            1
        } else {
            owners.len()
        } {
            let stamp = letter.stamp()?;
            letter.stamps.push(stamp);
        }
        Ok(letter)
    }

    fn read(&mut self, count: usize) -> Result<&[u8]> {
        (self.opener.read_into(count, &mut self.bytes)).map_err(unusable(&self.label))?;
        Ok(&self.bytes)
    }

    fn stamp(&mut self) -> Result<Stamp> {
        let run = self.read(RUN_BYTES)?.to_vec();
        let length = u32::from_le_bytes(self.read(4)?.as_chunks().0[0]) as usize;
        require!(
            length <= MOST_NOTE_BYTES,
            File,
            "{} has scales too long",
            self.label
        );
        let note = self.read(length)?.to_vec();
        Ok(Stamp { run, note })
    }

    /// Of a share's blocks.
    pub(super) fn block_shape(&self) -> Shape {
        (
            self.study.terms.block_rows,
            self.study.own_width(self.sender),
        )
    }

    fn has_seeds(&self) -> bool {
        self.worker < self.study.colluders()
    }

    fn block_bytes(&self) -> usize {
        let (rows, columns) = self.block_shape();
        if self.has_seeds() {
            SEED_BYTES
        } else {
            packed_length(rows * columns)
        }
    }

    /// Moves on to a share's next piece.
    pub(super) fn next_piece(&mut self) -> Result<()> {
        self.read(self.block_bytes() * self.study.terms.moduli.len())
            .map(drop)
    }

    /// The block of that piece in one of the study's primes.
    pub(super) fn block(&self, modulus: usize) -> Result<Host> {
        let prime = self.study.terms.moduli[modulus];
        let length = self.block_bytes();
        let bytes = &self.bytes[modulus * length..][..length];
        let shape = self.block_shape();
        match bytes.first_chunk().filter(|_| self.has_seeds()) {
            Some(&seed) => Ok(Host::mask(
                Ring::Field(prime),
                shape,
                Seed::from_bytes(seed),
                &[],
            )),
            None => self.unpacked(prime, bytes, shape),
        }
    }

    /// The next triangle, as one row. They follow the pieces, in the order of the primes.
    pub(super) fn next_triangle(&mut self, prime: Prime) -> Result<Host> {
        self.next_claimed_triangle(prime)?
    }

    /// The same, with the sender's fault apart: the inner error says that it sealed no residues.
    pub(super) fn next_claimed_triangle(&mut self, prime: Prime) -> Result<Result<Host>> {
        let length = triangle::length(self.study.terms.size());
        self.read(packed_length(length))?;
        Ok(self.unpacked(prime, &self.bytes, (1, length)))
    }

    fn unpacked(&self, prime: Prime, bytes: &[u8], shape: Shape) -> Result<Host> {
        let mut matrix = Host::scratch(size_of::<i16>(), shape);
        match unpack(prime, bytes, matrix.values_mut()) {
            Ok(()) => Ok(matrix),
            Err(cause) => refuse!(File, "{} can't be used: {cause}", self.label),
        }
    }

    /// Fails unless the file ends here. Until then, nothing made of it may leave.
    pub(super) fn finish(&mut self) -> Result<()> {
        self.opener.finish().map_err(unusable(&self.label))
    }
}
