//! `apcc devices`, which lists the graphics adapters and the CPU path, with their limits.

use crate::io::names::count;
use crate::{Device, DeviceInfo};
use anyhow::Result;
use clap::Args;
use serde_json::json;

use super::output;

#[derive(Debug, Args)]
#[command(after_help = "Examples:
  apcc devices
  WGPU_BACKEND=gl apcc devices --json")]
pub struct Flags {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(flags: &Flags) -> Result<()> {
    let devices = crate::devices();
    if flags.json {
        let devices: Vec<_> = devices.iter().map(DeviceInfo::json).collect();
        return output::print(&json!({ "devices": devices }).to_string());
    }
    let mut entries: Vec<_> = devices.iter().map(describe).collect();
    if devices.iter().all(|device| device.kind == Device::Cpu) {
        entries.push(
            "No adapter was found, so --device gpu can't run. Install a graphics driver."
                .to_owned(),
        );
    }
    output::print(&entries.join("\n"))
}

/// Returns two lines: the name with whether `--device auto` takes it, and then what it supports.
fn describe(device: &DeviceInfo) -> String {
    let size = |what, bytes: Option<u64>| bytes.map(|it| format!("{what} up to {} MiB", it >> 20));
    let facts = [
        Some(format!(
            "field, f32{}",
            if device.has_f64 { ", f64" } else { "" }
        )),
        device.threads.map(|threads| count(threads, "thread")),
        size("bindings", device.max_binding_bytes),
        size("buffers", device.max_buffer_bytes),
        device
            .max_workgroups
            .map(|it| format!("{it} workgroups a dimension")),
    ];
    let facts: Vec<_> = facts.into_iter().flatten().collect();
    let auto = match device.kind {
        _ if !device.is_auto => "",
        Device::Cpu => "  <- auto takes this",
        _ => "  <- auto takes this for the jobs that it does sooner",
    };
    format!("{}{auto}\n    {}", device.name, facts.join("; "))
}
