//! The layout of a study, in which every choice is given instead of planned.
//!
//! A *layout* says how a job is cut into blocks and coded. A *study* is a regression on the tables of
//! several owners, who exchange files. Its parties may run different releases on different devices,
//! so they could not count on planning the same one.

use super::coding::{Coding, Decode};
use super::definition::Layout;
use super::grid::Axis;
use super::job::Job;
use crate::code::Code;
use crate::device::{Format, Ring, Shape};
use crate::error::Result;
use crate::field::FixedPoint;
use crate::function::{Function, Terms};

/// The choices that a study's parties have agreed on. The job is a sum over the rows of one table, in
/// prime fields, with all blocks in a single *set*, which means that they are encoded together.
pub(crate) struct AgreedChoices {
    pub code: Code,
    /// The rows and columns of the whole table.
    pub shape: Shape,
    /// The number of rows in a block.
    pub window: usize,
    /// The bits of fixed point to which values are rounded.
    pub bits: u32,
    /// The bits of the largest integer that the sum can be. The owners of the data must keep to
    /// this.
    pub width: f64,
}

impl Layout {
    /// Returns the layout that these choices give for a function.
    pub(crate) fn agreed(function: &Function, agreed: &AgreedChoices) -> Result<Self> {
        let job = Job::sum_over_rows(function, agreed.shape, agreed.bits);
        let mut grid = job.grid(agreed.code.blocks);
        grid.cuts[Axis::Depth as usize].window = agreed.window;
        let coding = Coding {
            format: Format::Fixed(FixedPoint { bits: agreed.bits }),
            decode: Decode::Exact,
            terms: Terms::Apart,
            codes: vec![agreed.code],
        };
        let layout = Self::from_grid(grid, coding, &job.inputs, function)?;
        let primes = layout.primes_for(agreed.width)?;
        Ok(Self {
            rings: primes.into_iter().map(Ring::Field).collect(),
            agreed_width: Some(agreed.width),
            ..layout
        })
    }
}
