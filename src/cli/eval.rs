//! `apcc eval`.

use std::path::{Path, PathBuf};

use crate::frontend::function_name::FunctionName;
use crate::io::array::typed;
use crate::io::names::count;
use crate::io::npy;
use crate::io::source::label;
use crate::{Decoder, EngineBuilder, Report};
use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use ndarray::Ix3;

use super::results;
use super::runner::{Action, Runner};
use super::settings::{Settings, given};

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
    settings: Settings,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum DecoderFlag {
    /// A natural cubic spline
    Spline,
    /// Berrut's rational interpolant, as in the paper
    Berrut,
}

impl Action for Flags {
    fn settings(&self) -> &Settings {
        &self.settings
    }

    fn configure(&self, builder: EngineBuilder) -> EngineBuilder {
        let decoder = self.decoder.map(|flag| match flag {
            DecoderFlag::Spline => Decoder::Spline,
            DecoderFlag::Berrut => Decoder::Berrut,
        });
        let builder = given(builder, decoder, EngineBuilder::decoder);
        given(builder, self.wait, EngineBuilder::wait)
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

    fn perform(&self, runner: &Runner) -> Result<(String, Report)> {
        let function = self.function.load()?;
        let input = npy::open(&self.input)?;
        let (results, report, what) = typed!(&input, dense => match dense.view().into_dimensionality::<Ix3>() {
            Ok(blocks) => {
                let (results, report) = runner.compute(|engine| engine.eval(blocks, &function))?;
                let (blocks, rows, columns) = results.dim();
                let what = format!("{} of {rows} × {columns}", count(blocks, "block"));
                (results.into_dyn(), report, what)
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
                let what = format!("{} × {}", results.nrows(), results.ncols());
                (results.into_dyn(), report, what)
            }
        });
        let text = results::save(
            &self.output,
            &self.settings,
            &[&input],
            (&results, &report),
            &what,
        )?;
        Ok((text, report))
    }
}
