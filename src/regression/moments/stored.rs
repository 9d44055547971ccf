//! The stored form of [`Moments`]. Users keep these bytes, so every later release must read
//! version 1.
//!
//! Each field has 8 bytes, little-endian. Fields are integers unless they are marked as `f64`.
//!
//! | Section | Fields |
//! |---|---|
//! | header | `APCCMOMS`, version, rows, columns, input bits, fixed bits (0 in floats), tolerance (`f64`) |
//! | a [`ColumnUnit`] for the ones and for each column | exponent, noise (`f64`), rounding (`f64`) |
//! | the [`DigitLoss`]es | their count, and for each: column, centred, kept bits, precision |
//! | the Gram matrix's lower triangle by rows, left out if there are no rows | for each entry, four `f64` that add up to it |
//! | checksum | the FNV-1a hash of all earlier bytes |

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{ColumnUnit, DigitLoss, EMPTY_COLUMN_EXPONENT, Moments};
use crate::engine::Report;
use crate::error::{Error, Result};
use crate::field::LongFloat;
use crate::limits;
use crate::regression::rounds::Precision;
use crate::regression::symmetric::{Symmetric, float_parts};

const MAGIC: [u8; 8] = *b"APCCMOMS";
const VERSION: u64 = 1;

/// Returns the 64-bit FNV-1a hash, which detects accidental damage but not forgery.
fn checksum(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, |hash, &byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}

fn damaged() -> Error {
    Error::Unreadable("these moments are damaged or cut short: make them again".into())
}

/// Reads one field after another, and refuses values outside the ranges that a writer stores.
struct FieldReader<'a>(std::slice::Iter<'a, [u8; 8]>);

impl FieldReader<'_> {
    fn word(&mut self) -> Result<u64> {
        Ok(u64::from_le_bytes(*self.0.next().ok_or_else(damaged)?))
    }

    fn count(&mut self, max: usize) -> Result<usize> {
        let count = usize::try_from(self.word()?).ok();
        count.filter(|&count| count <= max).ok_or_else(damaged)
    }

    fn bits(&mut self) -> Result<u32> {
        Ok(self.count(*limits::PRECISION_RANGE.end() as usize)? as u32)
    }

    fn float(&mut self) -> Result<f64> {
        /// Sums of products of values in [−2, 2] stay far below this, and products of numbers below
        /// it stay finite.
        const MAX_MAGNITUDE: f64 = 1e30;
        let value = f64::from_bits(self.word()?);
        (value.abs() < MAX_MAGNITUDE)
            .then_some(value)
            .ok_or_else(damaged)
    }

    fn unit(&mut self) -> Result<ColumnUnit> {
        let exponent = self.word()? as i64;
        if !(EMPTY_COLUMN_EXPONENT..=-EMPTY_COLUMN_EXPONENT).contains(&exponent) {
            return Err(damaged());
        }
        Ok(ColumnUnit {
            exponent,
            noise: self.float()?,
            rounding: self.float()?,
        })
    }

    fn loss(&mut self, columns: usize) -> Result<DigitLoss> {
        Ok(DigitLoss {
            column: self.count(columns)?,
            centred: self.count(1)? == 1,
            kept_bits: self.bits()?,
            precision: self.bits()?,
        })
    }

    fn entry(&mut self) -> Result<LongFloat> {
        let mut entry = LongFloat::default();
        for _ in 0..4 {
            entry.add(self.float()?);
        }
        Ok(entry.normalized())
    }
}

impl Moments {
    /// Returns a form to store, which every later release can read. It leaves out the report of how
    /// the workers ran.
    ///
    /// The bytes are not encrypted, and reveal what a Gram matrix reveals: means and covariances.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        let mut put = |words: &[u64]| bytes.extend(words.iter().flat_map(|it| it.to_le_bytes()));
        put(&[VERSION, self.rows as u64, self.columns() as u64]);
        put(&[
            self.precision.input_bits.into(),
            self.precision.fixed_bits.unwrap_or(0).into(),
            self.precision.tolerance.to_bits(),
        ]);
        for unit in &self.units {
            let [noise, rounding] = [unit.noise, unit.rounding].map(f64::to_bits);
            put(&[unit.exponent as u64, noise, rounding]);
        }
        put(&[self.losses.len() as u64]);
        for loss in &self.losses {
            put(&[loss.column as u64, loss.centred.into()]);
            put(&[loss.kept_bits.into(), loss.precision.into()]);
        }
        for &entry in self.gram.0.iter().flatten() {
            put(&float_parts(entry).map(f64::to_bits));
        }
        bytes.extend(checksum(&bytes).to_le_bytes());
        bytes
    }

    /// Reads what [`Self::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let body = bytes.strip_prefix(&MAGIC).ok_or_else(|| {
            Error::Unreadable("these bytes are not moments that apcc has stored".into())
        })?;
        let (words, rest) = body.as_chunks();
        let mut fields = FieldReader(words.iter());
        let version = fields.word()?;
        if version != VERSION {
            return Err(Error::Unreadable(format!(
                "these moments have format version {version}, and this release reads {VERSION}: \
                 use a later apcc"
            )));
        }
        let stored_checksum = fields.0.next_back().ok_or_else(damaged)?;
        if !rest.is_empty() || checksum(&bytes[..bytes.len() - 8]).to_le_bytes() != *stored_checksum
        {
            return Err(damaged());
        }

        let rows = fields.count(usize::MAX)?;
        let columns = fields.count(limits::MAX_NORMAL_FEATURES + 1)?;
        let precision = Precision {
            input_bits: fields.bits()?,
            fixed_bits: Some(fields.bits()?).filter(|&bits| bits > 0),
            tolerance: fields.float()?,
        };
        let units = (0..=columns).map(|_| fields.unit());
        let units = units.collect::<Result<_>>()?;
        // A column has at most two losses: one for fits with an intercept, and one for fits
        // without.
        let losses = (0..fields.count(2 * columns)?).map(|_| fields.loss(columns));
        let losses = losses.collect::<Result<_>>()?;
        let size = if rows == 0 { 0 } else { columns + 1 };
        let gram = (0..size).map(|row| (0..=row).map(|_| fields.entry()).collect());
        let gram = Symmetric(gram.collect::<Result<_>>()?);
        if fields.0.len() > 0 || (rows > 0 && gram.at(0, 0).leading() <= 0.0) {
            return Err(damaged());
        }
        Ok(Self {
            rows,
            gram,
            units,
            precision,
            losses,
            report: Report::without_rounds(),
        })
    }
}

/// Serializes the bytes of [`Moments::to_bytes`], so that no format can round a digit.
impl Serialize for Moments {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.to_bytes().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Moments {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_bytes(&Vec::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}
