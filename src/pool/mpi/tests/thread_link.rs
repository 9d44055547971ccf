//! A [`Link`] for tests, which connects threads instead of MPI processes (ranks). A test can freeze
//! it, and can alter the frames that it sends.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::pool::mpi::channel::{Body, Channel, Priority};
use crate::pool::mpi::flow_control::FlowControl;
use crate::pool::mpi::link::{Event, Link};
use crate::pool::mpi::message::decode;

/// A function that gets the receiver's rank and a frame on its way there, and may change the frame.
pub type Interceptor = Box<dyn FnMut(usize, &mut Vec<u8>) + Send>;

/// One rank's end of the links to all others.
pub struct ThreadLink {
    rank: usize,
    inbox: Receiver<Event>,
    /// The sender into each rank's inbox.
    ranks: Vec<Sender<Event>>,
    interceptor: Option<Interceptor>,
    /// While this is set, every call blocks, as if the process were stopped.
    pub is_frozen: Arc<AtomicBool>,
}

impl ThreadLink {
    /// Returns `size` ends that are all connected, in the order of their ranks.
    pub fn mesh(size: usize, interceptor: impl Fn(usize) -> Option<Interceptor>) -> Vec<Self> {
        let (ranks, inboxes): (Vec<_>, Vec<_>) = (0..size).map(|_| channel()).unzip();
        let link = |(rank, inbox)| Self {
            rank,
            inbox,
            ranks: ranks.clone(),
            interceptor: interceptor(rank),
            is_frozen: Arc::default(),
        };
        inboxes.into_iter().enumerate().map(link).collect()
    }

    fn wait_while_frozen(&self) {
        while self.is_frozen.load(Ordering::SeqCst) {
            std::thread::sleep(Duration::from_millis(2));
        }
    }
}

impl Link for ThreadLink {
    fn send(&mut self, rank: usize, mut frame: Vec<u8>) {
        self.wait_while_frozen();
        if let Some(interceptor) = &mut self.interceptor {
            interceptor(rank, &mut frame);
        }
        let _ = self.ranks[rank].send(Event::Frame(self.rank, frame));
    }

    fn poll(&mut self) -> Vec<Event> {
        self.wait_while_frozen();
        let events: Vec<_> = self.inbox.try_iter().collect();
        for event in &events {
            if let &Event::Frame(sender, _) = event {
                let _ = self.ranks[sender].send(Event::Acknowledged(self.rank));
            }
        }
        events
    }
}

/// Returns an interceptor that decodes each message, and lets `edit` change it. `edit` gets the
/// receiver's rank, the header and the body.
///
/// Everything that is in flight to a rank must fit one frame.
pub fn edit_messages<Header: Serialize + DeserializeOwned>(
    mut edit: impl FnMut(usize, &mut Header, &mut Vec<u8>) + Send + 'static,
) -> Option<Interceptor> {
    let mut channels = HashMap::<usize, Channel<()>>::new();
    Some(Box::new(move |rank, frame| {
        let channel = channels.entry(rank);
        let now = Duration::ZERO;
        let channel =
            channel.or_insert_with(|| Channel::with_flow_control(FlowControl::at_maximum()));
        for message in channel.receive(frame, usize::MAX, now).unwrap() {
            let (mut header, body) = decode::<Header>(&message).unwrap();
            let mut body = body.to_vec();
            edit(rank, &mut header, &mut body);
            channel.push(Priority::Urgent, (), &header, Body::Bytes(Arc::new(body)));
        }
        *frame = channel.next_frame(now, false).unwrap().unwrap_or_default();
        channel.acknowledge(now);
        assert!(channel.is_flushed());
    }))
}
