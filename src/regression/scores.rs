//! The table whose Gram matrix gives robust errors: each row times its residual.

use super::normal::Equations;
use super::rows::{Augmented, ColumnRanges};
use super::symmetric::parts;
use crate::field::times_power_of_two;
use crate::input::Table;

/// Reads the design as the equations have it: weighted, in their units, and about the exact means
/// if they have an intercept. Centring keeps an offset from costing the scores any digits.
pub(super) struct Reader<'a> {
    ranges: &'a ColumnRanges,
    factors: Vec<f64>,
    /// Each mean as the sum of two floats.
    means: [Vec<f64>; 2],
}

impl<'a> Reader<'a> {
    pub(super) fn new(equations: &Equations, ranges: &'a ColumnRanges) -> Self {
        let columns = 0..equations.gram().size();
        let factor = |at| times_power_of_two(1.0, equations.exponent(0) - equations.exponent(at));
        let mean = |at: usize| match equations.intercept && at > 0 {
            true => parts(equations.gram().mean(at)),
            false => [0.0; 4],
        };
        let means: Vec<_> = columns.clone().map(mean).collect();
        Self {
            ranges,
            factors: columns.map(factor).collect(),
            means: [0, 1].map(|part| means.iter().map(|mean| mean[part]).collect()),
        }
    }

    /// Turns the first values of a row of the design into those of the equations.
    pub(super) fn convert(&self, design: &Augmented, row: usize, values: &mut [f64]) {
        let root = design.root(row, self.ranges);
        let means = self.means[0].iter().zip(&self.means[1]);
        for ((value, factor), (high, low)) in values.iter_mut().zip(&self.factors).zip(means) {
            *value = (*value * factor - high - low) * root;
        }
    }
}

/// The rows of `[1 X]`, each times a factor.
pub(super) struct Scores<'a> {
    pub reader: &'a Reader<'a>,
    pub design: &'a Augmented<'a>,
    pub factors: &'a [f64],
}

impl Table for Scores<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.design.rows(), 1 + self.design.features)
    }

    fn bits(&self) -> u32 {
        self.reader.ranges.input_bits
    }

    fn read(&self, row: usize, out: &mut [f64]) {
        self.design.read_features(row, out);
        self.reader.convert(self.design, row, out);
        out.iter_mut().for_each(|value| *value *= self.factors[row]);
    }
}
