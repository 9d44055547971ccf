//! The wide table as its fit reads it: by columns for the workers, and by rows for the master.

use rayon::prelude::*;

use crate::field::times_power_of_two;
use crate::input::{Scale, Table};
use crate::regression::moments::LEAST_EXPONENT;
use crate::regression::rows::{ColumnRanges, RowBatch};
use crate::regression::settings::{LinearRegression, Ridge};
use crate::regression::solve::normal::least_exponent;
use crate::simd::vectorized;

/// `[1 Z Y]`: centred if there is an intercept, weighted, and within [−2, 2].
pub(super) struct Centred<'a> {
    pub batch: &'a RowBatch<'a>,
    /// The features all have the exponent of the largest.
    pub scales: Vec<Scale>,
    /// What is left of each column's mean after its centre, in its unit.
    pub offsets: Vec<f64>,
    pub factors: Vec<f64>,
    pub roots: Vec<f64>,
    /// Those of the scales, side by side for the vectors' sake.
    centres: Vec<f64>,
}

impl<'a> Centred<'a> {
    pub(super) fn new(
        batch: &'a RowBatch<'a>,
        ranges: &ColumnRanges,
        settings: &LinearRegression,
    ) -> Self {
        let mut scales = ranges.scales_about_mean_or_zero(settings.intercept);
        let mut least = LEAST_EXPONENT;
        scales
            .iter_mut()
            .for_each(|it| it.exponent = it.exponent.max(least as i32));
        if let Ridge::Given(ridge) = settings.ridge {
            least = least.max(least_exponent(ridge).saturating_sub(ranges.weight_root_exponent()));
        }
        let features = &mut scales[1..=batch.features];
        let shared = features
            .iter()
            .fold(least as i32, |most, it| it.exponent.max(most));
        features.iter_mut().for_each(|it| it.exponent = shared);
        let factor = |scale: &Scale| times_power_of_two(1.0, (-scale.exponent).into());
        let factors: Vec<_> = scales.iter().map(factor).collect();
        let mut offsets = match settings.intercept {
            true => batch.mean_offsets(&scales, ranges),
            false => vec![0.0; scales.len()],
        };
        (offsets.iter_mut().zip(&factors)).for_each(|(offset, factor)| *offset *= factor);
        Self {
            batch,
            centres: scales.iter().map(|it| it.centre).collect(),
            scales,
            offsets,
            factors,
            roots: (0..batch.rows())
                .map(|row| batch.weight_root(row, ranges))
                .collect(),
        }
    }

    #[inline(always)]
    fn read_row(&self, row: usize, out: &mut [f64]) {
        self.batch.read(row, out);
        let root = self.roots[row];
        let columns = self.centres.iter().zip(&self.factors).zip(&self.offsets);
        for (value, ((centre, factor), offset)) in out.iter_mut().zip(columns) {
            *value = ((*value - centre) * factor - offset) * root;
        }
    }

    /// What `measure` makes of each row's features and targets.
    pub(super) fn each_row<T: Send>(&self, measure: impl Fn(&[f64], &[f64]) -> T + Sync) -> Vec<T> {
        let of_row = |values: &mut Vec<f64>, row: usize| {
            self.read_row(row, values);
            let (features, targets) = values[1..].split_at(self.batch.features);
            measure(features, targets)
        };
        let rows = (0..self.batch.rows()).into_par_iter();
        rows.map_init(|| vec![0.0; self.batch.width()], of_row)
            .collect()
    }

    /// Zᵀα. A column far larger than the others cancels here, so each sum has two floats.
    pub(super) fn combine_rows(&self, alpha: &[f64]) -> Vec<f64> {
        let features = self.batch.features;
        let mut high = vec![0.0; features];
        let mut low = vec![0.0; features];
        let mut values = vec![0.0; self.batch.width()];
        vectorized(
            #[inline(always)]
            || {
                for (row, &factor) in alpha.iter().enumerate() {
                    self.read_row(row, &mut values);
                    for ((high, low), value) in high.iter_mut().zip(&mut low).zip(&values[1..]) {
                        let product = value * factor;
                        let sum = *high + product;
                        let taken = sum - *high;
                        let lost = (*high - (sum - taken)) + (product - taken);
                        *low += lost + value.mul_add(factor, -product);
                        *high = sum;
                    }
                }
            },
        );
        high.iter().zip(low).map(|(high, low)| high + low).collect()
    }
}

/// Zᵀ, which the workers get.
impl Table for Centred<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.batch.features, self.batch.rows())
    }

    /// Also for `f32` input, since the columns must share these bits.
    fn bits(&self) -> u32 {
        f64::MANTISSA_DIGITS
    }

    fn read(&self, feature: usize, out: &mut [f64]) {
        self.batch.read_column(feature, out);
        let [centre, factor, offset] =
            [&self.centres, &self.factors, &self.offsets].map(|it| it[1 + feature]);
        for (value, root) in out.iter_mut().zip(&self.roots) {
            *value = ((*value - centre) * factor - offset) * root;
        }
    }
}
