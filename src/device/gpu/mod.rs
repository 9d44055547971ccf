//! The kernels as WGSL shaders, on matrices that stay on the adapter.

pub(super) mod adapter;
mod context;
mod product;
mod source;
#[cfg(feature = "internals")]
mod timing;

use std::sync::Arc;

use ndarray::ArrayView2;

use self::context::{Context, Job, Recorder, Span};
use self::source::Kernel;
use super::{Elementwise, Form, Grain, Host, Kernels, Ring, Tensor};
use crate::error::{Error, Result};

/// The invocations of a workgroup, in every kernel.
const GROUP: usize = 64;
/// Multiply-adds in one dispatch. Long dispatches lose the device on Windows and macOS.
const WORK: usize = 1 << 32;

fn quad_bytes(width: usize) -> usize {
    4 * width
}

/// A matrix on the adapter: row-major, each row padded with zeros to whole quads.
#[derive(Debug, Clone)]
pub struct Resident {
    buffer: wgpu::Buffer,
    offset: u64,
    width: usize,
    rows: usize,
    columns: usize,
}

impl Resident {
    pub(super) fn shape(&self) -> (usize, usize) {
        (self.rows, self.columns)
    }

    fn stride(&self) -> usize {
        self.columns.div_ceil(4)
    }

    fn span(&self, start: usize, quads: usize) -> Span<'_> {
        Span {
            matrix: self,
            start,
            quads,
        }
    }

    fn whole(&self) -> Span<'_> {
        self.span(0, self.rows * self.stride())
    }
}

fn resident(matrix: &Tensor) -> Result<&Resident> {
    match matrix {
        Tensor::Gpu(resident) => Ok(resident),
        Tensor::Host(_) => Err(Error::Device(
            "a matrix is on the host, not on the adapter".into(),
        )),
    }
}

/// A graphics adapter, in hardware or in software.
#[derive(Clone)]
pub struct Gpu {
    context: Arc<Context>,
    /// The bytes that one binding can take, wherever they begin.
    binding: usize,
}

impl Gpu {
    fn new(context: Arc<Context>) -> Self {
        let limits = &context.limits;
        // The kernels count entries in 32 bits.
        let most = limits
            .max_storage_buffer_binding_size
            .min(limits.max_buffer_size)
            .min(1 << 30);
        let binding = most as usize - limits.min_storage_buffer_offset_alignment as usize;
        Self { context, binding }
    }

    /// The same adapter as if its bindings were this small.
    #[cfg(test)]
    pub(super) fn with_binding(&self, binding: usize) -> Self {
        Self {
            binding,
            ..self.clone()
        }
    }

    pub(super) fn supports(&self, ring: Ring) -> bool {
        ring != Ring::F64
            || self
                .context
                .device
                .features()
                .contains(wgpu::Features::SHADER_F64)
    }

    fn quads_per_binding(&self, ring: Ring) -> usize {
        self.binding / quad_bytes(ring.width())
    }

    fn entrywise(
        &self,
        (kernel, ring): (Kernel, Ring),
        activation: u32,
        left: &Tensor,
        right: &Tensor,
    ) -> Result<Tensor> {
        let (left, right) = (resident(left)?, resident(right)?);
        let mut recorder = self.context.record();
        let out = recorder.allocate(ring.width(), left.shape())?;
        let (length, most) = (
            left.whole().quads,
            self.quads_per_binding(ring).min(1 << 22),
        );
        for start in (0..length).step_by(most) {
            let quads = most.min(length - start);
            let job = Job {
                columns: left.columns as u32,
                depth: quads as u32,
                first_row: (start % left.stride()) as u32,
                activation,
                ..Job::default()
            };
            let spans = [left, right, &out].map(|matrix| matrix.span(start, quads));
            recorder.dispatch((&kernel, ring), job, spans, quads.div_ceil(GROUP))?;
        }
        Ok(Tensor::Gpu(out))
    }
}

impl Recorder<'_> {
    fn upload(&mut self, host: &Host) -> Result<Resident> {
        let matrix = self.allocate(host.width(), host.shape())?;
        if matrix.columns % 4 == 0 {
            self.write(&matrix, host.values());
            return Ok(matrix);
        }
        let mut padded = Host::zeros(host.width(), (matrix.rows, 4 * matrix.stride()));
        let rows = padded
            .values_mut::<u8>()
            .chunks_exact_mut(matrix.stride() * quad_bytes(host.width()));
        for (row, values) in rows.zip(host.values().chunks_exact(matrix.columns * host.width())) {
            row[..values.len()].copy_from_slice(values);
        }
        self.write(&matrix, padded.values());
        Ok(matrix)
    }

    /// Combines the blocks that lie one after another in `blocks` into those of `out`.
    ///
    /// `weights` has a row for each block, and a column for each output.
    fn combine(&mut self, ring: Ring, weights: &Resident, blocks: Span, out: Span) -> Result<()> {
        let length = blocks.quads / weights.rows;
        let job = Job {
            rows: weights.columns as u32,
            columns: 4 * length as u32,
            depth: weights.rows as u32,
            left_stride: weights.stride() as u32,
            right_stride: length as u32,
            out_stride: length as u32,
            ..Job::default()
        };
        let groups = length.div_ceil(GROUP) * weights.columns.div_ceil(8);
        self.dispatch(
            (&Kernel::Combine, ring),
            job,
            [weights.whole(), blocks, out],
            groups,
        )
    }
}

impl Kernels for Gpu {
    fn name(&self) -> String {
        self.context.name.clone()
    }

    fn fits(&self, ring: Ring, (rows, columns): (usize, usize)) -> bool {
        let bytes = rows as f64 * (columns.div_ceil(4) * quad_bytes(ring.width())) as f64;
        bytes <= self.context.limits.max_buffer_size as f64
            && columns <= self.quads_per_binding(ring) / 4 * 4
    }

    fn grain(&self) -> Grain {
        Grain {
            stacks_rings: true,
            batch_bytes: 96 << 20,
            tile_bytes: 128 << 20,
        }
    }

    fn upload(&self, matrix: Tensor) -> Result<Tensor> {
        match matrix {
            Tensor::Host(host) => Ok(Tensor::Gpu(self.context.record().upload(&host)?)),
            resident => Ok(resident),
        }
    }

    fn download(&self, mut matrices: Vec<Tensor>) -> Result<Vec<Tensor>> {
        let is_remote = |matrix: &&mut Tensor| matches!(matrix, Tensor::Gpu(_));
        let slots: Vec<_> = matrices.iter_mut().filter(is_remote).collect();
        let remote = slots
            .iter()
            .map(|slot| resident(slot).cloned())
            .collect::<Result<Vec<_>>>()?;
        let ranges: Vec<_> = remote
            .iter()
            .map(|m| (&m.buffer, m.offset, m.whole().bytes()))
            .collect();
        let mut targets = slots.into_iter().zip(&remote);
        self.context.record().read(&ranges, |bytes| {
            let Some((slot, matrix)) = targets.next() else {
                return;
            };
            let mut host = Host::scratch(matrix.width, matrix.shape());
            let rows = host
                .values_mut::<u8>()
                .chunks_exact_mut(matrix.columns * matrix.width);
            for (row, padded) in rows.zip(bytes.chunks_exact(bytes.len() / matrix.rows)) {
                row.copy_from_slice(&padded[..row.len()]);
            }
            *slot = host.into();
        })?;
        Ok(matrices)
    }

    fn combine(
        &self,
        ring: Ring,
        weights: ArrayView2<f64>,
        blocks: &[Tensor],
    ) -> Result<Vec<Tensor>> {
        let blocks = blocks.iter().map(resident).collect::<Result<Vec<_>>>()?;
        let (count, depth) = weights.dim();
        let (width, shape, length) = (ring.width(), blocks[0].shape(), blocks[0].whole().quads);
        let fitting = self.quads_per_binding(ring) / count.max(depth);
        let slab = fitting.min(WORK / (4 * count * depth)).clamp(1, length);

        let mut recorder = self.context.record();
        let weights = recorder.upload(&Host::from_array(ring, weights.t()))?;
        let gathered = recorder.allocate(width, (depth, 4 * slab))?;
        let stacked = recorder.allocate(width, (count, 4 * slab))?;
        // If one slab takes it all, the outputs stay where the kernel writes them.
        let in_place = slab == length;
        let output = |index| match in_place {
            true => {
                let offset = stacked.span(index * slab, slab).offset();
                Ok(Resident {
                    offset,
                    rows: shape.0,
                    columns: shape.1,
                    ..stacked.clone()
                })
            }
            false => recorder.allocate(width, shape),
        };
        let outputs = (0..count).map(output).collect::<Result<Vec<_>>>()?;

        for start in (0..length).step_by(slab) {
            let quads = slab.min(length - start);
            for (index, block) in blocks.iter().enumerate() {
                recorder.copy(
                    block.span(start, quads),
                    gathered.span(index * quads, quads),
                );
            }
            recorder.combine(
                ring,
                &weights,
                gathered.span(0, depth * quads),
                stacked.span(0, count * quads),
            )?;
            for (index, output) in outputs.iter().enumerate().filter(|_| !in_place) {
                recorder.copy(
                    stacked.span(index * quads, quads),
                    output.span(start, quads),
                );
            }
        }
        Ok(outputs.into_iter().map(Tensor::Gpu).collect())
    }

    fn product(&self, ring: Ring, form: Form, left: &Tensor, right: &Tensor) -> Result<Tensor> {
        self.multiply(ring, form, resident(left)?, resident(right)?)
            .map(Tensor::Gpu)
    }

    fn hadamard(&self, ring: Ring, left: &Tensor, right: &Tensor) -> Result<Tensor> {
        self.entrywise((Kernel::Hadamard, ring), 0, left, right)
    }

    fn map(&self, ring: Ring, function: &Elementwise, matrix: &Tensor) -> Result<Tensor> {
        let (kernel, activation) = match function {
            &Elementwise::Activation(activation) => (Kernel::Activate, activation as u32),
            Elementwise::Shader(shader) => (
                Kernel::User {
                    source: shader.source.clone(),
                    function: shader.function.clone(),
                },
                0,
            ),
            Elementwise::Closure(_) => {
                let cause = "a Rust closure can't run on a graphics adapter: choose the cpu device, or write it in WGSL";
                return Err(Error::Device(cause.into()));
            }
        };
        self.entrywise((kernel, ring), activation, matrix, matrix)
    }
}
