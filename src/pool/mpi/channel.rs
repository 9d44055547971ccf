//! Queues the messages to and from one other MPI process (rank), and packs them into frames of
//! bounded size.
//!
//! MPI can't take a message back, so it is given only the few frames that `flow_control` allows.
//! Everything else waits here, where it can be withdrawn, or overtaken by an urgent message.
//!
//! The first frame is a greeting that gives the version. Every later frame is a sequence of
//! fragments of messages, and an empty one is a heartbeat. A fragment consists of:
//!
//! - the priority (1 byte);
//! - the whole message's length if this fragment begins it, and 0 otherwise (8 bytes);
//! - the fragment's own length (4 bytes), and then that many bytes.
//!
//! The beginning of a message discards any unfinished one of the same priority. That is how a
//! message that is partly sent can be withdrawn.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::flow_control::FlowControl;
use super::message::{encode, greeting, malformed};
use super::spill::Spilled;
use crate::error::{Error, Result};

/// The bytes of a fragment's priority and its two lengths.
const FRAGMENT_HEADER_BYTES: usize = 1 + 8 + 4;
/// How often the master (rank 0) sends an idle worker a heartbeat, whose acknowledgement shows that
/// the worker is alive too. Five of them fit in the second after which a worker counts as silent.
const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(200);

/// The two queues of a channel. Messages of one priority keep their order, and urgent ones go
/// first.
#[derive(Clone, Copy)]
pub(super) enum Priority {
    /// Control messages and results.
    Urgent = 0,
    /// The encoded data that the master sends to a worker.
    Bulk = 1,
}

/// What follows the header of a message.
pub(super) enum Body {
    None,
    Bytes(Arc<Vec<u8>>),
    /// Bytes that wait in a temporary file.
    Spilled(Spilled),
}

impl Body {
    /// Returns the bytes that take up memory, of which a body on disk has none.
    fn in_memory(&self) -> &[u8] {
        match self {
            Self::None | Self::Spilled(_) => &[],
            Self::Bytes(bytes) => bytes,
        }
    }

    fn length(&self) -> usize {
        match self {
            Self::Spilled(spilled) => spilled.length,
            _ => self.in_memory().len(),
        }
    }

    /// Appends this range of the body to `frame`, from memory or from disk.
    fn append(&self, range: Range<usize>, frame: &mut Vec<u8>) -> std::io::Result<()> {
        let Self::Spilled(spilled) = self else {
            frame.extend_from_slice(&self.in_memory()[range]);
            return Ok(());
        };
        let start = frame.len();
        frame.resize(start + range.len(), 0);
        spilled.read(range.start, &mut frame[start..])
    }
}

/// A message that is waiting to be sent, or is partly sent.
struct OutgoingMessage<Label> {
    label: Label,
    header: Vec<u8>,
    body: Body,
    /// The bytes of the header and the body that have been packed into frames so far.
    sent: usize,
}

/// One end of the connection between two ranks.
///
/// Each outgoing message has a `Label`, which is not sent, but by which it can be withdrawn. All
/// times are readings of the caller's clock.
pub(super) struct Channel<Label> {
    /// For each priority, the messages that have not been completely sent.
    outgoing: [VecDeque<OutgoingMessage<Label>>; 2],
    /// For each priority, the bytes of memory that the waiting messages' bodies take.
    queued_bytes: [usize; 2],
    /// For each priority, the full length of an unfinished message (0 if there is none), and its
    /// bytes so far.
    incoming: [(usize, Vec<u8>); 2],
    flow_control: FlowControl,
    frames_acknowledged: u64,
    /// When the last frame was sent, or `None` if the greeting is still to be sent.
    last_sent: Option<Duration>,
    has_received_greeting: bool,
    /// When the other rank last showed that it is alive.
    pub last_heard: Duration,
    /// When a part of a message last arrived, or a part of a bulk or long message was last sent.
    /// Short control messages don't count, since a rank whose work is stuck still receives those.
    pub last_progress: Duration,
}

impl<Label> Channel<Label> {
    pub(super) fn new() -> Self {
        Self::with_flow_control(FlowControl::new())
    }

    pub(super) fn with_flow_control(flow_control: FlowControl) -> Self {
        Self {
            outgoing: Default::default(),
            queued_bytes: [0; 2],
            incoming: Default::default(),
            flow_control,
            frames_acknowledged: 0,
            last_sent: None,
            has_received_greeting: false,
            last_heard: Duration::ZERO,
            last_progress: Duration::ZERO,
        }
    }

    /// Adds a message to the queue of its priority.
    pub(super) fn push(
        &mut self,
        priority: Priority,
        label: Label,
        header: &impl serde::Serialize,
        body: Body,
    ) {
        self.queued_bytes[priority as usize] += body.in_memory().len();
        self.outgoing[priority as usize].push_back(OutgoingMessage {
            label,
            header: encode(header),
            body,
            sent: 0,
        });
    }

    /// Removes the chosen messages that have not been completely sent, and returns their number.
    pub(super) fn withdraw(
        &mut self,
        priority: Priority,
        is_chosen: impl Fn(&Label) -> bool,
    ) -> usize {
        let queue = &mut self.outgoing[priority as usize];
        let before = queue.len();
        queue.retain(|message| {
            let is_withdrawn = is_chosen(&message.label);
            if is_withdrawn {
                self.queued_bytes[priority as usize] -= message.body.in_memory().len();
            }
            !is_withdrawn
        });
        before - queue.len()
    }

    /// Returns the labels of the messages that have not been completely sent.
    pub(super) fn waiting(&self, priority: Priority) -> impl Iterator<Item = &Label> {
        self.outgoing[priority as usize]
            .iter()
            .map(|message| &message.label)
    }

    pub(super) fn queued_bytes(&self, priority: Priority) -> usize {
        self.queued_bytes[priority as usize]
    }

    /// Returns whether the other rank has sent its greeting, and acknowledged a frame after ours.
    /// Only then is it known to have the same version and the right keys.
    pub(super) fn is_established(&self) -> bool {
        self.has_received_greeting && self.frames_acknowledged > 1
    }

    /// Returns whether everything has been sent and acknowledged.
    pub(super) fn is_flushed(&self) -> bool {
        self.flow_control.is_idle() && self.outgoing.iter().all(VecDeque::is_empty)
    }

    /// Returns the next frame to send, if there is one and flow control allows it.
    pub(super) fn next_frame(
        &mut self,
        now: Duration,
        sends_heartbeats: bool,
    ) -> Result<Option<Vec<u8>>> {
        let frame = match self.last_sent {
            None => greeting().into_bytes(),
            Some(last_sent)
                if sends_heartbeats
                    && self.is_flushed()
                    && now - last_sent >= HEARTBEAT_INTERVAL =>
            {
                Vec::new()
            }
            _ if self.outgoing.iter().all(VecDeque::is_empty) => return Ok(None),
            _ => match self.flow_control.next_frame_bytes() {
                None => return Ok(None),
                Some(max_bytes) => self.pack(max_bytes, now).map_err(|error| {
                    Error::Transport(format!("a share can't be read back from disk: {error}"))
                })?,
            },
        };
        self.flow_control.record_sent(frame.len(), now);
        self.last_sent = Some(now);
        Ok(Some(frame))
    }

    /// Fills a frame of at most `max_bytes` with fragments of the waiting messages, urgent ones
    /// first.
    fn pack(&mut self, max_bytes: usize, now: Duration) -> std::io::Result<Vec<u8>> {
        let mut frame = Vec::new();
        for (priority, queue) in self.outgoing.iter_mut().enumerate() {
            while let Some(message) = queue.front_mut()
                && frame.len() + FRAGMENT_HEADER_BYTES < max_bytes
            {
                let header_bytes = message.header.len();
                let from = message.sent;
                let total = header_bytes + message.body.length();
                let to = total.min(from + max_bytes - FRAGMENT_HEADER_BYTES - frame.len());
                // Reserve one more byte, since the encrypting link may append the frame's kind.
                frame.reserve(FRAGMENT_HEADER_BYTES + to - from + 1);
                frame.push(priority as u8);
                frame.extend(u64::to_le_bytes(if from == 0 { total as u64 } else { 0 }));
                frame.extend(u32::to_le_bytes((to - from) as u32));
                frame.extend(&message.header[from.min(header_bytes)..to.min(header_bytes)]);
                let body_range = from.saturating_sub(header_bytes)..to.saturating_sub(header_bytes);
                message.body.append(body_range, &mut frame)?;
                message.sent = to;
                if to == total {
                    self.queued_bytes[priority] -= message.body.in_memory().len();
                    queue.pop_front();
                }
                // A message that continues from an earlier frame counts as long.
                if priority == Priority::Bulk as usize || from > 0 {
                    self.last_progress = now;
                }
            }
        }
        Ok(frame)
    }

    /// Records that the other rank has received the oldest frame in flight.
    pub(super) fn acknowledge(&mut self, now: Duration) {
        self.flow_control.acknowledge(now);
        self.frames_acknowledged += 1;
        self.last_heard = now;
    }

    /// Takes in a frame, and returns the messages that it completes.
    ///
    /// Fails if the frame is malformed, or begins a message longer than `max_message_bytes`.
    pub(super) fn receive(
        &mut self,
        mut frame: &[u8],
        max_message_bytes: usize,
        now: Duration,
    ) -> Result<Vec<Vec<u8>>> {
        self.last_heard = now;
        if !self.has_received_greeting {
            check_greeting(frame)?;
            self.has_received_greeting = true;
            return Ok(Vec::new());
        }
        let mut messages = Vec::new();
        while !frame.is_empty() {
            let fragment = split_fragment(&mut frame).filter(|&(priority, ..)| priority < 2);
            let (priority, new_message_length, bytes) =
                fragment.ok_or_else(|| malformed("a broken frame"))?;
            let (length, message) = &mut self.incoming[priority];
            if new_message_length > 0 {
                *message = Vec::new();
                if new_message_length > max_message_bytes {
                    return Err(malformed(format!(
                        "{new_message_length} bytes are too many"
                    )));
                }
                message.try_reserve_exact(new_message_length).map_err(|_| {
                    Error::Transport(format!(
                        "there is no memory for a message of {new_message_length} bytes"
                    ))
                })?;
                *length = new_message_length;
            }
            if bytes.is_empty() || message.len() + bytes.len() > *length {
                return Err(malformed("a part that fits no message"));
            }
            message.extend_from_slice(bytes);
            if message.len() == *length {
                messages.push(std::mem::take(&mut self.incoming[priority]).1);
            }
            self.last_progress = now;
        }
        Ok(messages)
    }
}

/// Removes the first fragment from `frame`. Returns its priority, the length of the message that it
/// begins (or 0), and its bytes. Returns `None` if the frame is too short.
fn split_fragment<'a>(frame: &mut &'a [u8]) -> Option<(usize, usize, &'a [u8])> {
    let priority = *frame.split_off_first()?;
    let new_message_length = u64::from_le_bytes(frame.split_off(..8)?.try_into().ok()?);
    let length = u32::from_le_bytes(frame.split_off(..4)?.try_into().ok()?);
    let bytes = frame.split_off(..length as usize)?;
    Some((priority.into(), new_message_length.try_into().ok()?, bytes))
}

fn check_greeting(frame: &[u8]) -> Result<()> {
    let own = greeting();
    if frame == own.as_bytes() {
        return Ok(());
    }
    // A real greeting fits one line, and anything longer must not flood the error message.
    let other = String::from_utf8_lossy(&frame[..frame.len().min(80)]);
    Err(Error::Transport(format!(
        "the versions differ, {other:?} there and {own:?} here: run the same build on every rank"
    )))
}
