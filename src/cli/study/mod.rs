//! `apcc study`, in which several owners of data fit one regression without showing the data.
//!
//! Each owner splits its table into *shares*, one encrypted file for each worker. Each worker
//! combines its shares into a *result*, from which the analyst fits. Every step is a subcommand,
//! which ends by saying which file goes to whom.

mod analyst;
mod owner;
mod party;
mod worker;

use anyhow::Result;
use clap::{Args, Subcommand};

use super::output;

#[derive(Debug, Args)]
#[command(after_help = "Examples:
  apcc study key clinic
  apcc study describe visits.csv --id person --as clinic.key --output clinic.json
  apcc study create --split columns --owner clinic.json --owner insurer.json --worker clinic.pub \\
      --worker insurer.pub --worker notary.pub --analyst notary.pub --target cost --output study.json
  apcc study share study.json visits.csv --as clinic.key --trust keys --with insurer --output outbox
  apcc study work study.json *-to-notary.share --as notary.key --output notary.result
  apcc study fit study.json *.result --as notary.key --output model.json")]
pub struct Flags {
    #[command(subcommand)]
    step: Step,
    /// Print one JSON object
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Debug, Subcommand)]
#[allow(clippy::large_enum_variant, reason = "a run makes only one")]
enum Step {
    /// Everyone: make NAME.key and its ledger NAME.runs, which stay with you, and NAME.pub
    Key(party::MakeKey),
    /// An owner: publish a table's columns, levels and number of rows
    Describe(owner::Describe),
    /// The analyst: make the study file from the owners' descriptions
    Create(analyst::Create),
    /// An owner: write a sealed share for each worker
    Share(owner::ShareFlags),
    /// A worker: combine a share from every owner into a sealed result
    Work(worker::Work),
    /// The analyst: fit any model on the study's columns from the results
    Fit(analyst::Fit),
    /// A recipient: test a share or a result, and show what it holds
    Inspect(party::Inspect),
}

pub fn run(flags: &Flags) -> Result<()> {
    let (text, json) = match &flags.step {
        Step::Key(step) => step.run(),
        Step::Describe(step) => step.run(),
        Step::Create(step) => step.run(),
        Step::Share(step) => step.run(),
        Step::Work(step) => step.run(),
        Step::Fit(step) => step.run(),
        Step::Inspect(step) => step.run(),
    }?;
    output::print(&if flags.json { json.to_string() } else { text })
}
