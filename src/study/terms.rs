//! The study file: all that the parties agree on.
//!
//! It states the parties, the columns, the code, the precision and the primes, so no party's planner
//! or device has a say. Each reader checks all of it, and builds the engine's layout from these few
//! numbers itself.
//!
//! The *code* is the polynomial by which owners turn their values and random masks into a *share* for
//! each worker. The *layout* is the engine's plan of shapes, precision and primes.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::description::{OwnerFacts, TaggedFacts};
use super::error::{Result, refuse, require};
use super::files::document::{self, canonical, sha256};
use super::split::{Protocol, Split};
use super::variable::{Variable, total_width};
use crate::code::{Code, Scheme};
use crate::field::Prime;
use crate::keys::{Key, PublicKey, to_hex};
use crate::layout::Layout;

/// The name by which a study file is told from other JSON files.
pub(crate) const FORMAT: &str = "apcc-study";
/// The most owners, and the most workers. A step has a file open for each, and systems limit those.
pub(crate) const MAX_PARTIES: usize = 100;

/// The content of a study file. Its digest depends on the names and the order of these fields.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct StudyTerms {
    pub format: String,
    pub version: u64,
    /// A random name, so that no two studies take each other's files.
    pub id: String,
    pub split: Split,
    /// The column that a fit explains, unless it names another.
    pub target: String,
    pub analyst: PublicKey,
    pub workers: Vec<PublicKey>,
    /// The number of workers that may pool their shares and still learn nothing.
    pub colluders: usize,
    /// The number of blocks of rows that are encoded together, on one polynomial. They make a piece.
    pub blocks: usize,
    /// The number of rows in the pooled table.
    pub rows: usize,
    /// The number of rows in a block. The last piece is padded with zeros.
    pub block_rows: usize,
    /// The bits that a value of its column's usual size keeps.
    pub precision: u32,
    /// The primes modulo which all sums are computed.
    pub moduli: Vec<Prime>,
    /// The columns of the pooled table.
    pub columns: Vec<Variable>,
    pub owners: Vec<TaggedFacts>,
    /// The ids that all owners have, if some have more.
    pub ids: Option<Vec<String>>,
}

/// What becomes of the rows of one owner's table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct RowCounts {
    /// The rows that the study takes.
    pub used: usize,
    /// The rows that are left out for a missing value.
    pub incomplete: usize,
    /// The complete rows that are left out because another owner has no complete row with that id.
    pub unmatched: usize,
}

/// Who takes part in a study, with which columns, and how they are coded.
#[derive(Debug, Clone)]
pub struct Study {
    pub(crate) terms: StudyTerms,
    /// The digest of the terms, to which every sealed file is bound.
    pub(crate) digest: [u8; 32],
}

impl StudyTerms {
    pub(crate) fn owners(&self) -> impl ExactSizeIterator<Item = &OwnerFacts> + Clone {
        self.owners.iter().map(|owner| &owner.facts)
    }

    /// The polynomial code by which the owners mask their values.
    pub(crate) fn code(&self) -> Code {
        Code {
            scheme: Scheme::Apcc,
            workers: self.workers.len(),
            // Each worker gets one share.
            slots: 1,
            blocks: self.blocks,
            masks: self.colluders,
        }
    }

    pub(crate) fn protocol(&self) -> &'static dyn Protocol {
        self.split.protocol()
    }

    /// The number of results from which the analyst can decode.
    pub(crate) fn threshold(&self) -> usize {
        self.code().threshold(self.protocol().degree())
    }

    /// The number of rows and of columns in the Gram matrix, whose first is for a column of ones.
    pub(crate) fn gram_size(&self) -> usize {
        1 + total_width(&self.columns)
    }

    /// The number of pieces in a share.
    pub(crate) fn pieces(&self) -> usize {
        self.protocol().pieces(self)
    }

    /// The bits by which a value can exceed its column's root mean square. It is at most √rows times
    /// as large, so this is log₂ √rows, rounded up.
    pub(crate) fn headroom(&self) -> u32 {
        (self.rows as u64).next_power_of_two().ilog2().div_ceil(2)
    }

    /// Builds the engine's layout for shares of so many columns.
    pub(crate) fn layout(&self, columns: usize) -> Result<Layout> {
        self.protocol().layout(self, columns)
    }

    /// Chooses enough primes to tell all possible sums apart.
    pub(crate) fn needed_moduli(&self) -> Result<Vec<Prime>> {
        // The primes don't depend on the number of columns, so any will do.
        let rings = self.layout(1)?.rings;
        Ok(rings.into_iter().filter_map(|ring| ring.prime()).collect())
    }

    /// Gives the index in the pooled table of each of an owner's columns.
    pub(crate) fn column_places(&self, owner: usize) -> Result<Vec<usize>> {
        self.protocol().column_places(self, owner)
    }
}

impl Study {
    /// Checks the terms, and takes their digest.
    pub(crate) fn new(terms: StudyTerms) -> Result<Self> {
        terms.check()?;
        let are_right = terms.moduli == terms.needed_moduli()?;
        require!(
            are_right,
            Mismatch,
            "its moduli are not those of its precision"
        );
        let digest = sha256(&canonical(&terms));
        Ok(Self { terms, digest })
    }

    /// Reads and checks a file that this or an earlier release saved.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        document::open(path.as_ref(), FORMAT, Self::new)
    }

    /// Writes it as JSON, whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        document::save(path.as_ref(), &self.terms)
    }

    /// The digest that every sealed file is bound to, in hexadecimal.
    pub fn fingerprint(&self) -> String {
        to_hex(&self.digest)
    }

    /// The keys of those who have the data.
    pub fn owners(&self) -> Vec<&PublicKey> {
        self.terms.owners().map(|it| &it.key).collect()
    }

    /// The keys of those who compute. They count from 0 in this order.
    pub fn workers(&self) -> &[PublicKey] {
        &self.terms.workers
    }

    /// The key of the party that learns the Gram matrix.
    pub fn analyst(&self) -> &PublicKey {
        &self.terms.analyst
    }

    /// The number of workers that may pool their shares and still learn nothing.
    pub fn colluders(&self) -> usize {
        self.terms.colluders
    }

    /// The number of results that the analyst needs.
    pub fn threshold(&self) -> usize {
        self.terms.threshold()
    }

    /// The number of rows in the pooled table.
    pub fn rows(&self) -> usize {
        self.terms.rows
    }

    /// The name of each column that holds categories, with its levels.
    pub fn levels(&self) -> Vec<(&str, &[String])> {
        let columns = self.terms.columns.iter();
        let categories = columns.filter_map(|it| Some((it.name.as_str(), it.levels()?)));
        categories.collect()
    }

    /// How many rows of each owner it takes and leaves out, in the order of [`Self::owners`].
    pub fn row_counts(&self) -> Vec<RowCounts> {
        let counts = |(owner, facts): (usize, &OwnerFacts)| {
            let used = self.terms.protocol().rows_used(&self.terms, owner);
            RowCounts {
                used,
                incomplete: facts.rows_dropped,
                unmatched: facts.rows - used,
            }
        };
        self.terms.owners().enumerate().map(counts).collect()
    }

    /// The names of its columns.
    pub fn columns(&self) -> Vec<&str> {
        self.terms.columns.iter().map(|it| &*it.name).collect()
    }
}

/// Finds the index of a key's holder among some parties. `role` names them in the error.
pub(crate) fn place_among<'a>(
    parties: impl IntoIterator<Item = &'a PublicKey>,
    key: &Key,
    role: &str,
) -> Result<usize> {
    let parties = Vec::from_iter(parties);
    let own = key.public();
    match parties.iter().position(|party| party.bytes == own.bytes) {
        Some(place) => Ok(place),
        None if parties.iter().any(|party| party.name() == own.name()) => {
            refuse!(
                Mismatch,
                "the study has another key for {} than this one. Use the key whose public half \
                 the analyst got. If that is lost, the analyst must create a new study with this one",
                own.name()
            )
        }
        None => refuse!(Mismatch, "{} is not {role} of this study", own.name()),
    }
}
