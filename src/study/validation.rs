//! The limits on a study file, which every party checks for itself.
//!
//! The analyst writes the file and can edit it, so an owner or a worker relies on nothing that
//! `create` did. A [`Study`](super::Study) can only be made from terms that pass these checks.

use std::collections::{HashMap, HashSet};
use std::ops::RangeInclusive;

use super::agreement::{MOST_BLOCK_ENTRIES, MOST_PARTIES, ROWS_PRECISION, Split, Terms};
use super::description::{Facts, MOST_ROWS};
use super::error::{Result, refuse, require};
use super::{levels, variable};
use crate::io::names::quote;

/// In bits. The least leaves the zeros and ones of a level exact.
const PRECISION: RangeInclusive<u32> = 8..=128;

impl Terms {
    /// Checks all but the primes, which follow from the rest.
    pub(super) fn check(&self) -> Result<()> {
        self.check_table()?;
        self.check_code()
    }

    /// Checks the parties, the columns and the rows.
    pub(super) fn check_table(&self) -> Result<()> {
        self.check_parties()?;
        self.owners().try_for_each(Facts::check)?;
        variable::check(&self.columns)?;
        self.check_columns()?;
        self.check_rows()
    }

    fn check_parties(&self) -> Result<()> {
        let owners: Vec<_> = self.owners().map(|it| &it.key).collect();
        let workers: Vec<_> = self.workers.iter().collect();
        for (role, keys) in [("owners", &owners), ("workers", &workers)] {
            require!(
                (2..=MOST_PARTIES).contains(&keys.len()),
                Mismatch,
                "a study takes 2 to {MOST_PARTIES} {role}, not {}",
                keys.len()
            );
            let mut seen = HashSet::new();
            if let Some(twice) = keys.iter().find(|key| !seen.insert(key.bytes)) {
                refuse!(Guard, "the key of {} stands for two {role}", twice.name());
            }
        }
        // Names become file names, and some systems take no note of their case.
        let mut by_name = HashMap::new();
        let mut by_key = HashMap::new();
        for key in owners.into_iter().chain(workers).chain([&self.analyst]) {
            let namesake = *by_name.entry(key.name().to_lowercase()).or_insert(key);
            let alias = *by_key.entry(key.bytes).or_insert(key);
            let name = key.name();
            require!(
                namesake == key,
                Mismatch,
                "two different keys are named {name}"
            );
            require!(
                alias == key,
                Mismatch,
                "{name} and {} have one key",
                alias.name()
            );
        }
        Ok(())
    }

    /// Checks that the pooled table has the columns and levels that the owners described, and no others.
    fn check_columns(&self) -> Result<()> {
        let mut has_owner: Vec<_> = (self.columns.iter())
            .map(|column| vec![false; column.width()])
            .collect();
        for (owner, facts) in self.owners().enumerate() {
            for (own, place) in facts.columns.iter().zip(self.places(owner)?) {
                let long_name = format!("{}.{}", facts.name(), own.name);
                let pooled = self.columns.get(place).filter(|pooled| {
                    let has_name = pooled.name == own.name || pooled.name == long_name;
                    self.split == Split::Rows || (has_name && pooled.kind == own.kind)
                });
                let Some(filled) = pooled.and_then(|pooled| levels::places(own, pooled)) else {
                    refuse!(
                        Mismatch,
                        "{}'s column {} is not as described",
                        facts.name(),
                        quote(&own.name)
                    );
                };
                for level in filled {
                    has_owner[place][level] = true;
                }
            }
        }
        require!(
            has_owner.iter().flatten().all(|&it| it),
            Mismatch,
            "a column or a level has no owner"
        );
        match self.columns.iter().find(|it| it.name == self.target) {
            Some(target) => target.as_target().map(drop),
            None => refuse!(Mismatch, "the target is none of the columns"),
        }
    }

    fn check_rows(&self) -> Result<()> {
        let first = &self.owners[0].facts;
        let are_right = match (self.split, &self.ids) {
            (Split::Rows, ids) => {
                let total: u64 = self.owners().map(|it| it.rows as u64).sum();
                ids.is_none() && self.rows as u64 == total
            }
            (Split::Columns, None) => (self.owners()).all(|it| {
                it.rows == self.rows && it.ids_digest == first.ids_digest && it.can_be_aligned()
            }),
            // An owner that has not listed its ids has not agreed to share only some rows.
            (Split::Columns, Some(ids)) => {
                ids.len() == self.rows
                    && ids.is_sorted_by(|a, b| a < b)
                    && self.owners().all(|it| it.lists_ids && it.rows >= self.rows)
            }
        };
        require!(
            are_right,
            Mismatch,
            "its rows are not those that the owners described"
        );
        let is_possible = (1..=MOST_ROWS).contains(&self.rows);
        require!(is_possible, Mismatch, "a study takes 1 to {MOST_ROWS} rows");
        Ok(())
    }

    /// Longer blocks would fill a worker's memory, or be mostly padding.
    fn most_block_rows(&self) -> usize {
        match self.split {
            Split::Columns => {
                (self.rows.div_ceil(self.blocks)).min(MOST_BLOCK_ENTRIES / self.size())
            }
            Split::Rows => 1,
        }
    }

    fn check_code(&self) -> Result<()> {
        let workers = self.workers.len();
        let colluders = self.colluders;
        require!(
            colluders > 0,
            Guard,
            "with 0 colluders a share is the data itself: use --colluders 1 or more"
        );
        require!(
            PRECISION.contains(&self.precision),
            Mismatch,
            "a study takes a precision of {} to {} bits",
            PRECISION.start(),
            PRECISION.end()
        );
        require!(
            self.split == Split::Columns || self.precision >= ROWS_PRECISION,
            Guard,
            "a study by rows needs a precision of {ROWS_PRECISION} bits, or its sums could show an \
             owner's largest value, and this one has {}. Ask the analyst for a study file as \
             `create` writes it",
            self.precision
        );
        let most_blocks = match self.split {
            Split::Columns => workers,
            Split::Rows => 1,
        };
        require!(
            (1..=most_blocks).contains(&self.blocks)
                && (1..=self.most_block_rows()).contains(&self.block_rows),
            Mismatch,
            "its blocks or their rows are out of range"
        );
        require!(
            colluders < workers && self.code().threshold(self.degree()) <= workers,
            Mismatch,
            "{workers} workers are too few for {colluders} colluders"
        );
        Ok(())
    }
}
