//! `apcc matmul`.

use std::path::{Path, PathBuf};

use crate::Report;
use crate::io::array::{Array, typed};
use crate::io::npy;
use crate::io::source::label;
use anyhow::{Context, Result, ensure};
use clap::Args;

use super::results;
use super::runner::{Action, Runner};
use super::settings::Settings;

#[derive(Debug, Args)]
#[command(allow_negative_numbers = true)]
#[command(after_help = "Examples:
  apcc matmul A.npy B.npy --output C.npy
  apcc matmul A.npy B.npy --output C.npy --workers 40 --colluders 4 --tolerate 3 --json")]
pub struct Flags {
    /// The left factor: a matrix, or a vector that counts as one row; - is standard input
    #[arg(value_name = "A.npy")]
    left: PathBuf,
    /// The right factor: a matrix, or a vector that counts as one column
    #[arg(value_name = "B.npy")]
    right: PathBuf,
    /// Where the product is saved
    #[arg(long, short, value_name = "C.npy")]
    output: PathBuf,
    #[command(flatten)]
    settings: Settings,
}

fn factor(path: &Path) -> Result<Array> {
    let array = npy::open(path)?;
    let name = label(path);
    let shape = array.shape();
    ensure!(
        matches!(shape.len(), 1 | 2),
        "{name} has the shape {shape:?}, and must be a matrix or a vector"
    );
    Ok(array)
}

impl Action for Flags {
    fn settings(&self) -> &Settings {
        &self.settings
    }

    fn inputs(&self) -> Vec<&Path> {
        vec![&self.left, &self.right]
    }

    fn output(&self) -> Option<&Path> {
        Some(&self.output)
    }

    fn share_folders(&self) -> [&'static str; 2] {
        ["left", "right"]
    }

    fn perform(&self, runner: &Runner) -> Result<(String, Report)> {
        let left = factor(&self.left)?;
        let right = factor(&self.right)?;
        let is_row = left.shape().len() == 1;
        let (product, report) = typed!(&left, a => typed!(&right, b => {
            let a = if is_row { a.matrix().reversed_axes() } else { a.matrix() };
            runner.compute(|engine| engine.matmul(a, b.matrix()))
        }))
        .with_context(|| {
            let a = label(&self.left);
            let b = label(&self.right);
            format!(
                "can't multiply {a} {:?} by {b} {:?}",
                left.shape(),
                right.shape()
            )
        })?;
        let what = format!("{} × {}", product.nrows(), product.ncols());
        // As in NumPy, the axis that a vector was given is taken off again.
        let shape = [&left.shape()[..left.shape().len() - 1], &right.shape()[1..]].concat();
        let product = product.into_shape_with_order(shape)?;
        let inputs = [&left, &right];
        let outcome = (&product, &report);
        let text = results::save(&self.output, &self.settings, &inputs, outcome, &what)?;
        Ok((text, report))
    }
}
