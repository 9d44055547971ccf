//! The error of a function that has no identity to test, measured on a sample of each block.
//!
//! Errors of interpolation are far from even: a few rows near a kink or in a tail may hold most of
//! them. So the sample takes all of the rows that look worst and that are largest, and stands for
//! the rest by a random draw. A small block is computed whole.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2, s};
use rand::seq::SliceRandom;

use crate::device::{Device, Host, Kernels, Ring, Tensor};
use crate::error::Result;
use crate::function::{Function, Request, Structure, Terms};
use crate::input::Block;
use crate::layout::Layout;
use crate::worker::Worker;

/// One row in so many is computed.
const SPARSITY: usize = 8;
/// The least rows and entries of a sample, which keep it from missing by a factor 3.
const LEAST_ROWS: usize = 64;
const LEAST_ENTRIES: usize = 1 << 13;

/// The Frobenius norms of an error, and of what it is an error of.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Norms {
    pub error: f64,
    pub size: f64,
}

impl Norms {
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

/// The Euclidean norm, also of values whose squares are no floats.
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

/// Computes the function on the master, with no code and no masks.
pub(super) struct Sampler {
    device: Arc<dyn Kernels>,
    ring: Ring,
    worker: Worker,
    /// The rows of a sample, unless blocks are computed whole.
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
        let rows = (all_rows / SPARSITY)
            .max(LEAST_ROWS)
            .max(LEAST_ENTRIES / columns);
        shapes[0].0 = rows;
        let request = Request {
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

    /// The rows to compute, each with how many it stands for.
    fn choose(&self, found: ArrayView2<f64>, doubts: &[f64], count: usize) -> Vec<(usize, f64)> {
        let mut rest = Vec::from_iter(0..found.nrows());
        let sizes: Vec<_> = found.rows().into_iter().map(|row| row.dot(&row)).collect();
        let mut chosen = Vec::with_capacity(count);
        for scores in [doubts, &sizes] {
            if !scores.is_empty() && rest.len() > count / 4 {
                rest.select_nth_unstable_by(count / 4, |&a, &b| scores[b].total_cmp(&scores[a]));
                chosen.extend(rest.drain(..count / 4).map(|row| (row, 1.0)));
            }
        }
        let all = rest.len();
        let drawn = rest.len().min(count - chosen.len());
        let (sample, _) = rest.partial_shuffle(&mut rand::rng(), drawn);
        chosen.extend(sample.iter().map(|&row| (row, all as f64 / drawn as f64)));
        chosen
    }

    /// How far `found`, which has no padding, is from the function of these blocks.
    pub(super) fn measure(
        &self,
        blocks: &[Block],
        found: ArrayView2<f64>,
        doubts: &[f64],
    ) -> Result<Norms> {
        let chosen = match self.rows {
            Some(count) => self.choose(found, doubts, count),
            None => (0..found.nrows()).map(|row| (row, 1.0)).collect(),
        };
        let input = |(index, block): (usize, &Block)| {
            let sampled = self.rows.filter(|_| index == 0);
            let (rows, columns) = block.window.shape;
            let mut values = Array2::zeros((sampled.unwrap_or(rows), columns));
            for (at, mut out) in values.rows_mut().into_iter().enumerate() {
                let row = sampled.map_or(at, |_| chosen.get(at).map_or(rows, |it| it.0));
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
        if self.worker.program.is_triangular() {
            direct = &direct + &direct.t() - Array2::from_diag(&direct.diag());
        }
        let mut norms = Norms::default();
        for (at, &(row, weight)) in chosen.iter().enumerate() {
            let direct = direct.slice(s![at, ..found.ncols()]);
            let found = found.row(row);
            norms.add(Norms {
                error: weight.sqrt() * norm(direct.iter().zip(found).map(|(a, b)| a - b)),
                size: weight.sqrt() * norm(direct.iter().copied()),
            });
        }
        Ok(norms)
    }
}
