//! Tests of the protocol between the master and its workers. Threads stand in for the MPI processes
//! (ranks), so no launcher is needed. This file holds the shared fixtures.

mod components;
mod faults;
mod rounds;
mod sessions;
mod thread_link;

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use ndarray::Array3;

use self::thread_link::{Interceptor, ThreadLink};
use super::master::Master;
use super::worker::{EarlyExit, serve};
use crate::{Device, Engine, EngineBuilder, Function, Result, Transport};

thread_local! {
    /// The master that this thread's next engine connects to, instead of joining an MPI job.
    pub(super) static TEST_MASTER: Cell<Option<Arc<Master>>> = const { Cell::new(None) };
}

/// A time-out that only a hung test reaches, even on a busy machine.
const TEST_TIMEOUT: Duration = Duration::from_secs(120);

/// A master and its workers, each on a thread of its own.
struct Cluster {
    master: Arc<Master>,
    /// For each rank, the flag that blocks its link, as if its process were stopped.
    frozen: Vec<Arc<AtomicBool>>,
    /// Tells the master's thread to end.
    is_over: Arc<AtomicBool>,
    workers: Vec<JoinHandle<Result<(), EarlyExit>>>,
}

impl Cluster {
    fn new(workers: usize) -> Self {
        Self::with_interceptors(workers, 1 << 26, |_| None)
    }

    /// Starts a cluster in which `interceptor(rank)`, if it is `Some`, sees and may alter every
    /// frame that the rank sends.
    fn with_interceptors(
        workers: usize,
        max_backlog_bytes: usize,
        interceptor: impl Fn(usize) -> Option<Interceptor>,
    ) -> Self {
        let master = Arc::new(Master::new(workers, max_backlog_bytes));
        let links = ThreadLink::mesh(workers + 1, interceptor);
        let frozen = links.iter().map(|link| link.is_frozen.clone()).collect();
        let mut links = links.into_iter();
        let is_over = Arc::new(AtomicBool::new(false));
        let mut master_link = links.next().unwrap();
        let serving_master = master.clone();
        let over = is_over.clone();
        std::thread::spawn(move || {
            serving_master.serve(&mut master_link, |_| over.load(Ordering::Relaxed))
        });
        let start = |mut link| std::thread::spawn(move || serve(&mut link, TEST_TIMEOUT));
        Self {
            master,
            frozen,
            is_over,
            workers: links.map(start).collect(),
        }
    }

    /// Builds an engine that uses this cluster's workers.
    fn connect(&self, builder: EngineBuilder) -> Result<Engine> {
        TEST_MASTER.set(Some(self.master.clone()));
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
        self.master.say_goodbye();
        if !std::thread::panicking() {
            wait_until(|| self.workers.iter().all(JoinHandle::is_finished));
        }
        self.is_over.store(true, Ordering::Relaxed);
    }
}

fn wait_until(condition: impl Fn() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < TEST_TIMEOUT, "it never came about");
        std::thread::sleep(Duration::from_millis(2));
    }
}

fn engine() -> EngineBuilder {
    Engine::builder().device(Device::Cpu).timeout(TEST_TIMEOUT)
}

/// Returns a stack of matrices of small integers, of shape (blocks, rows, columns).
fn blocks(shape: (usize, usize, usize)) -> Array3<f64> {
    Array3::from_shape_fn(shape, |(k, i, j)| ((k * 31 + i * 7 + j * j) % 19) as f64)
}

fn gram() -> Function {
    Function::block().gram()
}

/// Returns `XᵀX` for each block `X`. The result is exact, since the entries are small integers.
fn grams(blocks: &Array3<f64>) -> Array3<f64> {
    let (count, _, columns) = blocks.dim();
    let mut grams = Array3::zeros((count, columns, columns));
    for (mut gram, block) in grams.outer_iter_mut().zip(blocks.outer_iter()) {
        gram.assign(&block.t().dot(&block));
    }
    grams
}
