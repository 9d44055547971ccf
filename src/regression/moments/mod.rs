//! The Gram matrix of a table, kept so that fits need the rows no longer.
//!
//! The Gram matrix of `D = [1 X]` is `DᵀD`. It holds the number of rows, each column's sum, and the
//! sum of products of each pair of columns.
//!
//! The workers sum columns that have been centred and scaled. In fixed point those sums are exact,
//! and here they are held in long floats of about 200 bits. So they can be moved back to the origin
//! and to any other scale without loss, and the sums of unrelated batches can be added.
//!
//! A column's *unit* is the power of two that it is divided by here. A *flat* column is one whose
//! values all equal its centre.

mod from_rows;
mod stored;

use ndarray::Array2;

use super::rounds::{Gram, Precision, extend_report};
use super::rows::RowBatch;
use super::solve::accuracy::rounding_deviation;
use super::symmetric::{Symmetric, float_parts};
use crate::engine::{Report, Warning};
use crate::error::{Error, Result};
use crate::field::{LongFloat, exponent_above, lowest_bit, times_power_of_two};
use crate::input::{Scale, ScaledTable};
use crate::limits;

/// The smallest exponent of a column's scale. It is chosen so that `2^-MIN_EXPONENT`, the factor
/// that scales such a column up, is still a finite `f64`.
pub(super) const MIN_EXPONENT: i64 = -1000;
/// The exponent of a column without rows. It is below that of any value times the root of any
/// weight.
pub(super) const EMPTY_COLUMN_EXPONENT: i64 = 2 * MIN_EXPONENT;

/// The count, the sums and the sums of products of some columns, which is all that least squares
/// needs.
///
/// Moments take rows a batch at a time, can be merged with other moments, and can be stored. Any of
/// their columns can then be [fitted](crate::LinearRegression::fit_moments) to any others, without
/// the workers. They take 16 bytes for each pair of columns, however many rows they have seen.
///
/// ```
/// use apcc::{Engine, LinearRegression, Moments};
/// use ndarray::array;
///
/// let engine = Engine::builder().build()?;
/// let mut monday = Moments::new(3)?;
/// let mut tuesday = Moments::new(3)?;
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
    /// The Gram matrix of the ones and then the columns. Each row was multiplied by the square root
    /// of its weight, and each column is in its unit. It is empty while there are no rows.
    pub(super) gram: Symmetric,
    /// The unit of each column of `gram`, beginning with the ones.
    pub(super) units: Vec<ColumnUnit>,
    pub(super) precision: Precision,
    /// The columns that lost digits to an outlier, which a fit warns of.
    pub(super) losses: Vec<DigitLoss>,
    /// How the rounds that made these moments in this process ran.
    pub(super) report: Report,
}

/// The unit of one column of the Gram matrix, and the column's rounding errors in that unit.
#[derive(Debug, Clone, Copy)]
pub(super) struct ColumnUnit {
    /// The column is divided by 2 to this power, which brings it into [−2, 2].
    pub exponent: i64,
    /// The norm of the error that the engine's arithmetic may have put into the column.
    pub noise: f64,
    /// The standard deviation of the error that fixed point did put into one value. It is 0 if
    /// fixed point held all values exactly, and in floats.
    pub rounding: f64,
}

impl ColumnUnit {
    /// Expresses the same errors in another unit.
    fn with_exponent(self, exponent: i64) -> Self {
        let shift = self.exponent - exponent;
        Self {
            exponent,
            noise: times_power_of_two(self.noise, shift),
            rounding: times_power_of_two(self.rounding, shift),
        }
    }
}

/// A column whose typical values lost digits, because an outlier set its scale. It becomes a
/// [`Warning::LostDigits`].
#[derive(Debug, Clone, Copy)]
pub(super) struct DigitLoss {
    /// The index of the column, not counting the ones.
    pub column: usize,
    /// Whether the digits were lost from the differences between values, which is what matters to a
    /// fit with an intercept. Otherwise they were lost from the values themselves.
    pub centred: bool,
    /// The number of significant bits that a typical value kept.
    pub kept_bits: u32,
    /// The precision that would keep all of them.
    pub precision: u32,
}

impl DigitLoss {
    /// Finds the columns of `batch` that lose digits in fixed point of `bits`, for a fit that is
    /// `centred` (has an intercept) or is not.
    pub(super) fn find(batch: &RowBatch, scales: &[Scale], bits: u32, centred: bool) -> Vec<Self> {
        // The 1 skips the column of ones.
        let losses = ScaledTable::new(batch, scales).lost_digits(1, bits, centred);
        let own = |loss: crate::input::PrecisionLoss| Self {
            column: loss.column,
            centred,
            kept_bits: loss.kept_bits,
            precision: loss.precision,
        };
        losses.into_iter().map(own).collect()
    }

    /// Returns the warning for a fit of the column `target` to the first `features` columns, or
    /// `None` if this column is not part of that fit. The warning gives the target the number
    /// `features`.
    pub(super) fn warning(&self, features: usize, target: usize) -> Option<Warning> {
        (self.column < features || self.column == target).then_some(Warning::LostDigits {
            column: self.column.min(features),
            kept_bits: self.kept_bits,
            precision: self.precision,
        })
    }
}

impl Moments {
    /// Returns the moments of no rows, for a table with this many columns.
    pub fn new(columns: usize) -> Result<Self> {
        let what = "the number of columns of moments";
        limits::check(what, columns, limits::MAX_NORMAL_FEATURES + 1)?;
        let unit = ColumnUnit {
            exponent: EMPTY_COLUMN_EXPONENT,
            noise: 0.0,
            rounding: 0.0,
        };
        Ok(Self {
            rows: 0,
            // The matrix is allocated with the first rows, once the engine has found memory for it.
            gram: Symmetric(Vec::new()),
            units: vec![unit; columns + 1],
            precision: Precision {
                input_bits: f64::MANTISSA_DIGITS,
                fixed_bits: Some(f64::MANTISSA_DIGITS),
                tolerance: 0.0,
            },
            losses: Vec::new(),
            report: Report::without_rounds(),
        })
    }

    /// Adds all rows that `other` has seen. The two may differ in their scales and in their
    /// precision.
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
        let greater =
            |(mine, theirs): (&ColumnUnit, &ColumnUnit)| mine.exponent.max(theirs.exponent);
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
            // `None`, which stands for floats, compares below any number of bits.
            fixed_bits: mine.fixed_bits.min(theirs.fixed_bits),
            tolerance: mine.tolerance.max(theirs.tolerance),
        };
        self.losses.extend(&other.losses);
        (self.losses).sort_by_key(|loss| (loss.column, loss.centred, loss.kept_bits));
        self.losses.dedup_by_key(|loss| (loss.column, loss.centred));
        extend_report(&mut self.report, &other.report);
        Ok(())
    }

    /// Returns the number of rows so far, without those of weight 0.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Returns the number of columns that each batch must have.
    pub fn columns(&self) -> usize {
        self.units.len() - 1
    }

    /// Returns `DᵀWD`, where D is the table with a column of ones put first, and W holds the
    /// weights. The entries are rounded to `f64` here, while a fit uses all their digits.
    pub fn gram(&self) -> Array2<f64> {
        Array2::from_shape_fn((self.units.len(), self.units.len()), |(row, column)| {
            let (value, exponent) = self.entry(row, column);
            times_power_of_two(value.leading(), exponent)
        })
    }

    /// Returns an entry of [`Self::gram`] exactly, as a number and the exponent of the power of two
    /// to multiply it by.
    pub(crate) fn entry(&self, row: usize, column: usize) -> (LongFloat, i64) {
        let exponent = self.units[row].exponent + self.units[column].exponent;
        match self.rows {
            0 => (LongFloat::default(), 0),
            _ => (self.gram.at(row, column), exponent),
        }
    }

    /// Converts the Gram matrix of a centred and scaled table to the moments of the original table.
    ///
    /// A value u in column `j` of the scaled table stands for
    /// `scales[j].centre + u · 2^scales[j].exponent`. Column 0 must be the ones, on
    /// [`Scale::IDENTITY`].
    pub(crate) fn from_scaled_gram(gram: Gram, scales: &[Scale]) -> Self {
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
                    rounding_deviation(bits)
                }
                _ => 0.0,
            };
            let max_exponent = match scale.centre {
                0.0 => scale.exponent,
                centre => scale.exponent.max(exponent_above(centre)),
            };
            let unit = ColumnUnit {
                exponent: scale.exponent.into(),
                noise: if is_exact { 0.0 } else { noise },
                rounding,
            };
            unit.with_exponent(MIN_EXPONENT.max(max_exponent.into()))
        };
        let units: Vec<_> = scales.iter().enumerate().map(unit).collect();

        let shift = |(scale, unit): (&Scale, &ColumnUnit)| match scale.is_flat() {
            // A flat column is all zeros once it is centred. Floats may have decoded small errors
            // for it, and this shift turns those into zeros.
            true => i64::from(i32::MIN),
            false => i64::from(scale.exponent) - unit.exponent,
        };
        entries.rescale(&scales.iter().zip(&units).map(shift).collect::<Vec<_>>());
        // Undo the centring. With sums s, count n and centres c, the entry Σuᵢuⱼ gains cᵢ(sⱼ +
        // n·cⱼ) + cⱼsᵢ.
        let centre =
            |(scale, unit): (&Scale, &ColumnUnit)| times_power_of_two(scale.centre, -unit.exponent);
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

    /// Changes the unit of each column to 2 to the power of its entry in `exponents`.
    pub(super) fn rescale(&mut self, exponents: &[i64]) {
        let change = |(unit, &exponent): (&mut ColumnUnit, &i64)| {
            let shift = unit.exponent - exponent;
            *unit = unit.with_exponent(exponent);
            shift
        };
        let shifts: Vec<_> = self.units.iter_mut().zip(exponents).map(change).collect();
        self.gram.rescale(&shifts);
    }

    /// Returns the moments of some columns, in the order given. There must be rows.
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

/// Returns whether fixed point of `bits` held a column's values exactly, as it does integers and
/// other numbers with few digits. `squares` is the column's sum of squares.
///
/// Rounded values fill their last bits, and then that sum ends in 20 zero bits only once in a
/// million columns.
fn fits_grid(squares: LongFloat, bits: u32) -> bool {
    const MIN_TRAILING_ZEROS: i32 = 20;
    let mut parts = float_parts(squares).into_iter();
    parts.all(|part| part == 0.0 || lowest_bit(part) >= MIN_TRAILING_ZEROS - 2 * bits as i32)
}
