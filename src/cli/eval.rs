//! `apcc eval`, which has workers compute a function of a private matrix, or of each matrix (block)
//! in a 3-D array.
//!
//! By default a polynomial is decoded exactly from the workers' results. Any other function, and a
//! polynomial under `--wait`, is approximated by a curve through those results.

use std::path::{Path, PathBuf};

use crate::frontend::function_name::FunctionName;
use crate::io::format::npy;
use crate::io::names::count;
use crate::io::source::label;
use crate::io::table::array::typed;
use crate::{Decoder, EngineBuilder, Report};
use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use ndarray::Ix3;

use super::array_output;
use super::engine_flags::{EngineFlags, set_if_given};
use super::runner::{EngineCommand, Runner};

#[derive(Debug, Args)]
#[command(allow_negative_numbers = true)]
#[command(after_help = "Examples:
  apcc eval blocks.npy --function gram --output grams.npy
  apcc eval table.npy --function matmul:W.npy --output products.npy --device gpu
  apcc eval blocks.npy --function sigmoid --output out.npy --workers 60 --colluders 0 --wait 45")]
pub struct Flags {
    /// A matrix, or an array of blocks × rows × columns; - is standard input
    #[arg(value_name = "INPUT.npy")]
    input: PathBuf,
    /// gram, matmul:W.npy or power:n of each block; or of each entry poly:c0,c1,…, sigmoid, tanh,
    /// relu, exp, sin, or wgsl:FILE with a `fn f(x: f32) -> f32`
    #[arg(long, short, value_name = "F")]
    function: FunctionName,
    /// Where the result is saved
    #[arg(long, short, value_name = "OUT.npy")]
    output: PathBuf,
    /// Decode approximately, from this many results of each set [default: exactly for a
    /// polynomial, else from all but the tolerated workers]
    #[arg(long, value_name = "R")]
    wait: Option<usize>,
    /// The curve through the results of an approximate decode [default: spline; berrut for bacc]
    #[arg(long, value_enum)]
    decoder: Option<DecoderFlag>,
    #[command(flatten)]
    engine: EngineFlags,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum DecoderFlag {
    /// A natural cubic spline
    Spline,
    /// Berrut's rational interpolant, as in the paper
    Berrut,
}

impl EngineCommand for Flags {
    fn engine_flags(&self) -> &EngineFlags {
        &self.engine
    }

    fn configure(&self, builder: EngineBuilder) -> EngineBuilder {
        let decoder = self.decoder.map(|flag| match flag {
            DecoderFlag::Spline => Decoder::Spline,
            DecoderFlag::Berrut => Decoder::Berrut,
        });
        let builder = set_if_given(builder, decoder, EngineBuilder::decoder);
        set_if_given(builder, self.wait, EngineBuilder::wait)
    }

    fn inputs(&self) -> Vec<&Path> {
        match &self.function {
            FunctionName::Ready(_) => vec![&self.input],
            FunctionName::Matmul(path) | FunctionName::Wgsl(path) => vec![&self.input, path],
        }
    }

    fn output(&self) -> Option<&Path> {
        Some(&self.output)
    }

    fn execute(&self, runner: &Runner) -> Result<(String, Report)> {
        let function = self.function.load()?;
        let input = npy::open(&self.input)?;
        let (results, report, shape_text) = typed!(&input, dense => match dense.view().into_dimensionality::<Ix3>() {
            Ok(blocks) => {
                let (results, report) = runner.compute(|engine| engine.eval(blocks, &function))?;
                let (block_count, rows, columns) = results.dim();
                let shape_text = format!("{} of {rows} × {columns}", count(block_count, "block"));
                (results.into_dyn(), report, shape_text)
            }
            Err(_) => {
                let name = label(&self.input);
                let shape = input.shape();
                ensure!(
                    shape.len() == 2,
                    "{name} has the shape {shape:?}, and must be rows × columns, or blocks × rows × \
                     columns"
                );
                let (results, report) = runner
                    .compute(|engine| engine.eval_matrix(dense.matrix(), &function))
                    .with_context(|| format!("can't evaluate {name} {shape:?}"))?;
                let shape_text = format!("{} × {}", results.nrows(), results.ncols());
                (results.into_dyn(), report, shape_text)
            }
        });
        let text = array_output::save(
            &self.output,
            &self.engine,
            &[&input],
            &results,
            &report,
            &shape_text,
        )?;
        Ok((text, report))
    }
}
