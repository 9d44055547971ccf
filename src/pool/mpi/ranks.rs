//! One engine's handle on the workers of an MPI job.
//!
//! The master, which is the process that has the data, may build several engines. They share the
//! connections in [`Master`], but each has its own settings.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::channel::Priority;
use super::master::{HEARTBEAT_TIMEOUT, Label, Master, MasterState};
use super::message::{MasterMessage, encode};
use super::worker::silence_timeout;
use crate::device::Elementwise;
use crate::error::{Error, Result};
use crate::function::Program;
use crate::memo::lock;
use crate::pool::PoolSettings;

/// How often a waiting engine checks its condition. It is short, since the first engine of every
/// job waits for the connections.
const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// The job's workers, together with one engine's settings.
#[derive(Clone)]
pub(super) struct WorkerRanks {
    pub master: Arc<Master>,
    pub settings: PoolSettings,
    /// The number of workers, which is the number of MPI processes (ranks) less the master.
    pub workers: usize,
    pub is_encrypted: bool,
    /// The encoding of the latest program, which all workers' queues share.
    program: Arc<Mutex<Arc<Vec<u8>>>>,
}

impl WorkerRanks {
    /// Checks the settings against the job's size, and sends the workers the engine's time-out.
    pub(super) fn new(master: Arc<Master>, settings: PoolSettings) -> Result<Self> {
        let workers = master.state().peers.len();
        if workers == 0 {
            return Err(Error::Transport(format!(
                "this MPI job has a single rank, and so no workers: start it with `apcc launch -n {0}` \
                 or `mpirun -n {0}`, for a master and its workers",
                settings.workers.unwrap_or(10).saturating_add(1)
            )));
        }
        if let Some(requested) = settings.workers.filter(|&requested| requested != workers) {
            let remedy = format!(
                "this MPI job has a master and {workers} workers; leave it out, or start {} ranks",
                requested.saturating_add(1)
            );
            return Err(Error::setting("workers", requested, remedy));
        }
        master.update(|state| {
            for peer in &mut state.peers {
                peer.push_urgent(
                    Label::Other,
                    &MasterMessage::SilenceTimeout(silence_timeout(settings.timeout)),
                );
            }
        });
        // Wait for all connections, so that a rank with another version or a wrong key is found
        // before any work. One that answers later is found then. The clock began with the job, so
        // only an engine that is built in the job's first second waits here.
        wait_while(&master, |state, now| {
            now < HEARTBEAT_TIMEOUT
                && state
                    .peers
                    .iter()
                    .any(|peer| !peer.channel.is_established())
        })?;
        Ok(Self {
            is_encrypted: master.register_engine(settings.encrypts),
            master,
            settings,
            workers,
            program: Arc::default(),
        })
    }

    /// Returns the encoding of a program. It is the same allocation for as long as the program
    /// stays the same, which is how the sender knows not to send it again. A program is the list of
    /// matrix operations that workers run.
    pub(super) fn encode_program(&self, program: &Program) -> Result<Arc<Vec<u8>>> {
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

    /// Waits while most live workers have a full backlog of unsent data. The master is then
    /// encoding faster than its network can send. A few slow workers alone do not hold it up.
    pub(super) fn wait_for_network(&self) -> Result<()> {
        wait_while(&self.master, |state, now| {
            let live = || state.peers.iter().filter(|peer| !peer.is_silent(now));
            let backlogs = live().map(|peer| peer.channel.queued_bytes(Priority::Bulk));
            let full = backlogs.filter(|&bytes| bytes >= self.master.max_backlog_bytes);
            2 * full.count() > live().count()
        })
    }
}

/// Blocks while `condition` holds for the master's state and the current time. Fails if the job
/// does.
fn wait_while(master: &Master, condition: impl Fn(&MasterState, Duration) -> bool) -> Result<()> {
    loop {
        let mut state = master.state();
        state.ensure_no_fault()?;
        let now = state.clock.now();
        if !condition(&state, now) {
            return Ok(());
        }
        drop(state);
        std::thread::sleep(POLL_INTERVAL);
    }
}
