//! The protocol, with threads for ranks.

mod faults;
mod parts;
mod rounds;
mod sessions;
mod wire;

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use ndarray::Array3;

use self::wire::{Tap, Wire};
use super::hub::Hub;
use super::worker::{Departure, serve};
use crate::{Device, Engine, EngineBuilder, Function, Result, Transport};

thread_local! {
    /// What the next engine of this thread connects to, instead of MPI.
    pub(super) static HUB: Cell<Option<Arc<Hub>>> = const { Cell::new(None) };
}

const LONG: Duration = Duration::from_secs(120);

/// A master's hub and its workers.
struct Cluster {
    hub: Arc<Hub>,
    /// By rank.
    frozen: Vec<Arc<AtomicBool>>,
    is_over: Arc<AtomicBool>,
    workers: Vec<JoinHandle<Result<(), Departure>>>,
}

impl Cluster {
    fn new(workers: usize) -> Self {
        Self::tapped(workers, 1 << 26, |_| None)
    }

    /// `tap` gives what alters the frames that a rank sends.
    fn tapped(workers: usize, backlog_bytes: usize, tap: impl Fn(usize) -> Option<Tap>) -> Self {
        let hub = Arc::new(Hub::new(workers, backlog_bytes));
        let wires = Wire::mesh(workers + 1, tap);
        let frozen = wires.iter().map(|wire| wire.is_frozen.clone()).collect();
        let mut wires = wires.into_iter();
        let is_over = Arc::new(AtomicBool::new(false));
        let mut wire = wires.next().unwrap();
        let served = hub.clone();
        let over = is_over.clone();
        std::thread::spawn(move || served.serve(&mut wire, |_| over.load(Ordering::Relaxed)));
        let start = |mut wire| std::thread::spawn(move || serve(&mut wire, LONG));
        Self {
            hub,
            frozen,
            is_over,
            workers: wires.map(start).collect(),
        }
    }

    fn connect(&self, builder: EngineBuilder) -> Result<Engine> {
        HUB.set(Some(self.hub.clone()));
        builder.transport(Transport::Mpi).build()
    }

    /// Stops a rank, or lets it go on.
    fn freeze(&self, rank: usize, is_frozen: bool) {
        self.frozen[rank].store(is_frozen, Ordering::SeqCst);
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        (0..self.frozen.len()).for_each(|rank| self.freeze(rank, false));
        self.hub.say_goodbye();
        if !std::thread::panicking() {
            eventually(|| self.workers.iter().all(JoinHandle::is_finished));
        }
        self.is_over.store(true, Ordering::Relaxed);
    }
}

fn eventually(holds: impl Fn() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < LONG, "it never came about");
        std::thread::sleep(Duration::from_millis(2));
    }
}

fn engine() -> EngineBuilder {
    Engine::builder().device(Device::Cpu).timeout(LONG)
}

fn blocks(shape: (usize, usize, usize)) -> Array3<f64> {
    Array3::from_shape_fn(shape, |(k, i, j)| ((k * 31 + i * 7 + j * j) % 19) as f64)
}

fn gram() -> Function {
    Function::block().gram()
}

/// Exact, since the blocks are small integers.
fn grams(blocks: &Array3<f64>) -> Array3<f64> {
    let (count, _, columns) = blocks.dim();
    let mut grams = Array3::zeros((count, columns, columns));
    for (mut gram, block) in grams.outer_iter_mut().zip(blocks.outer_iter()) {
        gram.assign(&block.t().dot(&block));
    }
    grams
}
