//! The study file: all that the parties agree on.
//!
//! It states the code, the cut of the rows, the precision and the primes, so no party's planner or
//! device has a say. Each reader checks all of it, and builds the engine's layout from these few
//! numbers itself.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::description::{Facts, Owner};
use super::document::{self, canonical, sha256};
use super::error::{Result, refuse, require};
use super::triangle;
use super::variable::{Variable, total_width};
use crate::code::{Code, Scheme};
use crate::field::Prime;
use crate::function::Function;
use crate::io::names::{Index, quote};
use crate::keys::{Key, PublicKey, to_hex};
use crate::layout::{Agreed, Layout};

pub(super) const FORMAT: &str = "apcc-study";
/// Of owners, and of workers. A step has a file open for each.
pub(super) const MOST_PARTIES: usize = 100;
/// An owner of rows sums in at least so many bits. That takes doubles whole down to 2⁻⁴³ of their
/// column's largest, so that the sums show no trace of the owner's own scale.
pub(super) const ROWS_PRECISION: u32 = 96;
/// What a study file may have a worker hold of one block, in one prime.
pub(super) const MOST_BLOCK_ENTRIES: usize = 1 << 21;

const SAME_COLUMNS: &str = "Owners of rows need the same columns: have those who hold it describe \
    again with --drop, or leave out the owner who lacks it";

/// How the pooled table is split among its owners.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Split {
    /// Different columns of the same people.
    Columns,
    /// The same columns of different people.
    Rows,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Terms {
    pub format: String,
    pub version: u64,
    /// Random, so that no two studies take each other's files.
    pub id: String,
    pub split: Split,
    pub target: String,
    pub analyst: PublicKey,
    pub workers: Vec<PublicKey>,
    /// L.
    pub colluders: usize,
    /// K.
    pub blocks: usize,
    /// Of the pooled table.
    pub rows: usize,
    /// A piece has K blocks of so many rows, the last padded with zeros. 1 in a study by rows.
    pub block_rows: usize,
    pub precision: u32,
    pub moduli: Vec<Prime>,
    /// Of the pooled table.
    pub columns: Vec<Variable>,
    pub owners: Vec<Owner>,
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
    pub(super) terms: Terms,
    pub(super) digest: [u8; 32],
}

impl Terms {
    pub(super) fn owners(&self) -> impl ExactSizeIterator<Item = &Facts> + Clone {
        self.owners.iter().map(|owner| &owner.facts)
    }

    pub(super) fn code(&self) -> Code {
        Code {
            scheme: Scheme::Apcc,
            workers: self.workers.len(),
            slots: 1,
            blocks: self.blocks,
            masks: self.colluders,
        }
    }

    /// Of what the workers compute: a Gram matrix, or a sum.
    pub(super) fn degree(&self) -> usize {
        match self.split {
            Split::Columns => 2,
            Split::Rows => 1,
        }
    }

    /// The rows of the Gram matrix, which has the ones first.
    pub(super) fn size(&self) -> usize {
        1 + total_width(&self.columns)
    }

    /// Whether owners of columns have no ids, so that row n of one table is row n of the others.
    pub(super) fn pairs_by_position(&self) -> bool {
        self.split == Split::Columns && self.owners().any(|it| it.ids_digest.is_none())
    }

    /// The pieces of a share.
    pub(super) fn pieces(&self) -> usize {
        match self.split {
            Split::Columns => self.rows.div_ceil(self.blocks * self.block_rows),
            Split::Rows => 0,
        }
    }

    /// The bits by which a value can exceed its column's root mean square.
    pub(super) fn headroom(&self) -> u32 {
        (self.rows as u64).next_power_of_two().ilog2().div_ceil(2)
    }

    /// The engine's layout, for shares of so many columns.
    pub(super) fn layout(&self, columns: usize) -> Result<Layout> {
        let (function, rows, bits, width) = match self.split {
            Split::Columns => {
                // Columns have norms up to 2^bits, and by Cauchy–Schwarz no sum exceeds the square
                // of that. Rounding adds a part in 2^precision to a norm, far less than this margin.
                let bits = self.precision + self.headroom();
                (
                    Function::block().gram(),
                    self.rows,
                    bits,
                    f64::from(2 * bits) + 0.125,
                )
            }
            Split::Rows => {
                let owners = (MOST_PARTIES as f64).log2();
                let width = f64::from(triangle::FRACTION_BITS + triangle::WHOLE_BITS) + owners;
                (Function::block(), 1, triangle::FRACTION_BITS, width)
            }
        };
        let agreed = Agreed {
            code: self.code(),
            shape: (rows, columns),
            window: self.block_rows,
            bits,
            width,
        };
        Ok(Layout::agreed(&function, &agreed)?)
    }

    /// The primes that tell all possible sums apart.
    pub(super) fn needed_moduli(&self) -> Result<Vec<Prime>> {
        let rings = self.layout(1)?.rings;
        Ok(rings.into_iter().filter_map(|ring| ring.prime()).collect())
    }

    /// For each of an owner's columns, the study's.
    pub(super) fn places(&self, owner: usize) -> Result<Vec<usize>> {
        let facts = &self.owners[owner].facts;
        if self.split == Split::Columns {
            let first = self.owners().take(owner).map(|it| it.columns.len()).sum();
            return Ok((first..).take(facts.columns.len()).collect());
        }
        let index = Index::new(self.columns.iter().map(|it| it.name.as_str()));
        let name = facts.name();
        let first = self.owners[0].facts.name();
        let mut places = Vec::new();
        for own in &facts.columns {
            let column = quote(&own.name);
            let [place] = index.matches(&own.name)[..] else {
                refuse!(
                    Mismatch,
                    "{name} has the column {column}, and {first} does not. {SAME_COLUMNS}"
                );
            };
            let [here, there] = [own, &self.columns[place]].map(Variable::holds);
            require!(
                here == there,
                Mismatch,
                "the column {column} holds {here} for {name}, and {there} for {first}. One of them \
                 must convert it, or describe it with --numeric or --categorical"
            );
            places.push(place);
        }
        if let Some(lacking) = (0..self.columns.len()).find(|at| !places.contains(at)) {
            let column = quote(&self.columns[lacking].name);
            refuse!(
                Mismatch,
                "{first} has the column {column}, and {name} does not. {SAME_COLUMNS}"
            );
        }
        let is_once = places.len() == self.columns.len();
        require!(is_once, Mismatch, "{name} has a column twice");
        Ok(places)
    }
}

impl Study {
    pub(super) fn new(terms: Terms) -> Result<Self> {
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

    /// The workers that may pool their shares and still learn nothing.
    pub fn colluders(&self) -> usize {
        self.terms.colluders
    }

    /// The results that the analyst needs.
    pub fn threshold(&self) -> usize {
        self.terms.code().threshold(self.terms.degree())
    }

    /// The rows of the pooled table.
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
        let counts = |facts: &Facts| {
            let used = match self.terms.split {
                Split::Columns => self.terms.rows,
                Split::Rows => facts.rows,
            };
            RowCounts {
                used,
                incomplete: facts.rows_dropped,
                unmatched: facts.rows - used,
            }
        };
        self.terms.owners().map(counts).collect()
    }

    /// The names of its columns.
    pub fn columns(&self) -> Vec<&str> {
        self.terms.columns.iter().map(|it| &*it.name).collect()
    }
}

/// The place of a key's holder among the parties that have this `role`.
pub(super) fn place_among<'a>(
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
