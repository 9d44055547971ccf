//! Reading the user's arrays, and bringing each column into [−1, 1]. Scales stay on the master.

use ndarray::{ArrayView1, ArrayView2};
use rayon::prelude::*;

use super::Warning;
use crate::field::{exponent_above, lowest_bit, times_power_of_two};
use crate::limits;

mod sealed {
    pub trait Sealed {
        const BITS: u32;
    }
    impl Sealed for f32 {
        const BITS: u32 = f32::MANTISSA_DIGITS;
    }
    impl Sealed for f64 {
        const BITS: u32 = f64::MANTISSA_DIGITS;
    }
}

/// The types of input: `f32` and `f64`.
pub trait Float: sealed::Sealed + Copy + Into<f64> + Send + Sync + 'static {}
impl Float for f32 {}
impl Float for f64 {}

/// Rows of numbers.
pub(crate) trait Table: Sync {
    fn shape(&self) -> (usize, usize);
    /// The significant bits of the type that the numbers came in.
    fn bits(&self) -> u32;
    fn read(&self, row: usize, out: &mut [f64]);
}

impl<T: Float> Table for ArrayView2<'_, T> {
    fn shape(&self) -> (usize, usize) {
        self.dim()
    }

    fn bits(&self) -> u32 {
        T::BITS
    }

    fn read(&self, row: usize, out: &mut [f64]) {
        let row: ArrayView1<T> = self.row(row);
        match row.as_slice() {
            Some(values) => out
                .iter_mut()
                .zip(values)
                .for_each(|(slot, &value)| *slot = value.into()),
            None => out
                .iter_mut()
                .zip(row)
                .for_each(|(slot, &value)| *slot = value.into()),
        }
    }
}

/// Where a column's values lie.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Column {
    pub least: f64,
    pub greatest: f64,
    pub mean: f64,
}

/// Separate slices tell the compiler that nothing overlaps, and so it vectorizes this.
#[inline(always)]
fn note_row(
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

/// The columns of a table that is not empty, or the place and value of an entry that is not finite.
pub(crate) fn survey(table: &dyn Table) -> Result<Vec<Column>, (usize, usize, f64)> {
    let (rows, columns) = table.shape();
    let band = rows.div_ceil(64).max((1usize << 16).div_ceil(columns));
    // Halved, so that no sum of finite values overflows.
    let weight = 0.5 / rows as f64;
    let of_band = |index: usize| {
        let mut stats =
            [f64::INFINITY, f64::NEG_INFINITY, 0.0, 0.0].map(|start| vec![start; columns]);
        let [least, greatest, mean, values] = stats.each_mut().map(|stat| &mut stat[..columns]);
        pulp::Arch::new().dispatch(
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
        .ok_or_else(|| {
            let mut values = vec![0.0; columns];
            let found = (0..rows).find_map(|row| {
                table.read(row, &mut values);
                values
                    .iter()
                    .position(|value| !value.is_finite())
                    .map(|at| (row, at, values[at]))
            });
            found.unwrap_or((0, 0, f64::NAN))
        })
}

/// A column's values are `centre + unit · 2^exponent`, with `unit` in [−1, 1].
#[derive(Debug, Clone, Copy, PartialEq)]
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

/// A table, read in units of its columns' scales.
pub(crate) struct Scaled<'a> {
    table: Box<dyn Table + Send + 'a>,
    pub scales: Vec<Scale>,
    centres: Vec<f64>,
    /// Two factors for each column, since 2⁻ᵉ itself may be no float.
    factors: [Vec<f64>; 2],
}

impl<'a> Scaled<'a> {
    pub(crate) fn new(table: impl Table + Send + 'a, scales: Vec<Scale>) -> Self {
        let factor = |half: i32| {
            let of_scale = |scale: &Scale| {
                times_power_of_two(1.0, (half - scale.exponent).div_euclid(2).into())
            };
            scales.iter().map(of_scale).collect()
        };
        let centres = scales.iter().map(|scale| scale.centre).collect();
        Self {
            table: Box::new(table),
            centres,
            factors: [0, 1].map(factor),
            scales,
        }
    }

    pub(crate) fn shape(&self) -> (usize, usize) {
        self.table.shape()
    }

    #[inline(always)]
    pub(crate) fn read(&self, row: usize, out: &mut [f64]) {
        self.table.read(row, out);
        let factors = self.factors[0].iter().zip(&self.factors[1]);
        for ((value, centre), (first, second)) in out.iter_mut().zip(&self.centres).zip(factors) {
            *value = (*value - centre) * first * second;
        }
    }

    /// Each column's raw values in up to 255 rows, spread so that no period of the data fits them.
    fn sample(&self) -> Vec<Vec<f64>> {
        let (rows, columns) = self.shape();
        let count = rows.min(255);
        let (mut sample, mut values) =
            (vec![Vec::with_capacity(count); columns], vec![0.0; columns]);
        for index in 0..count {
            self.table.read(
                index * rows / count + index * index % (rows / count),
                &mut values,
            );
            sample
                .iter_mut()
                .zip(&values)
                .for_each(|(column, &value)| column.push(value));
        }
        sample
    }

    /// The mean square of each column's units, from a sample.
    pub(super) fn powers(&self) -> Vec<f64> {
        let power = |(values, scale): (Vec<f64>, &Scale)| {
            let unit =
                |value: &f64| times_power_of_two(value - scale.centre, (-scale.exponent).into());
            values.iter().map(|value| unit(value).powi(2)).sum::<f64>() / values.len() as f64
        };
        self.sample()
            .into_iter()
            .zip(&self.scales)
            .map(power)
            .collect()
    }

    /// A warning for each column from `first` on whose usual values lose many of their digits to
    /// fixed point of `bits`. If `centred`, it is their differences that matter.
    pub(crate) fn lost_digits(&self, first: usize, bits: u32, centred: bool) -> Vec<Warning> {
        let median = |values: &mut [f64]| {
            *values
                .select_nth_unstable_by(values.len() / 2, f64::total_cmp)
                .1
        };
        let wanted = bits.min(self.table.bits()) as i32;
        let check = |(column, (mut values, scale)): (usize, (Vec<f64>, &Scale))| {
            let step = scale.exponent - bits as i32;
            values
                .iter()
                .find(|&&value| value != 0.0 && lowest_bit(value) < step)?;
            let origin = if centred { median(&mut values) } else { 0.0 };
            let mut sizes: Vec<_> = values
                .iter()
                .map(|value| (value - origin).abs().min(f64::MAX))
                .collect();
            sizes.retain(|&size| size > 0.0);
            let usual = if sizes.is_empty() {
                origin
            } else {
                median(&mut sizes)
            };
            let kept = exponent_above(usual) - step;
            (5 * kept < 3 * wanted).then(|| Warning::LostDigits {
                column,
                kept_bits: kept.max(0) as u32,
                precision: (bits + (wanted - kept) as u32).min(*limits::PRECISION.end()),
            })
        };
        self.sample()
            .into_iter()
            .zip(&self.scales)
            .skip(first)
            .enumerate()
            .filter_map(check)
            .collect()
    }
}
