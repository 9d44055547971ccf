//! The other ranks, as one engine sees them.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::channel::Priority;
use super::hub::{Hub, Label, SILENCE, State};
use super::message::{Order, encode};
use super::worker::patience;
use crate::device::Elementwise;
use crate::error::{Error, Result};
use crate::function::Program;
use crate::memo::lock;
use crate::pool::PoolSettings;

/// One engine's view of the workers.
#[derive(Clone)]
pub(super) struct Ranks {
    pub hub: Arc<Hub>,
    pub settings: PoolSettings,
    pub workers: usize,
    pub is_encrypted: bool,
    /// The encoding of the latest program, which all workers' queues share.
    program: Arc<Mutex<Arc<Vec<u8>>>>,
}

impl Ranks {
    pub(super) fn new(hub: Arc<Hub>, settings: PoolSettings) -> Result<Self> {
        let workers = hub.state().peers.len();
        if workers == 0 {
            return Err(Error::Transport(format!(
                "this MPI job has a single rank, and so no workers: start it with `apcc launch -n {0}` \
                 or `mpirun -n {0}`, for a master and its workers",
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
        // A rank of another version or with a wrong key is thus found before any work, unless it is
        // late. It gets no share either way.
        wait_while(&hub, |state, now| {
            now < SILENCE
                && state
                    .peers
                    .iter()
                    .any(|peer| !peer.channel.is_established())
        })?;
        Ok(Self {
            is_encrypted: hub.admit(settings.encrypts),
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
    pub(super) fn wait_for_network(&self) -> Result<()> {
        wait_while(&self.hub, |state, now| {
            let live = || state.peers.iter().filter(|peer| !peer.is_silent(now));
            let backlogs = live().map(|peer| peer.channel.queued_bytes(Priority::Bulk));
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
