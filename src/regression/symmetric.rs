//! Symmetric matrices of 200-bit numbers.

use rayon::prelude::*;

use crate::field::LongFloat;
use crate::simd::vectorized;

/// Rows differ in length, so threads take only this many at a time.
const RUN: usize = 16;

/// The lower triangle, row by row: row `i` has `i + 1` normalized entries.
#[derive(Debug, Clone)]
pub(crate) struct Symmetric(pub Vec<Vec<LongFloat>>);

impl Symmetric {
    /// The memory of one with `size` rows.
    pub(super) fn bytes(size: usize) -> f64 {
        size_of::<LongFloat>() as f64 * (size as f64).powi(2) / 2.0
    }

    pub(crate) fn from_rows(
        size: usize,
        row: impl Fn(usize) -> Vec<LongFloat> + Sync + Send,
    ) -> Self {
        let rows = (0..size).into_par_iter().with_max_len(RUN);
        Self(rows.map(row).collect())
    }

    pub(crate) fn from_fn(size: usize, entry: impl Fn(usize, usize) -> LongFloat + Sync) -> Self {
        Self::from_rows(size, |row| (0..=row).map(|at| entry(row, at)).collect())
    }

    pub(crate) fn size(&self) -> usize {
        self.0.len()
    }

    #[inline(always)]
    pub(crate) fn at(&self, row: usize, column: usize) -> LongFloat {
        self.0[row.max(column)][row.min(column)]
    }

    /// The rows and columns at `places`, in that order.
    pub(super) fn select(&self, places: &[usize]) -> Self {
        Self::from_fn(places.len(), |row, at| self.at(places[row], places[at]))
    }

    /// Replaces each entry by what `change` makes of its row, its column and itself.
    pub(super) fn update(&mut self, change: impl Fn(usize, usize, LongFloat) -> LongFloat + Sync) {
        let rows = self.0.par_iter_mut().enumerate().with_max_len(RUN);
        rows.for_each(|(row, entries)| {
            // Outside a dispatch, each fused multiply-add of a product of long floats is a call.
            vectorized(
                #[inline(always)]
                || {
                    for (column, entry) in entries.iter_mut().enumerate() {
                        *entry = change(row, column, *entry);
                    }
                },
            )
        });
    }

    /// Multiplies each column of the underlying table by 2 to the power of its shift.
    pub(super) fn rescale(&mut self, shifts: &[i64]) {
        if shifts.iter().any(|&shift| shift != 0) {
            self.update(|row, column, it| it.times_power_of_two(shifts[row] + shifts[column]));
        }
    }

    pub(super) fn add_to_diagonal(&mut self, at: usize, term: f64) {
        let entry = &mut self.0[at][at];
        *entry = entry.plus(term.into()).normalized();
    }

    /// For a Gram matrix whose first column is the ones: the mean of a column.
    pub(super) fn mean(&self, column: usize) -> LongFloat {
        let mut rest = self.at(column, 0);
        let count = self.at(0, 0);
        // Long division, a float at a time.
        let mut mean = LongFloat::default();
        for _ in 0..4 {
            let digit = rest.to_f64() / count.leading();
            mean.add(digit);
            rest.add_scaled(count, -digit);
        }
        mean.normalized()
    }

    /// The same matrix's entry for two columns that are taken about their means.
    pub(super) fn centred(&self, row: usize, column: usize) -> LongFloat {
        let mut entry = self.at(row, column);
        entry.add_product(self.at(row, 0), -self.mean(column));
        entry.normalized()
    }
}

/// Adds `factor` times `terms` to `sums`, as far as both reach. This plain loop over two slices is
/// one that the compiler vectorizes, where a dispatch allows it.
#[inline(always)]
pub(super) fn add_multiple(sums: &mut [LongFloat], terms: &[LongFloat], factor: f64) {
    for (sum, &term) in sums.iter_mut().zip(terms) {
        sum.add_scaled(term, factor);
    }
}

#[inline(always)]
fn add_each(sums: &mut [LongFloat], terms: &[LongFloat]) {
    for (sum, &term) in sums.iter_mut().zip(terms) {
        *sum = sum.plus(term);
    }
}

#[inline(always)]
pub(super) fn normalize(values: &mut [LongFloat]) {
    for value in values {
        *value = value.normalized();
    }
}

#[inline(always)]
fn dot(terms: &[LongFloat], factors: &[f64]) -> LongFloat {
    /// Sums side by side: several vectors' worth, since each addition is a long chain.
    const SUMS: usize = 64;
    let mut sums = [LongFloat::default(); SUMS];
    for (terms, factors) in terms.chunks(SUMS).zip(factors.chunks(SUMS)) {
        for ((sum, &term), &factor) in sums.iter_mut().zip(terms).zip(factors) {
            sum.add_scaled(term, factor);
        }
    }
    let mut used = terms.len().min(SUMS);
    while used > 1 {
        let (low, high) = sums[..used].split_at_mut(used.div_ceil(2));
        add_each(low, high);
        used = low.len();
    }
    sums[0]
}

/// Adds a symmetric matrix times `vector` to `sums`. `lower` gives a row up to its diagonal.
pub(super) fn add_image<'a>(
    sums: &mut [LongFloat],
    lower: impl Fn(usize) -> &'a [LongFloat] + Sync,
    vector: &[f64],
) {
    // The size alone decides how the rows are dealt out, so the bits don't depend on the threads.
    let hands = (sums.len() / 128).clamp(1, 16);
    let of_hand = |hand: usize| {
        let mut image = vec![LongFloat::default(); vector.len()];
        vectorized(
            #[inline(always)]
            || {
                for row in (hand..vector.len()).step_by(hands) {
                    let entries = lower(row);
                    add_multiple(&mut image[..row], entries, vector[row]);
                    image[row] = image[row].plus(dot(entries, vector));
                }
            },
        );
        image
    };
    let images: Vec<_> = (0..hands).into_par_iter().map(of_hand).collect();
    images.iter().for_each(|image| add_each(sums, image));
    normalize(sums);
}

/// The four floats whose sum is `value`, the largest first.
pub(crate) fn parts(mut value: LongFloat) -> [f64; 4] {
    std::array::from_fn(|_| {
        let part = value.leading();
        value.add(-part);
        value = value.normalized();
        part
    })
}
