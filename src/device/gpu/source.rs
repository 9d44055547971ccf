//! Which shader files make up a module.

use std::sync::Arc;

use crate::device::tensor::Ring;

macro_rules! shader {
    ($name:literal) => {
        include_str!(concat!("../../../shaders/", $name, ".wgsl"))
    };
}

/// Whether a product takes its left factor as it stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Left {
    Plain,
    Transposed,
}

/// A kernel, in any arithmetic that it makes sense in.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Kernel {
    Encode,
    Combine,
    /// A product in tiles of 64 × 64.
    Tiles(Left),
    /// The same with dot products of bytes, in a field.
    PackedTiles(Left),
    /// A product in patches of 8 × 8.
    Patches(Left),
    /// A half of `DᵀDw`.
    Normal(Left),
    Sum,
    Hadamard,
    Activate,
    User {
        source: Arc<str>,
        function: String,
    },
}

impl Left {
    fn source(self) -> &'static str {
        match self {
            Self::Plain => "const TRANSPOSED = false;\n",
            Self::Transposed => "const TRANSPOSED = true;\n",
        }
    }
}

impl Kernel {
    pub(super) fn source(&self, ring: Ring) -> String {
        let (arithmetic, encoding) = match ring {
            Ring::Field(_) => (shader!("field"), shader!("encode_field")),
            Ring::F32 => (shader!("f32"), shader!("encode_floats")),
            Ring::F64 => (shader!("f64"), shader!("encode_floats")),
        };
        let factors = shader!("factors");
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
        let ours = [arithmetic, shader!("common"), &kernel.concat()].concat();
        match self {
            Self::User { source, function } => {
                let ours = with_private_names(&ours);
                let call = format!(
                    "fn user_function(apcc_x: f32) -> f32 {{ return {function}(apcc_x); }}"
                );
                [&*ours, &call, source].join("\n")
            }
            _ => ours,
        }
    }
}

/// Prefixes the names that the module declares at its top level, so that a user may use them too.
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
    let rename = |piece: &str| {
        let is_ours = names.contains(&piece.trim_end_matches(|c| !in_word(c)));
        format!("{}{piece}", if is_ours { "apcc_" } else { "" })
    };
    module
        .split_inclusive(|c| !in_word(c))
        .map(rename)
        .collect()
}
