//! `apcc matmul`, which multiplies two matrices from `.npy` files on workers that learn neither.

use std::path::{Path, PathBuf};

use crate::Report;
use crate::io::format::npy;
use crate::io::source::label;
use crate::io::table::array::{Array, typed};
use anyhow::{Context, Result, ensure};
use clap::Args;

use super::array_output;
use super::engine_flags::EngineFlags;
use super::runner::{EngineCommand, Runner};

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
    engine: EngineFlags,
}

/// Opens an array, and fails unless it is a matrix or a vector.
fn open_factor(path: &Path) -> Result<Array> {
    let array = npy::open(path)?;
    let name = label(path);
    let shape = array.shape();
    ensure!(
        matches!(shape.len(), 1 | 2),
        "{name} has the shape {shape:?}, and must be a matrix or a vector"
    );
    Ok(array)
}

impl EngineCommand for Flags {
    fn engine_flags(&self) -> &EngineFlags {
        &self.engine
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

    fn execute(&self, runner: &Runner) -> Result<(String, Report)> {
        let left = open_factor(&self.left)?;
        let right = open_factor(&self.right)?;
        let left_is_vector = left.shape().len() == 1;
        // `typed!` runs its body on the array's own type of entry, `f32` or `f64`.
        let (product, report) = typed!(&left, a => typed!(&right, b => {
            let a = if left_is_vector { a.matrix().reversed_axes() } else { a.matrix() };
            runner.compute(|engine| engine.matmul(a, b.matrix()))
        }))
        .with_context(|| {
            let left_name = label(&self.left);
            let right_name = label(&self.right);
            format!(
                "can't multiply {left_name} {:?} by {right_name} {:?}",
                left.shape(),
                right.shape()
            )
        })?;
        let shape_text = format!("{} × {}", product.nrows(), product.ncols());
        // A vector was treated as a matrix of one row or column. As in NumPy, the product loses
        // that axis.
        let shape = [&left.shape()[..left.shape().len() - 1], &right.shape()[1..]].concat();
        let product = product.into_shape_with_order(shape)?;
        let inputs = [&left, &right];
        let text = array_output::save(
            &self.output,
            &self.engine,
            &inputs,
            &product,
            &report,
            &shape_text,
        )?;
        Ok((text, report))
    }
}
