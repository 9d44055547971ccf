//! The centre and the scale of each of an owner's columns, by which its values become fixed point.
//!
//! The analyst needs them to read the Gram matrix. So they follow from a column's mean and its sum
//! of squares alone, which the analyst learns anyway. A scale from the largest value would tell of
//! one person. A constant column is *flat*: its centre is its value, and it needs no scale.

use super::error::{Result, require};
use crate::field::{exponent_above, times_power_of_two};
use crate::input::{ColumnRange, RowSource, Scale, column_ranges, in_bands};

/// A stored scale is its centre as an `f64` and its exponent as an `i32`, little-endian.
pub(crate) const SCALE_BYTES: usize = 12;
/// The difference of two values below this is still a finite float.
const MAX_MAGNITUDE: f64 = 1e300;
/// A scale is wider by this factor than the computed spread, which covers that spread's rounding.
const MARGIN: f64 = 1.0 + 1e-5;

/// Finds for each column a centre and a power of two, such that its centred and scaled values have
/// a root mean square of at most 1.
pub(crate) fn of_moments(table: &dyn RowSource, precision: u32) -> Result<Vec<Scale>> {
    let (rows, width) = table.shape();
    let columns = column_ranges(table).unwrap_or_default();
    require!(
        columns.len() == width && columns.iter().all(|it| it.magnitude() < MAX_MAGNITUDE),
        Mismatch,
        "a study takes values below {MAX_MAGNITUDE:e}"
    );
    // These powers of two only keep the squares inside the floats, and cancel exactly.
    // The floor of −1000 keeps the power itself finite.
    let shift = |column: &ColumnRange| exponent_above(column.magnitude()).max(-1000);
    let factor = |column| times_power_of_two(1.0, (-shift(column)).into());
    let factors: Vec<_> = columns.iter().map(factor).collect();
    let means: Vec<_> = columns.iter().map(|it| it.mean).collect();
    let bands = in_bands(table, 0..rows, |rows, values| {
        let mut squares = vec![0.0; width];
        for row in rows {
            table.read(row, values);
            let terms = values.iter().zip(&means).zip(&factors);
            for (sum, ((value, mean), factor)) in squares.iter_mut().zip(terms) {
                *sum += ((value - mean) * factor) * ((value - mean) * factor);
            }
        }
        squares
    });
    let scale = |(at, column): (usize, &ColumnRange)| {
        if column.least == column.greatest {
            return column.scale_around(column.least);
        }
        let norm = bands.iter().map(|band| band[at]).sum::<f64>().sqrt();
        let mean = column.mean * factors[at];
        let spread = norm / (rows as f64).sqrt();
        // Subtracting a centre rounds to 53 bits, unless every value is within a factor 2 of it.
        // No value is over `norm` from the mean, so a mean above 4 norms ensures that. Up to 53
        // bits that rounding is harmless, and a centre pays once the mean exceeds the spread.
        let is_far = mean.abs() > if precision > 53 { 4.0 * norm } else { spread };
        // A centre of few bits leaves integers, and other short numbers, exact. With 2⁴ steps to the
        // spread's power of two, it is still close to the mean.
        let grid = times_power_of_two(1.0, (exponent_above(spread) - 4).into());
        let centre = if is_far {
            (mean / grid).round() * grid
        } else {
            0.0
        } / factors[at];
        let rms_bound = spread + (mean - centre * factors[at]).abs();
        let exponent = exponent_above(rms_bound * MARGIN) + shift(column);
        Scale { centre, exponent }
    };
    Ok(columns.iter().enumerate().map(scale).collect())
}

/// Widens scales by so many bits, so that even the largest value lies within ±1. Flat ones stay.
pub(crate) fn widened(scales: &[Scale], bits: u32) -> Vec<Scale> {
    let widen = |&scale: &Scale| Scale {
        exponent: scale.exponent + if scale.is_flat() { 0 } else { bits as i32 },
        ..scale
    };
    scales.iter().map(widen).collect()
}

pub(crate) fn to_bytes(scales: &[Scale]) -> Vec<u8> {
    let bytes = |it: &Scale| [&it.centre.to_le_bytes()[..], &it.exponent.to_le_bytes()].concat();
    scales.iter().flat_map(bytes).collect()
}

/// Reads stored scales, and gives `None` if one could not be that of any column of floats.
pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Vec<Scale>> {
    let scale = |bytes: &[u8]| {
        let scale = Scale {
            centre: f64::from_le_bytes(*bytes.first_chunk()?),
            exponent: i32::from_le_bytes(*bytes.last_chunk()?),
        };
        // A float's exponent is within ±1074, and this leaves some room beyond.
        let is_possible = scale.is_flat() || (-1100..=1100).contains(&scale.exponent);
        (is_possible && scale.centre.is_finite()).then_some(scale)
    };
    bytes.chunks_exact(SCALE_BYTES).map(scale).collect()
}
