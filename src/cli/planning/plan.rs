//! `apcc plan`, which prints how a job's blocks are best divided into sets, and the delay that
//! results. It compares that with Lagrange coded computing (LCC), which has a single set.

use anyhow::Result;

use super::flags::JobFlags;
use super::text::{comma_separated, format_duration, mean_delay_row, partition_rows, print_rows};
use crate::cli::output;
use crate::frontend::planning::PlanReport;

pub fn run(flags: &JobFlags) -> Result<()> {
    let report = flags.request().compare_with_lcc()?;
    if flags.json {
        return output::print(&report.json().to_string());
    }
    let PlanReport {
        plan,
        lcc,
        tolerated,
        ..
    } = &report;
    let rates = plan.encoding_rates();
    let rates = comma_separated(rates.iter().map(|rate| format!("{rate:.3}")));
    let capacity = plan.capacity(*tolerated);
    let capacity = format!("{capacity:.3} with {tolerated} stragglers");
    let cost = |ours: f64, lcc: f64, unit| format!("{ours:.2} times the {unit} (LCC: {lcc:.2})");
    let input_cost = cost(plan.input_cost(), lcc.input_cost(), "input");
    let result_cost = cost(plan.result_cost(), lcc.result_cost(), "output");
    let lcc_delay = format_duration(report.lcc_mean_delay);
    let best_lcc = format!("{lcc_delay} with {} blocks", lcc.blocks());
    let gain = format!("{:.1}%", 100.0 * report.gain_over_lcc());

    let mut rows = partition_rows(report.scheme, plan);
    rows.extend([
        ("encoding rates", rates),
        ("capacity", capacity),
        ("dead workers survived", plan.survives().to_string()),
        ("shares sent", input_cost),
        ("results needed", result_cost),
        mean_delay_row(&report.delays),
        ("best LCC", best_lcc),
        ("gain over LCC", gain),
    ]);
    print_rows(&rows)
}
