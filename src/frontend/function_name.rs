//! Functions by name, such as `gram`, `power:3` or `matmul:W.npy`.
//!
//! Parsing a name and reading the file that it mentions are two steps. Under a bare `mpirun` every
//! process parses the same command line, but only the master, which reads the data, has the file.
//!
//! A function applies to a *block*, which is one matrix of the input.

use std::path::PathBuf;
use std::str::FromStr;

use crate::Function;
use crate::io::names::{NameIndex, quote};
use crate::io::source::{self, label};
use crate::io::table::array::typed;
use crate::io::{Error, Result, format::npy};

/// The largest WGSL file that is read. A function of one number needs far less, so a larger file
/// was named by mistake.
const MAX_SHADER_BYTES: u64 = 1 << 20;

/// How each function is written, for error messages.
const SYNTAXES: [&str; 10] = [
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

impl Function {
    /// Parses a function of one block, as `apcc eval --function` takes it. It needs the feature
    /// `io`.
    ///
    /// The names are `gram`, `matmul:W.npy`, `power:n`, `poly:c0,c1,…`, `sigmoid`, `tanh`, `relu`,
    /// `exp`, `sin` and `wgsl:FILE`. The file that a name mentions is read at once.
    ///
    /// ```
    /// use apcc::Function;
    ///
    /// assert!(Function::from_name("poly:1,0,2").is_ok());
    /// assert!(Function::from_name("power:two").is_err());
    /// ```
    pub fn from_name(name: &str) -> Result<Self> {
        name.parse::<FunctionName>().map_err(Error::Format)?.load()
    }
}

/// A parsed name, whose file has not been read yet.
#[derive(Debug, Clone)]
pub(crate) enum FunctionName {
    /// A function that needs no file.
    Ready(Function),
    /// The product of a block with the matrix in this `.npy` file.
    Matmul(PathBuf),
    /// The function of each entry that this WGSL file defines.
    Wgsl(PathBuf),
}

impl FromStr for FunctionName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, argument) = text.split_once(':').unwrap_or((text, ""));
        let block = Function::block();
        let ready = |function| Some(Self::Ready(function));
        let finite = |text: &str| text.trim().parse().ok().filter(|it: &f64| it.is_finite());
        let parsed = match (name, argument.is_empty()) {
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
                let coefficients: Option<Vec<_>> = argument.split(',').map(finite).collect();
                coefficients.and_then(|coefficients| ready(block.polynomial(&coefficients)))
            }
            _ => None,
        };
        parsed.ok_or_else(|| syntax_error(name))
    }
}

/// Says how the function `name` is written, or else that there is no such function.
fn syntax_error(name: &str) -> String {
    let names = SYNTAXES.map(|syntax| syntax.split_once(':').map_or(syntax, |(name, _)| name));
    match names.iter().position(|known| *known == name) {
        Some(index) => format!("write it as {}", SYNTAXES[index]),
        None => format!(
            "there is no function {}.{} The functions are {}",
            quote(name),
            NameIndex::new(names).suggest(name),
            SYNTAXES.join(", ")
        ),
    }
}

impl FunctionName {
    /// Builds the function, and reads its file if it has one.
    pub(crate) fn load(&self) -> Result<Function> {
        match self {
            Self::Ready(function) => Ok(function.clone()),
            Self::Matmul(path) => {
                let weights = npy::open(path)?;
                let shape = weights.shape();
                if !matches!(shape.len(), 1 | 2) {
                    return Err(Error::Format(format!(
                        "{} has the shape {shape:?}, and must be a matrix",
                        label(path)
                    )));
                }
                let weights = typed!(&weights, dense => dense.matrix().mapv(Into::<f64>::into));
                Ok(Function::block().matmul(&Function::constant(weights.view())))
            }
            Self::Wgsl(path) => {
                let text = source::read(path, |source| source.into_text(MAX_SHADER_BYTES))?;
                Ok(Function::block().wgsl(&text, &label(path))?)
            }
        }
    }
}
