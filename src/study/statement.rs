//! What an owner is told before it shares: who takes part, and who could learn what.
//!
//! The protocol shows the analyst the pooled Gram matrix and nothing more, but that matrix can itself
//! show rows. In a study by columns it has the products of one owner's columns with another's. An
//! owner whose column is 1, 128, 128², … on a few rows and 0 elsewhere makes such a product spell
//! out those rows' values. No arithmetic prevents that, so the other owners must know and agree.

use std::collections::HashSet;

use super::agreement::{Split, Study};
use super::description::Facts;
use super::error::Result;
use super::levels;
use super::table::Table;
use super::variable::total_width;
use crate::engine::Warning;
use crate::io::names::{count, list, quote};
use crate::keys::PublicKey;

/// The bits of a column's values are estimated from at most so many rows. Fewer rows can only lower
/// that estimate, which overstates the risk.
const SAMPLED_ROWS: usize = 4096;

/// Who could learn what of one owner's table, in one study.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statement {
    /// Every other owner, in the study's order.
    pub other_owners: Vec<OtherOwner>,
    /// What the study shows, and to whom, in sentences.
    pub disclosure: Vec<String>,
    /// The reasons to think again before sharing.
    pub warnings: Vec<String>,
    /// Whether the analyst owns columns, or may be able to subtract an earlier study. It could then
    /// read rows at will, so a person should decide.
    pub needs_consent: bool,
}

/// Another owner in a study.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct OtherOwner {
    /// The name in its key.
    pub name: String,
    /// The columns that it described. A category counts as one.
    pub columns: usize,
    /// Whether it holds the analyst's key.
    pub is_analyst: bool,
}

/// A study as one of its owners sees it.
struct Viewpoint<'a> {
    study: &'a Study,
    owner: usize,
    own: &'a Facts,
    others: Vec<&'a Facts>,
    table: &'a Table,
    /// The rows of the table that the study takes.
    rows: &'a [usize],
}

impl Statement {
    /// Makes the statement for an `owner`, of whose table the study takes these `rows`.
    pub(super) fn new(
        study: &Study,
        owner: usize,
        table: &Table,
        rows: &[usize],
        trusted: &[PublicKey],
    ) -> Result<Self> {
        let mut others: Vec<_> = study.terms.owners().collect();
        let own = others.remove(owner);
        let other_owner = |facts: &&Facts| OtherOwner {
            name: facts.name().to_owned(),
            columns: facts.columns.len(),
            is_analyst: facts.key == *study.analyst(),
        };
        let mut statement = Self {
            other_owners: others.iter().map(other_owner).collect(),
            disclosure: Vec::new(),
            warnings: Vec::new(),
            needs_consent: false,
        };
        let view = Viewpoint {
            study,
            owner,
            own,
            others,
            table,
            rows,
        };
        statement.disclosure = vec![view.other_owners(), view.analyst(), view.own_rows()];
        match study.terms.split {
            Split::Columns => view.tell_of_columns(&mut statement),
            Split::Rows => view.tell_of_rows(&mut statement)?,
        }
        statement.disclosure.push(view.workers());
        view.tell_of_guards(&mut statement);
        for stranger in view.others.iter().filter(|it| !trusted.contains(&it.key)) {
            statement.warnings.push(format!(
                "the key of the owner {0} is not among those that you trust, so {0} could be the \
                 analyst under another name. Get {0}.pub from {0}, and insist on it with --with",
                stranger.name()
            ));
        }
        Ok(statement)
    }

    /// Adds a warning on which a person should decide.
    pub(super) fn add_risk(&mut self, warning: String) {
        self.warnings.push(warning);
        self.needs_consent = true;
    }
}

/// The number of an owner's columns in words. Each level takes a column of the Gram matrix.
fn columns_of(facts: &Facts) -> String {
    let described = count(facts.columns.len(), "column");
    match total_width(&facts.columns) {
        width if width == facts.columns.len() => described,
        width => format!("{described}, or {width} with one for each level"),
    }
}

impl Viewpoint<'_> {
    fn other_that_is_analyst(&self) -> Option<&Facts> {
        let mut others = self.others.iter().copied();
        others.find(|it| it.key == *self.study.analyst())
    }

    fn other_owners(&self) -> String {
        let describe = |facts: &&Facts| match self.study.terms.split {
            Split::Columns => format!("{} ({})", facts.name(), columns_of(facts)),
            Split::Rows => {
                let rows = count(facts.rows, "row");
                format!("{} ({rows} of {})", facts.name(), columns_of(facts))
            }
        };
        let others: Vec<_> = self.others.iter().map(describe).collect();
        let split = match self.study.terms.split {
            Split::Columns => "columns, in which other owners add their columns on the same people",
            Split::Rows => "rows, in which other owners add other people",
        };
        format!(
            "this is a study by {split}. They are: {}",
            others.join(", ")
        )
    }

    fn analyst(&self) -> String {
        format!(
            "the analyst, {}, will learn the count, the means and the covariances of {} over {}. \
             For a category that includes each level's size, and its mean of every other column",
            self.study.analyst().name(),
            count(self.study.terms.columns.len(), "column"),
            count(self.study.rows(), "row"),
        )
    }

    fn own_rows(&self) -> String {
        let counts = self.study.row_counts()[self.owner];
        let names = self.own.columns.iter().map(|it| quote(&it.name));
        let mut text = format!(
            "that takes in {} of your {} complete rows, with the columns {}. Left out are {} with a \
             missing value, and {} for want of a match at another owner",
            counts.used,
            self.own.rows,
            Vec::from_iter(names).join(", "),
            count(counts.incomplete, "row"),
            counts.unmatched
        );
        if self.own.lists_ids {
            text += ". Your description shows the analyst all your ids";
        }
        if self.study.terms.ids.is_some() {
            text += ", and the study file shows every party the ids that it takes";
        }
        text
    }

    fn workers(&self) -> String {
        let terms = &self.study.terms;
        let names: Vec<_> = terms.workers.iter().map(PublicKey::name).collect();
        format!(
            "the shares add nothing to this for any {} of the workers {}, even with the analyst and \
             the other owners. Any {} of them together can read your {}",
            terms.colluders,
            names.join(", "),
            terms.colluders + 1,
            match terms.split {
                Split::Columns if terms.blocks > 1 => "rows, or combinations of them",
                Split::Columns => "rows",
                Split::Rows => "own sums",
            }
        )
    }

    fn tell_of_columns(&self, statement: &mut Statement) {
        let width = self.others.iter().map(|it| total_width(&it.columns)).sum();
        statement.disclosure.push(format!(
            "nothing proves that another owner's columns are real. If the other owners made theirs \
             up for the purpose, whoever sees the covariances could read {}",
            self.readable_rows(width)
        ));
        if let Some(analyst) = self.other_that_is_analyst() {
            statement.add_risk(format!(
                "the analyst, {0}, is also an owner, of {1}. If it made those up for the purpose, \
                 it alone could read {2}. Go on only if you trust {0} with that",
                analyst.name(),
                columns_of(analyst),
                self.readable_rows(total_width(&analyst.columns))
            ));
        }
        if self.study.terms.pairs_by_position() {
            (statement.warnings).push(Warning::PairedByPosition.to_string());
        }
    }

    /// Says how many rows so many made-up columns could spell out. Each gives one sum with the study's
    /// bits of precision for each of this owner's columns, and a row takes the bits of its value.
    fn readable_rows(&self, made_up_columns: usize) -> String {
        let bits = made_up_columns * self.study.terms.precision as usize;
        let rows_at = |value_bits: usize| bits.div_ceil(value_bits).min(self.rows.len());
        let columns = self.table.variables.iter().enumerate();
        let varying =
            columns.filter_map(|(at, it)| Some((rows_at(self.value_bits(at)?), &it.name)));
        let readable: Vec<_> = varying.collect();
        let whole = readable.iter().map(|it| it.0).min();
        let whole = whole.unwrap_or(self.rows.len());
        let mut text = format!(
            "about {whole} of your {} in full",
            count(self.rows.len(), "row")
        );
        if let Some((most, name)) = readable.iter().max().filter(|it| it.0 > whole) {
            text += &format!(", or about {most} in the column {} alone", quote(name));
        }
        text
    }

    /// About how many bits tell a column's values apart: its range over its smallest step. It is
    /// `None` for a constant column.
    fn value_bits(&self, column: usize) -> Option<usize> {
        // Each level is a column of zeros and ones.
        if self.table.variables[column].levels().is_some() {
            return Some(1);
        }
        let sample = (self.rows.iter()).step_by(self.rows.len().div_ceil(SAMPLED_ROWS));
        let mut values: Vec<_> = sample.map(|&row| self.table.row(row)[column]).collect();
        values.sort_by(f64::total_cmp);
        values.dedup();
        let steps = values.windows(2).map(|pair| pair[1] - pair[0]);
        let Some(smallest_step) = steps.min_by(f64::total_cmp) else {
            // The sample can miss the few rows in which a column differs.
            let differs = |&row: &usize| self.table.row(row)[column] != values[0];
            return self.rows.iter().any(differs).then_some(1);
        };
        let distinct = (values[values.len() - 1] - values[0]) / smallest_step + 1.0;
        // A value is rounded to the study's precision before it is shared.
        let bits = distinct.log2().min(self.study.terms.precision.into());
        Some(bits.ceil() as usize)
    }

    fn tell_of_rows(&self, statement: &mut Statement) -> Result<()> {
        let names: Vec<_> = self.others.iter().map(|it| it.name()).collect();
        statement.disclosure.push(format!(
            "the analyst and {} together can subtract their part, and so learn your own sums",
            names.join(" and ")
        ));
        if let (Some(analyst), [_]) = (self.other_that_is_analyst(), &names[..]) {
            statement.warnings.push(format!(
                "the analyst, {}, is the only other owner. It can subtract its part, and so learns \
                 the count, the means and the covariances of your own rows",
                analyst.name()
            ));
        }
        statement.disclosure.push(
            "a column that names the site, or any level that only you have, shows the analyst the \
             count and the means of those rows of yours"
                .into(),
        );
        let terms = &self.study.terms;
        let levels_of = |owner: usize| -> Result<Vec<Vec<(usize, usize)>>> {
            let columns = terms.owners[owner].facts.columns.iter();
            let of_column = |(own, column): (_, usize)| {
                let places = levels::places(own, &terms.columns[column]).unwrap_or_default();
                places.into_iter().map(|level| (column, level)).collect()
            };
            Ok(columns.zip(terms.places(owner)?).map(of_column).collect())
        };
        let mut held_by_others = HashSet::new();
        for other in (0..terms.owners.len()).filter(|&it| it != self.owner) {
            held_by_others.extend(levels_of(other)?.concat());
        }
        for (at, places) in levels_of(self.owner)?.into_iter().enumerate() {
            let name = quote(&self.own.columns[at].name);
            let Some(levels) = self.own.columns[at].levels() else {
                let mut values = self.rows.iter().map(|&row| self.table.row(row)[at]);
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
                (statement.disclosure)
                    .push(format!("in the column {name}, only you have {listed}"));
            }
        }
        Ok(())
    }

    fn tell_of_guards(&self, statement: &mut Statement) {
        statement.disclosure.push(match self.own.min_count {
            0 => "you have turned off the guards on your table, so the sums may show single rows of yours".into(),
            least => format!(
                "your table has passed its guards against sums that show single rows: each level in \
                 use has at least {0}, and each column that varies has at least {0} outside its \
                 commonest value. They don't test combinations of columns, and no noise is added",
                count(least, "row")
            ),
        });
        for other in &self.others {
            let name = other.name();
            let change = match other.min_count {
                0 => format!("{name} has lifted its guards"),
                least if least < self.own.min_count => {
                    format!("{name} has lowered its guards to {}", count(least, "row"))
                }
                _ => continue,
            };
            match self.study.terms.split {
                Split::Columns => statement.warnings.push(format!(
                    "{change}. A level or a value that few people have there shows the analyst \
                     those people in your columns too"
                )),
                Split::Rows => (statement.disclosure).push(format!(
                    "{change}, so the sums may show single rows of that owner"
                )),
            }
        }
    }
}
