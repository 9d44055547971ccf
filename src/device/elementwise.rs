//! Functions that are applied to each entry of a matrix and are not polynomials: the built-in ones,
//! a user's shader, or a user's closure. They need floating-point arithmetic.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use wgpu::naga;

use crate::error::{Error, Result};

/// The built-in functions. `shaders/activate.wgsl` knows them by these numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "only the benchmarks see these")]
pub enum Activation {
    Sigmoid = 0,
    Tanh = 1,
    Relu = 2,
    Exp = 3,
    Sin = 4,
}

impl Activation {
    fn apply(self, x: f64) -> f64 {
        match self {
            Self::Sigmoid => 1.0 / (1.0 + (-x).exp()),
            Self::Tanh => x.tanh(),
            Self::Relu => x.max(0.0),
            Self::Exp => x.exp(),
            Self::Sin => x.sin(),
        }
    }
}

/// A user's shader source (WGSL) that is known to compile, and the name of its function from `f32`
/// to `f32`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct UserShader {
    pub(super) source: Arc<str>,
    pub(super) function: String,
}

impl UserShader {
    /// Compiles the source on its own, so that errors give the user's line numbers. `origin` is the
    /// name that errors give the source, such as its file.
    ///
    /// If the source has several functions from `f32` to `f32`, the one called `f` is taken. If it
    /// has only one, that may have any name.
    pub(crate) fn new(source: &str, origin: &str) -> Result<Self> {
        use naga::valid::{Capabilities, ValidationFlags, Validator};

        // Some editors begin a file with a byte order mark.
        let source = source.trim_start_matches('\u{feff}');
        let module = naga::front::wgsl::parse_str(source)
            .map_err(|error| Error::Shader(error.emit_to_string_with_path(source, origin)))?;
        Validator::new(ValidationFlags::all(), Capabilities::default())
            .validate(&module)
            .map_err(|error| Error::Shader(error.emit_to_string_with_path(source, origin)))?;

        let is_float = |ty| module.types[ty].inner == naga::TypeInner::Scalar(naga::Scalar::F32);
        let has_right_signature = |function: &&naga::Function| {
            matches!(&function.arguments[..], [only] if is_float(only.ty))
                && function
                    .result
                    .as_ref()
                    .is_some_and(|result| is_float(result.ty))
        };
        let functions = module.functions.iter().map(|(_, function)| function);
        let names: Vec<_> = functions
            .filter(has_right_signature)
            .filter_map(|f| f.name.as_deref())
            .collect();
        let has_bindings = module
            .global_variables
            .iter()
            .any(|(_, var)| var.binding.is_some());
        let function = match names[..] {
            [only] => Some(only),
            _ => names.iter().copied().find(|&name| name == "f"),
        };
        match function.filter(|_| !has_bindings) {
            Some(function) => Ok(Self {
                source: source.into(),
                function: function.into(),
            }),
            None => Err(Error::Shader(format!(
                "{origin} must define `fn f(x: f32) -> f32`, and no bindings"
            ))),
        }
    }
}

/// A function that a device applies to each entry of a matrix.
#[derive(Clone, Serialize, Deserialize)]
pub enum Elementwise {
    /// A built-in function.
    Activation(Activation),
    /// A user's shader, which only a graphics adapter can run.
    Shader(UserShader),
    /// A user's Rust closure. It can't be sent to a worker, and runs only on this process's CPU.
    #[serde(skip)]
    Closure(Arc<dyn Fn(f64) -> f64 + Send + Sync>),
}

impl Elementwise {
    /// Returns the function as a closure for the CPU. A shader has none, and gives an error.
    pub(super) fn on_host(&self) -> Result<Arc<dyn Fn(f64) -> f64 + Send + Sync>> {
        match self {
            &Self::Activation(activation) => Ok(Arc::new(move |x| activation.apply(x))),
            Self::Closure(closure) => Ok(closure.clone()),
            Self::Shader(_) => Err(Error::Device(
                "a WGSL function needs a graphics adapter: choose the gpu device".into(),
            )),
        }
    }
}

impl std::fmt::Debug for Elementwise {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Activation(activation) => activation.fmt(f),
            Self::Shader(shader) => write!(f, "Shader({})", shader.function),
            Self::Closure(_) => f.write_str("Closure"),
        }
    }
}
