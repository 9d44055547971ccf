//! `apcc eval`.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, ensure};
use apcc::io::array::typed;
use apcc::io::names::{Index, count, quote};
use apcc::io::npy;
use apcc::io::source::{self, label};
use apcc::{Decoder, EngineBuilder, Function, Report};
use clap::{Args, ValueEnum};
use ndarray::Ix3;

use super::results;
use super::runner::{Action, Runner};
use super::settings::{Settings, given};

const SHADER_BYTES: u64 = 1 << 20;

/// Each function as it is typed.
const FORMS: [&str; 10] = [
    "gram",
    "matmul:W.npy",
    "power:n",
    "poly:c0,c1,…",
    "sigmoid",
    "tanh",
    "relu",
    "exp",
    "sin",
    "wgsl:FILE",
];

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
    function: Recipe,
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

/// A function whose file is not read yet, since under MPI only the master has it.
#[derive(Debug, Clone)]
enum Recipe {
    Ready(Function),
    Matmul(PathBuf),
    Wgsl(PathBuf),
}

impl FromStr for Recipe {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, argument) = text.split_once(':').unwrap_or((text, ""));
        let block = Function::block();
        let ready = |function| Some(Self::Ready(function));
        let finite = |text: &str| text.trim().parse().ok().filter(|it: &f64| it.is_finite());
        let recipe = match (name, argument.is_empty()) {
            ("gram", true) => ready(block.gram()),
            ("sigmoid", true) => ready(block.sigmoid()),
            ("tanh", true) => ready(block.tanh()),
            ("relu", true) => ready(block.relu()),
            ("exp", true) => ready(block.exp()),
            ("sin", true) => ready(block.sin()),
            ("matmul", false) => Some(Self::Matmul(argument.into())),
            ("wgsl", false) => Some(Self::Wgsl(argument.into())),
            ("power", _) => argument.parse().ok().and_then(|n| ready(block.power(n))),
            ("poly", _) => {
                let terms: Option<Vec<_>> = argument.split(',').map(finite).collect();
                terms.and_then(|terms| ready(block.polynomial(&terms)))
            }
            _ => None,
        };
        recipe.ok_or_else(|| {
            let names = FORMS.map(|form| form.split_once(':').map_or(form, |(name, _)| name));
            match names.iter().position(|known| *known == name) {
                Some(known) => format!("write it as {}", FORMS[known]),
                None => format!(
                    "there is no function {}.{} The functions are {}",
                    quote(name),
                    Index::new(names).suggest(name),
                    FORMS.join(", ")
                ),
            }
        })
    }
}

impl Recipe {
    fn function(&self) -> Result<Function> {
        match self {
            Self::Ready(function) => Ok(function.clone()),
            Self::Matmul(path) => {
                let weights = npy::open(path)?;
                let name = label(path);
                let shape = weights.shape();
                ensure!(
                    matches!(shape.len(), 1 | 2),
                    "{name} has the shape {shape:?}, and must be a matrix"
                );
                let weights = typed!(&weights, dense => dense.matrix().mapv(Into::<f64>::into));
                Ok(Function::block().matmul(&Function::constant(weights.view())))
            }
            Self::Wgsl(path) => {
                let text = source::read(path, |source| source.into_text(SHADER_BYTES))?;
                Ok(Function::block().wgsl(&text, &label(path))?)
            }
        }
    }
}

/// The function that `--function` makes of this text.
pub fn function_named(text: &str) -> Result<Function> {
    let recipe: Recipe = text.parse().map_err(anyhow::Error::msg)?;
    recipe.function()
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
            Recipe::Ready(_) => vec![&self.input],
            Recipe::Matmul(path) | Recipe::Wgsl(path) => vec![&self.input, path],
        }
    }

    fn output(&self) -> Option<&Path> {
        Some(&self.output)
    }

    fn perform(&self, runner: &Runner) -> Result<(String, Report)> {
        let function = self.function.function()?;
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
