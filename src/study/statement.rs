//! What an owner is told before it shares: who takes part, and who could learn what.
//!
//! The protocol shows the analyst the pooled Gram matrix and nothing more, but that matrix can itself
//! show rows. How it can depends on the split, which adds its own sentences to those here.
//!
//! The *split* says whether owners have different rows or different columns. An owner's *guards* refuse
//! a table in which fewer than `min_count` rows stand out in some column.

use super::description::OwnerFacts;
use super::error::Result;
use super::table::Table;
use super::terms::Study;
use super::variable::total_width;
use crate::io::names::{count, quote};
use crate::keys::PublicKey;
use crate::setting::Setting;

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
pub(crate) struct OwnerView<'a> {
    pub study: &'a Study,
    /// The owner's index among all owners.
    pub owner: usize,
    pub own: &'a OwnerFacts,
    pub others: Vec<&'a OwnerFacts>,
    pub table: &'a Table,
    /// The rows of the table that the study takes.
    pub rows: &'a [usize],
}

impl Statement {
    /// Makes the statement for an `owner`, of whose table the study takes these `rows`.
    pub(crate) fn new(
        study: &Study,
        owner: usize,
        table: &Table,
        rows: &[usize],
        trusted: &[PublicKey],
    ) -> Result<Self> {
        let mut others: Vec<_> = study.terms.owners().collect();
        let own = others.remove(owner);
        let other_owner = |facts: &&OwnerFacts| OtherOwner {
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
        let view = OwnerView {
            study,
            owner,
            own,
            others,
            table,
            rows,
        };
        study.terms.protocol().disclose(&view, &mut statement)?;
        view.disclose_own_guards(&mut statement);
        for stranger in view.others.iter().filter(|it| !trusted.contains(&it.key)) {
            statement.warnings.push(format!(
                "the key of the owner {0} is not among those that you trust, so {0} could be the \
                 analyst under another name. Get {0}.pub from {0}, and insist on it with {1}",
                stranger.name(),
                Setting::WithOwners
            ));
        }
        Ok(statement)
    }

    /// Adds a warning on which a person should decide.
    pub(crate) fn add_risk(&mut self, warning: String) {
        self.warnings.push(warning);
        self.needs_consent = true;
    }
}

/// The number of an owner's columns in words. Each level takes a column of the Gram matrix.
pub(crate) fn describe_columns(facts: &OwnerFacts) -> String {
    let described = count(facts.columns.len(), "column");
    match total_width(&facts.columns) {
        width if width == facts.columns.len() => described,
        width => format!("{described}, or {width} with one for each level"),
    }
}

impl OwnerView<'_> {
    pub(crate) fn other_owner_that_is_analyst(&self) -> Option<&OwnerFacts> {
        let mut others = self.others.iter().copied();
        others.find(|it| it.key == *self.study.analyst())
    }

    /// Says what the analyst learns, and which of this owner's rows and columns that takes in.
    pub(crate) fn disclose_pooled_sums(&self, statement: &mut Statement) {
        statement
            .disclosure
            .extend([self.describe_pooled_sums(), self.describe_own_rows()]);
    }

    fn describe_pooled_sums(&self) -> String {
        format!(
            "the analyst, {}, will learn the count, the means and the covariances of {} over {}. \
             For a category that includes each level's size, and its mean of every other column",
            self.study.analyst().name(),
            count(self.study.terms.columns.len(), "column"),
            count(self.study.rows(), "row"),
        )
    }

    fn describe_own_rows(&self) -> String {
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

    /// Says how many workers it takes to undo the masks on what the owner has `shared`.
    pub(crate) fn disclose_workers(&self, shared: &str, statement: &mut Statement) {
        let terms = &self.study.terms;
        let names: Vec<_> = terms.workers.iter().map(PublicKey::name).collect();
        statement.disclosure.push(format!(
            "the shares add nothing to this for any {} of the workers {}, even with the analyst and \
             the other owners. Any {} of them together can read your {shared}",
            terms.colluders,
            names.join(", "),
            terms.colluders + 1,
        ));
    }

    fn disclose_own_guards(&self, statement: &mut Statement) {
        statement.disclosure.push(match self.own.min_count {
            0 => "you have turned off the guards on your table, so the sums may show single rows of yours".into(),
            least => format!(
                "your table has passed its guards against sums that show single rows: each level in \
                 use has at least {0}, and each column that varies has at least {0} outside its \
                 commonest value. They don't test combinations of columns, and no noise is added",
                count(least, "row")
            ),
        });
    }

    /// Gives a clause for each other owner that allows rarer levels and values than this one does.
    pub(crate) fn weaker_guards(&self) -> Vec<String> {
        let change = |other: &&OwnerFacts| match other.min_count {
            0 => Some(format!("{} has lifted its guards", other.name())),
            least if least < self.own.min_count => {
                let rows = count(least, "row");
                Some(format!("{} has lowered its guards to {rows}", other.name()))
            }
            _ => None,
        };
        self.others.iter().filter_map(change).collect()
    }
}
