//! Which shader files make up a module.

use std::sync::Arc;

use crate::device::Ring;

macro_rules! shader {
    ($name:literal) => {
        include_str!(concat!("../../../shaders/", $name, ".wgsl"))
    };
}

/// A kernel, in any arithmetic.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Kernel {
    Combine,
    Product,
    Narrow,
    Hadamard,
    Activate,
    User { source: Arc<str>, function: String },
}

impl Kernel {
    pub(super) fn source(&self, ring: Ring) -> String {
        let arithmetic = match ring {
            Ring::Field(_) => shader!("field"),
            Ring::F32 => shader!("f32"),
            Ring::F64 => shader!("f64"),
        };
        let kernel: &[&str] = match self {
            Self::Combine => &[shader!("combine")],
            Self::Product => &[shader!("factors"), shader!("product")],
            Self::Narrow => &[shader!("factors"), shader!("narrow")],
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
            None => ["fn ", "struct ", "alias "]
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
