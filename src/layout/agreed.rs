//! A layout whose every choice is given, for parties that may run different releases and devices.

use super::agreement::Layout;
use super::coding::{Coding, Decode};
use super::grid::Axis;
use super::job::Job;
use crate::code::Code;
use crate::device::{Format, Ring, Shape};
use crate::error::Result;
use crate::field::FixedPoint;
use crate::function::{Function, Terms};

/// A sum over the rows of one table, in one set, in a field.
pub(crate) struct Agreed {
    pub code: Code,
    pub shape: Shape,
    /// The rows of a block.
    pub window: usize,
    /// Of fixed point.
    pub bits: u32,
    /// The bits of the largest integer that the sum can be. The owners must see to that.
    pub width: f64,
}

impl Layout {
    pub(crate) fn agreed(function: &Function, agreed: &Agreed) -> Result<Self> {
        let job = Job::sum_over_rows(function, agreed.shape, agreed.bits);
        let mut grid = job.grid(agreed.code.blocks);
        grid.cuts[Axis::Depth as usize].window = agreed.window;
        let coding = Coding {
            format: Format::Fixed(FixedPoint { bits: agreed.bits }),
            decode: Decode::Exact,
            terms: Terms::Apart,
            codes: vec![agreed.code],
        };
        let layout = Self::on(grid, coding, &job.inputs, function)?;
        let primes = layout.primes_for(agreed.width)?;
        Ok(Self {
            rings: primes.into_iter().map(Ring::Field).collect(),
            agreed_width: Some(agreed.width),
            ..layout
        })
    }
}
