//! Finds the graphics adapters that can run the shaders, once for the whole process. An *adapter*
//! is a GPU, or a driver that imitates one in software, under one *backend* such as Vulkan or GL.

use std::sync::{Mutex, PoisonError};

use wgpu::{Adapter, Backend, Backends, DeviceType};

/// The number of storage buffers that a kernel binds: the table of arguments, the weights, two
/// inputs, the output, and the counter of finished workgroups.
pub(super) const STORAGE_BINDINGS: u32 = 6;

/// The adapters found so far. Some drivers crash when instances are made from several threads, so
/// this lock also guards against that.
static FOUND_ADAPTERS: Mutex<Vec<FoundAdapters>> = Mutex::new(Vec::new());

/// The outcome of one search, for one choice of backends.
struct FoundAdapters {
    backends: Backends,
    adapters: Vec<Adapter>,
}

/// Returns the backends that `WGPU_BACKEND` names, or all if it is not set.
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

/// Returns false only if there is surely no graphics hardware. It looks for Linux's device files,
/// since loading the drivers to ask them takes longer than a small fit.
pub(crate) fn hardware_is_possible() -> bool {
    let nodes = ["dri", "nvidiactl", "dxg", "kgsl-3d0", "mali0"];
    let exists = |node| std::path::Path::new("/dev").join(node).exists();
    !cfg!(target_os = "linux") || nodes.into_iter().any(exists)
}

/// Returns the name that reports and errors give the adapter.
pub(crate) fn describe(adapter: &Adapter) -> String {
    let info = adapter.get_info();
    let kind = if is_hardware(adapter) {
        "gpu"
    } else {
        "software adapter"
    };
    format!("{kind} {} on {:?}", info.name, info.backend)
}

/// Returns the adapters that can run the shaders, the best first: hardware before software, cards
/// before integrated GPUs, and GL after the other backends.
pub(crate) fn adapters(backends: Backends) -> Vec<Adapter> {
    let mut all = FOUND_ADAPTERS
        .lock()
        .unwrap_or_else(PoisonError::into_inner);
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
    all.push(FoundAdapters {
        backends,
        adapters: adapters.clone(),
    });
    adapters
}
