//! Which device takes a job.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::cpu::Cpu;
use super::gpu::Gpu;
use super::gpu::adapter::{self, adapters, chosen_backends, is_hardware};
use super::{Elementwise, Kernels, Ring};
use crate::error::{Error, Result};

/// Where encoding, the workers' function and decoding run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Device {
    /// A hardware GPU if there is one that can do the job, and else the CPU.
    #[default]
    Auto,
    /// The shaders, also on a software adapter. `WGPU_BACKEND` picks the backend.
    Gpu,
    /// The tuned CPU path.
    Cpu,
}

impl Device {
    /// Whether built-in functions will run on an adapter, as far as can be told without a ring.
    pub(crate) fn is_gpu(self) -> bool {
        self == Self::Gpu || (self == Self::Auto && has_hardware())
    }

    /// Opens the device for a job in this ring that applies these functions.
    pub(crate) fn open(self, ring: Ring, functions: &[&Elementwise]) -> Result<Arc<dyn Kernels>> {
        let has_shader = functions
            .iter()
            .any(|f| matches!(f, Elementwise::Shader(_)));
        let has_closure = functions
            .iter()
            .any(|f| matches!(f, Elementwise::Closure(_)));
        if self == Self::Gpu || (self == Self::Auto && has_shader) {
            let gpu = Gpu::open(chosen_backends())?;
            if !gpu.supports(ring) {
                return Err(Error::Device(format!(
                    "the {} has no f64: use the f32 or the field arithmetic, or the cpu device",
                    gpu.name()
                )));
            }
            return Ok(Arc::new(gpu));
        }
        let wanted = !has_closure && self.is_gpu();
        let gpu = wanted.then(|| Gpu::open(chosen_backends()).ok()).flatten();
        Ok(match gpu.filter(|gpu| gpu.supports(ring)) {
            Some(gpu) => Arc::new(gpu),
            None => Arc::new(Cpu::default()),
        })
    }
}

fn has_hardware() -> bool {
    adapter::hardware_is_possible() && adapters(chosen_backends()).first().is_some_and(is_hardware)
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
    /// Whether [`Device::Auto`] takes it.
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
    let describe = |(index, adapter): (usize, &wgpu::Adapter)| {
        let limits = adapter.limits();
        DeviceInfo {
            name: adapter::describe(adapter),
            kind: Device::Gpu,
            is_software: !is_hardware(adapter),
            is_auto: index == 0 && has_hardware(),
            has_f64: adapter.features().contains(wgpu::Features::SHADER_F64),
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
        is_auto: !has_hardware(),
        has_f64: true,
        threads: Some(rayon::current_num_threads()),
        max_binding_bytes: None,
        max_buffer_bytes: None,
        max_workgroups: None,
    });
    found
}
