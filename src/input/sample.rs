//! What the usual values of a column are like, from a sample of its rows.

use super::scaled::Scaled;
use crate::device::Units;
use crate::field::{exponent_above, lowest_bit};
use crate::layout::Window;
use crate::limits;

/// Enough for a median, and odd so that it is one of the values.
const ROWS: usize = 255;
/// A column with fewer values off its median than this in the sample is sparse.
const TELLING: usize = 15;

/// A column whose usual values keep few digits, since far larger ones set its scale.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Loss {
    pub column: usize,
    pub kept_bits: u32,
    /// A precision that would keep them whole, or else the largest that there is.
    pub precision: u32,
}

impl Loss {
    /// For values that keep `kept` of the `wanted` bits, under fixed point of `bits`.
    pub(crate) fn new(column: usize, kept: i32, wanted: u32, bits: u32) -> Self {
        let missing = (wanted as i32 - kept).max(0) as u32;
        Self {
            column,
            kept_bits: kept.max(0) as u32,
            precision: (bits + missing).min(*limits::PRECISION.end()),
        }
    }
}

fn median(values: &mut [f64]) -> f64 {
    *values
        .select_nth_unstable_by(values.len() / 2, f64::total_cmp)
        .1
}

impl Scaled<'_> {
    /// Rows that are spread so that no period of the data fits them.
    fn sampled_rows(&self) -> impl ExactSizeIterator<Item = usize> + use<> {
        let rows = self.shape().0;
        let count = rows.min(ROWS);
        (0..count).map(move |index| index * rows / count + index * index % (rows / count))
    }

    /// The mean square of each column's units.
    pub(crate) fn powers(&self) -> Vec<f64> {
        let columns = self.shape().1;
        let count = self.sampled_rows().len() as f64;
        let mut powers = vec![0.0; columns];
        let mut units = vec![0.0; columns];
        for row in self.sampled_rows() {
            let window = Window {
                rows: row..row + 1,
                ..Window::whole((1, columns))
            };
            self.block(window).read(0, &mut units);
            for (at, (power, unit)) in powers.iter_mut().zip(&units).enumerate() {
                let range = self.magnitudes.get(at).copied().unwrap_or(1.0);
                *power += (unit / range).powi(2) / count;
            }
        }
        powers
    }

    /// For each column, the value that it mostly has or lies around, and some values that differ.
    fn usual_values(&self, centred: bool) -> Vec<(f64, Vec<f64>)> {
        let (rows, columns) = self.shape();
        let mut sample = vec![Vec::new(); columns];
        let mut values = vec![0.0; columns];
        for row in self.sampled_rows() {
            self.table.read(row, &mut values);
            (sample.iter_mut().zip(&values)).for_each(|(column, &value)| column.push(value));
        }
        let around_origin = |mut values: Vec<f64>| {
            let origin = if centred { median(&mut values) } else { 0.0 };
            values.retain(|&value| value != origin);
            (origin, values)
        };
        let mut usual: Vec<_> = sample.into_iter().map(around_origin).collect();
        // The sample may miss all that a sparse column holds, so those are read until they tell.
        let is_flat = |at: usize| self.scales.columns[at] < f64::MIN_EXP as i16 - 100;
        let mut sparse: Vec<_> = (0..columns)
            .filter(|&at| rows > ROWS && usual[at].1.len() < TELLING && !is_flat(at))
            .collect();
        sparse.iter().for_each(|&at| usual[at].1.clear());
        for row in 0..rows {
            if sparse.is_empty() {
                break;
            }
            self.table.read(row, &mut values);
            sparse.retain(|&at| {
                let (origin, others) = &mut usual[at];
                others.extend(Some(values[at]).filter(|value| value != origin));
                others.len() < TELLING
            });
        }
        usual
    }

    /// The columns from `first` on whose usual values lose many of their digits to fixed point of
    /// `bits`, counted from there. If `centred`, it is their differences that matter.
    pub(crate) fn lost_digits(&self, first: usize, bits: u32, centred: bool) -> Vec<Loss> {
        let wanted = bits.min(self.table.bits());
        let check = |(column, ((origin, values), &exponent)): (usize, ((f64, Vec<f64>), &i16))| {
            let step = i32::from(exponent) - bits as i32;
            let is_rounded = |&value: &f64| value != 0.0 && lowest_bit(value) < step;
            values.iter().chain([&origin]).find(|it| is_rounded(it))?;
            let size = |value: &f64| (value - origin).abs().min(f64::MAX);
            let usual = match values.is_empty() {
                true => origin,
                false => median(&mut values.iter().map(size).collect::<Vec<_>>()),
            };
            let kept = exponent_above(usual) - step;
            // Skewed data loses some bits as a matter of course. Two fifths of them are news.
            (5 * kept < 3 * wanted as i32).then(|| Loss::new(column, kept, wanted, bits))
        };
        let columns = self
            .usual_values(centred)
            .into_iter()
            .zip(&self.scales.columns);
        columns.skip(first).enumerate().filter_map(check).collect()
    }
}
