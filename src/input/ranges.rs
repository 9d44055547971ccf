//! Finds the range of each column, and from it a centre and a power of two that bring the column's
//! values into [−1, 1].

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::table::{NotFinite, RowSource, band_rows, first_not_finite};
use crate::field::{exponent_above, times_power_of_two};
use crate::simd::vectorized;

/// The minimum, maximum and mean of a column.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ColumnRange {
    pub least: f64,
    pub greatest: f64,
    pub mean: f64,
}

/// Updates each column's minimum and maximum with a row's value, unless that is NaN, and adds
/// `value · weight` to its mean.
///
/// Separate slices tell the compiler that nothing overlaps, so that it vectorizes the loop.
#[inline(always)]
pub(crate) fn update_ranges(
    values: &[f64],
    weight: f64,
    least: &mut [f64],
    greatest: &mut [f64],
    mean: &mut [f64],
) {
    for ((&value, mean), (least, greatest)) in
        values.iter().zip(mean).zip(least.iter_mut().zip(greatest))
    {
        *least = if value < *least { value } else { *least };
        *greatest = if value > *greatest { value } else { *greatest };
        *mean += value * weight;
    }
}

/// Returns the range of each column, or the first entry that is not finite. The table must not be
/// empty.
pub(crate) fn column_ranges(table: &dyn RowSource) -> Result<Vec<ColumnRange>, NotFinite> {
    let (rows, columns) = table.shape();
    let band = band_rows((rows, columns));
    // Half the mean is summed, so that finite values can't overflow. A sum that is not finite then
    // shows that an entry is not.
    let weight = 0.5 / rows as f64;
    let of_band = |index: usize| {
        // A band is a range of rows for one thread. These are its minima, maxima and half means,
        // and a buffer for one row.
        let mut stats =
            [f64::INFINITY, f64::NEG_INFINITY, 0.0, 0.0].map(|start| vec![start; columns]);
        let [least, greatest, mean, values] = stats.each_mut().map(|stat| &mut stat[..columns]);
        vectorized(
            #[inline(always)]
            || {
                for row in index * band..rows.min((index + 1) * band) {
                    table.read(row, values);
                    update_ranges(values, weight, least, greatest, mean);
                }
            },
        );
        stats
    };
    let bands: Vec<_> = (0..rows.div_ceil(band))
        .into_par_iter()
        .map(of_band)
        .collect();
    let column = |at: usize| {
        let least = bands
            .iter()
            .map(|stats| stats[0][at])
            .fold(f64::INFINITY, f64::min);
        let greatest = bands
            .iter()
            .map(|stats| stats[1][at])
            .fold(f64::NEG_INFINITY, f64::max);
        let half_mean: f64 = bands.iter().map(|stats| stats[2][at]).sum();
        half_mean.is_finite().then(|| ColumnRange {
            least,
            greatest,
            mean: (2.0 * half_mean).clamp(least, greatest),
        })
    };
    (0..columns)
        .map(column)
        .collect::<Option<_>>()
        .ok_or_else(|| first_not_finite(table).unwrap_or_default())
}

/// The map from a column's values into [−1, 1]. A value is `centre + unit · 2^exponent`, where
/// `unit` is the scaled value.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Scale {
    pub centre: f64,
    pub exponent: i32,
}

impl Scale {
    /// The scale that leaves values as they are.
    pub(crate) const IDENTITY: Self = Self {
        centre: 0.0,
        exponent: 0,
    };
    /// The exponent of a constant column, whose values all equal its centre. It is far below that
    /// of any float (at least −1074), so whatever is decoded for the column scales back to zero.
    const FLAT_EXPONENT: i32 = -1900;

    /// Returns whether all values of the column equal the centre.
    pub(crate) fn is_flat(self) -> bool {
        self.exponent == Self::FLAT_EXPONENT
    }
}

impl ColumnRange {
    /// Returns the largest absolute value.
    pub(crate) fn magnitude(self) -> f64 {
        self.least.abs().max(self.greatest.abs())
    }

    /// Returns the smallest scale with this centre that covers the column. If a distance from the
    /// centre overflows, the centre is 0 instead.
    pub(crate) fn scale_around(self, centre: f64) -> Scale {
        match (self.greatest - centre).max(centre - self.least) {
            0.0 => Scale {
                centre,
                exponent: Scale::FLAT_EXPONENT,
            },
            f64::INFINITY => self.scale_around(0.0),
            radius => Scale {
                centre,
                exponent: exponent_above(radius),
            },
        }
    }

    /// Returns the scale that keeps most digits in fixed point of `bits` bits. It is centred near
    /// the middle of the range if that makes it smaller and loses nothing, and at 0 otherwise.
    pub(crate) fn tightest_scale(self, bits: u32) -> Scale {
        let middle = self.least + (self.greatest / 2.0 - self.least / 2.0);
        // Round the centre to a sixteenth of the scale. Subtracting a centre of few bits leaves
        // integers, and other numbers of few bits, exact.
        let grid_exponent = i64::from(self.scale_around(middle).exponent) - 4;
        let rounded_middle = times_power_of_two(
            times_power_of_two(middle, -grid_exponent).round(),
            grid_exponent,
        );
        let centred = self.scale_around(if rounded_middle.is_finite() {
            rounded_middle
        } else {
            middle
        });
        // The subtraction rounds to 53 bits, unless all values are within a factor 2 of the centre.
        // A range of at most a quarter of their magnitude ensures that.
        let is_exact = self.greatest - self.least <= self.magnitude() / 4.0;
        let uncentred = self.scale_around(0.0);
        if centred.exponent < uncentred.exponent && (bits <= 53 || is_exact) {
            centred
        } else {
            uncentred
        }
    }
}
