//! The engine's settings, and the checks that need no data.

use std::sync::Arc;
use std::time::Duration;

use super::{Arithmetic, Engine, Share};
use crate::code::{Decoder, Scheme};
use crate::device::Device;
use crate::error::{Error, Result};
use crate::limits;
use crate::schedule::DelayModel;
use crate::workers::{PoolSettings, Transport};

type Audit = dyn Fn(&Share) -> std::result::Result<(), String> + Send + Sync;

#[derive(Clone)]
pub(super) struct Settings {
    pub pool: PoolSettings,
    pub transport: Transport,
    pub colluders: usize,
    pub tolerate: usize,
    pub sets: Option<usize>,
    pub blocks: Option<usize>,
    pub partition: Option<Vec<usize>>,
    pub scheme: Scheme,
    pub arithmetic: Option<Arithmetic>,
    pub precision: Option<u32>,
    pub tolerance: Option<f64>,
    pub mask_scale: f64,
    pub cancel: bool,
    pub dead: Vec<usize>,
    pub seed: Option<u64>,
    pub model: DelayModel,
    pub wait: Option<usize>,
    pub decoder: Option<Decoder>,
    pub progress: Option<Arc<dyn Fn(f64) + Send + Sync>>,
    pub audit: Option<Arc<Audit>>,
}

/// The settings of an [`Engine`].
#[derive(Clone)]
#[must_use]
pub struct EngineBuilder(Settings);

impl Default for EngineBuilder {
    fn default() -> Self {
        Self(Settings {
            pool: PoolSettings {
                workers: None,
                device: Device::Auto,
                timeout: Duration::from_secs(60),
                injected_delays: None,
            },
            transport: Transport::Simulated,
            colluders: 1,
            tolerate: 1,
            sets: None,
            blocks: None,
            partition: None,
            scheme: Scheme::Apcc,
            arithmetic: None,
            precision: None,
            tolerance: None,
            mask_scale: 1.0,
            cancel: true,
            dead: Vec::new(),
            seed: None,
            model: DelayModel::default(),
            wait: None,
            decoder: None,
            progress: None,
            audit: None,
        })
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
        self.0.colluders = colluders;
        self
    }

    /// How many dead workers the plan must survive, S. By default 1.
    pub fn tolerate(mut self, dead: usize) -> Self {
        self.0.tolerate = dead;
        self
    }

    /// Fixes the number of sets, r. Under LCC-MMC, the shares that each worker holds.
    pub fn sets(mut self, sets: usize) -> Self {
        self.0.sets = Some(sets);
        self
    }

    /// Fixes the number of blocks, K, into which a regression's rows are cut.
    pub fn blocks(mut self, blocks: usize) -> Self {
        self.0.blocks = Some(blocks);
        self
    }

    /// Fixes the blocks of each set. This overrides [`Self::tolerate`].
    pub fn partition(mut self, partition: impl IntoIterator<Item = usize>) -> Self {
        self.0.partition = Some(partition.into_iter().collect());
        self
    }

    /// The coding scheme. By default APCC.
    pub fn scheme(mut self, scheme: Scheme) -> Self {
        self.0.scheme = scheme;
        self
    }

    /// By default the field for polynomials, and else the type of the input.
    pub fn arithmetic(mut self, arithmetic: Arithmetic) -> Self {
        self.0.arithmetic = Some(arithmetic);
        self
    }

    /// The bits of fixed point in the field, 4 to 128. By default 53, or 24 for `f32` input.
    pub fn precision(mut self, bits: u32) -> Self {
        self.0.precision = Some(bits);
        self
    }

    /// The largest estimated relative error of a polynomial that is decoded in floats. By default
    /// 1e-3 for `f32` and 1e-8 for `f64`.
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
        self.0.pool.device = device;
        self
    }

    /// Whether the subtasks left of a complete set are dropped. By default they are.
    pub fn cancel(mut self, cancel: bool) -> Self {
        self.0.cancel = cancel;
        self
    }

    /// Simulated workers, from 0, that never answer.
    pub fn dead(mut self, workers: impl IntoIterator<Item = usize>) -> Self {
        self.0.dead = workers.into_iter().collect();
        self
    }

    /// Seeds the drawn delays. It never reaches the masks.
    pub fn seed(mut self, seed: u64) -> Self {
        self.0.seed = Some(seed);
        self
    }

    /// The delays that are simulated, and planned for.
    pub fn delay_model(mut self, model: DelayModel) -> Self {
        self.0.model = model;
        self
    }

    /// Decodes approximately, from this many results of each set.
    ///
    /// By default a function that is no polynomial waits for all but the tolerated workers.
    pub fn wait(mut self, results: usize) -> Self {
        self.0.wait = Some(results);
        self
    }

    /// The interpolant of an approximate decode. By default the spline, or Berrut's under BACC.
    pub fn decoder(mut self, decoder: Decoder) -> Self {
        self.0.decoder = Some(decoder);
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
        settings.check_numbers()?;
        settings.check_scheme()?;
        settings.check_plan()?;
        let pool = settings.transport.connect(settings.pool)?;
        let workers = pool.workers();
        limits::check_workers(workers, settings.colluders)?;
        if let Some(worker) = settings.dead.last().filter(|&&worker| worker >= workers) {
            return Err(Error::setting(
                "dead",
                worker,
                format!("workers are numbered 0 to {}", workers - 1),
            ));
        }
        Ok(Engine {
            settings: Arc::new(settings),
            pool,
        })
    }
}

impl Settings {
    fn check_numbers(&self) -> Result<()> {
        if let Some(bits) = self
            .precision
            .filter(|bits| !limits::PRECISION.contains(bits))
        {
            let (least, most) = limits::PRECISION.into_inner();
            return Err(Error::setting(
                "precision",
                bits,
                format!("use {least} to {most} bits"),
            ));
        }
        let ranges = [
            ("tolerance", self.tolerance, 1e-16, 0.5),
            ("mask_scale", Some(self.mask_scale), 1e-3, 1e12),
            ("inject_delays", self.pool.injected_delays, 0.0, 1e6),
            ("timeout", Some(self.pool.timeout.as_secs_f64()), 1e-3, 1e9),
        ];
        for (name, value, least, most) in ranges {
            if let Some(value) = value.filter(|value| !(least..=most).contains(value)) {
                return Err(Error::setting(
                    name,
                    value,
                    format!("use {least:e} to {most:e}"),
                ));
            }
        }
        match (self.transport, self.dead.first(), self.pool.injected_delays) {
            (Transport::Simulated, _, Some(scale)) => Err(Error::setting(
                "inject_delays",
                scale,
                "simulated workers never sleep; use the mpi transport",
            )),
            (Transport::Mpi, Some(worker), _) => Err(Error::setting(
                "dead",
                worker,
                "only simulated workers can be declared dead",
            )),
            _ => Ok(()),
        }
    }

    fn check_scheme(&self) -> Result<()> {
        let scheme = self.scheme;
        let exposure = match scheme {
            Scheme::Apcc | Scheme::Lcc => None,
            Scheme::LccMmc => Some("gives each worker several shares of one polynomial"),
            Scheme::Bacc => Some("has no masks"),
            Scheme::Uncoded => Some("sends the blocks themselves"),
        };
        if let Some(exposure) = exposure.filter(|_| self.colluders > 0) {
            let remedy = format!(
                "{scheme} {exposure}, and so has no privacy; use 0 colluders, or apcc or lcc"
            );
            return Err(Error::setting("colluders", self.colluders, remedy));
        }
        if let Some(results) = self.wait.filter(|_| scheme == Scheme::Uncoded) {
            return Err(Error::setting(
                "wait",
                results,
                "uncoded blocks can't be interpolated; leave it out",
            ));
        }
        let sets = self
            .sets
            .filter(|_| scheme != Scheme::LccMmc)
            .max(self.partition.as_ref().map(Vec::len));
        match sets.filter(|&sets| sets > 1 && !scheme.is_hierarchical()) {
            Some(sets) => Err(Error::setting(
                "sets",
                sets,
                format!("{scheme} has a single set; use apcc"),
            )),
            None => Ok(()),
        }
    }

    fn check_plan(&self) -> Result<()> {
        for (name, value) in [("sets", self.sets), ("blocks", self.blocks)] {
            if value == Some(0) {
                return Err(Error::setting(name, 0, "use at least 1"));
            }
        }
        limits::check("the number of sets", self.sets.unwrap_or(1), limits::SETS)?;
        let Some(partition) = &self.partition else {
            return Ok(());
        };
        let refuse = |remedy: String| {
            Err(Error::setting(
                "partition",
                format!("{partition:?}"),
                remedy,
            ))
        };
        limits::check("the number of sets", partition.len(), limits::SETS)?;
        if partition.is_empty() || partition.contains(&0) {
            return refuse("give one set or more, each of at least 1 block".into());
        }
        let total = partition
            .iter()
            .fold(0, |total: usize, &blocks| total.saturating_add(blocks));
        let sets = self.sets.filter(|_| self.scheme != Scheme::LccMmc);
        for (name, fixed, found) in [
            ("sets", sets, partition.len()),
            ("blocks", self.blocks, total),
        ] {
            if let Some(fixed) = fixed.filter(|&fixed| fixed != found) {
                return refuse(format!(
                    "it has {found} {name}, but {name} = {fixed}; leave one of them out"
                ));
            }
        }
        Ok(())
    }
}
