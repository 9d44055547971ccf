//! Cells.

use crate::io::options::Mark;

/// The index of every word past the limit.
pub const UNLISTED: u32 = u32::MAX;

/// What equal cells have in common. Words are NaNs, so cells can't be compared as floats.
pub fn key(cell: f64) -> u64 {
    if cell == 0.0 { 0 } else { cell.to_bits() }
}

pub fn is_missing(cell: f64) -> bool {
    cell.is_nan() && Tagged::of(cell).is_none()
}

/// A cell that is not yet or not at all a number, kept in the payload of a quiet NaN.
///
/// A table is then read in one pass and at eight bytes a cell, before its columns' kinds are known.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Tagged {
    /// An index into the column's words.
    Word(u32),
    Doubtful {
        digits: i32,
        sign: Mark,
    },
}

const QUIET_NAN: u64 = 0x7FF8_0000;

impl Tagged {
    pub fn cell(self) -> f64 {
        let (tag, payload) = match self {
            Self::Word(index) => (1, index),
            Self::Doubtful { digits, sign } => (2 + sign as u64, digits as u32),
        };
        f64::from_bits((QUIET_NAN + tag) << 32 | u64::from(payload))
    }

    pub fn of(cell: f64) -> Option<Self> {
        let payload = cell.to_bits() as u32;
        let digits = payload as i32;
        let doubtful = |sign| Some(Self::Doubtful { digits, sign });
        match (cell.to_bits() >> 32).wrapping_sub(QUIET_NAN) {
            1 => Some(Self::Word(payload)),
            2 => doubtful(Mark::Point),
            3 => doubtful(Mark::Comma),
            _ => None,
        }
    }

    /// The cell, with a word's index changed to the one that `indices` has for it.
    pub fn renumber(cell: f64, indices: &[u32]) -> f64 {
        match Self::of(cell) {
            Some(Self::Word(index)) => {
                Self::Word(indices.get(index as usize).copied().unwrap_or(UNLISTED)).cell()
            }
            _ => cell,
        }
    }
}
