//! The limits on a study file, which every party checks for itself.
//!
//! The analyst writes the file and can edit it, so an owner or a worker relies on nothing that
//! `create` did. A [`Study`](super::Study) can only be made from terms that pass these checks.

use std::collections::{HashMap, HashSet};
use std::ops::RangeInclusive;

use super::description::{MAX_ROWS, OwnerFacts};
use super::error::{Error, Result, refuse, require};
use super::levels;
use super::terms::{MAX_PARTIES, StudyTerms};
use super::variable::{self, Variable};
use crate::io::names::quote;
use crate::setting::Setting;

/// The bits that a value may keep. The least leaves the zeros and ones of a level exact, and the
/// greatest is the engine's own limit.
const PRECISION: RangeInclusive<u32> = 8..=128;

pub(crate) fn column_not_as_described(owner: &OwnerFacts, column: &Variable) -> Error {
    let column = quote(&column.name);
    Error::Mismatch(format!(
        "{}'s column {column} is not as described",
        owner.name()
    ))
}

pub(crate) fn rows_not_as_described() -> Error {
    Error::Mismatch("its rows are not those that the owners described".into())
}

pub(crate) fn blocks_out_of_range() -> Error {
    Error::Mismatch("its blocks or their rows are out of range".into())
}

impl StudyTerms {
    /// Checks all but the primes, which follow from the rest.
    pub(crate) fn check(&self) -> Result<()> {
        self.check_parties()?;
        self.owners().try_for_each(OwnerFacts::check)?;
        variable::check(&self.columns)?;
        self.check_columns()?;
        self.protocol().check_table(self)?;
        let is_possible = (1..=MAX_ROWS).contains(&self.rows);
        require!(is_possible, Mismatch, "a study takes 1 to {MAX_ROWS} rows");
        self.check_code()
    }

    /// Checks the numbers of parties, and that names and keys correspond one to one.
    fn check_parties(&self) -> Result<()> {
        let owners: Vec<_> = self.owners().map(|it| &it.key).collect();
        let workers: Vec<_> = self.workers.iter().collect();
        for (role, keys) in [("owners", &owners), ("workers", &workers)] {
            require!(
                (2..=MAX_PARTIES).contains(&keys.len()),
                Mismatch,
                "a study takes 2 to {MAX_PARTIES} {role}, not {}",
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
            for (own, place) in facts.columns.iter().zip(self.column_places(owner)?) {
                let pooled = self.columns.get(place);
                let filled = pooled.and_then(|pooled| levels::places(own, pooled));
                let filled = filled.ok_or_else(|| column_not_as_described(facts, own))?;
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

    /// Checks the colluders, the precision and the blocks.
    fn check_code(&self) -> Result<()> {
        let workers = self.workers.len();
        let colluders = self.colluders;
        require!(
            colluders > 0,
            Guard,
            "with 0 colluders a share is the data itself: use {} or more",
            Setting::Colluders.with_word(1)
        );
        require!(
            PRECISION.contains(&self.precision),
            Mismatch,
            "a study takes a precision of {} to {} bits",
            PRECISION.start(),
            PRECISION.end()
        );
        self.protocol().check_code(self)?;
        require!(
            colluders < workers && self.threshold() <= workers,
            Mismatch,
            "{workers} workers are too few for {colluders} colluders"
        );
        Ok(())
    }
}
