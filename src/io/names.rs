//! Matches names that come from a file, and shows them safely in messages.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::error::{Result, bail};

/// Returns the text with control characters escaped, so that it can't steer a terminal.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for letter in text.chars() {
        // These separate lines, or change the direction of text.
        let reorders = matches!(letter, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
        if letter.is_control() || reorders {
            shown.extend(letter.escape_default());
        } else {
            shown.push(letter);
        }
    }
    shown
}

/// Returns the text in quotes for a message, cut short if it is long.
pub fn quote(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("\"{}…\"", printable(&text[..end])),
        None => format!("\"{}\"", printable(text)),
    }
}

/// Returns the first few of `names`, quoted and joined for a message.
pub fn list<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    let mut names = names.into_iter();
    let shown = names.by_ref().take(12).map(|name| quote(name.as_ref()));
    let shown = shown.collect::<Vec<_>>().join(", ");
    match names.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// Returns a number with its noun, such as "1 row" or "2 rows".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Normalizes a name for comparison, by removing case, letter width, spaces, underscores and a
/// final period.
pub fn normalize(name: &str) -> String {
    let letters = name.trim_end_matches('.').nfkc();
    let letters = letters.filter(|letter| !letter.is_whitespace() && *letter != '_');
    letters.flat_map(char::to_lowercase).collect()
}

/// Finds names as they are spelled, or else despite what [`normalize`] removes.
pub struct NameIndex<'a> {
    names: Vec<&'a str>,
    /// The positions of the names that have each normalized form.
    normalized: HashMap<String, Vec<usize>>,
}

impl<'a> NameIndex<'a> {
    pub fn new(names: impl IntoIterator<Item = &'a str>) -> Self {
        let names: Vec<_> = names.into_iter().collect();
        let mut normalized = HashMap::<_, Vec<_>>::new();
        for (position, name) in names.iter().enumerate() {
            normalized
                .entry(normalize(name))
                .or_default()
                .push(position);
        }
        Self { names, normalized }
    }

    /// Returns the positions that `name` may mean. Exact matches hide all others.
    pub fn matches(&self, name: &str) -> Vec<usize> {
        let alike = self
            .normalized
            .get(&normalize(name))
            .cloned()
            .unwrap_or_default();
        let is_exact = |&position: &usize| self.names[position].nfc().eq(name.trim().nfc());
        let exact: Vec<_> = alike.iter().copied().filter(is_exact).collect();
        if exact.is_empty() { alike } else { exact }
    }

    /// Returns the position of the one column that `name` means.
    pub fn column(&self, name: &str) -> Result<usize> {
        match self.matches(name)[..] {
            [position] => Ok(position),
            [first, second, ..] => bail!(
                Selection,
                "columns {} and {} are both named {}: rename one",
                first + 1,
                second + 1,
                quote(name)
            ),
            [] => bail!(
                Selection,
                "there is no column {}.{} The columns are {}",
                quote(name),
                self.suggest(name),
                list(&self.names)
            ),
        }
    }

    /// Returns the positions of the columns in some comma-separated lists like `a,b`.
    pub fn columns(&self, lists: &[String]) -> Result<Vec<usize>> {
        let names = lists.iter().flat_map(|list| self.split(list));
        names.map(|name| self.column(name)).collect()
    }

    /// Splits a list at its commas, unless the whole of it is a known name.
    pub fn split<'b>(&self, list: &'b str) -> Vec<&'b str> {
        match self.matches(list).is_empty() {
            true => list.split(',').collect(),
            false => vec![list],
        }
    }

    /// Returns a space and a sentence that offers the nearest name, or nothing if none is near.
    pub fn suggest(&self, name: &str) -> String {
        // The comparison is quadratic in the length.
        let short = |name: &str| normalize(name).chars().take(100).collect::<String>();
        let wanted = short(name);
        let scored = self.names.iter().rev().map(|&candidate| {
            let likeness = strsim::jaro_winkler(&wanted, &short(candidate));
            (likeness, candidate)
        });
        // Likeness runs from 0 to 1. A lower bar would catch more typos, and offer more unrelated
        // names.
        match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((0.8.., best)) => format!(" Did you mean {}?", quote(best)),
            _ => String::new(),
        }
    }
}
