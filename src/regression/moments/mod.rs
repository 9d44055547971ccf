//! An exact Gram matrix that outlives its rows.
//!
//! The workers sum centred and scaled columns. Since those sums are exact, they can be moved back
//! to the origin and to any other scale without loss, and so sums of unrelated batches add up.

mod from_rows;
mod stored;

use ndarray::Array2;

use super::rounds::{Gram, Precision, extend_report};
use super::rows::RowBatch;
use super::solve::accuracy::rounding_of;
use super::symmetric::{Symmetric, parts};
use crate::engine::{Report, Warning};
use crate::error::{Error, Result};
use crate::field::{LongFloat, exponent_above, lowest_bit, times_power_of_two};
use crate::input::{Scale, Scaled};
use crate::limits;

/// The least exponent of a column's values. Two to the power of its negative is still a float.
pub(super) const LEAST_EXPONENT: i64 = -1000;
/// The exponent of a column without rows, below that of any value times the root of any weight.
pub(super) const NO_EXPONENT: i64 = 2 * LEAST_EXPONENT;

/// The count, the sums and the sums of products of some columns: all that least squares needs.
///
/// It takes rows a batch at a time, adds to another, and can be stored. Any of its columns can then
/// be [fitted](crate::LinearRegression::fit_moments) to any others, with no further round. Its
/// size is 16 bytes for each pair of columns, however many rows it has seen.
///
/// ```
/// use apcc::{Engine, LinearRegression, Moments};
/// use ndarray::array;
///
/// let engine = Engine::builder().build()?;
/// let (mut monday, mut tuesday) = (Moments::new(3)?, Moments::new(3)?);
/// monday.push(&engine, array![[0.0, 7.0, 1.0], [1.0, 2.0, 3.0]].view())?;
/// tuesday.push(&engine, array![[1000.0, 5.0, 2001.0]].view())?;
///
/// let mut week = Moments::from_bytes(&monday.to_bytes())?;
/// week.merge(&tuesday)?;
/// let model = LinearRegression::new().fit_moments(&week, &[0], 2)?;
/// assert_eq!((model.rows(), model.coefficients()), (3, &[2.0][..]));
/// # Ok::<(), apcc::Error>(())
/// ```
#[derive(Clone)]
pub struct Moments {
    pub(super) rows: usize,
    /// Of the ones and then the columns, with each row times the root of its weight, and each
    /// column in its unit.
    pub(super) gram: Symmetric,
    pub(super) units: Vec<Unit>,
    pub(super) precision: Precision,
    pub(super) losses: Vec<DigitLoss>,
    pub(super) report: Report,
}

/// How a column of the Gram matrix is measured.
#[derive(Debug, Clone, Copy)]
pub(super) struct Unit {
    /// The column is divided by 2 to this power, which brings it into [−2, 2].
    pub exponent: i64,
    /// The norm of what the engine's arithmetic may have changed in it.
    pub noise: f64,
    /// The usual size of what fixed point did change in one value: 0 if all fitted its grid.
    pub rounding: f64,
}

impl Unit {
    fn with_exponent(self, exponent: i64) -> Self {
        let shift = self.exponent - exponent;
        Self {
            exponent,
            noise: times_power_of_two(self.noise, shift),
            rounding: times_power_of_two(self.rounding, shift),
        }
    }
}

/// A column whose usual values lost digits to an outlier, as in [`Warning::LostDigits`].
#[derive(Debug, Clone, Copy)]
pub(super) struct DigitLoss {
    /// Counted without the ones.
    pub column: usize,
    /// Whether it is their differences that did, which matters to a fit with an intercept.
    pub centred: bool,
    pub kept_bits: u32,
    pub precision: u32,
}

impl DigitLoss {
    /// Those of a table in fixed point of `bits`, for a fit that is `centred` or is not.
    pub(super) fn find(batch: &RowBatch, scales: &[Scale], bits: u32, centred: bool) -> Vec<Self> {
        let losses = Scaled::new(batch, scales).lost_digits(1, bits, centred);
        let own = |loss: crate::input::Loss| Self {
            column: loss.column,
            centred,
            kept_bits: loss.kept_bits,
            precision: loss.precision,
        };
        losses.into_iter().map(own).collect()
    }

    /// The warning for a fit of the first `features` columns to a later one, if it has a part in it.
    pub(super) fn warning(&self, features: usize, target: usize) -> Option<Warning> {
        (self.column < features || self.column == target).then_some(Warning::LostDigits {
            column: self.column.min(features),
            kept_bits: self.kept_bits,
            precision: self.precision,
        })
    }
}

impl Moments {
    /// Of no rows yet, for a table of this many columns.
    pub fn new(columns: usize) -> Result<Self> {
        let what = "the number of columns of moments";
        limits::check(what, columns, limits::NORMAL_FEATURES + 1)?;
        let unit = Unit {
            exponent: NO_EXPONENT,
            noise: 0.0,
            rounding: 0.0,
        };
        Ok(Self {
            rows: 0,
            // The triangle comes with the first rows, once the engine has found room for it.
            gram: Symmetric(Vec::new()),
            units: vec![unit; columns + 1],
            precision: Precision {
                input_bits: f64::MANTISSA_DIGITS,
                fixed_bits: Some(f64::MANTISSA_DIGITS),
                tolerance: 0.0,
            },
            losses: Vec::new(),
            report: Report::idle(),
        })
    }

    /// Takes in all rows that `other` has seen. The two may differ in scales and in precision.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        Error::check_size("the columns of moments", self.columns(), other.columns())?;
        if other.rows == 0 {
            return Ok(());
        }
        if self.rows == 0 {
            self.clone_from(other);
            return Ok(());
        }
        self.rows = self
            .rows
            .checked_add(other.rows)
            .ok_or(Error::overflow("the number of rows", "usize"))?;
        let greater = |(mine, theirs): (&Unit, &Unit)| mine.exponent.max(theirs.exponent);
        let exponents: Vec<_> = self.units.iter().zip(&other.units).map(greater).collect();
        self.rescale(&exponents);
        let shift = |at: usize| other.units[at].exponent - exponents[at];
        self.gram.update(|row, column, entry| {
            let theirs = other.gram.at(row, column);
            (entry.plus(theirs.times_power_of_two(shift(row) + shift(column)))).normalized()
        });
        for (mine, theirs) in self.units.iter_mut().zip(&other.units) {
            let theirs = theirs.with_exponent(mine.exponent);
            mine.noise = mine.noise.hypot(theirs.noise);
            mine.rounding = mine.rounding.max(theirs.rounding);
        }
        let mine = self.precision;
        let theirs = other.precision;
        self.precision = Precision {
            input_bits: mine.input_bits.min(theirs.input_bits),
            // `None`, for floats, is the least.
            fixed_bits: mine.fixed_bits.min(theirs.fixed_bits),
            tolerance: mine.tolerance.max(theirs.tolerance),
        };
        self.losses.extend(&other.losses);
        (self.losses).sort_by_key(|loss| (loss.column, loss.centred, loss.kept_bits));
        self.losses.dedup_by_key(|loss| (loss.column, loss.centred));
        extend_report(&mut self.report, &other.report);
        Ok(())
    }

    /// The rows so far, without those of weight 0.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The columns of each batch.
    pub fn columns(&self) -> usize {
        self.units.len() - 1
    }

    /// `DᵀWD`, for the table D that has a column of ones first, and the weights W. It is rounded
    /// to `f64` here; a fit uses all its digits.
    pub fn gram(&self) -> Array2<f64> {
        Array2::from_shape_fn((self.units.len(), self.units.len()), |(row, column)| {
            let (value, exponent) = self.entry(row, column);
            times_power_of_two(value.leading(), exponent)
        })
    }

    /// An entry of [`Self::gram`], exactly: a number, and the power of two to multiply it by.
    pub(crate) fn entry(&self, row: usize, column: usize) -> (LongFloat, i64) {
        let exponent = self.units[row].exponent + self.units[column].exponent;
        match self.rows {
            0 => (LongFloat::default(), 0),
            _ => (self.gram.at(row, column), exponent),
        }
    }

    /// From the Gram matrix of a table's units: column `j` of the table is
    /// `scales[j].centre + unit · 2^scales[j].exponent`. Column 0 is the ones, on
    /// [`Scale::IDENTITY`].
    pub(crate) fn from_units(gram: Gram, scales: &[Scale]) -> Self {
        let noise = gram.noise();
        let Gram {
            mut entries,
            precision,
            ..
        } = gram;
        let unit = |(at, scale): (usize, &Scale)| {
            let is_exact = at == 0 || scale.is_flat();
            let rounding = match precision.fixed_bits {
                Some(bits) if !is_exact && !fits_grid(entries.at(at, at), bits) => {
                    rounding_of(bits)
                }
                _ => 0.0,
            };
            let reach = match scale.centre {
                0.0 => scale.exponent,
                centre => scale.exponent.max(exponent_above(centre)),
            };
            let unit = Unit {
                exponent: scale.exponent.into(),
                noise: if is_exact { 0.0 } else { noise },
                rounding,
            };
            unit.with_exponent(LEAST_EXPONENT.max(reach.into()))
        };
        let units: Vec<_> = scales.iter().enumerate().map(unit).collect();

        let shift = |(scale, unit): (&Scale, &Unit)| match scale.is_flat() {
            // Whatever floats have decoded for a column of zeros, this makes zero of it.
            true => i64::from(i32::MIN),
            false => i64::from(scale.exponent) - unit.exponent,
        };
        entries.rescale(&scales.iter().zip(&units).map(shift).collect::<Vec<_>>());
        // With sums s, count n and centres c, the entry Σuᵢuⱼ gains cᵢ(sⱼ + n·cⱼ) + cⱼsᵢ.
        let centre =
            |(scale, unit): (&Scale, &Unit)| times_power_of_two(scale.centre, -unit.exponent);
        let centres: Vec<_> = scales.iter().zip(&units).map(centre).collect();
        let sums: Vec<_> = (0..units.len()).map(|at| entries.at(at, 0)).collect();
        let total = |(&sum, &centre): (&LongFloat, &f64)| {
            let mut total = sum;
            total.add_scaled(sums[0], centre);
            total.normalized()
        };
        let totals: Vec<_> = sums.iter().zip(&centres).map(total).collect();
        entries.update(
            #[inline(always)]
            |row, column, mut entry| {
                if centres[row] == 0.0 && centres[column] == 0.0 {
                    return entry;
                }
                entry.add_scaled(totals[column], centres[row]);
                entry.add_scaled(sums[row], centres[column]);
                entry.normalized()
            },
        );
        Self {
            rows: gram.rows,
            gram: entries,
            units,
            precision,
            losses: Vec::new(),
            report: gram.report,
        }
    }

    /// Gives each column a new unit.
    pub(super) fn rescale(&mut self, exponents: &[i64]) {
        let change = |(unit, &exponent): (&mut Unit, &i64)| {
            let shift = unit.exponent - exponent;
            *unit = unit.with_exponent(exponent);
            shift
        };
        let shifts: Vec<_> = self.units.iter_mut().zip(exponents).map(change).collect();
        self.gram.rescale(&shifts);
    }

    /// Those of some columns, in the order given. There must be rows.
    pub(super) fn select(&self, columns: &[usize]) -> Self {
        let after_ones = columns.iter().map(|column| column + 1);
        let places: Vec<_> = std::iter::once(0).chain(after_ones).collect();
        let losses = columns.iter().enumerate().flat_map(|(column, &old)| {
            let own = self.losses.iter().filter(move |loss| loss.column == old);
            own.map(move |&loss| DigitLoss { column, ..loss })
        });
        Self {
            rows: self.rows,
            gram: self.gram.select(&places),
            units: places.iter().map(|&place| self.units[place]).collect(),
            precision: self.precision,
            losses: losses.collect(),
            report: self.report.clone(),
        }
    }
}

impl std::fmt::Debug for Moments {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Moments")
            .field("rows", &self.rows)
            .field("columns", &self.columns())
            .finish_non_exhaustive()
    }
}

/// Whether a column's values were short numbers, such as integers, that fixed point took whole.
///
/// Rounded values fill their last bits, and then the sum of their `squares` ends in 20 zero bits
/// only once in a million columns.
fn fits_grid(squares: LongFloat, bits: u32) -> bool {
    let mut parts = parts(squares).into_iter();
    parts.all(|part| part == 0.0 || lowest_bit(part) >= 20 - 2 * bits as i32)
}
