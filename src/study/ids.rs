//! The analyst's comparison of the ids in the owners' descriptions.
//!
//! Owners of columns must have the same people, and owners of rows different ones. Ids match only
//! as they are spelled, since `007` and `7` can be two people. Near misses are reported.

use std::collections::HashMap;

use super::description::{Description, OwnerFacts};
use super::error::{Result, refuse, require};
use super::levels::plain_spelling;
use crate::io::names::{count, quote};
use crate::setting::Setting;

const SPELLING_MATTERS: &str =
    "Ids match only as they are spelled, so 007 is not 7, and letter case counts";

/// The ids to which a study by columns must be cut down: those that all owners have. It is `None`
/// if every owner has the very same rows, so that the study takes them all.
pub(crate) fn common(owners: &[Description]) -> Result<Option<Vec<String>>> {
    let id = Setting::Id;
    let list_ids = Setting::ListIds;
    let all_facts = || owners.iter().map(Description::facts);
    if let Some(owner) = all_facts().find(|it| !it.can_be_aligned()) {
        refuse!(
            Mismatch,
            "{} left out {} for a missing value, so the order of the rows no longer matches them: \
             describe with {id} and {list_ids}",
            owner.name(),
            count(owner.rows_dropped, "row")
        );
    }
    let first = owners[0].facts();
    let differs = |it: &&OwnerFacts| it.rows != first.rows || it.ids_digest != first.ids_digest;
    let Some(other) = all_facts().find(differs) else {
        return Ok(None);
    };
    let counts = format!(
        "{} has {} complete rows and {} has {}",
        first.name(),
        first.rows,
        other.name(),
        other.rows
    );
    require!(
        all_facts().any(|it| it.ids_digest.is_some()),
        Mismatch,
        "{counts}: describe them with {id} and {list_ids}"
    );
    if let Some(owner) = all_facts().find(|it| it.ids_digest.is_none()) {
        let name = owner.name();
        refuse!(
            Mismatch,
            "{name} has no ids, and others do: describe with {id}"
        );
    }
    let lists: Option<Vec<_>> = owners.iter().map(|it| it.0.ids.as_ref()).collect();
    let Some(lists) = lists else {
        refuse!(
            Mismatch,
            "the ids of {} and {} differ; {counts}. {SPELLING_MATTERS}. Agree on the ids first, or \
             have every owner describe with {list_ids}, and the study takes those that all have",
            first.name(),
            other.name()
        );
    };
    let mut common = lists[0].clone();
    common.retain(|id| lists[1..].iter().all(|list| list.binary_search(id).is_ok()));
    if common.is_empty() {
        let cause = spelled_differently(owners).into_iter().next();
        let cause =
            cause.unwrap_or_else(|| format!("check that all describe the same column with {id}"));
        refuse!(
            Mismatch,
            "the owners have no id in common: {cause}. {SPELLING_MATTERS}"
        );
    }
    Ok(Some(common))
}

/// Each owner that lists its ids, by name, with the sorted list.
fn lists(owners: &[Description]) -> Vec<(&str, &[String])> {
    let listed = owners.iter();
    let listed = listed.filter_map(|it| Some((it.facts().name(), it.0.ids.as_deref()?)));
    listed.collect()
}

/// A warning for each owner of columns with ids that miss the first owner's only by their spelling.
pub(crate) fn spelled_differently(owners: &[Description]) -> Vec<String> {
    let lists = lists(owners);
    let Some(((first_name, first_ids), others)) = lists.split_first() else {
        return Vec::new();
    };
    let mut warnings = Vec::new();
    for (name, ids) in others {
        let only_first = first_ids.iter().filter(|id| ids.binary_search(id).is_err());
        let only_first: HashMap<_, _> = only_first.map(|id| (plain_spelling(id), id)).collect();
        let only_other = ids.iter().filter(|id| first_ids.binary_search(id).is_err());
        let mut pairs =
            only_other.filter_map(|id| Some((*only_first.get(&plain_spelling(id))?, id)));
        if let Some((at_first, at_other)) = pairs.next() {
            warnings.push(format!(
                "{first_name} and {name} have {} in common but for the spelling, such as {} and {}, \
                 and those rows are left out. If they are the same people, have one owner write \
                 leading zeros, decimals and letter case as the other does, and describe again",
                count(1 + pairs.count(), "id"),
                quote(at_first),
                quote(at_other)
            ));
        }
    }
    warnings
}

/// Warnings of the ids that an owner of rows repeats from an earlier one, in any spelling.
pub(crate) fn listed_twice(owners: &[Description]) -> Vec<String> {
    let warning = |first: &str, second: &str, ids: &str| {
        format!(
            "{first} and {second} both have {ids}. If an id means the same person at both, the fit \
             counts that person twice: have one of them leave such rows out"
        )
    };
    let mut warnings = Vec::new();
    let lists = lists(owners);
    let mut first_holders = HashMap::new();
    for (owner, (name, ids)) in lists.iter().enumerate() {
        let mut repeated = vec![Vec::new(); owner];
        for id in *ids {
            let holder = *first_holders.entry(plain_spelling(id)).or_insert(owner);
            if holder < owner {
                repeated[holder].push(id);
            }
        }
        for (holder, ids) in repeated.iter().enumerate().filter(|it| !it.1.is_empty()) {
            let ids = format!("{}, such as {}", count(ids.len(), "id"), quote(ids[0]));
            warnings.push(warning(lists[holder].0, name, &ids));
        }
    }
    // Without both lists, the digests still show if all ids are the same.
    for (at, second) in owners.iter().map(Description::facts).enumerate() {
        let has_same_ids = |first: &&OwnerFacts| {
            let are_listed = first.lists_ids && second.lists_ids;
            !are_listed && first.ids_digest.is_some() && first.ids_digest == second.ids_digest
        };
        if let Some(first) = owners[..at]
            .iter()
            .map(Description::facts)
            .find(has_same_ids)
        {
            let ids = format!("the same {}", count(second.rows, "id"));
            warnings.push(warning(first.name(), second.name(), &ids));
        }
    }
    warnings
}
