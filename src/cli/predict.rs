//! `apcc predict`.

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use rayon::prelude::*;
use serde_json::json;

use super::{output, reading};
use crate::io::model::Model;
use crate::io::predict::{Unseen, predict};
use crate::io::source::{is_stdin, label};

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
        predictions.chunks(64 * LINES).try_for_each(|batch| {
            let texts: Vec<_> = batch.par_chunks(LINES).map(lines).collect();
            out.write_all(texts.concat().as_bytes())
        })
    })
}

fn lines(predictions: &[Option<f64>]) -> String {
    let mut text = String::new();
    for prediction in predictions {
        if let Some(value) = prediction {
            // The debug form round-trips, and takes an exponent where digits would run long.
            write!(text, "{value:?}").expect("a string takes any text");
        }
        text.push('\n');
    }
    text
}
