//! The flags of `plan` and `simulate`, some of which the computing commands have too.
//!
//! A job's data is cut into blocks, which are grouped into sets, and each set is encoded and
//! decoded on its own. The partition is the number of blocks in each set. A subtask is one worker's
//! part of one set. The paper that the help mentions is described in `docs/paper.md`.

use crate::plan::Method;
use crate::{DelayModel, Delays, PlanRequest, Scheme};
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};

/// Returns the parser of `--scheme`, which knows the name and the help of every coding scheme.
pub fn scheme_parser() -> impl TypedValueParser<Value = Scheme> {
    let values = Scheme::ALL.map(Scheme::name_and_help);
    let values = values.map(|(name, help)| PossibleValue::new(name).help(help));
    let named = |name: String| {
        Scheme::ALL
            .into_iter()
            .find(|it| it.name_and_help().0 == name)
    };
    PossibleValuesParser::new(values).map(move |name| named(name).unwrap_or_default())
}

/// The values of `--delays`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, ValueEnum)]
pub enum DelaysFlag {
    /// Each subtask draws its own time, as in the paper's figures
    #[default]
    Independent,
    /// Each worker draws once a round, as in the paper's formulas
    Persistent,
}

impl From<DelaysFlag> for Delays {
    fn from(flag: DelaysFlag) -> Self {
        match flag {
            DelaysFlag::Independent => Self::Independent,
            DelaysFlag::Persistent => Self::Persistent,
        }
    }
}

/// The values of `--planner`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, ValueEnum)]
enum PlannerFlag {
    /// A search on simulated delay
    #[default]
    Search,
    /// A search cut to milliseconds, as `fit` and `eval` run it
    Quick,
    /// The paper's maximum value descent
    Mvd,
    /// Every partition; for small cases with `--sets`
    BruteForce,
}

impl From<PlannerFlag> for Method {
    fn from(flag: PlannerFlag) -> Self {
        match flag {
            PlannerFlag::Search => Self::Search,
            PlannerFlag::Quick => Self::Quick,
            PlannerFlag::Mvd => Self::Mvd,
            PlannerFlag::BruteForce => Self::BruteForce,
        }
    }
}

// These fix some or all of the partition, and leave the rest to the planner.
#[derive(Debug, Args)]
pub struct PartitionFlags {
    /// Sets; under lcc-mmc, shares on each worker [default: planned]
    #[arg(long, value_name = "r")]
    pub sets: Option<usize>,
    /// Blocks in all sets together [default: planned]
    #[arg(long, value_name = "K")]
    pub blocks: Option<usize>,
    /// Blocks in each set, as in 4,3,2; overrides --tolerate
    #[arg(long, value_name = "K0,K1,…", value_delimiter = ',')]
    pub partition: Option<Vec<usize>>,
}

// These set the model of a worker's time, which is a shifted exponential distribution.
#[derive(Debug, Args)]
pub struct DelayFlags {
    /// Least seconds in which one worker does the whole task, in the delay model
    #[arg(long, value_name = "a0", default_value_t = DelayModel::default().shift)]
    shift: f64,
    /// Rate, per second, of the exponential time that it takes beyond the shift
    #[arg(long, value_name = "mu0", default_value_t = DelayModel::default().rate)]
    rate: f64,
    /// Whether a slow worker stays slow
    #[arg(long, value_enum, default_value_t)]
    delays: DelaysFlag,
}

impl DelayFlags {
    pub fn model(&self) -> crate::Result<DelayModel> {
        DelayModel::new(self.shift, self.rate, self.delays.into())
    }
}

/// The job that `plan` and `simulate` are about.
#[derive(Debug, Args)]
#[command(allow_negative_numbers = true)]
pub struct JobFlags {
    /// Workers in all
    #[arg(long, value_name = "N", default_value_t = PlanRequest::default().workers)]
    workers: usize,
    /// Workers that may pool what they see [default: 1, or 0 for lcc-mmc and uncoded]
    #[arg(long, value_name = "L")]
    colluders: Option<usize>,
    /// Degree of the polynomial that workers compute
    #[arg(long, value_name = "d", default_value_t = PlanRequest::default().degree)]
    degree: usize,
    /// Coding scheme
    #[arg(long, value_parser = scheme_parser(), default_value_t)]
    scheme: Scheme,
    #[command(flatten)]
    partition: PartitionFlags,
    /// Dead workers that the plan must survive
    #[arg(long, value_name = "S", default_value_t = 0)]
    tolerate: usize,
    /// Let workers finish the subtasks of complete sets
    #[arg(long)]
    no_cancel: bool,
    /// How the partition is found
    #[arg(long, value_enum, default_value_t)]
    planner: PlannerFlag,
    #[command(flatten)]
    delays: DelayFlags,
    /// What a subtask costs beside its arithmetic, as a fraction of the whole task
    #[arg(long, value_name = "FRACTION", default_value_t = 0.0)]
    overhead: f64,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
}

impl JobFlags {
    pub fn request(&self) -> PlanRequest {
        PlanRequest {
            workers: self.workers,
            colluders: self.colluders,
            degree: self.degree,
            scheme: self.scheme,
            sets: self.partition.sets,
            blocks: self.partition.blocks,
            partition: self.partition.partition.clone(),
            tolerate: self.tolerate,
            cancel: !self.no_cancel,
            method: self.planner.into(),
            shift: self.delays.shift,
            rate: self.delays.rate,
            delays: self.delays.delays.into(),
            overhead: self.overhead,
        }
    }
}
