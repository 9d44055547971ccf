//! `apcc predict`.

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use apcc::io::source::is_stdin;
use apcc::io::{Model, Unseen};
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
    /// A text table or a 2-D .npy file; - is standard input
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
    let predictions = model.predict(&flags.data, &flags.reading.options(), unseen, output::tell)?;
    let predictions = predictions.column(0).to_vec();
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

fn lines(predictions: &[f64]) -> String {
    let mut text = String::new();
    for value in predictions {
        if !value.is_nan() {
            // The debug form round-trips, and takes an exponent where digits would run long.
            write!(text, "{value:?}").expect("a string takes any text");
        }
        text.push('\n');
    }
    text
}
