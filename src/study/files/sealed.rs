//! A sealed stream, which only its recipient can read, and which that recipient knows to come from
//! its sender. It proves nothing to a third party, since the recipient could have forged it.
//!
//! This is the one-way Noise pattern K. Every later release must read version 1:
//!
//! | part | bytes |
//! |---|---|
//! | header, in the clear | `APCCSEAL`, version, kind, the study's digest, the sender's key, the recipient's key |
//! | handshake | 48, with the header as its prologue |
//! | chunks | each a 16-bit little-endian length, and a Noise message of that length |
//!
//! Chunks are counted into their nonces, so one that is dropped, repeated or moved fails. Only the
//! last is short, and it may be empty. So a stream that is cut between two chunks fails too.

use std::io::{self, ErrorKind, Read, Write};

use snow::{Builder, TransportState};

use crate::keys::Key;

const MAGIC: &[u8; 8] = b"APCCSEAL";
const VERSION: u8 = 1;
const PATTERN: &str = "Noise_K_25519_AESGCM_SHA256";
/// The magic word, the version and the kind, and then one digest and two keys.
const HEADER_BYTES: usize = MAGIC.len() + 2 + 3 * 32;
/// The length of AES-GCM's authentication tag.
const TAG_BYTES: usize = 16;
/// The handshake is a fresh public key, and the tag of an empty message.
const HANDSHAKE_BYTES: usize = 32 + TAG_BYTES;
/// The longest message that Noise allows.
const MESSAGE_BYTES: usize = 65_535;
const CHUNK_BYTES: usize = MESSAGE_BYTES - TAG_BYTES;

/// What a sealed stream holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileKind {
    /// A share goes from an owner to a worker.
    Share = 1,
    /// A result goes from a worker to the analyst.
    Result = 2,
    /// The columns' scales go from an owner to the analyst, inside shares and results.
    Scales = 3,
}

/// What a stream claims of itself. It is proven once [`Opener::new`] has succeeded.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Header {
    pub content: FileKind,
    pub study: [u8; 32],
    pub sender: [u8; 32],
    pub recipient: [u8; 32],
}

fn invalid(why: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, why)
}

fn altered<E>(_: E) -> io::Error {
    invalid("it was altered, or does not come from that party")
}

fn cut_short() -> io::Error {
    invalid("it is cut short")
}

fn noise_failed(error: snow::Error) -> io::Error {
    io::Error::other(format!("the encryption failed: {error}"))
}

/// Reads exactly enough to fill `bytes`. An early end counts as damage to the stream.
fn fill(source: &mut impl Read, bytes: &mut [u8]) -> io::Result<()> {
    source
        .read_exact(bytes)
        .map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => cut_short(),
            _ => error,
        })
}

impl Header {
    fn to_bytes(self) -> Vec<u8> {
        let kind = [VERSION, self.content as u8];
        [
            &MAGIC[..],
            &kind,
            &self.study,
            &self.sender,
            &self.recipient,
        ]
        .concat()
    }

    pub(crate) fn read(source: &mut impl Read) -> io::Result<Self> {
        let mut bytes = Vec::new();
        source.take(HEADER_BYTES as u64).read_to_end(&mut bytes)?;
        if !bytes.iter().zip(MAGIC).all(|(found, magic)| found == magic) {
            return Err(invalid(
                "it is no share or result of a study, or was altered",
            ));
        }
        if bytes.len() < HEADER_BYTES {
            return Err(cut_short());
        }
        let content = match [bytes[8], bytes[9]] {
            [VERSION, 1] => FileKind::Share,
            [VERSION, 2] => FileKind::Result,
            [VERSION, 3] => FileKind::Scales,
            _ => return Err(invalid("it needs a newer apcc, or was altered")),
        };
        let keys = bytes[10..].as_chunks().0;
        Ok(Self {
            content,
            study: keys[0],
            sender: keys[1],
            recipient: keys[2],
        })
    }
}

/// Prepares the handshake with the `other` party's public key. It fails later unless both ends give
/// the same `prologue`, which binds the header to the stream.
fn builder<'a>(key: &'a Key, other: &'a [u8], prologue: &'a [u8]) -> io::Result<Builder<'a>> {
    let build = || {
        Builder::new(PATTERN.parse()?)
            .local_private_key(&key.secret)?
            .remote_public_key(other)?
            .prologue(prologue)
    };
    build().map_err(noise_failed)
}

/// The writing end. A stream that was not [finished](Self::finish) can't be opened to its end.
pub(crate) struct Sealer<W> {
    sink: W,
    transport: TransportState,
    /// The bytes that don't yet fill a chunk.
    waiting: Vec<u8>,
    message: Vec<u8>,
}

impl<W: Write> Sealer<W> {
    pub(crate) fn new(mut sink: W, header: Header, sender: &Key) -> io::Result<Self> {
        let prologue = header.to_bytes();
        let mut first_message = [0; HANDSHAKE_BYTES];
        let handshake = builder(sender, &header.recipient, &prologue)?.build_initiator();
        let transport = handshake.and_then(|mut handshake| {
            handshake.write_message(&[], &mut first_message)?;
            handshake.into_transport_mode()
        });
        let transport = transport.map_err(noise_failed)?;
        sink.write_all(&[&prologue, &first_message[..]].concat())?;
        Ok(Self {
            sink,
            transport,
            waiting: Vec::with_capacity(CHUNK_BYTES),
            message: vec![0; 2 + MESSAGE_BYTES],
        })
    }

    pub(crate) fn write(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            let (now, later) = bytes.split_at(bytes.len().min(CHUNK_BYTES - self.waiting.len()));
            self.waiting.extend_from_slice(now);
            bytes = later;
            if self.waiting.len() == CHUNK_BYTES {
                self.seal_chunk()?;
            }
        }
        Ok(())
    }

    fn seal_chunk(&mut self) -> io::Result<()> {
        let length = (self.transport).write_message(&self.waiting, &mut self.message[2..]);
        let length = length.map_err(noise_failed)?;
        self.message[..2].copy_from_slice(&(length as u16).to_le_bytes());
        self.waiting.clear();
        self.sink.write_all(&self.message[..2 + length])
    }

    /// Seals the last chunk, whose shortness marks the end, and gives the sink back.
    pub(crate) fn finish(mut self) -> io::Result<W> {
        self.seal_chunk()?;
        Ok(self.sink)
    }
}

/// The reading end. It hands out only bytes that have passed their test.
pub(crate) struct Opener<R> {
    source: R,
    transport: TransportState,
    message: Vec<u8>,
    /// The decrypted chunk. It has room for the tag, so the cipher works in place.
    chunk: Vec<u8>,
    /// The part of `chunk` that has not been handed out yet.
    unread: std::ops::Range<usize>,
    has_ended: bool,
}

impl<R: Read> Opener<R> {
    /// Makes the handshake, on a source whose header has just been read.
    pub(crate) fn new(mut source: R, header: Header, recipient: &Key) -> io::Result<Self> {
        let prologue = header.to_bytes();
        let mut first_message = [0; HANDSHAKE_BYTES];
        fill(&mut source, &mut first_message)?;
        let handshake = builder(recipient, &header.sender, &prologue)?.build_responder();
        let mut handshake = handshake.map_err(noise_failed)?;
        (handshake.read_message(&first_message, &mut [])).map_err(altered)?;
        Ok(Self {
            source,
            transport: handshake.into_transport_mode().map_err(noise_failed)?,
            message: vec![0; MESSAGE_BYTES],
            chunk: vec![0; MESSAGE_BYTES],
            unread: 0..0,
            has_ended: false,
        })
    }

    fn open_chunk(&mut self) -> io::Result<()> {
        let mut length = [0; 2];
        fill(&mut self.source, &mut length)?;
        let message = &mut self.message[..u16::from_le_bytes(length).into()];
        fill(&mut self.source, message)?;
        let length = self.transport.read_message(message, &mut self.chunk);
        self.unread = 0..length.map_err(altered)?;
        self.has_ended = self.unread.len() < CHUNK_BYTES;
        Ok(())
    }

    /// Replaces `bytes` by the next `count`. They grow only as the stream delivers.
    pub(crate) fn read_into(&mut self, count: usize, bytes: &mut Vec<u8>) -> io::Result<()> {
        bytes.clear();
        while bytes.len() < count {
            match (self.unread.len().min(count - bytes.len()), self.has_ended) {
                (0, true) => return Err(invalid("it holds less than the study calls for")),
                (0, false) => self.open_chunk()?,
                (taken, _) => {
                    bytes.extend_from_slice(&self.chunk[self.unread.start..][..taken]);
                    self.unread.start += taken;
                }
            }
        }
        Ok(())
    }

    /// Fails unless the stream ends here.
    pub(crate) fn finish(&mut self) -> io::Result<()> {
        if self.unread.is_empty() && !self.has_ended {
            self.open_chunk()?;
        }
        if !self.unread.is_empty() {
            return Err(invalid("it holds more than the study calls for"));
        }
        match self.source.read(&mut [0])? {
            0 => Ok(()),
            _ => Err(invalid("it was altered: bytes follow its end")),
        }
    }
}
