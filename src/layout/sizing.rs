//! How large the pieces of a job are, and what memory they take.
//!
//! Windows start as large as the axes, and the longest is halved until a batch fits the device's
//! grain. Cutting the rows of a table costs nothing, so those pieces are small enough for a cache.
//! Each tile of a product encodes its factors anew, so those are as large as memory allows.

use super::agreement::Layout;
use super::coding::{Coding, MOST_BLOCKS};
use super::grid::Axis;
use super::job::{Input, Job};
use super::settings::Settings;
use crate::device::{Format, Grain, Shape};
use crate::error::Result;
use crate::function::Structure;

/// A product of fewer rows or terms spends more on its results and on packing than on its sums.
const LEAST_FOR_PRODUCTS: usize = 256;
/// Below this length the padding of a kernel's tiles outweighs their work.
const LEAST: usize = 16;
/// No subtask is cut below about so many entries, since each also costs some microseconds.
const LEAST_ENTRIES: f64 = 4096.0;

impl Layout {
    pub(crate) fn new(job: &Job, settings: &Settings, grain: Grain) -> Result<Self> {
        let mut most_blocks = MOST_BLOCKS;
        loop {
            let coding = Coding::new(job, settings, most_blocks)?;
            let grid = job.grid(coding.blocks());
            let layout = Self::on(grid, coding, &job.inputs, job.function)?.cut(job, grain)?;
            // Where the user's blocks can't be cut, a piece takes fewer of them.
            let excess = layout.piece_bytes(grain) / grain.tile_bytes as f64;
            let fewer = ((layout.grid.blocks as f64 / excess) as usize).max(1);
            if job.blocks.is_some() && settings.is_free() && excess > 2.0 && fewer < most_blocks {
                most_blocks = fewer;
                continue;
            }
            layout.compiled.program.check(&layout.input_shapes())?;
            return Ok(layout);
        }
    }

    fn cut(mut self, job: &Job, grain: Grain) -> Result<Self> {
        let (rows, columns) = self.compiled.shape();
        let (budget, least) = match self.compiled.structure {
            Structure::Gram => (grain.batch_bytes, LEAST_FOR_PRODUCTS.max(columns / 2)),
            Structure::Entrywise => (grain.batch_bytes, LEAST),
            // `DᵀDw` has next to no result.
            _ if self.grid.split == Axis::Depth && rows.min(columns) == 1 => {
                (grain.batch_bytes, LEAST)
            }
            _ => (grain.tile_bytes, LEAST),
        };
        // A Gram matrix has its size however its rows are cut.
        let is_tiled = self.compiled.structure != Structure::Gram;
        let bytes = |layout: &Self| match is_tiled {
            true => layout.piece_bytes(grain),
            false => layout.batch_bytes(layout.rings_at_once(grain)),
        };
        loop {
            let longest = (Axis::ALL.into_iter())
                .filter(|&axis| job.extent(axis).is_divisible)
                .max_by_key(|&axis| self.grid.cut(axis).window)
                .filter(|&axis| self.grid.cut(axis).window >= 2 * least);
            let shapes = self
                .input_shapes()
                .into_iter()
                .chain([self.compiled.shape()]);
            let is_large = shapes.map(entries).any(|it| it >= 2.0 * LEAST_ENTRIES);
            let Some(axis) = longest.filter(|_| bytes(&self) > budget as f64 && is_large) else {
                return Ok(self);
            };
            let finer = Self::on(
                self.grid.halved(axis),
                self.coding.clone(),
                &job.inputs,
                job.function,
            )?;
            // What can't be cut is encoded or decoded again for each piece, so cutting must pay.
            if bytes(&finer) > 0.9 * bytes(&self) {
                return Ok(self);
            }
            self = finer;
        }
    }

    fn rings_at_once(&self, grain: Grain) -> usize {
        if grain.stacks_rings {
            self.rings.len()
        } else {
            1
        }
    }

    fn piece_bytes(&self, grain: Grain) -> f64 {
        self.batch_bytes(self.rings_at_once(grain)) + self.tile_bytes()
    }

    /// The bytes of an entry of a share.
    fn entry_bytes(&self) -> f64 {
        self.rings[0].width() as f64
    }

    /// The memory of all shares of a piece in one ring.
    pub(crate) fn share_bytes(&self) -> f64 {
        let entries: f64 = self.input_shapes().into_iter().map(entries).sum();
        self.coding.shares() as f64 * entries * self.entry_bytes()
    }

    /// The memory of a batch in so many rings: its staged blocks, its shares and its results.
    pub(crate) fn batch_bytes(&self, rings: usize) -> f64 {
        let staged = |input: &Input| match input.lies_along(self.grid.split) {
            true => self.grid.blocks as f64 * entries(self.grid.shape(input.sides)),
            false => self.coding.codes.len() as f64 * entries(self.grid.shape(input.sides)),
        };
        let copies = match self.coding.format {
            Format::Fixed(fixed) => fixed.limbs() + 1,
            _ => 1,
        };
        let staged = self.inputs.iter().map(staged).sum::<f64>() * copies as f64;
        // Results are computed a set at a time, and a step's are dropped after their last use.
        let program = &self.compiled.program;
        let computed = (program.steps.iter().zip(&self.compiled.shapes).enumerate()).filter(
            |(at, (step, _))| !step.arguments().is_empty() && !program.outputs.contains(at),
        );
        let between = computed.map(|(_, (_, &shape))| entries(shape));
        let results = self.result_entries() + 2.0 * between.fold(0.0, f64::max);
        let results = results * self.coding.codes[0].shares() as f64 * self.entry_bytes();
        staged * self.entry_bytes() + rings as f64 * (self.share_bytes() + results)
    }

    fn result_entries(&self) -> f64 {
        self.compiled.parts.len() as f64 * entries(self.compiled.shape())
    }

    /// The memory of a tile: its sums in all rings, and its values as floats.
    pub(crate) fn tile_bytes(&self) -> f64 {
        let bytes = (self.rings.len() as f64 * self.entry_bytes()).max(8.0) + 8.0;
        self.grid.results() as f64 * self.result_entries() * bytes
    }

    /// The memory of the function's constants in all rings.
    pub(crate) fn constant_bytes(&self) -> f64 {
        let constants = self.compiled.program.constants();
        let entries: f64 = constants.map(|constant| entries(constant.shape)).sum();
        entries * (self.rings.len() as f64 * self.entry_bytes() + 8.0)
    }
}

/// With the padding of a matrix in memory, and as a float, since a refused job may have any size.
fn entries((rows, columns): Shape) -> f64 {
    rows as f64 * columns as f64 + 128.0
}
