//! How large the pieces of a job are, and what memory they take.
//!
//! A job's axes are cut into *windows*. A *piece* is one window for each block of the code, and a
//! *batch* is all workers' *shares* (encoded and masked blocks) of a piece in some *rings* (prime
//! fields, or a float type). A *tile* is the rectangle of the result to which a piece adds.
//!
//! Windows start as large as the axes, and the longest is halved until a batch fits the budget in the
//! device's [`Grain`], or further cuts don't pay. Cutting the rows of a table costs nothing, so those
//! pieces are small enough for a cache. Each tile of a product encodes its factors anew, so those are
//! as large as memory allows.

use super::coding::{Coding, MAX_PLANNED_BLOCKS};
use super::definition::Layout;
use super::grid::Axis;
use super::job::{Input, Job};
use super::settings::Settings;
use crate::device::{Format, Grain, Shape};
use crate::error::Result;
use crate::function::Structure;

/// A Gram matrix of fewer rows spends more time on its result and on packing than on its sums.
const MIN_GRAM_WINDOW: usize = 256;
/// In a shorter window, the padding that kernels add would outweigh their work.
const MIN_WINDOW: usize = 16;
/// No worker's share is cut below about so many entries, since each also costs some microseconds.
const MIN_SUBTASK_ENTRIES: f64 = 4096.0;
/// A piece whose blocks can't be cut may exceed its budget by this factor before it is planned
/// again with fewer blocks. The slack trades memory for keeping the sets that the planner found
/// best.
const MAX_PIECE_OVER_BUDGET: f64 = 2.0;
/// A cut is made only if it leaves at most this fraction of a piece's memory. What can't be cut is
/// encoded or decoded again for each piece, so a cut that saves little only costs time.
const MAX_BYTES_LEFT_BY_CUT: f64 = 0.9;
/// An allowance for the padding of each matrix in memory, which matters where there are many small
/// ones.
const PADDING_ENTRIES: f64 = 128.0;

impl Layout {
    /// Plans a job's code, and cuts the job into pieces that suit a device with this grain.
    pub(crate) fn new(job: &Job, settings: &Settings, grain: Grain) -> Result<Self> {
        let mut max_blocks = MAX_PLANNED_BLOCKS;
        loop {
            let coding = Coding::new(job, settings, max_blocks)?;
            let grid = job.grid(coding.blocks());
            let layout = Self::from_grid(grid, coding, &job.inputs, job.function)?
                .shrink_to_fit(job, grain)?;
            // Where the user's blocks can't be cut, a piece takes fewer of them.
            let excess = layout.piece_bytes(grain) / grain.tile_bytes as f64;
            let fewer = ((layout.grid.blocks as f64 / excess) as usize).max(1);
            if job.blocks.is_some()
                && settings.leaves_partition_open()
                && excess > MAX_PIECE_OVER_BUDGET
                && fewer < max_blocks
            {
                max_blocks = fewer;
                continue;
            }
            layout.compiled.program.check(&layout.input_shapes())?;
            return Ok(layout);
        }
    }

    /// Halves the longest window until a piece fits its budget, or further cuts don't pay.
    fn shrink_to_fit(mut self, job: &Job, grain: Grain) -> Result<Self> {
        let (rows, columns) = self.compiled.shape();
        let (budget, min_window) = match self.compiled.structure {
            Structure::Gram => (grain.batch_bytes, MIN_GRAM_WINDOW.max(columns / 2)),
            Structure::Entrywise => (grain.batch_bytes, MIN_WINDOW),
            // `DᵀDw` has next to no result.
            _ if self.grid.split == Axis::Depth && rows.min(columns) == 1 => {
                (grain.batch_bytes, MIN_WINDOW)
            }
            _ => (grain.tile_bytes, MIN_WINDOW),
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
                .filter(|&axis| self.grid.cut(axis).window >= 2 * min_window);
            let shapes = self
                .input_shapes()
                .into_iter()
                .chain([self.compiled.shape()]);
            let is_large = shapes
                .map(entries)
                .any(|count| count >= 2.0 * MIN_SUBTASK_ENTRIES);
            let Some(axis) = longest.filter(|_| bytes(&self) > budget as f64 && is_large) else {
                return Ok(self);
            };
            let finer = Self::from_grid(
                self.grid.halved(axis),
                self.coding.clone(),
                &job.inputs,
                job.function,
            )?;
            if bytes(&finer) > MAX_BYTES_LEFT_BY_CUT * bytes(&self) {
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

    /// Returns the memory of one batch and of its tile.
    fn piece_bytes(&self, grain: Grain) -> f64 {
        self.batch_bytes(self.rings_at_once(grain)) + self.tile_bytes()
    }

    /// Returns the bytes of one entry of a share.
    fn entry_bytes(&self) -> f64 {
        self.rings[0].entry_bytes() as f64
    }

    /// Returns the memory of all shares of a piece in one ring.
    pub(crate) fn share_bytes(&self) -> f64 {
        let entries: f64 = self.input_shapes().into_iter().map(entries).sum();
        self.coding.shares() as f64 * entries * self.entry_bytes()
    }

    /// Returns the memory of a batch in so many rings: its rounded blocks, its shares and its
    /// results.
    pub(crate) fn batch_bytes(&self, rings: usize) -> f64 {
        let staged = |input: &Input| match input.lies_along(self.grid.split) {
            true => self.grid.blocks as f64 * entries(self.grid.shape(input.sides)),
            false => self.coding.codes.len() as f64 * entries(self.grid.shape(input.sides)),
        };
        // A fixed-point value is held as several limbs, and one more copy is allowed for its residue.
        let copies = match self.coding.format {
            Format::Fixed(fixed) => fixed.limbs() + 1,
            _ => 1,
        };
        let staged = self.inputs.iter().map(staged).sum::<f64>() * copies as f64;
        // Results are computed one set at a time. Intermediate matrices are dropped after their
        // last use, so two of the largest stand for all of them.
        let program = &self.compiled.program;
        let computed = (program.steps.iter().zip(&self.compiled.shapes).enumerate()).filter(
            |(at, (step, _))| !step.arguments().is_empty() && !program.outputs.contains(at),
        );
        let intermediate_entries = computed.map(|(_, (_, &shape))| entries(shape));
        let results = self.result_entries() + 2.0 * intermediate_entries.fold(0.0, f64::max);
        let results = results * self.coding.codes[0].shares() as f64 * self.entry_bytes();
        staged * self.entry_bytes() + rings as f64 * (self.share_bytes() + results)
    }

    fn result_entries(&self) -> f64 {
        self.compiled.parts.len() as f64 * entries(self.compiled.shape())
    }

    /// Returns the memory of a tile: its sums in all rings or in `f64`, and its final values in
    /// `f64`.
    pub(crate) fn tile_bytes(&self) -> f64 {
        let bytes = (self.rings.len() as f64 * self.entry_bytes()).max(8.0) + 8.0;
        self.grid.results() as f64 * self.result_entries() * bytes
    }

    /// Returns the memory of the function's constants, in all rings and in `f64`.
    pub(crate) fn constant_bytes(&self) -> f64 {
        let constants = self.compiled.program.constants();
        let entries: f64 = constants.map(|constant| entries(constant.shape)).sum();
        entries * (self.rings.len() as f64 * self.entry_bytes() + 8.0)
    }
}

/// Returns the entries of a matrix with its padding. The count is a float, since a job that will be
/// refused may be large enough to overflow an integer.
fn entries((rows, columns): Shape) -> f64 {
    rows as f64 * columns as f64 + PADDING_ENTRIES
}
