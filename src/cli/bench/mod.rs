//! `apcc bench`, which times the same workloads on each device of this machine and checks the
//! answers.
//!
//! A device is the CPU path or a graphics adapter. A software adapter runs the GPU's shaders on the
//! CPU.

mod plot;
mod results;
mod workloads;

use std::path::PathBuf;

use crate::io::Remark;
use crate::io::model::show::significant;
use crate::{Device, DeviceInfo};
use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use serde_json::json;

use self::results::DeviceResults;
use self::workloads::{Effort, Workload};
use super::output;

#[derive(Debug, Args)]
#[command(after_help = "Examples:
  apcc bench --quick
  apcc bench --device gpu --plot bench.svg")]
pub struct Flags {
    /// Which devices to time
    #[arg(long, value_enum, default_value = "auto")]
    device: DeviceFilter,
    /// Use smaller inputs, and finish in seconds
    #[arg(long)]
    quick: bool,
    /// Draw the rates as bars
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum DeviceFilter {
    /// All devices
    Auto,
    /// The graphics adapters, including those in software
    Gpu,
    /// The tuned CPU path
    Cpu,
}

pub fn run(flags: &Flags) -> Result<()> {
    let effort = if flags.quick {
        Effort::Quick
    } else {
        Effort::Full
    };
    let is_wanted = |(_, device): &(usize, DeviceInfo)| match flags.device {
        DeviceFilter::Auto => true,
        DeviceFilter::Gpu => device.kind == Device::Gpu,
        DeviceFilter::Cpu => device.kind == Device::Cpu,
    };
    let measure = |(index, device): (usize, DeviceInfo)| {
        output::print_remark(Remark::Note(format!("timing the {}", device.name)));
        let outcomes = (Workload::ALL.into_iter())
            .filter(|workload| workload.runs_on(&device, effort))
            .map(|workload| (workload, workload.measure(&device, index, effort)))
            .collect();
        DeviceResults { device, outcomes }
    };
    let devices = crate::devices().into_iter().enumerate();
    let results: Vec<_> = devices.filter(is_wanted).map(measure).collect();
    ensure!(
        !results.is_empty(),
        "no graphics adapter was found: install a driver, or check WGPU_BACKEND"
    );

    if flags.json {
        let entries = Vec::from_iter(results.iter().flat_map(DeviceResults::json_entries));
        output::print(&json!({ "results": entries }).to_string())?;
    } else {
        output::print(&report(&results))?;
    }
    if let Some(path) = &flags.plot {
        plot::write(path, &results)?;
    }
    let failures: Vec<_> = results.iter().flat_map(DeviceResults::failures).collect();
    ensure!(failures.is_empty(), "{}", failures.join("\n"));
    Ok(())
}

/// Returns a Markdown table with a row for each workload and a column for each device.
fn table(results: &[DeviceResults]) -> String {
    let line = |first: &str, cells: Vec<String>| format!("| {first} | {} |", cells.join(" | "));
    let names = results.iter().map(|it| it.device.name.clone());
    let mut lines = vec![
        line("work", names.collect()),
        line("---", vec!["---".into(); results.len()]),
    ];
    for workload in Workload::ALL {
        let cell = |device: &DeviceResults| match device.outcome(workload) {
            None => String::new(),
            Some(Err(_)) => "FAILED".into(),
            Some(Ok(measurement)) if !measurement.timing.is_correct => "WRONG".into(),
            Some(Ok(measurement)) => {
                let rate = significant(measurement.rate() / 1e9, 3);
                let millis = significant(measurement.timing.seconds * 1e3, 3);
                let (rows, columns) = measurement.shape;
                format!("{rate} ({rows} × {columns} in {millis} ms)")
            }
        };
        if results.iter().any(|it| it.outcome(workload).is_some()) {
            lines.push(line(workload.name(), results.iter().map(cell).collect()));
        }
    }
    lines.join("\n")
}

/// Returns the table, between a line about the machine and a note on what is counted.
fn report(results: &[DeviceResults]) -> String {
    let has_software = results.iter().any(|it| it.device.is_software);
    format!(
        "apcc {} on {} {}, {} threads. Billions of multiply-adds a second; each answer was checked.\n\n{}\n\n\
         The steps count multiply-adds of residues. `fit` and `matmul` are private at 53 bits on 10 \
         simulated workers, and count those of the plain job.{}",
        env!("CARGO_PKG_VERSION"),
        std::env::consts::OS,
        std::env::consts::ARCH,
        rayon::current_num_threads(),
        table(results),
        if has_software {
            "\nA software adapter runs the shaders on the CPU, and says nothing of a GPU's speed."
        } else {
            ""
        }
    )
}
