//! Statistics of each column's typical values, from a sample of the rows.
//!
//! A column is scaled by its largest value and then rounded to fixed point. If it has outliers, its
//! typical values keep few digits. This module finds such columns, so that the user can be warned.
//!
//! A *unit* is a value divided by the scale of its column.

use super::scaled::ScaledTable;
use crate::device::Units;
use crate::field::{exponent_above, lowest_bit};
use crate::layout::Window;
use crate::limits;

/// This many rows are enough for a rough median, and the number is odd so that the median is one of
/// the values.
const MAX_SAMPLED_ROWS: usize = 255;
/// The fewest values other than a column's origin from which their typical size is judged. A column
/// with fewer in the sample is sparse, and more of it is read. A higher number would give a
/// steadier median, and read more rows.
const MIN_INFORMATIVE_VALUES: usize = 15;

/// A column whose typical values keep few digits, because far larger ones set its scale.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PrecisionLoss {
    pub column: usize,
    /// The number of significant bits that a typical value keeps.
    pub kept_bits: u32,
    /// The precision, in bits, at which typical values would lose nothing, capped at the largest
    /// allowed.
    pub precision: u32,
}

impl PrecisionLoss {
    /// Describes a column whose typical values keep `kept` of the `wanted` bits, in fixed point of
    /// `bits` bits.
    pub(crate) fn new(column: usize, kept: i32, wanted: u32, bits: u32) -> Self {
        let missing = (wanted as i32 - kept).max(0) as u32;
        Self {
            column,
            kept_bits: kept.max(0) as u32,
            precision: (bits + missing).min(*limits::PRECISION_RANGE.end()),
        }
    }
}

fn median(values: &mut [f64]) -> f64 {
    *values
        .select_nth_unstable_by(values.len() / 2, f64::total_cmp)
        .1
}

impl ScaledTable<'_> {
    /// Returns one row from each of some equal stretches of the table. Its offset varies, so that
    /// periodic data does not bias the sample.
    fn sampled_rows(&self) -> impl ExactSizeIterator<Item = usize> + use<> {
        let rows = self.shape().0;
        let count = rows.min(MAX_SAMPLED_ROWS);
        (0..count).map(move |index| index * rows / count + index * index % (rows / count))
    }

    /// Estimates the mean square of each column, relative to the square of the column's scale or
    /// largest magnitude.
    pub(crate) fn mean_squares(&self) -> Vec<f64> {
        let columns = self.shape().1;
        let count = self.sampled_rows().len() as f64;
        let mut mean_squares = vec![0.0; columns];
        let mut units = vec![0.0; columns];
        for row in self.sampled_rows() {
            let window = Window {
                rows: row..row + 1,
                ..Window::whole((1, columns))
            };
            self.block(window).read(0, &mut units);
            for (at, (mean_square, unit)) in mean_squares.iter_mut().zip(&units).enumerate() {
                let range = self.magnitudes.get(at).copied().unwrap_or(1.0);
                *mean_square += (unit / range).powi(2) / count;
            }
        }
        mean_squares
    }

    /// Returns each column's origin, and a sample of its values that differ from the origin. The
    /// origin is the median if `centred`, and 0 otherwise.
    fn typical_values(&self, centred: bool) -> Vec<(f64, Vec<f64>)> {
        let (rows, columns) = self.shape();
        let mut sample = vec![Vec::new(); columns];
        let mut values = vec![0.0; columns];
        for row in self.sampled_rows() {
            self.table.read(row, &mut values);
            (sample.iter_mut().zip(&values)).for_each(|(column, &value)| column.push(value));
        }
        let around_origin = |mut values: Vec<f64>| {
            let origin = if centred { median(&mut values) } else { 0.0 };
            values.retain(|&value| value != origin);
            (origin, values)
        };
        let mut typical: Vec<_> = sample.into_iter().map(around_origin).collect();
        // The sample may miss all that a sparse column holds, so those columns are read from the
        // top until enough values are found. Constant columns, which have an exponent below that of
        // any float, are skipped. The 100 is a margin for subnormal floats, which reach 52 bits
        // below `MIN_EXP`.
        let is_flat = |at: usize| self.scales.columns[at] < f64::MIN_EXP as i16 - 100;
        let mut sparse: Vec<_> = (0..columns)
            .filter(|&at| {
                rows > MAX_SAMPLED_ROWS
                    && typical[at].1.len() < MIN_INFORMATIVE_VALUES
                    && !is_flat(at)
            })
            .collect();
        sparse.iter().for_each(|&at| typical[at].1.clear());
        for row in 0..rows {
            if sparse.is_empty() {
                break;
            }
            self.table.read(row, &mut values);
            sparse.retain(|&at| {
                let (origin, others) = &mut typical[at];
                others.extend(Some(values[at]).filter(|value| value != origin));
                others.len() < MIN_INFORMATIVE_VALUES
            });
        }
        typical
    }

    /// Returns the columns whose typical values lose many of their digits in fixed point of `bits`
    /// bits.
    ///
    /// The table must have one scale for each column. Columns before `first` are skipped, and the
    /// others are numbered from there. If `centred`, the digits that count are those of a value's
    /// distance from the median.
    pub(crate) fn lost_digits(&self, first: usize, bits: u32, centred: bool) -> Vec<PrecisionLoss> {
        let wanted = bits.min(self.table.bits());
        let loss_of_column =
            |(column, ((origin, values), &exponent)): (usize, ((f64, Vec<f64>), &i16))| {
                let step_exponent = i32::from(exponent) - bits as i32;
                let is_rounded = |&value: &f64| value != 0.0 && lowest_bit(value) < step_exponent;
                // A column whose sampled values are all exact in fixed point loses nothing.
                values.iter().chain([&origin]).find(|it| is_rounded(it))?;
                let distance = |value: &f64| (value - origin).abs().min(f64::MAX);
                let typical = match values.is_empty() {
                    true => origin,
                    false => median(&mut values.iter().map(distance).collect::<Vec<_>>()),
                };
                let kept = exponent_above(typical) - step_exponent;
                // Skewed data commonly loses some bits, so only a loss of more than two fifths is
                // reported.
                (5 * kept < 3 * wanted as i32)
                    .then(|| PrecisionLoss::new(column, kept, wanted, bits))
            };
        let columns = self
            .typical_values(centred)
            .into_iter()
            .zip(&self.scales.columns);
        columns
            .skip(first)
            .enumerate()
            .filter_map(loss_of_column)
            .collect()
    }
}
