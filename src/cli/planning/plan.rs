//! `apcc plan`.

use anyhow::Result;
use apcc::plan::{Plan, Simulation};
use serde_json::json;

use super::flags::JobFlags;
use crate::cli::output;

/// Fixed, so that the same flags print the same. The planner searches on other draws.
const SEED: u64 = 0;

pub fn run(flags: &JobFlags) -> Result<()> {
    let plan = flags.plan()?;
    let lcc = flags.best_lcc(&plan)?;
    let delay = estimate(&plan)?;
    let lcc_delay = estimate(&lcc)?.mean();
    let gain = 1.0 - delay.mean() / lcc_delay;
    let tolerated = flags.tolerated(&plan);
    let rates = plan.encoding_rates();
    let capacity = plan.capacity(tolerated);
    if flags.json {
        // A set's stragglers are the workers that it does not wait for.
        let of_set = |results: &usize| plan.capacity(plan.workers().saturating_sub(*results));
        let capacities: Vec<f64> = plan.thresholds().iter().map(of_set).collect();
        let report = json!({
            "scheme": flags.scheme().to_string(),
            "partition": plan.partition(),
            "thresholds": plan.thresholds(),
            "blocks": plan.blocks(),
            "subtasks_per_worker": plan.subtasks_per_worker(),
            "delay_seconds": delay.mean(),
            "stderr_seconds": delay.standard_error(),
            "encoding_rates": rates,
            "capacity": capacity,
            "set_capacities": capacities,
            "input_cost": plan.input_cost(),
            "result_cost": plan.result_cost(),
            "dead_workers_survived": plan.survives(),
            "gain_over_lcc": gain,
            "lcc": {
                "blocks": lcc.blocks(),
                "delay_seconds": lcc_delay,
                "input_cost": lcc.input_cost(),
                "result_cost": lcc.result_cost(),
            },
        });
        return output::print(&report.to_string());
    }
    let cost = |ours: f64, lcc: f64, of| format!("{ours:.2} times the {of} (LCC: {lcc:.2})");
    let mut rows = layout_rows(flags, &plan);
    rows.extend([
        (
            "encoding rates",
            list(rates.iter().map(|rate| format!("{rate:.3}"))),
        ),
        (
            "capacity",
            format!("{capacity:.3} with {tolerated} stragglers"),
        ),
        ("dead workers survived", plan.survives().to_string()),
        (
            "shares sent",
            cost(plan.input_cost(), lcc.input_cost(), "input"),
        ),
        (
            "results needed",
            cost(plan.result_cost(), lcc.result_cost(), "output"),
        ),
        mean_row(&delay),
        (
            "best LCC",
            format!("{} with {} blocks", duration(lcc_delay), lcc.blocks()),
        ),
        ("gain over LCC", format!("{:.1}%", 100.0 * gain)),
    ]);
    print_rows(&rows)
}

/// Simulates for a fraction of a second, whatever the size of a round.
fn estimate(plan: &Plan) -> Result<Simulation> {
    let trials = 30_000_000 / (plan.workers() * plan.subtasks_per_worker());
    Ok(plan.simulate(trials.clamp(4, 100_000), SEED)?)
}

pub type Row = (&'static str, String);

pub fn layout_rows(flags: &JobFlags, plan: &Plan) -> Vec<Row> {
    let numbers = |numbers: &[usize]| list(numbers.iter().map(usize::to_string));
    vec![
        ("scheme", flags.scheme().to_string()),
        ("blocks", plan.blocks().to_string()),
        (
            "subtasks per worker",
            plan.subtasks_per_worker().to_string(),
        ),
        ("partition", numbers(plan.partition())),
        ("thresholds", numbers(plan.thresholds())),
    ]
}

pub fn mean_row(delays: &Simulation) -> Row {
    let mean = delays.mean();
    let error = delays.standard_error();
    let percent = 100.0 * error / mean;
    (
        "mean delay",
        format!("{} (standard error {percent:.2}%)", duration(mean)),
    )
}

pub fn print_rows(rows: &[Row]) -> Result<()> {
    let width = rows.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    let line = |(name, value): &Row| format!("{name:width$}  {value}");
    output::print(&rows.iter().map(line).collect::<Vec<_>>().join("\n"))
}

/// As `--partition` takes it.
fn list(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(",")
}

pub fn duration(seconds: f64) -> String {
    match seconds {
        1e-3..0.1 => format!("{:.2} ms", seconds * 1e3),
        0.1..1.0 => format!("{:.1} ms", seconds * 1e3),
        1.0..1e5 => format!("{seconds:.3} s"),
        _ => format!("{seconds:.3e} s"),
    }
}
