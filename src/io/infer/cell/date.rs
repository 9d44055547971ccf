//! Dates and times, as days since 1970-01-01.
//!
//! A time of day is the day's fraction. A time with a zone is moved to UTC, and one without is
//! taken as it stands.

use chrono::NaiveDate;

use crate::io::options::DateOrder;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
pub const DAY_SECONDS: f64 = 86_400.0;
/// Longer texts are not tried as dates, so a column of sentences costs no time.
const MAX_DATE_BYTES: usize = 48;

/// The day that a text means under each order of day and month. At least one order gives a day.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Date {
    day_first: Option<f64>,
    month_first: Option<f64>,
    /// Whether its year has two digits, so that it might also stand first.
    pub has_short_year: bool,
}

impl Date {
    /// Returns the days since 1970-01-01, or `None` if there is no such date in this order.
    pub fn days(self, order: DateOrder) -> Option<f64> {
        match order {
            DateOrder::DayFirst => self.day_first,
            DateOrder::MonthFirst => self.month_first,
        }
    }
}

/// Reads a date with or without a time.
pub fn read(text: &str) -> Option<Date> {
    let text = (text.len() <= MAX_DATE_BYTES).then(|| text.to_ascii_lowercase())?;
    let (day, seconds) = match text.find(':') {
        Some(colon) => {
            let day = text[..colon].trim_end_matches(|it: char| it.is_ascii_digit());
            let time = seconds(&text[day.len()..])?;
            (day.strip_suffix(['t', ' '])?, time)
        }
        None => (text.as_str(), 0.0),
    };
    let days = |year: i32, month: u32, day: u32| {
        let days = NaiveDate::from_ymd_opt(year, month, day)?.to_epoch_days();
        // The sum is exact for whole seconds, so there is one rounding.
        Some((f64::from(days) * DAY_SECONDS + seconds) / DAY_SECONDS)
    };
    let number = |part: &str| part.parse::<u32>().ok().filter(|_| part.len() <= 2);
    let unambiguous = |year: &str, month: Option<u32>, day: &str| {
        let days = Some(days(self::year(year)?, month?, number(day)?)?);
        Some(Date {
            day_first: days,
            month_first: days,
            has_short_year: false,
        })
    };
    match parts(day)?[..] {
        [all] if all.len() == 8 => unambiguous(&all[..4], number(&all[4..6]), &all[6..]),
        [year, month] if year.len() == 4 && day.contains(['-', '/']) => {
            unambiguous(year, number(month), "1")
        }
        [day, name, year] | [name, day, year] if month(name).is_some() && day.len() <= 2 => {
            unambiguous(year, month(name), day)
        }
        [year, name, day] if year.len() == 4 => {
            unambiguous(year, number(name).or(month(name)), day)
        }
        [first, second, last] => {
            let first = number(first)?;
            let second = number(second)?;
            let year = year(last)?;
            let day_first = days(year, second, first);
            let month_first = days(year, first, second);
            day_first.or(month_first).map(|_| Date {
                day_first,
                month_first,
                has_short_year: last.len() == 2,
            })
        }
        _ => None,
    }
}

/// Splits a text into runs of digits and of letters. Returns `None` if anything but the usual
/// separators stands between them.
fn parts(text: &str) -> Option<Vec<&str>> {
    let mut parts = Vec::new();
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let is_digit = first.is_ascii_digit();
        let ends = |it: char| !it.is_ascii_alphanumeric() || it.is_ascii_digit() != is_digit;
        let (part, after) = rest.split_at(rest.find(ends).unwrap_or(rest.len()));
        parts.push(Some(part).filter(|part| !part.is_empty())?);
        rest = after.trim_start_matches(['-', '/', '.', ',', ' ', '年', '月', '日']);
    }
    Some(parts)
}

/// Parses a year. Two digits stand for 1969 to 2068, as in POSIX.
fn year(text: &str) -> Option<i32> {
    match (text.len(), text.parse().ok()?) {
        (4, year) => Some(year),
        (2, year @ 69..) => Some(1900 + year),
        (2, year) => Some(2000 + year),
        _ => None,
    }
}

/// Returns the number of the English month that starts with `name`, which needs three letters.
fn month(name: &str) -> Option<u32> {
    let is_meant = |month: &&str| name.len() >= 3 && month.starts_with(name);
    MONTHS.iter().position(is_meant).map(|it| it as u32 + 1)
}

/// Returns the seconds from midnight in UTC to a time like `9:30 pm` or `21:30:05.5+01:00`.
fn seconds(text: &str) -> Option<f64> {
    let is_clock = |letter: char| matches!(letter, '0'..='9' | ':' | '.' | ',');
    let (clock, rest) = text.split_at(text.find(|it| !is_clock(it)).unwrap_or(text.len()));
    let mut parts = clock.splitn(3, ':');
    let hour: u32 = parts.next()?.parse().ok()?;
    let minute: u32 = parts.next()?.parse().ok()?;
    let second: f64 = parts.next().unwrap_or("0").replace(',', ".").parse().ok()?;
    let (hour, zone) = match rest.trim_start().split_at_checked(2) {
        Some(("am", zone)) if (1..=12).contains(&hour) => (hour % 12, zone),
        Some(("pm", zone)) if (1..=12).contains(&hour) => (hour % 12 + 12, zone),
        _ => (hour, rest),
    };
    // A leap second is numbered 60.
    let is_valid = hour < 24 && minute < 60 && second < 61.0;
    let local = is_valid.then(|| f64::from(3600 * hour + 60 * minute) + second)?;
    Some(local - offset(zone.trim())?)
}

/// Returns the seconds by which a zone is ahead of UTC. Names like EST mean several zones, and give
/// `None`.
fn offset(zone: &str) -> Option<f64> {
    let zone = zone.trim_start_matches("utc").trim_start_matches("gmt");
    let (sign, digits) = match zone.split_at_checked(1) {
        _ if zone.is_empty() || zone == "z" => return Some(0.0),
        Some(("+", digits)) => (1.0, digits.replace(':', "")),
        Some(("-", digits)) => (-1.0, digits.replace(':', "")),
        _ => return None,
    };
    let number: u32 = digits.parse().ok()?;
    let (hours, minutes) = match digits.len() {
        1 | 2 => (number, 0),
        _ => (number / 100, number % 100),
    };
    (hours < 24 && minutes < 60).then(|| sign * f64::from(3600 * hours + 60 * minutes))
}
