//! `apcc predict`.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde_json::json;

use super::{output, reading};
use crate::io::model::Model;
use crate::io::predict::{Unseen, predict};
use crate::io::source::{is_stdin, label};

#[derive(Debug, Args)]
#[command(after_help = "Examples:
  apcc predict model.json new.csv
  gunzip -c new.csv.gz | apcc predict model.json - --unseen reference")]
pub struct Flags {
    /// A file that `apcc fit --output` wrote
    #[arg(value_name = "MODEL.json")]
    model: PathBuf,
    /// A text table or a 2-D .npy file; - is standard input
    data: PathBuf,
    /// What to do with a category that the fit did not see
    #[arg(long, value_enum, default_value = "empty")]
    unseen: Unseen,
    /// Print one JSON object, with null for a missing prediction
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: reading::Flags,
}

pub fn run(flags: &Flags) -> Result<()> {
    let both_piped = is_stdin(&flags.model) && is_stdin(&flags.data);
    ensure!(!both_piped, "only one file can come from standard input");
    let model = Model::open(&flags.model)?;
    let mut options = flags.reading.options();
    options.missing.extend(model.table.missing.iter().cloned());
    options.comma_expected = model.table.decimal_comma;
    let table = reading::table(&flags.data, &options)?;
    let predictions = predict(&model, &table, flags.unseen, output::warn)
        .with_context(|| format!("can't predict from {}", label(&flags.data)))?;
    if flags.json {
        return output::print(&json!({ "predictions": predictions }).to_string());
    }
    output::stream(|out| {
        predictions.iter().try_for_each(|value| match value {
            // The debug form round-trips, and takes an exponent where digits would run long.
            Some(value) => writeln!(out, "{value:?}"),
            None => writeln!(out),
        })
    })
}
