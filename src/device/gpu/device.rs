//! Implements [`Kernels`] for a graphics adapter.
//!
//! The methods that take many matrices do the work, in the neighbouring modules. Those for one
//! matrix call them with a list of one.

use ndarray::ArrayView2;
use wgpu::{Adapter, Backends, DeviceType};

use super::adapter::{adapters, has_f64};
use super::context::Context;
use super::matrix::{GpuMatrix, quad_bytes};
use super::memory::Budget;
use super::pairs::FactorPairs;
use super::product::{Multiplier, products};
use super::stream::Stream;
use super::{combine, entrywise, normal, shares, transfer};
use crate::device::elementwise::Elementwise;
use crate::device::encode::{Encoding, Format, Staged, Units};
use crate::device::kernels::{Combination, Factors, Form, Grain, Kernels};
use crate::device::tensor::{Ring, Tensor};
use crate::error::{Error, Result};

/// The memory budget on a graphics card if the user gives none. Few cards have less than twice
/// this. An adapter that shares the host's memory gets half.
const DEFAULT_CARD_BUDGET_BYTES: usize = 2 << 30;
/// The size of a batch of work, if the budget allows it. Such a batch has thousands of workgroups
/// in each dispatch, so a larger one would only start later.
const MAX_BATCH_BYTES: usize = 128 << 20;
/// The size of the smallest matrix that `upload` sends at once. A smaller one stays on the host,
/// and is uploaded with the others of the call that uses it. In a buffer of its own it would also
/// need a dispatch of its own.
const MIN_SEPARATE_UPLOAD_BYTES: usize = 256 << 10;

/// A graphics adapter, in hardware or in software, as one job uses it.
pub struct Gpu {
    pub(super) stream: Stream,
    multiplier: Multiplier,
}

/// Returns the user's memory budget, or the default for this kind of adapter.
fn budget_on(adapter: &Adapter, given: Option<usize>) -> Budget {
    let guess = match adapter.get_info().device_type {
        DeviceType::DiscreteGpu => DEFAULT_CARD_BUDGET_BYTES,
        _ => DEFAULT_CARD_BUDGET_BYTES / 2,
    };
    given.map_or(Budget::Guessed(guess), Budget::Given)
}

/// Returns the sizes of work that fit a budget.
fn grain_of(budget: Budget) -> Grain {
    // Two batches (the work given at a time) of a fifth each are under way, or one large tile (a
    // rectangle of a product) of a half. The rest is for partial sums and transfers.
    Grain {
        stacks_rings: true,
        batch_bytes: MAX_BATCH_BYTES.min(budget.bytes() / 5),
        tile_bytes: budget.bytes() / 2,
        memory: Some(budget.bytes()),
    }
}

impl Gpu {
    /// Opens the best adapter of these backends.
    #[cfg(any(test, feature = "internals"))]
    pub fn open(backends: Backends) -> Result<Self> {
        Self::open_adapter(&Self::find_adapter(backends, 0)?, None)
    }

    /// Finds an adapter of these backends by its index in the list of devices.
    pub(crate) fn find_adapter(backends: Backends, index: usize) -> Result<Adapter> {
        adapters(backends).into_iter().nth(index).ok_or_else(|| {
            Error::Device(
                "no graphics adapter was found: install a driver (Debian's mesa-vulkan-drivers \
                 has a software one), check WGPU_BACKEND, or choose the cpu device"
                    .into(),
            )
        })
    }

    /// Opens this adapter for one job, with the user's memory budget in bytes if there is one.
    pub(crate) fn open_adapter(adapter: &Adapter, budget: Option<usize>) -> Result<Self> {
        let budget = budget_on(adapter, budget);
        Ok(Self {
            stream: Stream::new(Context::shared(adapter)?, budget)?,
            multiplier: Multiplier::default(),
        })
    }

    /// Returns the grain that [`Self::open_adapter`] would give, without opening the adapter.
    pub(crate) fn grain_on(adapter: &Adapter, budget: Option<usize>) -> Grain {
        grain_of(budget_on(adapter, budget))
    }

    /// Sets the way in which residues are multiplied.
    pub fn with_multiplier(self, multiplier: Multiplier) -> Self {
        Self { multiplier, ..self }
    }

    /// Lowers the size of a binding, so that tests can force work to be done in parts.
    #[cfg(test)]
    pub(crate) fn with_binding(mut self, max_binding_bytes: usize) -> Self {
        self.stream.max_binding_bytes = max_binding_bytes;
        self
    }

    /// Returns whether the adapter can compute in this arithmetic. Only `f64` is optional.
    pub(crate) fn supports(&self, ring: Ring) -> bool {
        ring != Ring::F64 || has_f64(&self.stream.context.adapter)
    }

    /// Uploads the factors that are on the host, and runs `kernel` on all pairs at once.
    fn on_pairs(
        &self,
        all: &[Factors],
        kernel: impl Fn(FactorPairs) -> Result<Vec<GpuMatrix>>,
    ) -> Result<Vec<Tensor>> {
        if all.is_empty() {
            return Ok(Vec::new());
        }
        let outputs = kernel(FactorPairs::ensure_uploaded(&self.stream, all)?)?;
        Ok(outputs.into_iter().map(Tensor::Gpu).collect())
    }
}

impl Kernels for Gpu {
    fn name(&self) -> String {
        self.stream.context.name.clone()
    }

    fn fits(&self, ring: Ring, (rows, columns): (usize, usize)) -> bool {
        // One buffer must hold the matrix, and one binding (the range of a buffer that a kernel
        // sees) must hold four of its rows. Rows are padded to *quads* of four entries.
        let bytes_per_quad = quad_bytes(ring.entry_bytes());
        rows as f64 * (columns.div_ceil(4) * bytes_per_quad) as f64
            <= self.stream.max_matrix_bytes() as f64
            && columns <= self.stream.max_binding_bytes / bytes_per_quad / 4 * 4
    }

    fn grain(&self) -> Grain {
        grain_of(self.stream.budget)
    }

    fn upload(&self, matrix: Tensor) -> Result<Tensor> {
        if matrix
            .host()
            .is_ok_and(|host| host.values::<u8>().len() < MIN_SEPARATE_UPLOAD_BYTES)
        {
            return Ok(matrix);
        }
        Ok(Tensor::Gpu(
            transfer::ensure_uploaded(&self.stream, [&matrix])?.swap_remove(0),
        ))
    }

    fn download(&self, matrices: Vec<Tensor>) -> Result<Vec<Tensor>> {
        transfer::download(&self.stream, matrices)
    }

    fn finish(&self) -> Result<()> {
        self.stream.lock().commands.finish()
    }

    fn combine(
        &self,
        ring: Ring,
        weights: ArrayView2<f64>,
        blocks: &[Tensor],
    ) -> Result<Vec<Tensor>> {
        Ok(self
            .combinations(&[Combination {
                ring,
                weights: weights.view(),
                blocks,
            }])?
            .swap_remove(0))
    }

    fn product(&self, ring: Ring, form: Form, left: &Tensor, right: &Tensor) -> Result<Tensor> {
        Ok(self
            .products(form, &[Factors { ring, left, right }])?
            .swap_remove(0))
    }

    fn normal(&self, ring: Ring, left: &Tensor, right: &Tensor) -> Result<Tensor> {
        Ok(self
            .normals(&[Factors { ring, left, right }])?
            .swap_remove(0))
    }

    fn hadamard(&self, ring: Ring, left: &Tensor, right: &Tensor) -> Result<Tensor> {
        Ok(self
            .hadamards(&[Factors { ring, left, right }])?
            .swap_remove(0))
    }

    fn map(&self, ring: Ring, function: &Elementwise, matrix: &Tensor) -> Result<Tensor> {
        Ok(self
            .maps(ring, function, std::slice::from_ref(matrix))?
            .swap_remove(0))
    }

    fn stage(&self, blocks: &[&dyn Units], format: Format) -> Result<Staged> {
        shares::stage(&self.stream, blocks, format)
    }

    fn encode(&self, staged: &Staged, encodings: &[Encoding]) -> Result<Vec<Vec<Tensor>>> {
        let mut all = Vec::new();
        for same_mask_count in encodings.chunk_by(|one, next| one.seeds.len() == next.seeds.len()) {
            all.extend(shares::encode(&self.stream, staged, same_mask_count)?);
        }
        Ok(all)
    }

    fn combinations(&self, all: &[Combination]) -> Result<Vec<Vec<Tensor>>> {
        match all {
            [] => Ok(Vec::new()),
            _ => combine::combinations(&self.stream, all),
        }
    }

    fn products(&self, form: Form, all: &[Factors]) -> Result<Vec<Tensor>> {
        self.on_pairs(all, |pairs| products(&pairs, form, self.multiplier))
    }

    fn normals(&self, all: &[Factors]) -> Result<Vec<Tensor>> {
        self.on_pairs(all, |pairs| {
            if normal::fits(&pairs) {
                return normal::normals(&pairs);
            }
            // The matrix is too large for those kernels, so two ordinary products do the work.
            let rights = products(&pairs, Form::Plain, self.multiplier)?;
            products(
                &FactorPairs { rights, ..pairs },
                Form::Transposed,
                self.multiplier,
            )
        })
    }

    fn hadamards(&self, all: &[Factors]) -> Result<Vec<Tensor>> {
        self.on_pairs(all, |pairs| entrywise::hadamards(&pairs))
    }

    fn maps(&self, ring: Ring, function: &Elementwise, matrices: &[Tensor]) -> Result<Vec<Tensor>> {
        let all: Vec<_> = matrices
            .iter()
            .map(|left| Factors {
                ring,
                left,
                right: left,
            })
            .collect();
        self.on_pairs(&all, |pairs| entrywise::maps(&pairs, function))
    }
}
