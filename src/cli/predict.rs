//! `apcc predict`, which applies a saved model to a table. It runs locally, with no workers.
//!
//! All rows are predicted before any is printed, and the predictions are then read back in batches.

use std::fmt::Write;
use std::path::PathBuf;

use crate::io::source::is_stdin;
use crate::io::{Model, Unseen};
use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use rayon::prelude::*;
use serde_json::json;

use super::{output, table_flags};

/// The rows that one thread formats at a time, which is enough to outweigh the cost of a task.
const ROWS_PER_TASK: usize = 1024;
/// The predictions that are read and formatted at a time. More would keep more threads busy, and
/// hold more text in memory.
const VALUES_PER_BATCH: usize = 64 * ROWS_PER_TASK;

#[derive(Debug, Args)]
#[command(after_help = "Examples:
  apcc predict model.json new.csv
  gunzip -c new.csv.gz | apcc predict model.json - --unseen reference")]
pub struct Flags {
    /// A file that `apcc fit --output` wrote
    #[arg(value_name = "MODEL.json")]
    model: PathBuf,
    /// A text table, a Parquet file or a 2-D .npy file; - is standard input
    data: PathBuf,
    /// What to do with a category that the fit did not see
    #[arg(long, value_enum, default_value = "empty")]
    unseen: UnseenFlag,
    /// Print one JSON object, with null for a missing prediction
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: table_flags::ReadFlags,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum UnseenFlag {
    /// Print an empty line, as for a missing value
    Empty,
    /// Predict as for the column's first level
    Reference,
    /// Stop
    Error,
}

pub fn run(flags: &Flags) -> Result<()> {
    let both_piped = is_stdin(&flags.model) && is_stdin(&flags.data);
    ensure!(!both_piped, "only one file can come from standard input");
    let model = Model::open(&flags.model)?;
    let unseen = match flags.unseen {
        UnseenFlag::Empty => Unseen::Empty,
        UnseenFlag::Reference => Unseen::Reference,
        UnseenFlag::Error => Unseen::Error,
    };
    let options = flags.reading.options();
    let predictions =
        model.predict_spooled(&flags.data, &options, unseen, &output::print_remark)?;
    let rows = predictions.rows();
    let targets = model.targets().len();
    let batch_rows = (VALUES_PER_BATCH / targets).max(1);
    let format = if flags.json {
        format_json_items
    } else {
        format_lines
    };
    let mut read_error = None;
    output::stream(|out| {
        out.write_all(if flags.json {
            b"{\"predictions\":["
        } else {
            b""
        })?;
        for start in (0..rows).step_by(batch_rows) {
            let batch = match predictions.read(start..rows.min(start + batch_rows)) {
                Ok(batch) => batch.into_raw_vec_and_offset().0,
                Err(error) => {
                    read_error = Some(error);
                    return Ok(());
                }
            };
            let texts = batch.par_chunks(ROWS_PER_TASK * targets);
            let text: String = texts.map(|values| format(values, targets)).collect();
            // Every JSON item is formatted with a comma before it, which the very first must lose.
            out.write_all(&text.as_bytes()[usize::from(flags.json && start == 0)..])?;
        }
        out.write_all(if flags.json { b"]}\n" } else { b"" })
    })?;
    read_error.map_or(Ok(()), |error| Err(error.into()))
}

/// Formats a line for each row, with commas between its targets. A row with no prediction, whose
/// values are NaN, gives an empty line.
fn format_lines(values: &[f64], targets: usize) -> String {
    let mut text = String::new();
    for row in values.chunks(targets) {
        for (target, value) in row.iter().filter(|value| !value.is_nan()).enumerate() {
            let comma = if target > 0 { "," } else { "" };
            // The debug form round-trips, and takes an exponent where digits would run long.
            write!(text, "{comma}{value:?}").expect("a string takes any text");
        }
        text.push('\n');
    }
    text
}

/// Formats each row as a comma and an item of a JSON list: a number, or a list for several targets.
fn format_json_items(values: &[f64], targets: usize) -> String {
    let item = |row: &[f64]| match row {
        [value] => format!(",{}", json!(value)),
        _ => format!(",{}", json!(row)),
    };
    values.chunks(targets).map(item).collect()
}
