//! Reads amounts, which are numbers with a unit or in a special notation: `$3.00`, `12 kg`, `5%`,
//! `(1.00)`, `3.0D+00`.
//!
//! One cell can't tell an amount from a label: `R 100` is money, and `Q 1` is not. So [`read`] only
//! takes a text apart, and [`unit_of`] judges a whole column. Nothing is ever converted: with one
//! unit throughout, the numbers are taken as they are written.

use std::collections::BTreeMap;

use super::number::{Cell, is_missing_word};

/// Longer texts are not tried as amounts, so a column of sentences costs no time.
const MAX_AMOUNT_BYTES: usize = 64;
/// A column that mixes units has only a few. With more, the words are streets or names.
const MAX_MIXED_UNITS: usize = 6;

/// The codes and abbreviations of currencies, which must match in case.
const CURRENCIES: &str = "AED AFN AMD AOA ARS AUD AZN BAM BDT BGN BHD BOB BRL BWP BYN CAD CHF CLP CNY \
    COP CRC CZK DEM DKK DOP DZD EGP ETB EUR GBP GEL GHS GTQ HKD HRK HUF IDR ILS INR IQD IRR ISK JMD \
    JOD JPY KES KRW KWD KZT LBP LKR MAD MMK MXN MYR NGN NOK NPR NZD OMR PEN PHP PKR PLN QAR RMB RON \
    RSD RUB RWF SAR SEK SGD THB TND TRY TWD TZS UAH UGX USD UYU UZS VND XAF XOF ZAR ZMW Bs DM Fr Ft \
    Kč Kr kr Ksh KSh lei RM Rp Rs S/ SFr Tk TL zł лв грн руб 円 元 원";
/// Common units, in lower case and without the s of a plural.
const UNITS: &str = "a b c f g h k l m n s t v w bn mn mg µg μg kg lb oz ton nm µm μm mm cm km in \
    ft yd mi m2 m² m3 m³ ha sqft ml cl dl gal ms µs μs ns sec min hr hour day week month yr year kb \
    mb gb tb hz khz mhz ghz kw mw wh kwh mv kv ma pa hpa kpa bar psi kj cal kcal hp mph km/h m/s \
    ppm pct percent";

/// A text that has been split into a number and a unit.
pub struct Amount {
    pub cell: Cell,
    /// All that stands before and after the number, but for its sign.
    pub unit: String,
    /// Whether it is negative by its brackets, or by a sign after it.
    pub is_accounting: bool,
    /// Whether some of the unit stands before the number.
    is_prefixed: bool,
    /// Whether a space parts the unit from the number.
    is_spaced: bool,
    /// The number of digits after its last point or comma, or 0 if it has none.
    decimals: usize,
}

/// Whether a character is the sign of a currency, of a percentage or of degrees.
fn is_symbol(letter: char) -> bool {
    matches!(letter, '$' | '¢'..='¥' | '฿' | '₠'..='\u{20CF}' | '%' | '‰' | '°' | '℃' | '℉')
}

fn is_currency(unit: &str) -> bool {
    CURRENCIES.split(' ').any(|known| known == unit)
}

/// Whether a text is a unit beyond doubt.
pub fn is_unit(text: &str) -> bool {
    let lower = text.to_lowercase();
    text.contains(is_symbol) || is_currency(text) || UNITS.split(' ').any(|known| known == lower)
}

/// Whether a word marks a missing value where numbers are expected, as SAS's `.A` to `.Z` do.
pub fn is_missing_number(word: &str) -> bool {
    let is_special = matches!(word.as_bytes(), [b'.', b'a'..=b'z' | b'A'..=b'Z' | b'_']);
    is_special || is_missing_word(word)
}

/// Returns the ASCII form of other scripts' digits, marks and signs.
fn to_ascii(letter: char) -> char {
    let shifted = |from: char, to: char| char::from((letter as u32 - from as u32) as u8 + to as u8);
    match letter {
        '！'..='～' => shifted('！', '!'),
        '٠'..='٩' => shifted('٠', '0'),
        '۰'..='۹' => shifted('۰', '0'),
        '०'..='९' => shifted('०', '0'),
        '٫' => '.',
        '٬' | '’' => '\'',
        '٪' => '%',
        '￥' => '¥',
        '\u{2010}'..='\u{2014}' | '\u{2212}' => '-',
        _ if letter.is_whitespace() && letter != '\t' => ' ',
        _ => letter,
    }
}

/// Splits a text into a number and a unit. Returns `None` unless it has exactly one number.
pub fn read(text: &str) -> Option<Amount> {
    let text: String =
        (text.len() <= MAX_AMOUNT_BYTES).then(|| text.chars().map(to_ascii).collect())?;
    let Some(mut start) = text.find(|letter: char| letter.is_ascii_digit()) else {
        return accounting_zero(&text);
    };
    // The point of $.50 belongs to the number, and that of Rs.50 to the unit.
    if let Some(before) = text[..start].strip_suffix('.')
        && !before.ends_with(char::is_alphabetic)
    {
        start -= 1;
    }
    let (digits, after) = split_number(&text[start..]);
    let before = &text[..start];
    let is_spaced = before.ends_with(' ') || after.starts_with(' ');
    let mut before = before.to_owned();
    let mut after = after.to_owned();

    let brackets = before.find('(').zip(after.rfind(')'));
    if let Some((open, close)) = brackets {
        before.remove(open);
        after.remove(close);
    }
    // 5.- and 5,- are whole amounts, and not negative ones.
    let without_dash = after.strip_prefix(".-").or(after.strip_prefix(",-"));
    let before = before.trim();
    let after = without_dash.unwrap_or(&after).trim();
    let leading = before.strip_prefix('-').or(before.strip_suffix('-'));
    let trailing = after.strip_suffix('-');
    let signs = [brackets.is_some(), leading.is_some(), trailing.is_some()];
    let signs = signs.into_iter().filter(|&is_present| is_present).count();
    let prefix = leading.unwrap_or(before).trim_matches(['+', ' ']);
    let suffix = trailing.unwrap_or(after).trim();
    if signs > 1 || !may_precede(prefix) || !may_follow(suffix) {
        return None;
    }
    let cell = match (number(&digits), signs) {
        (Cell::Number(number, mark), 1) => Cell::Number(-number, mark),
        (Cell::Ambiguous { digits, separator }, 1) => Cell::Ambiguous {
            digits: -digits,
            separator,
        },
        (cell, _) => Some(cell).filter(|cell| cell.is_number())?,
    };
    let unit = format!("{} {}", singular(prefix), singular(suffix));
    Some(Amount {
        cell,
        unit: unit.trim().to_owned(),
        is_accounting: signs == 1 && leading.is_none(),
        is_prefixed: !prefix.is_empty(),
        is_spaced,
        decimals: digits
            .rfind(['.', ','])
            .map_or(0, |mark| digits.len() - mark - 1),
    })
}

/// Whether a text is an amount on its own evidence, without the rest of its column.
pub fn is_surely_amount(text: &str) -> bool {
    let is_known = |unit: &str| unit.is_empty() || is_unit(unit);
    read(text).is_some_and(|it| {
        is_known(&it.unit) && (!it.is_prefixed || it.unit.contains(is_symbol) || it.is_spaced)
    })
}

/// Reads a word as a cell of a column of amounts with this `unit`.
pub fn in_unit(word: &str, unit: &str) -> Cell {
    match read(word) {
        Some(amount) if amount.unit == unit => amount.cell,
        _ if is_missing_number(word) => Cell::Missing,
        _ => Cell::Word,
    }
}

/// Reads a dash beside a currency, which is how a spreadsheet's accounting format shows zero.
fn accounting_zero(text: &str) -> Option<Amount> {
    let unit = text.strip_prefix('-').or(text.strip_suffix('-'))?.trim();
    let is_money = unit.contains(is_symbol) && !unit.contains(['%', '°']) || is_currency(unit);
    is_money.then(|| Amount {
        cell: Cell::Number(0.0, None),
        unit: unit.to_owned(),
        is_accounting: false,
        is_prefixed: false,
        is_spaced: true,
        decimals: 0,
    })
}

/// Returns the number that starts `text`, with an `e` before any exponent, and what follows it.
fn split_number(text: &str) -> (String, &str) {
    let bytes = text.as_bytes();
    let is_digit = |at: usize| bytes.get(at).is_some_and(u8::is_ascii_digit);
    let is_part = |&at: &usize| is_digit(at) || b".,' ".contains(&bytes[at]) && is_digit(at + 1);
    let (digits, rest) = text.split_at((0..bytes.len()).take_while(is_part).count());
    // The point of `3.D0` is the number's.
    let bare = rest.strip_prefix('.');
    let bare = bare.filter(|it| !digits.contains('.') && it.starts_with(['D', 'd', 'E', 'e']));
    let has_mark = bare.is_some() || digits.contains(['.', ',']);
    let rest = bare.unwrap_or(rest);
    // Fortran writes D or Q for its wider floats. With no mark and no sign, 3D5 is a code.
    let fortran = rest.strip_prefix(['D', 'd', 'Q', 'q']);
    let fortran = fortran.filter(|it| has_mark || it.starts_with(['+', '-']));
    let times = rest.trim_start().strip_prefix(['×', 'x', '*', '·']);
    let times = times.and_then(|it| it.trim_start().strip_prefix("10^"));
    if let Some(exponent) = rest.strip_prefix(['e', 'E']).or(fortran).or(times) {
        let unsigned = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
        let after = unsigned.trim_start_matches(|letter: char| letter.is_ascii_digit());
        if after.len() < unsigned.len() {
            let exponent = &exponent[..exponent.len() - after.len()];
            return (format!("{digits}e{exponent}"), after);
        }
    }
    (digits.to_owned(), rest)
}

/// Parses the digits of an amount, which may be grouped in the Indian way.
fn number(digits: &str) -> Cell {
    let integer_part = digits.split('.').next().unwrap_or(digits);
    let groups: Vec<_> = integer_part.split(',').map(str::len).collect();
    match groups[..] {
        // India groups by twos above the thousands: 12,34,567.
        [1 | 2, ref lakhs @ .., 3] if !lakhs.is_empty() && lakhs.iter().all(|&it| it == 2) => {
            Cell::read(digits.replace(',', "").as_bytes(), &mut Vec::new())
        }
        _ => Cell::read(digits.as_bytes(), &mut Vec::new()),
    }
}

/// The characters that make a text a bound, a range, a list or a code, and so not one amount.
const NEVER_IN_A_UNIT: [char; 14] = [
    '<', '>', '≤', '≥', '#', ',', ';', '|', '\t', ':', '_', '@', '+', '±',
];

/// Whether this text before a number can be a unit.
fn may_precede(prefix: &str) -> bool {
    let is_code = prefix.contains(['-', '(', '/']) && !is_currency(singular(prefix));
    !prefix.contains(NEVER_IN_A_UNIT) && !is_code && !prefix.starts_with('.')
}

/// Whether this text after a number can be a unit.
fn may_follow(suffix: &str) -> bool {
    // A digit is a power, as in m2 and s-1, or a divisor, as in l/100km.
    let is_number = |word: &str| word.starts_with(|letter: char| letter.is_ascii_digit());
    let is_fraction = suffix.strip_prefix('/').is_some_and(is_number);
    !suffix.contains(NEVER_IN_A_UNIT)
        && !suffix.starts_with(['-', '.', ')', '=', '×'])
        && !is_fraction
        && !suffix.split(' ').any(is_number)
        && suffix.split(' ').count() <= 3
}

/// Returns the unit without a final period or the s of a plural, so `1 year` matches `2 years`.
fn singular(unit: &str) -> &str {
    let unit = unit.trim_end_matches('.');
    let stem = unit.strip_suffix('s');
    stem.filter(|stem| stem.len() > 1 && stem.ends_with(|it: char| it.is_ascii_lowercase()))
        .unwrap_or(unit)
}

/// How one unit is used in a column.
#[derive(Default)]
struct Usage {
    /// The number of cells that have it.
    cells: usize,
    /// The number of distinct amounts that have it.
    amounts: usize,
    is_prefixed: bool,
    is_spaced: bool,
    has_fraction: bool,
    /// The number of distinct amounts with two decimals, as money has.
    with_cents: usize,
}

/// Returns the commonest unit of a column that has these `words`, each with its count, and this many
/// plain `numbers`. The unit of plain numbers is the empty string.
///
/// `None` means that the column is text, or that no word in it is a number. `is_forced` means that
/// the user has declared it numeric.
pub fn unit_of<'a>(
    words: impl Iterator<Item = (&'a str, usize)>,
    numbers: usize,
    is_forced: bool,
) -> Option<String> {
    let mut usages = BTreeMap::<String, Usage>::new();
    let mut others = 0;
    let mut missing = 0;
    for (word, count) in words {
        match read(word) {
            _ if is_missing_number(word) => missing += count,
            None => others += count,
            Some(amount) => {
                let usage = usages.entry(amount.unit).or_default();
                usage.cells += count;
                usage.amounts += 1;
                usage.is_prefixed |= amount.is_prefixed;
                usage.is_spaced |= amount.is_spaced;
                usage.has_fraction |= amount.decimals > 0;
                usage.with_cents += usize::from(amount.decimals == 2);
            }
        }
    }
    let is_only_unit = usages.keys().filter(|unit| !unit.is_empty()).count() == 1;
    let all_known = usages.keys().all(|unit| unit.is_empty() || is_unit(unit));
    // In `1 low` and `2 high` each word goes with one number, which makes them labels.
    let may_mix = usages.len() <= MAX_MIXED_UNITS && usages.values().any(|usage| usage.amounts > 1);
    let has_no_other_words = others == 0;
    usages.retain(|unit, usage| {
        let is_punctuation = !unit.contains(char::is_alphanumeric);
        let is_known = is_unit(unit) && unit.chars().count() > 1;
        let is_amount = if usage.is_prefixed {
            // Letters before a number mostly make a label, like Q1 or Site 3.
            let is_money = is_currency(unit) || is_only_unit && usage.with_cents == usage.amounts;
            is_money || usage.is_spaced && (is_known || is_only_unit && usage.has_fraction)
        } else {
            let stands_apart = usage.is_spaced || usage.has_fraction;
            all_known
                || is_known
                || is_only_unit && (has_no_other_words || stands_apart)
                || may_mix && stands_apart
        };
        let is_amount = is_amount || is_forced || is_punctuation || unit.contains(is_symbol);
        others += if is_amount { 0 } else { usage.cells };
        is_amount
    });
    let amounts: usize = usages.values().map(|usage| usage.cells).sum();
    let is_numeric = is_forced || amounts + numbers >= others.max(1);
    if amounts + missing == 0 || !is_numeric {
        return None;
    }
    usages.entry(String::new()).or_default().cells += numbers;
    let commonest = usages.into_iter().rev().max_by_key(|it| it.1.cells);
    commonest.map(|(unit, _)| unit)
}
