//! A job as a row of data. A new kind of job is a new constructor here, and nothing else.

use serde::{Deserialize, Serialize};

use super::grid::{Axis, Cut, Grid, Side};
use crate::device::Shape;
use crate::function::{Function, Request, Structure, Terms};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Secrecy {
    Private,
    /// Workers get it as it is. Only a repeated input can be.
    Public,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Input {
    /// Its rows, and its columns.
    pub sides: [Side; 2],
    pub secrecy: Secrecy,
}

impl Input {
    pub(crate) fn private(rows: Side, columns: Side) -> Self {
        Self {
            sides: [rows, columns],
            secrecy: Secrecy::Private,
        }
    }

    pub(crate) fn whole((rows, columns): Shape, secrecy: Secrecy) -> Self {
        Self {
            sides: [Side::Whole(rows), Side::Whole(columns)],
            secrecy,
        }
    }

    pub(crate) fn lies_along(&self, axis: Axis) -> bool {
        self.sides.contains(&Side::Along(axis))
    }
}

/// One axis of a job.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Extent {
    /// Of each of the user's blocks, if there are several along this axis.
    pub length: usize,
    /// Whether the function lets it be cut into windows.
    pub is_divisible: bool,
}

impl Extent {
    const UNUSED: Self = Self {
        length: 1,
        is_divisible: false,
    };

    fn divisible(length: usize) -> Self {
        Self {
            length,
            is_divisible: true,
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Job<'a> {
    pub function: &'a Function,
    pub inputs: Vec<Input>,
    /// In the order of [`Axis::ALL`].
    extents: [Extent; 3],
    pub split: Axis,
    /// The user's own blocks along `Down`, if the input comes in blocks.
    pub blocks: Option<usize>,
    /// The significant bits of the inputs' type.
    pub input_bits: u32,
    /// The multiply-adds of one round, roughly.
    pub work: f64,
}

impl<'a> Job<'a> {
    /// The function of each of `count` blocks of this shape, which are kept whole.
    pub(crate) fn each_block(
        function: &'a Function,
        count: usize,
        (rows, columns): Shape,
        input_bits: u32,
    ) -> Self {
        let whole = |length| Extent {
            length,
            is_divisible: false,
        };
        let sides = (Side::Along(Axis::Down), Side::Along(Axis::Across));
        Self {
            function,
            inputs: vec![Input::private(sides.0, sides.1)],
            extents: [whole(rows), whole(columns), Extent::UNUSED],
            split: Axis::Down,
            blocks: Some(count),
            input_bits,
            work: count as f64 * rows as f64 * (columns as f64).powi(2),
        }
    }

    /// The sum of the function over any parts into which the rows of a table are cut.
    pub(crate) fn sum_over_rows(
        function: &'a Function,
        (rows, columns): Shape,
        input_bits: u32,
    ) -> Self {
        let work_per_entry = match function.degree_in(&|input| input > 0) {
            Some(0) => columns as f64 / 2.0,
            _ => 2.0,
        };
        Self {
            function,
            inputs: vec![Input::private(
                Side::Along(Axis::Depth),
                Side::Whole(columns),
            )],
            extents: [Extent::UNUSED, Extent::UNUSED, Extent::divisible(rows)],
            split: Axis::Depth,
            blocks: None,
            input_bits,
            work: rows as f64 * columns as f64 * work_per_entry,
        }
    }

    /// The product of two private matrices of `[rows, depth, columns]`, for about so many blocks.
    pub(crate) fn product(
        function: &'a Function,
        [rows, depth, columns]: [usize; 3],
        blocks: usize,
        input_bits: u32,
    ) -> Self {
        let lengths = [rows, columns, depth];
        // The entries that a worker gets and returns. Its arithmetic is the same for each choice.
        let traffic = |split: Axis| {
            let mut lengths = lengths.map(|length| length as u128);
            lengths[split as usize] = lengths[split as usize].div_ceil(blocks as u128);
            lengths[0] * lengths[1] + lengths[2] * (lengths[0] + lengths[1])
        };
        let [down, across, along] = Axis::ALL.map(Side::Along);
        Self {
            function,
            inputs: vec![Input::private(down, along), Input::private(along, across)],
            extents: lengths.map(Extent::divisible),
            split: (Axis::ALL.into_iter().min_by_key(|&axis| traffic(axis))).unwrap_or(Axis::Down),
            blocks: None,
            input_bits,
            work: lengths.iter().map(|&length| length as f64).product(),
        }
    }

    /// The same with a further input.
    pub(crate) fn and(mut self, input: Input) -> Self {
        self.inputs.push(input);
        self
    }

    /// The function's structure on a block of this shape, if it takes one.
    fn structure_at(&self, block: Shape) -> Option<Structure> {
        let shapes = [&[block], &self.shapes()[1..]].concat();
        let request = Request {
            shapes: &shapes,
            bits: 0,
            terms: Terms::Mixed,
        };
        self.function.compile(&request).map(|it| it.structure).ok()
    }

    /// `None` if the function does not fit the inputs.
    pub(crate) fn structure(&self) -> Option<Structure> {
        self.structure_at(self.shapes()[0])
    }

    /// The same with blocks that may be cut wherever the function treats rows or columns alike.
    pub(crate) fn with_divisible_blocks(mut self) -> Self {
        let (rows, columns) = self.shapes()[0];
        let fits = self.structure().is_some();
        // A function that takes a larger block as well has no constant that is tied to the size.
        let taller = (rows + 1, columns);
        let wider = (rows, columns + 1);
        let by_rows = matches!(
            self.structure_at(taller),
            Some(Structure::Entrywise | Structure::RowWise | Structure::Product)
        );
        let by_columns = self.structure_at(wider) == Some(Structure::Entrywise);
        self.extents[Axis::Down as usize].is_divisible = fits && by_rows;
        self.extents[Axis::Across as usize].is_divisible = fits && by_columns;
        self
    }

    /// The same with the rows of all blocks as one table, which the code may cut as it likes.
    pub(crate) fn as_one_table(&self) -> Self {
        let mut job = self.clone();
        job.extents[Axis::Down as usize].length *= job.blocks.take().unwrap_or(1);
        job
    }

    pub(crate) fn extent(&self, axis: Axis) -> Extent {
        self.extents[axis as usize]
    }

    /// Of each input, or of one of the user's blocks.
    fn shapes(&self) -> Vec<Shape> {
        let grid = self.grid(1);
        self.inputs.iter().map(|it| grid.shape(it.sides)).collect()
    }

    /// The entries of all inputs.
    pub(crate) fn entries(&self) -> f64 {
        let of_shape = |(rows, columns): Shape| rows as f64 * columns as f64;
        self.shapes().into_iter().map(of_shape).sum::<f64>() * self.blocks.unwrap_or(1) as f64
    }

    /// With the largest windows that so many blocks can have.
    pub(super) fn grid(&self, blocks: usize) -> Grid {
        let cut = |axis: Axis| {
            let length = self.extent(axis).length;
            let (segments, window) = match self.blocks {
                _ if axis != self.split => (1, length),
                Some(segments) => (segments, length),
                None => (1, length.div_ceil(blocks)),
            };
            Cut {
                segments,
                length,
                window,
            }
        };
        Grid {
            cuts: Axis::ALL.map(cut),
            split: self.split,
            blocks,
        }
    }
}
