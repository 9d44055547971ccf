//! How an engine is set up.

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

/// The settings of an [`Engine`].
#[derive(Clone, Default)]
#[must_use]
pub struct EngineBuilder(pub(super) Settings);

impl Engine {
    /// Starts from 10 simulated workers, of which 1 may be curious and 1 dead.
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
    /// The number of workers, N. By default 10, or all other ranks under MPI.
    pub fn workers(mut self, workers: usize) -> Self {
        self.0.pool.workers = Some(workers);
        self
    }

    /// How many workers may pool what they see, L. By default 1.
    pub fn colluders(mut self, colluders: usize) -> Self {
        self.0.layout.colluders = colluders;
        self
    }

    /// How many dead workers the plan must survive, S. By default 1.
    pub fn tolerate(mut self, dead: usize) -> Self {
        self.0.layout.tolerate = dead;
        self
    }

    /// Fixes the number of sets, r. Under LCC-MMC, the shares that each worker holds.
    pub fn sets(mut self, sets: usize) -> Self {
        self.0.layout.sets = Some(sets);
        self
    }

    /// Fixes the number of blocks, K, into which a regression's rows are cut.
    pub fn blocks(mut self, blocks: usize) -> Self {
        self.0.layout.blocks = Some(blocks);
        self
    }

    /// Fixes the blocks of each set. This overrides [`Self::tolerate`].
    pub fn partition(mut self, partition: impl IntoIterator<Item = usize>) -> Self {
        self.0.layout.partition = Some(partition.into_iter().collect());
        self
    }

    /// The coding scheme. By default APCC.
    pub fn scheme(mut self, scheme: Scheme) -> Self {
        self.0.layout.scheme = scheme;
        self
    }

    /// By default the field for polynomials, and else the type of the input.
    pub fn arithmetic(mut self, arithmetic: Arithmetic) -> Self {
        self.0.layout.arithmetic = Some(arithmetic);
        self
    }

    /// The bits of fixed point in the field, 4 to 128. By default 53, or 24 for `f32` input.
    pub fn precision(mut self, bits: u32) -> Self {
        self.0.layout.precision = Some(bits);
        self
    }

    /// The largest relative error of a block that is decoded in floats. By default 1e-3 for `f32`
    /// and 1e-8 for `f64`, and 0.25 for an approximate decode.
    pub fn tolerance(mut self, error: f64) -> Self {
        self.0.tolerance = Some(error);
        self
    }

    /// The range of float masks over that of the data. By default 1. Larger masks leak less, and
    /// cost accuracy.
    pub fn mask_scale(mut self, scale: f64) -> Self {
        self.0.mask_scale = scale;
        self
    }

    /// Where the work runs. Under MPI, each rank makes this choice on its own machine.
    pub fn device(mut self, device: Device) -> Self {
        self.0.pool.device.device = device;
        self
    }

    /// The bytes that a job may take on a graphics adapter, 16 MiB or more. What exceeds them is
    /// streamed. By default 2 GiB on a card, and 1 GiB on an adapter that shares the host's memory.
    pub fn device_memory(mut self, bytes: usize) -> Self {
        self.0.pool.device.memory = Some(bytes);
        self
    }

    #[cfg(any(feature = "cli", feature = "internals"))]
    pub(crate) fn adapter(mut self, index: usize) -> Self {
        self.0.pool.device.adapter = index;
        self
    }

    /// Whether the subtasks left of a complete set are dropped. By default they are.
    pub fn cancel(mut self, cancel: bool) -> Self {
        self.0.layout.cancel = cancel;
        self
    }

    /// Simulated workers, from 0, that never answer.
    pub fn dead(mut self, workers: impl IntoIterator<Item = usize>) -> Self {
        self.0.dead = workers.into_iter().collect();
        self
    }

    /// Workers, from 0, that add the least possible error to one entry of each result. They may be
    /// simulated or real. This is for trying the checks, which are not told of it.
    pub fn corrupt(mut self, workers: impl IntoIterator<Item = usize>) -> Self {
        self.0.corrupt = workers.into_iter().collect();
        self
    }

    /// Seeds the drawn delays. It never reaches the masks.
    pub fn seed(mut self, seed: u64) -> Self {
        self.0.seed = Some(seed);
        self
    }

    /// The delays that are simulated, and planned for.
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

    /// The interpolant of an approximate decode. By default the spline, or Berrut's under BACC.
    pub fn decoder(mut self, decoder: Decoder) -> Self {
        self.0.layout.decoder = Some(decoder);
        self
    }

    /// Where the workers are. By default they are simulated.
    pub fn transport(mut self, transport: Transport) -> Self {
        self.0.transport = transport;
        self
    }

    /// How long the master waits for real workers that it can't do without. By default 60 s.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.0.pool.timeout = timeout;
        self
    }

    /// Whether shares and results cross the links to real workers encrypted. By default they do.
    ///
    /// All engines of a process share its links. So those stay encrypted once any engine has wanted
    /// that, and whenever the ranks have keys. [`Report::encrypted`](crate::Report::encrypted) tells.
    pub fn encrypt(mut self, encrypt: bool) -> Self {
        self.0.pool.encrypts = encrypt;
        self
    }

    /// Has real workers sleep for their drawn delays, times `scale`.
    pub fn inject_delays(mut self, scale: f64) -> Self {
        self.0.pool.injected_delays = Some(scale);
        self
    }

    /// Is told, from any thread, which fraction of a job is done.
    pub fn progress(mut self, callback: impl Fn(f64) + Send + Sync + 'static) -> Self {
        self.0.progress = Some(Arc::new(callback));
        self
    }

    /// Is asked, from any thread and before each batch, whether to stop. If it says so, the job ends
    /// with [`Error::Interrupted`], and the engine can take another.
    pub fn interrupt(mut self, should_stop: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        self.0.interrupt = Some(Arc::new(should_stop));
        self
    }

    /// Is shown, from any thread and in any order, every share before its worker gets it.
    ///
    /// An error ends the job. Whoever holds more than L workers' shares can decode the data.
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
            None if pool.shares_memory() => Costs::Work,
            None => Costs::DelayAndShares,
        };
        Ok(Engine {
            settings: Arc::new(settings),
            pool,
        })
    }
}
