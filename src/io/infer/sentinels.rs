//! Warns of sentinels, which are numbers like -9999 that stand for a missing value.
//!
//! Only the user knows whether such a number is real, so it is fitted, with a warning. A column is
//! searched only if its least or greatest number is one of the usual codes. Each such code in it that
//! lies far from the other numbers then gets a warning.

use std::collections::BTreeMap;

use ndarray::ArrayView2;

use crate::io::error::Result;
use crate::io::table::Table;
use crate::io::table::column::Reading;
use crate::io::table::ranges::ColumnRanges;
use crate::setting::Setting;

/// The limits of integer types, and the fill values of well logs and of netCDF.
const FILL_VALUES: [f64; 7] = [
    32767.0,
    32768.0,
    65535.0,
    2147483647.0,
    2147483648.0,
    4294967295.0,
    999.25,
];
/// Every number of this size or more may be a sentinel, as the fill values 1e20 and 9.97e36 are.
const MIN_HUGE_SENTINEL: f64 = 1e20;

/// Whether a number is a usual code for a missing value, such as -9, 99, 9998, 777 or 32767.
pub fn is_sentinel(number: f64) -> bool {
    let size = number.abs();
    // Seven digits are all that a file of 32-bit floats has kept.
    let text = format!("{}", size as f32);
    let digits = text.replace('.', "").into_bytes();
    let is_nines = match &digits[..] {
        [b'9'] => number < 0.0,
        [nines @ .., b'7'..=b'9'] if nines.iter().all(|&digit| digit == b'9') => size > 90.0,
        [first @ b'6'..=b'8', rest @ ..] => rest.len() > 1 && rest.iter().all(|it| it == first),
        _ => false,
    };
    is_nines
        || size.to_string().bytes().all(|it| it == b'9') && size > 90.0
        || FILL_VALUES.contains(&size)
        || size >= MIN_HUGE_SENTINEL
}

/// Warns of the sentinels in the columns at `positions`. The table is read again only if one of
/// their ranges ends in a usual code.
pub fn warn(
    ranges: &ColumnRanges,
    table: &Table,
    positions: &[usize],
    warn: &dyn Fn(String),
) -> Result<()> {
    let is_suspect = |&&position: &&usize| {
        let ends = ranges.ends(position);
        let is_dates = matches!(table.columns[position].reading, Reading::Dates(_));
        !is_dates && ends[0] < ends[1] && ends.into_iter().any(is_sentinel)
    };
    let mut positions: Vec<_> = positions.iter().filter(is_suspect).copied().collect();
    if !positions.is_empty() {
        // A value that is close to the first rows is closer still to all rows, as 99 is among
        // percentages. So the first batch clears most columns.
        let head = table.head()?;
        positions.retain(|&position| {
            let head = Candidates::of(0, head.column(position).iter());
            let ends = ranges.ends(position);
            ends.into_iter()
                .any(|end| is_sentinel(end) && head.is_far(end) != Some(false))
        });
    }
    if positions.is_empty() {
        return Ok(());
    }
    let mut columns = vec![Candidates::default(); positions.len()];
    let map = |start, cells: ArrayView2<f64>| {
        let part = |&position: &usize| Candidates::of(start, cells.column(position).iter());
        Ok(positions.iter().map(part).collect::<Vec<_>>())
    };
    table.scan(map, |parts| {
        columns
            .iter_mut()
            .zip(parts)
            .for_each(|(all, part)| all.extend(part));
        Ok(())
    })?;
    for (column, position) in columns.into_iter().zip(positions) {
        for (code, row) in column.far_codes() {
            let is_f32 = table.parts[0].cells.is_single();
            let code = match (code.abs() >= MIN_HUGE_SENTINEL, is_f32) {
                (true, _) => format!("{code:e}"),
                (_, true) => (code as f32).to_string(),
                _ => code.to_string(),
            };
            warn(format!(
                "{}: {code} is far from the other values, and is used as a number. Pass {} if \
                     it marks a missing value",
                table.describe_cell(row, position),
                Setting::Missing.with_text(&code)
            ));
        }
    }
    Ok(())
}

/// A column's values, divided into possible sentinels and the rest.
#[derive(Clone, Default)]
struct Candidates {
    /// The bits of each possible sentinel, and the first row that has it.
    codes: BTreeMap<u64, usize>,
    /// The least and the greatest of the other numbers.
    rest: Option<[f64; 2]>,
}

impl Candidates {
    /// A column has only a few sentinels. With more, its values are just large.
    const MAX_CODES: usize = 16;

    /// Divides the cells of a run of rows, the first of which is row `start`.
    fn of<'a>(start: usize, cells: impl Iterator<Item = &'a f64>) -> Self {
        let mut candidates = Self::default();
        // Missing values and words are NaNs.
        for (row, &cell) in (start..).zip(cells).filter(|it| !it.1.is_nan()) {
            let is_within = candidates
                .rest
                .is_some_and(|[low, high]| low <= cell && cell <= high);
            if is_within || candidates.codes.contains_key(&cell.to_bits()) {
                continue;
            }
            if candidates.codes.len() < Self::MAX_CODES && is_sentinel(cell) {
                candidates.codes.insert(cell.to_bits(), row);
            } else {
                candidates.widen([cell; 2]);
            }
        }
        candidates
    }

    fn widen(&mut self, [low, high]: [f64; 2]) {
        let [least, greatest] = self.rest.unwrap_or([low, high]);
        self.rest = Some([least.min(low), greatest.max(high)]);
    }

    fn extend(&mut self, later: Self) {
        later.rest.into_iter().for_each(|rest| self.widen(rest));
        for (code, row) in later.codes {
            if self.codes.len() < Self::MAX_CODES {
                self.codes.entry(code).or_insert(row);
            }
        }
    }

    /// Returns each possible sentinel that lies far from the other numbers, with its first row.
    fn far_codes(&self) -> impl Iterator<Item = (f64, usize)> {
        let codes = self
            .codes
            .iter()
            .map(|(&code, &row)| (f64::from_bits(code), row));
        codes.filter(|&(code, _)| self.is_far(code) == Some(true))
    }

    /// Whether a code lies far from the other numbers, measured in widths of their range. Returns
    /// `None` if they have no range. A two-digit code like 99 is often a real value, and must lie
    /// farthest.
    fn is_far(&self, code: f64) -> Option<bool> {
        let [low, high] = self.rest.filter(|[low, high]| low < high)?;
        let gap = (low - code).max(code - high) / (high - low);
        Some(match code.abs() {
            // A negative code stands apart from amounts however widely they spread.
            90.0.. if code < 0.0 && low >= 0.0 => true,
            900.0.. => gap > 1.0,
            90.0.. => gap > 3.0,
            _ => low >= 0.0 && gap > 1.0,
        })
    }
}
