//! Encrypted sessions, with and without keys, and with frames that are tampered with.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use super::wire::{Tap, Wire};
use crate::error::{Error, Result};
use crate::pool::mpi::link::{Event, Link};
use crate::pool::mpi::pace::FRAME_BYTES;
use crate::pool::mpi::secure::{Key, Keys, Panel, Secured};

const SECRET: &[u8] = b"a share that nobody else may read";

/// A master and one worker, which have greeted each other.
struct Pair {
    ends: [Secured<Wire>; 2],
    panel: Arc<Panel>,
    /// All that has crossed the link, in both directions.
    recording: Arc<Mutex<Vec<Vec<u8>>>>,
}

/// What one end has been told.
#[derive(Default, Debug)]
struct Told {
    frames: Vec<Vec<u8>>,
    taken: usize,
    broken: String,
}

impl Pair {
    /// `alter` is shown the number of each of the master's frames, and the frame.
    fn new(keys: [Result<Option<Keys>>; 2], alter: fn(usize, &mut Vec<u8>)) -> Self {
        let recording = Arc::<Mutex<Vec<_>>>::default();
        let panel = Arc::default();
        let tap = |rank| -> Option<Tap> {
            let recording = recording.clone();
            let mut numbers = 0..;
            Some(Box::new(move |_, frame| {
                if rank == 0 {
                    alter(numbers.next().unwrap(), frame);
                }
                recording.lock().unwrap().push(frame.clone());
            }))
        };
        let mut wires = Wire::mesh(2, tap);
        let worker = Secured::of_worker(wires.remove(1), &keys[1]);
        let master = Secured::of_master(wires.remove(0), 1, &keys[0], Arc::clone(&panel));
        let mut ends = [master, worker];
        ends[0].send(1, b"hello".into());
        ends[1].send(0, b"hello".into());
        Self {
            ends,
            panel,
            recording,
        }
    }

    /// The master sends a frame, and the worker sends back all but the greeting.
    fn echo(&mut self, frame: &[u8]) -> [Told; 2] {
        self.ends[0].send(1, frame.into());
        let mut told = <[Told; 2]>::default();
        for rank in [0, 1].repeat(10) {
            for event in self.ends[rank].poll() {
                match event {
                    Event::Frame(_, frame) if frame == b"hello" => {}
                    Event::Frame(_, frame) => {
                        if rank == 1 {
                            self.ends[1].send(0, frame.clone());
                        }
                        told[rank].frames.push(frame);
                    }
                    Event::Taken(_) => told[rank].taken += 1,
                    Event::Broken(_, error) => told[rank].broken = error.to_string(),
                }
            }
        }
        told
    }

    /// How many frames have shown the secret.
    fn leaks(&self) -> usize {
        let shows = |frame: &&Vec<u8>| frame.windows(8).any(|part| part == &SECRET[..8]);
        self.recording.lock().unwrap().iter().filter(shows).count()
    }
}

fn no_keys() -> [Result<Option<Keys>>; 2] {
    [Ok(None), Ok(None)]
}

/// A secret key, and its public key.
fn key_pair() -> [Key; 2] {
    let builder = snow::Builder::new("Noise_NN_25519_AESGCM_SHA256".parse().unwrap());
    let pair = builder.generate_keypair().unwrap();
    [pair.private, pair.public].map(|key| key.try_into().unwrap())
}

fn keys(secret: Key, other_rank: usize, trusted: Key) -> Result<Option<Keys>> {
    let trusted = [(other_rank, trusted)].into();
    Ok(Some(Keys { secret, trusted }))
}

fn fitting_keys() -> [Result<Option<Keys>>; 2] {
    let master = key_pair();
    let worker = key_pair();
    [keys(master[0], 1, worker[1]), keys(worker[0], 0, master[1])]
}

#[test]
fn frames_of_every_size_cross_unreadably_and_under_fresh_keys() {
    let mut first_sealed = Vec::new();
    for keys in [no_keys(), no_keys(), fitting_keys()] {
        let mut pair = Pair::new(keys, |_, _| {});
        // The greeting counts as a frame that was taken, and the handshake does not.
        assert_eq!(pair.echo(SECRET).map(|told| told.taken), [2, 2]);
        let recording = pair.recording.lock().unwrap().clone();
        first_sealed.extend(
            recording
                .into_iter()
                .filter(|it| it.len() == SECRET.len() + 17),
        );
        for frame in [Vec::new(), SECRET.repeat(2000)[..FRAME_BYTES].to_vec()] {
            let [master, worker] = pair.echo(&frame);
            assert!(master.frames == [frame] && master.frames == worker.frames);
        }
        assert_eq!(pair.leaks(), 0);
    }
    first_sealed.sort();
    first_sealed.dedup();
    assert_eq!(first_sealed.len(), 6);
}

#[test]
fn a_worker_answers_in_the_clear_only_while_the_master_asks_so_and_has_no_keys() {
    for (keys, leaks) in [(no_keys(), 2), (fitting_keys(), 0)] {
        let mut pair = Pair::new(keys, |_, _| {});
        for is_clear in [true, false] {
            pair.panel.is_clear.store(is_clear, Ordering::SeqCst);
            assert_eq!(pair.echo(SECRET)[0].frames, [SECRET]);
            assert_eq!(pair.leaks(), leaks);
        }
    }
}

#[track_caller]
fn assert_breaks(mut pair: Pair, cause: &str) {
    for told in pair.echo(SECRET) {
        assert!(told.frames.is_empty(), "{told:?}");
        assert!(told.broken.contains(cause), "{told:?}");
    }
}

#[test]
fn an_altered_frame_breaks_the_link_at_both_ends() {
    // The master's frames are its greeting, the handshake, and the secret.
    let alterations: [fn(usize, &mut Vec<u8>); 3] = [
        |number, frame| frame[0] ^= u8::from(number == 2),
        |number, frame| frame.truncate(if number == 2 { 0 } else { 99 }),
        // Passing it off as a frame in the clear.
        |number, frame| *frame.last_mut().unwrap() |= u8::from(number == 2),
    ];
    for alter in alterations {
        assert_breaks(Pair::new(fitting_keys(), alter), "was altered on its way");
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
    let of_master = || keys(master[0], 1, worker[1]);
    let of_worker = || keys(worker[0], 0, master[1]);
    for keys in [
        [of_master(), keys(stranger[0], 0, master[1])],
        [keys(stranger[0], 1, worker[1]), of_worker()],
        [of_master(), Ok(None)],
        [Ok(None), of_worker()],
    ] {
        assert_breaks(Pair::new(keys, |_, _| {}), "the handshake failed");
    }
    let unreadable = || Err(Error::Transport("no such key".into()));
    for keys in [[of_master(), unreadable()], [unreadable(), of_worker()]] {
        assert_breaks(Pair::new(keys, |_, _| {}), "no such key");
    }
}
