//! How far rounding the inputs to fixed point can have moved a result.
//!
//! A value is divided by its scale to give a *unit* within ±1, which is rounded to a number of bits.
//! Each value is taken with what it really lost, and the function is evaluated on those magnitudes,
//! so nothing cancels. The outcome bounds the summed error of each row and each column.

use ndarray::ArrayView2;

use super::evaluator::{ComputedRows, Evaluator, Rows, Side};
use super::numbers::{Bound, Bounds, Numbers};
use crate::field::times_power_of_two;
use crate::function::Compiled;
use crate::input::{Block, PrecisionLoss, ScaledTable};
use crate::layout::Window;
use crate::simd::vectorized;

/// A bound for each row of a result, and then one for each column. A *block* is the part of an input
/// that the function is applied to, and the bounds of several blocks add up.
#[derive(Debug, Clone, Default)]
pub(crate) struct Rounding([Vec<Bound>; 2]);

/// Gives the fraction of a value that is lost when its unit is rounded to multiples of `1 / steps`.
#[inline(always)]
fn lost_part(unit: f64, steps: f64) -> f64 {
    let rounded = (unit * steps).round_ties_even();
    // A value far below its scale may have become zero even as a unit.
    if rounded == 0.0 {
        1.0
    } else {
        (1.0 - rounded / (unit * steps)).abs()
    }
}

/// Fills in one row of a block that is not centred, on the user's own scale. `room` must have space for
/// two rows, and is left with the row's values and then its units.
fn read_bounds(block: &Block, row: usize, bits: u32, room: &mut [f64], out: &mut [Bound]) {
    let steps = times_power_of_two(1.0, bits.into());
    let (values, units) = room.split_at_mut(out.len());
    vectorized(
        #[inline(always)]
        || {
            let width = block.read_values(row, values).len();
            units.copy_from_slice(values);
            block.scale(row, &mut units[..width]);
            for (bound, (value, &unit)) in out.iter_mut().zip(values.iter().zip(&*units)) {
                let size = value.abs();
                let error = size * lost_part(unit, steps);
                *bound = Bound { size, error };
            }
        },
    );
}

impl Rounding {
    /// Bounds the result of one block of each input, if their units are rounded to so many `bits`.
    pub(crate) fn new(compiled: &Compiled, inputs: &[Block], bits: u32) -> Self {
        let rows_of = |block| {
            let block: &Block = block;
            let room = std::cell::RefCell::new(vec![0.0; 2 * block.window.shape.1]);
            ComputedRows(block.window.shape, move |row, out: &mut _| {
                read_bounds(block, row, bits, &mut room.borrow_mut(), out);
            })
        };
        let inputs: Vec<_> = inputs.iter().map(rows_of).collect();
        let inputs: Vec<&dyn Rows<Bound>> = inputs.iter().map(|rows| rows as _).collect();
        let mut evaluator = Evaluator::new(&Bounds, compiled, &inputs);
        let mut rounding = Self::default();
        let (rows, columns) = compiled.shape();
        for &output in &compiled.program.outputs {
            let sums = [(Side::Right, columns), (Side::Left, rows)].map(|(side, length)| {
                evaluator.times(output, side, &vec![Bounds.constant(1.0); length])
            });
            rounding.add(Self(sums));
        }
        rounding
    }

    pub(crate) fn add(&mut self, other: Self) {
        (0..2).for_each(|side| self.add_at(side, 0, &other));
    }

    /// Adds the bounds of `other` to those from index `first` on: of the rows if `side` is 0, and of
    /// the columns if it is 1.
    pub(crate) fn add_at(&mut self, side: usize, first: usize, other: &Self) {
        let sums = &mut self.0[side];
        let terms = &other.0[side];
        sums.resize(sums.len().max(first + terms.len()), Bound::default());
        (sums[first..].iter_mut().zip(terms))
            .for_each(|(sum, &term)| *sum = Bounds.add(*sum, term));
    }

    /// Keeps the errors, but takes the sizes from the real result, in which terms may have cancelled.
    /// Bounds for the padding beyond that result are dropped.
    pub(crate) fn of(mut self, result: ArrayView2<f64>) -> Self {
        let [rows, columns] = &mut self.0;
        rows.truncate(result.nrows());
        columns.truncate(result.ncols());
        (rows.iter_mut().chain(&mut *columns)).for_each(|bound| bound.size = 0.0);
        for (row, values) in rows.iter_mut().zip(result.rows()) {
            for (column, value) in columns.iter_mut().zip(values) {
                row.size += value.abs();
                column.size += value.abs();
            }
        }
        self
    }

    /// Gives the relative error of the worst row and of the worst column. It is 1 where all may be lost.
    pub(crate) fn worst(&self) -> [f64; 2] {
        // A line of exact zeros gives 0 / 0, which `max` passes over.
        let relative = |bound: &Bound| bound.error / bound.size.max(bound.error);
        (self.0.each_ref()).map(|bounds| bounds.iter().map(relative).fold(0.0, f64::max))
    }
}

/// Finds the largest fraction that a column loses to rounding, and describes that column. The input
/// is the user's blocks one below the other, `segments` in number, and each is judged on its own.
pub(crate) fn worst_loss(input: &ScaledTable, segments: usize, bits: u32) -> (f64, PrecisionLoss) {
    let (all_rows, columns) = input.shape();
    let wanted = bits.min(input.table.bits());
    let rows = all_rows / segments;
    let mut worst = (0.0, PrecisionLoss::new(0, 0, 0, bits));
    let mut room = vec![0.0; 2 * columns];
    let mut bounds = vec![Bound::default(); columns];
    for first in (0..all_rows).step_by(rows) {
        let block = input.block(Window {
            rows: first..first + rows,
            ..Window::whole((rows, columns))
        });
        let mut sums = vec![Bound::default(); columns];
        let mut least = vec![1.0f64; columns];
        for row in 0..rows {
            read_bounds(&block, row, bits, &mut room, &mut bounds);
            for (at, &bound) in bounds.iter().enumerate().filter(|(_, it)| it.size > 0.0) {
                sums[at] = Bounds.add(sums[at], bound);
                least[at] = least[at].min(room[columns + at].abs());
            }
        }
        for (column, (sum, least)) in sums.iter().zip(least).enumerate() {
            if sum.error / sum.size > worst.0 {
                // These are the bits left of the column's smallest value. Its unit may have become 0,
                // so the logarithm gets a floor, far below any float's exponent.
                let kept = (f64::from(bits) + least.log2()).max(-1e4) as i32;
                worst = (
                    sum.error / sum.size,
                    PrecisionLoss::new(column, kept, wanted, bits),
                );
            }
        }
    }
    worst
}
