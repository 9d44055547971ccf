//! Finding adapters, once for the whole process.

use std::sync::{Mutex, PoisonError};

use wgpu::{Adapter, Backend, Backends, DeviceType};

/// The storage buffers that a kernel binds.
pub(super) const STORAGE_BINDINGS: u32 = 6;

/// Some drivers crash when instances are made from several threads, so this lock also guards that.
static FOUND: Mutex<Vec<Found>> = Mutex::new(Vec::new());

struct Found {
    backends: Backends,
    adapters: Vec<Adapter>,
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

pub(crate) fn has_f64(adapter: &Adapter) -> bool {
    adapter.features().contains(wgpu::Features::SHADER_F64)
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

/// The adapters that can run the shaders, the best first.
pub(crate) fn adapters(backends: Backends) -> Vec<Adapter> {
    let mut all = FOUND.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(found) = all.iter().find(|found| found.backends == backends) {
        return found.adapters.clone();
    }
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor {
        backends,
        ..wgpu::InstanceDescriptor::new_without_display_handle_from_env()
    });
    let mut adapters = pollster::block_on(instance.enumerate_adapters(backends));
    adapters.retain(|adapter| {
        let flags = adapter.get_downlevel_capabilities().flags;
        flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
            && adapter.limits().max_storage_buffers_per_shader_stage >= STORAGE_BINDINGS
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
        adapters: adapters.clone(),
    });
    adapters
}
