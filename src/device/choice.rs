//! Which device takes a job.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use wgpu::Adapter;

use super::cpu::Cpu;
use super::gpu::Gpu;
use super::gpu::adapter::{self, adapters, chosen_backends, has_f64, is_hardware};
use super::rates::{Comparison, Costs, Load};
use super::{Elementwise, Grain, Kernels, Ring};
use crate::error::{Error, Result};

/// Where encoding, the workers' function and decoding run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Device {
    /// A hardware GPU if a short measurement says that it does this job sooner, and else the CPU.
    /// A job whose adapter fails moves to the CPU, with a warning.
    #[default]
    Auto,
    /// The shaders, also on a software adapter. `WGPU_BACKEND` picks the backend. If the adapter
    /// fails, so does the job.
    Gpu,
    /// The tuned CPU path.
    Cpu,
}

/// What it takes to load a driver, open an adapter and fetch its compiled shaders. This is a
/// cautious guess. A job that the CPU finishes sooner never loads a driver.
const START_SECONDS: f64 = 0.25;

/// Below this budget the tables and the transfers of a job leave no room for its shares.
const LEAST_MEMORY: usize = 16 << 20;

/// The user's word on the device.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Choice {
    pub device: Device,
    /// The bytes that a job may take on an adapter.
    pub memory: Option<usize>,
    /// Which adapter, the best first.
    pub adapter: usize,
}

/// The device that a job gets.
pub(crate) struct Opened {
    pub kernels: Arc<dyn Kernels>,
    /// Why it is the CPU, if `auto` tried an adapter and that failed.
    pub failure: Option<Error>,
}

impl From<Device> for Choice {
    fn from(device: Device) -> Self {
        Self {
            device,
            ..Self::default()
        }
    }
}

impl Device {
    /// [`Choice::open_for_worker`] with the usual memory.
    pub(crate) fn open(self, ring: Ring, functions: &[&Elementwise]) -> Result<Arc<dyn Kernels>> {
        Choice::from(self).open_for_worker(ring, functions)
    }
}

impl Choice {
    pub(crate) fn check(self) -> Result<()> {
        match self.memory.filter(|&bytes| bytes < LEAST_MEMORY) {
            Some(bytes) => Err(Error::setting(
                "device_memory",
                bytes,
                "use 16 MiB or more, in bytes",
            )),
            None => Ok(()),
        }
    }

    /// Opens the device for a worker, which can't know how much work will come, and expects much.
    pub(crate) fn open_for_worker(
        self,
        ring: Ring,
        functions: &[&Elementwise],
    ) -> Result<Arc<dyn Kernels>> {
        // A worker's shares cross the bus, and a fit multiplies each of their bytes some 64 times.
        let load = Load {
            products: 64e12,
            bytes: 1e12,
            ..Load::default()
        };
        Ok(self.open(ring, functions, |_| Ok(load))?.kernels)
    }

    /// Opens the device for a job in this ring that applies these functions. `load` says what
    /// the job asks of a device with some grain, and is only called where there may be a choice.
    pub(crate) fn open(
        self,
        ring: Ring,
        functions: &[&Elementwise],
        load: impl Fn(Grain) -> Result<Load>,
    ) -> Result<Opened> {
        // A worker has its choice from a message.
        self.check()?;
        let has_shader = functions
            .iter()
            .any(|f| matches!(f, Elementwise::Shader(_)));
        let has_closure = functions
            .iter()
            .any(|f| matches!(f, Elementwise::Closure(_)));
        let outcome = match self.device {
            Device::Gpu => Ok(Some(self.required(ring)?)),
            Device::Auto if has_shader => Ok(Some(self.required(ring)?)),
            Device::Auto if !has_closure && may_have_candidate() => {
                let on_cpu = load(Cpu::default().grain())?;
                self.if_faster(ring, on_cpu, load)
            }
            _ => Ok(None),
        };
        let failure = outcome.as_ref().err().cloned();
        let kernels: Arc<dyn Kernels> = match outcome {
            Ok(Some(gpu)) => Arc::new(gpu),
            _ => Arc::new(Cpu::default()),
        };
        Ok(Opened { kernels, failure })
    }

    fn required(self, ring: Ring) -> Result<Gpu> {
        let adapter = Gpu::find(chosen_backends(), self.adapter)?;
        let gpu = Gpu::on(&adapter, self.memory)?;
        if !gpu.supports(ring) {
            return Err(Error::Device(format!(
                "the {} has no f64: use the f32 or the field arithmetic, or the cpu device",
                gpu.name()
            )));
        }
        // The user's word decides, so a measurement is not worth its time here.
        let known = Comparison::known(&adapter, ring);
        Ok(gpu.with_multiplier(known.map(|known| known.multiplier).unwrap_or_default()))
    }

    fn if_faster(
        self,
        ring: Ring,
        on_cpu: Load,
        load: impl Fn(Grain) -> Result<Load>,
    ) -> Result<Option<Gpu>> {
        if Costs::SLOW_CPU.seconds(on_cpu) < START_SECONDS {
            return Ok(None);
        }
        let can_compute = |adapter: &Adapter| ring != Ring::F64 || has_f64(adapter);
        let Some(adapter) = candidate().filter(can_compute) else {
            return Ok(None);
        };
        let on_adapter = load(Gpu::grain_on(&adapter, self.memory))?;
        let comparison = Comparison::of(&adapter, ring)?;
        if START_SECONDS + comparison.adapter.seconds(on_adapter) >= comparison.cpu.seconds(on_cpu)
        {
            return Ok(None);
        }
        Ok(Some(
            Gpu::on(&adapter, self.memory)?.with_multiplier(comparison.multiplier),
        ))
    }
}

/// Whether `auto` measures a software adapter too. That is how it is tested without a card.
fn tries_software() -> bool {
    std::env::var_os("APCC_TRY_SOFTWARE").is_some()
}

fn may_have_candidate() -> bool {
    adapter::hardware_is_possible() || tries_software()
}

/// The adapter that `auto` compares with the CPU.
fn candidate() -> Option<Adapter> {
    let best = may_have_candidate().then(|| adapters(chosen_backends()).into_iter().next())?;
    best.filter(|best| is_hardware(best) || tries_software())
}

/// A device that was found.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// The name that reports give it.
    pub name: String,
    /// [`Device::Gpu`] for an adapter, and [`Device::Cpu`] for the CPU path.
    pub kind: Device,
    /// Whether it is an adapter that runs the shaders on the CPU.
    pub is_software: bool,
    /// Whether [`Device::Auto`] takes it: an adapter for the jobs that it does sooner than the CPU,
    /// or the CPU for all.
    pub is_auto: bool,
    /// Whether it computes in `f64`.
    pub has_f64: bool,
    /// The threads of the CPU path.
    pub threads: Option<usize>,
    /// The most that an adapter's kernel sees at once. Larger matrices are done in parts.
    pub max_binding_bytes: Option<u64>,
    /// The largest matrix that an adapter holds.
    pub max_buffer_bytes: Option<u64>,
    /// An adapter's workgroups in one dimension of a dispatch.
    pub max_workgroups: Option<u32>,
}

/// The adapters of this machine, the best first, and then the CPU path.
pub fn devices() -> Vec<DeviceInfo> {
    let describe = |(index, adapter): (usize, &Adapter)| {
        let limits = adapter.limits();
        DeviceInfo {
            name: adapter::describe(adapter),
            kind: Device::Gpu,
            is_software: !is_hardware(adapter),
            is_auto: index == 0 && candidate().is_some(),
            has_f64: has_f64(adapter),
            threads: None,
            max_binding_bytes: Some(limits.max_storage_buffer_binding_size),
            max_buffer_bytes: Some(limits.max_buffer_size),
            max_workgroups: Some(limits.max_compute_workgroups_per_dimension),
        }
    };
    let mut found: Vec<_> = adapters(chosen_backends())
        .iter()
        .enumerate()
        .map(describe)
        .collect();
    found.push(DeviceInfo {
        name: Cpu::default().name(),
        kind: Device::Cpu,
        is_software: false,
        is_auto: candidate().is_none(),
        has_f64: true,
        threads: Some(rayon::current_num_threads()),
        max_binding_bytes: None,
        max_buffer_bytes: None,
        max_workgroups: None,
    });
    found
}
