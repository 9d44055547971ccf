//! How numbers, words and missing values are all held as `f64`.
//!
//! A number is itself, and a missing value is a plain NaN. Anything else is a quiet NaN whose
//! payload has a tag and 32 bits of data. So a table is read in one pass and at eight bytes a cell,
//! before the kinds of its columns are known.

use crate::io::options::Mark;

/// The index that stands for every word that its column has no room to list.
pub const UNLISTED: u32 = u32::MAX;

/// Returns bits that are the same for equal cells. Words are NaNs, so cells can't be compared as
/// floats.
pub fn key(cell: f64) -> u64 {
    if cell == 0.0 { 0 } else { cell.to_bits() }
}

/// Whether a cell is a missing value, which is a NaN with no tag.
pub fn is_missing(cell: f64) -> bool {
    cell.is_nan() && Tagged::of(cell).is_none()
}

/// Returns the index of the word that a cell holds. The cell must be a word.
#[cfg(feature = "study")]
pub fn word_index(cell: f64) -> usize {
    debug_assert!(matches!(Tagged::of(cell), Some(Tagged::Word(_))));
    cell.to_bits() as u32 as usize
}

/// A cell that is not a number, or whose number is not known yet.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Tagged {
    /// An index into the column's words.
    Word(u32),
    /// A number like 1.234. It is `digits` if `separator` parts thousands, and a thousandth of that
    /// if it is the decimal mark.
    Ambiguous { digits: i32, separator: Mark },
}

/// The upper 32 bits of a quiet NaN. The tag is added to them.
const QUIET_NAN: u64 = 0x7FF8_0000;

impl Tagged {
    /// Encodes this as a NaN.
    pub fn cell(self) -> f64 {
        let (tag, payload) = match self {
            Self::Word(index) => (1, index),
            Self::Ambiguous { digits, separator } => (2 + separator as u64, digits as u32),
        };
        f64::from_bits((QUIET_NAN + tag) << 32 | u64::from(payload))
    }

    /// Decodes a cell. Returns `None` for a number or a missing value.
    pub fn of(cell: f64) -> Option<Self> {
        let payload = cell.to_bits() as u32;
        let digits = payload as i32;
        let ambiguous = |separator| Some(Self::Ambiguous { digits, separator });
        match (cell.to_bits() >> 32).wrapping_sub(QUIET_NAN) {
            1 => Some(Self::Word(payload)),
            2 => ambiguous(Mark::Point),
            3 => ambiguous(Mark::Comma),
            _ => None,
        }
    }

    /// Returns the cell with its word's index `i` replaced by `indices[i]`. Other cells are
    /// unchanged.
    pub fn renumber(cell: f64, indices: &[u32]) -> f64 {
        match Self::of(cell) {
            Some(Self::Word(index)) => {
                Self::Word(indices.get(index as usize).copied().unwrap_or(UNLISTED)).cell()
            }
            _ => cell,
        }
    }
}
