//! A device's entry in the list that `apcc devices --json` prints.

use serde_json::{Value, json};

use crate::device::Kernels;
use crate::device::cpu::Cpu;
use crate::{Device, DeviceInfo};

impl DeviceInfo {
    /// Describes the CPU path as the only device, for a process that can't use a graphics driver.
    ///
    /// Unlike [`devices`](crate::devices), this loads no driver. It needs the feature `io`.
    pub fn cpu_only() -> Self {
        Self {
            name: Cpu::default().name(),
            kind: Device::Cpu,
            is_software: false,
            is_auto: true,
            has_f64: true,
            threads: Some(rayon::current_num_threads()),
            max_binding_bytes: None,
            max_buffer_bytes: None,
            max_workgroups: None,
        }
    }

    /// Returns the device as an entry of `apcc devices --json`. It needs the feature `io`.
    pub fn json(&self) -> Value {
        let kind = match self.kind {
            Device::Cpu => "cpu",
            _ if self.is_software => "software",
            _ => "gpu",
        };
        json!({
            "name": self.name,
            "kind": kind,
            "auto": self.is_auto,
            "f64": self.has_f64,
            "threads": self.threads,
            "max_binding_bytes": self.max_binding_bytes,
            "max_buffer_bytes": self.max_buffer_bytes,
            "max_workgroups": self.max_workgroups,
        })
    }
}
