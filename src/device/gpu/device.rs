//! An adapter behind the trait of all devices.

use ndarray::ArrayView2;
use wgpu::{Adapter, Backends, DeviceType};

use super::adapter::{adapters, has_f64};
use super::context::Context;
use super::memory::Budget;
use super::pairs::Pairs;
use super::product::{Multiplier, products};
use super::resident::{Resident, quad_bytes};
use super::stream::Stream;
use super::{combine, entrywise, normal, shares, transfer};
use crate::device::elementwise::Elementwise;
use crate::device::encode::{Encoding, Format, Staged, Units};
use crate::device::kernels::{Combination, Factors, Form, Grain, Kernels};
use crate::device::tensor::{Ring, Tensor};
use crate::error::{Error, Result};

/// The budget where the user gives none. Few cards have less than twice this, and an adapter that
/// shares the host's memory gets half.
const CARD_BYTES: usize = 2 << 30;
/// A batch of this size has thousands of workgroups in each dispatch. A larger one only starts later.
const BATCH_BYTES: usize = 128 << 20;
/// A smaller matrix waits on the host, and goes up with the others of the call that uses it. In a
/// slab of its own it would also need a dispatch of its own.
const ALONE_BYTES: usize = 256 << 10;

/// A graphics adapter, in hardware or in software, as one job uses it.
pub struct Gpu {
    pub(super) stream: Stream,
    multiplier: Multiplier,
}

fn budget_on(adapter: &Adapter, given: Option<usize>) -> Budget {
    let guess = match adapter.get_info().device_type {
        DeviceType::DiscreteGpu => CARD_BYTES,
        _ => CARD_BYTES / 2,
    };
    given.map_or(Budget::Guessed(guess), Budget::Given)
}

fn grain_of(budget: Budget) -> Grain {
    // Two batches are under way, or one large tile. The rest is for partial sums and transfers.
    Grain {
        stacks_rings: true,
        batch_bytes: BATCH_BYTES.min(budget.bytes() / 5),
        tile_bytes: budget.bytes() / 2,
        memory: Some(budget.bytes()),
    }
}

impl Gpu {
    /// The best adapter of these backends.
    #[cfg(any(test, feature = "cli", feature = "internals"))]
    pub fn open(backends: Backends) -> Result<Self> {
        Self::on(&Self::find(backends, 0)?, None)
    }

    /// An adapter of these backends, by its place in the list of devices.
    pub(crate) fn find(backends: Backends, index: usize) -> Result<Adapter> {
        adapters(backends).into_iter().nth(index).ok_or_else(|| {
            Error::Device(
                "no graphics adapter was found: install a driver (Debian's mesa-vulkan-drivers \
                 has a software one), check WGPU_BACKEND, or choose the cpu device"
                    .into(),
            )
        })
    }

    /// This adapter, with the user's budget of bytes if there is one.
    pub(crate) fn on(adapter: &Adapter, budget: Option<usize>) -> Result<Self> {
        let budget = budget_on(adapter, budget);
        Ok(Self {
            stream: Stream::new(Context::of(adapter)?, budget)?,
            multiplier: Multiplier::default(),
        })
    }

    /// The grain of [`Self::on`], without opening the adapter.
    pub(crate) fn grain_on(adapter: &Adapter, budget: Option<usize>) -> Grain {
        grain_of(budget_on(adapter, budget))
    }

    /// The same adapter, multiplying residues in this way.
    pub fn with_multiplier(self, multiplier: Multiplier) -> Self {
        Self { multiplier, ..self }
    }

    /// The same adapter as if its bindings were this small.
    #[cfg(test)]
    pub(crate) fn with_binding(mut self, binding: usize) -> Self {
        self.stream.binding = binding;
        self
    }

    pub(crate) fn supports(&self, ring: Ring) -> bool {
        ring != Ring::F64 || has_f64(&self.stream.context.adapter)
    }

    fn on_pairs(
        &self,
        all: &[Factors],
        kernel: impl Fn(Pairs) -> Result<Vec<Resident>>,
    ) -> Result<Vec<Tensor>> {
        if all.is_empty() {
            return Ok(Vec::new());
        }
        let outs = kernel(Pairs::gather(&self.stream, all)?)?;
        Ok(outs.into_iter().map(Tensor::Gpu).collect())
    }
}

impl Kernels for Gpu {
    fn name(&self) -> String {
        self.stream.context.name.clone()
    }

    fn fits(&self, ring: Ring, (rows, columns): (usize, usize)) -> bool {
        let quad = quad_bytes(ring.width());
        rows as f64 * (columns.div_ceil(4) * quad) as f64 <= self.stream.matrix_bytes() as f64
            && columns <= self.stream.binding / quad / 4 * 4
    }

    fn grain(&self) -> Grain {
        grain_of(self.stream.budget)
    }

    fn upload(&self, matrix: Tensor) -> Result<Tensor> {
        if matrix
            .host()
            .is_ok_and(|host| host.values::<u8>().len() < ALONE_BYTES)
        {
            return Ok(matrix);
        }
        Ok(Tensor::Gpu(
            transfer::gather(&self.stream, [&matrix])?.swap_remove(0),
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
        for alike in encodings.chunk_by(|one, next| one.seeds.len() == next.seeds.len()) {
            all.extend(shares::encode(&self.stream, staged, alike)?);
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
            let rights = products(&pairs, Form::Plain, self.multiplier)?;
            products(
                &Pairs { rights, ..pairs },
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
