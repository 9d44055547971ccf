//! A job as plain data: a function, and how its inputs lie on three axes.
//!
//! The axes are the rows of the result (`Down`), its columns (`Across`), and `Depth`, along which
//! terms are summed. One of them is *split* into the blocks that are coded together. A job holds
//! shapes, and no values. A new kind of job needs only a new constructor here.

use serde::{Deserialize, Serialize};

use super::grid::{Axis, Cut, Grid, Side};
use crate::device::Shape;
use crate::function::{CompileOptions, Function, Structure, Terms};

/// Whether an input is hidden from the workers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Secrecy {
    /// Workers get it only under random masks.
    Private,
    /// Workers get it as it is. Only an input that does not lie along the split axis can be public.
    Public,
}

/// One argument of a job's function.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Input {
    /// How its rows and its columns, in that order, lie on the axes.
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

    /// Returns an input that is never cut, so that every block has all of it.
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

/// The length of one axis of a job, and whether it may be cut.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Extent {
    /// The length of the axis, or of each of the user's blocks if there are several along it.
    pub length: usize,
    /// Whether the function can be computed on parts of the axis separately.
    pub is_divisible: bool,
}

impl Extent {
    /// The extent of an axis along which no input lies.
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

/// A function, the shapes of its inputs, and the axis along which they are split.
#[derive(Debug, Clone)]
pub(crate) struct Job<'a> {
    pub function: &'a Function,
    pub inputs: Vec<Input>,
    /// The extent of each axis, in the order of [`Axis::ALL`].
    extents: [Extent; 3],
    /// The axis that is split into the blocks of the code.
    pub split: Axis,
    /// The number of the user's own blocks along `Down`, if the input comes in blocks.
    pub blocks: Option<usize>,
    /// The number of significant bits of the inputs' type.
    pub input_bits: u32,
    /// The rough number of multiply-adds that the job would take without a code.
    pub work: f64,
}

impl<'a> Job<'a> {
    /// Returns the job that applies a function to each of `count` blocks, which are kept whole.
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
        let input = Input::private(Side::Along(Axis::Down), Side::Along(Axis::Across));
        Self {
            function,
            inputs: vec![input],
            extents: [whole(rows), whole(columns), Extent::UNUSED],
            split: Axis::Down,
            blocks: Some(count),
            input_bits,
            // The function is taken to cost as much as a Gram matrix of each block.
            work: count as f64 * rows as f64 * (columns as f64).powi(2),
        }
    }

    /// Returns the job that cuts a table's rows into parts, and sums the function of each. The sum
    /// must not depend on the cuts, as that of `DᵀD` doesn't.
    pub(crate) fn sum_over_rows(
        function: &'a Function,
        (rows, columns): Shape,
        input_bits: u32,
    ) -> Self {
        // A function of the table alone is the triangle of `DᵀD`. With an operand it is `Dᵀ(Dw)`.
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

    /// Returns the job that multiplies private matrices of `rows × depth` and `depth × columns`. It
    /// splits the axis that gives the least traffic for about so many `blocks`.
    pub(crate) fn product(
        function: &'a Function,
        [rows, depth, columns]: [usize; 3],
        blocks: usize,
        input_bits: u32,
    ) -> Self {
        let lengths = [rows, columns, depth];
        // This counts the entries that a worker gets and returns. Its arithmetic is the same for
        // each choice.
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

    /// Adds a further input to the job.
    pub(crate) fn with_input(mut self, input: Input) -> Self {
        self.inputs.push(input);
        self
    }

    /// Returns the function's structure (whether it is entrywise, a product, and so on) on a block of
    /// this shape, or `None` if it takes no such block.
    fn structure_at(&self, block: Shape) -> Option<Structure> {
        let shapes = [&[block], &self.shapes()[1..]].concat();
        let request = CompileOptions {
            shapes: &shapes,
            bits: 0,
            terms: Terms::Mixed,
        };
        self.function
            .compile(&request)
            .map(|compiled| compiled.structure)
            .ok()
    }

    /// Returns the function's structure, or `None` if the function does not fit the inputs' shapes.
    pub(crate) fn structure(&self) -> Option<Structure> {
        self.structure_at(self.shapes()[0])
    }

    /// Allows the user's blocks to be cut wherever the function treats all rows, or all columns,
    /// alike.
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

    /// Returns the job with the rows of all blocks joined into one table, which may be cut
    /// anywhere.
    pub(crate) fn as_one_table(&self) -> Self {
        let mut job = self.clone();
        job.extents[Axis::Down as usize].length *= job.blocks.take().unwrap_or(1);
        job
    }

    pub(crate) fn extent(&self, axis: Axis) -> Extent {
        self.extents[axis as usize]
    }

    /// Returns the shape of each input. For an input in blocks, it is the shape of one block.
    fn shapes(&self) -> Vec<Shape> {
        let grid = self.grid(1);
        self.inputs
            .iter()
            .map(|input| grid.shape(input.sides))
            .collect()
    }

    /// Returns the sum of the entries in those shapes, times the number of the user's blocks.
    pub(crate) fn entries(&self) -> f64 {
        let of_shape = |(rows, columns): Shape| rows as f64 * columns as f64;
        self.shapes().into_iter().map(of_shape).sum::<f64>() * self.blocks.unwrap_or(1) as f64
    }

    /// Returns the grid with the largest windows (the lengths into which the axes are cut) that a
    /// code with so many blocks can have.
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
