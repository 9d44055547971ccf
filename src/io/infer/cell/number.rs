//! Reads plain numbers, under either decimal mark and with or without groups of thousands.

use std::borrow::Cow;

use encoding_rs::WINDOWS_1252;

use crate::io::options::Mark;

/// The spellings of a missing value: first those of R, spreadsheets and pandas, then of SAS and
/// Stata, and then of database dumps.
const MISSING_WORDS: [&str; 16] = [
    "", "NA", "?", "N/A", "n/a", "#N/A", "<NA>", ".", "null", "NULL", "\\N", "(null)", "(NULL)",
    "[NULL]", "<null>", "<NULL>",
];
const MINUS_SIGN: &[u8] = "\u{2212}".as_bytes();
/// The characters that may separate thousands under either decimal mark.
const GROUP_SEPARATORS: [&str; 6] = [" ", "\u{A0}", "\u{202F}", "\u{2009}", "'", "\u{2019}"];

/// What the text of one cell is, judged without the rest of its column.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Cell {
    Missing,
    /// A finite number, and the decimal mark that it proves, if any.
    Number(f64, Option<Mark>),
    /// A number like 1.234 or 1,234. It is `digits` if `separator` parts thousands, and a
    /// thousandth of that if it is the decimal mark.
    Ambiguous {
        digits: i32,
        separator: Mark,
    },
    /// Any other text.
    Word,
}

impl Cell {
    /// Reads a trimmed field. `scratch` only saves an allocation.
    pub fn read(field: &[u8], scratch: &mut Vec<u8>) -> Self {
        match fast_float2::parse::<f64, _>(field) {
            Ok(number) if number.is_nan() => Self::Missing,
            Ok(number) if number.is_infinite() => Self::Word,
            Ok(number) => Self::plain(field, number),
            Err(_) => Self::read_other(field, scratch),
        }
    }

    /// Classifies a field that has been parsed as this finite `number`, with a decimal point and no
    /// groups. A field like 1.234 is still ambiguous.
    pub fn plain(field: &[u8], number: f64) -> Self {
        match field {
            [integer_part @ .., b'.', _, _, _]
                if field[integer_part.len() + 1..]
                    .iter()
                    .all(u8::is_ascii_digit)
                    && number.abs() < 1000.0
                    && matches!(
                        integer_part,
                        [b'1'..=b'9', ..] | [b'-' | b'+', b'1'..=b'9', ..]
                    ) =>
            {
                Self::Ambiguous {
                    digits: (number * 1000.0).round() as i32,
                    separator: Mark::Point,
                }
            }
            _ => Self::Number(number, field.contains(&b'.').then_some(Mark::Point)),
        }
    }

    /// Classifies a field that is not a float as Rust would write it, by trying both decimal marks.
    fn read_other(field: &[u8], scratch: &mut Vec<u8>) -> Self {
        if MISSING_WORDS.iter().any(|word| word.as_bytes() == field) {
            return Self::Missing;
        }
        let text = (!field.is_ascii()).then(|| decode(field));
        let field = match &text {
            Some(text) if text.trim().len() < text.len() => {
                return Self::read(text.trim().as_bytes(), scratch);
            }
            Some(text) => text.as_bytes(),
            None => field,
        };
        let point = parse_with_mark(field, Mark::Point, scratch);
        match (point, parse_with_mark(field, Mark::Comma, scratch)) {
            (None, None) => Self::Word,
            (Some(number), None) => Self::Number(number, Some(Mark::Point)),
            (None, Some(number)) => Self::Number(number, Some(Mark::Comma)),
            (Some(point), Some(comma)) if point == comma => Self::Number(point, None),
            (Some(point), Some(comma)) => {
                // The larger reading is the one that took the separator for that of thousands.
                let (digits, separator) = if point.abs() > comma.abs() {
                    (point as i32, Mark::Comma)
                } else {
                    (comma as i32, Mark::Point)
                };
                Self::Ambiguous { digits, separator }
            }
        }
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Number(..) | Self::Ambiguous { .. })
    }
}

/// Returns the number that `field` spells under this decimal mark, with or without groups of
/// thousands. `plain` is scratch space.
fn parse_with_mark(field: &[u8], mark: Mark, plain: &mut Vec<u8>) -> Option<f64> {
    let digits = |text: &[u8]| text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    plain.clear();
    let unsigned = field.strip_prefix(b"-").or(field.strip_prefix(MINUS_SIGN));
    plain.extend(unsigned.map(|_| b'-'));
    let unsigned = unsigned.or(field.strip_prefix(b"+")).unwrap_or(field);
    let (lead, mut rest) = unsigned.split_at(digits(unsigned));
    plain.extend(lead);

    let other = [mark.other().byte()];
    let mut gaps = GROUP_SEPARATORS
        .iter()
        .map(|gap| gap.as_bytes())
        .chain([&other[..]]);
    let may_group = (1..=3).contains(&lead.len()) && lead[0] != b'0';
    let gap = gaps.find(|gap| may_group && rest.starts_with(gap));
    while let Some(group) = gap.and_then(|gap| rest.strip_prefix(gap)) {
        if digits(group) != 3 {
            return None;
        }
        plain.extend(&group[..3]);
        rest = &group[3..];
    }
    if let Some(fraction) = rest.strip_prefix(&[mark.byte()]) {
        let length = Some(digits(fraction)).filter(|&length| length > 0)?;
        plain.push(b'.');
        plain.extend(&fraction[..length]);
        rest = &fraction[length..];
    }
    match rest {
        [] => {}
        [b'e' | b'E', ..] if gap.is_none() => plain.extend(rest),
        _ => return None,
    }
    let number = fast_float2::parse::<f64, _>(&plain).ok()?;
    number.is_finite().then_some(number)
}

/// Whether a word is taken for a missing value, unless it is kept.
pub fn is_missing_word(word: &str) -> bool {
    Cell::read(word.as_bytes(), &mut Vec::new()) == Cell::Missing
}

/// Decodes text as UTF-8, and any invalid bytes as Windows-1252, so that mixed files read right
/// too.
pub fn decode(field: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(field) {
        return Cow::Borrowed(text);
    }
    let legacy = |bytes| WINDOWS_1252.decode_without_bom_handling(bytes).0;
    let chunks = field.utf8_chunks();
    let parts = chunks.flat_map(|chunk| [chunk.valid().into(), legacy(chunk.invalid())]);
    Cow::Owned(parts.collect())
}

/// Whether a word is an infinity, or a number too large for `f64`.
pub fn is_infinite(word: &str) -> bool {
    word.parse().is_ok_and(f64::is_infinite) || word.trim_start_matches(['-', '+']) == "∞"
}
