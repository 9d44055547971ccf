//! The builder through which an engine is configured.
//!
//! An engine cuts its input into *blocks*, and groups those into *sets*. Each set is mixed with
//! random *masks* into one *share* for each worker, and can be decoded from the results of some of
//! the workers. The letters in parentheses are those of the APCC paper (see `docs/paper.md`). The
//! *master* is the process that holds the data, and a *subtask* is one worker's computation on one
//! share.

use std::sync::Arc;
use std::time::Duration;

use super::audit::Share;
use super::master::Engine;
use super::settings::Settings;
use crate::code::{Decoder, Scheme};
use crate::device::Device;
use crate::error::{Error, Result};
use crate::layout::{Arithmetic, Costs};
use crate::limits;
use crate::pool::Transport;
use crate::schedule::DelayModel;

/// Collects the settings of an [`Engine`]. [`Self::build`] checks them.
#[derive(Clone, Default)]
#[must_use]
pub struct EngineBuilder(pub(super) Settings);

impl Engine {
    /// Starts from 10 simulated workers. No single one learns the data, and one may be dead.
    pub fn builder() -> EngineBuilder {
        EngineBuilder::default()
    }
}

impl std::fmt::Debug for EngineBuilder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("EngineBuilder").finish_non_exhaustive()
    }
}

impl EngineBuilder {
    /// Sets the number of workers (N). The default is 10, or all other ranks under MPI.
    pub fn workers(mut self, workers: usize) -> Self {
        self.0.pool.workers = Some(workers);
        self
    }

    /// Sets how many workers may pool what they see without learning the data (L). The default is
    /// 1.
    pub fn colluders(mut self, colluders: usize) -> Self {
        self.0.layout.colluders = colluders;
        self
    }

    /// Sets how many dead workers the plan must survive (S). The default is 1.
    pub fn tolerate(mut self, dead: usize) -> Self {
        self.0.layout.tolerate = dead;
        self
    }

    /// Fixes the number of sets (r). Under the scheme LCC-MMC, which has a single set, this is the
    /// number of shares that each worker holds.
    pub fn sets(mut self, sets: usize) -> Self {
        self.0.layout.sets = Some(sets);
        self
    }

    /// Fixes the number of blocks (K) into which a regression's rows are cut.
    pub fn blocks(mut self, blocks: usize) -> Self {
        self.0.layout.blocks = Some(blocks);
        self
    }

    /// Fixes the number of blocks in each set. This overrides [`Self::tolerate`].
    pub fn partition(mut self, partition: impl IntoIterator<Item = usize>) -> Self {
        self.0.layout.partition = Some(partition.into_iter().collect());
        self
    }

    /// Sets the coding scheme. The default is APCC.
    pub fn scheme(mut self, scheme: Scheme) -> Self {
        self.0.layout.scheme = scheme;
        self
    }

    /// Sets the kind of numbers in which the workers compute. The default is the field (exact
    /// integers modulo primes) for polynomials. It is the type of the input for other functions, and
    /// under BACC.
    pub fn arithmetic(mut self, arithmetic: Arithmetic) -> Self {
        self.0.layout.arithmetic = Some(arithmetic);
        self
    }

    /// Sets the bits of fixed point in the field, from 4 to 128. The default is 53, or 24 for `f32`
    /// input.
    pub fn precision(mut self, bits: u32) -> Self {
        self.0.layout.precision = Some(bits);
        self
    }

    /// Sets the largest relative error of a block that is decoded in floats. The default is 1e-3
    /// for `f32`, 1e-8 for `f64`, and 0.25 for an approximate decode.
    pub fn tolerance(mut self, error: f64) -> Self {
        self.0.tolerance = Some(error);
        self
    }

    /// Sets the range of float masks, as a multiple of the data's range. The default is 1. Larger
    /// masks leak less, and cost accuracy.
    pub fn mask_scale(mut self, scale: f64) -> Self {
        self.0.mask_scale = scale;
        self
    }

    /// Sets where the work runs. Under MPI, each rank makes this choice on its own machine.
    pub fn device(mut self, device: Device) -> Self {
        self.0.pool.device.device = device;
        self
    }

    /// Sets the bytes that a job may take on a graphics adapter, which must be 16 MiB or more. What
    /// exceeds them is streamed. The default is 2 GiB on a card, and 1 GiB on an adapter that
    /// shares the host's memory.
    pub fn device_memory(mut self, bytes: usize) -> Self {
        self.0.pool.device.memory = Some(bytes);
        self
    }

    /// Chooses among the machine's graphics adapters by index.
    #[cfg(any(feature = "cli", feature = "internals"))]
    pub(crate) fn adapter(mut self, index: usize) -> Self {
        self.0.pool.device.adapter = index;
        self
    }

    /// Sets whether a set's remaining subtasks are cancelled once it has enough results. By default
    /// they are.
    pub fn cancel(mut self, cancel: bool) -> Self {
        self.0.layout.cancel = cancel;
        self
    }

    /// Names simulated workers that never answer. Workers are numbered from 0.
    pub fn dead(mut self, workers: impl IntoIterator<Item = usize>) -> Self {
        self.0.dead = workers.into_iter().collect();
        self
    }

    /// Names workers, numbered from 0, that add the least possible error to one entry of each
    /// result. They may be simulated or real. This is for trying the checks, which are not told of
    /// it.
    pub fn corrupt(mut self, workers: impl IntoIterator<Item = usize>) -> Self {
        self.0.corrupt = workers.into_iter().collect();
        self
    }

    /// Seeds the simulated delays. The seed has no effect on the masks.
    pub fn seed(mut self, seed: u64) -> Self {
        self.0.seed = Some(seed);
        self
    }

    /// Sets the distribution of the workers' delays, which are simulated and planned for.
    pub fn delay_model(mut self, model: DelayModel) -> Self {
        self.0.layout.model = model;
        self
    }

    /// Decodes approximately, from this many results of each set.
    ///
    /// By default a function that is no polynomial waits for all but the tolerated workers.
    /// With this and no [`Self::tolerance`], an answer is given however rough it is.
    pub fn wait(mut self, results: usize) -> Self {
        self.0.layout.wait = Some(results);
        self
    }

    /// Sets the interpolant of an approximate decode. The default is the spline, or Berrut's under
    /// BACC.
    pub fn decoder(mut self, decoder: Decoder) -> Self {
        self.0.layout.decoder = Some(decoder);
        self
    }

    /// Sets where the workers are. By default they are simulated.
    pub fn transport(mut self, transport: Transport) -> Self {
        self.0.transport = transport;
        self
    }

    /// Sets how long the master waits for real workers that it can't do without. The default is 60
    /// s.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.0.pool.timeout = timeout;
        self
    }

    /// Sets whether shares and results cross the links to real workers encrypted. By default they
    /// do.
    ///
    /// All engines of a process share its links. So those stay encrypted once any engine has asked
    /// for that, and whenever the ranks have keys. [`Report::encrypted`](crate::Report::encrypted)
    /// says whether they were.
    pub fn encrypt(mut self, encrypt: bool) -> Self {
        self.0.pool.encrypts = encrypt;
        self
    }

    /// Makes real workers sleep for their simulated delays, multiplied by `scale`.
    pub fn inject_delays(mut self, scale: f64) -> Self {
        self.0.pool.injected_delays = Some(scale);
        self
    }

    /// Sets a callback that is told which fraction of a job is done. Any thread may call it.
    pub fn progress(mut self, callback: impl Fn(f64) + Send + Sync + 'static) -> Self {
        self.0.progress = Some(Arc::new(callback));
        self
    }

    /// Sets a callback that is asked before each batch (the part of the input that is sent at one
    /// time) whether to stop. Any thread may call it. If it returns `true`, the job ends with
    /// [`Error::Interrupted`], and the engine can take another.
    pub fn interrupt(mut self, should_stop: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        self.0.interrupt = Some(Arc::new(should_stop));
        self
    }

    /// Sets a callback that is shown every share before its worker gets it, from any thread and in
    /// any order.
    ///
    /// An error from it ends the job. Whoever holds the shares of more workers than
    /// [`Self::colluders`] can decode the data.
    pub fn audit(
        mut self,
        callback: impl Fn(&Share) -> std::result::Result<(), String> + Send + Sync + 'static,
    ) -> Self {
        self.0.audit = Some(Arc::new(callback));
        self
    }

    /// Checks the settings, and connects to the workers.
    pub fn build(self) -> Result<Engine> {
        let mut settings = self.0;
        settings.dead.sort_unstable();
        settings.dead.dedup();
        settings.check()?;
        let pool = settings.transport.connect(settings.pool)?;
        let workers = pool.workers();
        limits::check_workers(workers, settings.layout.colluders)?;
        for (name, named) in [("dead", &settings.dead), ("corrupt", &settings.corrupt)] {
            if let Some(worker) = named.iter().find(|&&worker| worker >= workers) {
                let remedy = format!("workers are numbered 0 to {}", workers - 1);
                return Err(Error::setting(name, worker, remedy));
            }
        }
        settings.layout.workers = workers;
        settings.layout.dead = settings.dead.len();
        settings.layout.costs = match settings.pool.injected_delays {
            Some(_) => Costs::Delay,
            None if pool.is_in_process() => Costs::Work,
            None => Costs::DelayAndShares,
        };
        Ok(Engine {
            settings: Arc::new(settings),
            pool,
        })
    }
}
