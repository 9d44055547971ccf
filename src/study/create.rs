//! The analyst's first step: from the owners' descriptions to a study.

use std::collections::HashSet;

use super::agreement::{
    FORMAT, MOST_BLOCK_ENTRIES, MOST_PARTIES, ROWS_PRECISION, Split, Study, Terms,
};
use super::description::{Description, Facts};
use super::document::VERSION;
use super::error::{Result, refuse, require};
use super::ids;
use super::levels::Spellings;
use super::variable::{Kind, Variable};
use crate::engine::Warning;
use crate::field::Seed;
use crate::io::names::{Index, fold, quote};
use crate::keys::{PublicKey, to_hex};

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
    /// In a study by rows, the columns in which spellings such as `Yes` and `yes` are one level.
    pub merge_levels: Vec<String>,
    /// The columns in which they are different levels. Where owners spell a level differently, its
    /// column must be in one of these two lists.
    pub keep_levels: Vec<String>,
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
            merge_levels: Vec::new(),
            keep_levels: Vec::new(),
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
    fn columns_below(&self) -> Result<Vec<Variable>> {
        let mut columns = self.owners[0].0.owner.facts.columns.clone();
        let index = Index::new(columns.iter().map(|it| it.name.as_str()));
        let merged = index.columns(&self.merge_levels)?;
        let kept = index.columns(&self.keep_levels)?;
        let mut of_owners = vec![Vec::new(); columns.len()];
        for facts in self.facts() {
            for column in &facts.columns {
                // Columns that don't match are refused later, with the rest of the terms.
                if let ([place], Some(levels)) = (&index.matches(&column.name)[..], column.levels())
                {
                    of_owners[*place].push((facts.name(), levels));
                }
            }
        }
        let mut doubts = Vec::new();
        for (place, Variable { name, kind }) in columns.iter_mut().enumerate() {
            let Kind::Category { levels, .. } = kind else {
                continue;
            };
            let spellings = Spellings::new(&of_owners[place]);
            match (merged.contains(&place), kept.contains(&place)) {
                (true, true) => refuse!(
                    Mismatch,
                    "the levels of {} can be merged or kept, but not both",
                    quote(name)
                ),
                (false, false) => doubts.extend(spellings.question(name)),
                _ => {}
            }
            *levels = spellings.levels(merged.contains(&place));
        }
        require!(doubts.is_empty(), Mismatch, "{}", doubts.join(".\nAlso, "));
        Ok(columns)
    }

    /// What the analyst should know of the owners' ids before sending out the study.
    pub fn warnings(&self) -> Vec<String> {
        match self.split {
            Split::Columns if self.facts().all(|it| it.ids_digest.is_none()) => {
                vec![Warning::PairedByPosition.to_string()]
            }
            Split::Columns => ids::spelled_differently(&self.owners),
            Split::Rows => ids::listed_twice(&self.owners),
        }
    }

    /// K: the most blocks that the workers allow, since each makes all shares smaller.
    fn blocks(&self) -> Result<usize> {
        let workers = self.workers.len();
        let colluders = self.colluders;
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
                require!(
                    proposal.merge_levels.is_empty() && proposal.keep_levels.is_empty(),
                    Mismatch,
                    "in a study by columns each category has one owner, so there are no levels to \
                     merge or to keep apart"
                );
                let ids = ids::common(owners)?;
                let rows = ids.as_ref().map(Vec::len).or(rows.next()).unwrap_or(0);
                (proposal.columns_beside(), ids, rows, proposal.precision)
            }
            Split::Rows => {
                let precision = proposal.precision.max(ROWS_PRECISION);
                (
                    proposal.columns_below()?,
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
        terms.check_table()?;
        if *split == Split::Columns {
            let wanted = (PIECE_ENTRIES / (terms.size() * terms.workers.len()))
                .clamp(LEAST_BLOCK_ROWS, MOST_BLOCK_ENTRIES / terms.size());
            // Even pieces, so that the last has next to no padding.
            let pieces = rows.div_ceil(terms.blocks * wanted);
            terms.block_rows = rows.div_ceil(terms.blocks * pieces);
        }
        // The primes can be chosen only for a precision and a code that are in range.
        terms.check()?;
        terms.moduli = terms.needed_moduli()?;
        Self::new(terms)
    }
}
