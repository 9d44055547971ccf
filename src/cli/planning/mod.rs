//! `apcc plan`, `apcc simulate` and `apcc figures`, which predict a job's delay without any data.
//!
//! The drawing code lives here too, and other commands use it for their pictures.

pub mod canvas;
mod charts;
mod figures;
pub mod flags;
mod plan;
mod simulate;
mod text;
pub mod timeline;

use anyhow::Result;
use clap::Subcommand;

#[derive(Subcommand)]
pub enum Command {
    /// Partition a job's blocks into sets, and report the delay, rates and costs
    #[command(
        after_help = "Example:\n  apcc plan --workers 200 --colluders 20 --degree 4 --sets 16"
    )]
    Plan(flags::JobFlags),
    /// Estimate a scheme's delay by Monte Carlo simulation
    #[command(
        after_help = "Example:\n  apcc simulate --workers 100 --colluders 10 --degree 2 \
                            --partition 39,37,33,23"
    )]
    Simulate(simulate::Flags),
    /// Redraw the paper's result figures as SVG, with this planner's results added
    #[command(after_help = "Example:\n  apcc figures docs/figures")]
    Figures(figures::Flags),
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Plan(flags) => plan::run(&flags),
            Self::Simulate(flags) => simulate::run(&flags),
            Self::Figures(flags) => figures::run(&flags),
        }
    }
}
