//! Messages to and from one rank, packed into frames of bounded size.
//!
//! MPI can't take a message back, so it is given only the few frames that the `pace` allows. All
//! else waits here, where it can be withdrawn or overtaken.
//!
//! After the greeting, a frame is a run of segments: a priority, the length of the message if the
//! segment begins one and else 0, its own length, and its bytes. A message that begins replaces an
//! unfinished one of its priority. An empty frame is a sign of life.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::message::{encode, greeting, malformed};
use super::pace::Pace;
use super::spill::Spilled;
use crate::error::{Error, Result};

const SEGMENT_HEAD: usize = 1 + 8 + 4;
/// How often the master shows an idle worker that it is alive, and learns that the worker is.
const PULSE: Duration = Duration::from_millis(200);

/// Messages of one priority keep their order, and urgent ones go first.
#[derive(Clone, Copy)]
pub(super) enum Priority {
    Urgent = 0,
    Bulk = 1,
}

/// What follows the head of a message.
pub(super) enum Body {
    None,
    Bytes(Arc<Vec<u8>>),
    Spilled(Spilled),
}

impl Body {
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

struct Parcel<Label> {
    label: Label,
    head: Vec<u8>,
    body: Body,
    sent: usize,
}

/// One end of the connection between two ranks. Messages are withdrawn by their labels.
pub(super) struct Channel<Label> {
    outgoing: [VecDeque<Parcel<Label>>; 2],
    /// For each priority, the bytes in memory of the bodies that wait.
    queued: [usize; 2],
    /// For each priority, the length of an unfinished message, and its bytes so far.
    incoming: [(usize, Vec<u8>); 2],
    pace: Pace,
    frames_taken: u64,
    /// When the last frame left. The first is the greeting.
    spoke: Option<Duration>,
    is_greeted: bool,
    /// When the other rank last showed that it is alive.
    pub heard: Duration,
    /// When a part of a message last came, or a part of a share or of another long message left.
    /// Short orders don't count: a rank that is stuck still takes those.
    pub advanced: Duration,
}

impl<Label> Channel<Label> {
    pub(super) fn new() -> Self {
        Self::paced(Pace::new())
    }

    pub(super) fn paced(pace: Pace) -> Self {
        Self {
            outgoing: Default::default(),
            queued: [0; 2],
            incoming: Default::default(),
            pace,
            frames_taken: 0,
            spoke: None,
            is_greeted: false,
            heard: Duration::ZERO,
            advanced: Duration::ZERO,
        }
    }

    pub(super) fn push(
        &mut self,
        priority: Priority,
        label: Label,
        head: &impl serde::Serialize,
        body: Body,
    ) {
        self.queued[priority as usize] += body.in_memory().len();
        self.outgoing[priority as usize].push_back(Parcel {
            label,
            head: encode(head),
            body,
            sent: 0,
        });
    }

    /// Takes back the chosen messages that have not wholly left, and counts them.
    pub(super) fn withdraw(
        &mut self,
        priority: Priority,
        chosen: impl Fn(&Label) -> bool,
    ) -> usize {
        let parcels = &mut self.outgoing[priority as usize];
        let before = parcels.len();
        parcels.retain(|parcel| {
            let goes = chosen(&parcel.label);
            if goes {
                self.queued[priority as usize] -= parcel.body.in_memory().len();
            }
            !goes
        });
        before - parcels.len()
    }

    pub(super) fn waiting(&self, priority: Priority) -> impl Iterator<Item = &Label> {
        self.outgoing[priority as usize]
            .iter()
            .map(|parcel| &parcel.label)
    }

    pub(super) fn queued_bytes(&self, priority: Priority) -> usize {
        self.queued[priority as usize]
    }

    /// Whether the other rank has greeted, and has taken a frame after the greeting. Only then is it
    /// known to have the same version and the right keys.
    pub(super) fn is_established(&self) -> bool {
        self.is_greeted && self.frames_taken > 1
    }

    /// Whether the other rank has taken everything.
    pub(super) fn is_flushed(&self) -> bool {
        self.pace.is_idle() && self.outgoing.iter().all(VecDeque::is_empty)
    }

    /// The next frame to send, if there is one and the pace allows it.
    pub(super) fn frame(&mut self, now: Duration, pulses: bool) -> Result<Option<Vec<u8>>> {
        let frame = match self.spoke {
            None => greeting().into_bytes(),
            Some(spoke) if pulses && self.is_flushed() && now - spoke >= PULSE => Vec::new(),
            _ if self.outgoing.iter().all(VecDeque::is_empty) => return Ok(None),
            _ => match self.pace.room() {
                None => return Ok(None),
                Some(room) => self.pack(room, now).map_err(|error| {
                    Error::Transport(format!("a share can't be read back from disk: {error}"))
                })?,
            },
        };
        self.pace.sent(frame.len(), now);
        self.spoke = Some(now);
        Ok(Some(frame))
    }

    fn pack(&mut self, room: usize, now: Duration) -> std::io::Result<Vec<u8>> {
        let mut frame = Vec::new();
        for (priority, parcels) in self.outgoing.iter_mut().enumerate() {
            while let Some(parcel) = parcels.front_mut()
                && frame.len() + SEGMENT_HEAD < room
            {
                let head = parcel.head.len();
                let from = parcel.sent;
                let total = head + parcel.body.length();
                let to = total.min(from + room - SEGMENT_HEAD - frame.len());
                // One byte more for the link, which may append the frame's kind.
                frame.reserve(SEGMENT_HEAD + to - from + 1);
                frame.push(priority as u8);
                frame.extend(u64::to_le_bytes(if from == 0 { total as u64 } else { 0 }));
                frame.extend(u32::to_le_bytes((to - from) as u32));
                frame.extend(&parcel.head[from.min(head)..to.min(head)]);
                let of_body = from.saturating_sub(head)..to.saturating_sub(head);
                parcel.body.append(of_body, &mut frame)?;
                parcel.sent = to;
                if to == total {
                    self.queued[priority] -= parcel.body.in_memory().len();
                    parcels.pop_front();
                }
                if priority == Priority::Bulk as usize || from > 0 {
                    self.advanced = now;
                }
            }
        }
        Ok(frame)
    }

    pub(super) fn taken(&mut self, now: Duration) {
        self.pace.taken(now);
        self.frames_taken += 1;
        self.heard = now;
    }

    /// The messages that a frame completes. None may be longer than `limit`.
    pub(super) fn receive(
        &mut self,
        mut frame: &[u8],
        limit: usize,
        now: Duration,
    ) -> Result<Vec<Vec<u8>>> {
        self.heard = now;
        if !self.is_greeted {
            check_greeting(frame)?;
            self.is_greeted = true;
            return Ok(Vec::new());
        }
        let mut messages = Vec::new();
        while !frame.is_empty() {
            let segment = split_segment(&mut frame).filter(|&(priority, ..)| priority < 2);
            let (priority, begins, bytes) = segment.ok_or_else(|| malformed("a broken frame"))?;
            let (length, message) = &mut self.incoming[priority];
            if begins > 0 {
                *message = Vec::new();
                if begins > limit {
                    return Err(malformed(format!("{begins} bytes are too many")));
                }
                message.try_reserve_exact(begins).map_err(|_| {
                    Error::Transport(format!(
                        "there is no memory for a message of {begins} bytes"
                    ))
                })?;
                *length = begins;
            }
            if bytes.is_empty() || message.len() + bytes.len() > *length {
                return Err(malformed("a part that fits no message"));
            }
            message.extend_from_slice(bytes);
            if message.len() == *length {
                messages.push(std::mem::take(&mut self.incoming[priority]).1);
            }
            self.advanced = now;
        }
        Ok(messages)
    }
}

fn split_segment<'a>(frame: &mut &'a [u8]) -> Option<(usize, usize, &'a [u8])> {
    let priority = *frame.split_off_first()?;
    let begins = u64::from_le_bytes(frame.split_off(..8)?.try_into().ok()?);
    let length = u32::from_le_bytes(frame.split_off(..4)?.try_into().ok()?);
    let bytes = frame.split_off(..length as usize)?;
    Some((priority.into(), begins.try_into().ok()?, bytes))
}

fn check_greeting(frame: &[u8]) -> Result<()> {
    let own = greeting();
    if frame == own.as_bytes() {
        return Ok(());
    }
    let other = String::from_utf8_lossy(&frame[..frame.len().min(80)]);
    Err(Error::Transport(format!(
        "the versions differ, {other:?} there and {own:?} here: run the same build on every rank"
    )))
}
