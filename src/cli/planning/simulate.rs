//! `apcc simulate`, which plans a job and draws the workers' times for many rounds of it, to
//! estimate the distribution of its delay.

use std::path::{Path, PathBuf};

use crate::PlanRequest;
use crate::frontend::planning::{DEFAULT_TRIALS, SimulationReport};
use crate::plan::Simulation;
use anyhow::Result;
use clap::Args;

use super::canvas::{self, CHARCOAL, VERMILION};
use super::charts::{Line, LineChart, Stroke};
use super::flags::JobFlags;
use super::text::{format_duration, mean_delay_row, partition_rows, print_rows};
use crate::cli::output;

#[derive(Debug, Args)]
pub struct Flags {
    #[command(flatten)]
    job: JobFlags,
    /// Rounds to simulate
    #[arg(long, default_value_t = DEFAULT_TRIALS)]
    trials: usize,
    /// Seed of the delays; the first trial is the round that `fit` runs with it [default: random]
    #[arg(long, value_name = "S")]
    seed: Option<u64>,
    /// Draw the distribution of the delay, beside that of the best LCC
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

pub fn run(flags: &Flags) -> Result<()> {
    let request = flags.job.request();
    let report = request.simulate(flags.trials, flags.seed)?;
    if let Some(path) = &flags.plot {
        plot(path, &request, &report)?;
    }
    if flags.job.json {
        return output::print(&report.json().to_string());
    }
    let trials = format!("{} with seed {}", report.trials, report.seed);
    let quantile = |fraction| format_duration(report.delays.quantile(fraction));
    let mut rows = partition_rows(report.scheme, &report.plan);
    rows.extend([
        ("trials", trials),
        mean_delay_row(&report.delays),
        ("median", quantile(0.5)),
        ("99th percentile", quantile(0.99)),
    ]);
    print_rows(&rows)
}

/// Draws the cumulative distribution of the delay, beside that of the best plan with a single set
/// (Lagrange coded computing, LCC).
fn plot(path: &Path, request: &PlanRequest, report: &SimulationReport) -> Result<()> {
    let line = |name: &str, colour, delays: &Simulation| {
        // The outermost thousandths are left out: their few trials would stretch the axis.
        let fractions = (0..=50).map(|step| (f64::from(step) / 50.0).clamp(0.001, 0.999));
        let point = |fraction| (1e3 * delays.quantile(fraction), 100.0 * fraction);
        Line {
            name: format!("{name}, mean {}", format_duration(delays.mean())),
            colour,
            stroke: Stroke::Solid,
            points: fractions.map(point).collect(),
        }
    };
    let trials = report.trials;
    let mut lines = vec![line(&report.scheme.to_string(), VERMILION, &report.delays)];
    let lcc = request.best_lcc(&report.plan)?;
    let lcc_delays = lcc.simulate(trials, report.seed)?;
    // If the plan is itself the best LCC, one line is enough.
    if lcc_delays.mean() != report.delays.mean() {
        lines.push(line("best lcc", CHARCOAL, &lcc_delays));
    }
    let workers = report.plan.workers();
    let blocks = report.plan.blocks();
    let chart = LineChart {
        title: format!("{trials} rounds of {blocks} blocks on {workers} workers"),
        x_name: "delay, ms",
        y_name: "rounds complete, %",
        y_range: 0.0..100.0,
        lines,
    };
    canvas::write(path, (860, 520), |page| chart.draw(page))
}
