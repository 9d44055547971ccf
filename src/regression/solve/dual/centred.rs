//! A wide table, centred, scaled and weighted as it is read.
//!
//! Z stands for the features in that form. The workers sum ZZᵀ, so they are given Zᵀ, a feature at
//! a time. Iterative refinement, in this process, reads Z a row at a time.

use rayon::prelude::*;

use crate::field::times_power_of_two;
use crate::input::{RowSource, Scale};
use crate::regression::moments::MIN_EXPONENT;
use crate::regression::rows::{ColumnRanges, RowBatch};
use crate::regression::settings::{LinearRegression, Ridge};
use crate::regression::solve::normal::min_exponent_for_ridge;
use crate::simd::vectorized;

/// The table `[1 Z Y]` of ones, features and targets. It is centred if there is an intercept,
/// weighted, and scaled into [−2, 2].
///
/// A value x is read as `((x − centre) · factor − offset) · weight_root`.
pub(super) struct CentredTable<'a> {
    pub batch: &'a RowBatch<'a>,
    /// The scale of each column. All features have the exponent of the largest one.
    pub scales: Vec<Scale>,
    /// Each column's weighted mean minus its centre, in the column's scaled unit. They are 0
    /// without an intercept.
    pub offsets: Vec<f64>,
    /// The power of two that scales each column.
    pub factors: Vec<f64>,
    /// The [`RowBatch::weight_root`] of each row.
    pub weight_roots: Vec<f64>,
    /// The centres of `scales`, copied into one array so that loops over them vectorize.
    centres: Vec<f64>,
}

impl<'a> CentredTable<'a> {
    pub(super) fn new(
        batch: &'a RowBatch<'a>,
        ranges: &ColumnRanges,
        settings: &LinearRegression,
    ) -> Self {
        let mut scales = ranges.scales_about_mean_or_zero(settings.intercept);
        let mut min_exponent = MIN_EXPONENT;
        scales
            .iter_mut()
            .for_each(|it| it.exponent = it.exponent.max(min_exponent as i32));
        if let Ridge::Given(ridge) = settings.ridge {
            min_exponent = min_exponent
                .max(min_exponent_for_ridge(ridge).saturating_sub(ranges.weight_root_exponent()));
        }
        let features = &mut scales[1..=batch.features];
        let shared_exponent = features
            .iter()
            .fold(min_exponent as i32, |largest, it| it.exponent.max(largest));
        features
            .iter_mut()
            .for_each(|it| it.exponent = shared_exponent);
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
            weight_roots: (0..batch.rows())
                .map(|row| batch.weight_root(row, ranges))
                .collect(),
        }
    }

    #[inline(always)]
    fn read_row(&self, row: usize, out: &mut [f64]) {
        self.batch.read(row, out);
        let root = self.weight_roots[row];
        let columns = self.centres.iter().zip(&self.factors).zip(&self.offsets);
        for (value, ((centre, factor), offset)) in out.iter_mut().zip(columns) {
            *value = ((*value - centre) * factor - offset) * root;
        }
    }

    /// Calls `measure` on the features and the targets of each row, in parallel, and returns the
    /// results.
    pub(super) fn map_rows<T: Send>(&self, measure: impl Fn(&[f64], &[f64]) -> T + Sync) -> Vec<T> {
        let of_row = |values: &mut Vec<f64>, row: usize| {
            self.read_row(row, values);
            let (features, targets) = values[1..].split_at(self.batch.features);
            measure(features, targets)
        };
        let rows = (0..self.batch.rows()).into_par_iter();
        rows.map_init(|| vec![0.0; self.batch.width()], of_row)
            .collect()
    }

    /// Returns Zᵀα.
    ///
    /// A column far larger than the others cancels in this sum. So it is compensated: `low`
    /// collects the rounding errors of the products and the additions that make `high`.
    pub(super) fn transpose_times(&self, alpha: &[f64]) -> Vec<f64> {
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

/// As a table this is Zᵀ, which is what the workers are given.
impl RowSource for CentredTable<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.batch.features, self.batch.rows())
    }

    /// Returns 53 even for `f32` input, since columns of different sizes must share these bits.
    fn bits(&self) -> u32 {
        f64::MANTISSA_DIGITS
    }

    fn read(&self, feature: usize, out: &mut [f64]) {
        self.batch.read_column(feature, out);
        let [centre, factor, offset] =
            [&self.centres, &self.factors, &self.offsets].map(|it| it[1 + feature]);
        for (value, root) in out.iter_mut().zip(&self.weight_roots) {
            *value = ((*value - centre) * factor - offset) * root;
        }
    }
}
