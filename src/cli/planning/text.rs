//! The two-column table of names and values that `apcc plan` and `apcc simulate` print.

use anyhow::Result;

use crate::Scheme;
use crate::cli::output;
use crate::plan::{Plan, Simulation};

/// A name and its value.
pub type Row = (&'static str, String);

/// Returns the rows that say how the plan divides its blocks into sets, and how many results each
/// set needs (its threshold).
pub fn partition_rows(scheme: Scheme, plan: &Plan) -> Vec<Row> {
    let list = |numbers: &[usize]| comma_separated(numbers.iter().map(usize::to_string));
    let subtasks = plan.subtasks_per_worker();
    vec![
        ("scheme", scheme.to_string()),
        ("blocks", plan.blocks().to_string()),
        ("subtasks per worker", subtasks.to_string()),
        ("partition", list(plan.partition())),
        ("thresholds", list(plan.thresholds())),
    ]
}

pub fn mean_delay_row(delays: &Simulation) -> Row {
    let mean = delays.mean();
    let percent = 100.0 * delays.standard_error() / mean;
    let value = format!("{} (standard error {percent:.2}%)", format_duration(mean));
    ("mean delay", value)
}

pub fn print_rows(rows: &[Row]) -> Result<()> {
    let width = rows.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    let line = |(name, value): &Row| format!("{name:width$}  {value}");
    output::print(&rows.iter().map(line).collect::<Vec<_>>().join("\n"))
}

/// Joins the items without spaces, so that a partition can be pasted after `--partition`.
pub fn comma_separated(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(",")
}

/// Formats a time with at least three significant digits.
pub fn format_duration(seconds: f64) -> String {
    match seconds {
        1e-3..0.1 => format!("{:.2} ms", seconds * 1e3),
        0.1..1.0 => format!("{:.1} ms", seconds * 1e3),
        1.0..1e5 => format!("{seconds:.3} s"),
        _ => format!("{seconds:.3e} s"),
    }
}
