//! What `apcc plan` and `apcc simulate` compute, and their JSON.
//!
//! A plan divides a job's blocks of data into sets, each of which is encoded and decoded on its
//! own. A subtask is one worker's part of one set, and a round is one run of all subtasks. The
//! plan's delay is the time until every set has enough results from the workers. The baseline for
//! that delay is Lagrange coded computing (LCC), which puts all blocks into one set.

use serde_json::{Value, json};

use crate::plan::{Method, Plan, Planner, Simulation};
use crate::{DelayModel, Delays, Result, Scheme};

/// The rounds that a simulation runs by default. The standard error of the mean is then under
/// half a percent of the delays' standard deviation.
pub(crate) const DEFAULT_TRIALS: usize = 50_000;

/// The seed of a plan's estimated delay. It is fixed, so that the same request gives the same
/// answer. The planner searches on other draws, so the estimate does not favour its choice.
const ESTIMATE_SEED: u64 = 0;
/// The subtasks that such an estimate simulates in all, which takes a fraction of a second.
const ESTIMATE_SUBTASKS: usize = 30_000_000;
/// Even the largest rounds are simulated a few times, so that there is a standard error.
const MIN_ESTIMATE_TRIALS: usize = 4;
/// More trials of small rounds would cost time, and refine a mean that is precise already.
const MAX_ESTIMATE_TRIALS: usize = 100_000;

/// A job to plan or to simulate, with the defaults and the JSON of `apcc plan` and `apcc simulate`.
///
/// It needs the feature `io`. For a [`Plan`] itself, use a [`Planner`].
///
/// ```
/// let mut request = apcc::PlanRequest::default();
/// request.partition = Some(vec![1]);
/// let report = request.simulation_json(Some(100), None)?;
/// assert_eq!(report["thresholds"][0], 3);
/// # Ok::<(), apcc::Error>(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PlanRequest {
    /// The number of workers, 10 by default.
    pub workers: usize,
    /// The number of workers that may pool what they see. The default is 1, or 0 under
    /// [`Scheme::LccMmc`] and [`Scheme::Uncoded`].
    pub colluders: Option<usize>,
    /// The degree of the polynomial that the workers compute, 2 by default.
    pub degree: usize,
    /// The coding scheme.
    pub scheme: Scheme,
    /// The number of sets. By default the planner chooses it.
    pub sets: Option<usize>,
    /// The number of blocks in all sets together. By default the planner chooses it.
    pub blocks: Option<usize>,
    /// The number of blocks in each set. If it is given, `tolerate` no longer limits the sets, and
    /// applies only to the baseline and the capacity.
    pub partition: Option<Vec<usize>>,
    /// The number of dead workers that the plan must survive, 0 by default.
    pub tolerate: usize,
    /// Whether workers drop the subtasks of sets that are complete, as they do by default.
    pub cancel: bool,
    /// How the partition is found.
    pub method: Method,
    /// The shift of the [`DelayModel`]: the least seconds in which one worker does the whole task.
    pub shift: f64,
    /// The rate of the [`DelayModel`]: that of the exponential time beyond the shift, per second.
    pub rate: f64,
    /// Whether a slow worker stays slow for a whole round.
    pub delays: Delays,
    /// What a subtask costs beside its arithmetic, as a fraction of the whole task. The default is
    /// 0.
    pub overhead: f64,
}

impl Default for PlanRequest {
    fn default() -> Self {
        let model = DelayModel::default();
        Self {
            workers: 10,
            colluders: None,
            degree: 2,
            scheme: Scheme::default(),
            sets: None,
            blocks: None,
            partition: None,
            tolerate: 0,
            cancel: true,
            method: Method::default(),
            shift: model.shift,
            rate: model.rate,
            delays: model.delays,
            overhead: 0.0,
        }
    }
}

impl PlanRequest {
    /// Plans the job, compares it with the best single set, and returns what `apcc plan --json`
    /// prints.
    pub fn plan_json(&self) -> Result<Value> {
        Ok(self.compare_with_lcc()?.json())
    }

    /// Plans the job, simulates rounds of it, and returns what `apcc simulate --json` prints.
    ///
    /// By default there are 50,000 trials, and the seed is random.
    pub fn simulation_json(&self, trials: Option<usize>, seed: Option<u64>) -> Result<Value> {
        let trials = trials.unwrap_or(DEFAULT_TRIALS);
        Ok(self.simulate(trials, seed)?.json())
    }

    pub(crate) fn compare_with_lcc(&self) -> Result<PlanReport> {
        let plan = self.plan()?;
        let lcc = self.best_lcc(&plan)?;
        Ok(PlanReport {
            scheme: self.scheme,
            tolerated: self.tolerated_by(&plan),
            delays: estimate_delays(&plan)?,
            lcc_mean_delay: estimate_delays(&lcc)?.mean(),
            plan,
            lcc,
        })
    }

    pub(crate) fn simulate(&self, trials: usize, seed: Option<u64>) -> Result<SimulationReport> {
        let plan = self.plan()?;
        // A random seed has 32 bits, so that it survives JSON readers that hold numbers as floats.
        let seed = seed.unwrap_or_else(|| rand::random::<u32>().into());
        Ok(SimulationReport {
            scheme: self.scheme,
            delays: plan.simulate(trials, seed)?,
            plan,
            trials,
            seed,
        })
    }

    /// Plans LCC on the same workers as `plan`, with its best number of blocks.
    pub(crate) fn best_lcc(&self, plan: &Plan) -> Result<Plan> {
        let planner = self.base_planner()?.scheme(Scheme::Lcc);
        planner.tolerate(self.tolerated_by(plan)).plan()
    }

    /// Returns a planner that knows the workers and their delays, with nothing of the plan fixed.
    fn base_planner(&self) -> Result<Planner> {
        let default_colluders = usize::from(self.scheme.plans_for_colluders());
        let colluders = self.colluders.unwrap_or(default_colluders);
        let model = DelayModel::new(self.shift, self.rate, self.delays)?;
        let planner = Planner::new(self.workers, colluders, self.degree);
        Ok(planner.delay_model(model).overhead(self.overhead))
    }

    fn plan(&self) -> Result<Plan> {
        let mut planner = (self.base_planner()?.scheme(self.scheme))
            .tolerate(self.tolerate)
            .cancel(self.cancel)
            .method(self.method);
        if let Some(sets) = self.sets {
            planner = planner.sets(sets);
        }
        if let Some(blocks) = self.blocks {
            planner = planner.blocks(blocks);
        }
        match &self.partition {
            Some(partition) => planner.partition(partition),
            None => planner.plan(),
        }
    }

    /// Returns `tolerate`, or less if `plan` has a given partition that survives fewer dead
    /// workers.
    fn tolerated_by(&self, plan: &Plan) -> usize {
        self.tolerate.min(plan.survives())
    }
}

/// Simulates about [`ESTIMATE_SUBTASKS`] subtasks, within the limits on the number of trials.
fn estimate_delays(plan: &Plan) -> Result<Simulation> {
    let trials = ESTIMATE_SUBTASKS / (plan.workers() * plan.subtasks_per_worker());
    let trials = trials.clamp(MIN_ESTIMATE_TRIALS, MAX_ESTIMATE_TRIALS);
    plan.simulate(trials, ESTIMATE_SEED)
}

/// A plan and its estimated delay, beside those of the best LCC on the same workers.
pub(crate) struct PlanReport {
    pub scheme: Scheme,
    pub plan: Plan,
    pub delays: Simulation,
    /// The number of dead workers that both plans were required to survive.
    pub tolerated: usize,
    pub lcc: Plan,
    /// The mean delay of `lcc`, in seconds.
    pub lcc_mean_delay: f64,
}

impl PlanReport {
    /// Returns the fraction of LCC's mean delay that the plan saves.
    pub fn gain_over_lcc(&self) -> f64 {
        1.0 - self.delays.mean() / self.lcc_mean_delay
    }

    pub fn json(&self) -> Value {
        let Self { plan, lcc, .. } = self;
        // A set's stragglers are the workers that it does not wait for.
        let set_capacity =
            |threshold: &usize| plan.capacity(plan.workers().saturating_sub(*threshold));
        let set_capacities: Vec<f64> = plan.thresholds().iter().map(set_capacity).collect();
        json!({
            "scheme": self.scheme.to_string(),
            "partition": plan.partition(),
            "thresholds": plan.thresholds(),
            "blocks": plan.blocks(),
            "subtasks_per_worker": plan.subtasks_per_worker(),
            "delay_seconds": self.delays.mean(),
            "stderr_seconds": self.delays.standard_error(),
            "encoding_rates": plan.encoding_rates(),
            "capacity": plan.capacity(self.tolerated),
            "set_capacities": set_capacities,
            "input_cost": plan.input_cost(),
            "result_cost": plan.result_cost(),
            "dead_workers_survived": plan.survives(),
            "gain_over_lcc": self.gain_over_lcc(),
            "lcc": {
                "blocks": lcc.blocks(),
                "delay_seconds": self.lcc_mean_delay,
                "input_cost": lcc.input_cost(),
                "result_cost": lcc.result_cost(),
            },
        })
    }
}

/// A plan and the delays of its simulated rounds.
pub(crate) struct SimulationReport {
    pub scheme: Scheme,
    pub plan: Plan,
    pub delays: Simulation,
    pub trials: usize,
    pub seed: u64,
}

impl SimulationReport {
    pub fn json(&self) -> Value {
        json!({
            "scheme": self.scheme.to_string(),
            "partition": self.plan.partition(),
            "thresholds": self.plan.thresholds(),
            "subtasks_per_worker": self.plan.subtasks_per_worker(),
            "trials": self.trials,
            "seed": self.seed,
            "mean_seconds": self.delays.mean(),
            "stderr_seconds": self.delays.standard_error(),
            "p50_seconds": self.delays.quantile(0.5),
            "p99_seconds": self.delays.quantile(0.99),
        })
    }
}
