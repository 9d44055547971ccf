//! Records the settings that an owner's table was read with.
//!
//! An owner reads its files twice: once to describe them, and later to share them. The description
//! stores these settings, so that both steps read the same table.

use serde::{Deserialize, Serialize};

use super::error::{Error, Result};
use crate::io::{DateOrder, Delimiter, Header, Mark, ReadOptions, Selection};

/// The stored form of `ReadOptions` and `Selection`, whose fields these mirror. The names of the
/// fields are keys of stored files.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ReadSettings {
    /// The name of the column of ids.
    pub id: Option<String>,
    features: Vec<String>,
    drop: Vec<String>,
    categorical: Vec<String>,
    numeric: Vec<String>,
    date: Vec<String>,
    /// The delimiter, where a space stands for any run of spaces and tabs.
    delimiter: Option<char>,
    /// Whether the decimal mark is the comma. `None` leaves it to the reader.
    decimal_comma: Option<bool>,
    /// Whether a point and a comma may both be decimal marks.
    both_decimals: bool,
    encoding: Option<String>,
    /// Whether the first line is a header. `None` leaves it to the reader.
    header: Option<bool>,
    skip: usize,
    /// The number of lines at the end that are no rows.
    footer: Option<usize>,
    date_order: Option<DateOrder>,
    /// Further texts that stand for a missing value.
    pub missing: Vec<String>,
    /// The words that are values, though they would usually stand for a missing one.
    pub keep: Vec<String>,
}

impl ReadSettings {
    pub(crate) fn new(options: &ReadOptions, selection: &Selection, id: Option<&str>) -> Self {
        Self {
            id: id.map(str::to_owned),
            features: selection.features.clone(),
            drop: selection.drop.clone(),
            categorical: selection.categorical.clone(),
            numeric: selection.numeric.clone(),
            date: selection.dates.clone(),
            delimiter: options.delimiter.map(|delimiter| match delimiter {
                Delimiter::Byte(byte) => byte.into(),
                Delimiter::Spaces => ' ',
            }),
            decimal_comma: options.decimal.map(|mark| mark == Mark::Comma),
            both_decimals: options.both_decimals,
            encoding: options.encoding.map(|it| it.0.name().to_owned()),
            header: (options.header != Header::Auto).then_some(options.header == Header::Yes),
            skip: options.skip,
            footer: options.footer,
            date_order: options.date_order,
            missing: options.missing.clone(),
            keep: options.keep.clone(),
        }
    }

    /// Returns the recorded settings for the text. Fails if the encoding is unknown.
    pub(crate) fn options(&self) -> Result<ReadOptions> {
        let encoding = self.encoding.as_deref().map(str::parse).transpose();
        Ok(ReadOptions {
            delimiter: self.delimiter.map(|delimiter| match delimiter {
                ' ' => Delimiter::Spaces,
                byte => Delimiter::Byte(byte as u8),
            }),
            decimal: (self.decimal_comma).map(|it| if it { Mark::Comma } else { Mark::Point }),
            both_decimals: self.both_decimals,
            encoding: encoding.map_err(|_| Error::File("the encoding is unknown".into()))?,
            header: match self.header {
                None => Header::Auto,
                Some(true) => Header::Yes,
                Some(false) => Header::No,
            },
            skip: self.skip,
            footer: self.footer,
            date_order: self.date_order,
            missing: self.missing.clone(),
            keep: self.keep.clone(),
            ..ReadOptions::default()
        })
    }

    /// Returns the recorded choice of columns, which has no target.
    pub(crate) fn selection(&self) -> Selection {
        let selection = Selection {
            features: self.features.clone(),
            drop: self.drop.clone(),
            categorical: self.categorical.clone(),
            numeric: self.numeric.clone(),
            dates: self.date.clone(),
            ..Selection::default()
        };
        selection.all_inputs_but_id(self.id.clone())
    }
}
