//! The ranks as a pool: how shares reach them and stay with them.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::channel::{Body, Lane};
use super::hub::{Hub, Label, SILENCE, State};
use super::link::lock;
use super::message::{Order, Shape, encode, on_host};
use super::run::Underway;
use super::worker::patience;
use crate::device::{Elementwise, Kernels, Ring};
use crate::error::{Error, Result};
use crate::function::Program;
use crate::workers::{Held, Pool, PoolSettings, Run, Shares, Task};

/// One engine's view of the workers.
#[derive(Clone)]
pub(super) struct Ranks {
    pub hub: Arc<Hub>,
    pub settings: PoolSettings,
    pub workers: usize,
    /// The encoding of the latest program, which all workers' queues share.
    program: Arc<Mutex<Arc<Vec<u8>>>>,
}

impl Ranks {
    pub(super) fn new(hub: Arc<Hub>, settings: PoolSettings) -> Result<Self> {
        let workers = hub.state().peers.len();
        if workers == 0 {
            return Err(Error::Transport(format!(
                "this MPI job has a single rank, and so no workers: start it with `mpirun -n {}`, \
                 for a master and its workers",
                settings.workers.unwrap_or(10).saturating_add(1)
            )));
        }
        if let Some(asked) = settings.workers.filter(|&asked| asked != workers) {
            let remedy = format!(
                "this MPI job has a master and {workers} workers; leave it out, or start {} ranks",
                asked.saturating_add(1)
            );
            return Err(Error::setting("workers", asked, remedy));
        }
        hub.post(|state| {
            for peer in &mut state.peers {
                peer.order(Label::Other, &Order::Patience(patience(settings.timeout)));
            }
        });
        // A rank of another version is thus found before any work, unless it is late.
        wait_while(&hub, |state, now| {
            now < SILENCE && state.peers.iter().any(|peer| !peer.channel.is_greeted)
        })?;
        Ok(Self {
            hub,
            settings,
            workers,
            program: Arc::default(),
        })
    }

    /// The same allocation for as long as the program is the same, so that it is sent once.
    pub(super) fn encoded(&self, program: &Program) -> Result<Arc<Vec<u8>>> {
        let is_closure = |map: &&Elementwise| matches!(map, Elementwise::Closure(_));
        if program.maps().iter().any(is_closure) {
            return Err(Error::Transport(
                "a Rust closure can't be sent to other ranks: write the function in WGSL, or use \
                 the simulated transport"
                    .into(),
            ));
        }
        let bytes = encode(program);
        let mut latest = lock(&self.program);
        if **latest != bytes {
            *latest = Arc::new(bytes);
        }
        Ok(latest.clone())
    }

    /// Waits while most live workers have a full backlog. Then the master is too fast for its
    /// network, and no single worker is to blame.
    fn wait_for_network(&self) -> Result<()> {
        wait_while(&self.hub, |state, now| {
            let live = || state.peers.iter().filter(|peer| !peer.is_silent(now));
            let backlogs = live().map(|peer| peer.channel.queued_bytes(Lane::Bulk));
            let full = backlogs.filter(|&bytes| bytes >= self.hub.backlog_bytes);
            2 * full.count() > live().count()
        })
    }
}

fn wait_while(hub: &Hub, holds: impl Fn(&State, Duration) -> bool) -> Result<()> {
    loop {
        let mut state = hub.state();
        state.check()?;
        let now = state.clock.now();
        if !holds(&state, now) {
            return Ok(());
        }
        drop(state);
        std::thread::sleep(Duration::from_millis(2));
    }
}

impl Pool for Ranks {
    fn workers(&self) -> usize {
        self.workers
    }

    fn concurrency(&self) -> usize {
        match self.settings.injected_delays {
            Some(_) => 1,
            // While some batches wait for the workers, the others keep the cores encoding.
            None => rayon::current_num_threads() + 4,
        }
    }

    fn shares_memory(&self) -> bool {
        false
    }

    fn hand_out(
        &self,
        device: &Arc<dyn Kernels>,
        ring: Ring,
        shares: Shares,
    ) -> Result<Box<dyn Held>> {
        let (sets, shape) = (shares.len(), shares[0][0].shape());
        let shares = device.download(shares.into_iter().flatten().collect())?;
        self.wait_for_network()?;
        let mut batch = Batch {
            ranks: self.clone(),
            device: device.clone(),
            number: self.hub.state().number(),
            ring,
            shape,
            sets,
            places: shares.len() / self.workers,
            given: vec![0; self.workers],
        };
        for worker in 0..self.workers {
            let mut state = self.hub.state();
            let now = state.clock.now();
            let channel = &state.peers[worker].channel;
            let is_behind = channel.queued_bytes(Lane::Bulk) >= self.hub.backlog_bytes;
            if is_behind && now - channel.heard >= self.settings.timeout {
                continue;
            }
            drop(state);
            for (place, share) in shares[worker..].iter().step_by(self.workers).enumerate() {
                let share = on_host(share)?;
                let body = match is_behind {
                    false => Body::Matrix(share),
                    true => match self.hub.spill.store(share.values()) {
                        Ok(spilled) => Body::Spilled(spilled),
                        // With no room on disk either, the batch must do without this worker.
                        Err(_) => break,
                    },
                };
                let order = Order::Share {
                    batch: batch.number,
                    place,
                    ring,
                    shape,
                };
                self.hub.post(|state| {
                    let channel = &mut state.peers[worker].channel;
                    channel.push(Lane::Bulk, Label::Share(batch.number), &order, body);
                });
                batch.given[worker] += 1;
            }
        }
        Ok(Box::new(batch))
    }
}

/// Shares that are with the workers, or on their way.
///
/// The share at `place * workers + worker`, counted through all sets, is that worker's.
pub(super) struct Batch {
    pub ranks: Ranks,
    pub device: Arc<dyn Kernels>,
    pub number: u64,
    pub ring: Ring,
    pub shape: Shape,
    pub sets: usize,
    /// The length of a worker's queue.
    pub places: usize,
    /// For each worker, how many of its first places were queued for it.
    pub given: Vec<usize>,
}

impl Held for Batch {
    fn start<'a>(&'a self, task: Task<'a>) -> Result<Box<dyn Run + 'a>> {
        Ok(Box::new(Underway::start(self, task)?))
    }
}

impl Drop for Batch {
    fn drop(&mut self) {
        let batch = self.number;
        self.ranks.hub.post(|state| {
            for (peer, &given) in state.peers.iter_mut().zip(&self.given) {
                let is_own = |label: &Label| *label == Label::Share(batch);
                // A worker that got nothing is told nothing, so a dead one's queue does not grow.
                if peer.channel.withdraw(Lane::Bulk, is_own) < given {
                    peer.order(Label::Other, &Order::Release { batch });
                }
            }
        });
    }
}
