//! Finding adapters, and opening each once for the whole process.

use std::sync::{Arc, Mutex, PoisonError};

use wgpu::{Adapter, Backend, Backends, DeviceType};

use super::Gpu;
use super::context::Context;
use crate::error::{Error, Result};

/// Some drivers crash when instances are made from several threads, so this lock also guards that.
static FOUND: Mutex<Vec<Found>> = Mutex::new(Vec::new());

struct Found {
    backends: Backends,
    adapters: Vec<Adapter>,
    opened: Option<Arc<Context>>,
}

/// The backends that `WGPU_BACKEND` names, or all.
pub(crate) fn chosen_backends() -> Backends {
    Backends::from_env().unwrap_or(Backends::all())
}

pub(crate) fn is_hardware(adapter: &Adapter) -> bool {
    let info = adapter.get_info();
    // GL does not always say that it renders on the CPU.
    let software = ["llvmpipe", "softpipe", "swiftshader", "basic render"];
    let name = info.name.to_lowercase();
    info.device_type != DeviceType::Cpu && !software.iter().any(|word| name.contains(word))
}

/// False only where there is surely no graphics hardware. Loading drivers to ask takes longer
/// than a small fit.
pub(crate) fn hardware_is_possible() -> bool {
    let nodes = ["dri", "nvidiactl", "dxg", "kgsl-3d0", "mali0"];
    let exists = |node| std::path::Path::new("/dev").join(node).exists();
    !cfg!(target_os = "linux") || nodes.into_iter().any(exists)
}

pub(crate) fn describe(adapter: &Adapter) -> String {
    let info = adapter.get_info();
    let kind = if is_hardware(adapter) {
        "gpu"
    } else {
        "software adapter"
    };
    format!("{kind} {} on {:?}", info.name, info.backend)
}

fn with_found<T>(backends: Backends, action: impl FnOnce(&mut Found) -> T) -> T {
    let mut all = FOUND.lock().unwrap_or_else(PoisonError::into_inner);
    let index = all
        .iter()
        .position(|found| found.backends == backends)
        .unwrap_or_else(|| {
            let instance = wgpu::Instance::new(wgpu::InstanceDescriptor {
                backends,
                ..wgpu::InstanceDescriptor::new_without_display_handle_from_env()
            });
            let mut adapters = pollster::block_on(instance.enumerate_adapters(backends));
            adapters.retain(|adapter| {
                let flags = adapter.get_downlevel_capabilities().flags;
                flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
            });
            adapters.sort_by_key(|adapter| {
                let info = adapter.get_info();
                let is_discrete = info.device_type == DeviceType::DiscreteGpu;
                (
                    !is_hardware(adapter),
                    !is_discrete,
                    info.backend == Backend::Gl,
                )
            });
            all.push(Found {
                backends,
                adapters,
                opened: None,
            });
            all.len() - 1
        });
    action(&mut all[index])
}

/// The adapters that can run compute shaders, the best first.
pub(crate) fn adapters(backends: Backends) -> Vec<Adapter> {
    with_found(backends, |found| found.adapters.clone())
}

impl Gpu {
    /// The best adapter of these backends.
    pub fn open(backends: Backends) -> Result<Self> {
        with_found(backends, |found| {
            if let Some(context) = found.opened.as_ref().filter(|open| open.check().is_ok()) {
                return Ok(Self::new(context.clone()));
            }
            let adapter = found.adapters.first().ok_or_else(|| {
                Error::Device(
                    "no graphics adapter was found: install a driver (Debian's \
                     mesa-vulkan-drivers has a software one), check WGPU_BACKEND, or choose the \
                     cpu device"
                        .into(),
                )
            })?;
            let context = Arc::new(Context::new(adapter)?);
            found.opened = Some(context.clone());
            Ok(Self::new(context))
        })
    }
}
