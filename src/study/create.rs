//! The analyst's first step: from the owners' descriptions to a study.

use std::collections::HashSet;

use super::agreement::{FORMAT, MOST_BLOCK_ENTRIES, MOST_PARTIES, Split, Study, Terms};
use super::description::{Description, Facts};
use super::document::VERSION;
use super::error::{Result, refuse, require};
use super::variable::{Kind, Variable};
use crate::field::Seed;
use crate::io::names::{Index, count, fold};
use crate::io::sorted_levels;
use crate::keys::{PublicKey, to_hex};

/// An owner of rows sums in at least so many bits. That takes doubles whole down to 2⁻⁴³ of their
/// column's largest, so that the sums show no trace of the owner's own scale.
const ROWS_PRECISION: u32 = 96;
/// The entries of all workers' shares of a piece, in one prime. A worker's then stay in its cache.
const PIECE_ENTRIES: usize = 1 << 19;
/// A product of fewer rows spends more on its result than on its sums.
const LEAST_BLOCK_ROWS: usize = 256;

/// What the analyst asks for. Each field is the flag of `apcc study create` with its name.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Proposal {
    /// How the pooled table is split.
    pub split: Split,
    /// Two or more.
    pub owners: Vec<Description>,
    /// They count from 0 in this order.
    pub workers: Vec<PublicKey>,
    /// The party that learns the Gram matrix.
    pub analyst: PublicKey,
    /// The column that a fit explains, unless it names another.
    pub target: String,
    /// The workers that may pool their shares and still learn nothing. 1 by default.
    pub colluders: usize,
    /// The results that may be missing. By default 1 if the workers allow it, and else 0.
    pub tolerate: Option<usize>,
    /// The bits that a value of its column's usual size keeps. 53 by default.
    pub precision: u32,
}

impl Proposal {
    /// With the default settings.
    pub fn new(
        split: Split,
        owners: Vec<Description>,
        workers: Vec<PublicKey>,
        analyst: PublicKey,
        target: impl Into<String>,
    ) -> Self {
        Self {
            split,
            owners,
            workers,
            analyst,
            target: target.into(),
            colluders: 1,
            tolerate: None,
            precision: f64::MANTISSA_DIGITS,
        }
    }

    fn facts(&self) -> impl Iterator<Item = &Facts> {
        self.owners.iter().map(|it| &it.0.owner.facts)
    }

    /// All owners' columns side by side. A name that two of them use gets the owner's before it.
    fn columns_beside(&self) -> Vec<Variable> {
        let names =
            |facts: &Facts| HashSet::from_iter(facts.columns.iter().map(|it| fold(&it.name)));
        let names: Vec<HashSet<_>> = self.facts().map(names).collect();
        let mut columns = Vec::new();
        for facts in self.facts() {
            for mut column in facts.columns.iter().cloned() {
                let folded = fold(&column.name);
                if names.iter().filter(|own| own.contains(&folded)).count() > 1 {
                    column.name = format!("{}.{}", facts.name(), column.name);
                }
                columns.push(column);
            }
        }
        columns
    }

    /// The first owner's columns, with all owners' levels.
    fn columns_below(&self) -> Vec<Variable> {
        let mut columns = self.owners[0].0.owner.facts.columns.clone();
        for Variable { name, kind } in &mut columns {
            if let Kind::Category { levels, .. } = kind {
                let (all, name) = (self.facts().flat_map(|it| &it.columns), fold(name));
                let alike = all.filter(|it| fold(&it.name) == name);
                *levels = sorted_levels(alike.filter_map(Variable::levels).flatten().cloned());
            }
        }
        columns
    }

    /// The ids that all owners of columns have, or `None` if they have the same rows.
    fn common_ids(&self) -> Result<Option<Vec<String>>> {
        let first = &self.owners[0].0.owner.facts;
        if let Some(it) = self.facts().find(|it| !it.can_be_aligned()) {
            refuse!(
                Mismatch,
                "{} left out {} for a missing value, so the order of the rows no longer matches \
                 them: describe with --id and --list-ids",
                it.name(),
                count(it.rows_dropped, "row")
            );
        }
        let differs = |it: &&Facts| (it.rows, &it.ids_digest) != (first.rows, &first.ids_digest);
        let Some(other) = self.facts().find(differs) else {
            return Ok(None);
        };
        let (a, b) = (first.name(), other.name());
        let counts = format!(
            "{a} has {} complete rows and {b} has {}",
            first.rows, other.rows
        );
        match self.facts().find(|it| it.ids_digest.is_none()) {
            Some(_) if self.facts().all(|it| it.ids_digest.is_none()) => {
                refuse!(Mismatch, "{counts}: describe them with --id and --list-ids")
            }
            Some(it) => refuse!(
                Mismatch,
                "{} has no ids, and others do: describe with --id",
                it.name()
            ),
            None => {}
        }
        let lists: Option<Vec<_>> = self.owners.iter().map(|it| it.0.ids.as_ref()).collect();
        let Some(lists) = lists else {
            refuse!(
                Mismatch,
                "the ids of {a} and {b} differ; {counts}. Agree on the ids first, or have every \
                 owner describe with --list-ids, and the study takes those that all have"
            );
        };
        let mut common = lists[0].clone();
        common.retain(|id| lists[1..].iter().all(|list| list.binary_search(id).is_ok()));
        require!(
            !common.is_empty(),
            Mismatch,
            "the owners have no id in common. Ids match only as they are spelled, so 007 is not 7"
        );
        Ok(Some(common))
    }

    /// K: the most blocks that the workers allow, since each makes all shares smaller.
    fn blocks(&self) -> Result<usize> {
        let (workers, colluders) = (self.workers.len(), self.colluders);
        let degree = if self.split == Split::Columns { 2 } else { 1 };
        let least = colluders.saturating_mul(degree).saturating_add(1);
        let tolerate = self.tolerate.unwrap_or(usize::from(workers > least));
        let needed = least.saturating_add(tolerate);
        require!(
            workers >= needed,
            Mismatch,
            "with --colluders {colluders} and --tolerate {tolerate} this study needs {needed} \
             workers, and it has {workers}"
        );
        Ok(match self.split {
            Split::Columns => 1 + (workers - needed) / 2,
            Split::Rows => 1,
        })
    }
}

impl Study {
    /// Checks that the owners' tables go together, and settles the code.
    pub fn create(proposal: &Proposal) -> Result<Self> {
        let Proposal { split, owners, .. } = proposal;
        require!(
            (2..=MOST_PARTIES).contains(&owners.len()),
            Mismatch,
            "a study takes 2 to {MOST_PARTIES} owners. One owner can fit alone, with `apcc fit`"
        );
        let mut rows = proposal.facts().map(|it| it.rows);
        let (columns, ids, rows, precision) = match split {
            Split::Columns => {
                let ids = proposal.common_ids()?;
                let rows = ids.as_ref().map(Vec::len).or(rows.next()).unwrap_or(0);
                (proposal.columns_beside(), ids, rows, proposal.precision)
            }
            Split::Rows => {
                let precision = proposal.precision.max(ROWS_PRECISION);
                (
                    proposal.columns_below(),
                    None,
                    rows.fold(0, usize::saturating_add),
                    precision,
                )
            }
        };
        let target = Index::new(columns.iter().map(|it| &*it.name)).column(&proposal.target)?;
        let mut terms = Terms {
            format: FORMAT.into(),
            version: VERSION,
            id: to_hex(&Seed::fresh()?.to_bytes()[..16]),
            split: *split,
            target: columns[target].name.clone(),
            analyst: proposal.analyst.clone(),
            workers: proposal.workers.clone(),
            colluders: proposal.colluders,
            blocks: proposal.blocks()?,
            rows,
            block_rows: 1,
            precision,
            moduli: Vec::new(),
            columns,
            owners: owners.iter().map(|it| it.0.owner.clone()).collect(),
            ids,
        };
        terms.check()?;
        terms.columns[target].as_target()?;
        if *split == Split::Columns {
            let wanted = (PIECE_ENTRIES / (terms.size() * terms.workers.len()))
                .clamp(LEAST_BLOCK_ROWS, MOST_BLOCK_ENTRIES / terms.size());
            // Even pieces, so that the last has next to no padding.
            let pieces = rows.div_ceil(terms.blocks * wanted);
            terms.block_rows = rows.div_ceil(terms.blocks * pieces);
        }
        terms.moduli = terms.needed_moduli()?;
        Self::new(terms)
    }
}
