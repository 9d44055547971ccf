//! Tests of the encrypted link, with and without long-term keys, and with frames that are altered.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use super::thread_link::{Interceptor, ThreadLink};
use crate::error::{Error, Result};
use crate::pool::mpi::encryption::{EncryptedLink, Key, Keys, LinkStatus};
use crate::pool::mpi::flow_control::MAX_FRAME_BYTES;
use crate::pool::mpi::link::{Event, Link};

const SECRET: &[u8] = b"a share that nobody else may read";

/// A master and one worker, which have greeted each other.
struct Pair {
    ends: [EncryptedLink<ThreadLink>; 2],
    link_status: Arc<LinkStatus>,
    /// Every frame that has crossed the link, in either direction.
    recording: Arc<Mutex<Vec<Vec<u8>>>>,
}

/// The events that one end's polls have returned.
#[derive(Default, Debug)]
struct Observed {
    frames: Vec<Vec<u8>>,
    acknowledged: usize,
    broken: String,
}

impl Pair {
    /// Connects two ends, with the master's keys first. `alter` gets each of the master's frames
    /// and its index, and may change the frame.
    fn new(keys: [Result<Option<Keys>>; 2], alter: fn(usize, &mut Vec<u8>)) -> Self {
        let recording = Arc::<Mutex<Vec<_>>>::default();
        let link_status = Arc::default();
        let interceptor = |rank| -> Option<Interceptor> {
            let recording = recording.clone();
            let mut numbers = 0..;
            Some(Box::new(move |_, frame| {
                if rank == 0 {
                    alter(numbers.next().unwrap(), frame);
                }
                recording.lock().unwrap().push(frame.clone());
            }))
        };
        let mut links = ThreadLink::mesh(2, interceptor);
        let worker = EncryptedLink::for_worker(links.remove(1), &keys[1]);
        let master =
            EncryptedLink::for_master(links.remove(0), 1, &keys[0], Arc::clone(&link_status));
        let mut ends = [master, worker];
        ends[0].send(1, b"hello".into());
        ends[1].send(0, b"hello".into());
        Self {
            ends,
            link_status,
            recording,
        }
    }

    /// Sends a frame from the master, and has the worker send back everything but the greeting.
    /// Returns what the master and the worker observed.
    fn echo(&mut self, frame: &[u8]) -> [Observed; 2] {
        self.ends[0].send(1, frame.into());
        let mut observed = <[Observed; 2]>::default();
        for rank in [0, 1].repeat(10) {
            for event in self.ends[rank].poll() {
                match event {
                    Event::Frame(_, frame) if frame == b"hello" => {}
                    Event::Frame(_, frame) => {
                        if rank == 1 {
                            self.ends[1].send(0, frame.clone());
                        }
                        observed[rank].frames.push(frame);
                    }
                    Event::Acknowledged(_) => observed[rank].acknowledged += 1,
                    Event::Broken(_, error) => observed[rank].broken = error.to_string(),
                }
            }
        }
        observed
    }

    /// Returns the number of recorded frames in which the secret can be read.
    fn leaks(&self) -> usize {
        let shows = |frame: &&Vec<u8>| frame.windows(8).any(|part| part == &SECRET[..8]);
        self.recording.lock().unwrap().iter().filter(shows).count()
    }
}

fn no_keys() -> [Result<Option<Keys>>; 2] {
    [Ok(None), Ok(None)]
}

/// Returns a new secret key, and its public key.
fn key_pair() -> [Key; 2] {
    let builder = snow::Builder::new("Noise_NN_25519_AESGCM_SHA256".parse().unwrap());
    let pair = builder.generate_keypair().unwrap();
    [pair.private, pair.public].map(|key| key.try_into().unwrap())
}

fn keys(secret: Key, other_rank: usize, trusted: Key) -> Result<Option<Keys>> {
    let trusted = [(other_rank, trusted)].into();
    Ok(Some(Keys { secret, trusted }))
}

fn matching_keys() -> [Result<Option<Keys>>; 2] {
    let master = key_pair();
    let worker = key_pair();
    [keys(master[0], 1, worker[1]), keys(worker[0], 0, master[1])]
}

#[test]
fn frames_of_every_size_cross_unreadably_and_under_fresh_keys() {
    let mut first_encrypted = Vec::new();
    for keys in [no_keys(), no_keys(), matching_keys()] {
        let mut pair = Pair::new(keys, |_, _| {});
        // The greeting counts as an acknowledged frame, and the handshake does not.
        assert_eq!(
            pair.echo(SECRET).map(|observed| observed.acknowledged),
            [2, 2]
        );
        let recording = pair.recording.lock().unwrap().clone();
        first_encrypted.extend(
            recording
                .into_iter()
                .filter(|frame| frame.len() == SECRET.len() + 17),
        );
        for frame in [Vec::new(), SECRET.repeat(2000)[..MAX_FRAME_BYTES].to_vec()] {
            let [master, worker] = pair.echo(&frame);
            assert!(master.frames == [frame] && master.frames == worker.frames);
        }
        assert_eq!(pair.leaks(), 0);
    }
    first_encrypted.sort();
    first_encrypted.dedup();
    assert_eq!(first_encrypted.len(), 6);
}

#[test]
fn a_worker_answers_in_the_clear_only_while_the_master_asks_so_and_has_no_keys() {
    for (keys, leaks) in [(no_keys(), 2), (matching_keys(), 0)] {
        let mut pair = Pair::new(keys, |_, _| {});
        for is_unencrypted in [true, false] {
            pair.link_status
                .is_unencrypted
                .store(is_unencrypted, Ordering::SeqCst);
            assert_eq!(pair.echo(SECRET)[0].frames, [SECRET]);
            assert_eq!(pair.leaks(), leaks);
        }
    }
}

/// Asserts that no frame gets through, and that both ends report `cause`.
#[track_caller]
fn assert_breaks(mut pair: Pair, cause: &str) {
    for observed in pair.echo(SECRET) {
        assert!(observed.frames.is_empty(), "{observed:?}");
        assert!(observed.broken.contains(cause), "{observed:?}");
    }
}

#[test]
fn an_altered_frame_breaks_the_link_at_both_ends() {
    // The master's frames are its greeting, the handshake, and the secret.
    let alterations: [fn(usize, &mut Vec<u8>); 3] = [
        |number, frame| frame[0] ^= u8::from(number == 2),
        |number, frame| frame.truncate(if number == 2 { 0 } else { 99 }),
        // This one passes the frame off as unencrypted.
        |number, frame| *frame.last_mut().unwrap() |= u8::from(number == 2),
    ];
    for alter in alterations {
        assert_breaks(Pair::new(matching_keys(), alter), "was altered on its way");
    }
    assert_breaks(
        Pair::new(no_keys(), alterations[0]),
        "was altered on its way",
    );
}

#[test]
fn only_the_expected_keys_open_a_session() {
    let master = key_pair();
    let worker = key_pair();
    let stranger = key_pair();
    let for_master = || keys(master[0], 1, worker[1]);
    let for_worker = || keys(worker[0], 0, master[1]);
    for keys in [
        [for_master(), keys(stranger[0], 0, master[1])],
        [keys(stranger[0], 1, worker[1]), for_worker()],
        [for_master(), Ok(None)],
        [Ok(None), for_worker()],
    ] {
        assert_breaks(Pair::new(keys, |_, _| {}), "the handshake failed");
    }
    let unreadable = || Err(Error::Transport("no such key".into()));
    for keys in [[for_master(), unreadable()], [unreadable(), for_worker()]] {
        assert_breaks(Pair::new(keys, |_, _| {}), "no such key");
    }
}
