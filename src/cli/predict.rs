//! `apcc predict`.

use std::fmt::Write;
use std::path::PathBuf;

use crate::io::source::is_stdin;
use crate::io::{Model, Unseen};
use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use rayon::prelude::*;
use serde_json::json;

use super::{output, reading};

/// The predictions that one thread turns into text at a time.
const LINES: usize = 1024;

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
    reading: reading::Flags,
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
    let predictions = model.predict_spooled(&flags.data, &options, unseen, &output::tell)?;
    let rows = predictions.rows();
    let targets = model.targets().len();
    let step = (64 * LINES / targets).max(1);
    let show = if flags.json { items } else { lines };
    let mut failure = None;
    output::stream(|out| {
        out.write_all(if flags.json {
            b"{\"predictions\":["
        } else {
            b""
        })?;
        for start in (0..rows).step_by(step) {
            let batch = match predictions.read(start..rows.min(start + step)) {
                Ok(batch) => batch.into_raw_vec_and_offset().0,
                Err(error) => {
                    failure = Some(error);
                    return Ok(());
                }
            };
            let texts = batch.par_chunks(LINES * targets);
            let text: String = texts.map(|values| show(values, targets)).collect();
            // Each item of a list comes after a comma, but for the first.
            out.write_all(&text.as_bytes()[usize::from(flags.json && start == 0)..])?;
        }
        out.write_all(if flags.json { b"]}\n" } else { b"" })
    })?;
    failure.map_or(Ok(()), |error| Err(error.into()))
}

/// A line for each row, with commas between its targets. A row with no prediction is empty.
fn lines(values: &[f64], targets: usize) -> String {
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

/// An item of a JSON list for each row.
fn items(values: &[f64], targets: usize) -> String {
    let item = |row: &[f64]| match row {
        [value] => format!(",{}", json!(value)),
        _ => format!(",{}", json!(row)),
    };
    values.chunks(targets).map(item).collect()
}
