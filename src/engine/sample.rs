//! Measures the error of an approximate result, by computing a sample of each block directly.
//!
//! Only a polynomial that is decoded exactly can be checked against its inputs, so other results
//! are measured here. Errors of interpolation are far from even: a few rows near a kink or in a
//! tail may hold most of them. So a quarter of the sample is the rows that look least reliable, a
//! quarter is the largest rows, and a random draw stands for the rest. A small block is computed
//! whole.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2, s};
use rand::seq::SliceRandom;

use crate::device::{Device, Host, Kernels, Ring, Tensor};
use crate::error::Result;
use crate::function::{CompileOptions, Function, Structure, Terms};
use crate::input::Block;
use crate::layout::Layout;
use crate::worker::Worker;

/// One row in so many is sampled. This trades time against the quality of the estimate.
const ROWS_PER_SAMPLED_ROW: usize = 8;
/// A sample has at least so many rows. With fewer, its estimate could be off by a factor of 3.
const MIN_SAMPLE_ROWS: usize = 64;
/// A sample has at least so many entries, for the same reason, so narrow blocks give more rows.
const MIN_SAMPLE_ENTRIES: usize = 1 << 13;

/// The Frobenius norms of a result's error and of the result itself.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Norms {
    pub error: f64,
    pub size: f64,
}

impl Norms {
    /// Extends the norms to cover a further part of the result.
    pub(super) fn add(&mut self, other: Self) {
        self.error = self.error.hypot(other.error);
        self.size = self.size.hypot(other.size);
    }

    pub(super) fn relative(self) -> f64 {
        if self.error == 0.0 {
            0.0
        } else {
            self.error / self.size
        }
    }
}

/// Returns the Euclidean norm, even of values whose squares would overflow or underflow.
pub(super) fn norm(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let largest = values
        .clone()
        .fold(0.0, |largest: f64, value| largest.max(value.abs()));
    let unit = if largest.is_normal() { largest } else { 1.0 };
    unit * values
        .map(|value| (value / unit).powi(2))
        .sum::<f64>()
        .sqrt()
}

/// Computes the function directly on the plain inputs, in this process.
pub(super) struct Sampler {
    device: Arc<dyn Kernels>,
    ring: Ring,
    worker: Worker,
    /// The number of rows in a sample, or `None` if blocks are computed whole.
    rows: Option<usize>,
}

impl Sampler {
    pub(super) fn new(layout: &Layout, function: &Function) -> Result<Self> {
        let (device, ring) = match function.has_shader() {
            true => (Device::Gpu, Ring::F32),
            false => (Device::Cpu, Ring::F64),
        };
        let mut shapes = layout.input_shapes();
        let (all_rows, columns) = shapes[0];
        let rows = (all_rows / ROWS_PER_SAMPLED_ROW)
            .max(MIN_SAMPLE_ROWS)
            .max(MIN_SAMPLE_ENTRIES / columns);
        shapes[0].0 = rows;
        let request = CompileOptions {
            shapes: &shapes,
            bits: 0,
            terms: Terms::Mixed,
        };
        let on_rows = function.compile(&request).ok().filter(|compiled| {
            use Structure::{Entrywise, Product, RowWise};
            rows < all_rows && matches!(compiled.structure, Entrywise | RowWise | Product)
        });
        Ok(Self {
            device: device.open(ring, &[])?,
            ring,
            rows: on_rows.is_some().then_some(rows),
            worker: Worker::new(on_rows.as_ref().unwrap_or(&layout.compiled).program.clone()),
        })
    }

    /// Returns `count` rows to compute, each with the number of rows that it stands for.
    fn choose_rows(
        &self,
        decoded: ArrayView2<f64>,
        row_sensitivities: &[f64],
        count: usize,
    ) -> Vec<(usize, f64)> {
        let mut rest = Vec::from_iter(0..decoded.nrows());
        let sizes: Vec<_> = decoded
            .rows()
            .into_iter()
            .map(|row| row.dot(&row))
            .collect();
        let mut chosen = Vec::with_capacity(count);
        for scores in [row_sensitivities, &sizes] {
            if !scores.is_empty() && rest.len() > count / 4 {
                rest.select_nth_unstable_by(count / 4, |&a, &b| scores[b].total_cmp(&scores[a]));
                chosen.extend(rest.drain(..count / 4).map(|row| (row, 1.0)));
            }
        }
        let candidates = rest.len();
        let drawn = rest.len().min(count - chosen.len());
        let (sample, _) = rest.partial_shuffle(&mut rand::rng(), drawn);
        chosen.extend(
            sample
                .iter()
                .map(|&row| (row, candidates as f64 / drawn as f64)),
        );
        chosen
    }

    /// Compares a `decoded` result, which has no padding, with the function of these blocks.
    /// `row_sensitivities` says how unreliable each of its rows looks, and may be empty.
    pub(super) fn measure(
        &self,
        blocks: &[Block],
        decoded: ArrayView2<f64>,
        row_sensitivities: &[f64],
    ) -> Result<Norms> {
        let chosen = match self.rows {
            Some(count) => self.choose_rows(decoded, row_sensitivities, count),
            None => (0..decoded.nrows()).map(|row| (row, 1.0)).collect(),
        };
        let input = |(index, block): (usize, &Block)| {
            let sampled = self.rows.filter(|_| index == 0);
            let (rows, columns) = block.window.shape;
            let mut values = Array2::zeros((sampled.unwrap_or(rows), columns));
            for (at, mut out) in values.rows_mut().into_iter().enumerate() {
                // A sample with too few rows is filled up with row number `rows`, which is past the
                // block and reads as padding.
                let row = sampled.map_or(at, |_| chosen.get(at).map_or(rows, |&(row, _)| row));
                out.as_slice_mut().map(|out| block.read_values(row, out));
            }
            vec![Tensor::from(Host::from_array(self.ring, values.view())).into()]
        };
        let bundle = blocks.iter().enumerate().map(input).collect();
        let direct = self
            .worker
            .run(&*self.device, &[self.ring], &[bundle])?
            .concat()
            .concat();
        let mut direct = self.device.download(direct)?[0].host()?.to_array();
        // Only the lower triangle of a symmetric result was computed, so it is mirrored.
        if self.worker.program.is_triangular() {
            direct = &direct + &direct.t() - Array2::from_diag(&direct.diag());
        }
        let mut norms = Norms::default();
        for (at, &(row, weight)) in chosen.iter().enumerate() {
            let direct = direct.slice(s![at, ..decoded.ncols()]);
            let decoded = decoded.row(row);
            norms.add(Norms {
                error: weight.sqrt() * norm(direct.iter().zip(decoded).map(|(a, b)| a - b)),
                size: weight.sqrt() * norm(direct.iter().copied()),
            });
        }
        Ok(norms)
    }
}
