//! `apcc simulate`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use apcc::plan::{Plan, Simulation};
use clap::Args;
use serde_json::json;

use super::canvas::{self, INK, VERMILION};
use super::charts::{Line, LineChart, Stroke};
use super::flags::JobFlags;
use super::plan::{duration, layout_rows, mean_row, print_rows};
use crate::cli::output;

#[derive(Debug, Args)]
pub struct Flags {
    #[command(flatten)]
    job: JobFlags,
    /// Rounds to simulate
    #[arg(long, default_value_t = 50_000)]
    trials: usize,
    /// Seed of the delays; the first trial is the round that `fit` runs with it [default: random]
    #[arg(long, value_name = "S")]
    seed: Option<u64>,
    /// Draw the distribution of the delay, beside that of the best LCC
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

pub fn run(flags: &Flags) -> Result<()> {
    let plan = flags.job.plan()?;
    // 32 bits, so that the printed seed survives JSON readers that hold numbers as floats.
    let seed = flags.seed.unwrap_or_else(|| rand::random::<u32>().into());
    let delays = plan.simulate(flags.trials, seed)?;
    if let Some(path) = &flags.plot {
        plot(path, flags, &plan, &delays, seed)?;
    }
    let median = delays.quantile(0.5);
    let tail = delays.quantile(0.99);
    if flags.job.json {
        let report = json!({
            "scheme": flags.job.scheme().to_string(),
            "partition": plan.partition(),
            "thresholds": plan.thresholds(),
            "subtasks_per_worker": plan.subtasks_per_worker(),
            "trials": flags.trials,
            "seed": seed,
            "mean_seconds": delays.mean(),
            "stderr_seconds": delays.standard_error(),
            "p50_seconds": median,
            "p99_seconds": tail,
        });
        return output::print(&report.to_string());
    }
    let mut rows = layout_rows(&flags.job, &plan);
    rows.extend([
        ("trials", format!("{} with seed {seed}", flags.trials)),
        mean_row(&delays),
        ("median", duration(median)),
        ("99th percentile", duration(tail)),
    ]);
    print_rows(&rows)
}

fn plot(path: &Path, flags: &Flags, plan: &Plan, delays: &Simulation, seed: u64) -> Result<()> {
    let line = |name: &str, colour, delays: &Simulation| {
        // The outermost thousandths are left out: their few trials would stretch the axis.
        let shares = (0..=50).map(|step| (f64::from(step) / 50.0).clamp(0.001, 0.999));
        let point = |share| (1e3 * delays.quantile(share), 100.0 * share);
        Line {
            name: format!("{name}, mean {}", duration(delays.mean())),
            colour,
            stroke: Stroke::Solid,
            points: shares.map(point).collect(),
        }
    };
    let scheme = flags.job.scheme();
    let mut lines = vec![line(&scheme.to_string(), VERMILION, delays)];
    let lcc = flags.job.best_lcc(plan)?.simulate(flags.trials, seed)?;
    // The plan may be that very baseline.
    if lcc.mean() != delays.mean() {
        lines.push(line("best lcc", INK, &lcc));
    }
    let trials = flags.trials;
    let workers = plan.workers();
    let blocks = plan.blocks();
    let chart = LineChart {
        title: format!("{trials} rounds of {blocks} blocks on {workers} workers"),
        x_name: "delay, ms",
        y_name: "rounds complete, %",
        y_range: 0.0..100.0,
        lines,
    };
    canvas::write(path, (860, 520), |page| chart.draw(page))
}
