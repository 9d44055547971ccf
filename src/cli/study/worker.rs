//! A worker's step: `work`.

use std::path::PathBuf;

use crate::study::WorkOptions;
use anyhow::Result;
use clap::Args;

use super::party::{Party, Said, names};
use crate::cli::output;
use crate::cli::runner::{PROGRESS_STEPS, progress_bar};
use crate::cli::settings::DeviceFlag;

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
    pub fn run(&self) -> Result<Said> {
        let (study, key) = self.party.open()?;
        self.party.check_output(&self.output, &key, &self.shares)?;
        let ledger_warning = key.ledger_warning();
        let options = WorkOptions {
            device: self.device.into(),
            corrupt: self.corrupt,
        };
        let bar = progress_bar()?;
        let show = |done: f64| bar.set_position((done * PROGRESS_STEPS as f64) as u64);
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
