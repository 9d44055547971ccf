//! A link between threads, which can be stopped and tampered with.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::pool::mpi::channel::{Body, Channel, Priority};
use crate::pool::mpi::link::{Event, Link};
use crate::pool::mpi::message::decode;
use crate::pool::mpi::pace::Pace;

/// Alters a frame on its way to a rank.
pub type Tap = Box<dyn FnMut(usize, &mut Vec<u8>) + Send>;

pub struct Wire {
    rank: usize,
    inbox: Receiver<Event>,
    ranks: Vec<Sender<Event>>,
    tap: Option<Tap>,
    pub is_frozen: Arc<AtomicBool>,
}

impl Wire {
    pub fn mesh(size: usize, tap: impl Fn(usize) -> Option<Tap>) -> Vec<Self> {
        let (ranks, inboxes): (Vec<_>, Vec<_>) = (0..size).map(|_| channel()).unzip();
        let wire = |(rank, inbox)| Self {
            rank,
            inbox,
            ranks: ranks.clone(),
            tap: tap(rank),
            is_frozen: Arc::default(),
        };
        inboxes.into_iter().enumerate().map(wire).collect()
    }

    fn thaw(&self) {
        while self.is_frozen.load(Ordering::SeqCst) {
            std::thread::sleep(Duration::from_millis(2));
        }
    }
}

impl Link for Wire {
    fn send(&mut self, rank: usize, mut frame: Vec<u8>) {
        self.thaw();
        if let Some(tap) = &mut self.tap {
            tap(rank, &mut frame);
        }
        let _ = self.ranks[rank].send(Event::Frame(self.rank, frame));
    }

    fn poll(&mut self) -> Vec<Event> {
        self.thaw();
        let events: Vec<_> = self.inbox.try_iter().collect();
        for event in &events {
            if let &Event::Frame(sender, _) = event {
                let _ = self.ranks[sender].send(Event::Taken(self.rank));
            }
        }
        events
    }
}

/// A tap that is shown the receiver, the head and the body of each message, and may change them.
///
/// All that is under way to a rank must fit one frame.
pub fn editing<Head: Serialize + DeserializeOwned>(
    mut edit: impl FnMut(usize, &mut Head, &mut Vec<u8>) + Send + 'static,
) -> Option<Tap> {
    let mut channels = HashMap::<usize, Channel<()>>::new();
    Some(Box::new(move |rank, frame| {
        let channel = channels.entry(rank);
        let now = Duration::ZERO;
        let channel = channel.or_insert_with(|| Channel::paced(Pace::widest()));
        for message in channel.receive(frame, usize::MAX, now).unwrap() {
            let (mut head, body) = decode::<Head>(&message).unwrap();
            let mut body = body.to_vec();
            edit(rank, &mut head, &mut body);
            channel.push(Priority::Urgent, (), &head, Body::Bytes(Arc::new(body)));
        }
        *frame = channel.frame(now, false).unwrap().unwrap_or_default();
        channel.taken(now);
        assert!(channel.is_flushed());
    }))
}
