//! The levels of a category that several owners of rows hold, and may spell differently.
//!
//! `Yes` at one site and `yes` at another are probably one level, but the codes `250.0` and `250.00`
//! may be two. So the analyst decides. A merged level stands in the study file under one of its
//! spellings, and each owner finds it there by [`plain_spelling`].

use std::collections::{BTreeMap, HashMap};

use unicode_normalization::UnicodeNormalization;

use super::variable::Variable;
use crate::io::design::levels::sorted_levels;
use crate::io::names::quote;
use crate::setting::Setting;

/// A message lists so many examples, so that it still fits a screen.
const MAX_EXAMPLES: usize = 6;

/// What is left of a level or an id without letter case, Unicode's variant forms, outer spaces, and
/// the zeros that don't change a number. Stored studies with merged levels depend on this rule.
pub(crate) fn plain_spelling(text: &str) -> String {
    let text: String = text.trim().nfkc().flat_map(char::to_lowercase).collect();
    plain_number(&text).unwrap_or(text)
}

/// Rewrites a decimal number as text, since ids may have more digits than a float keeps.
fn plain_number(text: &str) -> Option<String> {
    let sign = if text.starts_with('-') { "-" } else { "" };
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let (whole, fraction) = unsigned.split_once(['.', ',']).unwrap_or((unsigned, ""));
    // With three digits after it, a comma may group thousands.
    if unsigned.contains(',') && fraction.len() == 3 {
        return None;
    }
    let digits = [whole, fraction].concat();
    let is_number = !digits.is_empty() && digits.bytes().all(|it| it.is_ascii_digit());
    is_number.then(|| {
        let whole = whole.trim_start_matches('0');
        format!("{sign}0{whole}.{}", fraction.trim_end_matches('0'))
    })
}

/// For each of an owner's levels, its index among those of the pooled column, or `None` if one has
/// no place there. A column of numbers counts as one level.
pub(crate) fn places(own: &Variable, pooled: &Variable) -> Option<Vec<usize>> {
    let (Some(own), Some(pooled)) = (own.levels(), pooled.levels()) else {
        return (own.levels() == pooled.levels()).then(|| vec![0]);
    };
    let as_spelled: HashMap<_, _> = pooled.iter().zip(0..).collect();
    let plain: HashMap<_, _> = pooled
        .iter()
        .map(|it| plain_spelling(it))
        .zip(0..)
        .collect();
    let place =
        |level: &String| (as_spelled.get(level)).or_else(|| plain.get(&plain_spelling(level)));
    own.iter().map(|level| place(level).copied()).collect()
}

/// One owner's spelling of a level.
struct Spelling<'a> {
    owner: &'a str,
    level: &'a str,
}

/// All owners' levels of one column, grouped by their plain spelling, in the order of the owners.
pub(crate) struct Spellings<'a>(BTreeMap<String, Vec<Spelling<'a>>>);

impl<'a> Spellings<'a> {
    /// Takes each owner's name with its levels.
    pub(crate) fn new(of_owners: &[(&'a str, &'a [String])]) -> Self {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for &(owner, levels) in of_owners {
            for level in levels {
                let group = groups.entry(plain_spelling(level)).or_default();
                group.push(Spelling { owner, level });
            }
        }
        Self(groups)
    }

    /// The levels of the pooled column. Merging keeps the first owner's spelling of each.
    pub(crate) fn levels(&self, merge: bool) -> Vec<String> {
        let spellings = self.0.values().flat_map(|group| {
            // Only what the analyst was asked about is merged.
            let is_merged = merge && disagreement(group).is_some();
            &group[..if is_merged { 1 } else { group.len() }]
        });
        sorted_levels(spellings.map(|it| it.level.to_owned()))
    }

    /// What to ask the analyst, if the owners spell some level of this column differently.
    pub(crate) fn question(&self, column: &str) -> Option<String> {
        let mut examples: Vec<_> = self.0.values().filter_map(|it| disagreement(it)).collect();
        if examples.len() > MAX_EXAMPLES {
            let more = format!("and {} more", examples.len() - MAX_EXAMPLES);
            examples.splice(MAX_EXAMPLES.., [more]);
        }
        (!examples.is_empty()).then(|| {
            format!(
                "the owners spell levels of {} differently: {}. Make one level of each with {}, or \
                 keep them apart with {}",
                quote(column),
                examples.join("; "),
                Setting::MergeLevels.with_text(column),
                Setting::KeepLevels.with_text(column)
            )
        })
    }
}

/// Names each spelling of a level with an owner that uses it, unless all owners that have the level
/// spell it alike.
fn disagreement(group: &[Spelling]) -> Option<String> {
    let mut first_owners = BTreeMap::new();
    for spelling in group {
        first_owners.entry(spelling.level).or_insert(spelling.owner);
    }
    // If every owner has every spelling, the levels don't depend on the site, and are those that a
    // fit of any one table has.
    let mut by_owner = group.chunk_by(|a, b| a.owner == b.owner);
    if by_owner.all(|own| own.len() == first_owners.len()) {
        return None;
    }
    let named = first_owners.iter();
    let named = named.map(|(level, owner)| format!("{} at {owner}", quote(level)));
    Some(Vec::from_iter(named).join(" and "))
}

#[cfg(test)]
mod tests {
    use super::plain_spelling;

    #[test]
    fn only_case_spaces_and_padding_zeros_are_ignored() {
        for same in [["Yes", " yes"], ["1", "1.0"], ["007", "+7"], ["0,50", ".5"]] {
            assert_eq!(plain_spelling(same[0]), plain_spelling(same[1]));
        }
        let long_ids = ["12345678901234567890", "12345678901234567891"];
        for other in [
            ["1", "10"],
            ["1", "-1"],
            ["1.5", "15"],
            ["0", "."],
            ["1", "1,000"],
            long_ids,
        ] {
            assert_ne!(plain_spelling(other[0]), plain_spelling(other[1]));
        }
    }
}
