//! A link that encrypts: one Noise session between the master and each worker.
//!
//! Each session has fresh keys from an X25519 exchange, so a recording of the link is of no use,
//! then or later. That alone (pattern NN) does not say who is at the other end. With keys given
//! beforehand (pattern KK), only the holder of the expected key can finish the handshake.
//!
//! The first frame in each direction passes as it is, so that any two versions can tell that they
//! differ. Every later one ends in a byte that gives its kind. The master begins the handshake, and
//! frames wait here until it has ended.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use snow::{Builder, HandshakeState, TransportState};

use super::link::{Event, Link};
use crate::error::{Error, Result};

const HANDSHAKE: u8 = 0;
/// The sender gives the link up. The cause is in the clear, since there may be no session.
const REFUSAL: u8 = 1;
const SEALED: u8 = 2;
const CLEAR: u8 = 3;

/// What authenticates a sealed frame.
const TAG_BYTES: usize = 16;
/// A message of either handshake: a fresh public key, and the tag of an empty payload.
const HANDSHAKE_BYTES: usize = 32 + TAG_BYTES;
/// How much of another rank's refusal is shown.
const CAUSE_BYTES: usize = 400;

/// An X25519 key.
pub(super) type Key = [u8; 32];

/// A rank's keys that were given beforehand.
pub(super) struct Keys {
    pub secret: Key,
    /// The public key of each rank that this one talks to.
    pub trusted: BTreeMap<usize, Key>,
}

/// What the engines' threads may set and read of the links.
#[derive(Default)]
pub(super) struct Panel {
    /// Whether frames leave unencrypted, unless there are keys. The master decides, and a worker
    /// answers in kind.
    pub is_clear: AtomicBool,
    pub has_keys: AtomicBool,
    pub bytes_sent: AtomicU64,
}

impl Panel {
    pub(super) fn is_encrypted(&self) -> bool {
        self.has_keys() || !self.is_clear.load(Ordering::SeqCst)
    }

    fn has_keys(&self) -> bool {
        self.has_keys.load(Ordering::SeqCst)
    }
}

enum Stage {
    Shaking(Box<HandshakeState>),
    Open(Box<TransportState>),
    Broken,
}

/// Whose frame MPI is carrying. The layer above is told only when its own were taken.
#[derive(PartialEq)]
enum Author {
    Above,
    Handshake,
}

struct Ciphers {
    stage: Stage,
    has_greeted: bool,
    is_greeted: bool,
    /// A message of the handshake, or a refusal, that is still to leave.
    own_frame: Option<Vec<u8>>,
    waiting: VecDeque<Vec<u8>>,
    under_way: VecDeque<Author>,
    /// Whether a frame left since the last poll. After a TCP write to a dead rank has failed,
    /// Open MPI 4.1 can loop for ever if it is given another for that rank before the next poll.
    has_sent: bool,
}

pub(super) struct Secured<L> {
    pub link: L,
    is_master: bool,
    sessions: BTreeMap<usize, Ciphers>,
    panel: Arc<Panel>,
    /// What the next poll has to tell.
    events: Vec<Event>,
}

impl<L: Link> Secured<L> {
    /// The master's end, with ranks 1 to `workers`. If its `keys` are an error, each is told so.
    pub(super) fn of_master(
        link: L,
        workers: usize,
        keys: &Result<Option<Keys>>,
        panel: Arc<Panel>,
    ) -> Self {
        let mut secured = Self::new(link, keys, panel);
        secured.is_master = true;
        (1..=workers).for_each(|rank| secured.begin(rank, keys));
        secured
    }

    pub(super) fn of_worker(link: L, keys: &Result<Option<Keys>>) -> Self {
        let mut secured = Self::new(link, keys, Arc::default());
        secured.begin(0, keys);
        secured
    }

    fn new(link: L, keys: &Result<Option<Keys>>, panel: Arc<Panel>) -> Self {
        (panel.has_keys).store(!matches!(keys, Ok(None)), Ordering::SeqCst);
        Self {
            link,
            is_master: false,
            sessions: BTreeMap::new(),
            panel,
            events: Vec::new(),
        }
    }

    fn begin(&mut self, rank: usize, keys: &Result<Option<Keys>>) {
        let mut session = Ciphers {
            stage: Stage::Broken,
            has_greeted: false,
            is_greeted: false,
            own_frame: None,
            waiting: VecDeque::new(),
            under_way: VecDeque::new(),
            has_sent: false,
        };
        let outcome = keys.as_ref().map_err(Error::clone).and_then(|keys| {
            let mut handshake = self.handshake(rank, keys.as_ref()).map_err(noise_failed)?;
            if self.is_master {
                session.own_frame = Some(handshake_frame(&mut handshake)?);
            }
            session.stage = Stage::Shaking(Box::new(handshake));
            Ok(())
        });
        if let Err(error) = outcome {
            self.events.push(session.give_up(rank, error));
        }
        self.sessions.insert(rank, session);
    }

    fn handshake(&self, rank: usize, keys: Option<&Keys>) -> Result<HandshakeState, snow::Error> {
        // AES-GCM, since processors have instructions for it and the master seals every share.
        let builder = match keys {
            None => Builder::new("Noise_NN_25519_AESGCM_SHA256".parse()?),
            Some(keys) => Builder::new("Noise_KK_25519_AESGCM_SHA256".parse()?)
                .local_private_key(&keys.secret)?
                .remote_public_key(keys.trusted.get(&rank).ok_or(snow::Error::Input)?)?,
        };
        // The same keys may seal files. This keeps the messages of one use from passing in another.
        let builder = builder.prologue(b"apcc link")?;
        match self.is_master {
            true => builder.build_initiator(),
            false => builder.build_responder(),
        }
    }

    /// Gives the link the next frame for a rank, if one may leave.
    fn forward(&mut self, rank: usize) {
        let Some(session) = self.sessions.get_mut(&rank).filter(|it| !it.has_sent) else {
            return;
        };
        match session.next_frame(&self.panel) {
            Ok(Some((author, frame))) => {
                session.under_way.push_back(author);
                session.has_sent = true;
                (self.panel.bytes_sent).fetch_add(frame.len() as u64, Ordering::Relaxed);
                self.link.send(rank, frame);
            }
            Ok(None) => {}
            Err(error) => self.events.push(session.give_up(rank, error)),
        }
    }

    fn receive(&mut self, rank: usize, mut frame: Vec<u8>) -> Option<Event> {
        let session = self.sessions.get_mut(&rank)?;
        if !std::mem::replace(&mut session.is_greeted, true) {
            return Some(Event::Frame(rank, frame));
        }
        let kind = frame.pop();
        let outcome = match (&mut session.stage, kind) {
            (Stage::Broken, _) => return None,
            (_, Some(REFUSAL)) => {
                session.stage = Stage::Broken;
                let cause = String::from_utf8_lossy(&frame[..frame.len().min(CAUSE_BYTES)]);
                let error = Error::Transport(format!("the other end gave up the link: {cause}"));
                return Some(Event::Broken(rank, error));
            }
            (Stage::Shaking(_), Some(HANDSHAKE)) => session.shake(&frame).map(|()| None),
            (Stage::Open(transport), Some(SEALED)) => open(transport, &frame).map(Some),
            (Stage::Open(_), Some(CLEAR)) if !self.panel.has_keys() => Ok(Some(frame)),
            _ => Err(altered()),
        };
        if !self.is_master {
            (self.panel.is_clear).store(kind == Some(CLEAR), Ordering::SeqCst);
        }
        match outcome {
            Ok(frame) => frame.map(|frame| Event::Frame(rank, frame)),
            Err(error) => Some(session.give_up(rank, error)),
        }
    }
}

impl<L: Link> Link for Secured<L> {
    fn send(&mut self, rank: usize, frame: Vec<u8>) {
        if let Some(session) = self.sessions.get_mut(&rank) {
            session.waiting.push_back(frame);
            self.forward(rank);
        }
    }

    fn poll(&mut self) -> Vec<Event> {
        for event in self.link.poll() {
            let event = match event {
                Event::Frame(rank, frame) => self.receive(rank, frame),
                Event::Taken(rank) => (self.sessions.get_mut(&rank))
                    .and_then(|session| session.under_way.pop_front())
                    .filter(|author| *author == Author::Above)
                    .map(|_| event),
                Event::Broken(..) => Some(event),
            };
            self.events.extend(event);
        }
        let mut due = Vec::new();
        for (&rank, session) in &mut self.sessions {
            session.has_sent = false;
            if session.own_frame.is_some() || !session.waiting.is_empty() {
                due.push(rank);
            }
        }
        due.into_iter().for_each(|rank| self.forward(rank));
        std::mem::take(&mut self.events)
    }
}

impl Ciphers {
    fn next_frame(&mut self, panel: &Panel) -> Result<Option<(Author, Vec<u8>)>> {
        if !self.has_greeted {
            let greeting = self.waiting.pop_front();
            self.has_greeted = greeting.is_some();
            return Ok(greeting.map(|frame| (Author::Above, frame)));
        }
        if let Some(frame) = self.own_frame.take() {
            return Ok(Some((Author::Handshake, frame)));
        }
        let Stage::Open(transport) = &mut self.stage else {
            return Ok(None);
        };
        let Some(mut frame) = self.waiting.pop_front() else {
            return Ok(None);
        };
        match panel.is_encrypted() {
            true => frame = seal(transport, &frame)?,
            false => frame.push(CLEAR),
        }
        Ok(Some((Author::Above, frame)))
    }

    /// Reads the other end's message. Each end has one, so the session is then open.
    fn shake(&mut self, message: &[u8]) -> Result<()> {
        let Stage::Shaking(mut handshake) = std::mem::replace(&mut self.stage, Stage::Broken)
        else {
            return Err(altered());
        };
        handshake.read_message(message, &mut []).map_err(|_| {
            Error::Transport(
                "the handshake failed: the two ends have different keys, or only one has any, or \
                 the traffic was altered"
                    .into(),
            )
        })?;
        if !handshake.is_handshake_finished() {
            self.own_frame = Some(handshake_frame(&mut handshake)?);
        }
        let transport = handshake.into_transport_mode().map_err(noise_failed)?;
        self.stage = Stage::Open(Box::new(transport));
        Ok(())
    }

    /// Ends the session, and has the other end told why.
    fn give_up(&mut self, rank: usize, error: Error) -> Event {
        self.stage = Stage::Broken;
        self.own_frame = Some([error.to_string().as_bytes(), &[REFUSAL]].concat());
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

fn seal(transport: &mut TransportState, frame: &[u8]) -> Result<Vec<u8>> {
    let mut sealed = vec![0; frame.len() + TAG_BYTES + 1];
    let length = transport.write_message(frame, &mut sealed);
    sealed[length.map_err(noise_failed)?] = SEALED;
    Ok(sealed)
}

/// Frames are counted into their nonces, so one that is dropped, repeated or moved fails here too.
fn open(transport: &mut TransportState, sealed: &[u8]) -> Result<Vec<u8>> {
    // With room for the tag, the cipher works in this buffer and needs no other.
    let mut frame = vec![0; sealed.len()];
    let length = transport.read_message(sealed, &mut frame);
    frame.truncate(length.map_err(|_| altered())?);
    Ok(frame)
}

fn altered() -> Error {
    Error::Transport("a frame was altered on its way: check the network".into())
}

fn noise_failed(error: snow::Error) -> Error {
    Error::Transport(format!("the link can't be encrypted: {error}"))
}
