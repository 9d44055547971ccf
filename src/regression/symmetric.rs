//! Symmetric matrices of long floats.
//!
//! A [`LongFloat`] is a number of about 200 bits, held as the sum of four `f64`. It is *normalized*
//! when those are in falling order, as a factor of a product must be. Gram matrices are kept in
//! this form so that the workers' exact sums are not rounded before they are solved.

use rayon::prelude::*;

use crate::field::LongFloat;
use crate::simd::vectorized;

/// The rows of a triangle differ in length, so a thread takes only a few at a time, to keep the
/// load even.
const MAX_ROWS_PER_TASK: usize = 16;

/// A symmetric matrix, stored as its lower triangle. Row `i` has `i + 1` normalized entries.
#[derive(Debug, Clone)]
pub(crate) struct Symmetric(pub Vec<Vec<LongFloat>>);

impl Symmetric {
    /// Returns the approximate memory of a matrix with `size` rows.
    pub(super) fn bytes(size: usize) -> f64 {
        size_of::<LongFloat>() as f64 * (size as f64).powi(2) / 2.0
    }

    /// Builds a matrix in parallel. `row` returns the entries of a row, up to and including the
    /// diagonal.
    pub(crate) fn from_rows(
        size: usize,
        row: impl Fn(usize) -> Vec<LongFloat> + Sync + Send,
    ) -> Self {
        let rows = (0..size).into_par_iter().with_max_len(MAX_ROWS_PER_TASK);
        Self(rows.map(row).collect())
    }

    /// Builds a matrix from `entry(row, column)`, which is called for the lower triangle only.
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

    /// Returns the submatrix of the rows and columns at `places`, in that order.
    pub(super) fn select(&self, places: &[usize]) -> Self {
        Self::from_fn(places.len(), |row, at| self.at(places[row], places[at]))
    }

    /// Replaces each entry of the lower triangle by `change(row, column, entry)`.
    pub(super) fn update(&mut self, change: impl Fn(usize, usize, LongFloat) -> LongFloat + Sync) {
        let rows = self
            .0
            .par_iter_mut()
            .enumerate()
            .with_max_len(MAX_ROWS_PER_TASK);
        rows.for_each(|(row, entries)| {
            // Outside `vectorized`, each fused multiply-add in a product of long floats is a
            // function call.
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

    /// Changes a Gram matrix as if each column `j` of its table had been multiplied by
    /// `2^shifts[j]`.
    pub(super) fn rescale(&mut self, shifts: &[i64]) {
        if shifts.iter().any(|&shift| shift != 0) {
            self.update(|row, column, it| it.times_power_of_two(shifts[row] + shifts[column]));
        }
    }

    pub(super) fn add_to_diagonal(&mut self, at: usize, term: f64) {
        let entry = &mut self.0[at][at];
        *entry = entry.plus(term.into()).normalized();
    }

    /// Returns the mean of a column of the table. This must be a Gram matrix whose first column is
    /// the ones.
    pub(super) fn mean(&self, column: usize) -> LongFloat {
        let mut rest = self.at(column, 0);
        let count = self.at(0, 0);
        // This is long division, with one `f64` for each of the four digits.
        let mut mean = LongFloat::default();
        for _ in 0..4 {
            let digit = rest.to_f64() / count.leading();
            mean.add(digit);
            rest.add_scaled(count, -digit);
        }
        mean.normalized()
    }

    /// Returns the entry that this Gram matrix would have if both columns were centred on their
    /// means. Its first column must be the ones.
    pub(super) fn centred(&self, row: usize, column: usize) -> LongFloat {
        let mut entry = self.at(row, column);
        entry.add_product(self.at(row, 0), -self.mean(column));
        entry.normalized()
    }
}

/// Adds `factor` times `terms` to `sums`, up to the end of the shorter slice. It is a plain loop
/// over two slices so that the compiler can vectorize it inside [`vectorized`].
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

/// Returns the sum of the products of `terms` and `factors`, which is not normalized.
#[inline(always)]
fn dot(terms: &[LongFloat], factors: &[f64]) -> LongFloat {
    /// Each addition of long floats is a long chain of dependent instructions. So several SIMD
    /// vectors' worth of independent sums are needed to keep the processor busy.
    const PARTIAL_SUMS: usize = 64;
    let mut sums = [LongFloat::default(); PARTIAL_SUMS];
    for (terms, factors) in terms.chunks(PARTIAL_SUMS).zip(factors.chunks(PARTIAL_SUMS)) {
        for ((sum, &term), &factor) in sums.iter_mut().zip(terms).zip(factors) {
            sum.add_scaled(term, factor);
        }
    }
    let mut used = terms.len().min(PARTIAL_SUMS);
    while used > 1 {
        let (low, high) = sums[..used].split_at_mut(used.div_ceil(2));
        add_each(low, high);
        used = low.len();
    }
    sums[0]
}

/// Adds the product of a symmetric matrix and `vector` to `sums`. `lower` returns a row of the
/// matrix, up to and including its diagonal.
pub(super) fn add_matrix_times_vector<'a>(
    sums: &mut [LongFloat],
    lower: impl Fn(usize) -> &'a [LongFloat] + Sync,
    vector: &[f64],
) {
    // The size alone decides how the rows are divided among tasks, so the bits of the result don't
    // depend on the number of threads. Each task has a partial result of its own, so there are at
    // most 16, and one for every 128 rows so that each is worth a thread.
    let tasks = (sums.len() / 128).clamp(1, 16);
    let run_task = |task: usize| {
        let mut partial = vec![LongFloat::default(); vector.len()];
        vectorized(
            #[inline(always)]
            || {
                for row in (task..vector.len()).step_by(tasks) {
                    let entries = lower(row);
                    add_multiple(&mut partial[..row], entries, vector[row]);
                    partial[row] = partial[row].plus(dot(entries, vector));
                }
            },
        );
        partial
    };
    let partials: Vec<_> = (0..tasks).into_par_iter().map(run_task).collect();
    partials.iter().for_each(|partial| add_each(sums, partial));
    normalize(sums);
}

/// Returns the four floats whose sum is `value`, the largest first.
pub(crate) fn float_parts(mut value: LongFloat) -> [f64; 4] {
    std::array::from_fn(|_| {
        let part = value.leading();
        value.add(-part);
        value = value.normalized();
        part
    })
}
