//! What the stored values of a Parquet column mean, as numbers and as text.

use std::borrow::Cow;

use chrono::DateTime;
use half::f16;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{ByteArray, DataType};
use parquet::errors::Result;
use parquet::schema::types::ColumnDescriptor;

use crate::io::infer::cell::date::DAY_SECONDS;

const DAY: i64 = DAY_SECONDS as i64;

#[derive(Clone, Copy)]
pub enum Meaning {
    Plain,
    Truth,
    /// Integers whose top bit, of so many, is no sign.
    Unsigned {
        bits: u32,
    },
    /// Integers with so many decimals.
    Decimal {
        scale: u32,
    },
    Half,
    /// Ticks since 1970-01-01.
    Time {
        per_day: i64,
    },
    Text,
    Uuid,
}

impl Meaning {
    /// The meaning of a column's values, or what they are if they have none as numbers or text.
    pub fn of(column: &ColumnDescriptor) -> Result<Self, &'static str> {
        use ConvertedType as Old;

        let time = |per_second: i64| Self::Time {
            per_day: per_second * DAY,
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
            (.., Type::BOOLEAN) => Self::Truth,
            (.., Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY) => Self::Text,
            _ => Self::Plain,
        })
    }
}

enum Stored {
    Integers(Vec<i64>),
    Singles(Vec<f32>),
    Doubles(Vec<f64>),
    Bytes(Vec<ByteArray>),
}

/// Some rows of a column.
pub struct Values {
    /// Whether each row has a value.
    present: Vec<bool>,
    stored: Stored,
}

impl Values {
    /// Reads up to so many `rows` of a column whose values have the definition level `defined`.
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
        use Stored::{Bytes, Doubles, Integers, Singles};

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

    /// One of `values` for each row that has one, and `missing` for the others.
    fn spread<T: Clone>(&self, mut values: impl Iterator<Item = T>, missing: T) -> Vec<T> {
        let value = |&present: &bool| present.then(|| values.next()).flatten();
        let values = self.present.iter().map(value);
        values
            .map(|value| value.unwrap_or_else(|| missing.clone()))
            .collect()
    }

    pub fn numbers(&self, meaning: Meaning) -> Vec<f64> {
        // The bits of a NaN from a file must not be taken for a tag.
        let plain = |number: f64| if number.is_nan() { f64::NAN } else { number };
        let nan = f64::NAN;
        match &self.stored {
            Stored::Doubles(all) => self.spread(all.iter().map(|&it| plain(it)), nan),
            Stored::Singles(all) => self.spread(all.iter().map(|&it| plain(it.into())), nan),
            Stored::Integers(all) => {
                self.spread(all.iter().map(|&it| number(it.into(), meaning)), nan)
            }
            Stored::Bytes(all) => {
                let number = |bytes: &ByteArray| match (meaning, bytes.data()) {
                    (Meaning::Half, &[low, high]) => plain(f16::from_le_bytes([low, high]).into()),
                    (Meaning::Decimal { .. }, bytes) => number(big_endian(bytes), meaning),
                    _ => nan,
                };
                self.spread(all.iter().map(number), nan)
            }
        }
    }

    /// Each row as a text table would have it. A null is empty.
    pub fn texts(&self, meaning: Meaning) -> Vec<Cow<'_, [u8]>> {
        let owned = |text: String| Cow::Owned(text.into_bytes());
        let none = Cow::Borrowed(&b""[..]);
        match (&self.stored, meaning) {
            (Stored::Bytes(all), Meaning::Text) => {
                self.spread(all.iter().map(|it| it.data().into()), none)
            }
            (Stored::Bytes(all), Meaning::Decimal { .. } | Meaning::Uuid) => self.spread(
                all.iter()
                    .map(|it| owned(text(big_endian(it.data()), meaning))),
                none,
            ),
            (Stored::Integers(all), _) => {
                self.spread(all.iter().map(|&it| owned(text(it.into(), meaning))), none)
            }
            _ => {
                let is_single = matches!(self.stored, Stored::Singles(_));
                let text = |number: f64| match number {
                    _ if number.is_nan() => none.clone(),
                    _ if is_single => owned((number as f32).to_string()),
                    _ => owned(number.to_string()),
                };
                self.numbers(meaning).into_iter().map(text).collect()
            }
        }
    }
}

/// An integer in two's complement, with its highest byte first.
fn big_endian(bytes: &[u8]) -> i128 {
    let sign = -i128::from(bytes.first().is_some_and(|&first| first >= 0x80));
    bytes
        .iter()
        .fold(sign, |high, &byte| high << 8 | i128::from(byte))
}

fn number(integer: i128, meaning: Meaning) -> f64 {
    match meaning {
        Meaning::Unsigned { bits } => integer.rem_euclid(1 << bits) as f64,
        // Both operands are exact, so the quotient is rounded as parsing would round.
        Meaning::Decimal {
            scale: scale @ ..=22,
        } if integer.unsigned_abs() < 1 << 53 => integer as f64 / 10_i128.pow(scale) as f64,
        Meaning::Decimal { scale } => format!("{integer}e-{scale}").parse().unwrap_or(f64::NAN),
        Meaning::Time { per_day } => integer as f64 / per_day as f64,
        // Each integer here came from an i64, which converts far faster.
        _ => integer as i64 as f64,
    }
}

fn text(integer: i128, meaning: Meaning) -> String {
    match meaning {
        Meaning::Truth => (integer != 0).to_string(),
        Meaning::Unsigned { bits } => integer.rem_euclid(1 << bits).to_string(),
        Meaning::Uuid => format!("{{{integer:032x}}}"),
        Meaning::Decimal { scale: scale @ 1.. } => {
            let size = integer.unsigned_abs();
            let one = 10_u128.pow(scale);
            let sign = if integer < 0 { "-" } else { "" };
            format!("{sign}{}.{:02$}", size / one, size % one, scale as usize)
        }
        Meaning::Time { per_day } => {
            let micros = integer * i128::from(DAY) * 1_000_000 / i128::from(per_day);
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
