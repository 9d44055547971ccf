//! The flags that `fit`, `matmul` and `eval` share: the engine's settings, and what to report of a
//! run.
//!
//! The engine cuts the data into blocks and groups those into sets. It encodes each set, together
//! with random masks, into one share for each worker. A subtask is one worker's computation on one
//! share. Each struct of flags below is one heading of `--help`.

use std::path::PathBuf;
use std::time::Duration;

use crate::{Arithmetic, Device, Engine, EngineBuilder, Scheme, Transport};
use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};

use super::launch;
use super::planning::flags::{DelayFlags, PartitionFlags, scheme_parser};

#[derive(Debug, Args)]
pub struct EngineFlags {
    #[command(flatten)]
    code: CodeFlags,
    #[command(flatten)]
    pub arithmetic: ArithmeticFlags,
    #[command(flatten)]
    workers: WorkerFlags,
    #[command(flatten)]
    pub reports: ReportFlags,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "The code")]
struct CodeFlags {
    /// Workers in all [default: 10, or all other ranks under MPI]
    #[arg(long, value_name = "N")]
    workers: Option<usize>,
    /// Workers that may pool what they see
    #[arg(long, value_name = "L", default_value_t = 1)]
    colluders: usize,
    /// Dead workers that the plan must survive
    #[arg(long, value_name = "S", default_value_t = 1)]
    tolerate: usize,
    #[command(flatten)]
    partition: PartitionFlags,
    /// Coding scheme; those with no privacy need --colluders 0
    #[arg(long, value_parser = scheme_parser(), default_value_t)]
    scheme: Scheme,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Arithmetic")]
pub struct ArithmeticFlags {
    /// What shares are made of [default: field for polynomials, else the input's type]
    #[arg(long, value_enum)]
    arithmetic: Option<ArithmeticKind>,
    /// Bits of fixed point in the field [default: 53, or 24 for f32 input]
    #[arg(long, value_name = "BITS")]
    precision: Option<u32>,
    /// Largest relative error of a block that is decoded in floats [default: 1e-3 for f32, 1e-8
    /// for f64, 0.25 for an approximate decode]
    #[arg(long, value_name = "E")]
    tolerance: Option<f64>,
    /// Range of float masks over that of the data; larger ones leak less and cost accuracy
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0)]
    mask_scale: f64,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Workers")]
struct WorkerFlags {
    /// Where the work runs
    #[arg(long, value_enum, default_value = "auto")]
    device: DeviceFlag,
    /// Memory that the job may take on an adapter; the rest is streamed [default: 2048 on a card,
    /// else 1024]
    #[arg(long, value_name = "MiB", value_parser = clap::value_parser!(u32).range(16..))]
    device_memory: Option<u32>,
    /// Where the workers are
    #[arg(long, value_enum, default_value = "simulated")]
    transport: TransportFlag,
    /// Let workers finish the subtasks of complete sets
    #[arg(long)]
    no_cancel: bool,
    /// Simulated workers, from 0, that never answer, as in 2,7
    #[arg(long, value_name = "WORKERS", value_delimiter = ',')]
    dead: Vec<usize>,
    /// Workers, from 0, that get one entry of each result wrong, to try the checks
    #[arg(long, value_name = "WORKERS", value_delimiter = ',')]
    corrupt: Vec<usize>,
    /// Seeds the simulated delays, never the masks [default: random]
    #[arg(long, value_name = "S")]
    seed: Option<u64>,
    #[command(flatten)]
    delays: DelayFlags,
    /// Seconds to wait for MPI workers that the job can't do without
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = parse_seconds)]
    timeout: Duration,
    /// Have MPI workers sleep for their drawn delays, times this factor
    #[arg(long, value_name = "FACTOR")]
    inject_delays: Option<f64>,
    /// Send shares and results to MPI workers in the clear
    #[arg(long)]
    no_encrypt: bool,
    /// Under MPI, talk only to the holders of the keys in this folder: master, w0, w1, …
    #[arg(long, value_name = "DIR", conflicts_with = "no_encrypt")]
    keys: Option<PathBuf>,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Reports")]
pub struct ReportFlags {
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    /// Draw each worker's subtasks in the last round: used, cancelled, skipped
    #[arg(long, value_name = "FILE.svg")]
    pub timeline: Option<PathBuf>,
    /// Save all that each worker is sent, for audit; together the files give the data away
    #[arg(long, value_name = "DIR")]
    pub dump_shares: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum ArithmeticKind {
    /// Fixed point in prime fields: exact, and perfectly private
    Field,
    /// Double precision: masked, which leaks
    F64,
    /// Single precision: masked, which leaks
    F32,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum DeviceFlag {
    /// A hardware GPU if it does this job sooner, and else the CPU
    Auto,
    /// The shaders, also on a software adapter; WGPU_BACKEND picks the backend
    Gpu,
    /// The tuned CPU path
    Cpu,
}

impl From<DeviceFlag> for Device {
    fn from(flag: DeviceFlag) -> Self {
        match flag {
            DeviceFlag::Auto => Self::Auto,
            DeviceFlag::Gpu => Self::Gpu,
            DeviceFlag::Cpu => Self::Cpu,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum TransportFlag {
    /// Queues in this process, with virtual clocks
    Simulated,
    /// The other ranks of an MPI job, each started with this same command
    Mpi,
}

fn parse_seconds(text: &str) -> Result<Duration> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?)
}

/// Calls a builder's method `set` if its flag was given.
pub fn set_if_given<B, T>(builder: B, flag: Option<T>, set: impl FnOnce(B, T) -> B) -> B {
    match flag {
        Some(value) => set(builder, value),
        None => builder,
    }
}

impl EngineFlags {
    /// Joins the MPI job, if there is one. Its first process (rank) is the master, which has the
    /// data. On any other rank this computes for the master until the job is over, and returns
    /// `true`. On the master, and without MPI, it returns `false`.
    pub fn serve_if_worker(&self) -> Result<bool> {
        if self.workers.transport != TransportFlag::Mpi {
            ensure!(
                self.workers.keys.is_none(),
                "--keys is for real workers: use `apcc launch --keys`, or --transport mpi"
            );
            return Ok(false);
        }
        launch::join(self.workers.timeout, self.workers.keys.as_deref())?;
        Ok(crate::serve_if_worker()?)
    }

    /// Returns an engine builder with all of these settings.
    pub fn builder(&self) -> Result<EngineBuilder> {
        let builder = self.code.apply(Engine::builder());
        self.workers.apply(self.arithmetic.apply(builder))
    }
}

impl CodeFlags {
    fn apply(&self, mut builder: EngineBuilder) -> EngineBuilder {
        builder = set_if_given(builder, self.workers, EngineBuilder::workers);
        builder = set_if_given(builder, self.partition.sets, EngineBuilder::sets);
        builder = set_if_given(builder, self.partition.blocks, EngineBuilder::blocks);
        set_if_given(
            builder,
            self.partition.partition.clone(),
            EngineBuilder::partition,
        )
        .colluders(self.colluders)
        .tolerate(self.tolerate)
        .scheme(self.scheme)
    }
}

impl ArithmeticFlags {
    /// Returns whether the flags ask for more digits than single precision has.
    pub fn exceeds_f32(&self) -> bool {
        matches!(self.arithmetic, Some(ArithmeticKind::F64))
            || self.precision > Some(f32::MANTISSA_DIGITS)
    }

    fn apply(&self, mut builder: EngineBuilder) -> EngineBuilder {
        let arithmetic = self.arithmetic.map(|flag| match flag {
            ArithmeticKind::Field => Arithmetic::Field,
            ArithmeticKind::F64 => Arithmetic::F64,
            ArithmeticKind::F32 => Arithmetic::F32,
        });
        builder = set_if_given(builder, arithmetic, EngineBuilder::arithmetic);
        builder = set_if_given(builder, self.precision, EngineBuilder::precision);
        set_if_given(builder, self.tolerance, EngineBuilder::tolerance).mask_scale(self.mask_scale)
    }
}

impl WorkerFlags {
    fn apply(&self, mut builder: EngineBuilder) -> Result<EngineBuilder> {
        let bytes = self
            .device_memory
            .map(|mib| (mib as usize).saturating_mul(1 << 20));
        builder = set_if_given(builder, bytes, EngineBuilder::device_memory);
        builder = set_if_given(builder, self.seed, EngineBuilder::seed);
        builder = set_if_given(builder, self.inject_delays, EngineBuilder::inject_delays);
        Ok(builder
            .device(self.device.into())
            .transport(match self.transport {
                TransportFlag::Simulated => Transport::Simulated,
                TransportFlag::Mpi => Transport::Mpi,
            })
            .cancel(!self.no_cancel)
            .encrypt(!self.no_encrypt)
            .dead(self.dead.iter().copied())
            .corrupt(self.corrupt.iter().copied())
            .delay_model(self.delays.model()?)
            .timeout(self.timeout))
    }
}
