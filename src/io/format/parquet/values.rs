//! Decodes the stored values of a Parquet column, as numbers or as text.
//!
//! Parquet stores only a few physical types, and a column's logical type says what they stand for:
//! an integer may be a count, a decimal or a timestamp.

use std::borrow::Cow;

use chrono::DateTime;
use half::f16;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{ByteArray, DataType};
use parquet::errors::Result;
use parquet::schema::types::ColumnDescriptor;

use crate::io::infer::cell::date::DAY_SECONDS;

const SECONDS_PER_DAY: i64 = DAY_SECONDS as i64;

/// What a column's stored values stand for.
#[derive(Clone, Copy)]
pub enum Meaning {
    /// Integers or floats that stand for themselves.
    Plain,
    Boolean,
    /// Unsigned integers of this many bits, which Parquet stores as signed ones.
    Unsigned {
        bits: u32,
    },
    /// Integers that are to be divided by 10 to the power `scale`.
    Decimal {
        scale: u32,
    },
    /// Floats of 16 bits.
    Half,
    /// Ticks since 1970-01-01, of which a day has `per_day`.
    Time {
        per_day: i64,
    },
    Text,
    Uuid,
}

impl Meaning {
    /// Returns the meaning of a column's values. For a type that is neither number nor text, the
    /// error describes it for a message.
    pub fn of(column: &ColumnDescriptor) -> Result<Self, &'static str> {
        use ConvertedType as Old;

        let time = |per_second: i64| Self::Time {
            per_day: per_second * SECONDS_PER_DAY,
        };
        let physical = column.physical_type();
        let converted = column.converted_type();
        Ok(match (column.logical_type_ref(), converted, physical) {
            (Some(LogicalType::Timestamp(stamp)), ..) => match stamp.unit {
                TimeUnit::MILLIS => time(1_000),
                TimeUnit::MICROS => time(1_000_000),
                TimeUnit::NANOS => time(1_000_000_000),
            },
            (_, Old::TIMESTAMP_MILLIS, _) => time(1_000),
            (_, Old::TIMESTAMP_MICROS, _) | (.., Type::INT96) => time(1_000_000),
            (_, Old::DATE, _) => Self::Time { per_day: 1 },
            (Some(LogicalType::Time(_)), ..) | (_, Old::TIME_MILLIS | Old::TIME_MICROS, _) => {
                return Err("times of day");
            }
            (_, Old::INTERVAL, _) => return Err("intervals"),
            (_, Old::DECIMAL, _) => match u32::try_from(column.type_scale()) {
                // That many digits fit an i128.
                Ok(scale @ ..=38) if column.type_precision() <= 38 => Self::Decimal { scale },
                _ => return Err("decimals of more than 38 digits"),
            },
            (_, Old::UINT_32, _) => Self::Unsigned { bits: 32 },
            (_, Old::UINT_64, _) => Self::Unsigned { bits: 64 },
            (Some(LogicalType::Float16), ..) => Self::Half,
            (Some(LogicalType::Uuid), ..) => Self::Uuid,
            (.., Type::BOOLEAN) => Self::Boolean,
            (.., Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY) => Self::Text,
            _ => Self::Plain,
        })
    }
}

/// The values that are not null, in their physical type.
enum PhysicalValues {
    Integers(Vec<i64>),
    Singles(Vec<f32>),
    Doubles(Vec<f64>),
    Bytes(Vec<ByteArray>),
}

/// A batch of rows of one column.
pub struct Values {
    /// Whether each row has a value.
    present: Vec<bool>,
    stored: PhysicalValues,
}

impl Values {
    /// Reads up to `rows` rows of a column. `defined` is the definition level by which Parquet
    /// marks a value that is not null.
    pub fn read(reader: &mut ColumnReader, defined: i16, rows: usize) -> Result<Self> {
        fn take<T: DataType, U>(
            reader: &mut ColumnReaderImpl<T>,
            rows: usize,
            levels: &mut Vec<i16>,
            convert: impl Fn(T::T) -> U,
        ) -> Result<Vec<U>> {
            let mut values = Vec::new();
            let (found, ..) = reader.read_records(rows, Some(levels), None, &mut values)?;
            // A column that can't be null has no levels.
            levels.resize(found, 0);
            Ok(values.into_iter().map(convert).collect())
        }
        use ColumnReader::*;
        use PhysicalValues::{Bytes, Doubles, Integers, Singles};

        let levels = &mut Vec::new();
        let stored = match reader {
            BoolColumnReader(it) => Integers(take(it, rows, levels, i64::from)?),
            Int32ColumnReader(it) => Integers(take(it, rows, levels, i64::from)?),
            Int64ColumnReader(it) => Integers(take(it, rows, levels, i64::from)?),
            Int96ColumnReader(it) => Integers(take(it, rows, levels, |it| it.to_micros())?),
            FloatColumnReader(it) => Singles(take(it, rows, levels, f32::from)?),
            DoubleColumnReader(it) => Doubles(take(it, rows, levels, f64::from)?),
            ByteArrayColumnReader(it) => Bytes(take(it, rows, levels, ByteArray::from)?),
            FixedLenByteArrayColumnReader(it) => Bytes(take(it, rows, levels, ByteArray::from)?),
        };
        let present = levels.iter().map(|&level| level == defined).collect();
        Ok(Self { present, stored })
    }

    pub fn rows(&self) -> usize {
        self.present.len()
    }

    /// Returns the next of `values` for each row that is not null, and `missing` for the others.
    fn spread<T: Clone>(&self, mut values: impl Iterator<Item = T>, missing: T) -> Vec<T> {
        let value = |&present: &bool| present.then(|| values.next()).flatten();
        let values = self.present.iter().map(value);
        values
            .map(|value| value.unwrap_or_else(|| missing.clone()))
            .collect()
    }

    /// Returns each row as a number. A null is NaN.
    pub fn numbers(&self, meaning: Meaning) -> Vec<f64> {
        // A table keeps words in the payloads of NaNs, so a file's own NaNs must have none.
        let plain = |number: f64| if number.is_nan() { f64::NAN } else { number };
        let nan = f64::NAN;
        match &self.stored {
            PhysicalValues::Doubles(all) => self.spread(all.iter().map(|&it| plain(it)), nan),
            PhysicalValues::Singles(all) => {
                self.spread(all.iter().map(|&it| plain(it.into())), nan)
            }
            PhysicalValues::Integers(all) => {
                self.spread(all.iter().map(|&it| number(it.into(), meaning)), nan)
            }
            PhysicalValues::Bytes(all) => {
                let number = |bytes: &ByteArray| match (meaning, bytes.data()) {
                    (Meaning::Half, &[low, high]) => plain(f16::from_le_bytes([low, high]).into()),
                    (Meaning::Decimal { .. }, bytes) => number(big_endian(bytes), meaning),
                    _ => nan,
                };
                self.spread(all.iter().map(number), nan)
            }
        }
    }

    /// Returns each row as a text table would spell it. A null is empty.
    pub fn texts(&self, meaning: Meaning) -> Vec<Cow<'_, [u8]>> {
        let owned = |text: String| Cow::Owned(text.into_bytes());
        let none = Cow::Borrowed(&b""[..]);
        match (&self.stored, meaning) {
            (PhysicalValues::Bytes(all), Meaning::Text) => {
                self.spread(all.iter().map(|it| it.data().into()), none)
            }
            (PhysicalValues::Bytes(all), Meaning::Decimal { .. } | Meaning::Uuid) => self.spread(
                all.iter()
                    .map(|it| owned(text(big_endian(it.data()), meaning))),
                none,
            ),
            (PhysicalValues::Integers(all), _) => {
                self.spread(all.iter().map(|&it| owned(text(it.into(), meaning))), none)
            }
            _ => {
                let is_f32 = matches!(self.stored, PhysicalValues::Singles(_));
                let text = |number: f64| match number {
                    _ if number.is_nan() => none.clone(),
                    _ if is_f32 => owned((number as f32).to_string()),
                    _ => owned(number.to_string()),
                };
                self.numbers(meaning).into_iter().map(text).collect()
            }
        }
    }
}

/// Decodes an integer in two's complement, with its highest byte first.
fn big_endian(bytes: &[u8]) -> i128 {
    let sign = -i128::from(bytes.first().is_some_and(|&first| first >= 0x80));
    bytes
        .iter()
        .fold(sign, |high, &byte| high << 8 | i128::from(byte))
}

/// Returns the number that a stored integer stands for.
fn number(integer: i128, meaning: Meaning) -> f64 {
    match meaning {
        Meaning::Unsigned { bits } => integer.rem_euclid(1 << bits) as f64,
        // Powers of ten up to 10²² and integers below 2⁵³ are exact in `f64`, so the quotient is
        // rounded as parsing would round.
        Meaning::Decimal {
            scale: scale @ ..=22,
        } if integer.unsigned_abs() < 1 << 53 => integer as f64 / 10_i128.pow(scale) as f64,
        Meaning::Decimal { scale } => format!("{integer}e-{scale}").parse().unwrap_or(f64::NAN),
        Meaning::Time { per_day } => integer as f64 / per_day as f64,
        // Each integer here came from an i64, which converts far faster.
        _ => integer as i64 as f64,
    }
}

/// Returns the text that a stored integer stands for.
fn text(integer: i128, meaning: Meaning) -> String {
    match meaning {
        Meaning::Boolean => (integer != 0).to_string(),
        Meaning::Unsigned { bits } => integer.rem_euclid(1 << bits).to_string(),
        Meaning::Uuid => format!("{{{integer:032x}}}"),
        Meaning::Decimal { scale: scale @ 1.. } => {
            let size = integer.unsigned_abs();
            let one = 10_u128.pow(scale);
            let sign = if integer < 0 { "-" } else { "" };
            format!("{sign}{}.{:02$}", size / one, size % one, scale as usize)
        }
        Meaning::Time { per_day } => {
            let micros = integer * i128::from(SECONDS_PER_DAY) * 1_000_000 / i128::from(per_day);
            match i64::try_from(micros)
                .ok()
                .and_then(DateTime::from_timestamp_micros)
            {
                Some(time) if per_day == 1 => time.date_naive().to_string(),
                Some(time) => time.naive_utc().to_string(),
                None => format!("{integer} ticks"),
            }
        }
        _ => integer.to_string(),
    }
}
