//! Chooses the device that runs a job: the CPU, or a graphics adapter (a GPU, or a driver that
//! imitates one in software).
//!
//! The user may name the device. With [`Device::Auto`], the job's work is weighed by the measured
//! rates of both (see `rates`), and the one that would finish sooner is taken.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use wgpu::Adapter;

use super::cpu::Cpu;
use super::gpu::Gpu;
use super::gpu::adapter::{self, adapters, chosen_backends, has_f64, is_hardware};
use super::rates::{Load, MeasuredRates, UnitCosts};
use super::{Elementwise, Grain, Kernels, Ring};
use crate::error::{Error, Result};

/// Where encoding, the workers' function and decoding run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Device {
    /// Takes a hardware GPU if a short measurement says that it does this job sooner, and otherwise
    /// the CPU. A job whose adapter fails moves to the CPU, with a warning. A function in WGSL is
    /// the exception: it always takes an adapter, and fails with it.
    #[default]
    Auto,
    /// Runs the shaders on a graphics adapter, even one in software. `WGPU_BACKEND` picks the
    /// backend. If the adapter fails, so does the job.
    Gpu,
    /// Runs the SIMD kernels on the CPU's cores.
    Cpu,
}

/// The time to load a driver, open an adapter and fetch its compiled shaders. This is a cautious
/// guess. `auto` loads no driver for a job that a slow CPU is estimated to finish in less.
const ADAPTER_START_SECONDS: f64 = 0.25;

/// The smallest memory budget on an adapter. Below it, the buffers for a job's arguments and
/// transfers leave no room for its matrices.
const MIN_MEMORY_BYTES: usize = 16 << 20;

/// The user's settings for the device.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct DeviceSettings {
    pub device: Device,
    /// The bytes that a job may take on an adapter.
    pub memory: Option<usize>,
    /// The index of the adapter in the list of [`devices`], which has the best first.
    pub adapter: usize,
}

/// The device that was opened for a job.
pub(crate) struct OpenedDevice {
    pub kernels: Arc<dyn Kernels>,
    /// The adapter's error, if `auto` tried an adapter and fell back to the CPU.
    pub failure: Option<Error>,
}

impl From<Device> for DeviceSettings {
    fn from(device: Device) -> Self {
        Self {
            device,
            ..Self::default()
        }
    }
}

impl Device {
    /// Opens this device as [`DeviceSettings::open_for_worker`] does, with the default memory budget.
    pub(crate) fn open(self, ring: Ring, functions: &[&Elementwise]) -> Result<Arc<dyn Kernels>> {
        DeviceSettings::from(self).open_for_worker(ring, functions)
    }
}

impl DeviceSettings {
    /// Fails if the memory budget is too small.
    pub(crate) fn validate(self) -> Result<()> {
        match self.memory.filter(|&bytes| bytes < MIN_MEMORY_BYTES) {
            Some(bytes) => Err(Error::setting(
                "device_memory",
                bytes,
                "use 16 MiB or more, in bytes",
            )),
            None => Ok(()),
        }
    }

    /// Opens the device for a worker. A worker can't know how much work will come, so it assumes so
    /// much that the time to open an adapter does not matter.
    pub(crate) fn open_for_worker(
        self,
        ring: Ring,
        functions: &[&Elementwise],
    ) -> Result<Arc<dyn Kernels>> {
        // A worker's input crosses the bus to the adapter, and a fit does some 64 multiply-adds for
        // each byte of it. Only that ratio matters, since both amounts are huge.
        let load = Load {
            products: 64e12,
            bytes: 1e12,
            ..Load::default()
        };
        Ok(self.open(ring, functions, |_| Ok(load))?.kernels)
    }

    /// Opens the device for a job that computes in `ring` (modulo a prime, or in floats) and
    /// applies `functions` to entries.
    ///
    /// `load` returns the job's work when it is cut to the sizes that suit a device, its [`Grain`].
    /// It is called only if there may be a choice between the CPU and an adapter.
    pub(crate) fn open(
        self,
        ring: Ring,
        functions: &[&Elementwise],
        load: impl Fn(Grain) -> Result<Load>,
    ) -> Result<OpenedDevice> {
        // A worker receives these settings in a message, so no builder has checked them.
        self.validate()?;
        let has_shader = functions
            .iter()
            .any(|f| matches!(f, Elementwise::Shader(_)));
        let has_closure = functions
            .iter()
            .any(|f| matches!(f, Elementwise::Closure(_)));
        // Only an adapter can run a user's shader, and only the CPU can run a closure.
        let outcome = match self.device {
            Device::Gpu => Ok(Some(self.open_adapter(ring)?)),
            Device::Auto if has_shader => Ok(Some(self.open_adapter(ring)?)),
            Device::Auto if !has_closure && may_have_candidate_adapter() => {
                let on_cpu = load(Cpu::default().grain())?;
                self.open_adapter_if_faster(ring, on_cpu, load)
            }
            _ => Ok(None),
        };
        let failure = outcome.as_ref().err().cloned();
        let kernels: Arc<dyn Kernels> = match outcome {
            Ok(Some(gpu)) => Arc::new(gpu),
            _ => Arc::new(Cpu::default()),
        };
        Ok(OpenedDevice { kernels, failure })
    }

    /// Opens the chosen adapter, whether or not it is faster than the CPU.
    fn open_adapter(self, ring: Ring) -> Result<Gpu> {
        let adapter = Gpu::find_adapter(chosen_backends(), self.adapter)?;
        let gpu = Gpu::open_adapter(&adapter, self.memory)?;
        if !gpu.supports(ring) {
            return Err(Error::Device(format!(
                "the {} has no f64: use the f32 or the field arithmetic, or the cpu device",
                gpu.name()
            )));
        }
        // The device is already decided, so stored rates are used but none are measured.
        let cached = MeasuredRates::cached(&adapter, ring);
        Ok(gpu.with_multiplier(cached.map(|cached| cached.multiplier).unwrap_or_default()))
    }

    /// Opens the best adapter if it is estimated to finish the job before the CPU does. `on_cpu` is
    /// the job's work on the CPU.
    fn open_adapter_if_faster(
        self,
        ring: Ring,
        on_cpu: Load,
        load: impl Fn(Grain) -> Result<Load>,
    ) -> Result<Option<Gpu>> {
        if UnitCosts::SLOW_CPU.seconds(on_cpu) < ADAPTER_START_SECONDS {
            return Ok(None);
        }
        let can_compute = |adapter: &Adapter| ring != Ring::F64 || has_f64(adapter);
        let Some(adapter) = candidate_adapter().filter(can_compute) else {
            return Ok(None);
        };
        let on_adapter = load(Gpu::grain_on(&adapter, self.memory))?;
        let rates = MeasuredRates::cached_or_measured(&adapter, ring)?;
        if ADAPTER_START_SECONDS + rates.adapter.seconds(on_adapter) >= rates.cpu.seconds(on_cpu) {
            return Ok(None);
        }
        Ok(Some(
            Gpu::open_adapter(&adapter, self.memory)?.with_multiplier(rates.multiplier),
        ))
    }
}

/// Returns whether `auto` measures a software adapter too, which lets it be tested without a GPU.
fn tries_software() -> bool {
    std::env::var_os("APCC_TRY_SOFTWARE").is_some()
}

/// Returns false if `auto` surely has no adapter to try. This loads no driver.
fn may_have_candidate_adapter() -> bool {
    adapter::hardware_is_possible() || tries_software()
}

/// Returns the adapter that `auto` compares with the CPU.
fn candidate_adapter() -> Option<Adapter> {
    let best =
        may_have_candidate_adapter().then(|| adapters(chosen_backends()).into_iter().next())?;
    best.filter(|best| is_hardware(best) || tries_software())
}

/// A description of one device of this machine, as [`devices`] lists it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// The name that reports give it.
    pub name: String,
    /// [`Device::Gpu`] for an adapter, and [`Device::Cpu`] for the CPU path.
    pub kind: Device,
    /// Whether it is an adapter that runs the shaders on the CPU.
    pub is_software: bool,
    /// Whether [`Device::Auto`] prefers it. An adapter is then taken for the jobs that it does
    /// sooner than the CPU, and the CPU is then taken for all jobs.
    pub is_auto: bool,
    /// Whether it computes in `f64`.
    pub has_f64: bool,
    /// The number of threads, if it is the CPU.
    pub threads: Option<usize>,
    /// The most bytes of one buffer that an adapter's kernel sees at once. Larger matrices are done
    /// in parts.
    pub max_binding_bytes: Option<u64>,
    /// The size of the largest matrix that an adapter can hold.
    pub max_buffer_bytes: Option<u64>,
    /// The most workgroups that an adapter allows in one dimension of a dispatch.
    pub max_workgroups: Option<u32>,
}

/// Lists the adapters of this machine, the best first, and then the CPU.
pub fn devices() -> Vec<DeviceInfo> {
    let describe = |(index, adapter): (usize, &Adapter)| {
        let limits = adapter.limits();
        DeviceInfo {
            name: adapter::describe(adapter),
            kind: Device::Gpu,
            is_software: !is_hardware(adapter),
            is_auto: index == 0 && candidate_adapter().is_some(),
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
        is_auto: candidate_adapter().is_none(),
        has_f64: true,
        threads: Some(rayon::current_num_threads()),
        max_binding_bytes: None,
        max_buffer_bytes: None,
        max_workgroups: None,
    });
    found
}
