//! Assembles the source of each kernel (a program for a graphics adapter) from the files in
//! `shaders/`.
//!
//! WGSL has no imports or generics. So a module is a concatenation: the file of one arithmetic (a
//! [`Ring`]: modulo a prime, `f32` or `f64`), `common.wgsl`, and the kernel's own files.

use std::sync::Arc;

use crate::device::tensor::Ring;

macro_rules! shader {
    ($name:literal) => {
        include_str!(concat!("../../../shaders/", $name, ".wgsl"))
    };
}

/// Whether a product takes its left factor as it stands, or transposed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum LeftFactor {
    Plain,
    Transposed,
}

/// A kernel, which can be compiled for each arithmetic that it makes sense in.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Kernel {
    /// Makes the *shares* that workers receive: weighted sums of blocks of the input and of random
    /// blocks (*masks*), which hide them.
    Encode,
    /// Makes weighted sums of matrices.
    Combine,
    /// Multiplies matrices, with a tile of 64 × 64 entries for each workgroup (64 GPU threads, or
    /// *invocations*, that share memory).
    Tiles(LeftFactor),
    /// Multiplies matrices of residues in such tiles, with dot products of packed bytes.
    PackedTiles(LeftFactor),
    /// Multiplies matrices, with an independent patch of 8 × 8 entries for each invocation.
    Patches(LeftFactor),
    /// Computes one of the two products of `DᵀDw`, the left side of the normal equations for a
    /// matrix `D` and a column `w`. `Plain` gives `Dw`, and `Transposed` gives `Dᵀ` times that.
    Normal(LeftFactor),
    /// Adds up the partial sums of a product.
    Sum,
    /// Multiplies matrices entry by entry.
    Hadamard,
    /// Applies a built-in function to each entry.
    Activate,
    /// Applies the function of this name, from a user's source, to each entry.
    User { source: Arc<str>, function: String },
}

impl LeftFactor {
    /// Returns the declaration of the constant by which a product's shader tells the two apart.
    fn source(self) -> &'static str {
        match self {
            Self::Plain => "const TRANSPOSED = false;\n",
            Self::Transposed => "const TRANSPOSED = true;\n",
        }
    }
}

impl Kernel {
    /// Returns the WGSL module of this kernel in the ring's arithmetic.
    pub(super) fn source(&self, ring: Ring) -> String {
        let (arithmetic, encoding) = match ring {
            Ring::Field(_) => (shader!("field"), shader!("encode_field")),
            Ring::F32 => (shader!("f32"), shader!("encode_floats")),
            Ring::F64 => (shader!("f64"), shader!("encode_floats")),
        };
        let factors = shader!("factors");
        // `product.wgsl` reads its factors from *lines* of workgroup memory. `lines_plain` puts one
        // term in a line, and `lines_packed` one byte of each of four terms.
        let tiles = shader!("product");
        let kernel: &[&str] = match self {
            Self::Encode => &[
                shader!("weighted"),
                shader!("chacha"),
                encoding,
                shader!("encode"),
            ],
            Self::Combine => &[shader!("weighted"), shader!("combine")],
            Self::Tiles(left) => &[left.source(), factors, shader!("lines_plain"), tiles],
            Self::PackedTiles(left) => &[left.source(), factors, shader!("lines_packed"), tiles],
            Self::Patches(left) => &[left.source(), factors, shader!("patches")],
            Self::Normal(left) => &[left.source(), shader!("normal")],
            Self::Sum => &[shader!("sum")],
            Self::Hadamard => &[shader!("entrywise"), shader!("hadamard")],
            Self::Activate => &[shader!("entrywise"), shader!("activate")],
            Self::User { .. } => &[shader!("entrywise"), shader!("user")],
        };
        let own_source = [arithmetic, shader!("common"), &kernel.concat()].concat();
        match self {
            Self::User { source, function } => {
                let own_source = with_private_names(&own_source);
                // `user.wgsl` calls the user's function through this one, whose name it knows.
                let call = format!(
                    "fn user_function(apcc_x: f32) -> f32 {{ return {function}(apcc_x); }}"
                );
                [&*own_source, &call, source].join("\n")
            }
            _ => own_source,
        }
    }
}

/// Prefixes the module's top-level names with `apcc_`, so that a user's source may use the same
/// names.
///
/// It finds only declarations whose line starts with `fn`, `struct`, `alias`, `const`,
/// `var<private>` or `@group`. It would miss `var<workgroup>` and `override`, so the files that are
/// joined to a user's source must declare neither.
fn with_private_names(module: &str) -> String {
    let in_word = |c: char| c.is_alphanumeric() || c == '_';
    let declared = |line| {
        let line: &str = line;
        let rest = match line.strip_prefix("@group") {
            Some(binding) => binding.split_once("> ")?.1,
            None => ["fn ", "struct ", "alias ", "const ", "var<private> "]
                .iter()
                .find_map(|word| line.strip_prefix(word))?,
        };
        rest.split(|c| !in_word(c)).next()
    };
    let names: Vec<&str> = module.lines().filter_map(declared).collect();
    let rename = |token: &str| {
        let is_declared = names.contains(&token.trim_end_matches(|c| !in_word(c)));
        format!("{}{token}", if is_declared { "apcc_" } else { "" })
    };
    module
        .split_inclusive(|c| !in_word(c))
        .map(rename)
        .collect()
}
