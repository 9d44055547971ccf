//! Which part of which input each block of each piece is.
//!
//! Each axis is cut into windows of one length, and the last is padded with zeros. A piece takes
//! one window of each axis, but K windows of the split axis, one for each block. The pieces that
//! differ only in depth add up to a *tile* of the result, and are numbered one after another.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::device::Shape;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Axis {
    /// Along the rows of the result.
    Down,
    /// Along its columns.
    Across,
    /// Along its sums.
    Depth,
}

impl Axis {
    pub(crate) const ALL: [Self; 3] = [Self::Down, Self::Across, Self::Depth];
}

/// The rows or the columns of an input.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Side {
    Along(Axis),
    /// So many, which every subtask needs all of.
    Whole(usize),
}

/// The windows of one axis.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Cut {
    /// The user's own blocks, one after another. No window spans two of them.
    pub segments: usize,
    /// Of one segment.
    pub length: usize,
    pub window: usize,
}

impl Cut {
    /// The steps in which it is gone through, `blocks` windows at a time.
    fn steps(self, blocks: usize) -> usize {
        let windows = self.length.div_ceil(self.window);
        match self.segments {
            1 => windows.div_ceil(blocks),
            segments => segments.div_ceil(blocks) * windows,
        }
    }

    /// Empty for a block that is all padding.
    fn range(self, step: usize, block: usize, blocks: usize) -> Range<usize> {
        let windows = self.length.div_ceil(self.window);
        let (segment, index) = match self.segments {
            1 => (0, step * blocks + block),
            // Each of the user's blocks keeps its place in the code through all its windows.
            _ => (step / windows * blocks + block, step % windows),
        };
        if segment >= self.segments || index >= windows {
            return 0..0;
        }
        let first = segment * self.length;
        first + index * self.window..first + self.length.min((index + 1) * self.window)
    }

    /// Where the result of a window goes, if it is `size` long.
    fn place(self, range: Range<usize>, size: usize) -> Range<usize> {
        if range.is_empty() || self.window < self.length {
            return range;
        }
        let first = range.start / self.length * size;
        first..first + size
    }
}

/// A part of a matrix, padded with zeros to `shape`.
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

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Grid {
    /// In the order of [`Axis::ALL`].
    pub cuts: [Cut; 3],
    pub split: Axis,
    /// K, in all sets.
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

    /// Whether the receiver wants only the sum over the blocks.
    pub(crate) fn is_summed(&self) -> bool {
        self.split == Axis::Depth
    }

    /// The matrices that make up a tile: one for each block, or their sum.
    pub(crate) fn results(&self) -> usize {
        if self.is_summed() { 1 } else { self.blocks }
    }

    /// Which of them a block goes to.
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

    pub(crate) fn shape(&self, sides: [Side; 2]) -> Shape {
        let size = |side| match side {
            Side::Along(axis) => self.cut(axis).window,
            Side::Whole(size) => size,
        };
        sides.map(size).into()
    }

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

    /// Where one of a tile's results lies in the output, if a subtask's has this shape.
    pub(crate) fn output_window(&self, tile: usize, result: usize, shape: Shape) -> Window {
        let piece = tile * self.pieces_per_tile();
        let place = |axis, size| self.cut(axis).place(self.range(axis, piece, result), size);
        Window {
            rows: place(Axis::Down, shape.0),
            columns: place(Axis::Across, shape.1),
            shape,
        }
    }

    /// The shape of the output for each of the user's blocks, if a subtask's has this shape.
    pub(crate) fn output_shape(&self, shape: Shape) -> Shape {
        let size = |axis, size| match self.cut(axis) {
            Cut { length, window, .. } if window < length => length,
            _ => size,
        };
        (size(Axis::Down, shape.0), size(Axis::Across, shape.1))
    }
}
