//! One decoded matrix: its check against the inputs, and its way back to the user's units.
//!
//! The inputs were scaled to [−1, 1] by powers of two. Terms of different degrees need different
//! powers of those scales, so a polynomial is decoded as several *parts*, which are unscaled and
//! added here. The check compares each part with a *witness*, which is the value that the inputs
//! give for a secret random projection of it.

use ndarray::Array2;
use rayon::prelude::*;

use super::integers::Integers;
use super::precision::relative_rounding;
use crate::check::{Check, Witness};
use crate::device::Host;
use crate::field::{LongFloat, times_power_of_two};
use crate::input::Exponents;
use crate::layout::Layout;

/// A thread unscales at least so many entries at a time, so that handing it the work costs little
/// beside doing it.
const MIN_ENTRIES_PER_THREAD: usize = 1 << 14;
/// The error that the check measures scatters around the true one. So it is divided by this factor
/// before it may raise the estimate.
const MEASUREMENT_SCATTER: f64 = 3.0;

/// The entries of one part of a result, for the scaled inputs.
pub(crate) enum Entries {
    /// Exact integers, which were computed in prime fields.
    Exact(Integers),
    /// Floats, with estimates of their error.
    Float {
        /// The entries, in double precision.
        values: Host,
        /// The estimated Frobenius norm of their error.
        error: f64,
        /// The norm of the error if the errors of all pieces of the input have the same direction,
        /// as those from rounded decoding weights do.
        worst_error: f64,
        /// The norm of the further error that sums of equal terms can cause, whose roundings all go
        /// the same way. The check has an allowance of its own for them, so this does not widen it.
        bias: f64,
    },
}

impl Entries {
    /// Returns the first `count` entries of a row as 200-bit floats, each multiplied by 2 to the
    /// `exponent` of its column.
    pub(crate) fn long_row(
        &self,
        row: usize,
        count: usize,
        exponent: impl Fn(usize) -> i64,
    ) -> Vec<LongFloat> {
        match self {
            Self::Exact(integers) => integers.long_row(row, count, exponent),
            Self::Float { values, .. } => {
                let row = &values.values::<f64>()[row * values.shape().1..][..count];
                let entry = |(at, &value)| times_power_of_two(value, exponent(at)).into();
                row.iter().enumerate().map(entry).collect()
            }
        }
    }

    /// Fills `out` with the first entries of a row, each multiplied by 2 to the `exponent` of its
    /// column.
    fn read_row(&self, row: usize, exponent: impl Fn(usize) -> i64, out: &mut [f64]) {
        match self {
            Self::Exact(integers) => integers.read_row(row, exponent, out),
            Self::Float { values, .. } => {
                let row = &values.values::<f64>()[row * values.shape().1..];
                for (at, (slot, &value)) in out.iter_mut().zip(row).enumerate() {
                    *slot = times_power_of_two(value, exponent(at));
                }
            }
        }
    }

    /// Returns the nearest float to an entry of the diagonal.
    pub(crate) fn diagonal(&self, at: usize) -> f64 {
        match self {
            Self::Exact(integers) => integers.entry(at, at),
            Self::Float { values, .. } => values.values::<f64>()[at * values.shape().1 + at],
        }
    }

    /// Returns the estimated Frobenius norm of the error.
    pub(crate) fn error(&self) -> f64 {
        match self {
            Self::Exact(_) => 0.0,
            Self::Float { error, bias, .. } => error + bias,
        }
    }

    /// Returns the part of [`Self::error`] that comes from independent roundings.
    pub(crate) fn independent_error(&self) -> f64 {
        match self {
            Self::Exact(_) => 0.0,
            Self::Float { error, .. } => *error,
        }
    }
}

/// Returns the factor by which the norm of `values` grows when each entry is multiplied by 2 to its
/// `exponent`.
///
/// An entry's bias is in proportion to the entry, so the norm of the bias grows by the same factor.
fn unscaling_gain(
    values: &Host,
    is_symmetric: bool,
    exponent: impl Fn(usize, usize) -> i64,
) -> f64 {
    let rows = values.values::<f64>().chunks_exact(values.shape().1);
    let mut before = 0.0;
    let mut after = 0.0;
    for (row, entries) in rows.take(values.shape().0).enumerate() {
        let computed = if is_symmetric {
            &entries[..=row]
        } else {
            entries
        };
        for (column, &value) in computed.iter().enumerate() {
            let copies = if is_symmetric && column < row {
                2.0
            } else {
                1.0
            };
            before += value * value;
            after += copies * times_power_of_two(value, exponent(row, column)).powi(2);
        }
    }
    if before == 0.0 {
        1.0
    } else {
        (after / before).sqrt()
    }
}

/// The function of one block, or its sum over all blocks.
pub(crate) struct Decoded {
    pub parts: Vec<Entries>,
    /// For each row of an approximate decode, the squared norm by which it would change without the
    /// result nearest to its block. A large value marks an unreliable row. It is empty if the decode
    /// gives no such measure.
    pub row_sensitivities: Vec<f64>,
}

impl Decoded {
    /// Returns whether the matrix agrees with its inputs' witness. In floats, an error that is
    /// larger than estimated but may well be rounding passes, and raises the estimate.
    pub(crate) fn passes(&mut self, layout: &Layout, check: &Check, witness: &Witness) -> bool {
        let rounding = relative_rounding(layout, layout.coding.codes[0].shares());
        self.parts
            .iter_mut()
            .enumerate()
            .all(|(index, part)| match part {
                Entries::Exact(integers) => {
                    let read = |group, row, out: &mut [i64]| {
                        let count = if layout.is_symmetric() {
                            row + 1
                        } else {
                            out.len()
                        };
                        integers.read_group(group, row, &mut out[..count]);
                    };
                    check.accepts_integers(
                        &layout.compiled,
                        (index, witness),
                        integers.radices(),
                        read,
                    )
                }
                Entries::Float {
                    values,
                    error,
                    worst_error,
                    ..
                } => {
                    let measured =
                        check.float_error((index, witness), values, *worst_error, rounding);
                    measured
                        .inspect(|measured| *error = error.max(measured / MEASUREMENT_SCATTER))
                        .is_some()
                }
            })
    }

    /// Returns the matrix in the user's units. Each part is unscaled by its `exponents`, and the
    /// parts are added.
    pub(crate) fn values(&self, layout: &Layout, exponents: &[Exponents]) -> Array2<f64> {
        let (rows, columns) = layout.compiled.shape();
        let is_symmetric = layout.is_symmetric();
        let fill = |(row, out): (usize, &mut [f64])| {
            let out = &mut out[..if is_symmetric { row + 1 } else { columns }];
            if let ([part], [exponents]) = (&self.parts[..], exponents) {
                return part.read_row(row, |column| exponents.at(row, column), out);
            }
            // Terms of different degrees may cancel, so they are added before they are rounded.
            let mut sums = vec![LongFloat::default(); out.len()];
            for (part, exponents) in self.parts.iter().zip(exponents) {
                let terms = part.long_row(row, out.len(), |column| exponents.at(row, column));
                (sums.iter_mut().zip(terms)).for_each(|(sum, term)| *sum = sum.plus(term));
            }
            (out.iter_mut().zip(sums)).for_each(|(slot, sum)| *slot = sum.to_f64());
        };
        let mut values = Array2::zeros((rows, columns));
        if let Some(entries) = values.as_slice_mut() {
            let rows = entries.par_chunks_mut(columns).enumerate();
            rows.with_min_len(MIN_ENTRIES_PER_THREAD.div_ceil(columns))
                .for_each(fill);
        }
        for row in (0..rows).filter(|_| is_symmetric) {
            (0..row).for_each(|column| values[(column, row)] = values[(row, column)]);
        }
        values
    }

    /// Returns the estimated Frobenius norm of the error of [`Self::values`].
    pub(crate) fn error(&self, layout: &Layout, exponents: &[Exponents]) -> f64 {
        let (rows, columns) = layout.compiled.shape();
        let computed = match layout.is_symmetric() {
            true => rows * (rows + 1) / 2,
            false => rows * columns,
        };
        // A part's error is taken to be spread evenly over the entries that were computed.
        let of_part = |(part, exponents): (&Entries, &Exponents)| {
            let Entries::Float {
                values,
                error,
                bias,
                ..
            } = part
            else {
                return 0.0;
            };
            let all =
                || (0..rows).flat_map(|row| (0..columns).map(move |at| exponents.at(row, at)));
            let largest = all().max().unwrap_or(0);
            let squares = all().map(|exponent| times_power_of_two(1.0, 2 * (exponent - largest)));
            let mut error = error * (squares.sum::<f64>() / computed as f64).sqrt();
            if *bias != 0.0 {
                let exponent = |row, column| exponents.at(row, column) - largest;
                error += bias * unscaling_gain(values, layout.is_symmetric(), exponent);
            }
            times_power_of_two(error, largest)
        };
        let inexact = self
            .parts
            .iter()
            .zip(exponents)
            .filter(|(part, _)| part.error() != 0.0);
        inexact.map(of_part).fold(0.0, f64::hypot)
    }
}
