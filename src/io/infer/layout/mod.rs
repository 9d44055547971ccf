//! Finds the layout of a text table: its encoding, its delimiter, its header, and which lines are
//! rows.
//!
//! The evidence is a `Sample` of the first records. The result is a `TextLayout`, by which the parser
//! classifies every later line. `footer` judges the last lines once the text has ended.

mod delimiter;
pub mod footer;
mod header;
pub mod lines;
mod sample;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

use self::lines::TextLayout;
use self::sample::Sample;
use super::cell::MissingRules;
use crate::io::error::Result;
use crate::io::format::request::Request;
use crate::io::format::text::records::line_ends;
use crate::io::options::{Delimiter, Header};
use crate::setting::Setting;

/// Recognizes UTF-16 that has no byte-order mark: in Latin text, every second byte is zero.
pub fn detect_utf16(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// Reads a first line like `sep=;`, by which Excel declares the delimiter. Returns that delimiter,
/// if it is a usable one, and the length of the line.
pub fn declared_delimiter(text: &[u8]) -> Option<(Option<Delimiter>, usize)> {
    let end = line_ends(text).next()?;
    let [byte, b'\r' | b'\n', ..] = text[..end].strip_prefix(b"sep=")? else {
        return None;
    };
    Some((char::from(*byte).to_string().parse().ok(), end))
}

/// Finds the layout of a `text` that starts `skipped` lines into its file, and returns it with notes
/// for the user. The delimiter is guessed unless one is given.
pub fn detect(
    text: &[u8],
    delimiter: Option<Delimiter>,
    request: &Request,
    skipped: usize,
) -> Result<(TextLayout, Vec<String>)> {
    let options = request.options;
    let missing_rules = MissingRules::new(options);
    let sample = match delimiter {
        Some(delimiter) => Sample::new(text, delimiter, &missing_rules),
        None => delimiter::detect(text, &missing_rules),
    };
    let top = header::find(&sample, request, skipped)?;
    let mut notes = Vec::new();
    if let Some(title) = sample.records[..top.first].last() {
        let line = skipped + title.end.lines;
        notes.push(format!("skipped a title that ends on line {line}"));
    }
    if options.header == Header::Auto && !top.is_named {
        notes.push("found no header, so the columns are called x1, x2 and so on".to_owned());
    }
    if top.under_header > 0 {
        let line = skipped + sample.records[top.first + 1].start.lines + 1;
        notes.push(format!(
            "skipped the units or the rule under the header, from line {line} ({} takes \
             the names from that one)",
            Setting::Skip.with_word(line - 1)
        ));
    }
    Ok((
        TextLayout::new(&sample, top, missing_rules, request, skipped),
        notes,
    ))
}
