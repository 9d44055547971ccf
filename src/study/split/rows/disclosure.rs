//! What a study by rows can show of one owner's table.
//!
//! The analyst learns only the total of all owners' sums. One owner's own sums still show if the
//! others subtract theirs, or if a column tells its rows from the rest.

use std::collections::HashSet;

use crate::io::names::{count, list, quote};
use crate::study::description::OwnerFacts;
use crate::study::error::Result;
use crate::study::levels;
use crate::study::statement::{OwnerView, Statement, describe_columns};

/// Adds these findings to the statement, which the owner reads before it shares.
pub(super) fn disclose(view: &OwnerView, statement: &mut Statement) -> Result<()> {
    let describe = |facts: &&OwnerFacts| {
        let rows = count(facts.rows, "row");
        format!("{} ({rows} of {})", facts.name(), describe_columns(facts))
    };
    statement.disclosure.push(format!(
        "this is a study by rows, in which other owners add other people. They are: {}",
        Vec::from_iter(view.others.iter().map(describe)).join(", ")
    ));
    view.disclose_pooled_sums(statement);
    let names: Vec<_> = view.others.iter().map(|it| it.name()).collect();
    statement.disclosure.push(format!(
        "the analyst and {} together can subtract their part, and so learn your own sums",
        names.join(" and ")
    ));
    if let (Some(analyst), [_]) = (view.other_owner_that_is_analyst(), &names[..]) {
        statement.warnings.push(format!(
            "the analyst, {}, is the only other owner. It can subtract its part, and so learns the \
             count, the means and the covariances of your own rows",
            analyst.name()
        ));
    }
    disclose_site_columns(view, statement)?;
    view.disclose_workers("own sums", statement);
    for change in view.weaker_guards() {
        let consequence = "so the sums may show single rows of that owner";
        statement
            .disclosure
            .push(format!("{change}, {consequence}"));
    }
    Ok(())
}

/// Names the columns whose values tell this owner's rows, or some of them, from all others. A *site*
/// is one owner, such as a clinic.
fn disclose_site_columns(view: &OwnerView, statement: &mut Statement) -> Result<()> {
    statement.disclosure.push(
        "a column that names the site, or any level that only you have, shows the analyst the \
             count and the means of those rows of yours"
            .into(),
    );
    let terms = &view.study.terms;
    // Gives each level of each of an owner's columns as its pooled column and its index there.
    let levels_of = |owner: usize| -> Result<Vec<Vec<(usize, usize)>>> {
        let columns = terms.owners[owner].facts.columns.iter();
        let of_column = |(own, column): (_, usize)| {
            let places = levels::places(own, &terms.columns[column]).unwrap_or_default();
            places.into_iter().map(|level| (column, level)).collect()
        };
        Ok(columns
            .zip(terms.column_places(owner)?)
            .map(of_column)
            .collect())
    };
    let mut held_by_others = HashSet::new();
    for other in (0..terms.owners.len()).filter(|&it| it != view.owner) {
        held_by_others.extend(levels_of(other)?.concat());
    }
    for (at, places) in levels_of(view.owner)?.into_iter().enumerate() {
        let name = quote(&view.own.columns[at].name);
        let Some(levels) = view.own.columns[at].levels() else {
            let mut values = view.rows.iter().map(|&row| view.table.row(row)[at]);
            let first = values.next();
            if values.all(|value| Some(value) == first) {
                statement.disclosure.push(format!(
                    "{name} has one value in all your rows. If the other owners have other \
                         values there, it names your site, and can show your site's means"
                ));
            }
            continue;
        };
        let mut only_own: Vec<_> = levels.iter().zip(places).collect();
        only_own.retain(|(_, place)| !held_by_others.contains(place));
        let listed = list(only_own.iter().map(|it| it.0));
        if only_own.len() == levels.len() {
            statement.warnings.push(format!(
                "the column {name} names your site: no other owner has {listed}. So the \
                     analyst learns your site's count, and its means of all columns"
            ));
        } else if !only_own.is_empty() {
            (statement.disclosure).push(format!("in the column {name}, only you have {listed}"));
        }
    }
    Ok(())
}
