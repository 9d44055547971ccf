//! `apcc study`: a command for each step.

use std::path::PathBuf;

use anyhow::Result;
use apcc::study::Key;
use clap::Subcommand;
use serde_json::json;

use super::output;

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Make a party's key pair: NAME.key, which stays with you, and NAME.pub
    Key {
        name: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

impl Command {
    pub fn run(&self) -> Result<()> {
        let Self::Key { name, json } = self;
        let key = Key::create(name)?;
        let (name, fingerprint) = (key.public().name(), key.public().fingerprint());
        output::print(&match json {
            true => json!({ "name": name, "fingerprint": fingerprint }).to_string(),
            false => format!("Keep {name}.key to yourself, and hand out {name}.pub."),
        })
    }
}
