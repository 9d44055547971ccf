//! Functions of each entry of one matrix or of two.

use super::launch::{Arguments, GROUP, Launch};
use super::pairs::Pairs;
use super::resident::{Resident, quad_bytes};
use super::source::Kernel;
use crate::device::elementwise::Elementwise;
use crate::error::{Error, Result};

/// What an entry counts for, in multiply-adds. A user's function may be any size, so this is ample.
const ENTRY_WORK: usize = 256;
/// The quads of one matrix in a dispatch, which is then half the work of a submission.
const QUADS: usize = 1 << 22;

pub(super) fn hadamards(pairs: &Pairs) -> Result<Vec<Resident>> {
    apply(pairs, &Kernel::Hadamard, Arguments::default())
}

/// The function of the left matrix of each pair.
pub(super) fn maps(pairs: &Pairs, function: &Elementwise) -> Result<Vec<Resident>> {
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

fn apply(pairs: &Pairs, kernel: &Kernel, arguments: Arguments) -> Result<Vec<Resident>> {
    let extent = pairs.lefts[0].extent;
    let outs = pairs.allocate(pairs.lefts[0].shape())?;
    let step = (pairs.stream.binding / quad_bytes(extent.width)).min(QUADS);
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
            groups: quads.len().div_ceil(GROUP),
            work: 4 * quads.len() * ENTRY_WORK,
        };
        let spans = |index: usize| {
            [&pairs.lefts, &pairs.rights, &outs].map(|all| all[index].span(quads.clone()))
        };
        pairs.stream.launch(&launch, pairs.items(spans))?;
    }
    Ok(outs)
}
