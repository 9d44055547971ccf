//! What shares and results hold inside their seal. Every later release must read this.
//!
//! | file or part | content |
//! |---|---|
//! | share | the owner's run label; for each piece and prime, a seed or a block; for each prime, a triangle |
//! | result | each owner's run label; for each prime, a triangle |
//! | run label | 16 bytes that name the owner's set of shares; a 32-bit length; a sealed stream of so many bytes, for the analyst |
//! | that stream | the run's name again; in a study by columns, each column's centre and scale |
//!
//! A share is an owner's data under random masks, as one worker gets it, and the seal is its encryption.
//! A piece is a range of the rows, and a block is a worker's share of it in one prime. The blocks of
//! the first workers, as many as may collude, are pure masks, and travel as the seeds that they are
//! drawn from. A triangle is the lower half of a symmetric matrix. Blocks and triangles are residues
//! in 13 bits. Every size but the label's follows from the study file, so a sender can't choose what
//! a reader allocates.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

use crate::device::{Host, Ring, Shape};
use crate::field::packing::{packed_length, unpack};
use crate::field::{Prime, Seed};
use crate::input::Scale;
use crate::keys::{Key, PublicKey};
use crate::study::error::{Error, Result, refuse, require, system};
use crate::study::files::sealed::{FileKind, Header, Opener, Sealer};
use crate::study::run::{RUN_BYTES, Run};
use crate::study::scales::{self, SCALE_BYTES};
use crate::study::terms::Study;
use crate::study::triangle;

const SEED_BYTES: usize = 32;
/// This is more than the scales of the widest table take, with their seal.
const MAX_SEALED_SCALES_BYTES: usize = 1 << 15;

/// The name of an owner's set of shares, with its scales. Workers pass it on to the analyst.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct RunLabel {
    pub run: Vec<u8>,
    /// These are sealed to the analyst, since they tell of the columns' means.
    sealed_scales: Vec<u8>,
}

impl Study {
    pub(crate) fn header(&self, content: FileKind, from: &PublicKey, to: &PublicKey) -> Header {
        Header {
            content,
            study: self.digest,
            sender: from.bytes,
            recipient: to.bytes,
        }
    }
}

impl RunLabel {
    /// Makes the label of an owner's run, and seals its `scales` to the analyst.
    pub(crate) fn new(study: &Study, owner: &Key, run: &Run, scales: &[Scale]) -> Result<Self> {
        let run = run.name();
        let header = study.header(FileKind::Scales, owner.public(), study.analyst());
        let sealed_scales = Sealer::new(Vec::new(), header, owner).and_then(|mut sealer| {
            sealer.write(&[run.clone(), scales::to_bytes(scales)].concat())?;
            sealer.finish()
        });
        let sealed_scales = sealed_scales.map_err(crate::io::Error::from)?;
        Ok(Self { run, sealed_scales })
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        [
            &self.run,
            &(self.sealed_scales.len() as u32).to_le_bytes()[..],
            &self.sealed_scales,
        ]
        .concat()
    }

    /// Opens the owner's scales, or gives `None` unless that owner sealed them for this run.
    pub(crate) fn scales(&self, study: &Study, owner: usize, analyst: &Key) -> Option<Vec<Scale>> {
        let mut sealed_scales = &self.sealed_scales[..];
        let mut bytes = Vec::new();
        let sender = &study.terms.owners[owner].facts.key;
        let header = study.header(FileKind::Scales, sender, analyst.public());
        if Header::read(&mut sealed_scales).ok()? != header {
            return None;
        }
        let mut opener = Opener::new(sealed_scales, header, analyst).ok()?;
        let length =
            RUN_BYTES + SCALE_BYTES * study.terms.protocol().piece_columns(&study.terms, owner);
        opener.read_into(length, &mut bytes).ok()?;
        opener.finish().ok()?;
        scales::from_bytes(bytes.strip_prefix(&self.run[..])?)
    }
}

/// A share or a result that is being read.
pub(crate) struct Message<'a> {
    study: &'a Study,
    pub content: FileKind,
    /// The sender's index: among the owners for a share, and among the workers for a result.
    pub sender: usize,
    /// The worker that gets a share, or made a result.
    pub worker: usize,
    /// A share has its sender's label, and a result that of every owner.
    pub run_labels: Vec<RunLabel>,
    /// The words by which errors name the file and its sender.
    pub label: String,
    opener: Opener<File>,
    /// The bytes that were read last.
    bytes: Vec<u8>,
}

/// Gives a function that turns a failure to read or to unseal into an error with the file's `label`.
fn unusable(label: &str) -> impl Fn(io::Error) -> Error {
    move |error| match error.kind() {
        ErrorKind::InvalidData => Error::File(format!("{label} can't be used: {error}")),
        _ => (crate::io::Error::from(error).during(format!("can't read {label}"))).into(),
    }
}

impl<'a> Message<'a> {
    /// Opens a file that must be for this key, and of the `wanted` content if that is given.
    pub(crate) fn open(
        study: &'a Study,
        key: &Key,
        path: &Path,
        wanted: Option<FileKind>,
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
            FileKind::Share => place(&owners, header.sender).zip(place(&workers, header.recipient)),
            FileKind::Result if header.recipient == study.analyst().bytes => {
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
        let mut message = Self {
            study,
            content,
            sender,
            worker,
            run_labels: Vec::new(),
            label,
            opener,
            bytes: Vec::new(),
        };
        let label_count = match content {
            FileKind::Share => 1,
            _ => owners.len(),
        };
        for _ in 0..label_count {
            let run_label = message.run_label()?;
            message.run_labels.push(run_label);
        }
        Ok(message)
    }

    fn read(&mut self, count: usize) -> Result<&[u8]> {
        (self.opener.read_into(count, &mut self.bytes)).map_err(unusable(&self.label))?;
        Ok(&self.bytes)
    }

    fn run_label(&mut self) -> Result<RunLabel> {
        let run = self.read(RUN_BYTES)?.to_vec();
        let length = u32::from_le_bytes(self.read(4)?.as_chunks().0[0]) as usize;
        require!(
            length <= MAX_SEALED_SCALES_BYTES,
            File,
            "{} has scales too long",
            self.label
        );
        let sealed_scales = self.read(length)?.to_vec();
        Ok(RunLabel { run, sealed_scales })
    }

    /// The shape of each block of a share.
    pub(crate) fn block_shape(&self) -> Shape {
        (
            self.study.terms.block_rows,
            self.study
                .terms
                .protocol()
                .piece_columns(&self.study.terms, self.sender),
        )
    }

    /// Tells whether this worker's blocks are pure masks, which are stored as their seeds.
    fn has_seeds(&self) -> bool {
        self.worker < self.study.colluders()
    }

    /// Gives the stored size of one block, or of its seed.
    fn block_bytes(&self) -> usize {
        let (rows, columns) = self.block_shape();
        if self.has_seeds() {
            SEED_BYTES
        } else {
            packed_length(rows * columns)
        }
    }

    /// Moves on to a share's next piece.
    pub(crate) fn next_piece(&mut self) -> Result<()> {
        self.read(self.block_bytes() * self.study.terms.moduli.len())
            .map(drop)
    }

    /// Gives the current piece's block in one prime. `modulus` is an index into the study's primes.
    pub(crate) fn block(&self, modulus: usize) -> Result<Host> {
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

    /// Reads the next triangle, as one row. Triangles follow the pieces, in the order of the primes.
    pub(crate) fn next_triangle(&mut self, prime: Prime) -> Result<Host> {
        self.next_claimed_triangle(prime)?
    }

    /// Reads the next triangle, and tells two faults apart. The outer error says that the file was
    /// damaged on its way, and the inner one that its sender sealed numbers that are no residues.
    pub(crate) fn next_claimed_triangle(&mut self, prime: Prime) -> Result<Result<Host>> {
        let length = triangle::length(self.study.terms.gram_size());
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
    pub(crate) fn finish(&mut self) -> Result<()> {
        self.opener.finish().map_err(unusable(&self.label))
    }
}
