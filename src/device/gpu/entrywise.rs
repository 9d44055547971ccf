//! Functions of each entry of one matrix or of two, on an adapter. The work is counted in *quads*,
//! the groups of four entries in which matrices are stored there.

use super::launch::{Arguments, Launch, WORKGROUP_SIZE};
use super::matrix::{GpuMatrix, quad_bytes};
use super::pairs::FactorPairs;
use super::source::Kernel;
use crate::device::elementwise::Elementwise;
use crate::error::{Error, Result};

/// The multiply-adds that one entry counts for, when the work of a submission (a batch of commands)
/// is bounded. A user's function may be of any size, so this is generous.
const ENTRY_WORK: usize = 256;
/// The most quads of one matrix in a dispatch (one run of a kernel), which is then half the work of
/// a submission.
const MAX_DISPATCH_QUADS: usize = 1 << 22;

/// Multiplies the matrices of each pair entry by entry.
pub(super) fn hadamards(pairs: &FactorPairs) -> Result<Vec<GpuMatrix>> {
    apply(pairs, &Kernel::Hadamard, Arguments::default())
}

/// Applies the function to the left matrix of each pair. The right one is bound, but not used.
pub(super) fn maps(pairs: &FactorPairs, function: &Elementwise) -> Result<Vec<GpuMatrix>> {
    match function {
        &Elementwise::Activation(activation) => apply(
            pairs,
            &Kernel::Activate,
            Arguments {
                activation: activation as u32,
                ..Arguments::default()
            },
        ),
        Elementwise::Shader(shader) => {
            let source = shader.source.clone();
            let function = shader.function.clone();
            apply(
                pairs,
                &Kernel::User { source, function },
                Arguments::default(),
            )
        }
        Elementwise::Closure(_) => Err(Error::Device(
            "a Rust closure can't run on a graphics adapter: choose the cpu device, or write it \
             in WGSL"
                .into(),
        )),
    }
}

/// Runs an entrywise kernel on all pairs, in as many parts as the adapter's limits require.
fn apply(pairs: &FactorPairs, kernel: &Kernel, arguments: Arguments) -> Result<Vec<GpuMatrix>> {
    let extent = pairs.lefts[0].extent;
    let outputs = pairs.allocate(pairs.lefts[0].shape())?;
    let step = (pairs.stream.max_binding_bytes / quad_bytes(extent.width)).min(MAX_DISPATCH_QUADS);
    for start in (0..extent.quads()).step_by(step) {
        let quads = start..extent.quads().min(start + step);
        let launch = Launch {
            kernel: kernel.clone(),
            arguments: Arguments {
                columns: extent.columns as u32,
                first: start as u32,
                length: quads.len() as u32,
                ..arguments
            },
            groups: quads.len().div_ceil(WORKGROUP_SIZE),
            work: 4 * quads.len() * ENTRY_WORK,
        };
        let spans = |index: usize| {
            [&pairs.lefts, &pairs.rights, &outputs].map(|all| all[index].span(quads.clone()))
        };
        pairs.stream.launch(&launch, pairs.items(spans))?;
    }
    Ok(outputs)
}
