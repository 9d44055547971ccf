//! The commands that plan, simulate and draw.

mod canvas;
pub mod flags;
pub mod timeline;

use anyhow::Result;
use clap::Subcommand;

#[derive(Subcommand)]
pub enum Command {}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {}
    }
}
