//! The text of one cell, and which texts stand for a missing value.

use unicode_normalization::UnicodeNormalization;

use super::number::{Cell, decode};
use crate::io::options::ReadOptions;

/// What tells a missing value from a word in one file.
#[derive(Clone, Default)]
pub struct Marks {
    /// The user's own words for a missing value.
    missing: Vec<String>,
    /// Those of them that are numbers, and match however they are spelled.
    pub codes: Vec<f64>,
    /// Words like NA that the user calls values.
    keep: Vec<String>,
    /// Whether the file quotes its text and not its numbers, so that a quoted NA is text.
    pub quotes_text: bool,
}

impl Marks {
    pub fn new(options: &ReadOptions) -> Self {
        let codes = options.missing.iter().filter_map(|code| code.parse().ok());
        Self {
            missing: options.missing.clone(),
            codes: codes.collect(),
            keep: options.keep.clone(),
            quotes_text: false,
        }
    }

    pub fn has_no_given(&self) -> bool {
        self.missing.is_empty()
    }

    /// Whether the user has called this field a missing value.
    #[inline]
    pub fn is_given(&self, field: &Field) -> bool {
        let is_it = |word: &String| match field.bytes.is_ascii() {
            true => word.as_bytes() == field.bytes,
            false => *word == decode(field.bytes) || *word == field.text(),
        };
        self.missing.iter().any(is_it)
    }

    /// Whether a field that looks like a missing value is a word.
    pub fn keeps(&self, field: &Field) -> bool {
        let is_kept = || self.keep.iter().any(|word| word.as_bytes() == field.bytes);
        !field.is_empty()
            && !self.is_given(field)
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

    /// What it holds, where any word like NA is a missing value.
    #[inline]
    pub fn cell(&self, marks: &Marks, scratch: &mut Vec<u8>) -> Cell {
        match self.number {
            _ if marks.is_given(self) => Cell::Missing,
            Some(number) => Cell::plain(self.bytes, number),
            None => Cell::read(self.bytes, scratch),
        }
    }

    /// The text, in one form whatever the file's encoding, line ends, spaces and accents.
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
