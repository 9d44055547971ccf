//! The text of one cell, and which texts stand for a missing value.

use unicode_normalization::UnicodeNormalization;

use super::number::{Cell, decode};
use crate::io::options::ReadOptions;

/// The rules that tell a missing value from a word in one file.
#[derive(Clone, Default)]
pub struct MissingRules {
    /// The user's own words for a missing value.
    missing: Vec<String>,
    /// Those of the user's words that are numbers. They match however they are spelled.
    pub missing_numbers: Vec<f64>,
    /// The words like NA that the user has declared to be values.
    keep: Vec<String>,
    /// Whether the file quotes its text and not its numbers, so that a quoted NA is text.
    pub quotes_text: bool,
}

impl MissingRules {
    pub fn new(options: &ReadOptions) -> Self {
        let missing_numbers = options.missing.iter().filter_map(|code| code.parse().ok());
        Self {
            missing: options.missing.clone(),
            missing_numbers: missing_numbers.collect(),
            keep: options.keep.clone(),
            quotes_text: false,
        }
    }

    /// Whether the user has declared no missing values.
    pub fn has_none_declared(&self) -> bool {
        self.missing.is_empty()
    }

    /// Whether the user has declared this field a missing value.
    #[inline]
    pub fn is_declared(&self, field: &Field) -> bool {
        let matches_field = |word: &String| match field.bytes.is_ascii() {
            true => word.as_bytes() == field.bytes,
            false => *word == decode(field.bytes) || *word == field.text(),
        };
        self.missing.iter().any(matches_field)
    }

    /// Whether a field that looks like a missing value is a word after all.
    pub fn keeps(&self, field: &Field) -> bool {
        let is_kept = || self.keep.iter().any(|word| word.as_bytes() == field.bytes);
        !field.is_empty()
            && !self.is_declared(field)
            && (field.quoted && self.quotes_text || is_kept())
    }
}

/// A field without its quotes and the blanks around it.
#[derive(Debug, Clone, Copy)]
pub struct Field<'a> {
    pub bytes: &'a [u8],
    pub quoted: bool,
    /// The character that precedes each quote within it, if any does.
    pub escape: Option<u8>,
    /// Its value, if it was seen in passing to be a plain, finite number.
    pub number: Option<f64>,
}

impl<'a> Field<'a> {
    /// Makes an unquoted field of `bytes`, without the blanks around them.
    pub fn new(mut bytes: &'a [u8]) -> Self {
        // Fixed-width exports pad with NUL, and DOS ends a file with 0x1A.
        while let [b'\0' | b'\t'..=b'\r' | 0x1A | b' ', rest @ ..]
        | [rest @ .., b'\0' | b'\t'..=b'\r' | 0x1A | b' '] = bytes
        {
            bytes = rest;
        }
        Self {
            bytes,
            quoted: false,
            escape: None,
            number: None,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// Classifies the field. Any word like NA counts as missing here, even one that is to be kept.
    #[inline]
    pub fn cell(&self, missing_rules: &MissingRules, scratch: &mut Vec<u8>) -> Cell {
        match self.number {
            _ if missing_rules.is_declared(self) => Cell::Missing,
            Some(number) => Cell::plain(self.bytes, number),
            None => Cell::read(self.bytes, scratch),
        }
    }

    /// Returns the text in one form, whatever the file's encoding, line ends, spaces and accents.
    pub fn text(&self) -> String {
        let mut text = match decode(self.bytes) {
            ascii if ascii.is_ascii() => ascii.into_owned(),
            text => {
                let spaced = text.replace(['\u{A0}', '\u{202F}'], " ");
                spaced.trim().nfc().collect()
            }
        };
        if let Some(escape) = self.escape {
            text = text.replace(&format!("{}\"", char::from(escape)), "\"");
        }
        if text.contains('\r') {
            text = text.replace("\r\n", "\n").replace('\r', "\n");
        }
        text
    }
}
