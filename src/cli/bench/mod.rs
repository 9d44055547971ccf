//! `apcc bench`: the same work on each device of this machine, timed, checked and side by side.

mod column;
mod plot;
mod works;

use std::path::PathBuf;

use crate::io::Remark;
use crate::io::show::significant;
use crate::{Device, DeviceInfo};
use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use serde_json::json;

use self::column::Column;
use self::works::{Effort, Work};
use super::output;

#[derive(Debug, Args)]
#[command(after_help = "Examples:
  apcc bench --quick
  apcc bench --device gpu --plot bench.svg")]
pub struct Flags {
    /// Which devices to time
    #[arg(long, value_enum, default_value = "auto")]
    device: Devices,
    /// Take seconds, on smaller inputs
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
enum Devices {
    /// All
    Auto,
    /// The adapters, also those in software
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
        Devices::Auto => true,
        Devices::Gpu => device.kind == Device::Gpu,
        Devices::Cpu => device.kind == Device::Cpu,
    };
    let measure = |(index, device): (usize, DeviceInfo)| {
        output::tell(Remark::Note(format!("timing the {}", device.name)));
        let works = Work::ALL
            .into_iter()
            .filter(|work| work.runs_on(&device, effort));
        let results = works
            .map(|work| (work, work.measure(&device, index, effort)))
            .collect();
        Column { device, results }
    };
    let devices = crate::devices().into_iter().enumerate();
    let columns: Vec<_> = devices.filter(is_wanted).map(measure).collect();
    ensure!(
        !columns.is_empty(),
        "no graphics adapter was found: install a driver, or check WGPU_BACKEND"
    );

    output::print(&match flags.json {
        true => json!({ "results": columns.iter().flat_map(Column::to_json).collect::<Vec<_>>() })
            .to_string(),
        false => report(&columns),
    })?;
    if let Some(path) = &flags.plot {
        plot::write(path, &columns)?;
    }
    let faults: Vec<_> = columns.iter().flat_map(Column::faults).collect();
    ensure!(faults.is_empty(), "{}", faults.join("\n"));
    Ok(())
}

/// A table in Markdown, with a column for each device.
fn report(columns: &[Column]) -> String {
    let names = columns.iter().map(|column| column.device.name.clone());
    let mut rows = vec![
        ["work".to_owned()]
            .into_iter()
            .chain(names)
            .collect::<Vec<_>>(),
    ];
    rows.push(vec!["---".into(); rows[0].len()]);
    for work in Work::ALL {
        let cell = |column: &Column| match column.get(work) {
            None => String::new(),
            Some(Err(_)) => "FAILED".into(),
            Some(Ok(found)) if !found.timing.is_correct => "WRONG".into(),
            Some(Ok(found)) => {
                let [rate, millis] =
                    [found.rate() / 1e9, found.timing.seconds * 1e3].map(|it| significant(it, 3));
                format!(
                    "{rate} ({} × {} in {millis} ms)",
                    found.shape.0, found.shape.1
                )
            }
        };
        if columns.iter().any(|column| column.get(work).is_some()) {
            rows.push(
                [work.name().to_owned()]
                    .into_iter()
                    .chain(columns.iter().map(cell))
                    .collect(),
            );
        }
    }
    let table: Vec<_> = rows
        .iter()
        .map(|row| format!("| {} |", row.join(" | ")))
        .collect();
    let has_software = columns.iter().any(|column| column.device.is_software);
    format!(
        "apcc {} on {} {}, {} threads. Billions of multiply-adds a second; each answer was checked.\n\n{}\n\n\
         The steps count multiply-adds of residues. `fit` and `matmul` are private at 53 bits on 10 \
         simulated workers, and count those of the plain job.{}",
        env!("CARGO_PKG_VERSION"),
        std::env::consts::OS,
        std::env::consts::ARCH,
        rayon::current_num_threads(),
        table.join("\n"),
        if has_software {
            "\nA software adapter runs the shaders on the CPU, and says nothing of a GPU's speed."
        } else {
            ""
        }
    )
}
