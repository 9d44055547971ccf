//! The step of a worker in a study: `work`, which combines one share (an encoded table) from every
//! owner into a result that only the analyst can decrypt.

use std::path::PathBuf;

use crate::study::WorkOptions;
use anyhow::Result;
use clap::Args;

use super::party::{Party, StepOutput, names};
use crate::cli::engine_flags::DeviceFlag;
use crate::cli::output;
use crate::cli::runner::{progress_bar, show_progress};

#[derive(Debug, Args)]
pub struct Work {
    #[command(flatten)]
    party: Party,
    /// One from each owner, in any order
    #[arg(required = true)]
    shares: Vec<PathBuf>,
    /// Where to write the result
    #[arg(long, short, value_name = "NAME.result")]
    output: PathBuf,
    /// Where the work runs
    #[arg(long, value_enum, default_value = "auto")]
    device: DeviceFlag,
    /// Get one entry of the result wrong, to try the analyst's checks
    #[arg(long)]
    corrupt: bool,
}

impl Work {
    pub fn run(&self) -> Result<StepOutput> {
        let (study, key) = self.party.open()?;
        self.party.check_output(&self.output, &key, &self.shares)?;
        // The key's ledger is its record of past runs. `work` creates it if it is missing, so the
        // warning about a missing one must be taken first.
        let ledger_warning = key.ledger_warning();
        let options = WorkOptions {
            device: self.device.into(),
            corrupt: self.corrupt,
        };
        let bar = progress_bar()?;
        let show = |done| show_progress(&bar, done);
        let outcome = study.work(&key, &self.shares, &self.output, &options, show);
        bar.finish_and_clear();
        outcome?;
        ledger_warning.iter().for_each(|it| output::warn(it));
        let owners = names(study.owners());
        let analyst = study.analyst().name();
        let path = self.output.display().to_string();
        let text = format!(
            "Combined the shares from {}.\nNext: send {path} to {analyst}.",
            owners.join(", ")
        );
        let json = study.work_json(&key, &self.output, ledger_warning);
        Ok((text, json))
    }
}
