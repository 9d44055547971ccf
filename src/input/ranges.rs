//! Where each column's values lie, and the centre and scale that bring them into [−1, 1].

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::table::{NotFinite, Table, band_rows, first_not_finite};
use crate::field::{exponent_above, times_power_of_two};
use crate::simd::vectorized;

/// Where a column's values lie.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Column {
    pub least: f64,
    pub greatest: f64,
    pub mean: f64,
}

/// Widens each column's ends to a row's value, unless that is NaN, and adds it to the weighted mean.
///
/// Separate slices tell the compiler that nothing overlaps, and so it vectorizes this.
#[inline(always)]
pub(crate) fn note_row(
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

/// The columns of a table that is not empty, or its first entry that is not finite.
pub(crate) fn column_ranges(table: &dyn Table) -> Result<Vec<Column>, NotFinite> {
    let (rows, columns) = table.shape();
    let band = band_rows((rows, columns));
    // Halved, so that no sum of finite values overflows.
    let weight = 0.5 / rows as f64;
    let of_band = |index: usize| {
        let mut stats =
            [f64::INFINITY, f64::NEG_INFINITY, 0.0, 0.0].map(|start| vec![start; columns]);
        let [least, greatest, mean, values] = stats.each_mut().map(|stat| &mut stat[..columns]);
        vectorized(
            #[inline(always)]
            || {
                for row in index * band..rows.min((index + 1) * band) {
                    table.read(row, values);
                    note_row(values, weight, least, greatest, mean);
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
        let half: f64 = bands.iter().map(|stats| stats[2][at]).sum();
        half.is_finite().then(|| Column {
            least,
            greatest,
            mean: (2.0 * half).clamp(least, greatest),
        })
    };
    (0..columns)
        .map(column)
        .collect::<Option<_>>()
        .ok_or_else(|| first_not_finite(table).unwrap_or_default())
}

/// A column's values are `centre + unit · 2^exponent`, with `unit` in [−1, 1].
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Scale {
    pub centre: f64,
    pub exponent: i32,
}

impl Scale {
    pub(crate) const IDENTITY: Self = Self {
        centre: 0.0,
        exponent: 0,
    };
    /// For a column that is all at its centre. Whatever is decoded for it scales back to zero.
    const FLAT: i32 = -1900;

    pub(crate) fn is_flat(self) -> bool {
        self.exponent == Self::FLAT
    }
}

impl Column {
    pub(crate) fn magnitude(self) -> f64 {
        self.least.abs().max(self.greatest.abs())
    }

    pub(crate) fn around(self, centre: f64) -> Scale {
        match (self.greatest - centre).max(centre - self.least) {
            0.0 => Scale {
                centre,
                exponent: Scale::FLAT,
            },
            f64::INFINITY => self.around(0.0),
            reach => Scale {
                centre,
                exponent: exponent_above(reach),
            },
        }
    }

    /// Centred, if that leaves more of `bits` for the differences between the values.
    pub(crate) fn tightest(self, bits: u32) -> Scale {
        let middle = self.least + (self.greatest / 2.0 - self.least / 2.0);
        // A centre of few bits leaves integers, and other short numbers, exact.
        let grid = i64::from(self.around(middle).exponent) - 4;
        let short = times_power_of_two(times_power_of_two(middle, -grid).round(), grid);
        let centred = self.around(if short.is_finite() { short } else { middle });
        // The subtraction rounds to 53 bits, unless all values are within a factor 2 of each other.
        let is_exact = self.greatest - self.least <= self.magnitude() / 4.0;
        let plain = self.around(0.0);
        if centred.exponent < plain.exponent && (bits <= 53 || is_exact) {
            centred
        } else {
            plain
        }
    }
}
