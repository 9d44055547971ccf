//! Says which rectangle of which input each block is.
//!
//! A job has three axes: the rows of its result, the columns, and the *depth* along which terms are
//! summed. Each axis is cut into *windows* of one length, and what overhangs the data is zeros.
//! One axis is the *split* axis, whose windows become the *blocks*: the matrices that are masked
//! together into the workers' shares. Blocks on one polynomial make a *set*. A *piece*
//! takes one window of that axis for each block, and one window of each other axis. The pieces that
//! differ only in depth add up to a *tile* of the result, and are numbered one after another.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::device::Shape;

/// One of the three axes of a job. As a number, it is the index into [`Grid::cuts`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Axis {
    /// The axis along the rows of the result.
    Down,
    /// The axis along the columns of the result.
    Across,
    /// The axis along which terms are summed.
    Depth,
}

impl Axis {
    pub(crate) const ALL: [Self; 3] = [Self::Down, Self::Across, Self::Depth];
}

/// How the rows, or the columns, of an input relate to the job's axes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Side {
    /// They lie along this axis, and are cut with it.
    Along(Axis),
    /// There are this many, and they are never cut.
    Whole(usize),
}

/// How one axis is cut into windows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Cut {
    /// The number of *segments*, which are the user's own blocks, one after another along the axis.
    /// No window spans two of them.
    pub segments: usize,
    /// The length of one segment.
    pub length: usize,
    /// The length of a window.
    pub window: usize,
}

impl Cut {
    /// Returns the number of steps that cover the axis, if each takes `blocks` windows.
    fn steps(self, blocks: usize) -> usize {
        let windows = self.length.div_ceil(self.window);
        match self.segments {
            1 => windows.div_ceil(blocks),
            segments => segments.div_ceil(blocks) * windows,
        }
    }

    /// Returns the window that a block has in a step. It is empty if the block is all padding.
    fn range(self, step: usize, block: usize, blocks: usize) -> Range<usize> {
        let windows = self.length.div_ceil(self.window);
        let (segment, index) = match self.segments {
            1 => (0, step * blocks + block),
            // Each of the user's blocks keeps its position among the blocks of a piece through all
            // its windows.
            _ => (step / windows * blocks + block, step % windows),
        };
        if segment >= self.segments || index >= windows {
            return 0..0;
        }
        let first = segment * self.length;
        first + index * self.window..first + self.length.min((index + 1) * self.window)
    }

    /// Returns where the result of a window lies in the output. If segments are not cut, each has a
    /// result of length `size`, which may differ from its own.
    fn output_range(self, range: Range<usize>, size: usize) -> Range<usize> {
        if range.is_empty() || self.window < self.length {
            return range;
        }
        let first = range.start / self.length * size;
        first..first + size
    }
}

/// A rectangle of a matrix, padded with zeros to `shape`.
#[derive(Debug, Clone)]
pub(crate) struct Window {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    pub shape: Shape,
}

impl Window {
    pub(crate) fn whole(shape: Shape) -> Self {
        Self {
            rows: 0..shape.0,
            columns: 0..shape.1,
            shape,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rows.is_empty() || self.columns.is_empty()
    }
}

/// How all three axes of a job are cut.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Grid {
    /// The cut of each axis, in the order of [`Axis::ALL`].
    pub cuts: [Cut; 3],
    /// The axis along which the blocks of a piece differ.
    pub split: Axis,
    /// The number of blocks in a piece, in all sets together.
    pub blocks: usize,
}

impl Grid {
    pub(crate) fn cut(&self, axis: Axis) -> Cut {
        self.cuts[axis as usize]
    }

    fn blocks_along(&self, axis: Axis) -> usize {
        if axis == self.split { self.blocks } else { 1 }
    }

    fn steps(&self, axis: Axis) -> usize {
        self.cut(axis).steps(self.blocks_along(axis))
    }

    /// Returns the grid with windows of half the length along one axis.
    pub(super) fn halved(mut self, axis: Axis) -> Self {
        let window = &mut self.cuts[axis as usize].window;
        *window = window.div_ceil(2);
        self
    }

    pub(crate) fn tiles(&self) -> usize {
        self.steps(Axis::Down) * self.steps(Axis::Across)
    }

    pub(crate) fn pieces_per_tile(&self) -> usize {
        self.steps(Axis::Depth)
    }

    pub(crate) fn pieces(&self) -> usize {
        self.tiles() * self.pieces_per_tile()
    }

    /// Returns whether only the sum of the blocks' results is wanted.
    pub(crate) fn is_summed(&self) -> bool {
        self.split == Axis::Depth
    }

    /// Returns the number of matrices in a tile. There is one for each block, or only their sum.
    pub(crate) fn results(&self) -> usize {
        if self.is_summed() { 1 } else { self.blocks }
    }

    /// Returns the index of the matrix of a tile to which a block contributes.
    pub(crate) fn result_of(&self, block: usize) -> usize {
        if self.is_summed() { 0 } else { block }
    }

    fn range(&self, axis: Axis, piece: usize, block: usize) -> Range<usize> {
        let tile = piece / self.pieces_per_tile();
        let step = match axis {
            Axis::Down => tile / self.steps(Axis::Across),
            Axis::Across => tile % self.steps(Axis::Across),
            Axis::Depth => piece % self.pieces_per_tile(),
        };
        let blocks = self.blocks_along(axis);
        self.cut(axis).range(step, block % blocks, blocks)
    }

    /// Returns the shape of a block of an input with these sides, padding included.
    pub(crate) fn shape(&self, sides: [Side; 2]) -> Shape {
        let size = |side| match side {
            Side::Along(axis) => self.cut(axis).window,
            Side::Whole(size) => size,
        };
        sides.map(size).into()
    }

    /// Returns the rectangle of an input with these sides that is one block of one piece.
    pub(super) fn window(&self, sides: [Side; 2], piece: usize, block: usize) -> Window {
        let [rows, columns] = sides.map(|side| match side {
            Side::Along(axis) => self.range(axis, piece, block),
            Side::Whole(size) => 0..size,
        });
        Window {
            rows,
            columns,
            shape: self.shape(sides),
        }
    }

    /// Returns where one of a tile's matrices lies in the output. `shape` is that of one worker's
    /// result.
    pub(crate) fn output_window(&self, tile: usize, result: usize, shape: Shape) -> Window {
        let piece = tile * self.pieces_per_tile();
        let output_range = |axis, size| {
            self.cut(axis)
                .output_range(self.range(axis, piece, result), size)
        };
        Window {
            rows: output_range(Axis::Down, shape.0),
            columns: output_range(Axis::Across, shape.1),
            shape,
        }
    }

    /// Returns the shape of the output for each of the user's blocks. `shape` is that of one
    /// worker's result.
    pub(crate) fn output_shape(&self, shape: Shape) -> Shape {
        let size = |axis, size| match self.cut(axis) {
            Cut { length, window, .. } if window < length => length,
            _ => size,
        };
        (size(Axis::Down, shape.0), size(Axis::Across, shape.1))
    }
}
