//! Numbers like -9999 that stand for a missing value.
//!
//! Only the user knows, so such a number is fitted, with a warning. It must be one of the usual
//! codes, be the least or the greatest of its column, and lie apart from the rest.

use std::collections::BTreeMap;

use ndarray::ArrayView2;

use crate::io::error::Result;
use crate::io::table::Table;
use crate::io::table::column::Reading;
use crate::io::table::ranges::Ranges;
use crate::setting::Setting;

/// The limits of integer types, and the fill values of well logs and of netCDF.
const LIMITS: [f64; 7] = [
    32767.0,
    32768.0,
    65535.0,
    2147483647.0,
    2147483648.0,
    4294967295.0,
    999.25,
];
const HUGE: f64 = 1e20;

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
        || LIMITS.contains(&size)
        || size >= HUGE
}

/// Warns of the codes in some columns. Only one that ends in a code costs another pass.
pub fn warn(
    ranges: &Ranges,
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
        // An end that is near the first rows is nearer still to all rows, as 99 is in percents.
        let head = table.head()?;
        positions.retain(|&position| {
            let head = Apart::of(0, head.column(position).iter());
            let ends = ranges.ends(position);
            ends.into_iter()
                .any(|end| is_sentinel(end) && head.is_far(end) != Some(false))
        });
    }
    if positions.is_empty() {
        return Ok(());
    }
    let mut columns = vec![Apart::default(); positions.len()];
    let map = |start, cells: ArrayView2<f64>| {
        let part = |&position: &usize| Apart::of(start, cells.column(position).iter());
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
            let single = table.parts[0].cells.is_single();
            let code = match (code.abs() >= HUGE, single) {
                (true, _) => format!("{code:e}"),
                (_, true) => (code as f32).to_string(),
                _ => code.to_string(),
            };
            warn(format!(
                "{}: {code} is far from the other values, and is used as a number. Pass {} if \
                     it marks a missing value",
                table.place(row, position),
                Setting::Missing.with_text(&code)
            ));
        }
    }
    Ok(())
}

/// A column's possible codes, each with its first row, and the range of its other numbers.
#[derive(Clone, Default)]
struct Apart {
    codes: BTreeMap<u64, usize>,
    rest: Option<[f64; 2]>,
}

impl Apart {
    /// A column has a few codes. With more, its values are just large.
    const MOST_CODES: usize = 16;

    fn of<'a>(start: usize, cells: impl Iterator<Item = &'a f64>) -> Self {
        let mut apart = Self::default();
        for (row, &cell) in (start..).zip(cells).filter(|it| !it.1.is_nan()) {
            let is_within = apart
                .rest
                .is_some_and(|[low, high]| low <= cell && cell <= high);
            if is_within || apart.codes.contains_key(&cell.to_bits()) {
                continue;
            }
            if apart.codes.len() < Self::MOST_CODES && is_sentinel(cell) {
                apart.codes.insert(cell.to_bits(), row);
            } else {
                apart.widen([cell; 2]);
            }
        }
        apart
    }

    fn widen(&mut self, [low, high]: [f64; 2]) {
        let [least, greatest] = self.rest.unwrap_or([low, high]);
        self.rest = Some([least.min(low), greatest.max(high)]);
    }

    fn extend(&mut self, later: Self) {
        later.rest.into_iter().for_each(|rest| self.widen(rest));
        for (code, row) in later.codes {
            if self.codes.len() < Self::MOST_CODES {
                self.codes.entry(code).or_insert(row);
            }
        }
    }

    fn far_codes(&self) -> impl Iterator<Item = (f64, usize)> {
        let codes = self
            .codes
            .iter()
            .map(|(&code, &row)| (f64::from_bits(code), row));
        codes.filter(|&(code, _)| self.is_far(code) == Some(true))
    }

    /// Whether a code lies apart from the other numbers, if those spread at all.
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
