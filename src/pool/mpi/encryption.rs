//! A [`Link`] that encrypts the frames of another link, with one session of the Noise protocol
//! between the master (rank 0) and each worker. Noise is a standard framework for key exchange and
//! encryption, a rank is a process of the MPI job, and a frame is a short byte string.
//!
//! Each session has fresh keys from an X25519 exchange, so a recording of the link is of no use,
//! then or later. That alone (Noise's pattern NN) does not say who is at the other end. With keys
//! that were exchanged beforehand (pattern KK), only the holder of the expected key can finish the
//! handshake.
//!
//! The first frame in each direction, the greeting, passes unchanged, so that any two versions can
//! tell that they differ. Every later frame ends in a byte that gives its kind. The master begins
//! the handshake, and the caller's frames wait here until it has ended.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use snow::{Builder, HandshakeState, TransportState};

use super::link::{Event, Link};
use crate::error::{Error, Result};

// These are the kinds of frame, as given by a frame's last byte.
const HANDSHAKE: u8 = 0;
/// The sender gives up the link. The frame holds the cause, unencrypted, since there may be no
/// session.
const REFUSAL: u8 = 1;
const ENCRYPTED: u8 = 2;
const UNENCRYPTED: u8 = 3;

/// The length of AES-GCM's authentication tag, which follows each encrypted frame.
const TAG_BYTES: usize = 16;
/// The length of a handshake message: a fresh public key, and the tag of an empty payload.
const HANDSHAKE_BYTES: usize = 32 + TAG_BYTES;
/// The most bytes of another rank's refusal that are shown. That is a few lines, so that a sender
/// who is not authenticated can't flood the terminal.
const MAX_CAUSE_BYTES: usize = 400;

/// An X25519 key.
pub(super) type Key = [u8; 32];

/// A rank's long-term keys, which were exchanged before the job.
pub(super) struct Keys {
    pub secret: Key,
    /// The public key of each rank that this one talks to.
    pub trusted: BTreeMap<usize, Key>,
}

/// The setting and the counter that the MPI thread's link shares with the engines' threads.
#[derive(Default)]
pub(super) struct LinkStatus {
    /// Whether frames are sent unencrypted, which is ignored if there are keys. The master decides,
    /// and a worker answers in the way that the master last wrote to it.
    pub is_unencrypted: AtomicBool,
    /// Whether long-term keys were asked for, even if they could not be read.
    pub has_keys: AtomicBool,
    /// The bytes that were given to the underlying link since an engine last reset the count.
    pub bytes_sent: AtomicU64,
}

impl LinkStatus {
    pub(super) fn is_encrypted(&self) -> bool {
        self.has_keys() || !self.is_unencrypted.load(Ordering::SeqCst)
    }

    fn has_keys(&self) -> bool {
        self.has_keys.load(Ordering::SeqCst)
    }
}

/// How far a session has come. No frame of the caller's passes on a broken one.
enum SessionState {
    Handshaking(Box<HandshakeState>),
    Open(Box<TransportState>),
    Broken,
}

/// Who made a frame that is in flight. The caller is told only when its own frames are
/// acknowledged.
#[derive(PartialEq)]
enum FrameOrigin {
    Caller,
    /// This layer made the frame: it is a handshake message or a refusal.
    Control,
}

/// The encrypted connection to one rank.
struct NoiseSession {
    state: SessionState,
    has_sent_greeting: bool,
    has_received_greeting: bool,
    /// A handshake message or a refusal that is still to be sent.
    control_frame: Option<Vec<u8>>,
    /// The caller's frames that have not been passed on yet.
    waiting: VecDeque<Vec<u8>>,
    /// The origin of each frame that was sent and not yet acknowledged, oldest first.
    in_flight: VecDeque<FrameOrigin>,
    /// Whether a frame was sent since the last poll, which limits each rank to one. After a TCP
    /// write to a dead rank has failed, Open MPI 4.1 can loop for ever if it is given another frame
    /// for that rank before the next poll.
    has_sent_since_poll: bool,
}

/// A link that encrypts the caller's frames after the greeting, unless [`LinkStatus`] says not to,
/// and passes them to `link`.
pub(super) struct EncryptedLink<L> {
    pub link: L,
    is_master: bool,
    /// The session with each rank that this one talks to.
    sessions: BTreeMap<usize, NoiseSession>,
    link_status: Arc<LinkStatus>,
    /// The events that the next poll will return.
    events: Vec<Event>,
}

impl<L: Link> EncryptedLink<L> {
    /// Returns the master's end, with a session for each of ranks 1 to `workers`. If `keys` is an
    /// error, every worker is sent a refusal that gives it.
    pub(super) fn for_master(
        link: L,
        workers: usize,
        keys: &Result<Option<Keys>>,
        link_status: Arc<LinkStatus>,
    ) -> Self {
        let mut encrypted_link = Self::new(link, keys, link_status);
        encrypted_link.is_master = true;
        (1..=workers).for_each(|rank| encrypted_link.start_session(rank, keys));
        encrypted_link
    }

    /// Returns a worker's end, with a session for the master alone.
    pub(super) fn for_worker(link: L, keys: &Result<Option<Keys>>) -> Self {
        let mut encrypted_link = Self::new(link, keys, Arc::default());
        encrypted_link.start_session(0, keys);
        encrypted_link
    }

    fn new(link: L, keys: &Result<Option<Keys>>, link_status: Arc<LinkStatus>) -> Self {
        (link_status.has_keys).store(!matches!(keys, Ok(None)), Ordering::SeqCst);
        Self {
            link,
            is_master: false,
            sessions: BTreeMap::new(),
            link_status,
            events: Vec::new(),
        }
    }

    /// Adds the session with a rank, and on the master prepares the first handshake message. `keys`
    /// is `Ok(None)` if none were asked for, and an error if they could not be read.
    fn start_session(&mut self, rank: usize, keys: &Result<Option<Keys>>) {
        let mut session = NoiseSession {
            state: SessionState::Broken,
            has_sent_greeting: false,
            has_received_greeting: false,
            control_frame: None,
            waiting: VecDeque::new(),
            in_flight: VecDeque::new(),
            has_sent_since_poll: false,
        };
        let outcome = keys.as_ref().map_err(Error::clone).and_then(|keys| {
            let mut handshake = self.handshake(rank, keys.as_ref()).map_err(noise_failed)?;
            if self.is_master {
                session.control_frame = Some(handshake_frame(&mut handshake)?);
            }
            session.state = SessionState::Handshaking(Box::new(handshake));
            Ok(())
        });
        if let Err(error) = outcome {
            self.events.push(session.give_up(rank, error));
        }
        self.sessions.insert(rank, session);
    }

    fn handshake(&self, rank: usize, keys: Option<&Keys>) -> Result<HandshakeState, snow::Error> {
        // The cipher is AES-GCM, since processors have instructions for it and the master encrypts
        // all the data.
        let builder = match keys {
            None => Builder::new("Noise_NN_25519_AESGCM_SHA256".parse()?),
            Some(keys) => Builder::new("Noise_KK_25519_AESGCM_SHA256".parse()?)
                .local_private_key(&keys.secret)?
                .remote_public_key(keys.trusted.get(&rank).ok_or(snow::Error::Input)?)?,
        };
        // The same keys may also encrypt a study's files. The prologue keeps a message made for one
        // use from being accepted in the other.
        let builder = builder.prologue(b"apcc link")?;
        match self.is_master {
            true => builder.build_initiator(),
            false => builder.build_responder(),
        }
    }

    /// Passes the next frame for a rank to the underlying link, if one may be sent now.
    fn send_next_frame(&mut self, rank: usize) {
        let Some(session) = self
            .sessions
            .get_mut(&rank)
            .filter(|session| !session.has_sent_since_poll)
        else {
            return;
        };
        match session.next_frame(&self.link_status) {
            Ok(Some((origin, frame))) => {
                session.in_flight.push_back(origin);
                session.has_sent_since_poll = true;
                (self.link_status.bytes_sent).fetch_add(frame.len() as u64, Ordering::Relaxed);
                self.link.send(rank, frame);
            }
            Ok(None) => {}
            Err(error) => self.events.push(session.give_up(rank, error)),
        }
    }

    /// Handles a frame from the underlying link, and returns the event for the caller, if any.
    fn receive(&mut self, rank: usize, mut frame: Vec<u8>) -> Option<Event> {
        let session = self.sessions.get_mut(&rank)?;
        if !std::mem::replace(&mut session.has_received_greeting, true) {
            return Some(Event::Frame(rank, frame));
        }
        let kind = frame.pop();
        let outcome = match (&mut session.state, kind) {
            (SessionState::Broken, _) => return None,
            (_, Some(REFUSAL)) => {
                session.state = SessionState::Broken;
                let cause = String::from_utf8_lossy(&frame[..frame.len().min(MAX_CAUSE_BYTES)]);
                let error = Error::Transport(format!("the other end gave up the link: {cause}"));
                return Some(Event::Broken(rank, error));
            }
            (SessionState::Handshaking(_), Some(HANDSHAKE)) => {
                session.finish_handshake(&frame).map(|()| None)
            }
            (SessionState::Open(transport), Some(ENCRYPTED)) => {
                decrypt(transport, &frame).map(Some)
            }
            (SessionState::Open(_), Some(UNENCRYPTED)) if !self.link_status.has_keys() => {
                Ok(Some(frame))
            }
            _ => Err(altered_frame()),
        };
        if !self.is_master {
            (self.link_status.is_unencrypted).store(kind == Some(UNENCRYPTED), Ordering::SeqCst);
        }
        match outcome {
            Ok(frame) => frame.map(|frame| Event::Frame(rank, frame)),
            Err(error) => Some(session.give_up(rank, error)),
        }
    }
}

impl<L: Link> Link for EncryptedLink<L> {
    fn send(&mut self, rank: usize, frame: Vec<u8>) {
        if let Some(session) = self.sessions.get_mut(&rank) {
            session.waiting.push_back(frame);
            self.send_next_frame(rank);
        }
    }

    fn poll(&mut self) -> Vec<Event> {
        for event in self.link.poll() {
            let event = match event {
                Event::Frame(rank, frame) => self.receive(rank, frame),
                Event::Acknowledged(rank) => (self.sessions.get_mut(&rank))
                    .and_then(|session| session.in_flight.pop_front())
                    .filter(|origin| *origin == FrameOrigin::Caller)
                    .map(|_| event),
                Event::Broken(..) => Some(event),
            };
            self.events.extend(event);
        }
        let mut ranks_with_frames = Vec::new();
        for (&rank, session) in &mut self.sessions {
            session.has_sent_since_poll = false;
            if session.control_frame.is_some() || !session.waiting.is_empty() {
                ranks_with_frames.push(rank);
            }
        }
        ranks_with_frames
            .into_iter()
            .for_each(|rank| self.send_next_frame(rank));
        std::mem::take(&mut self.events)
    }
}

impl NoiseSession {
    /// Returns the next frame to send: the greeting first, then any control frame, and the caller's
    /// other frames only once the session is open.
    fn next_frame(&mut self, link_status: &LinkStatus) -> Result<Option<(FrameOrigin, Vec<u8>)>> {
        if !self.has_sent_greeting {
            let greeting = self.waiting.pop_front();
            self.has_sent_greeting = greeting.is_some();
            return Ok(greeting.map(|frame| (FrameOrigin::Caller, frame)));
        }
        if let Some(frame) = self.control_frame.take() {
            return Ok(Some((FrameOrigin::Control, frame)));
        }
        let SessionState::Open(transport) = &mut self.state else {
            return Ok(None);
        };
        let Some(mut frame) = self.waiting.pop_front() else {
            return Ok(None);
        };
        match link_status.is_encrypted() {
            true => frame = encrypt(transport, &frame)?,
            false => frame.push(UNENCRYPTED),
        }
        Ok(Some((FrameOrigin::Caller, frame)))
    }

    /// Reads the other end's handshake message, and opens the session. Each end sends exactly one,
    /// so a worker also prepares its reply here.
    fn finish_handshake(&mut self, message: &[u8]) -> Result<()> {
        let SessionState::Handshaking(mut handshake) =
            std::mem::replace(&mut self.state, SessionState::Broken)
        else {
            return Err(altered_frame());
        };
        handshake.read_message(message, &mut []).map_err(|_| {
            Error::Transport(
                "the handshake failed: the two ends have different keys, or only one has any, or \
                 the traffic was altered"
                    .into(),
            )
        })?;
        if !handshake.is_handshake_finished() {
            self.control_frame = Some(handshake_frame(&mut handshake)?);
        }
        let transport = handshake.into_transport_mode().map_err(noise_failed)?;
        self.state = SessionState::Open(Box::new(transport));
        Ok(())
    }

    /// Ends the session, and queues a refusal that tells the other end why.
    fn give_up(&mut self, rank: usize, error: Error) -> Event {
        self.state = SessionState::Broken;
        self.control_frame = Some([error.to_string().as_bytes(), &[REFUSAL]].concat());
        Event::Broken(rank, error)
    }
}

fn handshake_frame(handshake: &mut HandshakeState) -> Result<Vec<u8>> {
    let mut frame = vec![0; HANDSHAKE_BYTES];
    let length = handshake.write_message(&[], &mut frame);
    frame.truncate(length.map_err(noise_failed)?);
    frame.push(HANDSHAKE);
    Ok(frame)
}

fn encrypt(transport: &mut TransportState, frame: &[u8]) -> Result<Vec<u8>> {
    let mut encrypted = vec![0; frame.len() + TAG_BYTES + 1];
    let length = transport.write_message(frame, &mut encrypted);
    encrypted[length.map_err(noise_failed)?] = ENCRYPTED;
    Ok(encrypted)
}

/// Decrypts and authenticates a frame. Nonces count the frames, so this also fails if one was
/// dropped, repeated or reordered.
fn decrypt(transport: &mut TransportState, encrypted: &[u8]) -> Result<Vec<u8>> {
    // With room for the tag, the cipher works in this buffer and needs no other.
    let mut frame = vec![0; encrypted.len()];
    let length = transport.read_message(encrypted, &mut frame);
    frame.truncate(length.map_err(|_| altered_frame())?);
    Ok(frame)
}

fn altered_frame() -> Error {
    Error::Transport("a frame was altered on its way: check the network".into())
}

fn noise_failed(error: snow::Error) -> Error {
    Error::Transport(format!("the link can't be encrypted: {error}"))
}
